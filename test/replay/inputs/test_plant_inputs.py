"""A plant's table or bag gives the estimates of the Python call, however it was saved."""

import shlex

import numpy as np
import pytest

from rtrakf_ros.replay.outputs.bag import plain_array, stamped_array
from test.replay import plants
from test.replay.plants import HEADINGS, STATES, flags, states, write_plant_bag, write_table
from test.replay.recordings import point, points, stamped, write_bag
from test.replay.running import refusal, replay, rtrakf

LOG = plants.simulate()
MISSING = "The model's control never came"


@pytest.fixture(scope="module")
def expected():
    return np.array([estimate.x for estimate in plants.by_python(LOG)])


def assert_scored(result, expected, names=STATES, rows=slice(None)):
    scored = result.metrics["state_errors"]["states"]
    rmse = dict(zip(STATES, np.sqrt(np.mean((expected - LOG.x)[rows] ** 2, axis=0)), strict=True))
    assert {name: own["adaptive"]["rmse"] for name, own in scored.items()} == pytest.approx(
        {name: rmse[name] for name in names}
    )


def truth_array(stamp, x):
    return stamped_array(stamp, {"x": x})


@pytest.mark.parametrize(
    ("headings", "columns"),
    [
        (",".join(HEADINGS), None),
        ("Time [s],Y_0 (rad),y[1],U 0,u(1) [V],theta_true,GT Omega,trueCurrent", None),
        ("t,y1_rad,y2_A,u1,u2,true_theta_rad,true_omega_rad_s,true_current", None),
        ("Clock,T,t,a,b,c,omega_true,d", "t=Clock,y0=T,y1=t,u0=4,U1=b,true_theta=c,true_Current=d"),
    ],
)
def test_a_table_gives_the_estimates_of_the_python_call(tmp_path, expected, headings, columns):
    table = write_table(tmp_path / "log.csv", LOG.rows, headings.split(","))
    result = replay(tmp_path, table, *flags(), *["--columns", columns] * bool(columns))
    np.testing.assert_allclose(states(result), expected, atol=1e-9)
    assert_scored(result, expected)


def test_a_spreadsheets_table_keeps_its_values_and_shows_its_units(tmp_path, expected):
    order = [4, 7, 2, 0, 1, 3, 6, 5]
    units = ["s", "deg", "A", "V", "V", "deg", "deg/s", "A"]
    lines = [[cells[i] for i in order] for cells in (HEADINGS, units)]
    lines += [[repr(v).replace(".", ",") for v in row] for row in LOG.rows[::-1, order].tolist()]
    text = "Motor test 3\r\n\r\n" + "".join(";".join(cells) + "\r\n" for cells in lines)
    (tmp_path / "log.csv").write_bytes(text.encode("utf-16"))
    result = replay(tmp_path, tmp_path / "log.csv", *flags())
    np.testing.assert_allclose(states(result), expected, atol=1e-9)
    scored = result.metrics["state_errors"]["states"]
    assert [scored[name]["unit"] for name in STATES] == ["deg", "deg/s", "A"]
    assert "Not converted, so the matrices must expect them: y0 in deg" in result.printed


@pytest.mark.parametrize("period", [1e-4, 60])
def test_the_control_keeps_to_its_row_at_any_rate_and_after_a_pause(tmp_path, expected, period):
    time = period * (np.arange(120) - 10 + 1000 * (np.arange(120) > 50))
    table = write_table(tmp_path / "log.csv", LOG._replace(t=time).rows)
    result = replay(tmp_path, table, *flags(), "--time-unit", "s")
    np.testing.assert_allclose(states(result), expected, atol=1e-9)
    assert "does not hold for 1 step" in result.printed


@pytest.mark.parametrize("every", [1, 4])
def test_an_empty_output_is_missing_and_an_empty_control_holds(tmp_path, every):
    y, u = LOG.y.copy(), LOG.u.copy()
    y[::7, 0] = y[30:41] = y[np.arange(120) % every > 0] = np.nan
    u[np.arange(120) % 3 > 0] = np.nan
    table = write_table(tmp_path / "log.csv", LOG._replace(y=y, u=u).rows)
    wanted = [estimate.x for estimate in plants.by_python(LOG._replace(y=y))]
    np.testing.assert_allclose(states(replay(tmp_path, table, *flags())), wanted, atol=1e-9)


