"""Positions and dates as people spell them, and the exports of phones and autopilots."""

from datetime import datetime, timedelta, timezone

import numpy as np
import pytest

from rtrakf_ros.replay.errors import ReplayError
from test.replay.inputs.test_tables import read
from test.replay.running import replay

START = datetime(2024, 3, 24, 14, 15, 55, tzinfo=timezone.utc)
MOMENTS = [START + timedelta(seconds=k) for k in range(8)]
STAMPS = [int(moment.timestamp()) * 10**9 for moment in MOMENTS]
SOUTH_WEST = [(33.45 + k / 10_000, 70.66 + k / 5000) for k in range(8)]


def table_text(header, row):
    """``row`` gets the moment, the degrees south and the degrees west."""
    rows = (row(moment, *place) for moment, place in zip(MOMENTS, SOUTH_WEST, strict=True))
    return "\n".join([header, *rows]) + "\n"


def dms(form, degrees):
    minutes, seconds = divmod(round(degrees * 3600, 4), 60)
    d, m = divmod(int(minutes), 60)
    return form.format(d=d, m=m, s=f"{seconds:.4f}", ms=f"{m + seconds / 60:09.6f}")


def assert_is_the_track(table, rows, stamps=STAMPS):
    assert rows["stamp"].tolist() == stamps
    np.testing.assert_allclose(-rows["position"][:, :2], SOUTH_WEST, rtol=0, atol=1e-7)
    assert not table.dropped


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("latitude,N/S,longitude,E/W", "{a},S,{o},W"),
        ("latitude,N/S,longitude,E/W", "-{a},S,-{o},W"),
        ("lat,lon,ns,ew", "{a},{o},s,w"),
        ("lat,lat_dir,lon,lon_dir", "{a},South,{o},West"),
        ("GPSLatitude,GPSLatitudeRef,GPSLongitude,GPSLongitudeRef", "{a},S,{o},W"),
        ("lat,hemisphere,lon,hemisphere", "{a},S,{o},W"),
        ("lat,lon,Hemisphere", "{a},{o},SW"),
        ("lat,,lon,", "{a},S,{o},W"),
        ("lat,dir,lon,dir", "{a},S,{o},W"),
        ("lat,lon,E/W", "-{a},{o},W"),
        ("Latitude (°S),Longitude (deg W)", "{a},{o}"),
        ("lat_S,lon_west", "{a},{o}"),
        ("South latitude,West longitude", "{a},{o}"),
        ("LATITUDE N/S,LONGITUDE E/W", "{a}S,0{o}W"),
        ("lat,lon", "S {a},W{o}"),
        ("lat,lon", "{a}° S,{o}°w"),
        ("lat,lon", "−{a}º,-{o} deg"),
        ("lat,lon", "-{a}Â°,-{o}Â°"),
        ("latitudeE7,longitudeE7", "-{a7},-{o7}"),
        ("lat,lon", "-{a7},-{o7}"),
    ],
)
def test_the_hemisphere_counts_wherever_it_is_written(tmp_path, header, form):
    def row(t, a, o):
        return f"{t.isoformat()}," + form.format(a=a, o=o, a7=round(a * 1e7), o7=round(o * 1e7))

    assert_is_the_track(*read(tmp_path, table_text(f"time,{header}", row)))


@pytest.mark.parametrize(
    "form",
    [
        "{d}°{m}'{s}\"H",
        '"{d}° {m}\' {s}"" H"',
        "{d}°{m}′{s}″ H",
        "{d}°{m}’{s}”H",
        "{d}º{m}'{s}''H",
        "{d} deg {m}' {s}\" H",
        "H{d} {m} {s}",
        "-{d}:{m:02}:{s}",
        "{d}-{m}-{s}H",
        "{d}d{m}m{s}sH",
        "-{d}d{m}m{s}s",
        "H {d}° {ms}'",
        "-{d} {ms}",
        "{d}{ms}H",
        "-{d}{ms}",
    ],
)
@pytest.mark.parametrize("mark", [".", ","])
def test_minutes_and_seconds_are_sixtieths(tmp_path, form, mark):
    def row(t, a, o):
        cells = dms(form, a).replace("H", "S"), dms(form, o).replace("H", "W")
        return ";".join([t.isoformat(), *cells]).replace(".", mark)

    assert_is_the_track(*read(tmp_path, table_text("time;lat;lon", row)))


