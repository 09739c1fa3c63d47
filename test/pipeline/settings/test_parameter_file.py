"""Parameter files as people save them, and as we write them."""

import os

import numpy as np
import pytest
import yaml

from rtrakf_ros.pipeline import SettingsError, load_parameter_file, write_parameter_file
from test.pipeline.running import build, feed, walk

CLEAN = """\
# Größe
/**:
  ros__parameters:
    frequency: 30
    sensors:
      p:
        type: PointStamped
        R0: 5e-06
"""
EXPECTED = {"frequency": 30, "sensors.p.type": "PointStamped", "sensors.p.R0": "5e-06"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "filter.yaml"


@pytest.mark.parametrize(
    "saved",
    [
        *(CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("  ", "\t").encode(),
        CLEAN.replace("  ", "\u00a0 ").encode(),
        CLEAN.replace("/**", "rtrakf").encode(),
        CLEAN.replace("30", "030").encode(),
        f"---\n{CLEAN}...\n".encode(),
        f"{CLEAN}other_node:\n  ros__parameters:\n    a: 1\nrtrakf:\n  ros__parameters:\n".encode(),
        b"frequency: 30\nsensors.p: {type: PointStamped, R0: 5e-06}",
    ],
)
def test_a_resaved_file_gives_the_clean_result(path, saved):
    path.write_bytes(saved)
    assert load_parameter_file(path) == EXPECTED


@pytest.mark.parametrize(
    ("saved", "complaint"),
    [
        (b"", "found 0"),
        (b"a: [1", "line 1: not valid YAML"),
        (CLEAN.replace("        R0", "\t\tR0").encode(), "line 8 is indented with a tab"),
        (CLEAN.replace("    frequency: 30", "  frequency: 30\n  a:").encode(), "indentation"),
        (f"{CLEAN}    frequency: 1\n".encode(), "line 9: 'frequency' is given twice"),
        ("base_frame: Größe".encode("cp1252"), "line 1 is not UTF-8"),
        (b"a: " + b"[" * 1000, "nested too deeply"),
    ],
    ids=range(7),
)
def test_a_file_that_cannot_be_read_says_why(path, saved, complaint):
    path.write_bytes(saved)
    with pytest.raises(SettingsError, match=complaint):
        load_parameter_file(path)


def test_a_huge_file_is_not_parsed(path):
    path.write_bytes(b"#" * (5 << 20))
    with pytest.raises(SettingsError, match="larger than 4 MiB"):
        load_parameter_file(path)


def test_what_we_write_is_numbers_to_any_parser(path):
    write_parameter_file(path, {"min_eigenvalue": "1e-5", "Q0": [1, 1e-7], "F": [[1, 2], [3, 4]]})
    read = yaml.safe_load(path.read_text())["/**"]["ros__parameters"]
    assert (read["min_eigenvalue"], read["Q0"]) == (1e-5, [1.0, 1e-7])
    assert read["F"] == "[[1.0, 2.0], [3.0, 4.0]]"


@pytest.mark.parametrize("structure", ["diagonal", "full"])
def test_the_next_start_has_the_learned_noise(path, structure):
    cold = build({"p": "PointStamped"}, r_structure=structure)
    feed(cold, walk(200))
    write_parameter_file(path, cold.tuned_parameters())
    warm = build(**load_parameter_file(path))
    for name in ("Q", "p"):
        np.testing.assert_allclose(warm.estimate.noise[name].value, cold.estimate.noise[name].value)


def test_a_write_that_fails_leaves_the_old_file_and_no_other(path, monkeypatch):
    def full_disk(_):
        raise OSError("No space left on device")

    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        write_parameter_file(path, EXPECTED)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("Q0: [" + "1," * 300_000 + "oops", "more than 50,000 entries"),
        ("Q0: " + "1 " * 200_000, "a value is over 250,000 characters"),
        (
            "a0: &a0 [1]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(40)),
            "more than 50,000 entries",
        ),
    ],
    ids=["list", "text", "aliases"],
)
def test_a_file_of_data_is_refused_before_it_is_built(path, text, complaint):
    path.write_text(text)
    with pytest.raises(SettingsError, match=complaint):
        load_parameter_file(path)


def test_a_matrix_over_all_unknowns_may_be_larger(path):
    row = "[" + "0, " * 249 + "1]"
    path.write_text(f"initial_theta_covariance: [{', '.join([row] * 250)}]")
    assert len(load_parameter_file(path)["initial_theta_covariance"]) == 250
