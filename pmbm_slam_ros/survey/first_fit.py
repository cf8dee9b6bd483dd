"""Stations that are too vaguely stated for the filter are first fitted to the angles of their direct paths.

The route for that comes from odometry and satellite fixes. No delay is used, so no clock matters.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.physical import Initial, Station
from pmbm_slam_ros.models.calibration import with_learned
from pmbm_slam_ros.models.geometry import DELAY, HEADING, Z
from pmbm_slam_ros.records import Array, Fix
from pmbm_slam_ros.survey.association import DIRECT, associate
from pmbm_slam_ros.survey.direct_paths import VAGUE_AIM, likely_direct, turn_vague_stations
from pmbm_slam_ros.survey.filtering import Filtered, Progress, run_filter
from pmbm_slam_ros.survey.graph import Graph
from pmbm_slam_ros.survey.installation import OF_A_STATION

_VAGUE_POSITION = 1.0  # m
_ALIGNED_METRES = 50.0  # of travel either way, over which odometry keeps the route's shape
_LEAST_PATHS = 5
_CAUTION = 3.0  # the filter is told this many times the fit's deviations, since it hears the same paths


def filter_drive(parameters: Parameters, events: Sequence[Any], progress: Progress = iter) -> Filtered:
    """`joint`'s pass over a drive, from a first fit of the stations if it needs one."""
    for_filter = replace(parameters, filter="joint", mode="slam", map=replace(parameters.map, load_path=""))
    if parameters.motion.model == "odometry" and any(map(_is_vague, parameters.base_stations.values())):
        for_filter = _with_fitted_stations(for_filter, events)
    return replace(run_filter(for_filter, events, progress), parameters=parameters)


def _is_vague(station: Station) -> bool:
    return max(station.rpy_std or [0.0]) > VAGUE_AIM or max(station.position_std or [0.0]) > _VAGUE_POSITION


def _with_fitted_stations(parameters: Parameters, events: Sequence[Any]) -> Parameters:
    start = parameters.initial.state
    exact = Initial(state=start or (0.0,) * 5, std=(0.0,) * 5)
    drive = run_filter(replace(parameters, filter="odometry", initial=exact), events)
    fixes = [
        (scan, (aid.sample.x, aid.sample.y, aid.sample.z))
        for scan, aids in enumerate(drive.aids)
        for aid in aids
        if isinstance(aid.sample, Fix)
    ]
    if len(fixes) > 1:
        _align(drive, *map(np.array, zip(*fixes, strict=True)))
    elif start is None:
        return parameters
    graph = Graph([replace(drive, parameters=parameters)])
    graph.settle(slack=8.0)
    sightings = likely_direct(graph)
    turn_vague_stations(graph, sightings)
    graph.paths["measured"][:, DELAY] = 0
    graph.use(graph.landmarks, sightings, np.full(len(sightings), DIRECT))
    graph.settle(slack=16.0)
    graph.use(graph.landmarks, *associate(graph.heard(), graph.scans["station"], graph.landmarks))
    marginals, stations = graph.settle(), dict(parameters.base_stations)
    counts = np.bincount(graph.scans["station"][graph.sightings["scan"]], minlength=len(stations))
    for name, count in zip(graph.stations, counts, strict=True):
        for field, quantity in OF_A_STATION.items() if count >= _LEAST_PATHS else ():
            if _is_vague(parameters.base_stations[name]):
                values, std = graph.installation.found(graph.installation.blocks[field, name], marginals)
                stations[name] = with_learned(stations[name], quantity, values, _CAUTION * std)
    return replace(parameters, base_stations=stations)


def _align(drive: Filtered, scans: Array, fixes: Array) -> None:
    """Turn and shift each stretch of the dead-reckoned estimates, in place, onto the fixes around it."""
    route = np.array([complex(*each.state[:Z]) for each in drive.estimates])
    metres = np.append(0.0, np.cumsum(np.abs(np.diff(route))))
    stretches = metres // (0.2 * _ALIGNED_METRES)
    for stretch in np.unique(stretches):
        own = np.flatnonzero(stretches == stretch)
        distances = np.abs(metres[scans] - metres[own[0]])
        near = np.flatnonzero(distances <= distances.min() + _ALIGNED_METRES)
        for _ in range(2):
            reckoned, fixed = route[scans[near]], fixes[near, 0] + 1j * fixes[near, 1]
            turn = np.angle(np.vdot(reckoned - reckoned.mean(), fixed - fixed.mean()))
            shifts = fixed - np.exp(1j * turn) * reckoned
            misses = np.abs(shifts - shifts.mean())
            near = near[misses <= 3.0 * np.median(misses)]
        height = np.median(fixes[near, Z])
        for scan, place in zip(own, np.exp(1j * turn) * route[own] + shifts.mean(), strict=True):
            state = drive.estimates[scan].state
            state[: HEADING + 1] = place.real, place.imag, height, state[HEADING] + turn
