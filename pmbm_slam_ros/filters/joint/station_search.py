"""Finds a station's yaw and clock offset before the state takes its paths, and then checks them a while."""

import math

import numpy as np

from pmbm_slam_ros.filters.joint.belief import Belief
from pmbm_slam_ros.filters.joint.station_grid import Doubt, Grid, Mode, add_votes, likeliest_mode, make_grid
from pmbm_slam_ros.models.geometry import BIAS, DELAY, DOD_AZIMUTH, HEADING, X, Y
from pmbm_slam_ros.models.measurement import ABSENT, MEASUREMENT, make_measurement
from pmbm_slam_ros.models.path_model import Offsets, Placement
from pmbm_slam_ros.records import Array

_YAW = 2
_SURE = 0.99
_YAW_REACH = 0.025  # rad: modes closer than this are one, and a yaw known better needs no search
_LINEAR_YAW_STD = 0.2  # rad: with a less certain yaw no departure can be linearized
_SCANS_PER_CHECK = 10
_METRES_PER_SCAN = 0.2  # a standing vehicle's scans count for something too


class StationSearch:
    def __init__(self, belief: Belief, offsets: Offsets) -> None:
        self._belief, self._offsets = belief, offsets
        self._grid: Grid | None = None
        self._metres = float(belief.totals["now"]["metres"])
        self._metres_checked, self._scans = 0.0, _SCANS_PER_CHECK
        self._priors = [self._prior(entry) for entry in self._entries()]
        self.has_agreed = False

    @property
    def is_needed(self) -> bool:
        (_, clock_std, _), (_, yaw_std, _) = self._priors
        is_wide = clock_std > self._belief.tuning["acquired_std"] or yaw_std > _YAW_REACH
        return is_wide and self._metres_checked < self._belief.tuning["search_metres"]

    def is_due(self) -> bool:
        """Count a scan, and say whether a check of a station that the state has taken in is due."""
        self._scans += 1
        return self._scans >= _SCANS_PER_CHECK or self._belief.totals["now"]["metres"] > self._metres + 2.0

    def holds_back(self, offsets: Offsets) -> bool:
        """Whether the state is too unsure of the station to take its paths."""
        self._offsets, (clock, yaw) = offsets, self._entries(offsets)
        is_unsure = self._variance(BIAS, clock) > self._belief.tuning["acquired_std"] ** 2
        return not self._is_bias_lost() and (is_unsure or self._variance(yaw) > _LINEAR_YAW_STD**2)

    def vote(self, placement: Placement, paths: Array) -> Mode | None:
        """Add a scan. Returns the mode if that is sure and the state is not at it."""
        belief, tuning, offsets = self._belief, self._belief.tuning, placement.offsets
        is_held_back, delays = (
            self.holds_back(offsets),
            paths["value"][paths["measured"][:, DELAY] > 0, DELAY],
        )
        if self._is_bias_lost() or not len(delays):
            return None
        clock, yaw = (
            prior[0] if entry == ABSENT else float(belief.state.mean[entry])
            for entry, prior in zip(self._entries(), self._priors, strict=True)
        )
        if self._grid is None:
            direct = math.dist(placement.link.station_position, placement.receiver.position)
            near = clock + float(np.median(delays)) - direct - placement.receiver.bias
            clock_prior, yaw_prior = self._priors
            yaw_prior = yaw_prior if paths["measured"][:, DOD_AZIMUTH].any() else (yaw, 0.0, 0.0)
            self._grid = make_grid(clock_prior, yaw_prior, near, belief.world.max_range)
        now, look = float(belief.totals["now"]["metres"]), tuning["independent_metres"]
        metres, self._metres = min(now - self._metres, look) + _METRES_PER_SCAN, now
        self._grid.log_likelihood[...] *= math.exp(-metres / tuning["search_metres"])
        antenna_yaw = ABSENT if offsets.antenna_aim == ABSENT else offsets.antenna_aim + _YAW
        place = self._variance(X) + self._variance(Y) + min(self._variance(BIAS), 1.0)
        doubt, early = (
            Doubt(self._variance(HEADING, antenna_yaw), place),
            belief.world.clutter_rate / len(paths),
        )
        add_votes(
            self._grid, placement, doubt, paths, (clock, yaw), min(max(early, 0.05), 0.5), metres / look
        )

        yaw_reach = max(_YAW_REACH, 1.5 * self._grid.yaw.step)
        mode = likeliest_mode(self._grid, tuning["acquired_std"], yaw_reach)
        self._scans, self._metres_checked = 0, 0.0 if is_held_back else self._metres_checked + metres
        if mode.probability < _SURE:
            return None
        turn = abs(math.remainder(mode.yaw - yaw, math.tau)) if self._grid.yaw.step else 0.0
        self.has_agreed = abs(mode.offset - clock) <= tuning["acquired_std"] and turn <= 1.5 * yaw_reach
        if self.has_agreed and not is_held_back:
            return None
        self._metres_checked = 0.0
        return mode

    def measure(self, mode: Mode, offsets: Offsets) -> Array:
        """The mode as a measurement, so weak that it leaves the paths all that they have to say."""
        assert self._grid is not None
        mean, (clock, yaw) = self._belief.state.mean, self._entries(offsets)
        rows = [
            (clock, mode.offset, 0.5 * self._belief.tuning["acquired_std"]),
            (yaw if self._grid.yaw.step else ABSENT, mode.yaw, max(0.8 * _YAW_REACH, self._grid.yaw.step)),
        ]
        made = [make_measurement([z - mean[at]], [std], {at: [[1.0]]}) for at, z, std in rows if at != ABSENT]
        return np.concatenate(made, dtype=MEASUREMENT) if made else np.zeros(0, MEASUREMENT)

    def _entries(self, offsets: Offsets | None = None) -> tuple[int, int]:
        offsets = offsets or self._offsets
        return offsets.station_clock, ABSENT if offsets.station_aim == ABSENT else offsets.station_aim + _YAW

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

    def _is_bias_lost(self) -> bool:
        """Whether it is the receiver's clock that must be found first."""
        return (
            self._variance(BIAS) > self._belief.tuning["acquired_std"] ** 2 + 0.01 * self._priors[0][1] ** 2
        )
