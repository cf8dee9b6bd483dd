"""Faulty times and values, as they reach the SLAM node in messages."""

import copy
import math
import signal
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from pmbm_slam_ros.messages.quaternions import yaw_of
from pmbm_slam_ros.records import Estimate, StationState, StationUse, Status

DIRECT = {"filter": "direct"}


def test_late_repeated_and_looping_input_gives_the_poses_of_orderly_input(rig, lap):
    poses, diagnostics, trajectories = map(rig.listen, ("pose", "diagnostics", "trajectory"))
    slam = rig.start_slam(lap.parameters, {**DIRECT, "odom_input": "twist", "inputs.odometry_timeout": 30})
    rig.connect()
    messages = list(rig.messages_of(replace(lap, scans=lap.scans[:12], odometry=lap.odometry[:12])))
    odometry, scans = messages[0::2], messages[1::2]
    for _, message in odometry:
        message.pose.pose.position.x = 0.0  # A driver that fills in only the twist.
    rig.send(messages[:10])
    rig.wait(lambda: len(poses) == 5)
    rig.send([scans[6], scans[5], scans[5]])
    rig.pause(0.2)
    assert len(poses) == 5
    rig.send([*odometry[5:7], *messages[14:]])
    rig.wait(lambda: len(poses) == 12)
    rig.send(messages)
    rig.wait(lambda: len(poses) >= 24)

    assert rig.gaps(poses, 2 * rig.offline(lap, DIRECT)[:12]).max() < 1e-6
    assert "starting afresh" in slam.log
    rig.wait(lambda: rig.facts(diagnostics).get("scans received") == "25")
    assert rig.facts(diagnostics)["dropped: scan repeated"] == rig.facts(diagnostics)["dropped"] == "1"
    assert len(trajectories[-1].poses) <= 12


