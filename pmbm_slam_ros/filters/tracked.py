"""What the filters do alike outside their kernels: the station's row, and landmarks in and out."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.filters.evidence import make_evidence
from pmbm_slam_ros.filters.protocol import NO_LANDMARK, no_origins
from pmbm_slam_ros.models.geometry import MOVING, STATION, Link
from pmbm_slam_ros.models.motion import VEHICLE_SIZE, Gaussian, make_motion_model
from pmbm_slam_ros.models.world import hides_landmarks, make_world
from pmbm_slam_ros.records import Array, Landmark, LandmarkType, Record

# Stored landmarks share much of their error, with each other and with the vehicle, and the store does not
# keep that. They come back this much less sure, so that several cannot average it away.
STORED_INFLATION = 4.0
_STORED_VARIANCE_FLOOR = 0.03**2


class TrackedFilter(ABC):
    """`totals` is a record with the `TOTALS_FIELDS`."""

    def __init__(self, parameters: Parameters, next_id: Array, totals: Record, tracks: Array) -> None:
        self._world, self._model = make_world(parameters), make_motion_model(parameters)
        self._station_names = list(parameters.base_stations)
        self._station_indices = {name: index for index, name in enumerate(self._station_names)}
        self._fixed_map = parameters.mode == "localization"
        self._next_id, self._totals, self._tracks = next_id, totals, tracks
        self._evidence = make_evidence(len(tracks), 32)
        self._transition = np.empty((VEHICLE_SIZE, VEHICLE_SIZE))
        self._released: list[Landmark] = []
        self._stored: dict[int, Landmark] = {}
        self._station_rows: dict[int, Array] = {}
        self._station, self._station_row = -1, tracks[:1].view(np.uint8)  # bytes copy far faster than fields

    @abstractmethod
    def _update(self, link: Link, paths: Array, origins: Array) -> int:
        """Returns how many tracks are leaving."""

    @abstractmethod
    def vehicle(self) -> Gaussian: ...

    @abstractmethod
    def _density(self, track: Record, kind: int) -> Gaussian: ...

    @abstractmethod
    def _add_density(self, track: Record, landmark: Landmark, density: Gaussian) -> bool:
        """Returns whether there was room."""

    def update(self, link: Link, paths: Array) -> Array:
        if link.station != self._station:
            self._listen_to(link.station)
        if len(paths) > len(self._evidence.births):
            self._evidence = make_evidence(len(self._tracks), 2 * len(paths))
        origins = no_origins(len(paths))
        if self._update(link, paths, origins):
            self._hand_over()
        return origins

    @property
    def evictions(self) -> int:
        return int(self._totals["evictions"])

    def particles(self) -> Array | None:
        return None

    def landmarks(self) -> list[Landmark]:
        return [self._landmark(track) for track in self._active() if self._is_reported(track)]

    def admit(self, landmarks: Sequence[Landmark]) -> None:
        for landmark in landmarks:
            if not self._admit(landmark):
                self._released.append(landmark)

    def release(self) -> list[Landmark]:
        released, self._released = self._released, []
        return released

    def _unshare(self, totals: Record, tracks: Array) -> None:
        """For a shallow copy: take these copied arrays, and lists of its own."""
        self._totals, self._tracks, self._station_row = totals, tracks, tracks[:1].view(np.uint8)
        self._released, self._stored = self._released.copy(), self._stored.copy()
        self._station_rows = self._station_rows.copy()

    def _active(self) -> Array:
        return self._tracks[1 : self._totals["count"]]

    def _is_reported(self, track: Record) -> bool:
        return track["id"] != NO_LANDMARK and track["existence"] > self._world.report_existence

    def _blank_track(self, index: int, identity: int, station: int, kind: int) -> Record:
        """A certain track that may or may not be in sight."""
        self._tracks[index] = np.zeros(1, self._tracks.dtype)[0]
        track = self._tracks[index]
        track["id"], track["station"], track["existence"], track["confirmed"] = identity, station, 1.0, 1
        track["visibility"] = 0.5 if hides_landmarks(self._world) else 1.0
        track["scanned"] = track["heard"] = self._totals["now"]
        track["probability"][kind] = 1.0
        track["path"] = track["measured_as"] = -1
        return track

    def _listen_to(self, station: int) -> None:
        self._station_rows[self._station], self._station = self._station_row.copy(), station
        if station in self._station_rows:
            self._station_row[:] = self._station_rows[station]
        else:
            self._blank_track(0, station, station, STATION)

    def _admit(self, landmark: Landmark) -> bool:
        count = int(self._totals["count"])
        if count == len(self._tracks):
            return False
        track = self._blank_track(count, landmark.id, self._station_indices[landmark.station], landmark.type)
        track["stored"], track["fixed"] = 1, self._fixed_map
        track["hits"], track["misses"], track["confirmations"] = 2, 1, 1
        track["existence"], track["confirmed"] = min(landmark.existence, 1.0), landmark.confirmed
        track["tentative_from"] = self.vehicle().mean[:2]
        position = np.array(landmark.position, dtype=float)
        covariance = STORED_INFLATION * landmark.covariance + _STORED_VARIANCE_FLOOR * np.eye(3)
        if self._world.planar:
            position[2] = covariance[2, :] = covariance[:, 2] = 0.0
        if not self._add_density(track, landmark, Gaussian(position, covariance)):
            return False
        self._totals["count"] = count + 1
        present = set(self._active()["id"].tolist())
        self._stored = {key: value for key, value in self._stored.items() if key in present}
        self._stored[landmark.id] = landmark
        return True

    def _hand_over(self) -> None:
        tracks = self._active()
        for index in np.flatnonzero(tracks["leaving"]):
            track = tracks[index]
            stored = self._stored.get(int(track["id"]))
            if self._is_reported(track) and track["probability"].argmax() < MOVING:
                self._released.append(self._landmark(track))
            elif stored and stored.type == LandmarkType.VIRTUAL_ANCHOR:
                self._released.append(stored)  # walls do not drive off: the track has taken another's path
            track["existence"], track["leaving"] = 0.0, 0

    def _landmark(self, track: Record) -> Landmark:
        kind = int(track["probability"].argmax())
        density = self._density(track, kind)
        # Until it has learned more than the inflation cost it, the stored landmark is the better estimate.
        stored = self._stored.get(int(track["id"]))
        if stored and stored.type == kind and np.trace(stored.covariance) <= np.trace(density.covariance):
            return stored
        return Landmark(
            int(track["id"]),
            LandmarkType(min(kind, MOVING)),
            self._station_names[track["station"]],
            float(track["existence"]),
            float(track["probability"][kind:].sum() if kind == MOVING else track["probability"][kind]),
            *density,
            confirmed=bool(track["confirmed"]),
        )
