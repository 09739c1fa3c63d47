"""Every container gives every message, and a damaged one gives what is left and says so."""

import random
import re
import shutil
import sqlite3
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mcap.writer import CompressionType, IndexType, Writer

from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.inputs.bags import Bag
from test.replay.recordings import ROS1, ROS2, START_NS, points, stamped, write_bag, write_ros1_bag

MESSAGES = points(600)
XS = [message.point.x for _, _, message in MESSAGES]
POINT = "geometry_msgs/msg/PointStamped"


def read(path):
    with closing(Bag(path)) as bag:
        xs = [message.point.x for _, message, _ in bag.messages(["/position"])]
        assert bag.topics["/position"] == (POINT, len(xs))
        return xs, bag.losses


def storage_file(folder):
    return next(file for file in folder.iterdir() if file.name != "metadata.yaml")


def write_mcap(path, messages=MESSAGES, **options):
    """Write with the mcap library, without a message definition."""
    with path.open("wb") as file:
        writer = Writer(file, **options)
        writer.start("ros2")
        channel = writer.register_channel(
            "/position", "cdr", writer.register_schema(POINT, "", b"")
        )
        for _, time_ns, message in messages:
            writer.add_message(channel, time_ns, bytes(ROS2.serialize_cdr(message, POINT)), time_ns)
        writer.finish()
    return path


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
@pytest.mark.parametrize("compression", ["NONE", "FILE", "MESSAGE"])
def test_a_bag_reads_as_a_folder_as_a_file_and_without_metadata(tmp_path, storage, compression):
    folder = write_bag(tmp_path / "run", MESSAGES, storage, compression)
    folder = folder.rename(tmp_path / "run #1 100%")
    for path in folder, storage_file(folder), folder / "metadata.yaml":
        assert read(path) == (XS, [])
    (folder / "metadata.yaml").unlink()
    assert read(folder)[0] == XS


@pytest.mark.parametrize(
    "options",
    [
        {"compression": CompressionType.LZ4},
        {"use_chunking": False},
        {"index_types": IndexType.CHUNK},
        {"index_types": IndexType.NONE, "use_statistics": False, "repeat_channels": False},
    ],
)
def test_every_layout_of_mcap_gives_every_message(tmp_path, options):
    assert read(write_mcap(tmp_path / "a.mcap", **options)) == (XS, [])


def test_unindexed_messages_out_of_time_order_are_all_read(tmp_path):
    swapped = [*MESSAGES[300:], *MESSAGES[:300]]
    path = write_mcap(tmp_path / "a.mcap", swapped, use_chunking=False)
    assert read(path) == (XS[300:] + XS[:300], [])


def test_a_damaged_chunk_costs_only_its_own_messages(tmp_path):
    path = write_mcap(tmp_path / "a.mcap", compression=CompressionType.NONE, chunk_size=2000)
    payload = bytes(ROS2.serialize_cdr(MESSAGES[300][2], POINT))
    path.write_bytes(path.read_bytes().replace(payload, bytes(len(payload))))
    with closing(Bag(path)) as bag:
        xs = [message.point.x for _, message, _ in bag.messages(["/position"])]
        assert bag.losses == ["a.mcap is cut short or damaged"]
    lost = sorted(XS.index(x) for x in set(XS) - set(xs))
    assert 300 in lost
    assert lost[-1] - lost[0] < 40
    assert xs == XS[: lost[0]] + XS[lost[-1] + 1 :]


def test_split_files_are_read_in_numeric_order(tmp_path):
    folder = tmp_path / "split"
    folder.mkdir()
    for index in range(12):
        part = write_bag(tmp_path / f"part{index}", MESSAGES[50 * index : 50 * index + 50])
        storage_file(part).rename(folder / f"split_{index}.mcap")
    assert read(folder) == (XS, [])
    (folder / "split_12.mcap").touch()
    assert read(folder) == (XS, ["split_12.mcap is unreadable and was left out"])


def test_a_file_that_the_metadata_lists_is_missed(tmp_path):
    folder = write_bag(tmp_path / "bag", MESSAGES)
    metadata = folder / "metadata.yaml"
    metadata.write_text(metadata.read_text().replace("- bag.mcap\n", "- bag.mcap\n  - b_1.mcap\n"))
    assert read(folder) == (XS, ["b_1.mcap is missing"])


@pytest.mark.parametrize("chunking", [True, False])
def test_a_cut_mcap_gives_exactly_its_whole_messages(tmp_path, chunking):
    path = write_mcap(tmp_path / "a.mcap", compression=CompressionType.NONE, use_chunking=chunking)
    data = path.read_bytes()
    payload = bytes(ROS2.serialize_cdr(MESSAGES[400][2], POINT))
    end = data.index(payload) + len(payload)
    for length, whole in (end, 401), (end - 1, 400), (end + 5, 401):
        path.write_bytes(data[:length])
        assert read(path) == (XS[:whole], ["a.mcap is cut short or damaged"])


