import dataclasses
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from rosbags.rosbag2 import CompressionFormat, CompressionMode, Reader, StoragePlugin, Writer

from pmbm_slam_ros.cli.main import main
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.bags.drive_bag import write_drive_bag
from pmbm_slam_ros.io.bags.reader import Bag
from pmbm_slam_ros.io.drive_folder import read_drive
from pmbm_slam_ros.io.recording import open_recording
from pmbm_slam_ros.messages.typestore import typestore
from pmbm_slam_ros.records import Scan

SQLITE, MCAP = StoragePlugin.SQLITE3, StoragePlugin.MCAP


@pytest.fixture(scope="module")
def canyon_bag(canyon, tmp_path_factory):
    folder = tmp_path_factory.mktemp("bags") / "canyon"
    write_drive_bag(canyon, folder)
    return folder


@pytest.fixture(scope="module")
def stored(canyon_bag):
    """The canyon as (topic, type, time, bytes)."""
    return [(topic.name, topic.type, time, data) for topic, time, data in Bag(canyon_bag).messages()]


def record(folder, stored, storage=SQLITE, compression=CompressionMode.NONE, **definition):
    """Writes a bag with rosbags alone, and returns its storage file."""
    writer = Writer(folder, version=9, storage_plugin=storage)
    writer.set_compression(compression, CompressionFormat.ZSTD)
    with writer:
        topics = dict.fromkeys((name, kind) for name, kind, _, _ in stored)
        connections = {
            name: writer.add_connection(name, kind, typestore=typestore(), **definition)
            for name, kind in topics
        }
        for name, _, time, data in stored:
            writer.write(connections[name], time, data)
    return next(file for file in folder.iterdir() if file.name != "metadata.yaml")


def scans_of(path, **topics):
    return [event for event in Bag(path, **topics).events() if isinstance(event, Scan)]


def test_the_stored_sample_holds_the_sample_drive(samples, assert_same_scans):
    drive, recording = (
        read_drive(samples / "drive"),
        open_recording(samples / "bag", samples / "drive/params.yaml"),
    )
    assert_same_scans(recording.drive().scans, drive.scans)
    assert (
        next(open_recording(samples / "bag", drive.parameters, {"odom_input": "twist"}).events())
        == drive.odometry[0]
    )
    np.testing.assert_allclose(recording.truth.states[:, :4], drive.truth.states[:, :4], atol=1e-15)


@pytest.mark.parametrize("name", ["bag", "odd #1 ?%20/a bag"])
def test_a_folder_comes_back_from_a_bag_with_every_digit(samples, tmp_path, name):
    source, bag, direct, back = samples / "drive", tmp_path / name, tmp_path / "direct", tmp_path / "back"
    assert main(["convert", str(source), str(bag)]) == 0
    assert main(["convert", str(bag), str(back)]) == 0
    assert main(["convert", str(source), str(direct), "--to", "folder", "-p", "odom_input:=twist"]) == 0
    assert len(list(direct.iterdir())) == 5
    for file in direct.iterdir():
        assert (back / file.name).read_text() == file.read_text()


def test_convert_replaces_nothing_and_refuses_an_idle_option(samples, capsys):
    before = {file: file.read_bytes() for file in samples.rglob("*.*")}
    assert main(["convert", str(samples / "bag"), str(samples / "drive")]) == 2
    assert main(["convert", str(samples / "drive"), str(samples / "drive")]) == 2
    assert main(["convert", str(samples / "drive"), str(samples / "new"), "--array", "left"]) == 2
    assert capsys.readouterr().err.count("not an empty folder") == 2
    assert {file: file.read_bytes() for file in samples.rglob("*.*")} == before


@pytest.mark.parametrize(
    ("storage", "compression"),
    [(SQLITE, "FILE"), (SQLITE, "MESSAGE"), (MCAP, "NONE"), (MCAP, "STORAGE"), (MCAP, "FILE")],
)
def test_each_storage_and_compression_reads_without_metadata_too(
    canyon, stored, tmp_path, caplog, assert_same_scans, storage, compression
):
    file = record(tmp_path / "bag", stored[:80], storage, CompressionMode[compression])
    assert_same_scans(scans_of(tmp_path / "bag"), canyon.scans[:20])
    assert_same_scans(scans_of(file), canyon.scans[:20])
    assert not caplog.text
    (tmp_path / "bag" / "metadata.yaml").unlink()
    assert_same_scans(scans_of(tmp_path / "bag"), canyon.scans[:20])
    assert "no usable metadata.yaml" in caplog.text


