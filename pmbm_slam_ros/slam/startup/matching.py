"""One scan's update of each hypothesis: greedy association, then an iterated Kalman update.

A path may come from the station, from a mapped landmark, or from one bounce at a point that is not known.
All three are `models.path_model` with a Gaussian point, which for the last is as wide as the path is long.
"""

import math
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.filters.joint.update import kalman_update
from pmbm_slam_ros.models import geometry, vectors
from pmbm_slam_ros.models.curvature import range_curvature
from pmbm_slam_ros.models.geometry import DELAY, DOD_AZIMUTH, DOD_ELEVATION, PATH_SIZE, STATION, Link
from pmbm_slam_ros.models.likelihood import path_likelihood, uses
from pmbm_slam_ros.models.measurement import project_covariance
from pmbm_slam_ros.models.motion import TILTED_SIZE, Gaussian
from pmbm_slam_ros.models.path_model import Offsets, Placement, linearize_path, measure_path, place
from pmbm_slam_ros.models.vectors import direction_of, dot, length, minus, plus_scaled, to_parent, vector_at
from pmbm_slam_ros.models.world import World
from pmbm_slam_ros.records import Array, Record

POINT = TILTED_SIZE  # where the point of the source in hand stands in a hypothesis

# `path` is -1 unless this is that path's unknown bounce. The station comes first. The last two are scratch.
SOURCE = np.dtype(
    [
        ("kind", np.int64),
        ("path", np.int64),
        ("point", np.float64, (3,)),
        ("covariance", np.float64, (3, 3)),
        ("is_open", np.bool_),
        ("match", np.int64),
    ],
    align=True,
)


class Matching(NamedTuple):
    """A scan with its sources, and room to work. `angles` are its paths' four, with elevations guessed."""

    world: World
    link: Link
    offsets: Offsets
    paths: Array
    angles: Array
    sources: Array
    match_odds: float
    cluster_share: float
    iterations: int
    innovation: Record
    measurement: Record
    update: Record
    curvature: Array  # for each entry of a path, the variance that linearizing leaves out
    pose: Array  # of the seed in hand
    order: Array  # for each path, the turn in which it was matched, or -1


@inner_kernel
def _bounce_point(placement: Placement, delay: float, angles: Array) -> vectors.Vector:
    """Where the departing and the arriving ray come closest, at the path's length."""
    station, antenna = placement.link.station_position, placement.receiver.position
    departure = to_parent(placement.link.station_frame, direction_of(angles[2], angles[3]))
    arrival = to_parent(placement.receiver.frame, direction_of(angles[0], angles[1]))
    span = max(delay - placement.receiver.bias, length(minus(antenna, station)))
    gap, bend = plus_scaled(minus(antenna, station), arrival, span), plus_scaled(departure, arrival, 1.0)
    share = min(max(dot(gap, bend) / (length(bend) ** 2 * span), 0.02), 0.98)
    miss = plus_scaled(gap, bend, -share * span)
    return plus_scaled(plus_scaled(station, departure, share * span), miss, share)


@inner_kernel
def _predict(scan: Matching, source: Record, state: Gaussian, about: Gaussian) -> None:
    """The source's path and its covariance H P Hᵀ under `state`, linearized `about` another."""
    mean, covariance = state
    placement, point = place(scan.link, scan.offsets, about.mean), vector_at(source["point"], 0)
    if source["path"] >= 0:
        point = _bounce_point(
            placement, scan.paths[source["path"]]["value"][DELAY], scan.angles[source["path"]]
        )
    elif source["kind"] == STATION:
        point = placement.link.station_position
    innovation, jacobian, entries = scan.innovation, scan.measurement["jacobian"], scan.measurement["entries"]
    linearize_path(source["kind"], placement, point, POINT, innovation, scan.measurement)
    reach, columns = innovation["predicted"][DELAY] - placement.receiver.bias, scan.measurement["columns"]
    for row in range(3):
        for other in range(len(mean)):
            covariance[POINT + row, other] = covariance[other, POINT + row] = 0.0
    for row in range(3):
        mean[POINT + row] = about.mean[POINT + row] = point[row]
        for column in range(3):
            scale = reach * reach if source["path"] >= 0 else 1.0
            covariance[POINT + row, POINT + column] = scale * source["covariance"][row, column]
    antenna = placement.receiver.position
    ray = minus(point, antenna)
    curvature = range_curvature(plus_scaled(antenna, ray, reach / length(ray)), antenna, about.covariance)
    project_covariance(scan.measurement, covariance, innovation["covariance"])
    for row in range(PATH_SIZE):
        scan.curvature[row] = curvature if row == DELAY else curvature / reach**2
        innovation["covariance"][row, row] += scan.curvature[row]
        for column in range(columns):
            entry = entries[column]
            innovation["predicted"][row] += jacobian[row, column] * (mean[entry] - about.mean[entry])


