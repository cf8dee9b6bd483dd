"""A smoothed graph in the library's records: each drive's estimates and calibration, and the one map."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.models.clock_age import with_dated_clocks
from pmbm_slam_ros.models.geometry import BIAS, HEADING, POSE_SIZE, X, Y, Z
from pmbm_slam_ros.models.motion import DRIFT, ODOMETRY, PITCH, ROLL
from pmbm_slam_ros.records import (
    Array,
    Estimate,
    Landmark,
    LandmarkType,
    RadioMap,
    StationState,
    StationUse,
    Status,
)
from pmbm_slam_ros.slam import constants
from pmbm_slam_ros.slam.aid_states import GAP, IN_USE, NOISY, SILENT
from pmbm_slam_ros.slam.mapping.global_map import station_landmarks
from pmbm_slam_ros.slam.mapping.trails import FINE, Trail
from pmbm_slam_ros.slam.mapping.wall_map import WallMap
from pmbm_slam_ros.slam.proposals.explanations import misplacement_in_words
from pmbm_slam_ros.survey.findings import findings
from pmbm_slam_ros.survey.graph import Graph
from pmbm_slam_ros.survey.least_squares import Marginals
from pmbm_slam_ros.survey.misplacement import misplacement
from pmbm_slam_ros.survey.tracks import residuals_of

_SIX_AXES = np.ix_(*[[X, Y, Z, ROLL, PITCH, HEADING]] * 2)
_SUPPORT_SECONDS = 1.0  # a pose is tracked if a path was used this near in time
_OUTLIER_SQUARE = 100.0  # such a path has next to no weight
_STRAINED = "the paths contradict the start or the odometry"
_SLIPPING = StationState(StationUse.EXCLUDED, "the odometry does not fit the paths, as when the wheels slip")
_LEAST_PATHS = 5
_MOST_SLIDE = 0.3  # m over a landmark's reach: what slides farther is no point to map
_CONFIRMED_SLIP = 0.05  # m/m
_MOST_PLACES = 48


class SmoothedDrive(NamedTuple):
    """`residuals` is (paths in use, 5), in deviations and NaN where not in use, at `residual_stamps_ns`."""

    estimates: list[Estimate]
    calibration: Parameters
    residuals: Array
    residual_stamps_ns: Array
    is_direct: Array


class Survey(NamedTuple):
    """`calibration` has all stations, and the first drive's vehicle. `findings` are for the user."""

    drives: list[SmoothedDrive]
    radio_map: RadioMap
    calibration: Parameters
    findings: list[str]


def survey_of(graph: Graph, marginals: Marginals) -> Survey:
    stated = {}
    for drive in reversed(graph.drives):
        stated.update(drive.parameters.base_stations)
    stations = {name: stated[name] for name in graph.stations}
    residuals, used, _ = residuals_of(graph.heard(), graph.sightings)
    fits = np.square(residuals).sum(axis=1) < _OUTLIER_SQUARE
    residuals[~used] = np.nan
    drives, first_scan, misplaced = [], 0, misplacement(graph)
    for number, (drive, route) in enumerate(zip(graph.drives, graph.routes, strict=True)):
        scans = graph.sightings["scan"] - first_scan
        own = (scans >= 0) & (scans < len(route.epochs)) & fits
        stamps_ns, is_direct = route.stamps_ns[route.epochs[scans[own]]], graph.owners[own] < 0
        parameters = replace(drive.parameters, base_stations=stations)
        calibration = graph.installation.calibration(number, parameters, marginals)
        calibration = with_dated_clocks(calibration, parameters, int(route.stamps_ns[0]) * 1e-9)
        heard = _station_states(graph, number, graph.sightings[own][is_direct], misplaced.stations)
        estimates = _estimates(graph, number, marginals, misplaced.change, stamps_ns, heard)
        drives.append(SmoothedDrive(estimates, calibration, residuals[own], stamps_ns, is_direct))
        first_scan += len(route.epochs)
    calibration = drives[0].calibration
    radio_map = _radio_map(graph, marginals, calibration)
    return Survey(drives, radio_map, calibration, findings(graph, marginals, misplaced.stations))


def _station_states(
    graph: Graph, number: int, sightings: Array, misplaced: dict[str, float]
) -> list[dict[str, StationState]]:
    """For each epoch, of the stations that were heard near it. `sightings` are the direct paths that fit."""
    route, first = graph.routes[number], sum(len(each.epochs) for each in graph.routes[:number])
    stations, stamps_ns = (
        graph.scans["station"][first : first + len(route.epochs)],
        route.stamps_ns[route.epochs],
    )
    direct_scans = sightings["scan"] - first
    states: list[dict[str, StationState]] = [{} for _ in route.stamps_ns]
    for index in np.unique(stations).tolist():
        name, is_own = graph.stations[index], stations == index
        cause = misplacement_in_words(name, misplaced.get(name, 0.0))
        in_sight = route.is_near(np.sort(stamps_ns[direct_scans[is_own[direct_scans]]]), _SUPPORT_SECONDS)
        uses = StationState(StationUse.OUT_OF_SIGHT, cause), StationState(StationUse.IN_USE, cause)
        for epoch in np.flatnonzero(route.is_near(stamps_ns[is_own], _SUPPORT_SECONDS)).tolist():
            states[epoch][name] = uses[int(in_sight[epoch])]
    return states


