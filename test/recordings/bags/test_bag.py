import random
import shutil
import sqlite3
from collections import Counter
from contextlib import closing

import pytest
from mcap.reader import make_reader
from mcap.writer import CompressionType, IndexType, Writer
from rosbags.typesys import Stores

from lookahead.recordings.bags.bag import Bag
from lookahead.recordings.bags.storage import BagError

FORMS = [
    ("mcap", None),
    ("mcap", "STORAGE"),
    ("mcap", "FILE"),
    ("mcap", "MESSAGE"),
    ("sqlite3", None),
    ("sqlite3", "FILE"),
    ("sqlite3", "MESSAGE"),
    ("ros1", None),
    ("ros1", "BZ2"),
    ("ros1", "LZ4"),
]
WHOLE = {"/odom": 120, "/ranges": 120, "/truth": 120}


def read(path):
    """The ranges, how many messages each topic gave, and the warnings."""
    with Bag(path) as bag:
        messages = [(record.channel.topic, bag.decode(record)) for record in bag.records(bag.counts)]
        ranges = [message.range for topic, message in messages if topic == "/ranges"]
        return ranges, Counter(topic for topic, message in messages if message), bag.warnings


def contents(folder):
    return {
        path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.rglob("*") if path.is_file()
    }


def data_file(bag):
    return bag if bag.is_file() else next(path for path in bag.iterdir() if path.suffix != ".yaml")


def rewritten(source, target, **options):
    """The same messages in small chunks, written by the `mcap` package."""
    with source.open("rb") as old, target.open("wb") as new:
        writer, channels = Writer(new, chunk_size=1 << 13, **options), {}
        writer.start("ros2")
        for schema, channel, message in make_reader(old).iter_messages():
            if channel.id not in channels:
                key = writer.register_schema(schema.name, schema.encoding, schema.data)
                channels[channel.id] = writer.register_channel(channel.topic, "cdr", key)
            writer.add_message(channels[channel.id], message.log_time, message.data, message.log_time)
        writer.finish()
    return target


@pytest.mark.parametrize(("storage", "compression"), FORMS)
def test_every_form_is_read_whole_as_a_folder_or_a_bare_file_and_left_unchanged(drive, storage, compression):
    bag = drive.bag(storage=storage, compression=compression)
    before = contents(drive.folder)
    for path in (bag, data_file(bag)):
        ranges, counts, warnings = read(path)
        assert (counts, warnings) == (WHOLE, [])
        assert ranges == pytest.approx([row[2] for row in drive.ranges])
    assert contents(drive.folder) == before


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("evo_nav2_mcap", {"/odom": 2639, "/amcl_pose": 135, "/tf": 5422}),
        ("ros1_robot_localization", 3061 + 3060),
        ("v1_sqlite_dashing", 7),
        ("v4_mcap_split", 6074),
        ("v4_sqlite_empty", 0),
        ("v4_zstd_file", 775),
        ("v7_sqlite_cdr", 7),
        ("v8_mcap_services", 10),
    ],
)
def test_bags_from_other_projects_are_read_whole(shared, tmp_path, name, count):
    copy = shutil.copytree(shared / "data" / "bags" / name, tmp_path / name)
    before = contents(copy)
    with Bag(copy) as bag:
        found = Counter(record.channel.topic for record in bag.records(bag.counts))
    assert ({topic: found[topic] for topic in count} if isinstance(count, dict) else found.total()) == count
    assert contents(copy) == before


@pytest.mark.parametrize(
    "options",
    [
        {"use_chunking": False},
        {"index_types": IndexType.NONE},
        {"index_types": IndexType.CHUNK},
        {"index_types": IndexType.CHUNK, "use_statistics": False},
        {"repeat_channels": False, "repeat_schemas": False},
        {"compression": CompressionType.LZ4},
    ],
    ids=str,
)
def test_mcap_is_read_whole_with_any_part_of_its_index_left_out(drive, options):
    path = rewritten(data_file(drive.bag()), drive.folder / "other.mcap", **options)
    assert read(path)[1:] == (WHOLE, [])


@pytest.mark.parametrize(("storage", "compression"), FORMS)
def test_a_bag_cut_off_gives_its_beginning_and_a_warning(make_drive, tmp_path, storage, compression):
    drive = make_drive(tmp_path, seconds=60)
    bag = drive.bag(storage=storage, compression=compression)
    file = data_file(bag)
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    ranges, _, warnings = read(bag)
    assert 150 < len(ranges) < 600
    assert ranges == pytest.approx([row[2] for row in drive.ranges[: len(ranges)]])
    assert any("cut off" in warning for warning in warnings)


def test_the_chunks_after_a_corrupt_one_are_still_read(drive):
    path = rewritten(data_file(drive.bag()), drive.folder / "other.mcap")
    with path.open("r+b") as file:
        chunk = make_reader(file).get_summary().chunk_indexes[4]
        file.seek(chunk.chunk_start_offset + 100)
        file.write(b"damage")
    ranges, counts, warnings = read(path)
    assert 330 < counts.total() < 360
    assert ranges[-1] == pytest.approx(drive.ranges[-1][2])
    assert warnings == [f"other.mcap is corrupt: read {counts.total()} of 360 messages"]


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
@pytest.mark.parametrize("metadata", [None, "", "rosbag2_bagfile_information: [", "- 1"])
def test_a_bag_without_usable_metadata_is_read_whole_with_a_warning(drive, storage, metadata):
    path = drive.bag(storage=storage) / "metadata.yaml"
    path.unlink() if metadata is None else path.write_text(metadata)
    assert read(path.parent)[1:] == (
        WHOLE,
        ["metadata.yaml is missing or unreadable: reading the 1 files found"],
    )


