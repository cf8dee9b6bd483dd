"""Poses worth trying after one scan: rows of x, y, z, heading, bias, and the deviations of place and heading.

Grids are laid out in the station's frame, so that a rigid move of the scene changes nothing.
"""

import math
from itertools import combinations

import numpy as np

from pmbm_slam_ros.compiling import kernel
from pmbm_slam_ros.models import geometry
from pmbm_slam_ros.models.geometry import (
    BIAS,
    DELAY,
    DOA_AZIMUTH,
    DOD_AZIMUTH,
    HEADING,
    PATH_SIZE,
    POSE_SIZE,
    Link,
    Z,
)
from pmbm_slam_ros.models.likelihood import uses
from pmbm_slam_ros.models.vectors import direction_of, minus, to_parent, vector_at, wrap
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.slam.startup.matching import Matching

PLACE_STD, HEADING_STD, VOTES = range(POSE_SIZE, POSE_SIZE + 3)
_SEED_SIZE = POSE_SIZE + 3


def turns(spacing: float, first: float) -> Array:
    count = round(math.tau / spacing)
    return first + np.arange(count) * (math.tau / count)


def bias_if_direct(link: Link, positions: Array, delay: float) -> Array:
    """The clock bias that makes this delay the direct path's. With no heading, the lever arm is left out."""
    return delay - np.linalg.norm(positions - link.station_position, axis=-1) - link.clock_offset


def cells(places: Array, std: Array | float, height: float, bias: float) -> Array:
    """`places` are x + i y. A `height` or a `bias` of NaN is to be found from the paths."""
    seeds = np.zeros((len(places), _SEED_SIZE))
    seeds[:, 0], seeds[:, 1], seeds[:, Z] = places.real, places.imag, height
    seeds[:, BIAS], seeds[:, PLACE_STD] = bias, std
    return seeds


@kernel
def _pair(scan: Matching, cell: Array, source: int, slack: float, pairs: Array, count: int) -> int:
    """Append the pose that each path gives in this cell if it comes from this source. Returns the count."""
    link, kind, predicted = scan.link, scan.sources[source]["kind"], scan.innovation["predicted"]
    point, pose, std = vector_at(scan.sources[source]["point"], 0), scan.pose, cell[PLACE_STD]
    east, north, _ = minus(point, vector_at(cell, 0))
    level = math.hypot(east, north)
    for index in range(min(len(scan.paths), len(pairs) - count)):
        path, angles = scan.paths[index], scan.angles[index]
        forward, left, up = to_parent(link.mount_frame, direction_of(angles[0], angles[1]))
        pose[0], pose[1], pose[Z], pose[HEADING], pose[BIAS] = cell[0], cell[1], cell[Z], 0.0, 0.0
        if math.isnan(cell[Z]):
            pose[Z] = point[Z] - link.mount_position[Z] - level * up / math.hypot(forward, left)
        if uses(path, kind, DOA_AZIMUTH):
            pose[HEADING] = math.atan2(north, east) - math.atan2(left, forward)
        geometry.predict_path(kind, geometry.place_receiver(pose, link), link, point, predicted)
        bias, blur = path["value"][DELAY] - predicted[DELAY], std / max(level, std)
        fits = not (uses(path, kind, DELAY) and abs(bias - cell[BIAS]) > 1.5 * std)
        for entry in range(DOA_AZIMUTH + 1, PATH_SIZE):
            gate = (
                slack + 2.0 * math.sqrt(path["noise"][entry, entry]) + (blur if entry == DOD_AZIMUTH else 0.0)
            )
            fits &= not (
                uses(path, kind, entry) and abs(wrap(path["value"][entry] - predicted[entry])) > gate
            )
        if fits:
            for entry in range(BIAS):
                pairs[count, entry] = pose[entry]
            pairs[count, BIAS], pairs[count, PLACE_STD] = bias, std
            pairs[count, HEADING_STD] = blur if uses(path, kind, DOA_AZIMUTH) else math.inf
            pairs[count, VOTES], count = -index / len(scan.paths), count + 1
    return count


