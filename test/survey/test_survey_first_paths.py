"""Surveys with radios that report one path a scan."""

import itertools
import math

import numpy as np
import pytest

from pmbm_slam_ros import load_parameters
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.models.first_path import LEVELS, TAIL, USUAL_SHARES, kept_level, weigh_components
from pmbm_slam_ros.records import SPEED_OF_LIGHT, Fix, OdometryTwist, Scan, Status
from pmbm_slam_ros.survey.first_fit import filter_drive
from pmbm_slam_ros.survey.first_paths import FirstPathGraph
from pmbm_slam_ros.survey.levels import VALUE, weigh_values
from pmbm_slam_ros.survey.results import survey_of
from pmbm_slam_ros.survey.smoother import smooth

ROOM = {"a": -8 - 6j, "b": 12 - 7j, "c": 11 + 14j, "d": -9 + 13j}
CLOSE_TOGETHER = {"a": -31 - 1j, "b": -29 - 1j, "c": -29 + 1j, "d": -31 + 1j}
UNKNOWN = {
    name: {"position": [500.0, 500.0, 0.0], "position_std": [math.inf, math.inf, 0.0]} for name in ROOM
}
COASTING = {"motion.model": "constant_velocity", "motion.std": [0.5, 0.5, 0, 0, 0]}
PERIOD, STD = 0.2, 0.1
SECONDS = PERIOD * np.arange(200)
WINDING = 0.2 + 0.25 * np.sin(0.3 * SECONDS)  # yaw rates, at 1 m/s


def route(yaw_rates):
    headings = np.append(0, np.cumsum(PERIOD * yaw_rates))
    steps = PERIOD * np.exp(0.5j * (headings[1:] + headings[:-1]))
    return np.append(0, np.cumsum(steps))[:-1], headings[:-1]


def recording(anchors=ROOM, yaw_rates=WINDING, length=lambda distance, name, t: distance, bearings=False):
    rng, events = np.random.default_rng(0), []
    for t, rate, place, heading in zip(SECONDS, yaw_rates, *route(yaw_rates), strict=True):
        stamp = round(1e9 * (1 + t))
        events.append(OdometryTwist(stamp, 1 + rng.normal(0, 0.03), rate + rng.normal(0, 0.01)))
        for name, anchor in anchors.items():
            path = np.full((1, 5), np.nan)
            if bearings:
                path[0, 1] = math.remainder(
                    np.angle(anchor - place) - heading + rng.normal(0, 0.03), math.tau
                )
            else:
                path[0, 0] = (length(abs(anchor - place), name, t) + rng.normal(0, STD)) / SPEED_OF_LIGHT
            events.append(Scan(stamp, path, station=name))
    return events


def surveyed(events, changes=(), anchors=ROOM):
    stated = {
        "base_stations": {name: {"position": [each.real, each.imag, 0.0]} for name, each in anchors.items()},
        "planar": True,
        "initial.state": [0, 0, 0, 0, 0],
        "initial.std": [0.1, 0.1, 0, 0.05, 0],
        "motion.std": [0.03, 0.03, 0, 0.01, 0],
        "sensor.std": [STD / SPEED_OF_LIGHT, 0.03, math.inf, math.inf, math.inf],
        "sensor.clutter_rate": 0.05,
        **dict(changes),
    }
    drive = filter_drive(
        load_parameters({key: each for key, each in stated.items() if each is not None}), events
    )
    return drive, survey_of(*smooth([drive]))


def accuracy(estimates):
    """The RMSE and the NEES along `WINDING`, at each stamp's last estimate."""
    last = estimates[len(ROOM) - 1 :: len(ROOM)]
    gaps = np.array([each.state[:2] for each in last]) - route(WINDING)[0].view(float).reshape(-1, 2)
    squares = [
        gap @ np.linalg.solve(each.covariance[:2, :2], gap) for gap, each in zip(gaps, last, strict=True)
    ]
    return math.sqrt(2 * np.mean(gaps**2)), np.mean(squares) / 2


def assert_beats_the_filter(drive, survey, most):
    rmse, nees = accuracy(survey.drives[0].estimates)
    assert rmse < min(most, accuracy(drive.estimates)[0])
    assert nees < 3
    assert {each.status for each in survey.drives[0].estimates} == {Status.TRACKING}
    assert len(survey.radio_map.landmarks) == len(ROOM) and not survey.radio_map.walls


def places(survey):
    return np.array([complex(*each.position[:2]) for each in survey.calibration.base_stations.values()])


