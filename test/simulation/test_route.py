import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.simulation.motion import drive_route
from pmbm_slam_ros.simulation.scenario import Scenario, load_scenario
from pmbm_slam_ros.simulation.scene_settings import Route

SQUARE = {"x": (0.0, 50.0, 50.0, -50.0, -50.0, 0.0), "y": (0.0, 0.0, 60.0, 60.0, 0.0, 0.0)}


def dead_reckon(start, odometry, until_ns):
    """Small Euler steps, which share nothing with the simulator's arcs."""
    x, y, _, heading, _ = start
    ends = [each.stamp_ns for each in odometry[1:]] + [until_ns]
    for sample, end in zip(odometry, ends, strict=True):
        seconds = max(0, min(end, until_ns) - sample.stamp_ns) * 1e-9
        headings = heading + sample.yaw_rate * seconds * (np.arange(200) + 0.5) / 200
        x += sample.speed * seconds * np.cos(headings).mean()
        y += sample.speed * seconds * np.sin(headings).mean()
        heading += sample.yaw_rate * seconds
    return x, y


@given(st.floats(0.5, 30), st.floats(0.5, 30))
def test_odometry_gives_the_truth_at_any_rates(scan_rate, odometry_rate):
    scenario = Scenario(duration=9.0, scan_rate=scan_rate, odometry_rate=odometry_rate, route=Route(**SQUARE))
    truth, odometry = drive_route(scenario, 0)
    assert np.diff(truth.stamps_ns) == pytest.approx(1e9 / scan_rate, abs=1)
    assert odometry[-1].stamp_ns >= truth.stamps_ns[-1] - 1
    reckoned = dead_reckon(truth.states[0], odometry, truth.stamps_ns[-1])
    assert reckoned == pytest.approx(truth.states[-1, :2], abs=1e-3)


def test_the_lap_is_a_circle_with_the_stated_process_noise():
    still = drive_route(load_scenario("lap", {"route.noise_std": None, "duration": 60}), 0)[0]
    assert len(still.states) == 120
    assert np.hypot(*still.states[:, :2].T) == pytest.approx(70.7285, abs=1e-4)

    states = drive_route(load_scenario("lap", {"duration": 2000}), 0)[0].states
    radius, turn = 22.22 / (math.pi / 10), math.pi / 20
    before = states[:-1, 3]
    arcs = radius * np.array([np.sin(before + turn) - np.sin(before), np.cos(before) - np.cos(before + turn)])
    assert (np.diff(states[:, :2], axis=0) - arcs.T).std(axis=0) == pytest.approx(0.2, rel=0.04)
    assert np.diff(np.unwrap(states[:, 3])).std() == pytest.approx(0.001, rel=0.04)


def test_corners_are_rounded_within_the_limits():
    truth, odometry = drive_route(Scenario(odometry_rate=50.0, route=Route(**SQUARE)), 0)
    speeds, yaw_rates = np.array([(each.speed, each.yaw_rate) for each in odometry]).T
    assert speeds.max() == pytest.approx(10.0)
    assert np.abs(np.diff(speeds[:-1])).max() * 50 <= 2.5 + 1e-6
    assert (speeds * yaw_rates).max() == pytest.approx(2.5, rel=1e-3)
    assert (yaw_rates / speeds).max() == pytest.approx(1 / 8, rel=1e-3)
    assert truth.states[:, :2].max(axis=0) == pytest.approx([50, 60], abs=0.01)
    assert truth.states[-1, :2] == pytest.approx([0, 0], abs=1.0)


def test_a_closed_route_is_driven_in_laps_and_an_open_one_ends():
    states = drive_route(Scenario(duration=130.0, route=Route(**SQUARE)), 0)[0].states
    assert np.unwrap(states[:, 3])[-1] >= 3 * 2 * math.pi - 1e-6
    assert np.abs(states[:, 0]).max() == pytest.approx(50, abs=0.05)
    states = drive_route(Scenario(duration=9.0, route=Route((0.0, 30.0), (0.0, 40.0))), 0)[0].states
    assert states[-30:, :2] == pytest.approx(np.tile([30, 40], (30, 1)))


def test_stops_last_as_long_as_asked_in_any_order():
    route = Route((0.0, 100.0), (0.0, 0.0), stop_at=(60.0, 0.0), stop_for=(7.0, 2.0))
    x = drive_route(Scenario(route=route), 0)[0].states[:, 0]
    assert np.sum(np.abs(x) < 1e-6) == pytest.approx(20, abs=1)
    assert np.sum(np.abs(x - 60) < 1e-6) == pytest.approx(70, abs=1)


@pytest.mark.parametrize(
    ("scenario", "cause"),
    [
        (Scenario(), "duration"),
        (Scenario(route=Route((0.0,), (0.0,))), "two or more waypoints"),
        (Scenario(route=Route((0.0, 9.0, 0.0), (0.0, 0.0, 0.0))), "doubles back"),
        (Scenario(route=Route((0.0, 9.0), (0.0, 0.0), stop_at=(10.0,), stop_for=(1.0,))), "beyond"),
        (Scenario(route=Route((0.0, 1e8), (0.0, 0.0))), "1000 km"),
        (Scenario(duration=1e6, route=Route((0.0, 1.0, 1.0, 0.0), (0.0, 0.0, 1.0, 0.0))), "legs"),
        (Scenario(duration=1e3, odometry_rate=1e4), "odometry_rate"),
    ],
)
def test_a_route_that_cannot_be_driven_is_refused(scenario, cause):
    with pytest.raises(InputError, match=cause):
        drive_route(scenario, 0)
