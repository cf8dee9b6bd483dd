"""The whole map: the filter's active landmarks, the stored ones, and the traffic between the two."""

import copy
import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.filters.protocol import Filter
from pmbm_slam_ros.models.vectors import Vector
from pmbm_slam_ros.records import Array, Landmark, LandmarkType, RadioMap
from pmbm_slam_ros.slam.inputs.links import listed
from pmbm_slam_ros.slam.mapping.store import REACH, LandmarkStore
from pmbm_slam_ros.slam.mapping.trails import FINE, Trail
from pmbm_slam_ros.slam.mapping.wall_map import WallMap

_RECALL_SPACING = REACH / 3.0
_RECALL_BUDGET = 24
_STATION_TOLERANCE = 0.01


def station_landmarks(parameters: Parameters) -> dict[str, Landmark]:
    keep = np.array([1.0, 1.0, 0.0 if parameters.planar else 1.0])
    return {
        name: Landmark(
            index, LandmarkType.BASE_STATION, name, 1.0, 1.0, keep * each.position, np.zeros((3, 3))
        )
        for index, (name, each) in enumerate(parameters.base_stations.items())
    }


def _check_fits(radio_map: RadioMap, parameters: Parameters, stations: dict[str, Landmark]) -> None:
    """The map must be in our frame, and the stations that its landmarks rest on must stand where ours do."""
    frame = parameters.map_frame
    if radio_map.frame.lstrip("/") != frame.lstrip("/"):
        raise InputError(f"The map is in the frame {radio_map.frame!r}, but map_frame is {frame!r}.")
    named = {each.station: each for each in radio_map.landmarks if each.type == LandmarkType.BASE_STATION}
    used = {each.station for each in radio_map.landmarks if each.type != LandmarkType.BASE_STATION}
    missing = sorted((used or set(named)) - set(stations))
    if missing:
        raise InputError(
            f"The map is for other stations: it has {listed(missing)}, "
            f"but base_stations has {listed(stations)}."
        )
    for name in named.keys() & stations.keys():
        mapped, given = named[name].position, stations[name].position
        if math.dist(mapped, given) > _STATION_TOLERANCE + 3.0 * math.hypot(
            *parameters.base_stations[name].position_std or ()
        ):
            raise InputError(
                f"The map is for other stations: its {name} stands at {mapped.tolist()}, "
                f"but base_stations.{name}.position is {given.tolist()}."
            )


