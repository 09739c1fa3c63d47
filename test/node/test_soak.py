"""The trials of `make soak`, shortened."""

import pytest

from benchmarks import soak


def assert_within_bounds(figures):
    assert [figure for figure in figures if not (figure.holds or figure.is_timing)] == []


@pytest.mark.parametrize("scenario", ["paper", "robot"])
def test_a_long_run_stays_sound_in_flat_memory(rig, scenario):
    assert_within_bounds(soak.long_run(rig, 2000, scenario))


def test_lifecycle_cycles_leak_nothing(rig):
    assert_within_bounds(soak.lifecycle(rig, 30))


@pytest.mark.parametrize("executor", ["events", "standard"])
def test_under_overload_memory_is_bounded_and_every_drop_is_counted(rig, monkeypatch, executor):
    monkeypatch.setenv("RTRAKF_EXECUTOR", executor)
    assert_within_bounds(soak.overload(rig, 4))


def test_publishers_may_die_and_come_back(rig):
    assert_within_bounds(soak.restarts(rig, 2))


def test_a_kill_while_saving_leaves_the_old_file_whole(rig):
    assert_within_bounds(soak.kills(rig, 2))