def test_a_cell_of_text_costs_neither_its_step_nor_its_control(tmp_path):
    y = LOG.y.copy()
    y[50, 0] = np.nan
    table = write_table(tmp_path / "log.csv", LOG._replace(y=y).rows)
    table.write_text(table.read_text().replace(",,", ",OVER,"))
    result = replay(tmp_path, table, *flags())
    wanted = [estimate.x for estimate in plants.by_python(LOG._replace(y=y))]
    np.testing.assert_allclose(states(result), wanted, atol=1e-9)
    assert "line 52 has 'OVER' for y0" in result.printed


@pytest.mark.parametrize(("lag", "stride"), [(0, 1), (1e-3, 1), (0.01, 1), (0.019, 1), (0.01, 3)])
def test_a_control_in_a_row_of_its_own_is_no_step(tmp_path, expected, lag, stride):
    readings, controls = LOG.rows, np.full((120, 8), np.nan)
    controls[:, 0], controls[:, 3:5] = LOG.t + lag, LOG.u
    readings[::stride, 3:5] = np.nan
    rows = np.vstack([readings, controls[::stride]])
    table = write_table(tmp_path / "log.csv", rows[np.argsort(rows[:, 0], kind="stable")])
    result = replay(tmp_path, table, *flags())
    np.testing.assert_allclose(states(result), expected, atol=1e-9)
    assert_scored(result, expected)


def test_positions_still_serve_as_outputs_and_may_have_a_control(tmp_path, expected):
    table = write_table(tmp_path / "a.csv", LOG.rows[:, :5], ["t", "x", "y", "u0", "u1"])
    np.testing.assert_allclose(states(replay(tmp_path, table, *flags())), expected, atol=1e-9)
    mapped = write_table(tmp_path / "c.csv", LOG.rows)
    result = replay(tmp_path, mapped, *flags(), "--columns", "x=y0,y=y1")
    np.testing.assert_allclose(states(result), expected, atol=1e-9)
    both = write_table(tmp_path / "b.csv", LOG.rows[:, :5], ["t", "x", "y", "y0", "y1"])
    result = replay(tmp_path, both, *flags(G=None))
    undriven = [estimate.x for estimate in plants.by_python(LOG._replace(u=0 * LOG.u))]
    np.testing.assert_allclose(states(result), undriven, atol=1e-9)
    assert "--columns y0=NAME changes that" in result.printed


def test_a_bare_y_and_a_switch_serve_a_plant_with_one_of_each(tmp_path):
    (tmp_path / "oven.csv").write_text("t,y,u\n0,0,True\n1,,False\n2,,\n3,,TRUE\n4,,\n")
    sets = [word for one in ("F=0.5", "G=8", "H=1") for word in ("--set", one)]
    assert replay(tmp_path, tmp_path / "oven.csv", *sets).rows["x0"].tolist() == [0, 8, 4, 2, 9]


def test_a_cell_may_repeat_its_unit_and_a_number_in_a_title_is_none(tmp_path):
    (tmp_path / "oven.csv").write_text("Run,,5\nt,y0 [K],u0\n0,0 K,25\n1,,\n")
    sets = [word for one in ("F=0.5", "G=1", "H=1") for word in ("--set", one)]
    assert replay(tmp_path, tmp_path / "oven.csv", *sets).rows["x0"].tolist() == [0, 25]


def test_a_setpoint_is_no_truth(tmp_path):
    headings = [*HEADINGS[:5], "x_ref", "ref_omega", "current"]
    table = write_table(tmp_path / "log.csv", LOG.rows[:20], headings)
    result = replay(tmp_path, table, *flags(state_names=["x", "omega", "current"]))
    assert (result.errors, result.metrics["state_errors"]) == (None, None)