def test_fast_odometry_keeps_up_with_the_scans_after_a_stall(rig, lap):
    period_ns = lap.odometry[1].stamp_ns - lap.odometry[0].stamp_ns
    fast = [
        replace(each, stamp_ns=each.stamp_ns + part * period_ns // 5)
        for each in lap.odometry[:20]
        for part in range(5)
    ]
    drive, poses = replace(lap, scans=lap.scans[:20], odometry=fast), rig.listen("pose")
    slam = rig.start(Path(__file__).with_name("stalling_node.py"), rig.write(lap.parameters, DIRECT))
    rig.wait_for_slam(slam)
    rig.connect()
    slam.send_signal(signal.SIGUSR1)
    rig.wait(lambda: "Stalled" in slam.log)
    rig.send(rig.messages_of(drive))
    rig.pause(3.0)
    assert not poses
    slam.send_signal(signal.SIGUSR2)
    rig.wait(lambda: len(poses) == 20)
    assert rig.gaps(poses, rig.offline(drive, DIRECT)).max() < 1e-6 and "Guessed" not in slam.log


def test_scans_go_on_when_the_odometry_never_comes(rig, lap):
    poses, diagnostics = rig.listen("pose"), rig.listen("diagnostics")
    rig.start_slam(lap.parameters, {**DIRECT, "inputs.odometry_timeout": 0.6})
    rig.connect()
    rig.send(rig.messages_of(replace(lap, scans=lap.scans[:5], odometry=())))
    rig.wait(lambda: len(poses) == 5 and "dropped: no odometry" in rig.facts(diagnostics))


def test_bad_values_are_dropped_and_counted_and_change_no_pose(rig, lap):
    from pmbm_slam_ros.ros.support import ENCODER

    def initial_pose(frame="map", x=10.0, w=3.0):
        message = ENCODER.make("geometry_msgs/msg/PoseWithCovarianceStamped", header=ENCODER.header(0, frame))
        message.pose.pose = ENCODER.placement((x, 20.0, 99.0), (0.0, 0.0, w, w))
        message.pose.covariance = np.diag([0.25, 0.25, 0.0, 0.0, 0.0, 0.07]).ravel()
        return "initialpose", message

    def between(message):
        spoilt = copy.deepcopy(message)
        spoilt.header.stamp.nanosec += 1000
        return spoilt

    poses, diagnostics, transforms = map(rig.listen, ("pose", "diagnostics", "tf"))
    rig.advertise("odom", "channel_estimates", "initialpose")
    slam = rig.start_slam(lap.parameters, DIRECT)
    rig.connect()
    messages = list(rig.messages_of(replace(lap, scans=lap.scans[:8], odometry=lap.odometry[:8])))
    for _, message in messages[0::2]:
        turn = message.pose.pose.orientation
        turn.z, turn.w = 7.0 * turn.z, 7.0 * turn.w
    no_turn, no_place, stranger = between(messages[6][1]), between(messages[6][1]), between(messages[7][1])
    no_turn.pose.pose.orientation = ENCODER.quaternion((0, 0, 0, 0))
    no_place.pose.pose.position.x = math.nan
    stranger.station_id = "elsewhere"
    messages[9][1].paths.append(ENCODER.make("pmbm_slam_ros/msg/PathMeasurement", toa=math.inf))
    spoilt = [("odom", no_turn), ("odom", no_place), ("channel_estimates", stranger)]
    spoilt += [initial_pose(x=math.nan), initial_pose(w=0.0), initial_pose(frame="odom")]
    rig.send([*messages[:8], *spoilt, *messages[8:]])
    rig.wait(lambda: len(poses) == 8 and rig.facts(diagnostics).get("dropped") == "7")
    assert rig.gaps(poses, rig.offline(lap, DIRECT)[:8]).max() < 1e-6
    assert (
        rig.facts(diagnostics)["dropped: bad odometry"] == rig.facts(diagnostics)["dropped: bad pose"] == "2"
    )
    assert "elsewhere" in slam.log and "bs0" in slam.log

    rig.send([initial_pose(frame="/map")])
    rig.wait(lambda: "The pose was set" in slam.log)
    rig.pause(0.3)
    transforms.clear()
    transform = rig.wait(lambda: transforms)[-1].transforms[0].transform
    odometry = messages[-2][1].pose.pose
    yaw, own_yaw = (yaw_of((0, 0, turn.z, turn.w)) for turn in (transform.rotation, odometry.orientation))
    place = complex(transform.translation.x, transform.translation.y)
    place += complex(odometry.position.x, odometry.position.y) * np.exp(1j * yaw)
    assert abs(place - (10 + 20j)) < 1e-6 and abs(np.exp(1j * (yaw + own_yaw)) - 1j) < 1e-6
    assert transform.translation.z == 0.0


@pytest.mark.parametrize("reliability", ["reliable", "best_effort"])
def test_a_scan_of_ten_thousand_paths_is_cut_or_counted_as_lost(rig, lap, reliability):
    poses, diagnostics = rig.listen("pose"), rig.listen("diagnostics")
    setting = {f"qos_overrides./{rig.name}/channel_estimates.subscription.reliability": reliability}
    rig.start_slam(lap.parameters, DIRECT, **setting)
    rig.connect()
    paths = np.tile(lap.scans[1].paths[:1], (10_000, 1)) + np.outer(np.arange(10_000), [1e-10, 0, 0, 0, 0])
    scans = [lap.scans[0], replace(lap.scans[1], paths=paths, covariances=None, powers=None), lap.scans[2]]
    rig.send(rig.messages_of(replace(lap, scans=scans, odometry=lap.odometry[:3])))
    rig.wait(lambda: poses and rig.facts(diagnostics).get("dropped", "0") != "0")
    if reliability == "best_effort" and "dropped: scan lost in transport" in rig.facts(diagnostics):
        assert rig.facts(diagnostics)["dropped"] == "1"
    else:
        assert rig.facts(diagnostics)["dropped"] == str(10_000 - lap.parameters.inputs.max_paths)
        rig.wait(lambda: len(poses) == 3)


def test_aids_and_harmless_causes_are_shown_and_only_a_fault_raises_the_level(lap):
    from unittest.mock import Mock

    from diagnostic_msgs.msg import DiagnosticStatus

    from pmbm_slam_ros.ros.arrivals import Inputs
    from pmbm_slam_ros.ros.health import Health

    node = Mock(
        **{"get_namespace.return_value": "/", "get_clock.return_value.now.return_value.nanoseconds": 1}
    )
    node.get_fully_qualified_name.return_value = "/slam_node"
    for cause, level in (("", DiagnosticStatus.OK), ("late", DiagnosticStatus.WARN)):
        aids = {"gnss": StationState(StationUse.IN_USE, cause)}
        estimate = Estimate(1, Status.TRACKING, np.zeros(5), np.eye(5), 0.0, np.eye(2), 0.0, aids=aids)
        (entry,) = (
            Health(node, Inputs(lap.parameters)).report(estimate, Counter({"fix superseded": 3}), {}).status
        )
        facts = {each.key: each.value for each in entry.values}
        assert (entry.level, facts["aid: gnss"]) == (level, str(aids["gnss"]))
        assert (facts["unused: fix superseded"], facts["dropped"]) == ("3", "0")
