"""Whatever the order and pace of arrival, the numbers are those of the recording."""

import threading
from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest
from slam.helpers import SECOND, bare, empty_scan, feed, lap, ns, plain_lap, run, states, street

from pmbm_slam_ros import InputError, OdometryTwist, Scan, Slam, Status, load_parameters
from pmbm_slam_ros.config.parsing import with_overrides

WITHOUT_ODOMETRY = {"motion.model": "random_walk"}


@pytest.fixture(scope="module")
def drive():
    return lap({"duration": 4.0, "scan_rate": 10.0, "odometry_rate": 25.0})


@pytest.fixture(scope="module")
def expected(drive):
    return states(run(drive)[1])


def delayed(drive, scans=0.0, odometry=0.0):
    return sorted(
        drive.events(), key=lambda each: each.stamp_ns + ns(scans if isinstance(each, Scan) else odometry)
    )


@pytest.mark.parametrize("delays", [{}, {"odometry": 0.2}, {"scans": 0.2}, {"scans": 3.0}])
def test_live_equals_offline_whichever_input_is_late(drive, expected, delays):
    slam = Slam(drive.parameters)
    assert np.array_equal(states(feed(slam, delayed(drive, **delays))), expected) and not slam.drops


def test_one_batch_equals_one_by_one(drive, expected):
    slam = Slam(drive.parameters)
    for event in drive.events():
        (slam.add_scan if isinstance(event, Scan) else slam.add_odometry)(event)
    first = slam.process(limit=3)
    assert len(first) == 3 and slam.waiting == len(expected) - 3
    assert np.array_equal(states(first + slam.flush()), expected)


def test_inputs_may_come_from_another_thread(drive, expected):
    slam, estimates = Slam(drive.parameters), []
    events = [
        (slam.add_scan if isinstance(each, Scan) else slam.add_odometry, each) for each in drive.events()
    ]
    thread = threading.Thread(target=lambda: [add(event) for add, event in events])
    thread.start()
    while thread.is_alive():
        estimates += slam.process()
    assert np.array_equal(states(estimates + slam.flush()), expected)


def test_a_scan_waits_for_odometry_up_to_the_limit_or_a_flush():
    slam = Slam(bare({"inputs.odometry_timeout": 1.0}))
    slam.add_odometry(OdometryTwist(0, 1.0, 0.0))
    counts = []
    for time in (0.0, 0.5, 1.0, 1.5, 2.0):
        slam.add_scan(empty_scan(time))
        counts.append(len(slam.process()))
    assert counts == [1, 0, 0, 3, 1]
    slam.add_odometry(OdometryTwist(ns(2.1), 1.0, 0.0))
    slam.add_scan(empty_scan(2.5))
    assert not slam.process() and [each.stamp_ns for each in slam.flush()] == [ns(2.5)]


@pytest.mark.parametrize("delays", [{}, {"odometry": 0.2}, {"scans": 0.2}])
def test_a_loop_starts_afresh_and_gives_the_same_poses(drive, expected, delays, caplog):
    slam = Slam(drive.parameters)
    assert np.array_equal(states(feed(slam, delayed(drive, **delays) * 3)), np.tile(expected, (3, 1)))
    assert slam.restarts == 2 and "starting afresh" in caplog.text and not slam.drops


def test_a_loop_in_a_recording_does_too(drive, expected):
    assert np.array_equal(
        states(Slam(drive.parameters).run([*drive.events()] * 2)), np.tile(expected, (2, 1))
    )


def test_a_loop_repeats_its_poses_though_its_first_scans_were_missed_at_first(drive, expected):
    events, slam = list(drive.events()), Slam(drive.parameters)
    heard = [each for each in events if each not in drive.scans[:3]]
    first, later = np.split(states(feed(slam, heard + events * 2)), [len(expected) - 3])
    assert np.abs(later[3 : len(expected)] - first).max() < 1e-6 and slam.restarts == 2
    assert np.array_equal(later[len(expected) :], expected)


@pytest.mark.parametrize("seconds", [2.0, 3600.0])
@pytest.mark.parametrize("is_live", [True, False])
def test_a_step_of_the_clock_keeps_the_pose_and_the_map(seconds, is_live):
    drive, today = street(), 1_800_000_000 * SECOND
    events = [
        replace(each, stamp_ns=today + each.stamp_ns - ns(seconds) * (each.stamp_ns > ns(7.0)))
        for each in drive.events()
    ]
    slam, (steady, expected) = Slam(drive.parameters), run(drive)
    estimates = feed(slam, events) if is_live else list(slam.run(events))
    assert np.abs(states(estimates) - states(expected))[:, :2].max() < 0.3
    assert {each.status for each in estimates[-10:]} == {Status.TRACKING}
    assert len(slam.radio_map().landmarks) >= 0.9 * len(steady.radio_map().landmarks) > 10
    assert slam.drops == {"clock step": 1} and not slam.restarts


def test_one_stale_message_is_no_loop(drive, expected):
    events, slam = list(drive.events()), Slam(drive.parameters)
    events[100:100] = [drive.scans[1], drive.odometry[1]]
    assert np.array_equal(states(feed(slam, events)), expected)
    assert slam.drops == {"scan late": 1, "odometry late": 1} and not slam.restarts


