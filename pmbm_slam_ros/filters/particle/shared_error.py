"""The uncertainty that resampling hides.

Resampling soon leaves all particles with one early trajectory, hence one map, and their spread S then lacks
the error that they share. A covariance P over the vehicle and the confirmed landmarks, carried along the
particles' estimate and associations, keeps it. It widens the covariances that are reported, and lets the
direct path correct that error, which no choice among the particles can.
"""

import numpy as np

from pmbm_slam_ros.filters.fixed_kalman import TOUCHED, whitened_path
from pmbm_slam_ros.filters.marginals import Scan
from pmbm_slam_ros.filters.particle.gating import new_innovation, weigh_births
from pmbm_slam_ros.filters.tracks import SURE
from pmbm_slam_ros.models.geometry import MOVING, POSE_SIZE, STATION
from pmbm_slam_ros.models.likelihood import INNOVATION
from pmbm_slam_ros.models.motion import VEHICLE_SIZE, Gaussian, MotionModel, MotionStep, predict_gaussian
from pmbm_slam_ros.records import Array, Record


class SharedError:
    """The vehicle's entries come first. A track's three start at its `column`, which is 0 if it has none."""

    def __init__(self, start: Array, fixed_map: bool) -> None:
        self._matrix, self._fixed_map = start.copy(), fixed_map

    def widen(self, spread: Array, first: int) -> Array:
        """S + 2 (P - S)₊: the truth lies P from the exact mean, and the particles' mean a further P - S."""
        return spread + 2.0 * self._hidden(spread, first)

    def _hidden(self, spread: Array, first: int) -> Array:
        full = self._matrix[first : first + len(spread), first : first + len(spread)]
        scale = np.sqrt(np.maximum(spread.diagonal() + full.diagonal(), 0.0))
        scales = np.outer(scale, scale)
        values, vectors = np.linalg.eigh((full - spread) / np.where(scales > 0.0, scales, 1.0))
        return scales * ((vectors * np.maximum(values, 0.0)) @ vectors.T)

    def direct_path(self, scan: Scan, pose: Array, visibility: float) -> Record | None:
        """The innovation of the direct path under P, whitened, if it is sure which path that is."""
        (world, link, paths), fits = scan, np.zeros(len(scan.paths), INNOVATION)
        mean, own = (
            np.append(pose[:POSE_SIZE], link.station_position),
            self._matrix[:TOUCHED, :TOUCHED].copy(),
        )
        odds = [whitened_path(world, link, paths[j], STATION, mean, own, fit) for j, fit in enumerate(fits)]
        heard, clutter = visibility * max(odds, default=0.0), max(world.clutter_rate, len(paths))
        return fits[np.argmax(odds)] if heard > SURE * (heard + clutter) else None

    def correction(self, direct: Record, spread: Array, tracks: Array) -> tuple[Array, Array]:
        """What the direct path says of the shared error: a shift of the vehicle, and one for each track.

        The first is (P - S)₊ Hᵀ (H P Hᵀ + R)⁻¹ r. The weights then add S Hᵀ (H P Hᵀ + R)⁻¹ r, which makes up
        Kalman's gain. The landmarks follow by their regression on the vehicle.
        """
        rows = self._matrix[:VEHICLE_SIZE]
        shift = self._hidden(spread, 0)[:, :POSE_SIZE] @ (direct["residual"] @ direct["jacobian"])[:POSE_SIZE]
        scale = np.sqrt(np.maximum(rows.diagonal(), 1e-12))
        correlation = rows[:, :VEHICLE_SIZE] / np.outer(scale, scale)
        moves = np.linalg.lstsq(correlation, shift / scale, rcond=1e-9)[0] / scale @ rows
        follows = (tracks["column"] > 0) & (tracks["fixed"] == 0)
        return shift, moves[tracks["column"][:, None] + np.arange(3)] * follows[:, None]

    def predict(self, model: MotionModel, step: MotionStep, mean: Array, transition: Array) -> None:
        predict_gaussian(model, step, mean.copy(), self._matrix, len(self._matrix), transition)

    def add(self, track: Record, covariance: Array, by_pose: Array) -> None:
        """Append a landmark that has this `covariance` given the pose, and follows the pose by `by_pose`."""
        cross = by_pose @ self._matrix[:POSE_SIZE]
        own = covariance + cross[:, :POSE_SIZE] @ by_pose.T
        track["column"], track["column_kind"] = len(self._matrix), track["probability"].argmax()
        self._matrix = np.ascontiguousarray(np.block([[self._matrix, cross.T], [cross, own]]))

    def update(self, scan: Scan, tracks: Array, pose: Array) -> None:
        """Apply the paths that weighed the particles, then take in the landmarks that have been confirmed."""
        kinds = tracks["probability"].argmax(axis=1)
        held = (tracks["column"] > 0) & (tracks["column_kind"] == kinds)
        blocks = tracks["column"][held, None] + np.arange(3)
        self._matrix[blocks[:, :, None], blocks[:, None, :]] += tracks["process_noise"][held, kinds[held]]
        entries = np.append(np.arange(VEHICLE_SIZE), blocks)
        self._matrix = self._matrix.take(entries, 0).take(entries, 1)
        tracks["column"] = held * (VEHICLE_SIZE + 3 * (np.cumsum(held) - 1))

        heard = (tracks["path"] >= 0) & (tracks["misses"] == 0) & (tracks["confirmed"] > 0) & (kinds < MOVING)
        held[0], innovation = True, new_innovation()
        for i in np.flatnonzero(heard & held & (tracks["measured_as"] >= 0)):
            track, path = tracks[i], scan.paths[tracks[i]["path"]]
            entries = np.append(np.arange(POSE_SIZE), max(track["column"], POSE_SIZE) + np.arange(3))
            rows, mean = self._matrix[entries], np.append(pose[:POSE_SIZE], track["mean"][kinds[i]])
            whitened_path(*scan[:2], path, kinds[i], mean, rows.take(entries, 1), innovation)
            gains = innovation["jacobian"] @ rows
            change = gains.T @ gains
            if self._fixed_map:
                change[VEHICLE_SIZE:, VEHICLE_SIZE:] = 0.0
            self._matrix -= change
        for i in np.flatnonzero(heard & ~held):
            own = scan._replace(paths=scan.paths[[tracks[i]["path"]]])
            weights, births = weigh_births(own, Gaussian(pose, self._matrix))
            if weights[0, kinds[i]] > 0.0:
                self.add(tracks[i], births[0, kinds[i]]["covariance"], births[0, kinds[i]]["by_pose"])
