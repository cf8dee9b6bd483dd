"""What `mpmb` keeps: one Gaussian for the vehicle, and one for each kind of each track."""

from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.filters.marginals import MARGINAL_FIELDS
from pmbm_slam_ros.filters.mpmb.cubature import SCRATCH_FIELDS
from pmbm_slam_ros.filters.tracks import TOTALS_FIELDS
from pmbm_slam_ros.models.geometry import PATH_SIZE
from pmbm_slam_ros.models.motion import VEHICLE_SIZE, Gaussian
from pmbm_slam_ros.records import Array, Record

MAX_TRACKS = 400

TRACK = np.dtype(MARGINAL_FIELDS, align=True)

TOTALS = np.dtype(
    [
        *TOTALS_FIELDS,
        ("persistence", np.float64),
        ("shift", np.float64, (3,)),
        ("moment", np.float64, (3, 3)),
        *SCRATCH_FIELDS,
    ],
    align=True,
)


class MarginalState(NamedTuple):
    """The map is updated against the `predicted` vehicle, and the `vehicle` against the map as it was."""

    totals: Record
    tracks: Array
    vehicle: Gaussian
    predicted: Gaussian
    gains: Array
    free: Array


def make_state(start: Gaussian) -> MarginalState:
    totals = np.zeros(1, TOTALS)[0]
    totals["count"] = 1
    vehicle, predicted = (Gaussian(start.mean.copy(), start.covariance.copy()) for _ in range(2))
    gains, free = np.zeros((PATH_SIZE, VEHICLE_SIZE)), np.ones(VEHICLE_SIZE, np.uint8)
    return MarginalState(totals, np.zeros(MAX_TRACKS, TRACK), vehicle, predicted, gains, free)
