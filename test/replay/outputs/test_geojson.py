"""The track and its faults, in longitude and latitude."""

import json

import numpy as np
import pytest

from test.replay.recordings import points, write_bag
from test.replay.running import replay


def features(folder, longitudes, *flags):
    """A drive east along 47° north, a row a second, with a gap."""
    latitudes = 47 + np.random.default_rng(0).normal(0, 1e-6, len(longitudes))
    rows = [f"{t},{a},{o}\n" for t, (a, o) in enumerate(zip(latitudes, longitudes, strict=True))]
    (folder / "drive.csv").write_text("".join(["t,lat,lon\n", *rows[:40], *rows[60:]]))
    result = replay(folder, folder / "drive.csv", *flags)
    return json.loads((result.folder / "track.geojson").read_text())["features"]


@pytest.mark.parametrize("flags", [(), ("--set", "datum=47.001,8.002", "--set", "datum_yaw=1")])
def test_the_track_and_a_fault_lie_where_they_were(tmp_path, flags):
    longitudes = 8 + 1e-5 * np.arange(100)
    track, marker, stretch = features(tmp_path, longitudes, *flags)
    expected = [(longitude, 47) for longitude in np.delete(longitudes, slice(40, 60))]
    np.testing.assert_allclose(track["geometry"]["coordinates"], expected, rtol=0, atol=5e-6)
    assert (marker["properties"]["kind"], marker["properties"]["sensor"]) == ("silence", "fix")
    assert marker["geometry"]["coordinates"] == pytest.approx([longitudes[39], 47], abs=2e-5)
    assert stretch["geometry"]["coordinates"][-1] == pytest.approx([longitudes[60], 47], abs=2e-5)


def test_a_track_is_cut_at_the_antimeridian(tmp_path):
    longitudes = (359.9998 + 1e-5 * np.arange(100)) % 360 - 180
    east, west = features(tmp_path, longitudes)[0]["geometry"]["coordinates"]
    assert np.min(east, axis=0)[0] > 179 > -179 > np.max(west, axis=0)[0]


def test_without_a_datum_there_is_no_map(tmp_path):
    result = replay(tmp_path, write_bag(tmp_path / "bag", points(20)))
    assert not (result.folder / "track.geojson").exists()
