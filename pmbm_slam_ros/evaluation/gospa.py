"""The GOSPA distance between maps (Rahmathullah, García-Fernández and Svensson, 2017), with p = α = 2."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pmbm_slam_ros.association.assignment import FRESH, best_assignment, make_assigner
from pmbm_slam_ros.association.belief import make_association
from pmbm_slam_ros.drive import TrueLandmark
from pmbm_slam_ros.records import Array, Landmark, LandmarkType

CUTOFF_M = 20.0


def gospa(estimated: Array, true: Array, cutoff: float = CUTOFF_M) -> float:
    """Between (n, d) and (m, d) points: √(Σ over pairs of min(distance, c)² + c² / 2 per point left over)."""
    squares = np.square(true[:, None] - estimated[None]).sum(axis=2)
    # The filters' own solver, since scipy.optimize takes longer to import than a short drive takes to run.
    table, chosen = make_association(*squares.shape), np.empty(len(estimated), np.int64)
    table.missed[:] = table.fresh[:] = 1.0
    table.detected[:] = np.where(squares < cutoff**2, np.exp(1.0 - squares / cutoff**2), 0.0)
    best_assignment(table, len(true), len(estimated), make_assigner(*squares.shape), chosen)
    paired = np.flatnonzero(chosen != FRESH)
    left_over = len(true) + len(estimated) - 2 * len(paired)
    return math.sqrt(squares[chosen[paired], paired].sum() + left_over * cutoff**2 / 2.0)


def map_gospa(
    estimated: Sequence[Landmark], true: Sequence[TrueLandmark], kind: LandmarkType, planar: bool
) -> float:
    """Over the landmarks of one type. Where the truth names stations, each is paired within its own."""
    by_station = bool(true) and all(landmark.station for landmark in true)
    size = 2 if planar else 3

    def grouped(landmarks: Sequence[Landmark | TrueLandmark]) -> dict[str, list[Array]]:
        groups = defaultdict(list)
        for landmark in landmarks:
            if landmark.type == kind:
                groups[landmark.station if by_station else ""].append(landmark.position[:size])
        return groups

    found, real = grouped(estimated), grouped(true)
    distances = (
        gospa(np.reshape(found[station], (-1, size)), np.reshape(real[station], (-1, size)))
        for station in sorted({*found, *real})
    )
    return math.hypot(*distances)
