"""An output is worked out when it is read, and is the same whenever that is."""

import copy
import operator
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from rtrakf_ros.pipeline import Output
from rtrakf_ros.pipeline.outputs import DeferredOutput
from test.pipeline.running import assert_same

faults, flying, harm = (
    pytest.importorskip(f"benchmarks.fleet.{name}") for name in ("faults", "flying", "harm")
)


@pytest.mark.parametrize("number", range(3))
@pytest.mark.parametrize("where", faults.WORLDS)
def test_later_steps_do_not_change_an_output_that_waits_to_be_read(where, number, monkeypatch):
    at_once, later, rows_of = [], [], harm.rows_of

    def reading_each_twice(pipeline, outputs, axes):
        later.extend(output._replace(y=None) for output in outputs)
        at_once.extend(o._replace(x=o.x.copy(), P=o.P.copy()) for o in outputs)
        return rows_of(pipeline, outputs, axes)

    for module in harm, flying:
        monkeypatch.setattr(module, "rows_of", reading_each_twice)
    world = faults.WORLDS[where]
    robot = world.draw(number, 30.0)
    faults.spoil(world, robot, np.random.default_rng(number))
    world.run(robot)
    assert all(type(output) is DeferredOutput for output in later)
    assert_same(later, at_once)


def deferred(calls):
    output = DeferredOutput(7, np.ones(2), np.eye(2), None, "gnss", None, True)
    output.revisions = [lambda x, P: calls.append(1) or (2 * x, 3 * P)]
    return output


def test_an_output_is_revised_once_and_only_if_it_is_read():
    calls = []
    output = deferred(calls)._replace(navigation=False)
    assert (output.stamp_ns, output.sensor, output.navigation, calls) == (7, "gnss", False, [])
    assert output.x is output.x is output._replace(y=None).x
    assert (output.P[0, 0], calls) == (3.0, [1])


@pytest.mark.parametrize(
    "fields",
    [
        tuple,
        lambda output: output[:],
        lambda output: operator.add(output, ()),
        lambda output: operator.add((), output),
        lambda output: [output[k] for k in range(len(output))],
        lambda output: output._asdict().values(),
        lambda output: output._replace(x=np.full(2, 2.0)),
        lambda output: Output(*output),
        lambda output: pickle.loads(pickle.dumps(output)),
        copy.deepcopy,
    ],
)
def test_a_deferred_output_is_a_named_tuple_like_any_other(fields):
    stamp, x, P, *rest = fields(deferred([]))
    assert (stamp, *rest) == (7, None, "gnss", None, True)
    assert_array_equal(x, [2.0, 2.0])
    assert_array_equal(P, 3 * np.eye(2))