@kernel
def _vote(scan: Matching, places: Array, audible: Array, slack: float, pairs: Array) -> int:
    """In each place, the pairs that agree on heading, height and bias vote for the first of them."""
    count = 0
    for cell in range(len(places)):
        first, std = count, places[cell, PLACE_STD]
        for source in range(audible.shape[1]):
            if audible[cell, source]:
                count = _pair(scan, places[cell], source, slack, pairs, count)
        for a in range(first, count):
            for b in range(a + 1, count):
                turn = abs(wrap(pairs[a, HEADING] - pairs[b, HEADING]))
                apart = math.hypot(pairs[a, BIAS] - pairs[b, BIAS], pairs[a, Z] - pairs[b, Z])
                if apart < 1.5 * std and turn < pairs[a, HEADING_STD] + pairs[b, HEADING_STD]:
                    pairs[a, VOTES] += audible.shape[1] > 1
    return count


def from_sources(scan: Matching, places: Array, audible: Array, slack: float) -> Array:
    """The seeds in which some path comes from a known point: those with most votes, then the shortest."""
    pairs = np.empty((int(audible.sum()) * len(scan.paths), _SEED_SIZE))
    pairs = pairs[: _vote(scan, places, audible, slack, pairs)]
    return pairs[np.argsort(-pairs[:, VOTES], kind="stable")]


def from_bounces(scan: Matching, paths: Array, height: float, tolerance: float, yaw: float) -> Array:
    """The poses that most of these `paths` fit as single bounces, the best first.

    A path of length d - bias that leaves along w, bounces after a metres and arrives from u closes a
    triangle: D + (d - bias) u = a (w + u), D being the antenna less the station. At a given heading, the
    part across w + u is linear in D and the bias, so each three paths give a pose to score.
    """
    link, delays = scan.link, scan.paths["value"][paths, DELAY]
    azimuth, elevation = scan.angles[paths, ::2].T, scan.angles[paths, 1::2].T
    rays = np.stack(
        [np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)], 2
    )
    headings, forward = turns(2.0 * tolerance, yaw), rays[0] @ np.array(link.mount_frame)
    level = (forward[:, 0] + 1j * forward[:, 1]) * np.exp(1j * headings)[:, None]
    arrival = np.stack([level.real, level.imag, np.broadcast_to(forward[:, 2], level.shape)], axis=2)
    bend = arrival + rays[1] @ np.array(link.station_frame)
    along = bend / (np.square(bend).sum(axis=2, keepdims=True) + 1e-9)
    # By heading and path, the matrix that takes (D, bias, 1) to the gap, and then to the miss and to a.
    gap = np.zeros((*level.shape, 3, 5))
    gap[..., :3], gap[..., 3], gap[..., 4] = np.eye(3), -arrival, (delays - delays[0])[:, None] * arrival
    first_leg = along[..., None, :] @ gap
    miss = gap - bend[..., None] * first_leg
    chosen = np.eye(len(paths))[np.array(list(combinations(range(len(paths)), 3)))].sum(axis=1)
    normal = (chosen @ (miss.swapaxes(2, 3) @ miss).reshape(*level.shape, 25)).reshape(
        len(headings), -1, 5, 5
    )
    normal += 1e-9 * np.eye(5)
    rise = height + link.mount_position[Z] - link.station_position[Z] if elevation.any() else 0.0
    if not math.isnan(rise):
        normal[..., Z, Z] += 1e3
        normal[..., Z, 4] -= 1e3 * rise
    solved = np.ones((len(headings), 5, len(chosen)))
    solved[:, :4] = -np.linalg.solve(normal[..., :4, :4], normal[..., :4, 4:])[..., 0].swapaxes(1, 2)
    spans = (delays - delays[0])[:, None] - solved[:, None, 3]
    share = (first_leg @ solved[:, None])[:, :, 0] / spans
    closure = np.square(miss @ solved[:, None]).sum(axis=2) / np.square(tolerance * spans)
    possible = (spans > 0.95 * np.linalg.norm(solved[:, None, :3], axis=2)) & (share > 0.0) & (share < 1.0)
    scores = (np.maximum(1.0 - closure, 0.0) * possible).sum(axis=1)
    best, scores = solved[np.arange(len(headings)), :, scores.argmax(axis=1)], scores.max(axis=1)
    x, y, z = (best[:, :3] + link.station_position).T
    seeds = cells(x + 1j * y, 2.0 * tolerance * np.abs(best[:, 3]), height, 0.0)
    seeds[:, Z], seeds[:, BIAS] = z - link.mount_position[Z], best[:, 3] + delays[0] - link.clock_offset
    seeds[:, HEADING], seeds[:, HEADING_STD] = headings, 2.0 * tolerance
    peaks = np.flatnonzero((scores > np.roll(scores, 1)) & (scores >= np.roll(scores, -1)))
    return seeds[peaks[np.argsort(-scores[peaks])]]
