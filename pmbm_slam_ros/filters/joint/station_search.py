"""Finds a station's yaw and clock offset before the state takes its paths."""

import copy
import math
from collections.abc import Callable

import numpy as np

from pmbm_slam_ros.filters.joint.belief import Belief, offsets_of
from pmbm_slam_ros.filters.joint.station_grid import (
    Grid,
    Mode,
    VehicleVariances,
    add_votes,
    likeliest_mode,
    make_grid,
)
from pmbm_slam_ros.filters.joint.update import iterated_update
from pmbm_slam_ros.models.geometry import (
    BIAS,
    DELAY,
    DOD_AZIMUTH,
    HEADING,
    Link,
    X,
    Y,
    Z,
    predict_direct_path,
)
from pmbm_slam_ros.models.measurement import ABSENT, MEASUREMENT, make_measurement
from pmbm_slam_ros.models.motion import DRIFT, PITCH, ROLL
from pmbm_slam_ros.models.path_model import Offsets, Placement, place
from pmbm_slam_ros.records import Array

_YAW = 2
_SURE = 0.99
_YAW_REACH = 0.025  # rad: modes closer than this are one
_LINEAR_YAW_STD = 0.2  # rad: with a less certain yaw no departure can be linearized
_PATIENCE = 0.5  # s
_METRES_PER_SCAN = 0.2  # a standing vehicle's scans count for something too
_LOOSE_YAW_STD, _LOOSE_METRES = 0.004, 50.0  # rad/√m, and m


def _entries(offsets: Offsets) -> tuple[int, int]:
    """Where the station's clock offset and its yaw stand in the state."""
    return offsets.station_clock, ABSENT if offsets.station_aim == ABSENT else offsets.station_aim + _YAW


class StationSearch:
    """If it `is_needed`, the state takes none of the station's paths until it has given a mode."""

    def __init__(self, belief: Belief, offsets: Offsets) -> None:
        self._belief, self._yaw_reach, self._offset_reach = belief, _YAW_REACH, belief.tuning["acquired_std"]
        self._grid: Grid | None = None
        self._near = math.inf  # the offset that the grid was laid round
        self._metres = float(belief.totals["now"]["metres"])
        self._began = float(belief.totals["now"]["seconds"])
        self._priors = [self._prior(entry) for entry in _entries(offsets)]
        (_, clock_std, _), (_, yaw_std, _) = self._priors
        self._is_linear = yaw_std < _LINEAR_YAW_STD
        self.is_needed = clock_std > belief.tuning["acquired_std"] or not self._is_linear

    def copy(self, belief: Belief) -> "StationSearch":
        """For a copy of the `belief`."""
        twin = copy.copy(self)
        twin._belief = belief
        twin._grid = self._grid and self._grid._replace(log_likelihood=self._grid.log_likelihood.copy())
        return twin

    def vote(self, placement: Placement, paths: Array) -> Mode | None:
        """Add a scan. Returns the mode once that is sure. Its yaw is NaN if the state can find that."""
        belief, tuning, link = self._belief, self._belief.tuning, placement.link
        delays, reach = paths["value"][paths["measured"][:, DELAY] > 0, DELAY], tuning["acquired_std"]
        if self._variance(BIAS) > (4.0 * reach) ** 2 and self._variance(DRIFT) > reach**2:
            # The receiver's drift must be found first. If no other station does that soon, this one must.
            self.is_needed = not self._is_linear or belief.totals["now"]["seconds"] < self._began + _PATIENCE
            return None
        if not len(delays):
            self.is_needed = not (len(paths) and self._is_linear)  # Bearings alone need no clock.
            return None
        clock, yaw = (
            prior[0] if entry == ABSENT else float(belief.state.mean[entry])
            for entry, prior in zip(_entries(placement.offsets), self._priors, strict=True)
        )
        distance = math.dist(link.station_position, placement.receiver.position)
        near = float(np.median(delays)) - (predict_direct_path(placement.receiver, link)[DELAY] - clock)
        # In deep shadow the first paths come so long a way round that the true offset is off their grid.
        if self._grid is None or near < self._near - 0.5 * belief.world.max_range:
            yaw_prior = self._priors[1] if paths["measured"][:, DOD_AZIMUTH].any() else (yaw, 0.0, 0.0)
            self._grid, self._near = make_grid(self._priors[0], yaw_prior, near, belief.world.max_range), near
        now, look = float(belief.totals["now"]["metres"]), tuning["independent_metres"]
        metres, self._metres = min(now - self._metres, look) + _METRES_PER_SCAN, now
        self._grid.log_likelihood[...] *= math.exp(-metres / tuning["search_metres"])
        doubt, early = self._doubt(placement.offsets), belief.world.clutter_rate / len(paths)
        add_votes(
            self._grid, placement, doubt, paths, (clock, yaw), min(max(early, 0.05), 0.5), metres / look
        )

        # No mode can be narrower than the vehicle's own place is known.
        blur = 2.0 * math.sqrt(doubt.position)
        self._yaw_reach = max(_YAW_REACH, 1.5 * self._grid.yaw.step, blur / distance)
        self._offset_reach = max(reach, 1.5 * blur)
        mode = likeliest_mode(self._grid, self._offset_reach, self._yaw_reach)
        if mode.probability > _SURE:
            return mode
        return mode._replace(yaw=math.nan) if mode.offset_probability > _SURE and self._is_linear else None

    def start_at(self, mode: Mode, offsets: Offsets) -> Callable[[], Array]:
        """The mode as a measurement, and a weak one, so that the paths dominate.

        The delays gave the offset plus the error of the receiver's bias, so it is their sum that is measured.
        """
        assert self._grid is not None
        mean, (clock, yaw) = self._belief.state.mean, _entries(offsets)
        rows = [([clock, BIAS], mode.offset + mean[BIAS], 0.5 * self._offset_reach)]
        if self._grid.yaw.step and not math.isnan(mode.yaw):
            rows.append(([yaw], mode.yaw, 0.8 * self._yaw_reach))

        def measure() -> Array:
            made = [
                make_measurement([value - mean[entries].sum()], [std], {at: [[1.0]] for at in entries})
                for entries, value, std in rows
                if ABSENT not in entries
            ]
            return np.concatenate([np.zeros(0, MEASUREMENT), *made], dtype=MEASUREMENT)

        return measure

    def _doubt(self, offsets: Offsets) -> VehicleVariances:
        roll, pitch, yaw = (
            ABSENT if offsets.antenna_aim == ABSENT else offsets.antenna_aim + k for k in range(3)
        )
        tilt = max(self._variance(ROLL, roll), self._variance(PITCH, pitch))
        place = sum(self._variance(axis) for axis in (X, Y, Z)) + min(self._variance(BIAS), 1.0)
        return VehicleVariances(self._variance(HEADING, yaw), tilt + 0.01**2, place)

    def _prior(self, entry: int) -> tuple[float, float, float]:
        if entry == ABSENT:
            return 0.0, 0.0, 0.0
        state = self._belief.state
        exact = 0.5 * state.entries[entry]["may_be_exact"]
        return float(state.mean[entry]), math.sqrt(state.covariance[entry, entry]), exact

    def _variance(self, *entries: int) -> float:
        """Of the sum of these entries."""
        held, covariance = [entry for entry in entries if entry != ABSENT], self._belief.state.covariance
        return float(sum(covariance[row, column] for row in held for column in held))


