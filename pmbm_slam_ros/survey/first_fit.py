"""Stations that are too vaguely stated for the filter get a first fit, along odometry and satellite fixes.

One whose place is unknown is multilaterated. Any other is fitted to the angles of its direct paths alone, so
that no clock matters.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.physical import Initial, Station
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.models.calibration import measures_ranges, with_learned
from pmbm_slam_ros.models.geometry import DELAY, DOA_AZIMUTH, HEADING, Z
from pmbm_slam_ros.records import Array, Fix
from pmbm_slam_ros.slam.inputs.links import listed
from pmbm_slam_ros.survey.anchors import locate, unplaced_stations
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
    has_odometry = parameters.motion.model == "odometry"
    if (unplaced := unplaced_stations(parameters)) and not has_odometry:
        raise InputError(
            f"Finding {listed(unplaced)} from nothing needs odometry. Without it, state each position "
            "to a few metres, with that as its position_std."
        )
    if has_odometry and any(map(_is_vague, parameters.base_stations.values())):
        reckoned, has_fixes = _dead_reckoned(for_filter, events)
        if unplaced:
            parameters = parameters if has_fixes else _in_frame_of_odometry(parameters, unplaced)
            parameters, guesses = _with_guessed_places(reckoned, parameters, unplaced)
            stations = {**parameters.base_stations, **guesses}
            for_filter = replace(
                for_filter, initial=parameters.initial, motion=parameters.motion, base_stations=stations
            )
        if (has_fixes or parameters.initial.state) and not reckoned.has_first_path_only:
            for_filter = _with_fitted_stations(reckoned, for_filter)
    return replace(run_filter(for_filter, events, progress), parameters=parameters)


def _is_vague(station: Station) -> bool:
    return max(station.rpy_std or [0.0]) > VAGUE_AIM or max(station.position_std or [0.0]) > _VAGUE_POSITION


def _dead_reckoned(parameters: Parameters, events: Sequence[Any]) -> tuple[Filtered, bool]:
    """The odometry's pass, and whether it has been laid onto fixes."""
    exact = Initial(state=parameters.initial.state or (0.0,) * 5, std=(0.0,) * 5)
    log = logging.getLogger("pmbm_slam_ros.slam")  # `joint` will say what is wrong with the input.
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        drive = run_filter(replace(parameters, filter="odometry", initial=exact), events)
    finally:
        log.setLevel(level)
    fixes = [
        (scan, (aid.sample.x, aid.sample.y, aid.sample.z))
        for scan, aids in enumerate(drive.aids)
        for aid in aids
        if isinstance(aid.sample, Fix)
    ]
    if len(fixes) > 1:
        _align(drive, *map(np.array, zip(*fixes, strict=True)))
    return drive, len(fixes) > 1


def _in_frame_of_odometry(parameters: Parameters, unplaced: list[str]) -> Parameters:
    """Without fixes, the start defines the map. Unless two stations give its scale, the odometry does."""
    placed, initial = len(parameters.base_stations) - len(unplaced), parameters.initial
    if initial.state is None and placed:
        raise InputError(f"Finding {listed(unplaced)} needs initial.state or satellite fixes.")
    if initial.state is None:
        std = (0.0, 0.0, 0.0, 0.0, 0.0 if measures_ranges(parameters) else math.inf)
        initial = replace(initial, state=(0.0, 0.0, initial.height or 0.0, 0.0, 0.0), std=std)
    motion = parameters.motion if placed > 1 else replace(parameters.motion, scale_error_std=0.0)
    return replace(parameters, initial=initial, motion=motion)


def _with_guessed_places(
    drive: Filtered, parameters: Parameters, unplaced: list[str]
) -> tuple[Parameters, dict[str, Station]]:
    """The parameters with guesses in place of what was stated, and those stations with their deviations."""
    graph, stations, guesses = (
        Graph([replace(drive, parameters=parameters)]),
        dict(parameters.base_stations),
        {},
    )
    for name in unplaced:
        if anchor := locate(graph, name, drifts=True):
            station, std = stations[name], _CAUTION * anchor.std
            stations[name] = replace(
                station, position=(anchor.place.real, anchor.place.imag, station.position[Z])
            )
            height_std = min((station.position_std or (0.0,) * 3)[Z], std)
            guesses[name] = replace(stations[name], position_std=(std, std, height_std))
    if len(drive.paths) and not (
        measures_ranges(parameters) or drive.paths["measured"][:, DOA_AZIMUTH].any()
    ):
        raise InputError(
            f"Finding {listed(unplaced)} from nothing needs two-way ranges or angles of arrival."
        )
    return replace(parameters, base_stations=stations), guesses


def _with_fitted_stations(drive: Filtered, parameters: Parameters) -> Parameters:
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