@pytest.mark.parametrize(
    ("units", "form"), [("deg min sec", "{d},{m},{s}"), ("deg min", "{d},{ms}")]
)
def test_minutes_and_seconds_may_have_columns_of_their_own(tmp_path, units, form):
    header = ",".join(f"{axis}_{unit}" for axis in ("lat", "lon") for unit in units.split())
    content = table_text(
        f"time,{header},E/W", lambda t, a, o: f"{t.isoformat()},-{dms(form, a)},{dms(form, o)},W"
    )
    assert_is_the_track(*read(tmp_path, content))


def test_a_course_to_the_west_is_no_hemisphere(tmp_path):
    table, rows = read(tmp_path, "t,lat,lon,direction\n0,48.1,11.5,W\n1,48.1,11.4,W\n")
    assert rows["position"][:, 1].tolist() == [11.5, 11.4]
    assert "Columns not used: direction." in table.notes


def test_an_empty_column_of_hemispheres_is_reported(tmp_path):
    table, _ = read(tmp_path, "t,lat,lon,E/W\n0,48.1,11.5,\n")
    assert "Column 'E/W' is empty, so the longitude keeps its sign." in table.notes


def test_each_row_has_its_own_hemisphere_or_is_left_out(tmp_path):
    content = "t,lat,lon,E/W\n0,0°30'N,0.1,E\n1,-0°30',0.1,W\n2,1 N,0.2,\n3,1 E,2,W\n4,1,2,W\n"
    table, rows = read(tmp_path, content)
    assert rows["position"][:, :2].tolist() == [[0.5, 0.1], [-0.5, -0.1], [1, -2]]
    assert table.dropped == {"no_hemisphere": 1, "not_a_number": 1}


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ("lat,lon\n48100000,11500000", "--angle-unit e7 or e6"),
        ("lat,lon\n151.2,-33.8", "swapped"),
        ("lat,lon\n5334000.5,691000.5", "--columns x="),
        ("lat,lon,E/W\n48.1,11.5,O", "'O' for the longitude's hemisphere"),
        ("lat,lon\n48.1 N,11.5 O", "'11.5 O' for longitude"),
        ("lat,lon\n48°75'N,11°5'E", "for latitude"),
    ],
)
def test_a_doubtful_position_is_refused(tmp_path, cells, cause):
    header, row = cells.split("\n")
    with pytest.raises(ReplayError, match=cause):
        read(tmp_path, f"t,{header}\n0,{row}\n0.1,{row}\n")


def test_the_angle_unit_decides(tmp_path):
    _, rows = read(tmp_path, "t,lat,lon\n0,48100000,11500000\n", angle_unit="e6")
    assert rows["position"][0, :2].tolist() == [48.1, 11.5]


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("time", "%d/%m/%Y %H:%M:%S"),
        ("time", "%m/%d/%Y %H:%M:%S.000"),
        ("time", "3/%d/%y 2:%M:%S PM"),
        ("time", "3/%d/%Y, 2:%M:%S\u202fp.m."),
        ("time", "%d/%m/%y %H:%M:%S"),
        ("time", "%d-%m-%Y %H.%M.%S"),
        ("time", "%Y/3/%d %H:%M:%S"),
        ("time", "%Y:%m:%d %H:%M:%S"),
        ("time", "%Y-%m-%d_%H-%M-%S"),
        ("time", "%Y-%m-%d %H:%M:%S:000"),
        ("time", "%Y%m%dT%H%M%SZ"),
        ("time", "%Y%m%d%H%M%S"),
        ("time", "%Y年3月%d日 %H:%M:%S"),
        ("time", "%H:%M:%S %d/%m/%Y"),
        ("time", "%d Mar %Y %H:%M:%S"),
        ("time", "%d-MAR-%y %H:%M:%S"),
        ("time", "%d. März %Y %H:%M:%S"),
        ("time", "March %dth, %Y at 2:%M:%S pm"),
        ("time", "%d/Mar/%Y:15:%M:%S +0100"),
        ("time", "Sun, %d Mar %Y %H:%M:%S GMT"),
        ("time", "Sun Mar %d 15:%M:%S CET %Y"),
        ("time", "Sun Mar %d %Y 09:%M:%S GMT-0500 (Peru Standard Time)"),
        ("Date;Time", "%m/%d/%Y;02:%M:%S PM"),
        ("Datum;Uhrzeit", "%d.%m.%y;%H:%M:%S"),
        ("date;time", "%Y-%m-%d 00:00:00;%H:%M:%S"),
        ("date;time", "45375;%H:%M:%S"),
        ("date;utc", "%Y%m%d;%H%M%S.00"),
        ("year;month;day;hour;minute;second", "%Y;3;%d;%H;%M;%S"),
    ],
)
def test_a_date_is_read_in_any_order_that_the_file_settles(tmp_path, header, form):
    content = table_text(f"{header};lat;lon", lambda t, a, o: f"{t.strftime(form)};{-a};{-o}")
    assert_is_the_track(*read(tmp_path, content))


