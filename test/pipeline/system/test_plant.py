"""Plants as engineers write them: continuous, with a feedthrough, and with a noise input."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from rtrakf_ros import AdaptiveFilter, ContinuousModel
from rtrakf_ros.pipeline import SettingsError
from rtrakf_ros.pipeline.smoothing import smooth
from test.core.continuous.plants import POLE_A, POLE_B, POLE_H, van_loan
from test.pipeline.running import assert_sound, build, cloud, feed, messages, plain, statuses

SIZES = {"state_size": 2, "measurement_size": 1, "control_size": 1}
SPRING = {"A": np.array([[0, 1], [-9, -0.8]]), "B": np.array([[0.0], [1]])}
DISCRETE = {"F": np.eye(2), "G": [0, 1], "H": [1, 0]}
INTEGRATOR = {"A": 0, "B": 1, "H": 1, "estimator": "none"}


def assert_equal_estimates(outputs, estimates):
    for output, expected in zip(outputs, estimates, strict=True):
        for name in "xPQR":
            assert_array_equal(getattr(output.estimate, name), getattr(expected, name))


@pytest.mark.parametrize("published", ["", "H", "A B H", "H D noise_input", "A B H D noise_input"])
def test_a_continuous_plant_gives_exactly_the_python_api(published):
    rng = np.random.default_rng(0)
    plant = SPRING | {"H": np.eye(1, 2), "D": np.ones((1, 1)), "noise_input": SPRING["B"]}
    constants = {name: plant[name] for name in plant.keys() - published.split()}
    guesses = {"x0": [1, 0], "P0": 2, "Q0": [[3]], "R0": 0.1, "forgetting_time": 3}
    api = AdaptiveFilter(model=ContinuousModel(**SPRING, noise_input=SPRING["B"]), **guesses)
    rows, expected, before, u = [], [], 1.0, None
    for t in 1 + np.cumsum(rng.uniform(0.01, 0.3, 80)):
        own = {name: plant[name] * rng.choice([1, 1.1]) for name in published.split()}
        y, dt = rng.normal(size=1), (messages.ns(t) - messages.ns(before)) / 1e9
        expected.append(api.step(y, u=u, dt=dt, **plant | own))
        before, u = t, rng.normal(size=1)
        rows += [(t, "system", cloud(t, **own))] * bool(own)
        rows += [(t, "measurement", cloud(t, y=y)), (t, "control", cloud(t, u=u))]
    pipeline = build(**SIZES, **constants, **guesses)
    # The first step has no Q of its own, and reports that of the parameter noise_input.
    assert_equal_estimates(feed(pipeline, rows)[1:], expected[1:])
    assert not pipeline.complaints()
    again = build(**pipeline.tuned_parameters())
    assert_allclose(again.estimate.noise["Q"].value, expected[-1].noise["Q"].value)


def test_a_discrete_plant_takes_a_feedthrough_and_a_noise_input_from_the_topic():
    rng, F, H = np.random.default_rng(0), 0.8 * np.eye(2), np.eye(2)
    api = AdaptiveFilter(x0=[0, 0], P0=1, Q0=1, R0=2)
    rows, expected = [], []
    for t in range(1, 60):
        G, D, y, u = *rng.normal(size=(2, 2, 1)), rng.normal(size=2), rng.normal(size=1)
        own = {"G": G, "D": D, "noise_input": G}
        rows += [(t, "control", cloud(t - 0.5, u=u)), (t, "system", cloud(t, **own))]
        rows.append((t, "measurement", cloud(t, y=y)))
        expected.append(api.step(y, F, H, u=u, **own))
    outputs = feed(build(F=F, H=H, R0=2, control_size=1, noise_input=[0, 1]), rows)
    assert_equal_estimates(outputs[1:], expected[1:])
    assert_array_equal(outputs[-1].y, y)


def test_each_control_acts_on_a_continuous_plant_from_its_stamp_on():
    controls = [(1.2, 1.0), (1.5, -4.0), (1.9, 2.0), (2.0, 50.0)]
    rows = [(0, "measurement", cloud(t, y=np.nan)) for t in (1, 2)]
    rows += [(0, "control", cloud(t, u=u)) for t, u in controls]
    last = feed(build(**SPRING, H=[1, 0], x0=[1, 0]), rows)[-1]
    x = np.array([1.0, 0])
    for dt, u in ((0.2, 0), (0.3, 1), (0.4, -4), (0.1, 2)):
        F, G, _ = van_loan(*SPRING.values(), np.eye(2), dt)
        x = F @ x + G[:, 0] * u
    assert_allclose(last.x, x, 1e-12)
    assert_allclose(last.estimate.Q, van_loan(*SPRING.values(), np.eye(2), 1.0)[2], 1e-10)


def test_the_feedthrough_is_of_the_control_in_force_when_y_was_read():
    rows = [(0, "control", cloud(t, u=u)) for t, u in ((0.5, 1), (1.2, 10), (1.7, 100), (2, 1e3))]
    rows += [(0, "measurement", cloud(t, y=y)) for t, y in ((1, 2), (2, 200))]
    outputs = feed(build(A=0, B=0, H=1, D=2), rows)
    assert [output.estimate.innovation.item() for output in outputs] == [0, 0]


def test_plain_arrays_are_timed_by_their_arrival():
    rows = [(1, "measurement", plain(np.nan)), (1.5, "control", plain(4.0))]
    rows += [(t, "measurement", plain(np.nan)) for t in (2, 2.25)]
    outputs = feed(build(**INTEGRATOR, input_format="plain"), rows)
    assert [output.x.item() for output in outputs] == pytest.approx([0, 2, 3])


def test_stamps_that_were_never_set_make_no_gap():
    rows = [(t, "measurement", cloud(0, y=np.nan)) for t in (1, 1.5, 2.5)]
    outputs = feed(build(A=0, H=1, estimator="none"), rows)
    assert [output.P.item() for output in outputs] == pytest.approx([1, 1.5, 2.5])


@pytest.mark.parametrize("gap", [1, 3.5, 4, 10, 30, 1000])
def test_an_unstable_plant_is_found_again_after_any_gap(gap):
    noise = np.random.default_rng(0).normal(0, 0.01, (300, 2))
    times = 1 + np.arange(300) / 100 + gap * (np.arange(300) >= 200)
    rows = [(t, "measurement", cloud(t, y=y)) for t, y in zip(times, noise, strict=True)]
    outputs = feed(build(A=POLE_A, H=POLE_H, noise_input=POLE_B, R0=1e-4), rows)
    assert len(outputs) == 300
    assert_sound(outputs)
    assert np.abs([output.x[::2] for output in outputs[200:]]).max() < 0.05
    assert np.abs(outputs[-1].x).max() < 0.2


def test_smoothing_a_continuous_plant_is_least_squares():
    """Of a random walk with a control, read twice."""
    rows = [(1, "measurement", cloud(1, y=0)), (1, "control", cloud(2, u=1))]
    rows.append((4, "measurement", cloud(4, y=8)))
    first, _ = smooth(build(**INTEGRATOR), lambda pipeline: feed(pipeline, rows))
    assert first.x == pytest.approx(0.5 * (8 - 2) / (0.5 + 3 + 1))


@pytest.mark.parametrize("keywords", [{"estimator": "none"}, {"q_structure": "fixed"}, {}])
def test_a_singular_guess_is_taken_and_saved(keywords):
    Q0 = np.kron([[1, 0], [0, 0]], np.outer([0.005, 0.1], [0.005, 0.1]))
    pipeline = build(F=np.eye(4), H=1, Q0=Q0, **keywords)
    assert_allclose(build(**pipeline.tuned_parameters()).estimate.Q, Q0, 1e-6, 1e-10)


@pytest.mark.parametrize(
    ("parameters", "complaint"),
    [
        ({"A": 1, "F": 1, "H": 1}, "A: cannot go with F"),
        ({"F": 1, "B": 1, "H": 1}, "B: cannot go with F"),
        ({"A": 1, "H": 1, "control_size": 1, "input_format": "plain"}, "B is missing: a plain"),
        (SPRING | {"H": [1, 0], "D": [1, 2]}, "D: expected a 1×1"),
        (SPRING | {"H": [1, 0], "Q0": [[1]]}, "Q0: expected a 2×2"),
        (SPRING | {"H": [1, 0], "Q0": [[1, 2], [2, 1]]}, "Q0: .* an eigenvalue of -1"),
        ({"A": [1] * 100_000, "H": 1}, "100000 states, .* exceed the limits"),
        ({"A": 1, "H": 1, "D": [1] * 100_000}, "100000 controls .* exceed the limits"),
        (SIZES | {"Q0": [[1]] * 100_000}, "Q0: the limit is 64"),
    ],
)
def test_a_plant_that_makes_no_sense_is_refused(parameters, complaint):
    with pytest.raises(SettingsError, match=complaint):
        build(**parameters)


def test_the_largest_plant_is_taken_with_a_field_for_each_entry():
    sizes = dict.fromkeys(SIZES, 64)
    pipeline = build(**sizes, estimator="none", x0=1)
    names = ("A", "B", "H", "D", "noise_input")
    entries = {f"{name}_{i}": e for name in names for i, e in enumerate(-np.eye(64).ravel())}
    rows = [(0, "system", cloud(1, **entries))]
    rows += [(0, "measurement", cloud(t, y=np.full(64, np.nan))) for t in (1, 2)]
    assert_allclose(feed(pipeline, rows)[-1].x, np.exp(-1))


@pytest.mark.parametrize(
    ("parameters", "extra", "reason"),
    [
        ({}, {"Q": np.eye(2)}, "use the parameter Q0"),
        ({}, {"gamma": 1}, "the fields are F, G, H, A, B, D and noise_input."),
        ({}, {"A": np.eye(2)}, "the plant has F and G instead"),
        ({}, {"D": [1, 2]}, "it has 2 entries, not 1×1"),
        ({}, {"noise_input": [0, 1]}, "not 2×2; the parameter noise_input sets its shape"),
        ({"control_size": 0}, {"G": [0, 1]}, "set control_size"),
        (SPRING, {"F": np.eye(2)}, "the plant has A and B instead"),
    ],
)
def test_a_field_that_is_not_used_is_named_and_costs_nothing_else(parameters, extra, reason):
    pipeline = build(**SIZES | parameters)
    rows = [(0, "system", cloud(1, **DISCRETE | extra)), (0, "measurement", cloud(1, y=1))]
    assert feed(pipeline, rows)
    complaint = pipeline.complaints()["system"]
    assert f"The field '{next(iter(extra))}' on 'system' is not used" in complaint
    assert reason in complaint
    assert complaint in statuses(pipeline, 0)["system"].message


def test_ever_new_fields_are_not_all_remembered():
    pipeline = build(**SIZES)
    feed(pipeline, [(0, "system", cloud(1, **DISCRETE, **{"z" * k: 1})) for k in range(1, 99)])
    assert pipeline.complaints()["system"].count("is not used") == 8


@pytest.mark.parametrize(
    ("control", "cause"),
    [
        (None, "check the name and the type"),
        (cloud(1, torque=1), "were dropped"),
        (cloud(500, u=1), "stamped after all measurements"),
    ],
)
def test_a_control_that_never_comes_is_named_until_it_does(control, cause):
    pipeline = build(**INTEGRATOR)
    feed(pipeline, [(0, "measurement", cloud(1, y=0))] + [(0, "control", control)] * bool(control))
    assert not pipeline.complaints()
    feed(pipeline, [(1, "measurement", cloud(2, y=0))])
    assert cause in pipeline.complaints()["control"]
    assert "u is taken to be 0" in statuses(pipeline, 1)["control"].message
    if cause != "stamped after all measurements":
        feed(pipeline, [(1, "control", cloud(2, u=1)), (2, "measurement", cloud(3, y=0))])
        assert not pipeline.complaints()


ENTRIES = st.floats(-3, 3) | st.sampled_from([0, 1e-300, -1e-30, 1e12, -1e12, 1e49, -1e49, np.nan])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@settings(max_examples=100)
@given(
    st.lists(
        st.tuples(st.sampled_from([0, 1e-9, 0.01, 5, 1e4]), arrays(float, 9, elements=ENTRIES)),
        min_size=3,
        max_size=8,
    )
)
def test_any_continuous_plant_gives_sound_outputs_and_a_full_account(steps):
    pipeline, rows, t = build(**SIZES, **SPRING), [(0, "system", cloud(1, H=[1, 0]))], 1
    for dt, values in steps:
        t += dt
        A, B, D, u, y = np.split(values, [4, 6, 7, 8])
        rows += [(t, "system", cloud(t, A=A, B=B, D=D)), (t, "measurement", cloud(t, y=y))]
        rows.append((t, "control", cloud(t + dt / 2, u=u)))
    if outputs := feed(pipeline, rows):
        assert_sound(outputs)
    assert pipeline.counts["measurement"].total() == 2 * len(steps)
