"""One filter, or the bound, on one run of a study."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.evaluation.bound import bound_variances
from pmbm_slam_ros.evaluation.gospa import map_gospa
from pmbm_slam_ros.evaluation.pipeline import require_scans
from pmbm_slam_ros.evaluation.study.setup import Setup
from pmbm_slam_ros.evaluation.track import Track, position_nees, state_errors
from pmbm_slam_ros.models.geometry import BIAS, HEADING, X, Y
from pmbm_slam_ros.records import Array, Estimate, LandmarkType
from pmbm_slam_ros.slam.inputs.drops import harmless_unsaid
from pmbm_slam_ros.slam.slam import Slam

BOUND = "bound"

# A row per scan, NaN where unknown. The three errors are squared, in m² and degrees².
OUTCOME = np.dtype(
    [
        (name, float)
        for name in ("seconds", "position", "heading", "bias", "nees", "gospa_va", "gospa_sp", "step_seconds")
    ]
    + [("has_pose", bool)]
)

# The map is scored about this often in a run: scoring all of it at every scan would be quadratic.
_MAP_SAMPLES = 100


class Trial(NamedTuple):
    method: str
    run: int


def run_trial(setup: Setup, trial: Trial, is_beside_others: bool = False) -> Array:
    """An array of `OUTCOME`; empty for a bound that the drive's truth cannot give."""
    if is_beside_others:  # they already fill the cores, and the number of threads never changes a result
        setup = replace(setup, overrides={"particle_filter.threads": 1, **setup.overrides})
    if trial.method == BOUND:
        return _bound(setup.honest_drive(trial.run))
    drive = setup.drive(trial.run)
    slam = Slam(replace(drive.parameters, filter=trial.method), setup.radio_map)
    stride, map_scores = -(-len(drive.scans) // _MAP_SAMPLES), {}

    def estimates() -> Iterator[Estimate]:
        for index, estimate in enumerate(slam.run(drive.events())):
            if index % stride == 0:
                map_scores[index] = _map_scores(drive, slam)
            yield estimate

    with harmless_unsaid():
        track = Track.of(estimates())
    require_scans(track, slam)
    map_scores[len(track.stamps_ns) - 1] = _map_scores(drive, slam)

    assert drive.truth is not None
    errors = state_errors(track, drive.truth)
    outcome = _outcome(track.seconds, errors**2)
    outcome["nees"], outcome["step_seconds"] = position_nees(track, errors), track.step_seconds
    outcome["has_pose"] = track.has_pose
    for index, (anchors, scatterers) in map_scores.items():
        outcome["gospa_va"][index], outcome["gospa_sp"][index] = anchors, scatterers
    return outcome


def _map_scores(drive: Drive, slam: Slam) -> list[float]:
    if drive.landmarks is None:
        return [np.nan, np.nan]
    landmarks = slam.radio_map().landmarks
    kinds = (LandmarkType.VIRTUAL_ANCHOR, LandmarkType.SCATTERER)
    return [map_gospa(landmarks, drive.landmarks, kind, drive.parameters.planar) for kind in kinds]


def _bound(drive: Drive) -> Array:
    variances = bound_variances(drive)
    if variances is None:
        return np.empty(0, OUTCOME)
    return _outcome(
        np.array([scan.stamp_ns - drive.scans[0].stamp_ns for scan in drive.scans]) * 1e-9, variances
    )


def _outcome(seconds: Array, squares: Array) -> Array:
    outcome = np.full(len(seconds), np.nan, OUTCOME)
    outcome["seconds"], outcome["has_pose"] = seconds, True
    outcome["position"] = squares[:, X] + squares[:, Y]
    outcome["heading"] = squares[:, HEADING] * np.degrees(1.0) ** 2
    outcome["bias"] = squares[:, BIAS]
    return outcome