class StationSearches:
    """The searches under way, and the stations that one has lately found."""

    def __init__(self, belief: Belief) -> None:
        self._belief, self._running = belief, dict[int, StationSearch]()
        self._loose: dict[int, tuple[float, float]] = {}  # by station: the metres left, and the odometer

    def copy(self, belief: Belief) -> "StationSearches":
        twin = StationSearches(belief)
        twin._running = {station: search.copy(belief) for station, search in self._running.items()}
        twin._loose = self._loose.copy()
        return twin

    def begin(self, station: int, offsets: Offsets) -> None:
        """If a station that has just entered the state needs one."""
        if station not in self._running and (search := StationSearch(self._belief, offsets)).is_needed:
            self._running[station] = search

    def end(self, station: int) -> bool:
        """Returns whether one was under way."""
        return self._running.pop(station, None) is not None

    def admit(self, link: Link, blocks: Array, paths: Array) -> bool:
        """Returns whether the state can take this scan. Otherwise it votes in its station's search."""
        belief, state, search = self._belief, self._belief.state, self._running.get(link.station)
        if search is None and link.station not in self._loose:
            return True
        offsets, now = offsets_of(state, blocks, belief.world.planar), float(belief.totals["now"]["metres"])
        if search is None:
            self._loosen_yaw(link.station, _entries(offsets)[1], now)
            return True
        mode = search.vote(place(link, offsets, state.mean), paths)
        if mode is not None:
            iterated_update(state, belief.update, search.start_at(mode, offsets))
            self._loose[link.station] = _LOOSE_METRES, now
        if mode is not None or not search.is_needed:
            self.end(link.station)
        return False

    def _loosen_yaw(self, station: int, yaw: int, now: float) -> None:
        """A new station's first direct paths may be diffractions, so for some way its yaw wanders."""
        left, then = self._loose.pop(station)
        metres = min(now - then, self._belief.tuning["independent_metres"])
        if yaw != ABSENT and left > 0.0:
            self._belief.state.covariance[yaw, yaw] += _LOOSE_YAW_STD**2 * metres
            self._loose[station] = left - metres, now