def first_day(folder, *times, **options):
    _, rows = read(folder, "t,x\n" + "".join(f"{time},1\n" for time in times), **options)
    return datetime.fromtimestamp(rows["stamp"][0] / 1e9, timezone.utc).strftime("%Y-%m-%d %H")


def test_a_night_settles_the_order_however_late_it_comes(tmp_path):
    evening = [f"03/04/2024 23:{s // 60:02}:{s % 60:02}" for s in range(1100)]
    assert first_day(tmp_path, *evening, "04/04/2024 00:00:00") == "2024-04-03 23"
    assert first_day(tmp_path, *evening, "03/05/2024 00:00:00") == "2024-03-04 23"


@pytest.mark.parametrize(
    ("order", "day"), [("dmy", "2003-02-01"), ("mdy", "2003-01-02"), ("ymd", "2001-02-03")]
)
def test_an_order_that_nothing_settles_is_the_users_to_give(tmp_path, order, day):
    with pytest.raises(ReplayError, match=r"no row settles the order; pass --date-order"):
        first_day(tmp_path, "01/02/03 12:00:00 AM")
    assert first_day(tmp_path, "01/02/03 12:00:00 AM", date_order=order) == f"{day} 00"


def test_a_day_that_equals_its_month_needs_no_order(tmp_path):
    assert first_day(tmp_path, "05/05/2024 12:30 PM") == "2024-05-05 12"


def test_a_receivers_time_of_day_does_not_leap_at_the_minute(tmp_path):
    _, rows = read(tmp_path, table_text("utc,x", lambda t, a, _: f"{t:%H%M%S}.00,{a}"))
    assert set(np.diff(rows["stamp"])) == {10**9}


PHONES = {
    "Sensor Logger": (
        "time,seconds_elapsed,bearingAccuracy,speedAccuracy,verticalAccuracy,horizontalAccuracy,"
        "altitude,longitude,latitude",
        "{s}000000000,0,45,1,6,4,500,{o},{a}",
    ),
    "phyphox": (
        '"Time (s)","Latitude (°)","Longitude (°)","Height (m)","Horizontal Accuracy (m)",'
        '"Vertical Accuracy (°)"',
        "{s},{a},{o},5E2,4E0,6E0",
    ),
    "SensorLog, which repeats its fixes": (
        "loggingTime(txt),locationTimestamp_since1970(s),locationLatitude(WGS84),"
        "locationLongitude(WGS84),locationAltitude(m),locationVerticalAccuracy(m),"
        "locationHorizontalAccuracy(m)",
        "\n".join(["x,{s},{a},{o},500,6,4"] * 9),
    ),
    "GnssLogger": (
        "# Raw,utcTimeMillis,Svid\n#\n# Fix,Provider,LatitudeDegrees,LongitudeDegrees,"
        "AltitudeMeters,AccuracyMeters,UnixTimeMillis,VerticalAccuracyMeters\n# Nav,Svid",
        "Raw,{s}000,7\nFix,NLP,1,2,,400,{s}000,\nFix,GPS,{a},{o},500,4,{s}000,6",
    ),
    "units in the cells": (
        "Timestamp,Lat,Lng,Elevation,Accuracy,Altitude accuracy [cm]",
        "{s},{a},{o},0.5 km,±4 m,600",
    ),
    "RTKLIB with full-width brackets": (
        "UTC,latitude（deg）,longitude（deg）,height（m）,sdn（m）,sde（m）,sdu（m）",
        "{t:%Y/%m/%d %H:%M:%S},{a},{o},500.0,4.0,4.0,6.0",
    ),
    "RTKLIB": (
        "% program : RTKPOST 2 4\n%  UTC  latitude(deg) longitude(deg) height(m) Q ns sdn(m) "
        "sde(m) sdu(m)",
        "{t:%Y/%m/%d %H:%M:%S}.000  {a} {o} 500.0 1 9 4.0 4.0 6.0",
    ),
}
AUTOPILOTS = {
    "PX4": (
        "timestamp,time_utc_usec,lat,lon,alt,alt_ellipsoid,eph,epv,hdop,fix_type",
        "{us},{s}000000,{a7},{o7},500000,530000,4,6,0.7,3",
    ),
    "PX4 from a spreadsheet": (
        "timestamp,time_utc_usec,lat,lon,alt,alt_ellipsoid,eph,epv,hdop,fix_type",
        "{us},{s}000000,{a7}.0,{o7}.0,500000.0,530000.0,4.0,6.0,0.7,3.0",
    ),
    "PX4 in degrees": (
        "timestamp,timestamp_sample,latitude_deg,longitude_deg,altitude_ellipsoid_m,"
        "altitude_msl_m,eph,epv,fix_type",
        "{us},0,{a},{o},530.0,500.0,4.0,6.0,3",
    ),
    "MAVLink": (
        "time_usec,fix_type,lat,lon,alt,eph,epv,h_acc,v_acc",
        "{us},3,{a7},{o7},500000,70,120,4000,6000",
    ),
    "ArduPilot": ("TimeUS,Status,Lat,Lng,Alt,HAcc,VAcc", "{us},3,{a},{o},500,4,6"),
}