@pytest.mark.parametrize(
    ("headings", "more"),
    [
        (["time", "omega", "theta"], []),
        (["t", "true_omega", "true_theta"], []),
        (["t", "Gyro", "Encoder"], ["--columns", "true_theta=Encoder,true_omega=Gyro"]),
    ],
)
def test_a_slower_file_of_truth_scores_the_steps_that_it_has(tmp_path, expected, headings, more):
    table = write_table(tmp_path / "log.csv", LOG.rows[:, :5], HEADINGS[:5])
    truth = write_table(tmp_path / "truth.csv", LOG.rows[::5][:, [0, 6, 5]], headings)
    result = replay(tmp_path, table, *flags(), "--truth", truth, *more)
    assert_scored(result, expected, STATES[:2], slice(None, None, 5))


@pytest.mark.parametrize(
    ("headings", "more", "words"),
    [
        ("t,y0,a,u0,u1", flags(), "have 2 outputs (y0, y1), but the table has y0;"),
        ("t,y0,y1,y2,u0", flags(), "but the table has y0, y1, y2;"),
        ("t,y0,y1,u0,u2", flags(), "have 2 controls (u0, u1), but the table has u0, u2;"),
        ("t,a,b,c,d", flags(), "--columns t=1,y0=2,y1=3,u0=4,u1=5"),
        ("t,y0,y1,y1,u0", flags(), "could each be y1"),
        ("t,y0,y1,u0,u1", [*flags(), "--columns", "true_phi=2"], "the model has no true_phi"),
        ("t,y0,y1,u0,u1", [*flags(), "--columns", "u0=Volts"], "with u0=Volts"),
        ("t,y0,y1,u0,u1", [], "u0, u1, which only your own matrices can use"),
    ],
)
def test_a_table_that_does_not_fit_the_matrices_is_refused(tmp_path, headings, more, words):
    table = write_table(tmp_path / "log.csv", LOG.rows[:20, :5], headings.split(","))
    assert words in refusal(tmp_path, table, *more)


def test_a_pose_file_still_scores_the_yaw_of_own_matrices(tmp_path, expected):
    yaw, zero = LOG.x[:, 2], np.zeros(120)
    poses = [LOG.t, *LOG.x.T[:2], zero, zero, zero, np.sin(yaw / 2), np.cos(yaw / 2)]
    np.savetxt(tmp_path / "truth.tum", np.column_stack(poses))
    table = write_table(tmp_path / "log.csv", LOG.rows[:, :5], HEADINGS[:5])
    named = flags(state_names=["x", "y", "yaw"])
    errors = replay(tmp_path, table, *named, "--truth", tmp_path / "truth.tum").errors["adaptive"]
    each = np.sqrt(np.mean((expected - LOG.x) ** 2, axis=0))
    assert errors["rmse"] == pytest.approx(np.hypot(*each[:2]))
    assert errors["attitude"]["yaw"]["rmse"] == pytest.approx(each[2])


def test_a_control_that_is_all_text_is_refused(tmp_path):
    (tmp_path / "log.csv").write_text("t,y0,y1,u0,u1\n0,1,2,3,50%\n0.1,1,2,3,60%\n")
    complaint = refusal(tmp_path, tmp_path / "log.csv", *flags())
    assert "most cells of u1 are no numbers: line 2 has '50%'" in complaint


def test_outputs_without_matrices_are_a_random_walk_and_info_shows_the_roles(tmp_path):
    table = write_table(tmp_path / "log.csv", LOG.rows[:, :3], HEADINGS[:3])
    assert replay(tmp_path, table).metrics["states"] == ["x0", "x1"]
    printed = " ".join(rtrakf("info", write_table(table, LOG.rows))[1].split())
    assert "u1 u1 true theta true_theta" in printed


