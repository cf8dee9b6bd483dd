"""Vehicles that are wired in different ways, over DDS: `pose` is the offline one, and TF agrees with it."""

import json
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import vehicles
from ros.test_wiring import frames, pose_matrix, transform_matrix
from scipy.spatial.transform import Rotation

from pmbm_slam_ros import Attitude, Fix, Slam, load_parameters, read_drive
from pmbm_slam_ros.config.parsing import with_overrides
from pmbm_slam_ros.geodesy import to_map
from pmbm_slam_ros.io.recording import open_recording
from pmbm_slam_ros.messages.decoding import estimate_from, stamp_ns
from pmbm_slam_ros.messages.drive_messages import drive_entries

ORIGIN = [48.137, 11.575, 560.0]


@pytest.fixture(scope="module")
def drive():
    canyon = read_drive("canyon")
    parameters = with_overrides(canyon.parameters, {"filter": "direct"})
    return replace(canyon, parameters=parameters, scans=canyon.scans[:30], odometry=canyon.odometry[:30])


def own_transforms(rig, transforms, count=3):
    rig.pause(0.2)
    transforms.clear()
    return rig.wait(
        lambda: (own := [each for each in transforms if frames(each)[0] == "map"])[count:] and own
    )


@pytest.mark.parametrize(
    ("way", "child"),
    [
        ("tf", "odom"),
        ("empty pose, tf", "odom"),
        ("lidar", "odom"),
        ("lidar, TwistStamped", "base_link"),
        ("TwistWithCovarianceStamped, tf", "odom"),
    ],
)
def test_every_way_of_odometry_with_static_transforms_that_come_late(rig, drive, way, child):
    from pmbm_slam_ros.ros.support import ENCODER, LATCHED

    stated, antenna = vehicles.with_mounted_antenna(drive)
    entries = [entry[1:] for entry in vehicles.messages(ENCODER, drive, way)]
    for topic, message in dict(entries).items():
        rig.advertise(
            topic, kind="/".join([*type(message).__module__.split(".")[:2], type(message).__name__])
        )
    rig.advertise("tf_static", qos=LATCHED)
    poses = rig.listen("pose")
    rig.start_slam(drive.parameters)
    rig.connect()
    transforms = rig.listen("tf")
    rig.send(entries[: len(entries) // 2])
    rig.wait(lambda: len(poses) >= 15)
    rig.send([("tf_static", vehicles.static_transforms(ENCODER, antenna))])
    rig.pause(0.3)
    rig.send(entries[len(entries) // 2 :])
    rig.wait(lambda: len(poses) >= 30)
    assert rig.gaps(poses, rig.offline(stated))[15:].max() < 1e-6

    own, last = own_transforms(rig, transforms)[-1], dict(entries)
    to_base = np.eye(4)
    if child == "odom":
        to_base = (
            transform_matrix(last["tf"])
            if "tf" in last
            else pose_matrix(last["odom"]) @ np.linalg.inv(vehicles.LIDAR)
        )
    assert frames(own) == ("map", child)
    np.testing.assert_allclose(transform_matrix(own) @ to_base, pose_matrix(poses[-1]), atol=1e-6)


def test_no_transform_is_stamped_ahead_of_a_bag_and_none_leads_from_the_map_to_itself(rig, drive):
    transforms, diagnostics, poses = map(rig.listen, ("tf", "diagnostics", "pose"))
    rig.start_slam(drive.parameters)
    rig.connect()
    early = [stamp_ns(each.transforms[0].header.stamp) for each in own_transforms(rig, transforms)]
    assert early == sorted(set(early)) and early[-1] < 10**6
    rig.send(rig.messages_of(drive, ("map", "base_link")))
    rig.wait(lambda: len(poses) == 30 and "dropped: odometry in the map frame" in rig.facts(diagnostics))
    assert ("map", "map") not in set(map(frames, transforms))


def test_imu_and_gnss_go_in_and_tilt_fix_and_calibration_come_out(rig, drive, tmp_path):
    from std_srvs.srv import Trigger

    from pmbm_slam_ros.ros.support import ENCODER

    stamps = [scan.stamp_ns for scan in drive.scans]
    drive = replace(
        drive,
        parameters=with_overrides(drive.parameters, {"filter": "joint", "map_origin": ORIGIN}),
        attitudes=[
            Attitude(stamp, 0.004, -0.008 + 1e-5 * index, 0.002) for index, stamp in enumerate(stamps)
        ],
        fixes=[
            Fix(stamp, *state[:3], 0.2, 0.4)
            for stamp, state in zip(stamps[::5], drive.truth.states[::5], strict=False)
        ],
    )
    poses, clocks, fixes, transforms, diagnostics = map(
        rig.listen, ("pose", "clock_estimate", "fix", "tf", "diagnostics")
    )
    rig.advertise("odom", "channel_estimates", "imu", "gnss")
    # The window lets a sample on another topic catch up with the scan of its stamp.
    rig.start_slam(
        drive.parameters, {"map.save_path": str(tmp_path / "map.json"), "inputs.reorder_window": 1.0}
    )
    rig.connect()
    entries = [
        entry[1:] for entry in drive_entries(replace(drive, truth=None), ENCODER, "map", "odom", "base_link")
    ]
    rig.send(entries)
    rig.wait(lambda: len(poses) == len(clocks) == len(fixes) == 30)

    slam = Slam(drive.parameters)
    live, offline = estimate_from(poses[-1], clocks[-1]), list(slam.run(drive.events()))[-1]
    np.testing.assert_allclose(
        [*live.state, live.roll, live.pitch], [*offline.state, offline.roll, offline.pitch], atol=1e-4
    )
    np.testing.assert_allclose(live.pose_covariance, offline.pose_covariance, rtol=1e-2, atol=1.1e-6)
    fix = fixes[-1]
    assert to_map((fix.latitude, fix.longitude, fix.altitude), ORIGIN) == pytest.approx(
        live.state[:3], abs=1e-6
    )
    composed = transform_matrix(own_transforms(rig, transforms)[-1]) @ pose_matrix(dict(entries)["odom"])
    np.testing.assert_allclose(composed, pose_matrix(poses[-1]), atol=1e-6)

    assert rig.call("save_map", Trigger).success
    (saved,), (learned,) = (
        each.base_stations.values()
        for each in (load_parameters(tmp_path / "calibration.yaml"), slam.calibration())
    )
    assert saved.rpy == pytest.approx(learned.rpy, abs=1e-5)
    rig.wait(lambda: rig.facts(diagnostics).get("tracks evicted") == "0")


def test_its_own_fixes_are_no_input_though_a_receivers_on_that_topic_are(rig, drive):
    from pmbm_slam_ros.ros.support import ENCODER

    deaf = [replace(scan, paths=scan.paths[:0], covariances=None, powers=None) for scan in drive.scans]
    parameters = with_overrides(drive.parameters, {"filter": "joint", "map_origin": ORIGIN})
    fix = Fix(drive.scans[20].stamp_ns, *drive.truth.states[20, :3], 0.1, 0.2)
    drive = replace(drive, parameters=parameters, scans=deaf, fixes=[fix], truth=None)
    poses, clocks, diagnostics = map(rig.listen, ("pose", "clock_estimate", "diagnostics"))
    rig.advertise("odom", "channel_estimates", "fix")
    rig.start_slam(parameters, {"inputs.reorder_window": 0.5}, remap=["gnss:=fix"])
    rig.connect()
    entries = drive_entries(drive, ENCODER, "map", "odom", "base_link")
    rig.send((topic.replace("gnss", "fix"), message) for _, topic, message in entries)
    rig.wait(
        lambda: len(clocks) == len(poses) == 30 and rig.facts(diagnostics).get("dropped: own fix") == "30"
    )
    live = [estimate_from(*each).covariance[0, 0] for each in zip(poses, clocks, strict=True)]
    offline = [each.covariance[0, 0] for each in rig.offline(drive)]
    assert offline[20] < 0.6 * offline[19]
    np.testing.assert_allclose(live, offline, rtol=1e-2)


def test_its_own_pose_cannot_be_its_initial_pose(rig, drive):
    slam = rig.start("slam_node", rig.write(drive.parameters), remap=["initialpose:=pose"])
    assert slam.wait(120) == 2 and "are one topic" in slam.log


def numbers(pose):
    return [*pose[:3, 3], *Rotation.from_matrix(pose[:3, :3]).as_quat()]


def matrix_of(values):
    return vehicles.placed(values[:3], Rotation.from_quat(values[3:]).as_euler("xyz"))


@pytest.mark.parametrize("way, root", [("TwistStamped", "base_footprint"), ("tf", "odom")])
def test_tf2_finds_the_pose_through_a_tree_with_a_footprint(rig, drive, way, root):
    from pmbm_slam_ros.ros.support import ENCODER, LATCHED

    tf2 = shutil.which("tf2-python") or pytest.skip("needs Debian's python3-tf2, which scripts/test unpacks")
    footprint = vehicles.placed((0.1, 0.0, 0.3), (0.0, 0.0, 0.2))
    static = ENCODER.matrix_transform(0, footprint, "base_footprint", "base_link")
    entries = [entry[1:] for entry in vehicles.messages(ENCODER, drive, way)]
    for topic, message in entries:
        if topic == "tf":
            message.transforms[0].child_frame_id = "base_footprint"
    rig.advertise("channel_estimates", "tf")
    rig.advertise("twist", kind="geometry_msgs/msg/TwistStamped")
    rig.advertise("tf_static", qos=LATCHED)
    rig.send([("tf_static", static)])
    poses = rig.listen("pose")
    rig.start_slam(drive.parameters)
    rig.connect()
    transforms = rig.listen("tf")
    rig.send(entries)
    rig.wait(lambda: len(poses) == 30)
    rig.pause(1.0)
    own = own_transforms(rig, transforms)[-1]

    last_odometry = [message for topic, message in entries if topic == "tf"][-1:]
    links = [
        [*frames(message), numbers(transform_matrix(message)), message is static]
        for message in (static, *last_odometry, own)
    ]
    judge = [tf2, Path(__file__).with_name("tf2_judge.py"), "base_link", "base_footprint"]
    found = json.loads(subprocess.check_output(judge, input=json.dumps(links), text=True))
    assert frames(own) == ("map", root)
    base = pose_matrix(poses[-1])
    np.testing.assert_allclose(
        [matrix_of(each) for each in found], [base, base @ np.linalg.inv(footprint)], atol=1e-6
    )


@pytest.mark.parametrize("name", ["gap", "two-odometries"])
def test_a_shared_bag_gives_the_offline_poses(rig, shared, name):
    folder, poses = shared / "bags" / name, rig.listen("pose")
    player = rig.start("simulator_node", folder / "params.yaml", scenario=folder, rate=8.0)
    rig.wait_for_slam(rig.start("slam_node", folder / "params.yaml"))
    bag = open_recording(folder)
    offline = list(Slam(bag.parameters).run(bag.events()))
    rig.wait(lambda: len(poses) == len(offline) or player.poll())
    assert rig.gaps(poses, offline).max() < 1e-4
