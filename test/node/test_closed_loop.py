"""The node in a control loop, and what it says of a plant's topics."""

import numpy as np
from scipy.linalg import solve_discrete_are
from sensor_msgs.msg import PointCloud2

from benchmarks.node.rig import ROOT
from benchmarks.node.traffic import at
from rtrakf_ros.node.messages import stamped_array
from rtrakf_ros.pipeline import Settings, decode_stamped, load_parameter_file, stamp_ns
from test.core.continuous.plants import kalman_step, van_loan

from .streams import WALK, Walker
from .test_replay import assert_equal, read_rows, rtrakf, write_bag

CART_POLE = ROOT / "config" / "cart_pole.yaml"
STEPS = 2000
INTERVALS_MS = (8, 10, 13)
DENSITY, SIGMAS = 0.05, np.array([1e-3, 3e-3])


def test_an_lqr_balances_the_pole_as_with_known_noise_and_a_replay_agrees(rig):
    plant = Settings.from_parameters(load_parameter_file(CART_POLE))
    A, B, H, R = plant.A, plant.B, plant.H, np.diag(SIGMAS**2)
    density = DENSITY * plant.noise_input @ plant.noise_input.T
    over = {ms: van_loan(A, B, density, ms / 1000) for ms in INTERVALS_MS}
    F, G, _ = over[10]
    cost = solve_discrete_are(F, G, np.diag([10, 1, 100, 1]), [[0.1]])
    gain = np.linalg.solve(0.1 + G.T @ cost @ G, G.T @ cost @ F)

    # The plant waits for each estimate, so a wait for the timeout would outlast the rig's patience.
    node = rig.start(CART_POLE, "-p", "pairing_timeout:=600")
    estimates = node.record("~/estimate", PointCloud2)
    publishers = {topic: node.publisher(topic, PointCloud2) for topic in ("measurement", "control")}
    node.sync()
    sent = []

    def publish(topic, stamp, **arrays):
        sent.append((topic, stamped_array(stamp, arrays)))
        publishers[topic].publish(sent[-1][1])

    rng, x, stamp, errors = np.random.default_rng(0), np.array([0, 0, 0.05, 0]), at(0), []
    known = guessed = np.zeros(4), plant.P0 * np.eye(4)
    F, drive, Q = np.eye(4), 0, 0
    for step in range(STEPS):
        y = H @ x + SIGMAS * rng.normal(size=2)
        publish("measurement", stamp, y=y)
        rig.until(lambda step=step: len(estimates) > step)
        ours = decode_stamped(estimates[step])["x"]
        u = -gain @ ours
        publish("control", stamp_ns(estimates[step].header.stamp), u=u)
        known = kalman_step(*known, F, drive, Q, y, H, R)
        guessed = kalman_step(
            *guessed, F, drive, Q * plant.Q0 / DENSITY, y, H, plant.R0 * np.eye(2)
        )
        errors.append((ours - x, known[0] - x, guessed[0] - x))
        assert abs(x[2]) < 0.3
        F, G, Q = over[ms := int(rng.choice(INTERVALS_MS))]
        drive, stamp = G @ u, stamp + ms * 10**6
        x = F @ x + drive + rng.multivariate_normal(np.zeros(4), Q)

    ours, best, unlearned = np.sqrt(np.mean(np.square(errors[STEPS // 4 :]), axis=0))
    assert (ours < 1.05 * best).all(), ours / best
    assert (unlearned > 1.2 * best).any()
    assert "Dropped" not in node.log

    write_bag(rig.folder / "bag", sent)
    rtrakf("replay", rig.folder / "bag", "--params", CART_POLE, "--out", rig.folder / "out")
    assert_equal(estimates, read_rows(rig.folder / "out"))


def test_an_unused_field_and_a_missing_control_are_logged_once_and_in_diagnostics(rig):
    node = rig.start({"F": 1, "G": 1, "measurement_size": 1, "pairing_timeout": 0.05})
    system, walker = node.publisher("system", PointCloud2), Walker(rig, node)
    system.publish(stamped_array(at(0), {"H": np.eye(1), "Q": np.eye(1)}))
    node.diagnostics(lambda report: "'Q' on 'system' is not used" in report["system"].message)
    walker.exchange([1.0, 2.0])
    for _ in range(2):
        node.diagnostics(lambda report: "u is taken to be 0" in report["control"].message)
    assert node.log.count("'Q' on 'system' is not used") == 1
    assert node.log.count("u is taken to be 0") == 1


def test_a_topic_that_is_published_but_not_read_is_logged(rig):
    node = rig.start(WALK)
    for topic in ("system", "control"):
        rig.node.create_publisher(PointCloud2, node.resolve(topic), 1)
    rig.until(lambda: node.log.count("is published but not read") == 2)
