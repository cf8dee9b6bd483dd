"""A run's estimates as arrays, and the truth at their stamps."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.drive import Truth
from pmbm_slam_ros.models.geometry import BIAS, HEADING, POSE_SIZE, X, Y
from pmbm_slam_ros.records import Array, Estimate
from pmbm_slam_ros.slam.beliefs import UNKNOWN_VARIANCE

# Truth this near to a stamp counts as being at it: files round their times.
_SAME_INSTANT_NS = 1_000_000
# Truth is not interpolated across a hole this many times its usual spacing.
_LONGEST_HOLE = 10


@dataclass(frozen=True, eq=False)
class Track:
    """A row per scan. `states` and `variances` are (n, 5), and NaN where the estimator had no value."""

    stamps_ns: Array
    states: Array
    variances: Array
    covariances_xy: Array
    step_seconds: Array

    @classmethod
    def of(cls, estimates: Iterable[Estimate]) -> "Track":
        """Consume a stream of estimates, keeping about a hundred bytes of each."""
        stamps, values = array("q"), array("d")
        for estimate in estimates:
            stamps.append(estimate.stamp_ns)
            values.extend(estimate.state.tolist())
            values.extend(estimate.covariance.diagonal().tolist())
            values.extend((estimate.covariance[X, Y], estimate.step_seconds))
        rows = np.array(values).reshape(-1, 2 * POSE_SIZE + 2)
        states, variances = rows[:, :POSE_SIZE], rows[:, POSE_SIZE:-2]
        unknown = variances >= UNKNOWN_VARIANCE
        states[unknown] = variances[unknown] = np.nan
        return cls(np.array(stamps, np.int64), states, variances, *rows[:, -2:].T)

    @property
    def seconds(self) -> Array:
        """Time since the first scan."""
        return (self.stamps_ns - self.stamps_ns[:1]) * 1e-9

    @property
    def has_pose(self) -> Array:
        return np.isfinite(self.states[:, X])


def truth_at(truth: Truth, stamps_ns: Array) -> Array:
    """The (n, 5) true states, interpolated linearly. NaN before, after and in holes of the truth."""
    states = np.full((len(stamps_ns), POSE_SIZE), np.nan)
    if not len(truth.stamps_ns):
        return states
    # Differences first: a float cannot hold a stamp of today to the nanosecond.
    known = (truth.stamps_ns - truth.stamps_ns[0]).astype(float)
    wanted = (np.asarray(stamps_ns, np.int64) - truth.stamps_ns[0]).astype(float)
    for entry in (*range(HEADING), BIAS):
        states[:, entry] = np.interp(wanted, known, truth.states[:, entry])
    facing = np.isfinite(truth.states[:, HEADING])
    if facing.any():
        headings = np.unwrap(truth.states[facing, HEADING])
        states[:, HEADING] = wrapped(np.interp(wanted, known[facing], headings))

    edges = np.concatenate([[-np.inf], known, [np.inf]])
    after = np.searchsorted(edges, wanted)
    since, until = wanted - edges[after - 1], edges[after] - wanted
    spacing = np.median(np.diff(known)) if len(known) > 1 else 0.0
    states[(np.minimum(since, until) > _SAME_INSTANT_NS) & (since + until > _LONGEST_HOLE * spacing)] = np.nan
    return states


def state_errors(track: Track, truth: Truth) -> Array:
    """Estimate less truth, (n, 5), and NaN where either is missing."""
    errors = track.states - truth_at(truth, track.stamps_ns)
    errors[:, HEADING] = wrapped(errors[:, HEADING])
    return errors


def position_nees(track: Track, errors: Array) -> Array:
    """eᵀP⁻¹e / 2 over x and y for each scan; NaN where the position is stated as exactly known."""
    xx, yy, xy = track.variances[:, X], track.variances[:, Y], track.covariances_xy
    x, y = errors[:, X], errors[:, Y]
    determinant = xx * yy - xy * xy
    return (yy * x * x - 2.0 * xy * x * y + xx * y * y) / np.where(determinant > 0, 2.0 * determinant, np.nan)
