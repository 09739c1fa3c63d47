"""The tutorial's commands work and print what it shows, and the manual's links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

from rtrakf_ros.pipeline import Pipeline, Settings, load_parameter_file

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def commands(page, program):
    lines = (line for block in blocks(page, "sh") for line in block.splitlines())
    return [
        shlex.split(line, comments=True)[1:] for line in lines if line.startswith(f"{program} ")
    ]


def test_the_tutorial_leads_from_a_bag_to_the_nodes_parameters(tmp_path, monkeypatch):
    pytest.importorskip("rosbags")
    from test.replay.running import rtrakf

    monkeypatch.chdir(tmp_path)
    tutorial, printed = ROOT / "docs/tutorial.md", ""
    for arguments in commands(tutorial, "rtrakf"):
        status, text, complaint = rtrakf(*arguments)
        assert (status, complaint) == (0, "")
        printed += text
    for line in "".join(blocks(tutorial, "text")).splitlines():
        assert line in printed
    ((*_, file),) = commands(tutorial, "ros2")
    settings = Settings.from_parameters(load_parameter_file(file.removeprefix("params_file:=")))
    assert Pipeline(settings).has_pose
    assert (settings.world_frame, settings.publish_tf, settings.autostart) == ("map", True, True)
    assert (tmp_path / "result/track.geojson").exists()


def anchors(page):
    text = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_every_example_has_a_recipe():
    recipes = (ROOT / "docs/recipes.md").read_text("utf-8")
    assert [f.name for f in ROOT.glob("config/*.yaml") if f"/{f.name})" not in recipes] == []
