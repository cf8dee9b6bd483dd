"""The `joint` filter as Python sees it."""

import copy
import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from pmbm_slam_ros.compiling import Call
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.physical import Station
from pmbm_slam_ros.filters.joint import elevation, tuning
from pmbm_slam_ros.filters.joint.aids import apply_aid
from pmbm_slam_ros.filters.joint.belief import FREE_ENTRIES, make_belief, offsets_of
from pmbm_slam_ros.filters.joint.calibrated import calibrate_link
from pmbm_slam_ros.filters.joint.candidates import make_candidates
from pmbm_slam_ros.filters.joint.copying import copy_belief, copy_candidates
from pmbm_slam_ros.filters.joint.exactness import average_over_exactness
from pmbm_slam_ros.filters.joint.first_path import FirstPaths
from pmbm_slam_ros.filters.joint.ground import is_sloping
from pmbm_slam_ros.filters.joint.installation import Installation
from pmbm_slam_ros.filters.joint.latency import at_stamp, lag_behind
from pmbm_slam_ros.filters.joint.motion_error import add_motion_error, follow_motion_error
from pmbm_slam_ros.filters.joint.scan import apply_scan, make_buffers, scan_calls
from pmbm_slam_ros.filters.joint.score_test import if_freed
from pmbm_slam_ros.filters.joint.state import (
    MAX_SIZE,
    NO_BLOCK,
    add_gaussian,
    add_lasting_error,
    marginal,
    remove_block,
    span_of,
)
from pmbm_slam_ros.filters.joint.station_grid import VehicleVariances, add_votes, likeliest_mode, make_grid
from pmbm_slam_ros.filters.joint.station_search import StationSearches
from pmbm_slam_ros.filters.joint.update import iterated_update
from pmbm_slam_ros.filters.joint.vehicle import add_vehicle, free_velocity, predict, without_process_noise
from pmbm_slam_ros.filters.protocol import Aid, CalibratedLink, Fit, Misplacement, no_origins
from pmbm_slam_ros.filters.tracked import TrackedFilter
from pmbm_slam_ros.filters.tracks import SURE
from pmbm_slam_ros.models.calibration import LATENCY, RANGE_ERROR, TURN_SCALE_ERROR, Quantity
from pmbm_slam_ros.models.geometry import (
    BIAS,
    DELAY,
    DOA_AZIMUTH,
    DOA_ELEVATION,
    DOD_AZIMUTH,
    DOD_ELEVATION,
    PATH_SIZE,
    STATION,
    Link,
    Z,
    predict_direct_path,
)
from pmbm_slam_ros.models.measurement import make_measurement
from pmbm_slam_ros.models.motion import ODOMETRY, RANDOM_WALK, TILTED_SIZE, Gaussian, MotionStep
from pmbm_slam_ros.models.path_model import Offsets, place
from pmbm_slam_ros.models.rates import Rates
from pmbm_slam_ros.models.sensors import SENSORS
from pmbm_slam_ros.models.world import make_world
from pmbm_slam_ros.numba_shortcuts import typed_once
from pmbm_slam_ros.records import Array, Fix, Landmark, Record

_NOT_USED = Fit(math.nan, 0.0)
_BLIND_SCORE = 0.1  # of a score test's evidence and drag that count without elevations


