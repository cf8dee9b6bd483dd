"""The uncertainty that resampling hides.

Resampling soon leaves all particles with one early trajectory, hence one map, and their spread S then lacks
the error that they share. A covariance P over the vehicle and the guiding landmarks, carried along the
particles' estimate and associations, keeps it. It changes nothing but the covariances that are reported.
"""

import numpy as np

from pmbm_slam_ros.compiling import kernel
from pmbm_slam_ros.filters.fixed_kalman import STATION_COLUMN, correct, fill_gains, linearize
from pmbm_slam_ros.filters.maintenance import is_kept
from pmbm_slam_ros.filters.particle.bernoulli import NO_PATH, point_at
from pmbm_slam_ros.filters.particle.workspace import MAX_TRACKS, Scan
from pmbm_slam_ros.filters.tracks import likeliest_kind
from pmbm_slam_ros.models.birth import BIRTH, initialize_landmark
from pmbm_slam_ros.models.geometry import PATH_SIZE, POSE_SIZE, STATION, place_receiver
from pmbm_slam_ros.models.likelihood import innovate, whiten_jacobian
from pmbm_slam_ros.models.motion import VEHICLE_SIZE, MotionModel, MotionStep, predict_gaussian
from pmbm_slam_ros.records import Array, Record


def widened(spread: Array, full: Array) -> Array:
    """S + 2 (P - S)₊: the truth lies P from the exact mean, and the particles' mean a further P - S."""
    scale = np.sqrt(np.maximum(spread.diagonal() + full.diagonal(), 0.0))
    scales = np.outer(scale, scale)
    values, vectors = np.linalg.eigh((full - spread) / np.where(scales > 0.0, scales, 1.0))
    return spread + 2.0 * scales * ((vectors * np.maximum(values, 0.0)) @ vectors.T)


class JointCovariance:
    """The vehicle's entries come first. A track's three start at its `column`, which is 0 if it has none."""

    def __init__(self, start: Array, fixed_map: bool) -> None:
        self._matrix, self._fixed_map = start.copy(), fixed_map
        self._transition = np.empty((VEHICLE_SIZE, VEHICLE_SIZE))
        self._births = np.zeros(MAX_TRACKS, BIRTH)

    def block(self, first: int, size: int) -> Array:
        return self._matrix[first : first + size, first : first + size]

    def predict(self, model: MotionModel, step: MotionStep, mean: Array) -> None:
        predict_gaussian(model, step, mean.copy(), self._matrix, len(self._matrix), self._transition)

    def add(self, track: Record, covariance: Array, by_pose: Array) -> None:
        """Append a landmark that has this `covariance` given the pose, and follows the pose by `by_pose`."""
        cross = by_pose @ self._matrix[:POSE_SIZE]
        own = covariance + cross[:, :POSE_SIZE] @ by_pose.T
        track["column"], track["column_kind"] = len(self._matrix), track["probability"].argmax()
        self._matrix = np.ascontiguousarray(np.block([[self._matrix, cross.T], [cross, own]]))

    def update(self, scan: Scan, pose: Array, scratch: Record) -> None:
        """Apply the paths that steered, then take in the landmarks that have confirmed themselves."""
        tracks = scan.tracks
        self._keep(
            tracks, (tracks["column"] > 0) & (tracks["column_kind"] == tracks["probability"].argmax(axis=1))
        )
        size, entering = len(self._matrix), np.zeros(len(tracks), np.uint8)
        free = (np.arange(size) < (VEHICLE_SIZE if self._fixed_map else size)).astype(np.uint8)
        _follow(
            scan, pose, self._matrix, free, np.zeros((PATH_SIZE + 1, size)), scratch, self._births, entering
        )
        for i in np.flatnonzero(entering):
            self.add(tracks[i], self._births[i]["covariance"], self._births[i]["by_pose"])

    def _keep(self, tracks: Array, kept: Array) -> None:
        columns = tracks["column"][kept]
        if VEHICLE_SIZE + 3 * len(columns) < len(self._matrix):
            entries = np.concatenate([np.arange(VEHICLE_SIZE), (columns[:, None] + np.arange(3)).ravel()])
            self._matrix = np.ascontiguousarray(self._matrix[np.ix_(entries, entries)])
            tracks["column"] = 0
            tracks["column"][kept] = VEHICLE_SIZE + 3 * np.arange(len(columns))


@kernel
def _follow(
    scan: Scan,
    pose: Array,
    matrix: Array,
    free: Array,
    gains: Array,
    scratch: Record,
    births: Array,
    entering: Array,
) -> None:
    """The last row of `gains` stands in for the mean, which is the particles' business."""
    link, receiver, innovation = scan.link, place_receiver(pose, scan.link), scratch["innovation"]
    for i in range(len(scan.tracks)):
        track = scan.tracks[i]
        kind, column = likeliest_kind(track), max(track["column"], STATION_COLUMN)
        if track["path"] == NO_PATH or track["misses"] > 0 or not is_kept(track):
            continue
        path = scan.paths[track["path"]]
        if kind != STATION and track["column"] == 0:
            entering[i] = (
                initialize_landmark(scan.world, kind, receiver, link, path, matrix, innovation, births[i])
                > 0.0
            )
        elif track["measured_as"] >= 0:
            linearize(kind, receiver, link, point_at(track["summary"], kind), matrix, column, innovation)
            innovate(path, kind, 1.0, innovation)
            whiten_jacobian(path, kind, innovation)
            fill_gains(innovation, matrix, column, len(matrix), gains)
            correct(gains[PATH_SIZE], matrix, free, len(matrix), gains, innovation["residual"])
