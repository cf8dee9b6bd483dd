"""The figures of `metrics.json`."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.evaluation.gospa import map_gospa
from pmbm_slam_ros.evaluation.track import Track, position_nees, state_errors
from pmbm_slam_ros.models.geometry import BIAS, HEADING, X, Y
from pmbm_slam_ros.records import Array, Estimate, LandmarkType, RadioMap

_ERROR_FORMS = {
    "position_rmse_m": "position {:.3f} m",
    "heading_rmse_deg": "heading {:.3f} deg",
    "clock_bias_rmse_m": "clock bias {:.3f} m",
}


def score(drive: Drive, estimates: Iterable[Estimate] | Track, radio_map: RadioMap) -> dict[str, Any]:
    """A figure that the drive's truth cannot give is left out; one that no scan contributes to is None."""
    track = estimates if isinstance(estimates, Track) else Track.of(estimates)
    scores: dict[str, Any] = {
        "scans": len(track.stamps_ns),
        "scans_without_pose": int(np.count_nonzero(~track.has_pose)),
        "ms_per_scan": step_times(track.step_seconds),
    }
    if drive.truth is not None:
        errors = state_errors(track, drive.truth)
        scores |= {
            "scans_scored": int(np.isfinite(errors[:, X]).sum()),
            "position_rmse_m": root_mean(errors[:, X] ** 2 + errors[:, Y] ** 2),
            "heading_rmse_deg": root_mean(np.degrees(errors[:, HEADING]) ** 2),
            "clock_bias_rmse_m": root_mean(errors[:, BIAS] ** 2),
            "position_nees": known_mean(position_nees(track, errors)),
        }
        for key, entry in (("heading_rmse_deg", HEADING), ("clock_bias_rmse_m", BIAS)):
            if np.isnan(drive.truth.states[:, entry]).all():
                del scores[key]
    if drive.landmarks is not None:
        for key, kind in (("gospa_va", LandmarkType.VIRTUAL_ANCHOR), ("gospa_sp", LandmarkType.SCATTERER)):
            scores[key] = map_gospa(radio_map.landmarks, drive.landmarks, kind, drive.parameters.planar)
    return scores


def errors_in_words(scores: dict[str, Any]) -> str:
    """The RMSEs that `scores` has, on one line."""
    return ", ".join(
        form.format(scores[key]) for key, form in _ERROR_FORMS.items() if scores.get(key) is not None
    )


def step_times(seconds: Array) -> dict[str, float | None]:
    """In milliseconds."""
    shares = {"median": 50, "p99": 99, "max": 100}
    return {
        key: float(np.percentile(seconds, share)) * 1e3 if len(seconds) else None
        for key, share in shares.items()
    }


def known_mean(values: Array) -> float | None:
    """The mean of all that is not NaN."""
    known = values[~np.isnan(values)]
    return float(known.mean()) if known.size else None


def root_mean(squares: Array) -> float | None:
    mean = known_mean(squares)
    return None if mean is None else math.sqrt(mean)