def _aid_states(graph: Graph, number: int) -> list[dict[str, StationState]]:
    """For each epoch. An aid is excluded where it has samples, and none of them was used."""
    route = graph.routes[number]
    states: list[dict[str, StationState]] = [{} for _ in route.stamps_ns]
    for samples in graph.aids:
        if samples.drive_number == number and len(samples.epochs):
            stamps_ns = route.stamps_ns[samples.epochs]
            is_heard = route.is_near(stamps_ns, _SUPPORT_SECONDS)
            is_used = route.is_near(
                stamps_ns[samples.is_kept & samples.fits(graph.variables.values)], _SUPPORT_SECONDS
            )
            excluded = StationState(StationUse.EXCLUDED, samples.sensor.advice)
            for own, heard, used in zip(states, is_heard, is_used, strict=True):
                own[samples.sensor.name] = IN_USE if used else excluded if heard else SILENT
    if route.model.kind == ODOMETRY:
        noise, usual = route.noise_scales[[X, Y, HEADING]].max(), IN_USE
        if noise > NOISY:
            usual = StationState(
                StationUse.IN_USE, f"the odometry errs {noise:.0f} times as much as motion.std says"
            )
        for own, slips, is_guessed in zip(states, route.slips, route.gaps, strict=True):
            own["odometry"] = _SLIPPING if slips else GAP if is_guessed else usual
    return states


def _estimates(
    graph: Graph,
    number: int,
    marginals: Marginals,
    doubts: Array,
    used_ns: Array,
    stations: list[dict[str, StationState]],
) -> list[Estimate]:
    """A pose is lost where the route is strained or too vague. A strained one's doubt covers the filter's.

    `doubts` are how far misplaced stations may have moved each variable.
    """
    route, aids = graph.routes[number], _aid_states(graph, number)
    states, covariances = graph.variables.values[route.entries], marginals.blocks(route.entries)
    states[:, HEADING] = wrapped(states[:, HEADING])
    covariances[:, [X, Y], [X, Y]] += np.square(doubts[route.entries[:, :Z]]).sum(axis=1, keepdims=True)
    if graph.drives[number].may_be_late:
        covariances += graph.installation.latency_doubt(number, route, marginals)
    is_supported = route.is_near(used_ns, _SUPPORT_SECONDS)
    estimates, is_strained = [], route.strained(graph.variables.values)
    for epoch, before in zip(route.epochs.tolist(), graph.drives[number].estimates, strict=True):
        state, covariance = states[epoch], covariances[epoch]
        status, cause = Status.TRACKING if is_supported[epoch] else Status.DEAD_RECKONING, ""
        if is_strained[epoch]:
            status, cause, covariance = Status.LOST, _STRAINED, covariance.copy()
            gap = np.nan_to_num(before.state - state[:POSE_SIZE])
            gap[HEADING] = wrapped(gap[HEADING])
            covariance[:POSE_SIZE, :POSE_SIZE] += np.nan_to_num(before.covariance) + np.outer(gap, gap)
        elif covariance[X, X] + covariance[Y, Y] > constants.TUNED.lost_std**2:
            status, cause = Status.LOST, "the paths leave the position open"
        estimates.append(
            Estimate(
                before.stamp_ns,
                status,
                state[:POSE_SIZE],
                covariance[:POSE_SIZE, :POSE_SIZE],
                float(state[DRIFT]),
                covariance[BIAS : DRIFT + 1, BIAS : DRIFT + 1],
                before.step_seconds,
                float(state[ROLL]),
                float(state[PITCH]),
                covariance[_SIX_AXES],
                cause,
                stations[epoch],
                aids[epoch],
            )
        )
    return estimates


def _thinned(places: Array) -> Array:
    """At most `_MOST_PLACES`, spread over all of them."""
    spacing = 0.5
    while len(kept := np.unique(places[:, :Z] // spacing @ (1.0, 1j), return_index=True)[1]) > _MOST_PLACES:
        spacing *= 1.5
    return places[np.sort(kept)]


def _radio_map(graph: Graph, marginals: Marginals, calibration: Parameters) -> RadioMap:
    stations, table = station_landmarks(calibration), graph.landmarks
    covariances = marginals.blocks(graph.landmark_entries[:, :3])
    order = np.argsort(graph.owners, kind="stable")
    edges = np.searchsorted(graph.owners[order], np.arange(len(table) + 1))
    antennas, scans = graph.heard().ends["antenna"], graph.sightings["scan"][order]
    is_still = np.linalg.norm(table["slip"], axis=1) * table["reach"] < _MOST_SLIDE
    landmarks, walls = list(stations.values()), WallMap()
    for index in np.flatnonzero(is_still & (table["count"] >= _LEAST_PATHS)).tolist():
        own, places = table[index], antennas[np.sort(scans[edges[index] : edges[index + 1]])]
        slides = own["axes"].T * own["slip_std"] * own["reach"]
        landmark = Landmark(
            len(landmarks),
            LandmarkType(own["kind"]),
            graph.stations[own["station"]],
            1.0,
            1.0,
            own["point"].copy(),
            covariances[index] + slides @ slides.T / 3.0,
            _thinned(places)[:, :Z],
            confirmed=bool(own["slip_std"].max() < _CONFIRMED_SLIP),
        )
        landmarks.append(landmark)
        trail = Trail(FINE)
        trail.extend((x, y, z) for x, y, z in places.tolist())
        walls.put(landmark, stations[landmark.station].position, trail.places())
    direct_scans = set(graph.sightings["scan"][graph.owners < 0].tolist())
    for scan in np.unique(scans).tolist():
        station = stations[graph.stations[graph.scans["station"][scan]]].position.tolist()
        walls.free_space.pass_by(
            tuple(antennas[scan].tolist()), tuple(station) if scan in direct_scans else None
        )
    return walls.radio_map(calibration.map_frame, landmarks, graph.paths["measured"].sum(axis=0) > 0)
