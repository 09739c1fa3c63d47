"""Parameters as ROS delivers them: from files, the command line and the services."""

import textwrap

import numpy as np
import pytest
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python
from std_srvs.srv import Trigger

from benchmarks.node.rig import FILTER, ROOT
from rtrakf_ros import AdaptiveFilter
from rtrakf_ros.pipeline import (
    Pipeline,
    Settings,
    SettingsError,
    declarations,
    format_parameter_file,
    load_parameter_file,
)

from .streams import TRACKER, WALK, Walker, assert_same, noisy_walk

F, H = [[1, 0.5], [0, 0.9]], [[1, 0]]


def written(rig, text):
    file = rig.folder / "typed.yaml"
    file.write_text("/**:\n  ros__parameters:\n    autostart: true\n" + text)
    return file


def test_every_parameter_has_a_descriptor(rig):
    node = rig.start(TRACKER)
    expected = {declaration.name: declaration for declaration in declarations(TRACKER)}
    assert "sensors.tag.R0" in expected
    assert set(node.call("~/list_parameters", ListParameters).result.names) >= set(expected)
    described = node.call("~/describe_parameters", DescribeParameters, names=[*expected])
    assert [descriptor.description for descriptor in described.descriptors] == [
        declaration.description for declaration in expected.values()
    ]


def test_matrices_and_numbers_in_each_spelling(rig):
    text = """
    F: "[[1, 0.5], [0, 9e-1]]"
    H: [1, 0]
    state_size: 2
    x0: [1.0, 2.0]
    P0: [2.0, 0.5, 0.5, 3.0]
    Q0: [1, 2]
    R0: 3
    min_eigenvalue: "5e-06"
    pairing_timeout: 30
    """
    walker = Walker(rig, rig.start(written(rig, text)))
    measurements = noisy_walk(30)
    walker.exchange(measurements)
    P0, Q0 = [[2, 0.5], [0.5, 3]], np.diag([1.0, 2.0])
    kalman = AdaptiveFilter(x0=[1, 2], P0=P0, Q0=Q0, R0=3, min_eigenvalue=5e-6)
    assert_same(walker.estimates, [kalman.step([y], F=F, H=H) for y in measurements])


def test_a_file_that_replay_reads_is_read_although_ros_refuses_it(rig):
    text = """
    F: [[1, 0.5], [0, 9e-1]]
    H:
      - [1, 0]
    Q0: &guess [1, 0.5]
    P0: *guess
    state_names: [x, y]
    window:
    """
    walker = Walker(rig, rig.start(written(rig, text)))
    measurements = noisy_walk(30)
    walker.exchange(measurements)
    kalman = AdaptiveFilter(x0=[0, 0], P0=np.diag([1, 0.5]), Q0=np.diag([1, 0.5]), R0=1)
    assert_same(walker.estimates, [kalman.step([y], F=F, H=H) for y in measurements])


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["-p", "F:=[1, 0.5]"], """write F:="'[1, 0.5]'\""""),
        (["--params-file", "nowhere.yaml"], "nowhere.yaml: No such file"),
        (["--params-file", "typed.yaml"], "line 5"),
    ],
)
def test_a_command_line_that_cannot_be_read_gets_one_line_and_status_2(rig, arguments, complaint):
    written(rig, "    F: 1\n   H: 1\n")
    node = rig.spawn([*FILTER, *arguments])
    assert node.wait() == 2
    assert complaint in node.log.splitlines()[-1]
    assert "Traceback" not in node.log


def test_a_file_for_another_node_fails_to_configure_and_says_so(rig):
    node = rig.start(rig.parameter_file(WALK, key="ekf_node"), "-p", "autostart:=true")
    assert node.sync() == "unconfigured"
    assert "Cannot configure" in node.log
    assert f"are for /ekf_node, not for {node.name}" in node.log


def test_a_misspelt_key_fails_to_configure_until_it_is_cleared(rig):
    node = rig.start({**WALK, "estimater": "none"})
    assert node.sync() == "unconfigured"
    assert "unknown parameter 'estimater'; did you mean 'estimator'?" in node.log
    assert node.set_parameters({"estimater": ""}).successful
    assert node.transition("configure")


