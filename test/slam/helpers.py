"""Small drives and measures for the tests of `Slam`."""

from dataclasses import replace
from functools import cache

import numpy as np

from pmbm_slam_ros import Scan, Slam, Status, load_parameters
from pmbm_slam_ros.config.parsing import with_overrides
from pmbm_slam_ros.records import SPEED_OF_LIGHT
from pmbm_slam_ros.simulation.scenario import load_scenario
from pmbm_slam_ros.simulation.simulate import simulate

SECOND = 10**9
STREET = {"duration": 8.0, "street.station_spacing": 120.0, "handover.stations": 2}


def ns(seconds):
    return round(seconds * SECOND)


def bare(changes=None):
    """Dead reckoning from the origin, with nothing uncertain."""
    values = {
        "filter": "odometry",
        "base_stations": {"bs0": {"position": [0.0, 0.0, 10.0]}},
        "initial": {"state": [0.0] * 5, "std": [0.0] * 5},
        "motion": {"std": [0.0] * 5, "scale_error_std": 0.0, "yaw_rate_offset_std": 0.0},
    }
    return load_parameters(values, changes)


def empty_scan(seconds, **names):
    return Scan(ns(seconds), np.empty((0, 5)), **names)


@cache
def plain_lap():
    return lap()


def lap(changes=None, seed=0, scenario="lap"):
    return simulate(load_scenario(scenario, changes), seed)


def run(drive, changes=None, radio_map=None):
    slam = Slam(with_overrides(drive.parameters, changes or {}), radio_map)
    return slam, list(slam.run(drive.events()))


def feed(slam, events):
    """As the node does it: whatever is ready runs at once."""
    estimates = []
    for event in events:
        slam.add(event)
        estimates += slam.process()
    return estimates + slam.flush()


def states(estimates):
    return np.array([each.state for each in estimates])


def errors(drive, estimates):
    """Each scan's position error and NEES."""
    rows = np.searchsorted(drive.truth.stamps_ns, [each.stamp_ns for each in estimates])
    gaps = states(estimates)[:, :2] - drive.truth.states[rows, :2]
    nees = [
        gap @ np.linalg.solve(each.covariance[:2, :2], gap) / 2 if each.has_pose else np.nan
        for gap, each in zip(gaps, estimates, strict=True)
    ]
    return np.hypot(*gaps.T), np.array(nees)


def street(changes=None, seed=0):
    return lap(STREET | (changes or {}), seed, "street")


def sure_and_wrong(drive, estimates):
    error, nees = errors(drive, estimates)
    return (
        np.array([each.status is Status.TRACKING for each in estimates]) & (error > 1) & (nees > 12.5)
    ).sum()


def causes(estimates):
    return " ".join(
        {text for each in estimates for text in (each.cause, *(one.cause for one in each.stations.values()))}
    )


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def with_clock_jump(drive, scan, metres):
    shift = [metres / SPEED_OF_LIGHT, 0, 0, 0, 0]
    later = [replace(each, paths=each.paths + shift) for each in drive.scans[scan:]]
    return replace(drive, scans=[*drive.scans[:scan], *later])
