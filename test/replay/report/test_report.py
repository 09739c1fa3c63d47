"""The page stands alone, draws what was computed, and keeps names as text."""

import csv
import re
from html.parser import HTMLParser

import numpy as np
import pytest

from rtrakf_ros.replay.report.svg import BOX, Axis, Chart
from test.replay.recordings import stamped, walk, write_bag, write_track
from test.replay.running import replay


class Page(HTMLParser):
    def __init__(self, result):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.source = (result.folder / "report.html").read_text(encoding="utf-8")
        self.feed(self.source)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attrs)

    def handle_data(self, data):
        self.text += data


def corners(path):
    return np.array(re.findall(r"(-?[\d.]+),(-?[\d.]+)", path), float)


def test_the_page_needs_nothing_else_and_leads_with_the_verdict(tmp_path):
    result = replay(tmp_path, write_track(tmp_path / "track.csv"))
    page = Page(result)
    assert page.attributes.isdisjoint({"src", "href"})
    assert not re.search(r"url\(|@import|<script", page.source)
    assert re.findall(r"<h2>(.*?)</h2>", page.source) == [
        result.verdict["headline"],
        "Learned noise",
        "Error in x, y",
        "Track",
        "Sensor health",
        "Errors",
        "Noise over time",
        "Normalised innovation squared (NIS)",
        "Whiteness",
        "Samples used and dropped",
        "Set-up",
    ]
    sigma, bar = map(float, re.search(r"([\d.]+) ± ([\d.]+) m for position x", page.text).groups())
    error = result.metrics["noise"]["position"]["standard_error"][0][0]
    assert sigma == pytest.approx(result.sigma("position")[0], abs=5e-4)
    assert bar == pytest.approx(1.96 * error / (2 * sigma), rel=0.05)
    # The truth is a circle, and the map is four wide to three high.
    x, y = corners(re.search(r'class="line truth" d="(.*?)"', page.source)[1]).T
    assert np.ptp(y) * 3 / (np.ptp(x) * 4) == pytest.approx(0.5, abs=0.01)
    assert all(f'class="{mark}"' in page.source for mark in ("dots raw", "line fixed", "band edge"))


def test_names_from_the_recording_stay_text(tmp_path):
    names = ["<img src=x>", '=HYPERLINK("a","b")']
    messages = [
        ("/<b>", t, stamped("sensor_msgs/msg/JointState", t, name=names, position=seen))
        for t, _, seen in walk(30)
    ]
    result = replay(tmp_path, write_bag(tmp_path / "<i>&amp;", messages))
    page = Page(result)
    assert page.tags.isdisjoint({"img", "i"})
    assert all(name in page.text for name in [*names, "/<b>", "<i>&amp;"])
    with (result.folder / "estimates.csv").open(newline="") as file:
        headings, first, *_ = csv.reader(file)
    assert headings[1:3] == [names[0], f"'{names[1]}"]
    assert len(headings) == len(first)


def test_a_long_series_is_drawn_small_and_keeps_its_spike():
    time, values = np.arange(1e5), np.zeros(100_000)
    values[54_321] = 0.5
    chart = Chart("", Axis(0, 1e5), Axis(-1, 1))
    chart.line(time, values, "adaptive")
    drawn = corners(chart.marks[0].path)
    assert len(drawn) <= 1000
    assert drawn[drawn[:, 1].argmin()] == pytest.approx([0.543 * BOX, 0.25 * BOX], abs=2)