def test_a_bad_topic_name_fails_to_configure(rig):
    node = rig.start({**TRACKER, "sensors.tag.topic": "no spaces"})
    assert node.sync() == "unconfigured"
    assert "no spaces" in node.log
    assert "Traceback" not in node.log


def test_a_bad_or_untimely_change_is_refused_with_its_reason(rig):
    node = rig.start(WALK)
    assert "only while the node is unconfigured" in node.set_parameters({"Q0": 2.0}).reason
    assert "true or false" in node.set_parameters({"adapt": "maybe"}).reason
    assert node.transition("deactivate", "cleanup")
    assert "one of differences" in node.set_parameters({"estimator": "magic"}).reason
    assert "did you mean 'window'" in node.set_parameters({"windw": 3}).reason
    assert node.set_parameters({"Q0": 2.0}).successful


def test_a_sensor_can_be_added_while_unconfigured(rig):
    node = rig.start({"autostart": False})
    assert node.set_parameters(TRACKER).successful
    assert node.transition("configure")
    rig.until(lambda: rig.node.count_subscribers(node.resolve("tag")))


def test_dumped_parameters_configure_another_node(rig):
    node = rig.start(TRACKER)
    names = node.call("~/list_parameters", ListParameters).result.names
    found = node.call("~/get_parameters", GetParameters, names=names).values
    dump = dict(zip(names, map(parameter_value_to_python, found), strict=True))
    dump.pop("start_type_description_service", None)  # ROS's own, and read-only
    assert node.set_parameters(dump).successful
    assert rig.start(dump).sync() == "active"


@pytest.mark.parametrize("file", sorted(ROOT.glob("config/*.yaml")), ids=lambda file: file.name)
def test_each_example_configuration_activates_the_node(rig, file):
    if "publish_tf: true" in file.read_text():
        pytest.importorskip("tf2_msgs.msg")
    if "type: AckermannDriveStamped" in file.read_text():
        pytest.importorskip("ackermann_msgs.msg")
    node = rig.start(file)
    assert node.sync() == "active", node.log


def spelled(text):
    return "/**:\n  ros__parameters:\n    autostart: true\n" + textwrap.indent(text, "    ")


SENSOR = "sensors:\n  tag:\n    type: PointStamped\n"
FILES = {
    "unset values": spelled(SENSOR + "    bias: []\n    frame_id: null\n    topic: ~\nx0: {}\n"),
    "what ROS takes for true": spelled(SENSOR + "    frame_id: n\n    bias: y\n"),
    "what ROS takes for octal": spelled(SENSOR + "queue_size: 010\nmax_delay: 1e-2\nadapt: off\n"),
    "no sections": f"autostart: true\nuse_sim_time:\n{SENSOR}",
    "several sections": (
        "/**/rtrakf:\n  ros__parameters:\n    queue_size: 5\n    gate: 0.9\n"
        + spelled(SENSOR + "queue_size: 7\ngate: null\n")
        + "/**/other:\n  ros__parameters:\n    queue_size: 9\n"
    ),
    "a misspelt key without a value": spelled(SENSOR + "    frame: null\n"),
    "a number for a name": spelled(SENSOR + "    frame_id: 5\n"),
}


@pytest.mark.parametrize("text", FILES.values(), ids=FILES)
def test_the_node_and_replay_read_a_file_alike(rig, text):
    file, saved = rig.folder / "typed.yaml", rig.folder / "tuned.yaml"
    file.write_text(text)
    node = rig.start(file)
    try:
        in_replay = Pipeline(Settings.from_parameters(load_parameter_file(file)))
    except SettingsError as error:
        refusal = f"Cannot configure: {error}"
    else:
        assert node.call("~/save_noise", Trigger).success
        defaults = {"autostart": True, "adapt": True}
        in_node, expected = map(
            format_parameter_file,
            [defaults | load_parameter_file(saved), defaults | in_replay.tuned_parameters()],
        )
        assert in_node == expected
        return
    assert refusal in node.log


def test_an_empty_value_on_the_command_line_unsets_a_parameter(rig):
    unset = ["-p", "sensors.tag.bias:=[]", "-p", "sensors.tag.frame_id:=null"]
    node = rig.start({**TRACKER, "sensors.tag.frame_id": "other"}, *unset)
    assert node.sync() == "active"
    (frame,) = node.call("~/get_parameters", GetParameters, names=["sensors.tag.frame_id"]).values
    assert frame.string_value == ""