@pytest.mark.parametrize("listed", [True, False])
def test_a_split_bag_is_read_in_order(canyon, stored, tmp_path, assert_same_scans, listed):
    names = [f"split_{part}.mcap" for part in range(11)]
    (tmp_path / "bag").mkdir()
    for part, name in enumerate(names):
        record(tmp_path / str(part), stored[part * 8 :][:8], MCAP).rename(tmp_path / "bag" / name)
    metadata = {"rosbag2_bagfile_information": {"relative_file_paths": names}}
    (tmp_path / "bag" / "metadata.yaml").write_text(yaml.safe_dump(metadata) if listed else "")
    assert_same_scans(scans_of(tmp_path / "bag"), canyon.scans[:22])


@pytest.mark.parametrize(
    ("storage", "compression"), [(SQLITE, "NONE"), (SQLITE, "FILE"), (MCAP, "NONE"), (MCAP, "STORAGE")]
)
def test_a_bag_that_is_cut_off_is_read_as_far_as_it_goes(
    canyon, stored, tmp_path, caplog, assert_same_scans, storage, compression
):
    file = record(tmp_path / "bag", stored, storage, CompressionMode[compression])
    rest = file.read_bytes()[: file.stat().st_size * 7 // 10 | 1]
    file.write_bytes(rest)
    scans = scans_of(tmp_path / "bag")
    assert 0.4 * len(canyon.scans) < len(scans) < len(canyon.scans)
    assert_same_scans(scans, canyon.scans[: len(scans)])
    assert caplog.text.count("cut off") == 1
    assert file.read_bytes() == rest


def test_a_cut_database_gives_the_rows_that_sqlite_cannot_reach(stored, tmp_path):
    """With some 500 pages of rows the tree gains a level, whose pages lie beyond the cut."""
    sizes = [*[2100] * 9, 9000, 5, 4070] * 60
    name, kind, _, _ = stored[3]
    rows = [(name, kind, index * 10**15, bytes([index % 255 + 1]) * size) for index, size in enumerate(sizes)]
    file = record(tmp_path / "bag", rows)
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    read = [(time, data) for _, time, data in Bag(file).messages()]
    assert len(read) > 0.47 * len(rows)
    # Only a long row that reaches across the cut may be missing before the last.
    whole = [row[2:] for row in rows]
    assert read[:-3] == whole[: len(read) - 3] and set(read) <= set(whole)
    with pytest.raises(sqlite3.DatabaseError), closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA writable_schema = ON")
        database.execute("SELECT data FROM messages").fetchone()


def test_messages_that_are_only_in_the_write_ahead_log_are_read(canyon, stored, tmp_path, assert_same_scans):
    file = record(tmp_path / "bag", stored[:4])
    with closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        insert = "INSERT INTO messages (topic_id, timestamp, data) SELECT id, ?, ? FROM topics WHERE name = ?"
        database.executemany(insert, [(time, data, name) for name, _, time, data in stored[4:40]])
        database.commit()
        shutil.copytree(tmp_path / "bag", tmp_path / "killed")
    assert_same_scans(scans_of(tmp_path / "killed"), canyon.scans[:10])


@pytest.mark.parametrize(
    "change",
    [
        "DROP TABLE message_definitions; UPDATE schema SET schema_version = 3",
        "UPDATE message_definitions SET encoding = 'unknown', encoded_message_definition = ''",
    ],
    ids=["humble", "not found by the recorder"],
)
def test_a_bag_without_definitions_is_read_with_ours(
    canyon, stored, tmp_path, caplog, assert_same_scans, change
):
    with closing(sqlite3.connect(record(tmp_path / "bag", stored[:20]))) as database:
        database.executescript(change)
    assert_same_scans(scans_of(tmp_path / "bag"), canyon.scans[:5])
    assert "no type definitions" in caplog.text


def test_another_definition_is_refused(stored, tmp_path):
    name, kind, _, _ = scan = stored[3]
    text = typestore().generate_msgdef(kind, ros_version=2)[0].replace("doa_azimuth", "doa_zenith")
    record(tmp_path / "bag", [scan], msgdef=text, rihs01="RIHS01_0")
    with pytest.raises(InputError, match="another definition of pmbm_slam_ros/msg/PathMeasurement"):
        Bag(tmp_path / "bag")


def test_topics_are_found_by_type_and_a_choice_is_asked_only_among_several(stored, tmp_path):
    renamed = [("/car" + name, *rest) for name, *rest in stored[:20]]
    record(tmp_path / "one", renamed)
    bag = Bag(tmp_path / "one")
    assert (bag.scan_topic, bag.topics.odometry.name, bag.scan_count) == (
        "/car/channel_estimates",
        "/car/odom",
        5,
    )
    record(tmp_path / "two", renamed + stored[:8])
    with pytest.raises(
        InputError, match="/car/channel_estimates, /channel_estimates. Choose one with --scan-topic"
    ):
        Bag(tmp_path / "two")
    with pytest.raises(InputError, match="--odom-topic"):
        scans_of(tmp_path / "two", scan_topic="/channel_estimates")
    with pytest.raises(InputError, match="messages on '/wheels'"):
        scans_of(tmp_path / "two", scan_topic="/channel_estimates", odom_topic="/wheels")
    bag = Bag(tmp_path / "two", "car/channel_estimates", "/car/odom")
    assert (len(list(bag.events())), len(bag.truth().states)) == (10, 5)


def test_a_bag_without_scans_names_its_topics(stored, tmp_path):
    record(tmp_path / "bag", stored[:2])
    with pytest.raises(
        InputError, match="no pmbm_slam_ros/msg/ChannelEstimate messages. Its topics: /odom, /tf"
    ):
        Bag(tmp_path / "bag")


def test_damaged_and_repeated_messages_are_dropped(canyon, stored, tmp_path, caplog, assert_same_scans):
    name, kind, time, data = stored[11]
    record(tmp_path / "bag", [*stored[:8], stored[7], (name, kind, time, data[:99])])
    assert_same_scans(open_recording(tmp_path / "bag", canyon.parameters).drive().scans, canyon.scans[:2])
    assert "1 damaged messages" in caplog.text and "1 messages that repeat" in caplog.text


def test_odometry_that_the_motion_model_needs_is_asked_for(samples, tmp_path):
    (samples / "drive" / "odometry.csv").unlink()
    assert main(["convert", str(samples / "drive"), str(tmp_path / "bag")]) == 0
    for source, named in ((samples / "drive", "odometry.csv is missing"), (tmp_path / "bag", "no nav_msgs")):
        with pytest.raises(InputError, match=named):
            open_recording(source).events()
        assert len(list(open_recording(source, overrides={"motion.model": "random_walk"}).events())) == 4


def test_a_time_that_ros_cannot_hold_is_refused_and_leaves_nothing(canyon, tmp_path):
    early = dataclasses.replace(canyon, scans=[dataclasses.replace(canyon.scans[0], stamp_ns=-1)])
    with pytest.raises(InputError, match="cannot hold the time -0.000000001"):
        write_drive_bag(early, tmp_path / "bag")
    assert not list(tmp_path.iterdir())


def test_the_metadata_is_what_rosbag2_parses_from_humble_on(canyon_bag):
    """Humble's metadata_io.cpp and qos.cpp take the QoS as a string of YAML, with integers for policies."""
    metadata = yaml.safe_load((canyon_bag / "metadata.yaml").read_text())["rosbag2_bagfile_information"]
    assert (metadata["version"], metadata["storage_identifier"]) == (8, "sqlite3")
    assert metadata["relative_file_paths"] == [file.name for file in canyon_bag.glob("*.db3")]
    topics = {
        entry["topic_metadata"]["name"]: entry["topic_metadata"]
        for entry in metadata["topics_with_message_count"]
    }
    assert set(topics) == {"/channel_estimates", "/odom", "/tf", "/ground_truth/pose"}
    for topic in topics.values():
        (qos,) = yaml.safe_load(topic["offered_qos_profiles"])
        assert [qos[policy] for policy in ("history", "reliability", "durability", "liveliness")] == [
            1,
            1,
            2,
            1,
        ]
        assert qos["deadline"] == qos["lifespan"] == qos["liveliness_lease_duration"] == {"sec": 0, "nsec": 0}


def test_the_hashes_are_still_those_of_the_stored_sample(samples, canyon_bag):
    with Reader(samples / "bag") as old, Reader(canyon_bag) as new:
        assert {one.msgtype: one.digest for one in new.connections} == {
            one.msgtype: one.digest for one in old.connections
        }


@pytest.fixture(scope="module")
def small_files(stored, tmp_path_factory):
    return [
        record(tmp_path_factory.mktemp("small") / "bag", stored[3:8], storage) for storage in (SQLITE, MCAP)
    ]


@settings(max_examples=25)
@given(st.integers(0, 1), st.lists(st.tuples(st.floats(0, 1), st.binary(min_size=1, max_size=8)), max_size=9))
def test_a_spoilt_file_reads_or_is_refused_in_one_line(small_files, tmp_path, which, edits):
    content = bytearray(small_files[which].read_bytes())
    for place, replacement in edits:
        start = int(place * len(content))
        content[start : start + len(replacement)] = replacement
    (tmp_path / small_files[which].name).write_bytes(content)
    try:
        assert len(scans_of(tmp_path / small_files[which].name)) <= 2
    except InputError as error:
        assert "\n" not in str(error)


def test_the_example_drive_is_converted_by_its_name(tmp_path, monkeypatch, canyon):
    monkeypatch.chdir(tmp_path)
    assert main(["convert", "canyon", "bag"]) == 0
    assert Bag("bag").scan_count == len(canyon.scans)
