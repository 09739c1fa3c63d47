"""A file as people save it gives the clean file's rows, or a message that names the cure."""

import re
from contextlib import closing
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.inputs.tables import Table, TableOptions
from test.replay.inputs.damage import damaged

START = 1_733_037_964
STAMPS = [START * 10**9 + k * 125_000_000 for k in range(12)]
POSITIONS = [(1234.5 + 0.25 * k, -2.125 * k) for k in range(12)]


def seconds(stamp):
    return f"{stamp // 10**9}.{stamp % 10**9:09d}"


def iso(stamp, hours=0, separator="T"):
    moment = datetime.fromtimestamp(stamp / 1e9, timezone(timedelta(hours=hours)))
    return moment.isoformat(separator, "milliseconds")


def csv_text(header="t,x,y", time=seconds, number=repr, separator=",", tail=""):
    rows = [
        separator.join([time(stamp), number(x), number(y)]) + tail
        for stamp, (x, y) in zip(STAMPS, POSITIONS, strict=True)
    ]
    return "\n".join([header, *rows]) + "\n"


def read(folder, content, **options):
    path = folder / "track.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    with closing(Table(path, TableOptions(**options))) as table:
        return table, np.concatenate(list(table.rows.blocks()))


def german(value):
    return f"{value:,.3f}".translate(str.maketrans(",.", ".,"))


