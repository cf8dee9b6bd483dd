"""The posterior Cramér-Rao bound for a smoother: each pose, given all the paths of the drive.

It is the diagonal of (Σ Hᵀ R⁻¹ H + the motion's and the start's information)⁻¹, over all poses and an unknown
map, at the truth. As for the filter's bound, the associations, the installation and the tilt are known.
"""

import numpy as np

from pmbm_slam_ros.drive import DIRECT_ORIGIN, Drive
from pmbm_slam_ros.evaluation.sightings import sightings
from pmbm_slam_ros.evaluation.track import truth_at
from pmbm_slam_ros.models.geometry import HEADING, PATH_SIZE, POSE_SIZE, X, Y, Z
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.survey.least_squares import NormalEquations, Rows

_NEXT_TO_EXACT = 1e-4  # stands for a deviation of 0


def smoothing_variances(drive: Drive) -> Array | None:
    """The (scans, 5) least variances of the pose's entries, or None where the truth is not all known."""
    parameters = drive.parameters
    if drive.truth is None or drive.landmarks is None or parameters.motion.model != "odometry":
        return None
    stamps_ns, epochs = np.unique([scan.stamp_ns for scan in drive.scans], return_inverse=True)
    states = truth_at(drive.truth, stamps_ns)
    if not np.isfinite(states).all():
        return None
    poses = np.arange(states.size).reshape(states.shape)
    points = states.size + np.arange(3 * len(drive.landmarks) + 3).reshape(-1, 3)
    free = np.ones(points.max() + 1, bool)
    free[points[DIRECT_ORIGIN]] = False
    free[poses[:, Z]] = free[points[:-1, Z]] = not parameters.planar

    transitions = np.tile(np.eye(POSE_SIZE), (len(states) - 1, 1, 1))
    transitions[:, X, HEADING], transitions[:, Y, HEADING] = -np.diff(states[:, Y]), np.diff(states[:, X])
    steps = np.concatenate([-transitions, np.broadcast_to(np.eye(POSE_SIZE), transitions.shape)], axis=2)
    noise = np.outer(np.sqrt(np.diff(stamps_ns) * 1e-9), np.maximum(parameters.motion.std, _NEXT_TO_EXACT))
    start = np.maximum(parameters.initial.std if parameters.initial.state else [np.inf] * 5, _NEXT_TO_EXACT)

    seen = [
        (epoch, each)
        for epoch, scan in zip(epochs, sightings(drive, states[epochs]), strict=True)
        for each in scan
    ]
    roots = np.array([np.pad(each.root, ((0, PATH_SIZE - len(each.root)), (0, 0))) for _, each in seen])
    parts = (
        (poses[:1], np.diag(1.0 / start)[None]),
        (np.hstack([poses[:-1], poses[1:]]), steps / noise[..., None]),
        (np.array([[*poses[epoch], *points[each.origin]] for epoch, each in seen]), roots),
    )
    rows = (
        Rows(entries, jacobian, np.zeros(jacobian.shape[:2])) for entries, jacobian in parts if len(entries)
    )
    return NormalEquations(rows, free).marginals().variances(poses[epochs])
