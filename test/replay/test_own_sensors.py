"""A user's own kinds and models in replay."""

import numpy as np
import pytest
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from rtrakf_ros.pipeline import write_parameter_file
from rtrakf_ros.replay.run import Run
from test.pipeline.measurements import own_models
from test.pipeline.measurements.pseudoranges import CLOCK, Pseudoranges
from test.pipeline.measurements.test_own_kinds import MODELS, START, UWB, freeze, recording
from test.pipeline.running import messages, parameters
from test.replay.running import replay, rms_distance


def write_bag(folder, rows):
    """The bag holds the definition of the user's type, as `ros2 bag record` writes it."""
    (name,), store = Pseudoranges.message_types, get_typestore(Stores.ROS2_JAZZY)
    store.register(get_types_from_msg("std_msgs/Header header\nfloat64[] metres", name))
    connections = {}
    with Writer(folder, version=8) as writer:
        for t, topic, body in rows:
            body = store.types[name](body.header, body.metres) if topic == "uwb" else body
            type_name = body.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(f"/{topic}", type_name, typestore=store)
            writer.write(
                connections[topic], messages.ns(START + t), store.serialize_cdr(body, type_name)
            )


@pytest.mark.parametrize("model", MODELS)
def test_a_kind_with_its_own_type_is_filtered_checked_and_smoothed(tmp_path, model):
    flight, others, rows = recording(model, 28, freeze)
    write_bag(tmp_path / "bag", rows)
    write_parameter_file(tmp_path / "own.yaml", parameters({**others, "uwb": UWB}, model=model))
    result = replay(tmp_path, tmp_path / "bag", "--params", tmp_path / "own.yaml", "--smooth")
    assert [(f["sensor"], f["kind"]) for f in result.metrics["faults"]] == [("uwb", "frozen")]
    assert result.rows["uwb_clock"][-1] == pytest.approx(CLOCK, abs=0.2)
    smoothed = np.genfromtxt(result.folder / "smoothed.csv", delimiter=",", names=True)
    truth = flight.truth(smoothed[smoothed.dtype.names[0]] - START)[0][:, :2]
    assert rms_distance(np.column_stack([smoothed["x"], smoothed["y"]]), truth) < 0.15


@pytest.mark.parametrize(("model", "is_position"), [("Landmark", False), ("Position", True)])
def test_a_field_is_a_measured_position_only_if_it_is_declared_one(model, is_position):
    own = {"type": "Odometry", "fields": "x y", "model": f"{own_models.__name__}:{model}"}
    run = Run(parameters({"own": own}, model="planar"))
    run.play([lambda pipeline: pipeline.push_sample("own", 10**9, [7.0, -4.0])], [])
    assert run.sources(str)["own"].drifts == is_position
    assert run.adaptive.measured_states == ["x", "y"] * is_position
    assert np.isfinite(run.adaptive.measured("x")).tolist() == [is_position]
    run.close()