CLEAN = csv_text()
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
SAVINGS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": ("Messung Süd\n" + csv_text("t [µs],x,y", lambda t: str(t // 1000))).encode(
        "cp1252"
    ),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "spaces and units": csv_text("time (s) x (m) y (m)", separator=" "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": csv_text(number=lambda v: f'"{v}"'.replace(".", ",")),
    "grouped thousands": csv_text("t;x;y", lambda t: str(t), german, ";"),
    "titles": "sep=,\nRun 7, hall 2\nOrigin,48.1,11.5\n\n" + CLEAN,
    "units row": csv_text("t,x,y\ns,mm,mm", number=lambda v: repr(v * 1000)),
    "units in names": csv_text(
        "Time_ms,X (cm),pos_y_cm", lambda t: str(t // 10**6), lambda v: repr(v * 100)
    ),
    "blank and bare rows": CLEAN.replace("\n", "\n\n  \n,,\n"),
    "repeated header": "".join([HEADER, *ROWS[:5], HEADER, *ROWS[5:]]),
    "numpy savetxt": csv_text("# t x y", number="{:.18e}".format, separator=" "),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "stray quote in a remark": csv_text("t,x,y,remark", tail=',"5 inch'),
    "line break in a remark": csv_text("t,remark,x,y", lambda t: f'{t},"gate\n3, 4, 5\nopen"'),
    "plotjuggler": csv_text("__time,/odom/pose/pose/position/x,/odom/pose/pose/position/y"),
    "camel case": csv_text("UnixTimeMillis,PosX,PosY", lambda t: str(t // 10**6)),
    "day first": csv_text(
        "Date;uwb_x;uwb_y", lambda t: f"01.12.2024 {iso(t)[11:-6]}", separator=";"
    ),
    "milliseconds": csv_text(time=lambda t: str(t // 10**6)),
    "microseconds": csv_text(time=lambda t: str(t // 10**3)),
    "nanoseconds": csv_text(time=str),
    "nanoseconds as floats": csv_text(time=lambda t: f"{t / 1e18:.12f}e+18"),
    "seconds and nanoseconds": csv_text("sec,nanosec,x,y", lambda t: f"{t // 10**9},{t % 10**9}"),
    "iso": csv_text(time=lambda t: iso(t).replace("+00:00", "Z")),
    "iso with a zone": csv_text(time=lambda t: iso(t, -5, " ")),
    "date and time": csv_text("Date,Time,x,y", lambda t: iso(t, 0, ",")[:-6]),
    "newest first": "".join([HEADER, *reversed(ROWS)]),
    "one late row": "".join([HEADER, *ROWS[:5], ROWS[6], ROWS[5], *ROWS[7:]]),
    "other quantities too": csv_text("t,x,y,distance [mi],lat,lon", tail=",7,48,11"),
    "tum": csv_text("# ground truth", separator=" ", tail=" 0 0 0 0 1"),
    "rostopic echo": csv_text(
        "%time,field.header.stamp,field.pose.position.x,field.pose.position.y,field.twist.linear.x",
        lambda t: f"{t + 5000},{t}",
        tail=",9",
    ),
    "rostopic echo, unstamped": csv_text(
        "%time,field.header.stamp,field.point.x,field.point.y", lambda t: f"{t},0"
    ),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_a_resaved_file_gives_the_clean_rows(tmp_path, saving):
    table, rows = read(tmp_path, SAVINGS[saving])
    assert rows["stamp"].tolist() == STAMPS
    np.testing.assert_allclose(rows["position"][:, :2], POSITIONS, rtol=1e-15)
    assert not table.dropped


@pytest.mark.parametrize(
    ("content", "flag", "options"),
    [
        ("t,x,y\n0,1234.5,0\n125,1,2\n", "--time-unit", {"time_unit": "ms"}),
        ("0,1234.5,0\n0.125,1,2\n", "--columns", {"columns": {"t": "1", "x": "2", "y": "3"}}),
        ("Zeit,Ost\n0,1234.5\n0.125,1\n", "--columns", {"columns": {"t": "zeit", "x": "Ost"}}),
        ("t,x,x\n0,7,1234.5\n0.125,7,1\n", "--columns x=", {"columns": {"x": "3"}}),
        ('t,x\n0,"1,500"\n1,2\n', "--decimal", None),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(tmp_path, content, flag, options):
    with pytest.raises(ReplayError, match=flag):
        read(tmp_path, content)
    if options:
        _, rows = read(tmp_path, content, **options)
        assert rows["stamp"].tolist() == [0, 125_000_000]
        assert rows["position"][0, 0] == 1234.5


@pytest.mark.parametrize(("mark", "value"), [(",", 1.5), (".", 1500.0)])
def test_the_decimal_option_decides(tmp_path, mark, value):
    _, rows = read(tmp_path, 't,x\n0,"1,500"\n1,2\n', decimal=mark)
    assert rows["position"][0, 0] == value


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("t,x,y\n", "no rows"),
        (b"PK\x03\x04rest", "save or unpack it as CSV"),
        ("t,x,y\n01/02/2024 10:00,1,2\n01/02/2024 10:01,1,2\n", "ISO 8601"),
        ("t,x,y\n0,5,1,5,2,5\n1,0,1,5,2,5\n", "6 cells, not 3"),
        ("t,x [px],y [px]\n0.1,1,2\n0.2,1,2\n", "is in 'px'"),
        ("t,x,y\n" + "1.73E+18,1,2\n" * 5, "same time"),
        ("t,x,y\n" + "".join(f"{START + k // 10},{k},2\n" for k in range(30)), "same time"),
    ],
)
def test_an_unusable_file_names_its_cause(tmp_path, content, cause):
    with pytest.raises(ReplayError, match=cause):
        read(tmp_path, content)


def test_bad_rows_are_counted_and_empty_cells_are_missing(tmp_path):
    content = "t,x,y\n0.1,1,\n0.2,#N/A,2\n0.3,about 3,2\n,4,2\n0.5,5,inf\n0.6,6,2\n0.7,7"
    table, rows = read(tmp_path, content)
    expected = [[1, np.nan], [np.nan, 2], [5, np.nan], [6, 2]]
    np.testing.assert_array_equal(rows["position"][:, :2], expected)
    assert table.dropped == {"not_a_number": 1, "no_time": 1, "wrong_width": 1}
    assert "line 4 has 'about 3' for x" in table.notes[0]


def test_a_fix_without_status_is_missing_and_its_variance_is_kept(tmp_path):
    header = "%time,field.status.status,field.latitude,field.longitude,field.position_covariance4\n"
    table, rows = read(tmp_path, header + "100,-1,0,0,0\n200,0,48.5,11.25,9\n")
    assert table.geodetic
    np.testing.assert_array_equal(rows["position"][:, :2], [[np.nan, np.nan], [48.5, 11.25]])
    assert rows["variance"][1, 1] == 9


def test_an_unknown_status_is_a_fix_and_an_unknown_covariance_is_none(tmp_path):
    header = "%time,status.status,lat,lon,position_covariance0,position_covariance_type\n"
    _, rows = read(tmp_path, header + "100,-2,48,11,9,0\n200,0,48,11,9,2\n")
    assert rows["position"][:, 0].tolist() == [48, 48]
    np.testing.assert_array_equal(rows["variance"][:, 0], [np.nan, 9])


def test_a_range_beyond_the_sensors_limits_is_dropped(tmp_path):
    content = "%time,field.min_range,field.max_range,field.range\n1,1,4,2\n2,1,4,5\n3,1,4,inf\n"
    table, rows = read(tmp_path, content)
    assert (rows["position"][:, 0].tolist(), table.dropped) == ([2], {"out_of_range": 2})


@pytest.mark.parametrize(
    ("header", "rows", "fields"),
    [
        ("t,x,y,z", "0,1,2,3\n0.1,1,2,4", "x y z"),
        ("t,x,y,z", "0,1,2,0\n0.1,2,3,0", "x y"),
        ("t,x,y", "0,1,\n0.1,2,", "x"),
        ("t,x,z", "0,1,2\n0.1,2,3", "x z"),
        ("t,y", "0,1\n0.1,2", "x"),
        ("__time,/rover/latitude,/rover/longitude", "0,48,11\n0.1,48,11", "x y"),
        ("t,lat,lon,x", "0,48,11,5\n0.1,48,11,6", "x y"),
        ("%time,field.min_range,field.range", "100,0,2\n200,0,3", "range"),
    ],
)
def test_only_columns_that_carry_something_are_fields(tmp_path, header, rows, fields):
    table, _ = read(tmp_path, f"{header}\n{rows}\n")
    assert table.fields == tuple(fields.split())


def test_a_date_that_a_spreadsheet_saved_as_days_is_read_as_one(tmp_path):
    table, rows = read(tmp_path, csv_text(time=lambda t: f"{t / 86_400e9 + 25_569:.10f}"))
    np.testing.assert_allclose(rows["stamp"] - STAMPS, 0, atol=10_000)
    assert "spreadsheet days" in table.notes[0]


def test_the_output_of_ros2_topic_echo_is_read_by_column_numbers(tmp_path):
    content = csv_text("", lambda t: f"{t // 10**9},{t % 10**9},map")
    _, rows = read(tmp_path, content, columns={"t": "1", "nanoseconds": "2", "x": "4", "y": "5"})
    assert rows["stamp"].tolist() == STAMPS
    np.testing.assert_array_equal(rows["position"][:, :2], POSITIONS)


def test_a_time_of_day_runs_on_past_midnight(tmp_path):
    _, rows = read(tmp_path, "time,x\n23:59:59.5,1\n00:00:00.0,2\n00:00:00.5,3\n")
    assert np.diff(rows["stamp"]).tolist() == [500_000_000] * 2


def test_a_spreadsheets_minutes_and_seconds_are_not_hours_and_minutes(tmp_path):
    _, rows = read(tmp_path, "time,x\n59:59.5,1\n00:00.0,2\n00:00.5,3\n00:01.0,4\n")
    assert np.diff(rows["stamp"]).tolist() == [500_000_000] * 3


coordinates = st.floats(allow_nan=False, allow_infinity=False)


@settings(max_examples=150)
@given(
    points=st.lists(st.tuples(coordinates, coordinates), min_size=2, max_size=8),
    separator=st.sampled_from([",", ";", "\t", " ", ", "]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    order=st.permutations(range(3)),
    decimal_comma=st.booleans(),
    quoted=st.booleans(),
    title=st.sampled_from([[], ["Überfahrt 3"], ["# logger v2", "rate: 4 Hz"]]),
)
def test_any_dialect_gives_back_exactly_what_was_written(
    tmp_path_factory, points, separator, encoding, line_end, order, decimal_comma, quoted, title
):
    def line(cells):
        texts = [str(cells[i]).replace(".", "," if decimal_comma else ".") for i in order]
        quote = '"' if quoted or (decimal_comma and "," in separator) else ""
        return separator.join(quote + text + quote for text in texts)

    lines = [*title, line("TXY"), *(line([k / 4, *point]) for k, point in enumerate(points))]
    _, rows = read(tmp_path_factory.getbasetemp(), line_end.join(lines).encode(encoding))
    assert rows["stamp"].tolist() == [k * 250_000_000 for k in range(len(points))]
    assert rows["position"][:, :2].tolist() == [list(point) for point in points]


scraps = st.one_of(
    st.binary(max_size=6),
    st.text('0123456789,;.:"#eE+- \t\n\r\0txyTZ_²', max_size=12).map(str.encode),
    st.sampled_from([b"1e999", b"9" * 30, b"nan", b"sNaN", b"2024-13-45T10:00", b"1e-999999999"]),
)


@settings(max_examples=400)
@given(
    saving=st.sampled_from(sorted(SAVINGS)),
    edits=st.lists(st.tuples(st.integers(0, 500), st.integers(0, 60), scraps), max_size=4),
)
def test_any_damage_gives_valid_rows_or_a_clear_error(tmp_path_factory, saving, edits):
    content = SAVINGS[saving]
    content = content.encode() if isinstance(content, str) else content
    content = damaged(content, edits)
    try:
        _, rows = read(tmp_path_factory.getbasetemp(), content)
    except ReplayError as error:
        rows = str(error)
    if isinstance(rows, str):
        assert re.fullmatch(r".+; .+", rows)  # One line, with a cause and a remedy.
    else:
        assert np.all(np.abs(rows["stamp"]) < 2**62 + 10**9)
        assert not np.isinf(rows["position"]).any()