def export(header, form):
    def row(t, a, o):
        whole = {"a7": round(-a * 1e7), "o7": round(-o * 1e7), "s": int(t.timestamp())}
        return form.format(t=t, a=-a, o=-o, us=(540 + (t - START).seconds) * 10**6, **whole)

    return table_text(header, row)


@pytest.mark.parametrize("name", [*PHONES, *AUTOPILOTS])
def test_an_export_gives_its_track_and_its_accuracy(tmp_path, name):
    table, rows = read(tmp_path, export(*(PHONES | AUTOPILOTS)[name]))
    uptime = [(540 + k) * 10**9 for k in range(8)]
    assert_is_the_track(table, rows, STAMPS if name in PHONES else uptime)
    assert rows["position"][:, 2].tolist() == [530 if "PX4" in name else 500] * 8  # ellipsoidal
    assert rows["variance"].tolist() == [[16, 16, 36]] * 8


def test_an_autopilot_may_take_long_to_get_a_fix(tmp_path):
    header, *fixes = export(*AUTOPILOTS["PX4"]).splitlines(keepends=True)
    waiting = [f"{k * 200_000},0,0,0,-17000,0,4294967.5,3750000.2,99,0\n" for k in range(1100)]
    _, rows = read(tmp_path, "".join([header, *waiting, *fixes]))
    assert np.isnan(rows["position"][:1100]).all()
    assert rows["position"][1100].tolist() == [-33.45, -70.66, 530]


@pytest.mark.parametrize(
    ("headings", "cells", "height"),
    [
        ("alt_msl,alt_ellipsoid", "500,530", 530),
        ("alt,alt_ellipsoid", "500,0", 500),
        ("ellipsoidal_height,undulation", "530,30", 530),
        ("elevation,geoidheight", "500,30", 530),
        ("elevation,Geoid separation [cm]", "500,3000", 530),
        ("elevation,geoidheight", "500,", 500),
    ],
)
def test_a_height_is_above_the_ellipsoid_where_the_file_gives_that(
    tmp_path, headings, cells, height
):
    _, rows = read(tmp_path, export(f"time,lat,lon,{headings}", "{s},{a},{o}," + cells))
    assert rows["position"][:, 2].tolist() == [height] * 8


def test_gps_time_becomes_utc(tmp_path):
    header, form = PHONES["RTKLIB"]
    _, rows = read(tmp_path, export(header.replace("UTC", "GPST"), form))
    assert (rows["stamp"] + 18 * 10**9).tolist() == STAMPS


