"""The array decoder gives what was sent, or a MessageError."""

import struct
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtrakf_ros.pipeline import MessageError, decode_plain, decode_stamped, plain_layout
from test.pipeline.running import assert_same, build, cloud, feed, plain

# PointField's datatypes 1 to 8, as the struct module names them.
FORMATS = dict(enumerate("bBhHiIfd", start=1))


def changed(message, **attributes):
    return SimpleNamespace(**vars(message) | attributes)


def field(name, offset, count, datatype=8):
    return SimpleNamespace(name=name, offset=offset, count=count, datatype=datatype)


@given(st.lists(st.floats(), min_size=4, max_size=4))
def test_a_matrix_travels_row_by_row_and_bit_for_bit(entries):
    decoded = decode_stamped(cloud(F=np.reshape(entries, (2, 2)).copy(order="F")))
    assert decoded["F"].tobytes() == np.array(entries).tobytes()


@given(
    st.lists(
        st.tuples(st.integers(1, 8), st.integers(0, 7), st.lists(st.integers(0, 127), max_size=5)),
        max_size=4,
    ),
    st.booleans(),
    st.binary(max_size=9),
)
def test_any_number_type_byte_order_and_padding(arrays, big_endian, tail):
    data, fields = b"", []
    for name, (datatype, padding, values) in zip("abcd", arrays, strict=False):
        data += b"\xff" * padding
        fields.append(field(name, len(data), len(values), datatype))
        data += struct.pack(f"{'<>'[big_endian]}{len(values)}{FORMATS[datatype]}", *values)
    message = changed(cloud(), fields=fields, data=data + tail, point_step=len(data + tail))
    decoded = decode_stamped(changed(message, is_bigendian=big_endian))
    assert [array.tolist() for array in decoded.values()] == [values for *_, values in arrays]


def test_numbered_fields_are_joined_in_the_order_of_their_numbers():
    decoded = decode_stamped(cloud(**{f"F_{i}": [i] for i in reversed(range(12))}))
    assert {name: array.tolist() for name, array in decoded.items()} == {"F": list(range(12))}


def test_plain_arrays_follow_their_layout():
    padded = changed(plain(9.0, 1.0, 2.0), layout=SimpleNamespace(data_offset=1))
    assert decode_plain(padded).tolist() == [1, 2]
    assert plain_layout((2, 3)) == [("rows", 2, 6), ("columns", 3, 3)]


@pytest.mark.parametrize(
    ("attributes", "complaint"),
    [
        ({"width": 2}, "one point"),
        ({"data": b"1234"}, "has 4 bytes"),
        ({"data": bytes(2 << 20)}, "exceed the limit"),
        ({"fields": [field("y", 4, 1)]}, "ends beyond"),
        ({"fields": [field("y", 0, 1, datatype=9)]}, "unknown datatype"),
        ({"fields": [field("y", 0, 1)] * 2}, "twice"),
    ],
)
def test_a_malformed_cloud_is_refused_with_its_cause(attributes, complaint):
    with pytest.raises(MessageError, match=complaint):
        decode_stamped(changed(cloud(y=[1.0]), **attributes))


SIZES = st.sampled_from([0, 1, 1, 1, 2, 8, 2**32 - 1])
DAMAGE = st.fixed_dictionaries(
    {},
    optional={
        "width": SIZES,
        "point_step": SIZES,
        "is_bigendian": st.booleans(),
        "data": st.binary(max_size=16) | st.floats().map(struct.Struct("<d").pack),
        "fields": st.lists(
            st.builds(field, st.sampled_from(["y", "y_0", ""]), SIZES, SIZES, st.integers(0, 9)),
            max_size=2,
        ),
    },
)


@settings(max_examples=200)
@given(DAMAGE)
def test_any_cloud_is_used_or_else_counted_and_leaves_no_trace(damage):
    good = [(t, "measurement", cloud(t, y=[t % 2])) for t in (1, 2, 3)]
    suspect = 1.5, "measurement", changed(cloud(1.5, y=[1.0]), **damage)
    pipeline = build(F=1, H=1)
    outputs = feed(pipeline, [good[0], suspect, *good[1:]])
    counts = pipeline.counts["measurement"]
    assert counts.total() == 2 * counts["received"] == 8
    assert all(np.isfinite(output.x).all() and output.P[0, 0] > 0 for output in outputs)
    if len(outputs) < 4:
        assert_same(outputs, feed(build(F=1, H=1), good))
