"""The optional sensors: an IMU's attitude, and satellite fixes. Both sample at the stamps of the truth."""

import numpy as np

from pmbm_slam_ros.drive import Truth
from pmbm_slam_ros.records import Array, Attitude, Fix
from pmbm_slam_ros.simulation.randomness import Stream, generator
from pmbm_slam_ros.simulation.receiver_settings import Imu, Satellites
from pmbm_slam_ros.simulation.scene_settings import during


def _sampled(truth: Truth, rate: float) -> Array:
    """The first row of each period."""
    periods = np.floor((truth.stamps_ns - truth.stamps_ns[0]) * 1e-9 * rate + 1e-6)
    return np.unique(periods, return_index=True)[1][: None if rate else 0]


def measure_attitudes(truth: Truth, imu: Imu, seed: int) -> list[Attitude]:
    rows, rng = _sampled(truth, imu.rate), generator(seed, Stream.IMU)
    tilts = rng.normal(0, imu.offset_std, 2) + rng.normal(0, imu.std, (len(rows), 2))
    if truth.tilts is not None:
        tilts += truth.tilts[rows]
    return list(map(Attitude, truth.stamps_ns[rows].tolist(), *tilts.T.tolist()))


def measure_fixes(truth: Truth, satellites: Satellites, seed: int) -> list[Fix]:
    rows, rng = _sampled(truth, satellites.rate), generator(seed, Stream.FIXES)
    horizontal, vertical = satellites.horizontal_std, satellites.vertical_std
    places = truth.states[rows, :3] + rng.normal(0, (horizontal, horizontal, vertical), (len(rows), 3))
    is_outlier = rng.random((len(rows), 1)) < satellites.outlier_share
    places += is_outlier * rng.normal(0, satellites.outlier_std, places.shape)
    stamps_ns = truth.stamps_ns[rows]
    kept = ~during(satellites.gaps, (stamps_ns - truth.stamps_ns[0]) * 1e-9)
    return [
        Fix(stamp_ns, x, y, z, horizontal, vertical)
        for stamp_ns, (x, y, z) in zip(stamps_ns[kept].tolist(), places[kept].tolist(), strict=True)
    ]