def test_the_origin_of_a_local_position_is_no_truth(tmp_path):
    content = "timestamp,ref_lat,ref_lon,x,y,xy_valid\n0,48,11,1,2,0\n100000,48,11,3,4,1\n"
    table, rows = read(tmp_path, content)
    assert (table.has_truth, rows["stamp"][1]) == (False, 10**8)
    np.testing.assert_array_equal(rows["position"][:, :2], [[np.nan, np.nan], [3, 4]])
    assert "north, east and down" in table.notes[0]


@pytest.mark.parametrize("column", ["accuracy\n-1", "accuracy\nhigh", "accuracy (%)\n95"])
def test_an_accuracy_that_is_no_length_declares_nothing(tmp_path, column):
    heading, cell = column.split("\n")
    _, rows = read(tmp_path, f"t,lat,lon,{heading}\n0,48,11,{cell}\n0.1,48,11,{cell}\n")
    assert len(rows) == 2
    assert np.isnan(rows["variance"]).all()


@pytest.mark.parametrize(("header", "scale"), [("lat,lon", 1e-5), ("x,y", 1)])
def test_a_stated_accuracy_widens_the_published_covariance(tmp_path, header, scale):
    places = (np.arange(40)[:, None] + np.random.default_rng(0).normal(1, 0.02, (40, 2))) * scale
    sigmas = []
    for heading in "accuracy", "speed":
        rows = "".join(f"{k},{a},{b},4\n" for k, (a, b) in enumerate(places))
        (tmp_path / "walk.csv").write_text(f"time [s],{header},{heading}\n{rows}")
        sigmas.append(np.sqrt(replay(tmp_path, tmp_path / "walk.csv").rows["var_x"][-1]))
    assert sigmas[0] > 2 > 0.5 > sigmas[1]


def test_a_surveyors_height_is_z(tmp_path):
    table, rows = read(tmp_path, "t,Easting,Northing,Height [ft]\n0,1,2,10\n0.1,1,2,20\n")
    assert (table.fields, rows["position"][:, 2].tolist()) == (("x", "y", "z"), [3.048, 6.096])


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("t,x,y,width,height\n0,1,2,3,4\n0.1,2,3,4,5", "Columns not used: height, width."),
        ("t,x,y\n0,1,\n0.1,2,", "Column 'y' is empty, and was left out."),
        ("t,x,true_x\n0,1,\n0.1,2,", "Column 'true_x' is empty, and was left out."),
        ("t,x,accuracy\n0,1,\n0.1,2,", "Column 'accuracy' is empty, and was left out."),
        ("t,x,y,z\n0,1,2,0\n0.1,2,3,0", "'z' never changes, and was left out."),
        (
            "t,x,y\n0,1,2\n0.1,1e999,3\n0.2,3," + "9" * 400,
            "2 cell(s) are too large for a number, and count as missing: line 3 has '1e999' for x.",
        ),
    ],
)
def test_nothing_is_left_out_in_silence(tmp_path, content, note):
    assert read(tmp_path, content + "\n")[0].notes == [note]


def test_a_wide_table_is_read_or_refused_and_a_line_has_a_limit(tmp_path):
    unknown, row = ",".join(f"c{k}" for k in range(5000)), ",".join(["1"] * 5000)
    with pytest.raises(ReplayError, match="found no columns"):
        read(tmp_path, f"{unknown}\n{row}\n")
    table, _ = read(tmp_path, f"{unknown},t,x\n{row},0,5\n")
    assert table.notes == ["Columns not used: c0, c1, c2, c3, c4, c5 and 4994 more."]
    with pytest.raises(ReplayError, match="line 2 is over 100,000 characters"):
        read(tmp_path, "t,x\n" + "1," * 50_000)


@pytest.mark.parametrize(
    "content",
    [
        "0.5 1 2 3 0.1 0.3 0.5 0.8",
        "#timestamp [s],p_RS_R_x [m],q_RS_w [],q_RS_x [],q_RS_y [],q_RS_z []\n0,1,.8,.1,.3,.5",
        "t,x," + ",".join(f"pose.orientation.{axis}" for axis in "xyzw") + "\n0,1,.1,.3,.5,.8",
    ],
)
def test_a_quaternion_is_kept_with_w_last(tmp_path, content):
    _, rows = read(tmp_path, content + "\n")
    assert rows["orientation"].tolist() == [[0.1, 0.3, 0.5, 0.8]]
