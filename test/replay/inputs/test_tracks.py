"""GPX tracks and NMEA logs, whole and damaged."""

from contextlib import closing
from datetime import datetime, timedelta, timezone
from functools import reduce
from operator import xor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.inputs.recording import open_recording
from rtrakf_ros.replay.inputs.tables import TableOptions
from test.replay.inputs.damage import damaged
from test.replay.running import replay, rtrakf

START = datetime(2024, 3, 4, 23, 59, 59, tzinfo=timezone.utc)  # Midnight falls within the track.
MOMENTS = [START + timedelta(seconds=k / 4) for k in range(8)]
STAMPS = [int(START.timestamp()) * 10**9 + k * 250_000_000 for k in range(8)]
FIXES = [(-33.45 - k / 6000, -70.66 - k / 3000, 530.0 + k) for k in range(8)]


def read(folder, content):
    path = folder / "log.txt"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    with closing(open_recording(path, TableOptions())) as table:
        return table, np.concatenate(list(table.rows.blocks()))


def points(tag="trkpt", extra=""):
    return [
        f'<{tag} lat="{a}" lon="{o}"><ele>{h}</ele><time>{t.isoformat()}</time>{extra}</{tag}>\n'
        for t, (a, o, h) in zip(MOMENTS, FIXES, strict=True)
    ]


def gpx(body):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<gpx xmlns="http://www.topografix.com/GPX/1/1">'
        f"<metadata><time>2020-01-01T00:00:00Z</time></metadata>\n{body}</gpx>\n"
    )


def track(*segments):
    inner = "".join(f"<trkseg>{''.join(segment)}</trkseg>" for segment in segments)
    return f"<trk><name>Süd</name>{inner}</trk>"


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n"


FORMS = {
    "GGA": "GNGGA,{t},{place},1,12,0.7,{msl},M,30.0,M,,",
    "GNS": "GNGNS,{t},{place},AN,12,0.7,{msl},30.0,,",
    "RMC": "GPRMC,{t},A,{place},0.5,54.7,{day:%d%m%y},,,A",
    "GLL": "GPGLL,{place},{t},A,A",
    "GST": "GPGST,{t},1.0,9.0,9.0,0.0,2.0,3.0,4.0",
    "ZDA": "GPZDA,{t},{day:%d,%m,%Y},00,00",
    "GSV": "GPGSV,1,1,01,07,79,048,42",
}


def nmea(*kinds):
    lines = []
    for day, (a, o, h) in zip(MOMENTS, FIXES, strict=True):
        place = f"33{(-a - 33) * 60:.4f},S,070{(-o - 70) * 60:.4f},W"
        parts = {"t": f"{day:%H%M%S.%f}"[:9], "place": place, "msl": h - 30, "day": day}
        lines += [sentence(FORMS[kind].format(**parts)) for kind in kinds]
    return lines


