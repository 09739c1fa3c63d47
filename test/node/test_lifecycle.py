"""Transitions, legal and not, and the ways in which the process ends."""

import signal
import time

import pytest
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState

from benchmarks.node.rig import DEADLINE, FILTER, PLANT

from .streams import TRACKER, WALK, Walker, assert_same, noisy_walk, walk_estimates

MANAGED = {**WALK, "autostart": False}
WAY_TO = {
    "unconfigured": [],
    "inactive": ["configure"],
    "active": ["configure", "activate"],
    "finalized": ["configure", "activate", "shutdown"],
}


def test_it_publishes_only_while_active_and_keeps_what_it_learned(rig):
    node = rig.start(MANAGED)
    assert node.sync() == "unconfigured"
    assert node.transition("configure")
    walker = Walker(rig, node)
    measurements = noisy_walk(200)

    for part in (measurements[:100], measurements[100:]):
        walker.send([1e3] * 5)
        walker.publisher.wait_for_all_acked()
        assert node.sync() == "inactive"
        assert node.transition("activate")
        walker.exchange(part)
        assert node.transition("deactivate")
    assert_same(walker.estimates, walk_estimates(measurements))


def test_cleanup_removes_the_topics_and_forgets(rig):
    node = rig.start(WALK)
    walker = Walker(rig, node)
    walker.exchange(noisy_walk(50))
    assert node.transition("deactivate", "cleanup")
    rig.until(lambda: not walker.publisher.get_subscription_count())
    rig.until(lambda: not rig.node.count_publishers(node.resolve("~/estimate")))

    assert node.transition("configure", "activate")
    rig.until(walker.publisher.get_subscription_count)
    rig.until(lambda: rig.node.count_publishers(node.resolve("~/estimate")))
    walker.exchange([1.0, 2.0])
    assert_same(walker.estimates[50:], walk_estimates([1.0, 2.0]))


@pytest.mark.parametrize("transition", ["deactivate", "shutdown"])
def test_leaving_the_active_state_answers_the_measurements_that_wait(rig, transition):
    node = rig.start({**WALK, "G": 1, "pairing_timeout": 3600})
    walker = Walker(rig, node)
    walker.send([1.0, 2.0, 3.0])
    walker.publisher.wait_for_all_acked()
    assert node.sync() == "active"
    assert len(walker.estimates) < 3
    assert node.transition(transition)
    rig.until(lambda: len(walker.estimates) == 3)


def test_a_failed_configure_logs_its_reason_and_can_be_retried(rig):
    node = rig.start({**WALK, "R0": -1})
    assert node.sync() == "unconfigured"
    assert "Cannot configure: R0" in node.log
    assert not node.transition("configure")

    assert node.set_parameters({"R0": 1}).successful
    assert node.transition("configure", "activate")
    walker = Walker(rig, node)
    walker.exchange([1.0, 2.0])
    assert_same(walker.estimates, walk_estimates([1.0, 2.0]))


def test_an_unforeseen_error_is_logged_and_leaves_the_node_unconfigured(rig):
    node = rig.start({**TRACKER, "model": "test.node.faulty:Nameless"})
    assert node.sync() == "unconfigured"
    assert "the model is broken" in node.log
    assert node.set_parameters({"model": ""}).successful
    assert node.transition("configure", "activate")


def test_illegal_transitions_are_refused_and_the_node_carries_on(rig):
    node = rig.start(WALK)
    for label in ("configure", "activate", "cleanup", "nonsense"):
        assert not node.transition(label)
    for number in (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_CLEANUP, 0, 255):
        by_number = Transition(id=number)
        assert not node.call("~/change_state", ChangeState, transition=by_number).success
    assert node.sync() == "active"
    assert Walker(rig, node).exchange([1.0])["x"] == pytest.approx(0.5)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["SIGINT", "SIGTERM"])
@pytest.mark.parametrize("state", WAY_TO)
def test_a_signal_ends_it_cleanly(rig, state, number):
    node = rig.start(MANAGED)
    assert node.transition(*WAY_TO[state])
    assert node.sync() == state
    if state == "active":
        Walker(rig, node).send(noisy_walk(2000))
    assert node.stop(number) == 0
    assert "Traceback" not in node.log
    assert "ERROR" not in node.log


@pytest.mark.parametrize("command", [FILTER, PLANT], ids=["filter", "plant"])
def test_further_signals_while_it_ends_do_no_harm(rig, command):
    """Ctrl-C under `ros2 launch` comes from the terminal, and then from launch."""
    remote = rig.spawn(command)
    rig.until(lambda: remote.namespace in dict(rig.node.get_node_names_and_namespaces()).values())
    deadline = time.monotonic() + DEADLINE
    while remote.process.poll() is None and time.monotonic() < deadline:
        remote.process.send_signal(signal.SIGINT)
        time.sleep(0.002)
    assert remote.wait() == 0
    assert "Traceback" not in remote.log
