"""A wall that several stations see is one plane: their virtual anchors are images in the same mirror."""

import numpy as np
from scipy.spatial import cKDTree

from pmbm_slam_ros.models.geometry import VIRTUAL_ANCHOR
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.survey.least_squares import Rows

_FLATNESS = 0.03  # m by which two images in one wall may disagree
_SAME_SQUARE = 12.0
_LARGEST_DOUBT = 2.0  # m: with vaguer images, any two walls would pass for one
_MOST_SLIP = 0.02  # m/m
_NEIGHBOURHOOD = 200.0  # m between the places from which two anchors are heard
_DIFFERENCE = 1e-4  # m


def _mismatch(ends: Array) -> Array:
    """The second anchor less its station's image in the first's wall, from anchor, station, and again."""
    anchor, station, other_anchor, other_station = np.split(ends, 4, axis=-1)
    across = station - anchor
    height = ((other_station - 0.5 * (anchor + station)) * across).sum(axis=-1, keepdims=True)
    return (
        other_anchor - other_station + 2.0 * across * height / np.square(across).sum(axis=-1, keepdims=True)
    )


def _jacobian(ends: Array) -> Array:
    shifted = _mismatch(ends[:, None] + _DIFFERENCE * np.eye(12)) - _mismatch(ends)[:, None]
    return shifted.transpose(0, 2, 1) / _DIFFERENCE


def plane_rows(values: Array, entries: Array) -> Rows:
    return Rows(entries, _jacobian(values[entries]) / _FLATNESS, -_mismatch(values[entries]) / _FLATNESS)


def coplanar_pairs(landmarks: Array, stations: Array, doubt: float) -> Array:
    """(n, 2): an anchor, and another station's in the same wall. `stations` has each landmark's position."""
    is_wall = (landmarks["kind"] == VIRTUAL_ANCHOR) & (landmarks["slip_std"].max(axis=1) < _MOST_SLIP)
    walls = np.flatnonzero(is_wall)[np.argsort(-landmarks["count"][is_wall], kind="stable")]
    pairs = walls[cKDTree(landmarks["center"][walls]).query_pairs(_NEIGHBOURHOOD, output_type="ndarray")]
    pairs = pairs[np.diff(landmarks["station"][pairs], axis=1)[:, 0] != 0]
    ends = np.hstack([landmarks["point"], stations])[pairs].reshape(-1, 12)
    is_near = np.linalg.norm(_mismatch(ends), axis=1) < 4.0 * _LARGEST_DOUBT
    pairs, ends = pairs[is_near], ends[is_near]
    by_anchor, gaps = _jacobian(ends)[..., :3], _mismatch(ends)[..., None]
    first, second = (landmarks["covariance"][side, :3, :3] + doubt**2 * np.eye(3) for side in pairs.T)
    spreads = by_anchor @ first @ by_anchor.transpose(0, 2, 1) + second
    squares = (gaps * np.linalg.solve(spreads, gaps)).sum(axis=(1, 2))
    alike = (squares < _SAME_SQUARE) & (np.trace(spreads, axis1=1, axis2=2) < _LARGEST_DOUBT**2)

    # The best-heard anchor of a wall stands for it, and takes at most one anchor of each other station.
    chosen: dict[tuple[int, int], int] = {}
    juniors: set[int] = set()
    ranks = np.argsort(np.argsort(-landmarks["count"], kind="stable"))
    for senior, junior in pairs[alike][np.lexsort((squares[alike], ranks[pairs[alike, 0]]))].tolist():
        if juniors.isdisjoint((senior, junior)) and (senior, landmarks["station"][junior]) not in chosen:
            chosen[senior, landmarks["station"][junior]] = junior
            juniors.add(junior)
    return np.array([(senior, junior) for (senior, _), junior in chosen.items()], int).reshape(-1, 2)