def test_a_scan_that_comes_twice_is_applied_once(drive, expected):
    slam = Slam(drive.parameters)
    events = [event for event in drive.events() for _ in range(1 + (event in drive.scans[1:]))]
    assert np.array_equal(states(feed(slam, events)), expected)
    assert slam.drops == {"scan repeated": len(expected) - 1}


@pytest.mark.parametrize(
    "window, applied, drops", [(0.0, [1, 3, 4], {"scan late": 1}), (0.15, [1, 2, 3, 4], {})]
)
def test_a_late_scan_is_reordered_within_the_window_else_dropped(window, applied, drops):
    slam = Slam(bare(WITHOUT_ODOMETRY | {"inputs.reorder_window": window}))
    estimates = feed(slam, [empty_scan(tenths / 10) for tenths in (1, 3, 2, 4)])
    assert [each.stamp_ns * 10 // SECOND for each in estimates] == applied and slam.drops == drops


def test_stamps_of_today_lose_no_precision(drive, expected):
    start = 1_800_000_000 * SECOND + 1
    estimates = feed(
        Slam(drive.parameters), [replace(each, stamp_ns=each.stamp_ns + start) for each in drive.events()]
    )
    assert np.array_equal(states(estimates), expected)
    assert [each.stamp_ns - start for each in estimates] == [each.stamp_ns for each in drive.scans]


def test_stamps_never_filled_in_are_named(caplog):
    slam = Slam(bare())
    assert len(feed(slam, [OdometryTwist(0, 1.0, 0.0), empty_scan(0)] * 5)) == 1
    assert (
        slam.drops == {"scan not stamped": 4, "odometry not stamped": 4} and "never filled in" in caplog.text
    )


def test_a_full_queue_drops_the_oldest_but_not_their_motion():
    slam = Slam(bare({"inputs.queue_size": 4}))
    for time in range(10):
        slam.add_odometry(OdometryTwist(ns(time), 2.0, 0.0))
        slam.add_scan(empty_scan(time))
    assert states(slam.process())[:, 0] == pytest.approx([12.0, 14.0, 16.0, 18.0])
    assert slam.drops == {"queue full": 6}


def test_reset_gives_the_first_run_again(drive, expected):
    slam = Slam(drive.parameters)
    feed(slam, drive.events())
    slam.reset()
    assert slam.status is Status.WAITING and len(slam.radio_map().landmarks) == 1
    assert np.array_equal(states(feed(slam, drive.events())), expected)


def test_scans_that_share_a_stamp_may_arrive_in_any_order():
    city = lap({"duration": 3.0, "handover.stations": 2, "handover.interleave": False}, scenario="city")
    groups = [list(group) for _, group in groupby(city.events(), key=lambda each: each.stamp_ns)]
    assert max(len(group) for group in groups) > 3
    expected, random = states(run(city)[1]), np.random.default_rng(0)
    for _ in range(3):
        shuffled = [group[index] for group in groups for index in random.permutation(len(group))]
        assert np.array_equal(states(feed(Slam(city.parameters), shuffled)), expected)


@pytest.mark.parametrize("stations", [["bs0"] * 6, ["bs0", "b"] * 3])
def test_stations_that_share_no_stamp_are_not_held_back(stations):
    slam, waiting = Slam(bare(WITHOUT_ODOMETRY | {"base_stations.b.position": [9, 9, 9]})), []
    for time, station in enumerate(stations):
        slam.add_scan(empty_scan(time, station=station))
        slam.process()
        waiting.append(slam.waiting)
    assert waiting[2:] == [0] * 4


def test_unknown_names_are_dropped_with_the_known_ones(caplog):
    antennas = {f"antennas.{name}.position": [0, 0, 1] for name in ("front", "rear")}
    slam = Slam(bare(WITHOUT_ODOMETRY | antennas))
    scans = [empty_scan(1, station="bs7"), empty_scan(2, antenna="roof"), empty_scan(3, antenna="/rear")]
    assert [each.stamp_ns for each in feed(slam, scans)] == [3 * SECOND]
    assert slam.drops == {"unknown station": 1, "unknown antenna": 1}
    assert "'bs7': base_stations has bs0" in caplog.text and "'roof': antennas has front, rear" in caplog.text


def test_only_an_empty_scan_may_leave_its_station_unnamed():
    slam = Slam(bare(WITHOUT_ODOMETRY | {"base_stations.b.position": [9, 9, 9]}))
    scans = [empty_scan(1, station="b"), empty_scan(2), Scan(3 * SECOND, np.full((1, 5), 1e-7))]
    assert [each.stamp_ns for each in feed(slam, scans)] == [SECOND, 2 * SECOND]
    assert slam.drops == {"unknown station": 1}


def test_no_stations_is_named():
    with pytest.raises(InputError, match="base_stations"):
        Slam(replace(load_parameters({"base_stations.a.position": [0, 0, 1]}), base_stations={}))


def test_a_thousand_stations_change_only_the_ids():
    drive = plain_lap()
    named = replace(drive, scans=[replace(scan, station="bs0") for scan in drive.scans])
    many = {f"base_stations.s{index}.position": [1e3 * index, 0, 9] for index in range(1, 1000)}
    slam = Slam(with_overrides(drive.parameters, many))
    assert np.array_equal(states(slam.run(named.events())), states(run(drive)[1]))
    landmarks = slam.radio_map().landmarks
    assert [each.id for each in landmarks[:1000]] == list(range(1000)) and landmarks[1000].id >= 1000