def test_parts_without_metadata_come_in_the_order_of_their_numbers(drive):
    entries, folder = drive.messages(), drive.folder / "split"
    folder.mkdir()
    for part in range(12):
        data_file(drive.bag(entries[30 * part : 30 * part + 30], f"p{part}")).rename(
            folder / f"a_{part}.mcap"
        )
    assert read(folder)[0] == pytest.approx([row[2] for row in drive.ranges])


def test_a_missing_or_unlisted_part_is_named(drive):
    bag = drive.bag()
    metadata = bag / "metadata.yaml"
    metadata.write_text(metadata.read_text().replace("- bag.mcap", "- bag.mcap\n  - lost.mcap"))
    shutil.copy(bag / "bag.mcap", bag / "extra.mcap")
    unlisted, lost = read(bag)[2]
    assert unlisted.startswith("extra.mcap is not listed")
    assert lost.startswith("lost.mcap is unreadable")


def test_messages_that_a_killed_recorder_left_in_the_journal_are_read(drive):
    file, killed = data_file(drive.bag(storage="sqlite3")), drive.folder / "killed"
    with closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("INSERT INTO messages SELECT id + 999, topic_id, timestamp, data FROM messages")
        database.commit()
        shutil.copytree(file.parent, killed)
    before = contents(killed)
    _, counts, warnings = read(killed)
    assert counts.total() == 720
    assert "was not closed" in warnings[0]
    assert contents(killed) == before


def test_a_path_that_a_uri_would_misread_is_opened(drive):
    assert read(drive.bag(storage="sqlite3").rename(drive.folder / "run #1 at 50%3F?"))[1:] == (WHOLE, [])


@pytest.mark.parametrize(("content", "cause"), [(b"", "it is empty"), (b"time,x\n", "it is not MCAP")])
def test_a_file_that_is_no_bag_is_refused(tmp_path, content, cause):
    (path := tmp_path / "log.mcap").write_bytes(content)
    with pytest.raises(BagError, match=cause):
        Bag(path)


def test_types_come_from_the_standard_set_where_a_bag_defines_none(drive):
    for store in (Stores.ROS2_HUMBLE, Stores.LATEST):  # a Range has a variance only in the second
        file = data_file(drive.bag(name=store.name, storage="sqlite3", store=store))
        with closing(sqlite3.connect(file)) as database, database:
            database.execute("DELETE FROM message_definitions")
        assert read(file)[1:] == (WHOLE, [])


@pytest.mark.parametrize(
    ("kind", "definition"),
    [
        ("sensor_msgs/msg/Range", "string X='''+str(open({marker!r}, 'w'))+'''\nuint8 a"),
        ("sensor_msgs/msg/Range", "uint8 open({marker!r},'w')"),
        ("marker_module/msg/Range", ""),
    ],
)
def test_nothing_in_a_bag_is_executed(drive, monkeypatch, kind, definition):
    marker = drive.folder / "ran"
    (drive.folder / "marker_module").mkdir()
    (drive.folder / "marker_module" / "__init__.py").write_text(f"open({str(marker)!r}, 'w')")
    monkeypatch.syspath_prepend(drive.folder)
    file = data_file(drive.bag(storage="sqlite3"))
    with closing(sqlite3.connect(file)) as database, database:
        database.execute("UPDATE topics SET type = ?", [kind])
        text = definition.format(marker=str(marker))
        database.execute("UPDATE message_definitions SET encoded_message_definition = ?", [text])
    with Bag(file) as bag:
        try:
            assert bag.decode(next(bag.records(bag.counts))) is None
        except BagError as error:
            assert "definition" in str(error)
    assert not marker.exists()


@pytest.mark.parametrize("form", ["mcap", "unchunked", "sqlite3", "ros1", "ros1 lz4", "zstd"])
def test_damaged_bytes_never_crash_the_reader_or_lose_messages_in_silence(make_drive, tmp_path, form):
    drive = make_drive(tmp_path, seconds=2)
    if form in ("mcap", "unchunked"):
        options = {"compression": CompressionType.NONE, "use_chunking": form == "mcap"}
        file = rewritten(data_file(drive.bag()), tmp_path / "other.mcap", **options)
    else:
        storage, compression = {"ros1 lz4": ("ros1", "LZ4"), "zstd": ("mcap", "FILE")}.get(form, (form, None))
        file = data_file(drive.bag(storage=storage, compression=compression))
    intact, rng, outcomes = file.read_bytes(), random.Random(form), Counter()
    for trial in range(120):
        damaged = bytearray(intact)
        # Headers and indexes lie at the ends, and are where a reader goes astray.
        at = rng.choice(
            [rng.randrange(len(intact)), rng.randrange(300), len(intact) - 1 - rng.randrange(900)]
        )
        damaged[at : at + rng.choice([1, 1, 4, 64, len(intact)])] = rng.choice(
            [b"", b"\0", b"\0" * 4, b"\xff" * 4, rng.randbytes(1), rng.randbytes(1), rng.randbytes(64)]
        )
        file.write_bytes(damaged)
        try:
            with Bag(file) as bag:
                count = len([bag.decode(record) for record in bag.records(bag.counts)])
        except BagError:
            outcomes["refused"] += 1
        else:
            assert count >= 60 or bag.warnings, f"trial {trial} at byte {at}"
            outcomes["read"] += 1
    assert outcomes["read"] > 10