@inner_kernel
def _by_chance(scan: Matching, source: Record, index: int) -> float:
    """The likelihood of a path's delay and arrival, times that of its departure if that is owed to chance.

    Real departures come in clusters, so half the time it is like that of another path of the scan.
    """
    path, total = scan.paths[index], 0.0
    value, azimuth, elevation = path["value"], path["value"][DOD_AZIMUTH], path["value"][DOD_ELEVATION]
    for other in range(len(scan.paths)):
        if other != index:
            value[DOD_AZIMUTH], value[DOD_ELEVATION] = scan.angles[other, 2], scan.angles[other, 3]
            total += path_likelihood(scan.world, path, source["kind"], scan.innovation)
    value[DOD_AZIMUTH], value[DOD_ELEVATION] = azimuth, elevation
    uniform = path_likelihood(scan.world, path, geometry.MULTI_BOUNCE, scan.innovation)
    return uniform + scan.cluster_share * (total / max(len(scan.paths) - 1, 1) - uniform)


@inner_kernel
def _log_odds(scan: Matching, source: Record, index: int) -> tuple[float, float]:
    """After `_predict`: of this match against chance, and the part of that which it may earn."""
    path, world, constraints = scan.paths[index], scan.world, 0
    # A source is heard half the time. The direct path is then among the first, and a landmark's anywhere.
    chance = 2.0 * (1 + index if source["kind"] == STATION else len(scan.paths))
    if source["path"] >= 0:
        chance, constraints = _by_chance(scan, source, index), -2 if world.planar else -3
    ratio = path_likelihood(world, path, source["kind"], scan.innovation) / chance
    if not 0.0 < ratio < math.inf:
        return -math.inf, -math.inf
    distance = 0.0
    for entry in range(PATH_SIZE):
        constraints += uses(path, source["kind"], entry)
        distance += scan.innovation["residual"][entry] ** 2
    return math.log(ratio), min(math.log(ratio), scan.match_odds * (1 + max(constraints, 1)) - 0.5 * distance)


@inner_kernel
def _correct(scan: Matching, source: Record, state: Gaussian, about: Gaussian) -> float:
    """Update `state` by the source's match, if that earns any log-odds. Returns them."""
    _predict(scan, source, state, about)
    odds, path, row = _log_odds(scan, source, source["match"])[1], scan.paths[source["match"]], 0
    if odds <= 0.0:
        return 0.0
    measure_path(path, source["kind"], scan.innovation, scan.measurement)
    for entry in range(PATH_SIZE):
        if uses(path, source["kind"], entry):
            scan.measurement["noise"][row, row] += scan.curvature[entry]
            row += 1
    kalman_update(state, scan.update, scan.measurement, math.inf)
    return odds


@inner_kernel
def _best_match(scan: Matching, state: Gaussian) -> int:
    """The open source with the likeliest path, or -1. Those that no path comes near are closed."""
    best, best_odds = -1, 0.0
    for index in range(len(scan.sources)):
        source = scan.sources[index]
        if not source["is_open"] or (source["path"] >= 0 and scan.order[source["path"]] >= 0):
            continue
        _predict(scan, source, state, state)
        source["is_open"] = False
        for path in range(len(scan.paths)):
            if scan.order[path] < 0 and (source["path"] < 0 or source["path"] == path):
                odds, earned = _log_odds(scan, source, path)
                source["is_open"] |= earned > -scan.match_odds
                if earned > 0.0 and odds > best_odds:
                    best, best_odds, source["match"] = index, odds, path
    return best


@inner_kernel
def _copy(source: Gaussian, target: Gaussian) -> None:
    for row in range(len(source.mean)):
        target.mean[row] = source.mean[row]
        for column in range(len(source.mean)):
            target.covariance[row, column] = source.covariance[row, column]


@kernel
def match_scan(scan: Matching, audible: Array, many: Gaussian, room: Gaussian, fits: Array) -> None:
    """Update `many` hypotheses by their `audible` sources. `fits` gets the scan's log-odds against chance."""
    prior, about = Gaussian(room.mean[0], room.covariance[0]), Gaussian(room.mean[1], room.covariance[1])
    matched = scan.order[len(scan.paths) :]
    penalty = math.log1p(len(scan.paths) / (scan.world.clutter_rate + 1.0))
    for index in range(len(fits)):
        state, count = Gaussian(many.mean[index], many.covariance[index]), 0
        _copy(state, prior)
        for source in range(len(scan.sources)):
            scan.sources[source]["is_open"] = audible[index, source]
        for path in range(len(scan.paths)):
            scan.order[path] = -1
        while True:
            best = _best_match(scan, state)
            if best < 0:
                break
            _correct(scan, scan.sources[best], state, state)
            scan.sources[best]["is_open"], scan.order[scan.sources[best]["match"]] = False, count
            matched[count], count = best, count + 1
        for _ in range(scan.iterations if count else 0):
            _copy(state, about)
            _copy(prior, state)
            fits[index] = 0.0
            for turn in range(count):
                fits[index] += _correct(scan, scan.sources[matched[turn]], state, about)
        # Only clutter can be shorter than the direct path.
        _predict(scan, scan.sources[0], state, state)
        for path in range(len(scan.paths)):
            early = scan.innovation["predicted"][DELAY] - scan.paths[path]["value"][DELAY]
            variance = scan.innovation["covariance"][DELAY, DELAY] + scan.paths[path]["noise"][DELAY, DELAY]
            if uses(scan.paths[path], STATION, DELAY) and early > 3.0 * math.sqrt(variance):
                fits[index] -= penalty
        reach = scan.innovation["predicted"][DELAY] - place(scan.link, scan.offsets, state.mean).receiver.bias
        fits[index] -= 0.5 * (reach / scan.world.max_range) ** 2  # From afar, all paths look alike.