@pytest.mark.parametrize("kind", ["table", "bag"])
def test_a_control_under_another_name_is_bad_until_the_advice_is_followed(tmp_path, expected, kind):
    if kind == "bag":
        path = write_plant_bag(tmp_path / "bag", LOG, "/drive/volts", **{"/a": truth_array})
    else:
        path = write_table(tmp_path / "a.csv", LOG.rows[:, :5], [*HEADINGS[:4], "Load [N m]"])
    result = replay(tmp_path, path, *flags())
    assert result.verdict["level"] == result.titles[MISSING] == "bad"
    assert [title for title in result.titles if "control" in title] == [MISSING]
    cured = replay(tmp_path, path, *flags(), *shlex.split(result.flags[0]))
    np.testing.assert_allclose(states(cured), expected, atol=1e-9)
    assert MISSING not in cured.titles


@pytest.mark.parametrize(
    ("sent", "words"),
    [
        ({}, "Record it as a PointCloud2 with an array u of size 2"),
        ({"/control": truth_array}, "No message of /control could be used"),
        ({"/control": lambda t, x: stamped_array(t + 10**15, {"u": x[:2]})}, "by the clock"),
    ],
)
def test_a_bag_with_no_usable_control_is_never_good(tmp_path, sent, words):
    result = replay(tmp_path, write_plant_bag(tmp_path / "bag", LOG, None, **sent), *flags())
    assert result.verdict["level"] == result.titles[MISSING] == "bad"
    assert words in result.printed


def test_one_lost_control_among_many_is_no_warning(tmp_path):
    u = LOG.u.copy()
    u[50] = np.nan
    result = replay(tmp_path, write_plant_bag(tmp_path / "bag", LOG._replace(u=u)), *flags())
    assert result.metrics["counts"]["sources"]["control"]["dropped"] == {"not_finite": 1}
    assert "Samples were dropped" not in result.titles


def test_truth_that_names_no_state_asks_for_the_names(tmp_path):
    result = replay(
        tmp_path, write_table(tmp_path / "a.csv", LOG.rows[:20]), *flags(state_names=None)
    )
    assert "true_current, since the states are x0, x1, x2; set state_names" in result.printed


def test_a_robots_command_under_another_name_is_pointed_out(tmp_path):
    sent = points(120)
    sent += [("/nav/vel", t, stamped("geometry_msgs/msg/TwistStamped", t)) for _, t, _ in sent]
    bag = write_bag(tmp_path / "bag", sorted(sent, key=lambda row: row[1]))
    sets = "sensors.position.type=PointStamped", "control_topic=cmd", "control_type=TwistStamped"
    result = replay(tmp_path, bag, *(word for one in sets for word in ("--set", one)))
    assert result.titles[MISSING] == "check"
    assert "--topic cmd:=/nav/vel" in result.flags


def joints(stamp, x):
    return stamped("sensor_msgs/msg/JointState", stamp, name=STATES[:1], position=x[:1])


@pytest.mark.parametrize(
    ("topic", "make", "names"),
    [
        ("/truth", truth_array, STATES),
        ("/sim/plantTruth", lambda _, x: plain_array(x), STATES),
        ("/gt/states", lambda t, x: stamped_array(t, {"omega": x[1:2]}), ["omega"]),
        ("/gtJoints", joints, ["theta"]),
    ],
)
def test_a_bags_truth_is_found_by_its_name(tmp_path, expected, topic, make, names):
    bag = write_plant_bag(tmp_path / "bag", LOG, **{topic: make, "/length": truth_array})
    assert_scored(replay(tmp_path, bag, *flags()), expected, names)
    assert "as truth" in next(
        line for line in rtrakf("info", bag)[1].split("\n  ") if topic in line
    )


@pytest.mark.parametrize(
    ("sent", "words"),
    [
        ({"/truth": truth_array, "/gt": truth_array}, "it could be /gt, /truth; choose with"),
        ({"/truth": lambda t, x: truth_array(t, x[:2])}, "/truth has x of size 2, but truth is"),
        ({"/truth": lambda t, x: point(t, *x)}, "/truth has x, y, z, but the states are theta"),
    ],
)
def test_truth_that_cannot_be_used_is_explained(tmp_path, sent, words):
    result = replay(tmp_path, write_plant_bag(tmp_path / "bag", LOG, **sent), *flags())
    assert result.metrics["state_errors"] is None
    assert words in result.printed
