"""Attitudes, fixes and 3-D odometry on their way to the filter, and gaps in the odometry."""

import math
from dataclasses import replace

import numpy as np
import pytest
from slam.helpers import bare, empty_scan, errors, feed, ns, rms, run, states
from slam.test_odometry import circle, in_order, pose_sample

from pmbm_slam_ros import Attitude, Fix, OdometryPose, OdometryTwist, Slam, read_drive
from pmbm_slam_ros.slam.supervisor import Supervisor

TIMES = np.arange(101) / 10
TWISTS = [OdometryTwist(ns(time), 10.0, 0.3) for time in TIMES]


@pytest.fixture
def seen(monkeypatch):
    observations, apply = [], Supervisor.apply
    monkeypatch.setattr(Supervisor, "apply", lambda self, one: observations.append(one) or apply(self, one))
    return observations


def fix(seconds):
    return Fix(ns(seconds), *circle(seconds)[:2], 0.0, 0.5, 1.0)


def test_a_scan_brings_the_latest_attitude_once(seen):
    attitudes = [Attitude(ns(time), 0.01, time / 100) for time in (0.2, 0.9, 2.5)]
    list(Slam(bare()).run(in_order(TWISTS + attitudes, [0, 1, 2, 3])))
    assert [[aid.sample for aid in each.aids] for each in seen] == [[], attitudes[1:2], [], attitudes[2:]]


def test_a_fix_that_arrives_after_a_later_scan_has_the_motion_since(seen):
    feed(Slam(bare()), [*in_order(TWISTS[:21], [0, 1]), fix(0.75), empty_scan(2)])
    (aid,) = seen[-1].aids
    assert aid.since[:5] == pytest.approx((1.25, *circle(1.25), 0.0), abs=5e-3)


def test_a_looping_recording_gives_the_same_aids_again(seen):
    list(Slam(bare()).run(in_order(TWISTS + [fix(time) for time in range(11)], TIMES) * 2))
    assert [each.aids for each in seen[:101]] == [each.aids for each in seen[101:]]
    assert sum(len(each.aids) for each in seen) == 22


@pytest.mark.parametrize(
    ("sample", "cause"),
    [
        (Attitude(0, 0.0, 5.0), "bad attitude"),
        (Attitude(0, 3.1, 0.1), "attitude upside down"),
        (Fix(0, math.nan, 0, 0, 1, 1), "bad fix"),
        (Fix(ns(1.8e9), 0, 0, 0, 1, 1), "fix on another clock"),
    ],
)
def test_what_cannot_be_used_is_counted(sample, cause, seen):
    slam = Slam(bare())
    feed(slam, [sample, *in_order(TWISTS, [0, 1])])
    assert slam.drops == {cause: 1} and not any(each.aids for each in seen)


def test_every_sample_is_used_or_counted_and_none_of_that_is_a_fault(seen, caplog):
    slam, times = Slam(bare()), np.arange(100) / 10
    attitudes = [Attitude(ns(time), 0.01, time / 100) for time in times]
    list(slam.run(in_order(TWISTS + attitudes, [1, 8, 9])))
    assert sum(len(each.aids) for each in seen) == 3 and "WARNING" not in caplog.text
    assert slam.drops == {
        "attitude superseded": 69,
        "attitude too old": 19,
        "attitude after the last scan": 9,
    }


@pytest.mark.parametrize(
    ("changes", "cause", "words"),
    [
        ({}, "fix only for a start", "The odometry filter uses fixes only to find a start"),
        ({"planar": True}, "attitude in a plane", "The IMU is not used"),
        ({"motion.model": "random_walk"}, "odometry under another motion model", "The odometry is not used"),
    ],
)
def test_an_input_that_is_ignored_is_counted_and_said_once(changes, cause, words, caplog):
    slam, attitudes = Slam(bare(changes)), [Attitude(ns(time), 0.01, time / 100) for time in TIMES]
    list(slam.run(in_order([*TWISTS, *attitudes, *map(fix, TIMES)], TIMES)))
    assert slam.drops[cause] == 101 and caplog.text.count(words) == 1