@pytest.mark.parametrize("kind", ["zstd chunks", "sqlite3", "ros1"])
def test_other_cut_files_give_their_start(tmp_path, kind):
    if kind == "zstd chunks":
        path = write_mcap(tmp_path / "a.mcap", chunk_size=2000)
    elif kind == "sqlite3":
        path = storage_file(write_bag(tmp_path / "bag", MESSAGES, "SQLITE3"))
    else:
        path = write_ros1_bag(tmp_path / "a.bag", points(600, store=ROS1))
    assert read(path) == (XS, [])
    data = path.read_bytes()
    path.write_bytes(data[: len(data) * 3 // 4])
    xs, losses = read(path)
    assert 250 < len(xs) < 600
    assert xs == XS[: len(xs)]
    assert "cut short" in losses[0]


@pytest.fixture(scope="module")
def small_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    return [
        write_mcap(folder / "plain.mcap", MESSAGES[:20], compression=CompressionType.NONE),
        storage_file(write_bag(folder / "defined", MESSAGES[:20])),
        storage_file(write_bag(folder / "packed", MESSAGES[:20], "MCAP", "FILE")),
        storage_file(write_bag(folder / "database", MESSAGES[:20], "SQLITE3")),
        write_ros1_bag(folder / "old.bag", points(20, store=ROS1)),
    ]


@settings(max_examples=150)
@given(which=st.integers(0, 4), seed=st.integers(0, 2**32), count=st.integers(1, 30))
def test_any_damage_gives_messages_or_a_clear_error(small_files, which, seed, count):
    original, rng = small_files[which], random.Random(seed)
    data = bytearray(original.read_bytes())
    written = [at for at, byte in enumerate(data) if byte]
    for at in rng.sample(written, count):
        data[at] = rng.randrange(256)
    path = original.with_stem("damaged")
    path.write_bytes(data)
    try:
        with closing(Bag(path)) as bag:
            read = sum(1 for _ in bag.messages(bag.topics))
            is_accounted_for = read >= sum(t.messages for t in bag.topics.values()) or bag.losses
    except ReplayError as error:
        is_accounted_for = re.fullmatch(r".+; .+", str(error))
    assert is_accounted_for


def test_messages_still_in_the_write_ahead_log_are_read(tmp_path):
    live = storage_file(write_bag(tmp_path / "bag", MESSAGES[:100], "SQLITE3"))
    crashed = tmp_path / "crashed"
    crashed.mkdir()
    with closing(sqlite3.connect(live)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        rows = [(t, bytes(ROS2.serialize_cdr(m, POINT))) for _, t, m in MESSAGES[100:]]
        database.executemany("INSERT INTO messages VALUES (NULL, 1, ?, ?)", rows)
        database.commit()
        for file in live, f"{live}-wal":
            shutil.copy(file, crashed)
    xs, losses = read(crashed)
    assert xs == XS
    assert "metadata.yaml is missing" in losses[0]


def test_a_range_newer_than_humble_decodes_without_its_definition(tmp_path):
    message = stamped("sensor_msgs/msg/Range", START_NS, range=2.5, variance=0.25)
    folder = write_bag(tmp_path / "bag", [("/range", START_NS, message)], "SQLITE3")
    with closing(sqlite3.connect(storage_file(folder))) as database, database:
        database.execute("DELETE FROM message_definitions")
    with closing(Bag(folder)) as bag:
        [(_, decoded, _)] = bag.messages(["/range"])
    assert (decoded.range, decoded.variance) == (2.5, 0.25)


def test_unrelated_files_in_one_folder_are_not_joined(tmp_path):
    write_mcap(tmp_path / "monday.mcap")
    write_mcap(tmp_path / "friday.mcap")
    with pytest.raises(ReplayError, match="several recordings"):
        Bag(tmp_path)


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("turtlebot_uwb_db3", 17343),
        ("sim_imu_mcap", 6578),
        ("husky_gps_odom_imu.bag", 16806),
        ("jackal_odom_imu.bag", 6121),
        ("containers/split_mcap", 6074),
        ("containers/split_sqlite3", 6074),
        ("containers/talker_mcap", 20),
        ("containers/talker_sqlite3", 20),
        ("containers/db3_zstd", 6),
        ("containers/mcap_zstd", 6),
    ],
)
def test_real_bags_give_every_message(data_dir, name, count):
    with closing(Bag(data_dir / "bags" / name)) as bag:
        assert sum(topic.messages for topic in bag.topics.values()) == count
        assert sum(message is not None for _, message, _ in bag.messages(bag.topics)) == count
        assert not bag.losses