class GlobalMap:
    def __init__(self, parameters: Parameters, loaded: RadioMap | None) -> None:
        self._frame = parameters.map_frame
        self._stations = station_landmarks(parameters)
        self._fixed = parameters.mode == "localization"
        self._loaded: RadioMap | None = None
        self._store = LandmarkStore()
        self._walls = WallMap()
        self._trails: dict[int, Trail] = {}
        self._fine_trails: dict[int, Trail] = {}  # for the walls
        self._lent: dict[int, Landmark] = {}
        self._recalled_at: dict[str, tuple[float, float]] = {}
        self._left_at: dict[int, tuple[float, float]] = {}
        self._unshared: set[int] = set()  # the landmarks whose trails no copy of the map shares
        self._sweep_size = 256
        self.next_id = np.array([len(self._stations)], dtype=np.int64)
        if loaded is not None:
            _check_fits(loaded, parameters, self._stations)
            self._load(loaded)
        elif self._fixed:
            raise InputError("mode: localization needs a map. Set map.load_path.")

    def copy(self) -> "GlobalMap":
        """One that changes apart from this one, but hands out ids from the same count."""
        twin = copy.copy(self)
        twin._store, twin._walls, twin._lent = self._store.copy(), self._walls.copy(), self._lent.copy()
        twin._trails, twin._fine_trails = self._trails.copy(), self._fine_trails.copy()
        twin._unshared, self._unshared = set(), set()
        twin._recalled_at, twin._left_at = self._recalled_at.copy(), self._left_at.copy()
        return twin

    def _load(self, radio_map: RadioMap) -> None:
        mapped = [each for each in radio_map.landmarks if each.type != LandmarkType.BASE_STATION]
        # Stations added since the map was made take ids that its landmarks had.
        shift = max(0, len(self._stations) - min((each.id for each in mapped), default=0))
        mapped = [replace(each, id=each.id + shift) for each in mapped]
        walls = tuple(replace(each, landmark_id=each.landmark_id + shift) for each in radio_map.walls)
        self._loaded = RadioMap(radio_map.frame, (*self._stations.values(), *mapped), walls)
        self._walls = WallMap(() if self._fixed else walls)
        for landmark in mapped:
            if landmark.type != LandmarkType.MOVING:
                self._store.put(landmark)
            self.next_id[0] = max(self.next_id[0], landmark.id + 1)

    def trusted(
        self, station: str, active: Iterable[Landmark] = (), below: float = math.inf
    ) -> list[Landmark]:
        """A station's confirmed landmarks, with ids `below` a limit."""
        placed = (self._with_places(each) for each in active if each.station == station and each.confirmed)
        known = (*self._store, *self._lent.values(), *placed)
        landmarks = {each.id: each for each in known if each.station == station}
        still = (each for each in landmarks.values() if each.confirmed and each.type != LandmarkType.MOVING)
        return [each for each in still if each.id < below]

    def recall(self, tracker: Filter, station: str, x: float, y: float) -> None:
        """Lend the filter what was heard near here, once per stretch of the way."""
        last = self._recalled_at.get(station)
        if not len(self._store) or (last is not None and math.dist(last, (x, y)) < _RECALL_SPACING):
            return
        self._recalled_at[station] = x, y
        # What the filter has just let go would only push out something else.
        self._left_at = {
            key: place for key, place in self._left_at.items() if math.dist(place, (x, y)) < REACH
        }
        nearest = self._store.near(station, x, y)[:_RECALL_BUDGET]
        wanted = [each for each in nearest if each.id not in self._lent and each.id not in self._left_at]
        for landmark in wanted:
            self._lent[landmark.id] = landmark
            if not self._fixed:
                self._store.remove(landmark.id)
        if wanted:
            tracker.admit(wanted)

    def note(self, origins: Array, antenna: Vector, station: Vector) -> None:
        """Remember where a scan's landmarks were heard, and what space a sure pose shows to be free."""
        if self._fixed:
            return
        identities = origins["id"]
        for identity in set(identities.tolist()):
            if identity >= len(self._stations):
                if identity not in self._trails:
                    self._trails[identity], self._fine_trails[identity] = Trail(), Trail(FINE)
                elif identity not in self._unshared:
                    for trails in (self._trails, self._fine_trails):
                        trails[identity] = trails[identity].copy()
                self._unshared.add(identity)
                self._trails[identity].add(antenna)
                self._fine_trails[identity].add(antenna)
        if sure := identities[origins["updates_vehicle"]].tolist():
            is_direct = any(0 <= identity < len(self._stations) for identity in sure)
            self._walls.free_space.pass_by(antenna, station if is_direct else None, int(self.next_id[0]))

    def collect(self, tracker: Filter, antenna: Vector) -> None:
        """Store what the filter has let go, and now and then forget the notes on what it has pruned."""
        for landmark in tracker.release():
            self._shelve(landmark)
            self._left_at[landmark.id] = antenna[:2]
        if len(self._trails) + len(self._lent) > self._sweep_size:
            active = {each.id for each in tracker.landmarks()}
            self._trails = {key: trail for key, trail in self._trails.items() if key in active}
            self._lent = {key: landmark for key, landmark in self._lent.items() if key in active}
            self._fine_trails = {key: self._fine_trails[key] for key in self._trails}
            for identity in self._walls.identities():
                if identity not in active and identity not in self._store:
                    self._walls.remove(identity)
            self._unshared &= active
            self._sweep_size = 256 + 4 * len(active)

    def _shelve(self, landmark: Landmark) -> None:
        if not self._fixed and landmark.type != LandmarkType.MOVING:
            self._store.put(self._with_places(landmark))
            self._put(self._walls, landmark)
        elif landmark.id not in self._store:
            self._walls.remove(landmark.id)
        self._fine_trails.pop(landmark.id, None)
        self._trails.pop(landmark.id, None)
        self._lent.pop(landmark.id, None)

    def rewind(self, held: Iterable[Landmark], first_untrusted_id: float) -> None:
        """Take the map back from a filter that is given up, without the landmarks from an id onwards."""
        for landmark in held:
            self._shelve(landmark)
        # What the filter has pruned of its loan, it may have pruned because it was lost.
        for landmark in self._lent.values():
            self._store.put(landmark)
        for identity in [each.id for each in self._store if each.id >= first_untrusted_id]:
            self._store.remove(identity)
            self._walls.remove(identity)
        self._walls.free_space.rewind(first_untrusted_id)
        self._fine_trails = {}
        self._trails, self._lent, self._recalled_at, self._left_at = {}, {}, {}, {}

    def radio_map(self, active: Iterable[Landmark], calibration: Parameters, measured: Array) -> RadioMap:
        """`measured` says which of a path's five values the radio gives."""
        if self._fixed and self._loaded is not None:
            return self._loaded
        self._stations = station_landmarks(calibration)
        landmarks, walls = {each.id: each for each in self._store}, self._walls.copy()
        for landmark in active:
            landmarks[landmark.id] = self._with_places(landmark)
            self._put(walls, landmark)
        for identity in walls.identities():
            if identity not in landmarks:  # The filter has pruned it.
                walls.remove(identity)
        ordered = [landmarks[key] for key in sorted(landmarks)]
        return walls.radio_map(self._frame, (*self._stations.values(), *ordered), measured)

    def _put(self, walls: WallMap, landmark: Landmark) -> None:
        antennas = self._fine_trails.get(landmark.id, Trail()).places()
        walls.put(landmark, self._stations[landmark.station].position, antennas)

    def _with_places(self, landmark: Landmark) -> Landmark:
        """A filter's landmark with all the places where it was heard."""
        trail = self._trails.get(landmark.id)
        antennas = np.empty((0, 3)) if trail is None else trail.places()
        seen_from = antennas[:, :2] if len(antennas) else landmark.seen_from
        if landmark.id in self._lent:
            merged = Trail()
            places = np.vstack([self._lent[landmark.id].seen_from, antennas[:, :2]])
            merged.extend((x, y, 0.0) for x, y in places.tolist())
            seen_from = merged.places()[:, :2]
        return replace(landmark, seen_from=seen_from)