class JointFilter(TrackedFilter):
    def __init__(self, parameters: Parameters, start: Gaussian, next_id: Array) -> None:
        self._tuning = tuning.PAPER if parameters.tuning.world == "paper" else tuning.STREET
        self._belief = belief = make_belief(make_world(parameters), self._tuning)
        super().__init__(parameters, next_id, belief.totals, belief.tracks)
        self._state, self._buffers = belief.state, make_buffers()
        add_vehicle(belief, parameters, start)
        self._model = typed_once(without_process_noise(belief, self._model))
        self._installation = Installation(parameters, self._state, self._tuning.misplaced_std)
        self._parameters, self._rates, self._is_clock_new = parameters, Rates(), False
        self._latency = self._installation.offset(LATENCY)
        self._reported_entries = np.append(np.arange(TILTED_SIZE), self._latency)
        self._first_paths, self._motion_error = FirstPaths(), NO_BLOCK
        self._candidates = make_candidates(parameters.inputs.max_paths)
        self.measured, self.fit = np.ones(PATH_SIZE, bool), _NOT_USED
        self._sensor_blocks: dict[type, int] = {}
        self._searches = StationSearches(belief)
        self._street_share = elevation.share_of_street(parameters, start.mean[Z])

    def copy(self) -> "JointFilter":
        twin, belief = copy.copy(self), copy_belief(self._belief)
        twin._belief, twin._state, twin._candidates = belief, belief.state, copy_candidates(self._candidates)
        twin._unshare(belief.totals, belief.tracks)
        twin._installation, twin._sensor_blocks = (
            self._installation.copy(belief.state),
            self._sensor_blocks.copy(),
        )
        twin._searches, twin._first_paths = self._searches.copy(belief), self._first_paths.copy()
        return twin

    def restate(self, name: str, station: Station) -> None:
        index, tracks = self._station_indices[name], self._active()
        tracks["existence"][(tracks["station"] == index) & (tracks["stored"] == 0)] = 0.0
        self._installation.restate(index, station)
        self._searches.end(index)

    def skip(self, link: Link) -> None:
        self._enter(link)

    def predict(self, step: MotionStep) -> None:
        # A tilt that nothing measures must not turn distance into climb, or the height runs away.
        sees_tilt = self._sensor_blocks or self.measured[DOA_ELEVATION] or self.measured[DOD_ELEVATION]
        step = step if sees_tilt else step._replace(is_levelled=True)
        self._move(step)
        self._is_clock_new |= step.bias_std > 0.0
        if self._model.kind == ODOMETRY:
            before, self._rates = self._rates, self._rates.after(step, self._parameters)
            if self.measured[DOA_AZIMUTH]:  # Without a heading, the odometry's own errors pass for a lag.
                lag_behind(self._state, self._latency, self._parameters.sensor.latency, before, self._rates)

    def aid(self, aid: Aid) -> bool:
        kind, sensor, blocks = type(aid.sample), SENSORS[type(aid.sample)], self._sensor_blocks
        if self._world.planar and not sensor.works_in_plane:
            return True
        if kind not in blocks:
            blocks[kind] = add_lasting_error(self._state, sensor.error_std, sensor.error_seconds)
        return apply_aid(self._belief, self._installation, self._parameters, aid, self._rates, blocks[kind])

    def vehicle(self) -> Gaussian:
        vehicle = self._reported(self._reported_entries)
        if missing := 2 - self._elevations():
            worth = missing * self._street_share**2
            vehicle.covariance[:Z, :Z] = elevation.overbound(self._state, vehicle.covariance[:Z, :Z], worth)
        self._with_latency = vehicle
        return Gaussian(vehicle.mean[:-1], vehicle.covariance[:-1, :-1].copy())

    def at_stamp(self) -> Gaussian:
        return at_stamp(self._with_latency, self._parameters.sensor.latency, self._rates)

    def widen(self, quantity: Quantity, may_be_exact: bool = False) -> None:
        self._installation.widen(quantity, may_be_exact)

    def scores(self) -> dict[Quantity, float]:
        return self._installation.scores()

    def update_by_first_path(self, link: Link, paths: Array) -> Array:
        blocks, origins, self.fit = self._enter(link), no_origins(len(paths)), _NOT_USED
        if len(paths):
            if not self._first_paths.has_begun:  # With no landmark to blur, a wide prior costs little.
                self.widen(RANGE_ERROR)
                self.widen(TURN_SCALE_ERROR)
                if self._model.kind == RANDOM_WALK:
                    free_velocity(self._state, self._model)
            first, is_clock_new = paths["value"][:, DELAY].argmin(), self._centre_clock(link, paths)
            fit, is_taken = self._first_paths.apply(self._belief, link, blocks, paths[first], is_clock_new)
            self.fit = Fit(fit, max(fit, 0.0))
            if is_taken:
                origins[first] = link.station, STATION, link.station_position, True
        return origins

    def calibrated(self, link: Link) -> CalibratedLink:
        blocks, variances = self._installation.blocks(link), np.empty(PATH_SIZE)
        return CalibratedLink(
            calibrate_link(self._belief, link, blocks, self._buffers.average, variances), variances
        )

    def misplacements(self) -> list[Misplacement]:
        found, axes = [], Z if self._world.planar else Z + 1
        # Without an elevation, an error of the height or the tilt passes for one of a station's place.
        worth = 1.0 if self._world.planar or self.measured[DOA_ELEVATION::2].any() else _BLIND_SCORE
        for station, offset in self._installation.tested_positions().items():
            log_odds, shifts, spread = if_freed(self._state, slice(offset, offset + axes))
            shift = np.append(shifts[offset : offset + axes], 0.0)[: Z + 1]
            name, drag = self._station_names[station], np.column_stack([shifts[:Z], spread[:Z]])
            found.append(Misplacement(min(log_odds, worth * log_odds), name, shift, worth * drag @ drag.T))
        return sorted(found, reverse=True)

    def motion_noise(self) -> float:
        return math.sqrt(max(self._belief.totals["process_noise"]["factor"].tolist()))

    def calibration(self) -> Parameters:
        return self._installation.learned()

    def long_calls(self, link: Link, paths: Array, rare_too: bool) -> list[Call]:
        scan = self._belief, link, self._enter(link), paths, self._evidence
        return scan_calls(*scan, self._candidates if rare_too else None, self._buffers, self._next_id)

    def warm_up(self, link: Link, paths: Array) -> None:
        state, (x, y, z) = self._state, self._state.mean.tolist()[:3]
        self.aid(Aid(Fix(0, x, y, z, 1.0, 1.0), MotionStep(0.0)))
        grid = make_grid((0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 0.0, 1.0)
        placement, doubt = place(link, self._offsets(link), state.mean), VehicleVariances(1.0, 1.0, 1.0)
        add_votes(grid, placement, doubt, paths, (0.0, 0.0), 1.0, 1.0)
        likeliest_mode(grid, 1.0, 1.0)
        predict_direct_path(placement.receiver, placement.link)
        remove_block(state, NO_BLOCK)
        self.update_by_first_path(link, paths)

    def _move(self, step: MotionStep) -> None:
        if step.error_lasts:
            self._motion_error = self._motion_error or add_motion_error(self._state)
        lasts = step.error_lasts and self._motion_error != NO_BLOCK  # In a full state it stays white.
        white = step._replace(position_std=0.0, heading_std=0.0) if lasts else step
        predict(self._belief, self._model, white, self._transition)
        if lasts:
            follow_motion_error(self._state, self._motion_error, step)

    def _update(self, link: Link, paths: Array, origins: Array) -> int:
        order = np.lexsort(paths["value"].T[::-1])  # so that the order in which they came does not matter
        blocks, paths, self.fit = self._enter(link), paths[order], _NOT_USED
        if not self._searches.admit(link, blocks, paths):
            return 0
        self._centre_clock(link, paths)
        scan, in_order = (link, blocks, paths, self._evidence), origins.copy()
        if not self._elevations() and self._tuning is tuning.STREET:
            elevation.allow_for_tilt(self._state, link.station_position, paths)
            if self._model.kind == ODOMETRY and is_sloping(self._state):
                elevation.keep_below(self._belief, link.station_position)
        leaving = apply_scan(self._belief, *scan, self._candidates, self._buffers, self._next_id, in_order)
        origins[order], log_likelihood = in_order, float(self._belief.totals["log_likelihood"])
        if not math.isnan(log_likelihood):
            as_direct = self._evidence.likelihood[0, STATION, : len(paths)].sum()
            self.fit = Fit(log_likelihood, math.log1p(as_direct))
        return leaving

    def _elevations(self) -> int:
        """How many a path has. It counts as both if another sensor shows the tilt, or no azimuth needs it."""
        measured = self.measured.tolist()
        if self._sensor_blocks or self._world.planar or not (measured[DOA_AZIMUTH] or measured[DOD_AZIMUTH]):
            return 2
        return measured[DOA_ELEVATION] + measured[DOD_ELEVATION]

    def _centre_clock(self, link: Link, paths: Array) -> bool:
        """A bias that is new may have moved by any amount, so its prior lies about the first path's."""
        if not self._is_clock_new or not len(
            delays := paths["value"][paths["measured"][:, DELAY] > 0, DELAY]
        ):
            return False
        placement, self._is_clock_new = place(link, self._offsets(link), self._state.mean), False
        self._state.mean[BIAS] += delays.min() - predict_direct_path(placement.receiver, link)[DELAY]
        return True

    def _enter(self, link: Link) -> Array:
        """The link's blocks. A station that is new may need a search."""
        if self._installation.holds(link):
            return self._installation.enter(link, self._seconds())
        self._retire_silent_stations()
        blocks = self._installation.enter(link, self._seconds())
        self._searches.begin(link.station, self._offsets(link))
        return blocks

    def _seconds(self) -> float:
        return float(self._belief.totals["now"]["seconds"])

    def _offsets(self, link: Link) -> Offsets:
        return offsets_of(self._state, self._installation.enter(link, self._seconds()), self._world.planar)

    def _reported(self, entries: Sequence[int] | Array) -> Gaussian:
        average, count = self._buffers.average, len(entries)
        average.chosen[:count] = entries
        average_over_exactness(self._state, average, count, self._tuning.exact_log_odds)
        return Gaussian(average.mean[:count].copy(), average.covariance[:count, :count].copy())

    def _chance_of_exact(self, block: int) -> float:
        average_over_exactness(self._state, self._buffers.average, 0, self._tuning.exact_log_odds)
        return float(self._buffers.average.exact[block])

    def _retire_silent_stations(self) -> None:
        """Their blocks leave the state. What is surely exact is first made so, for the rest to keep."""
        state, seconds = self._state, self._seconds()
        while blocks := self._installation.silent_blocks(seconds):
            learned = {key: marginal(state, block) for key, block in blocks.items()}
            for block in blocks.values():
                span = span_of(state, block)
                if state.entries["may_be_exact"][span].any() and self._chance_of_exact(block) > SURE:
                    iterated_update(state, self._belief.update, partial(self._as_stated, span))
            station = next(iter(blocks)).owner
            self._installation.leave(learned, seconds)
            if self._searches.end(station):
                self._installation.forget(station)

    def _as_stated(self, span: slice) -> Array:
        gap = self._state.entries["stated"][span] - self._state.mean[span]
        return make_measurement(gap, np.full(len(gap), 1e-4), {span.start: np.eye(len(gap))})

    def _density(self, track: Record, kind: int) -> Gaussian:
        span = span_of(self._state, track["block"][kind])
        return self._reported(range(span.start, span.stop))

    def _add_density(self, track: Record, landmark: Landmark, density: Gaussian) -> bool:
        if self._state.size[0] + len(density.mean) + FREE_ENTRIES > MAX_SIZE:
            return False
        track["block"][landmark.type] = add_gaussian(self._state, density, fixed=track["fixed"])
        places = landmark.seen_from if len(landmark.seen_from) else self._state.mean[None, :2]
        centre = places.mean(axis=0)
        track["followed"], track["heard_around"] = np.inf, (*centre, np.hypot(*(places - centre).T).max())
        return True
