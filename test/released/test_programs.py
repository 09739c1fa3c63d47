"""A program that was written against a release is as accurate as it was there."""

import functools
import json
from pathlib import Path

import pytest

from test.released import programs

FOLDER = Path(__file__).parent
LEEWAY = 1.1
"""Two estimators that are equally good differ by up to this factor on runs as short as these."""
RECORDED = [
    (release, name, error)
    for release in programs.BY_RELEASE
    for name, error in json.loads((FOLDER / release / "accuracy.json").read_text()).items()
]


@functools.cache
def error_now(program, **options):
    return programs.error_of(program, **options)


@pytest.mark.parametrize(("release", "name", "error"), RECORDED)
def test_a_program_keeps_its_accuracy_also_from_the_file_that_it_saved(release, name, error):
    program = programs.BY_RELEASE[release][name.removesuffix(".yaml")]
    options = {"resume": FOLDER / release / name} if name.endswith(".yaml") else {}
    assert error_now(program, **options) <= LEEWAY * error
