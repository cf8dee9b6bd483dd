"""Radios that report one path a scan: ranges, their differences, and bearings."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm
from slam.helpers import bare, ns, rms

from pmbm_slam_ros import OdometryTwist, Scan, Slam, Status, load_parameters
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.models import first_path
from pmbm_slam_ros.models.motion import FADE_SECONDS
from pmbm_slam_ros.records import SPEED_OF_LIGHT
from pmbm_slam_ros.slam.inputs.links import Links
from pmbm_slam_ros.slam.startup.earlier_paths import direct_paths

ANCHORS = {"a": -12 - 10j, "b": 14 - 9j, "c": 13 + 12j, "d": -11 + 11j, "e": 1 + 15j}
TIMES = np.arange(0.0, 30.0, 0.1)
SPEED, TURN_RATE = 1.2, 0.2
HEADINGS = TURN_RATE * TIMES + math.pi / 2
PLACES = SPEED / TURN_RATE * np.exp(1j * TURN_RATE * TIMES)
WALKER = {"motion.model": "constant_velocity", "motion.std": [0.5, 0.5, 0.0, 0.0, 0.0]}


def parameters(changes):
    values = {
        "base_stations": {name: {"position": [at.real, at.imag, 0.0]} for name, at in ANCHORS.items()},
        "planar": True,
        "initial": {"state": [PLACES[0].real, 0.0, 0.0, HEADINGS[0], 0.0], "std": [0.3, 0.3, 0.0, 0.1, 0.0]},
        "motion.std": [0.05, 0.05, 0.0, 0.02, 0.0],
        "sensor": {"std": [0.1 / SPEED_OF_LIGHT, 0.03, 1.0, 1.0, 1.0], "clutter_rate": 0.05, "max_range": 60},
    }
    return load_parameters(values, changes)


def drive(changes, measured=lambda name, k, distance: distance, bearings=False, turn_rate=TURN_RATE):
    """Round a circle. Returns the estimator, and the errors and NEES of each stamp that has a pose."""
    rng, events = np.random.default_rng(0), []
    for k, (t, place) in enumerate(zip(TIMES, PLACES, strict=True)):
        events.append(OdometryTwist(ns(t), SPEED + rng.normal(0, 0.05), turn_rate + rng.normal(0, 0.02)))
        for name, at in ANCHORS.items():
            delay = (measured(name, k, abs(at - place)) + rng.normal(0, 0.1)) / SPEED_OF_LIGHT
            bearing = np.angle(at - place) - HEADINGS[k] + rng.normal(0, 0.03) if bearings else math.nan
            events.append(Scan(ns(t), np.array([[delay, bearing, *[math.nan] * 3]]), station=name))
    slam = Slam(parameters(changes))
    last = list(slam.run(events))[len(ANCHORS) - 1 :: len(ANCHORS)]
    assert last[-1].status is Status.TRACKING and not any(each.status is Status.LOST for each in last)
    posed = [
        (each, each.state[:2] - (at.real, at.imag))
        for each, at in zip(last, PLACES, strict=True)
        if each.has_pose
    ]
    nees = [gap @ np.linalg.solve(each.covariance[:2, :2], gap) / 2 for each, gap in posed]
    return slam, np.array([math.hypot(*gap) for _, gap in posed]), np.mean(nees)


@pytest.mark.parametrize("motion", [{}, WALKER])
def test_the_scale_and_the_offset_of_ranges_are_learned_and_nothing_is_mapped(motion):
    slam, error, nees = drive(motion, lambda name, k, distance: 1.06 * distance + 0.4)
    offset, scale = slam.calibration().sensor.range_error
    assert scale == pytest.approx(0.06, abs=0.015) and offset == pytest.approx(0.4, abs=0.25)
    assert rms(error[50:]) < 0.12 and nees < 3.0
    assert not slam.radio_map().walls and len(slam.radio_map().landmarks) == len(ANCHORS)


SLOW_WALK = {"motion.model": "random_walk", "motion.std": [0.25, 0.25, 0.0, 0.0, 0.0]}


def test_a_random_walk_keeps_up_with_a_steady_motion():
    _, error, nees = drive(SLOW_WALK)
    assert rms(error) < 0.15 and nees < 2.0


def ranges_at(t, place):
    return [
        Scan(ns(t), np.array([[abs(at - place) / SPEED_OF_LIGHT, *[math.nan] * 4]]), station=name)
        for name, at in ANCHORS.items()
    ]


def test_a_random_walks_velocity_fades_across_a_pause():
    """It carries the pose as far as ∫ v exp(-t / τ) dt, however long the pause."""
    slam = Slam(parameters(SLOW_WALK))
    scans = [scan for t in TIMES[:100] for scan in ranges_at(t, 6.0 - t)]
    *_, before, after = slam.run([*scans, Scan(ns(200.0), np.empty((0, 5)), station="a")])
    assert before.state[0] - after.state[0] == pytest.approx(FADE_SECONDS, rel=0.3)


@pytest.mark.parametrize("period", [0.5, 2.0])
def test_a_pose_that_is_found_far_away_is_offered_again_at_any_scan_rate(period):
    times = np.arange(0.0, 100.0, period)
    scans = [scan for t in times for scan in ranges_at(t, 6.0 if t < 20.0 else -8.0 - 5j)]
    estimates = list(Slam(parameters(SLOW_WALK | {"motion.std": [0.05, 0.05, 0.0, 0.0, 0.0]})).run(scans))
    assert any("far away" in each.cause for each in estimates)
    assert estimates[-1].status is Status.TRACKING
    assert estimates[-1].state[:2] == pytest.approx((-8.0, -5.0), abs=0.2)


def test_ranges_that_come_late_through_walls_do_not_drag_the_pose():
    late = {"a": (30, 200, 0.2), "b": (120, 300, 0.35)}

    def measured(name, k, distance):
        begin, end, share = late.get(name, (0, 0, 0.0))
        return distance * (1.0 + share * (begin <= k < end) * (1.0 + 0.3 * math.sin(k / 15)))

    _, error, nees = drive(WALKER, measured)
    assert rms(error) < 0.2 and nees < 3.0


@pytest.mark.parametrize("start", [{}, {"initial.state": None}])
def test_differences_need_no_clock_and_no_start(start):
    biases = np.random.default_rng(1).uniform(-5e4, 5e4, len(TIMES))
    changes = WALKER | start | {"motion.std": [0.5, 0.5, 0.0, 0.0, math.inf]}
    _, error, nees = drive(changes, lambda name, k, distance: distance + biases[k])
    assert len(error) > 280 and rms(error[20:]) < 0.15 and nees < 3.0


@pytest.mark.parametrize("start", [{}, {"initial.state": None}])
def test_bearings_alone_hold_the_pose_and_show_that_the_vehicle_turns_less_than_measured(start):
    slam, error, nees = drive(start, lambda *_: math.nan, bearings=True, turn_rate=TURN_RATE / 0.6)
    assert len(error) > 250 and rms(error[50:]) < 0.2 and nees < 3.0
    assert slam.calibration().motion.turn_scale_error == pytest.approx(-0.4, abs=0.05)


def test_only_the_clock_may_be_new_at_each_stamp():
    with pytest.raises(InputError, match="Only the clock's"):
        parameters({"motion.std": [math.inf, 0.1, 0.0, 0.0, 0.0]})


@given(st.floats(-3.0, 20.0), st.floats(0.0, 4.0), st.floats(1.0, 50.0))
def test_the_errors_density_is_the_sum_of_its_gaussians(residual, variance, distance):
    levels, parts = np.array(first_path.USUAL_SHARES), np.zeros(first_path.TAIL + 1)
    excess = distance * np.array(first_path.LEVELS)
    late = norm.pdf(residual, excess, np.sqrt(variance + 0.25 + (0.4 * excess) ** 2)) @ levels
    expected = 0.9 * late + 0.1 * norm.pdf(residual, 0.0, math.sqrt(variance + 9.0 * 0.25))
    assert first_path.weigh_components(residual, variance, distance, 0.25, levels, parts) == pytest.approx(
        expected
    )


def test_the_earlier_direct_paths_have_the_jacobian_of_finite_differences():
    antenna = {"antennas.roof.position": [1.0, 0.4, 0.5], "antennas.roof.rpy": [0.0, 0.0, 0.7]}
    links = Links(bare(antenna | {"base_stations.bs0.rpy": [0.0, 0.1, -1.0]}))
    links, earlier = [links[links.first]] * 2, np.array([[0.0, 0.0, 0.0], [-6.0, 2.0, -0.5]])
    pose, steps = np.array([[14.0, -9.0, 1.0, 0.8]]), 1e-5 * np.eye(4)
    values, jacobian = direct_paths(links, earlier, pose)
    ahead, behind = (direct_paths(links, earlier, pose + sign * steps)[0] for sign in (1, -1))
    np.testing.assert_allclose(jacobian[0], np.moveaxis(ahead - behind, 0, -1) / 2e-5, atol=1e-6)
    place = complex(14.0, -9.0) + complex(-6.0, 2.0) * np.exp(0.8j) + complex(1.0, 0.4) * np.exp(0.3j)
    assert values[0, 1, 0] == pytest.approx(np.hypot(abs(place), 8.5), abs=1e-5)