POINTS = points()
GEOID = "<geoidheight>30</geoidheight>"
ABOVE_SEA = [point.replace("<ele>53", "<ele>50") for point in points(extra=GEOID)]
GPX, NMEA = gpx(track(POINTS)), "".join(nmea("GGA", "GSV", "RMC"))
COLD_START = sentence("GPRMC,120000.00,V,,,,,,,060180,,,N") + sentence("GPGGA,,,,,,0,00,,,M,,M,,")
SAVINGS = {
    "gpx": GPX,
    "gpx in utf-16": GPX.replace("UTF-8", "UTF-16").encode("utf-16"),
    "gpx in latin-1": GPX.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
    "gpx after a blank line": "\n" + GPX,
    "gpx on one long line": GPX.replace("\n", "").replace("Süd", "far " * 50_000),
    "gpx with a bare ampersand": GPX.replace("Süd", "Tom & Jerry").replace("+", "&#43;"),
    "gpx with a prefix": GPX.replace("<t", "<g:t").replace("</t", "</g:t"),
    "gpx with decimal commas": GPX.replace("-33.", "-33,").replace("-70.", "-70,"),
    "gpx in parts": gpx(points("wpt")[3] + track(POINTS[:2], POINTS[2:5]) + track(POINTS[5:])),
    "gpx above sea level": gpx(track([ABOVE_SEA[0].replace(GEOID, ""), *ABOVE_SEA[1:]])),
    "gpx route": gpx(f"<rte>{''.join(points('rtept'))}</rte>"),
    "gpx waypoints": gpx("".join(points("wpt"))),
    "nmea": NMEA,
    "nmea in another order": "".join(nmea("RMC", "GLL", "GGA")),
    "nmea with gns and zda": "".join(nmea("GNS", "ZDA")),
    "nmea dated only at its end": "".join(nmea("GGA") + nmea("RMC")[-1:]),
    "nmea without checksums": "\n".join(line.partition("*")[0] for line in NMEA.splitlines()),
    "nmea without line ends": NMEA.replace("\r\n", ""),
    "nmea with a logger's stamps": NMEA.replace("$", "NMEA,$").replace("\r", ",1711\r"),
    "nmea among binary messages": NMEA.encode().replace(b"$GPR", b"\xb5b\x01\x07\0\0$\xff$GPR"),
    "nmea after a cold start": "0.7,M,,*4F\r\n" + COLD_START * 20 + NMEA,
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_a_log_gives_its_fixes(tmp_path, saving):
    table, rows = read(tmp_path, SAVINGS[saving])
    assert rows["stamp"].tolist() == STAMPS
    np.testing.assert_allclose(rows["position"], FIXES, rtol=0, atol=1e-9)
    assert (table.fields, table.losses) == (("x", "y", "z"), [])
    assert table.dropped == ({"no_fix": 21} if "cold" in saving else {})


def test_stated_errors_are_variances_east_north_and_up(tmp_path):
    _, rows = read(tmp_path, "".join(nmea("GST", "GGA", "RMC")))
    assert rows["variance"].tolist() == [[9, 4, 16]] * 8
    extra = "<hdop>9</hdop><extensions><a:hAcc>3</a:hAcc><vAcc>4</vAcc></extensions>"
    _, rows = read(tmp_path, gpx(track(points(extra=extra))))
    assert rows["variance"].tolist() == [[9, 9, 16]] * 8


@pytest.mark.parametrize("kind", ["GGA", "GLL"])
def test_a_log_without_a_date_runs_on_past_midnight(tmp_path, kind):
    table, rows = read(tmp_path, "".join(nmea(kind)))
    assert rows["stamp"].tolist() == [86_399 * 10**9 + k * 250_000_000 for k in range(8)]
    assert "time runs from midnight" in table.notes[0]


def test_damaged_sentences_are_counted_and_never_used(tmp_path):
    lines = nmea("RMC")
    lines[2] = lines[2].replace(",33", ",38")
    lines[4] = lines[4][:40]
    lines[6] = sentence(lines[6][1:-5].replace(",A,", ",V,"))
    table, rows = read(tmp_path, "".join(lines))
    assert rows["stamp"].tolist() == [STAMPS[k] for k in (0, 1, 3, 5, 7)]
    assert table.dropped == {"bad_checksum": 2, "no_fix": 1}


def test_a_table_that_quotes_sentences_is_a_table(tmp_path):
    table, rows = read(tmp_path, f"t;x;raw\n0;5;{nmea('GGA')[0]}")
    assert (table.format, rows["position"][0, 0]) == ("table", 5)


def test_bad_points_are_counted_by_line(tmp_path):
    lines = points()
    lines[1] = lines[1].replace("531.0", "1e999")
    lines[2] = lines[2].replace("<time>", "<fix>none</fix><time>")
    lines[3] = lines[3].replace("time>", "name>")
    table, rows = read(tmp_path, gpx(points("wpt")[0] + track(lines)))
    assert rows["stamp"].tolist() == [STAMPS[0], *STAMPS[4:]]
    assert table.notes == [
        "Left out 1 row(s): line 5 has '1e999' for ele.",
        "Left out 1 row(s): line 6 has no fix.",
        "Left out 1 row(s): line 7 has no time.",
        "Its waypoints (1) were not used.",
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (GPX.replace("time>", "name>"), "no usable times"),
        (gpx(""), "no points"),
        ('<?xml version="1.0"?><kml/>', "<kml>; export it as GPX"),
        (COLD_START, "has no fix"),
        (NMEA.replace(",S,", ",N,"), "wrong checksum"),
        (b"ULog\x01\x12\x35\x01", "ulog2csv"),
    ],
    ids=range(6),
)
def test_a_log_without_fixes_says_why(tmp_path, content, cause):
    with pytest.raises(ReplayError, match=cause):
        read(tmp_path, content)


def test_entities_are_not_expanded(tmp_path):
    declared = GPX.replace("<gpx", '<!DOCTYPE gpx [<!ENTITY h "530.0">]><gpx')
    table, _ = read(tmp_path, declared.replace("<ele>530.0", "<ele>&h;"))
    assert "has '&h;' for ele" in table.notes[0]


def test_a_track_that_is_cut_short_is_replayed_as_partial_against_a_log(tmp_path):
    (tmp_path / "cut.gpx").write_text(GPX[: GPX.index("536.0")], encoding="utf-8")
    (tmp_path / "truth.nmea").write_text(COLD_START + NMEA)
    result = replay(tmp_path, tmp_path / "cut.gpx", "--truth", tmp_path / "truth.nmea")
    assert (len(result.rows), result.metrics["recording"]["partial"]) == (6, True)
    assert result.errors["raw"]["rmse"] < 1e-6
    assert "In truth.nmea: Left out 2 row(s)" in result.printed
    assert "Partial: cut.gpx is cut short" in rtrakf("info", tmp_path / "cut.gpx")[1]


SCRAPS = st.text('09,.<>/"$*&eS-\n\0', max_size=9)


@settings(max_examples=150)
@given(
    saving=st.sampled_from(["gpx", "nmea", "nmea without checksums"]),
    edits=st.lists(
        st.tuples(st.integers(0, 900), st.integers(0, 30), SCRAPS),
        max_size=4,
    ),
)
def test_any_damage_gives_valid_rows_or_a_clear_error(tmp_path_factory, saving, edits):
    content = SAVINGS[saving]
    content = damaged(content, edits)
    try:
        _, rows = read(tmp_path_factory.getbasetemp(), content)
    except ReplayError as error:
        rows = str(error)
    assert "; " in rows if isinstance(rows, str) else not np.isinf(rows["position"]).any()