@pytest.mark.parametrize(
    ("pitches", "speed", "used", "is_said"),
    [
        ([0.0] * 11, 9.0, [], True),
        ([0.3] * 11, 9.0, [0], True),
        ([0.3] * 11, 0.0, [0], False),
        ([0.0] * 8 + [0.1, 0.2, 0.3], 9.0, [8, 9, 10], True),
        ([0.1] + [0.2] * 10, 9.0, [0, 1, 2, 3], True),
        ([0.1] + [0.2] * 10, 0.0, list(range(11)), False),
    ],
    ids=["never filled in", "constant", "parked", "slow to start", "frozen", "parks"],
)
def test_a_constant_attitude_is_taken_as_absent(pitches, speed, used, is_said, seen, caplog):
    slam, twists = Slam(bare()), [OdometryTwist(ns(time), speed, 0.0) for time in range(11)]
    attitudes = [Attitude(ns(time), 0.0, pitch) for time, pitch in enumerate(pitches)]
    list(slam.run(in_order(twists + attitudes, range(11))))
    assert [index for index, each in enumerate(seen) if each.aids] == used
    assert slam.drops["attitude constant"] == 11 - len(used)
    assert caplog.text.count("taken as absent") == is_said


@pytest.mark.parametrize("grade", [0.0, 0.1])
def test_only_odometry_that_tilts_gives_an_attitude_and_a_climb(grade, seen):
    poses = [OdometryPose(ns(time), 10 * time, 0, 0, 5 + 10 * time * grade, 0, -grade) for time in TIMES]
    list(Slam(bare()).run(in_order(poses, [0, 1])))
    step, aids = seen[-1].step, seen[-1].aids
    assert (step.forward, step.up, step.is_levelled) == (
        pytest.approx(10),
        pytest.approx(10 * grade),
        grade > 0,
    )
    assert [aid.sample.pitch for aid in aids] == [-grade] * (grade > 0)


def test_a_twist_moves_sideways_too():
    twists = [OdometryTwist(ns(time), 3.0, 0.0, 4.0) for time in TIMES]
    assert feed(Slam(bare()), in_order(twists, [0, 2]))[-1].state[:2] == pytest.approx([6.0, 8.0])


@pytest.mark.parametrize("gap", [1.5, 5.0])
@pytest.mark.parametrize("poses", [False, True])
def test_a_gap_gives_the_same_numbers_live_and_offline(poses, gap):
    samples = [pose_sample(time + 0.02 * time**2) for time in TIMES]
    samples = [OdometryPose(ns(t), each.x, each.y, each.yaw) for t, each in zip(TIMES, samples, strict=True)]
    kept = [each for each in (samples if poses else TWISTS) if not ns(2) < each.stamp_ns < ns(2 + gap)]
    live, offline = Slam(bare()), Slam(bare())
    first, second = feed(live, in_order(kept, TIMES)), list(offline.run(in_order(kept, TIMES)))
    np.testing.assert_allclose(states(first), states(second), atol=1e-9)
    np.testing.assert_allclose(first[-1].covariance, second[-1].covariance, atol=1e-9)
    assert live.drops == offline.drops
    assert ("no odometry" in live.drops) == (first[-1].covariance[0, 0] > 0.0) == (gap > 2.0 or not poses)


def test_a_stated_latency_moves_a_scan_to_when_it_was_measured():
    estimates = feed(Slam(bare({"sensor.latency": 0.05})), in_order(TWISTS, [0.05, 1.05]))
    assert estimates[-1].stamp_ns == ns(1) and estimates[-1].state[:2] == pytest.approx(circle(1)[:2])


def test_delays_from_the_first_path_are_named_and_work_once_stated():
    drive = read_drive("canyon")
    first = [np.eye(5)[0] * scan.paths[:, 0].min() for scan in drive.scans]
    drive = replace(
        drive,
        scans=[
            replace(scan, paths=scan.paths - delay) for scan, delay in zip(drive.scans, first, strict=True)
        ],
    )
    assert "delays from the first path" in run(replace(drive, scans=drive.scans[:5]))[0].drops
    slam, estimates = run(drive, {"sensor.relative_delays": True})
    gaps, nees = errors(drive, estimates)
    assert not slam.drops and rms(gaps) < 0.35 and nees.mean() < 2.0
