"""Stations whose place is unknown: multilateration of each along a route that is taken as given."""

import math
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.models.calibration import RANGE_ERROR, measures_ranges, prior_of
from pmbm_slam_ros.models.geometry import DELAY, DOA_AZIMUTH, Z
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.survey.first_paths import earliest_paths
from pmbm_slam_ros.survey.graph import Graph

_PLACES = 40  # along the route. More would repeat each other's errors
_STARTS, _STEPS = 12, 30
_DECISIVE = 16.0  # χ² by which a place must beat its mirror image
_SURE_SHARE = 0.05  # of its distance, to which a place must be known before the odometry's drift counts more
_TAIL = 9.0  # χ² beyond which a value loses its weight


class Anchor(NamedTuple):
    """Places are x + iy. A `mirror` is another that fits about as well. `distance` is the usual one."""

    place: complex
    std: float
    distance: float
    mirror: complex | None


class _Views(NamedTuple):
    """From (n,) places, the (n, 2) ranges and bearings in the map, with 1 / deviation, or 0 if absent."""

    places: Array
    heights: Array  # of the station above them
    values: Array
    scales: Array


def unplaced_stations(parameters: Parameters) -> list[str]:
    stations = parameters.base_stations.items()
    return [name for name, each in stations if math.isinf(max((each.position_std or (0.0,))[:Z]))]


def locate(graph: Graph, name: str, drifts: bool) -> Anchor | None:
    """None if it was not heard. Along a route that `drifts`, the shortest start that settles it is used."""
    parameters, views = graph.drives[0].parameters, _views(graph, name)
    if not len(views.places):
        return None
    scale_std = max(prior_of(parameters, parameters.sensor, RANGE_ERROR).std[1], 1e-6)
    metres = np.append(0.0, np.cumsum(np.abs(np.diff(views.places))))
    for reach in metres[-1] * 1.5 ** np.arange(-20 * drifts, 1):
        chosen = np.unique(np.searchsorted(metres, np.linspace(0.0, reach, _PLACES)))
        anchor = _fit(_Views(*(each[chosen] for each in views)), scale_std)
        if anchor.mirror is None and anchor.std < _SURE_SHARE * anchor.distance + graph.delay_std:
            break
    return anchor


def _views(graph: Graph, name: str) -> _Views:
    earliest = earliest_paths(graph.paths, graph.scan_of_path)
    earliest = earliest[graph.scans["station"][graph.scan_of_path[earliest]] == graph.stations.index(name)]
    paths, ends, entries = (
        graph.paths[earliest],
        graph.ends()[graph.scan_of_path[earliest]],
        [DELAY, DOA_AZIMUTH],
    )
    used = (paths["measured"][:, entries] != 0) & (measures_ranges(graph.drives[0].parameters), True)
    scales = np.where(used, paths["noise"][:, entries, entries], np.inf) ** -0.5
    frames, azimuths = ends["antenna_frame"][:, :Z, :Z] @ (1.0, 1j), paths["value"][:, DOA_AZIMUTH]
    bearings = np.angle(frames[:, 0] * np.cos(azimuths) + frames[:, 1] * np.sin(azimuths))
    stated = next(each.parameters for each in graph.drives if name in each.parameters.base_stations)
    ranges = paths["value"][:, DELAY] - stated.base_stations[name].clock_offset_m
    values = np.where(used, np.column_stack([ranges, bearings]), 0.0)
    views = _Views(
        ends["antenna"][:, :Z] @ (1.0, 1j), (ends["station"] - ends["antenna"])[:, Z], values, scales
    )
    return _Views(*(each[used.any(axis=1)] for each in views))


def _fit(views: _Views, scale_std: float) -> Anchor:
    """Gauss-Newton over x, y and the ranges' scale error, from starts all around the route."""
    middle, ranges = views.places.mean(), views.values[views.scales[:, 0] > 0.0, 0]
    radius = max(np.median(ranges) if len(ranges) else 2.0 * np.abs(views.places - middle).max(), 0.1)
    places, errors = (
        middle + radius * np.exp(1j * math.tau * (np.arange(_STARTS) + 0.5) / _STARTS),
        np.zeros(_STARTS),
    )
    prior = np.diag(np.array([3.0 * radius, 3.0 * radius, scale_std]) ** -2.0)  # For the place it only damps.
    for _ in range(_STEPS):
        rays = places[:, None] - views.places
        lengths, gains = np.hypot(np.abs(rays), views.heights) + 1e-9, 1.0 + errors[:, None]
        misses = views.values[:, 0] - gains * lengths, wrapped(views.values[:, 1] - np.angle(rays))
        slopes = np.stack([gains * rays / lengths, 1j * rays / (np.abs(rays) ** 2 + 1e-9)], axis=2)
        by_scale = lengths[..., None] * (1.0, 0.0)
        jacobian = np.stack([slopes.real, slopes.imag, by_scale], axis=3) * views.scales[..., None]
        residual = np.stack(misses, axis=2) * views.scales
        weighted = jacobian / (1.0 + residual**2 / _TAIL)[..., None]
        covariances = np.linalg.inv(np.einsum("snri,snrj->sij", weighted, jacobian) + prior)
        pull = np.einsum("snri,snr->si", weighted, residual) - np.outer(errors, prior[-1])
        change = (covariances @ pull[..., None])[..., 0]
        moves = change[:, :Z] @ (1.0, 1j)
        shares = 1.0 / np.maximum(2.0 * np.abs(moves) / radius, 1.0)
        places, errors = places + shares * moves, errors + shares * change[:, -1]
    costs = _TAIL * np.log1p(residual**2 / _TAIL).sum(axis=(1, 2)) + np.square(errors / scale_std)
    best = costs.argmin()
    misfit = max(costs[best] / np.count_nonzero(views.scales), 1.0)
    std = math.sqrt(misfit * np.trace(covariances[best, :Z, :Z]))
    is_rival = (np.abs(places - places[best]) > 3.0 * std) & (costs < costs[best] + _DECISIVE * misfit)
    mirror = complex(places[is_rival][costs[is_rival].argmin()]) if is_rival.any() else None
    return Anchor(complex(places[best]), std, float(np.median(lengths[best])), mirror)
