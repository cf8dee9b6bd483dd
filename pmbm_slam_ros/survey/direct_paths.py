"""Direct paths found by their angles alone, for stations whose clock or aim is not yet known."""

import numpy as np

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.models.geometry import DELAY, DOA_AZIMUTH, DOD_AZIMUTH, Z
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.survey.association import DIRECT
from pmbm_slam_ros.survey.clocks import excess_delays
from pmbm_slam_ros.survey.graph import Graph
from pmbm_slam_ros.survey.path_kernels import SIGHTING
from pmbm_slam_ros.survey.tracks import residuals_of

VAGUE_AIM = 0.1  # rad
LEAST_DIRECT_SHARE = 0.05  # of a station's scans: with fewer direct paths it has not been found

_ANGLE_TOLERANCE = 0.1  # rad
_LEAST_PATHS = 20
_FITTING_SQUARE, _FITTING_SHARE = 20.0, 0.6


def likely_direct(graph: Graph) -> Array:
    """In each scan, the shortest path that arrives from about where its station stands."""
    ends, paths = graph.heard().ends, graph.paths
    scans, rays = graph.scan_of_path, ends["station"] - ends["antenna"]
    doubts = np.hypot(*graph.variables.std[graph.station_entries(graph.scans["station"])][:, :Z].T)
    tolerances = (_ANGLE_TOLERANCE + 2.5 * doubts / np.linalg.norm(rays, axis=1))[scans]
    misses = wrapped(paths["value"][:, DOA_AZIMUTH] - _azimuths(ends["antenna_frame"], rays)[scans])
    chosen = np.flatnonzero((np.abs(misses) < tolerances) & (paths["measured"][:, DOA_AZIMUTH] != 0))
    chosen = chosen[np.lexsort((paths["value"][chosen, DELAY], scans[chosen]))]
    chosen = chosen[np.unique(scans[chosen], return_index=True)[1]]
    sightings = np.zeros(len(chosen), SIGHTING)
    sightings["path"], sightings["scan"] = chosen, scans[chosen]
    return sightings


def _azimuths(frames: Array, rays: Array) -> Array:
    x, y, _ = (frames @ rays[..., None])[..., 0].T
    return np.arctan2(y, x)


def turn_vague_stations(graph: Graph, direct: Array) -> None:
    """Give each station of unknown yaw the one that most of these paths' departures agree on."""
    direct = direct[graph.paths["measured"][direct["path"], DOD_AZIMUTH] != 0]
    ends, yaws = graph.heard().ends[direct["scan"]], graph.scans["station_aim"][direct["scan"]] + 2
    expected = _azimuths(ends["station_frame"], ends["antenna"] - ends["station"])
    turns, grid = (
        expected - graph.paths["value"][direct["path"], DOD_AZIMUTH],
        np.linspace(-np.pi, np.pi, 180),
    )
    for yaw in np.unique(yaws):
        if graph.variables.std[yaw] > VAGUE_AIM:
            votes = np.exp((np.cos(grid[:, None] - turns[yaws == yaw]) - 1.0) / _ANGLE_TOLERANCE**2)
            graph.variables.values[yaw] += grid[votes.sum(axis=1).argmax()]


def hidden_stations(graph: Graph) -> Array:
    """Those that were heard, but hardly ever by a direct path that fits."""
    stations, count = graph.scans["station"], len(graph.stations)
    direct = graph.sightings[graph.owners == DIRECT]
    fitting = np.bincount(stations[direct["scan"][_fits(graph, direct)]], minlength=count)
    return np.flatnonzero(fitting < LEAST_DIRECT_SHARE * np.bincount(stations, minlength=count))


def _fits(graph: Graph, sightings: Array) -> Array:
    return np.square(residuals_of(graph.heard(), sightings)[0]).sum(axis=1) < _FITTING_SQUARE


def acquire_hidden_stations(graph: Graph) -> None:
    """Try the likely direct paths of the stations that the filter never found, and keep those that fit."""
    hidden = hidden_stations(graph)
    candidates = likely_direct(graph) if len(hidden) else graph.sightings[:0]
    stations = graph.scans["station"][candidates["scan"]]
    tried = [station for station in hidden.tolist() if np.count_nonzero(stations == station) >= _LEAST_PATHS]
    while tried:
        before = graph.landmarks.copy(), graph.sightings, graph.owners
        values, covariances = graph.variables.values.copy(), graph.pose_covariances
        direct, own = candidates[np.isin(stations, tried)], stations[np.isin(stations, tried)]
        turn_vague_stations(graph, direct)
        excess = excess_delays(graph.heard(), direct)
        for station in tried:
            clock = graph.installation.clocks[graph.stations[station]]
            if graph.variables.std[clock[0]] > 0.0:
                graph.variables.values[clock] += np.median(excess[own == station])
        # What the filter mapped of them rests on a wrong clock.
        kept = ~np.isin(graph.scans["station"][graph.sightings["scan"]], tried)
        owners = np.append(graph.owners[kept], np.full(len(direct), DIRECT))
        graph.use(graph.landmarks, np.concatenate([graph.sightings[kept], direct]), owners)
        graph.settle(slack=16.0)
        fits = _fits(graph, direct)
        found = [station for station in tried if fits[own == station].mean() > _FITTING_SHARE]
        strained = np.concatenate([each.strained(graph.variables.values) for each in graph.routes])
        found = np.setdiff1d(found, graph.scans["station"][strained[graph.scans["epoch"]]]).tolist()
        if found == tried:
            return
        graph.variables.values, graph.pose_covariances, tried = values, covariances, found
        graph.use(*before)
