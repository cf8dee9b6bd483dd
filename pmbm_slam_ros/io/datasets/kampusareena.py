"""Tampere University's 60 GHz indoor measurements (Kaltiokallio et al., arXiv:2404.10291)."""

import math
from pathlib import Path

import numpy as np

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.parsing import parse_parameters
from pmbm_slam_ros.drive import Drive, Truth
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.datasets.matlab import read_variable
from pmbm_slam_ros.io.stamps import NANOSECONDS
from pmbm_slam_ros.records import SPEED_OF_LIGHT, Array, Scan

# The authors' set-up.
_FIRST_BIAS_M = 10.0
_BIAS_STEP_M = 1.0
_STATION_HEADING_CORRECTION = math.radians(-1.6)
_TOA_STD = 1e-9
_ANGLE_STD = math.radians(3.0)

_START_STD = (0.3, 0.3, 0.0, _ANGLE_STD, 0.3)


def find_kampusareena(path: Path) -> Path | None:
    """The MATLAB file, given itself, its folder or the authors' repository."""
    if not path.is_dir():
        return path if path.suffix.lower() == ".mat" else None
    return min([*path.glob("Kampusareena*.mat"), *path.glob("measurements/Kampusareena*.mat")], default=None)


def read_kampusareena(path: Path, seed: int = 0) -> Drive:
    """A scan a second. `seed` draws the clock bias that the authors add, and the error of the start."""
    if seed < 0:
        raise InputError(f"The seed is {seed}, but must be 0 or more.")
    station, poses, measurements, decibels = _contents(find_kampusareena(path) or path)
    random = np.random.default_rng(seed)
    biases = _FIRST_BIAS_M + np.cumsum([0.0, *random.normal(0.0, _BIAS_STEP_M, len(poses) - 1)])
    states = np.column_stack((poses[:, :2], np.zeros(len(poses)), poses[:, 2], biases))
    stamps = np.arange(len(poses), dtype=np.int64) * NANOSECONDS
    scans = []
    for stamp, bias, (lengths, dod, doa), power in zip(stamps, biases, measurements, decibels, strict=True):
        unmeasured = np.full(len(lengths), np.nan)
        dod, doa = wrapped(dod), wrapped(doa)
        paths = np.column_stack(((lengths + bias) / SPEED_OF_LIGHT, doa, unmeasured, dod, unmeasured))
        scans.append(Scan(int(stamp), paths, powers=10 ** (power / 10)))
    return Drive(
        _parameters(station, random.normal(states[0], _START_STD)), scans, truth=Truth(stamps, states)
    )


def _contents(path: Path) -> tuple[Array, Array, list[Array], list[Array]]:
    sim = read_variable(path, "sim")
    try:
        stations, poses = (np.asarray(sim[name], float).reshape(3, -1).T for name in ("tx", "rx"))
        measurements = [np.asarray(cell, float).reshape(3, -1) for cell in sim["y"]]
        decibels = [np.asarray(cell, float).ravel() for cell in sim["power"]]
        counts = [len(cell) for cell in decibels]
        if [cell.shape[1] for cell in measurements] != counts or len(poses) != len(counts):
            raise ValueError("their sizes differ")
        if np.any(stations != stations[0]):
            raise ValueError("the station moves")
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path}: 'sim' needs tx, rx, y and power, as published ({error}).") from None
    return stations[0], poses, measurements, decibels


def _parameters(station: Array, start: Array) -> Parameters:
    x, y, heading = station
    return parse_parameters(
        {
            "planar": True,
            "base_stations.bs0": {
                "position": (x, y, 0),
                "rpy": (0, 0, heading + _STATION_HEADING_CORRECTION),
            },
            "initial": {"state": start, "std": _START_STD},
            # The receiver was moved half a metre between scans, and never turned.
            "motion": {"model": "random_walk", "std": (0.4, 0.4, 0.0, math.radians(1.0), _BIAS_STEP_M)},
            "sensor": {
                "std": (_TOA_STD, *[_ANGLE_STD] * 4),
                "detection_probability": 0.8,
                "clutter_rate": 2.0,
                "max_range": 60.0,
                "scatterer_range": 60.0,
            },
        }
    )