def test_the_levels_chances_are_those_of_all_their_sequences():
    values, shares, ones = np.zeros(3, VALUE), np.array(USUAL_SHARES), np.ones(TAIL)
    values["residual"], values["gap"] = (0.1, 0.9, 0.5), (math.inf, 2.0, 5.0)
    values["variance"], values["distance"], values["noise"], values["false"] = 0.01, 10.0, 0.04, 1e-3
    expected = np.zeros((3, TAIL))
    for levels in itertools.product(range(TAIL), repeat=3):
        chance = 1.0
        for value, level, before in zip(values, levels, (0, *levels), strict=False):
            kept = kept_level(value["gap"])
            density = weigh_components(
                value["residual"], 0.01, 10.0, 0.04, np.eye(TAIL)[level], np.zeros(TAIL + 1)
            )
            chance *= (kept * (level == before) + (1 - kept) * shares[level]) * (density + 1e-3)
        expected[range(3), levels] += chance
    weigh_values(values, shares, ones, ones.copy())
    assert values["levels"] == pytest.approx(expected / expected[0].sum())
    assert values["mean"] == pytest.approx(10.0 * values["levels"] @ LEVELS)


@pytest.mark.parametrize("changes", [{}, COASTING], ids=["odometry", "constant velocity"])
def test_ranges_that_are_too_long_and_pass_through_a_wall(changes):
    def length(distance, name, t):
        return 1.06 * distance + 0.2 * distance * (name == "c" and 15 < t < 25)

    drive, survey = surveyed(recording(length=length), changes)
    assert_beats_the_filter(drive, survey, 0.1)
    assert survey.calibration.sensor.range_error[1] == pytest.approx(0.06, abs=0.015)


@pytest.mark.parametrize("model", ["constant_velocity", "random_walk"])
def test_the_route_does_not_collapse_where_the_anchors_hardly_see_across_it(model):
    _, survey = surveyed(recording(CLOSE_TOGETHER), {**COASTING, "motion.model": model}, CLOSE_TOGETHER)
    found = np.array([each.state[:2] for each in survey.drives[0].estimates])
    true = route(WINDING)[0]
    assert found.std(axis=0) == pytest.approx([true.real.std(), true.imag.std()], rel=0.1)
    assert accuracy(survey.drives[0].estimates)[1] < 3


def test_a_random_walk_gains_nothing_from_a_smaller_route_with_longer_ranges():
    graph = FirstPathGraph([surveyed(recording(), {**COASTING, "motion.model": "random_walk"})[0]])
    walk, values = graph.routes[0], graph.variables.values
    shrunk, scale = values.copy(), graph.scans["range_error"][0] + 1
    shrunk[scale] = 1.1 * (1 + values[scale]) - 1
    shrunk[walk.entries[:, :2]] /= 1.1
    assert walk.rows(shrunk).residual[:, :2] == pytest.approx(walk.rows(values).residual[:, :2], rel=0.01)


def test_time_differences():
    events = recording(length=lambda distance, name, t: distance + 300 * math.sin(1e3 * t))
    assert_beats_the_filter(*surveyed(events, {**COASTING, "motion.std": [0.5, 0.5, 0, 0, math.inf]}), 0.1)


def test_bearings_alone():
    assert_beats_the_filter(*surveyed(recording(bearings=True)), 0.1)


def test_late_fixes_without_odometry():
    stamps = (1e9 * (1.3 + SECONDS)).round().astype(int).tolist()
    fixes = [
        Fix(stamp, at.real, at.imag, 0, 0.05, 0.05)
        for stamp, at in zip(stamps, route(WINDING)[0], strict=True)
    ]
    _, survey = surveyed(sorted(recording() + fixes, key=lambda event: event.stamp_ns), COASTING)
    assert survey.calibration.gnss.latency == pytest.approx(0.3, abs=0.05)


@pytest.mark.parametrize("bearings", [False, True])
def test_anchors_that_nobody_measured_are_found_to_the_odometrys_scale(bearings):
    events = recording(length=lambda distance, *_: 1.05 * distance, bearings=bearings)
    _, survey = surveyed(events, {"base_stations": UNKNOWN, "initial.state": None})
    found, true = places(survey), np.array(list(ROOM.values()))
    assert np.abs(np.abs(found - found[:, None]) - np.abs(true - true[:, None])).max() < 0.5
    assert np.abs(found - true).max() < 1.0
    assert not any("mirror" in each for each in survey.findings)


def test_a_straight_drive_leaves_a_mirror_image_and_says_how_to_settle_it():
    _, survey = surveyed(recording(yaw_rates=0 * SECONDS), {"base_stations": UNKNOWN})
    assert np.abs(places(survey).imag) == pytest.approx([abs(each.imag) for each in ROOM.values()], abs=1.5)
    assert sum("mirror image" in each and "drive a leg" in each for each in survey.findings) == len(ROOM)


def test_unknown_anchors_without_odometry_are_refused():
    with pytest.raises(InputError, match="needs odometry"):
        surveyed(recording(), {**COASTING, "base_stations": UNKNOWN})
