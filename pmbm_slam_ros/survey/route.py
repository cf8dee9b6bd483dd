"""A drive's vehicle states, one per stamp, and the motion model between them."""

import math
from itertools import accumulate

import numpy as np

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.compiling import kernel
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.models import motion
from pmbm_slam_ros.models.calibration import DRIFT_STD, TILT_STD, TILT_WALK_STD, measures_ranges
from pmbm_slam_ros.models.geometry import BIAS, DOA_ELEVATION, HEADING, POSE_SIZE, X, Y, Z
from pmbm_slam_ros.models.motion import (
    DRIFT,
    PITCH,
    ROLL,
    TILTED_SIZE,
    TURN_SCALE,
    VEHICLE_SIZE,
    VELOCITY,
    MotionModel,
    MotionStep,
)
from pmbm_slam_ros.models.rates import Rates
from pmbm_slam_ros.records import Array, Attitude
from pmbm_slam_ros.slam.beliefs import UNKNOWN_VARIANCE, initial_belief
from pmbm_slam_ros.survey.filtering import Filtered, is_near
from pmbm_slam_ros.survey.least_squares import Rows, huber_weights, outlier_weights
from pmbm_slam_ros.survey.variables import Sums, Variables

# Per square root of a second. No noise at all would make the normal equations singular.
_LEAST_NOISE = np.array([1e-3, 1e-3, 1e-3, 1e-5, 1e-3, 1e-4, 1e-5, 1e-6, 1e-6, 1e-5, 1e-5])
_CLIMB_STD = 0.03  # m per square root of a metre: the body's pitch is not quite the road's
_POSITION_STD, _HEADING_STD, _IS_LEVELLED, _BIAS_STD, _IS_STRAIGHT = map(
    MotionStep._fields.index, ("position_std", "heading_std", "is_levelled", "bias_std", "is_straight")
)
_IS_LENGTH = np.isin(np.arange(TILTED_SIZE), np.r_[:HEADING, VELOCITY:ROLL])
_SLIP_STD = (2.0, 0.02)  # m and rad per √s, where the filter has excluded the odometry
_JUMP = 3.0  # m: more than a filter corrects in one update
_STRAIN = 4.5  # deviations
_MOST_NOISE = 9.0  # times the stated: more is no noise, but a contradiction all along
_STRAIN_SECONDS = 60.0  # either way, over which a strain may have bent the route
_TILT_SECONDS = 10.0  # after which the road's slope is a new draw from its prior
_SPEED_SECONDS = 0.35  # either way, over which the odometry's speed is averaged
_START_SECONDS = 100.0  # for which a random walk's velocity may have changed before the start


@kernel
def _predict(model: MotionModel, steps: Array, states: Array, transitions: Array, variances: Array) -> None:
    """Move each of `states` by its step, in place."""
    for index in range(len(steps)):
        s, state, transition = steps[index], states[index], transitions[index]
        step = MotionStep(s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7] != 0.0, s[8], s[9] != 0.0, False)
        level = motion.levelled(step, state[ROLL], state[PITCH])
        motion.advance(model.kind, level, state, transition)
        if not step.is_levelled:
            transition[Z, ROLL], transition[Z, PITCH] = level.left, -level.forward
        for entry in range(VEHICLE_SIZE):
            variances[index, entry] = motion.process_variance(model, step, entry)


class Route:
    """An epoch is a stamp with scans. `entries` is (epochs, 11), and `epochs` and `rates` have each scan's.

    `noise_scales` multiplies the process noise of each entry, with x and y as along and across the road.
    Entries with the same number in `noise_groups` share one. At `gaps` and `slips` an epoch has no odometry.

    A random walk pays for all travel, so single paths would let it cut corners, and shrink while the ranges'
    scale grows. With them it also has a velocity, and its steps count as the radio measures them: times
    one plus the entry `range_scale`.
    """

    range_scale: int
    latency: int  # the entry of the radio's

    def __init__(self, drive: Filtered, variables: Variables) -> None:
        parameters, stamps = drive.parameters, [each.stamp_ns for each in drive.estimates]
        self.stamps_ns, firsts, self.epochs = np.unique(stamps, return_index=True, return_inverse=True)
        self.rates = list(
            accumulate(drive.steps, lambda last, step: last.after(step, parameters), initial=Rates())
        )[1:]
        self.steps = np.array([drive.steps[scan] for scan in firsts], float)[1:]
        self.seconds = (self.stamps_ns - self.stamps_ns[0]) * 1e-9
        self.gaps = np.append(False, self.steps[:, _POSITION_STD] > 0.0)
        self.slips = drive.is_excluded("odometry", firsts)
        self.steps[:, [_POSITION_STD, _HEADING_STD]] += np.outer(
            self.slips[1:] * np.sqrt(self.steps[:, 0]), _SLIP_STD
        )
        self.model, self.noise_scales = motion.make_motion_model(parameters), np.ones(TILTED_SIZE)
        self.noise_groups = np.arange(TILTED_SIZE)
        # The map's axes are no directions of the vehicle, and one that the paths see poorly would collapse.
        if self.model.kind == motion.RANDOM_WALK:
            self.noise_groups[:HEADING] = X
        elif self.model.kind == motion.CONSTANT_VELOCITY:
            self.noise_groups[:HEADING] = self.noise_groups[VELOCITY:ROLL] = X
        start = initial_belief(parameters)
        start_std = np.sqrt(start.covariance.diagonal())
        start_std[start_std**2 >= UNKNOWN_VARIANCE] = np.inf
        self._walks = self.model.kind == motion.RANDOM_WALK and drive.has_first_path_only
        if self._walks:
            rates = self.model.variance_rates
            rates[VELOCITY:] = motion.velocity_rates(self.model)
            start_std[VELOCITY:ROLL] = np.sqrt(rates[VELOCITY:] * _START_SECONDS)
            self.model = MotionModel(motion.CONSTANT_VELOCITY, rates)
            self.noise_groups[VELOCITY:ROLL] = VELOCITY
        if drive.steps[0].bias_std:  # The clock is new at each stamp.
            start_std[BIAS], start_std[DRIFT], self.model.variance_rates[DRIFT] = np.inf, 0.0, 0.0
        elif parameters.clock.drift_std is None and not measures_ranges(parameters):
            start_std[DRIFT], self.model.variance_rates[DRIFT] = DRIFT_STD, motion.DRIFT_WALK_RATE

        constant = np.append((start_std[:ROLL] == 0.0) & (self.model.variance_rates == 0.0), [False] * 2)
        constant[[X, Y, Z, HEADING]] = False, False, parameters.planar, False
        constant[BIAS] &= constant[DRIFT]
        constant[TURN_SCALE] |= self.model.kind == motion.ODOMETRY  # It is the installation's.
        has_imu = any(isinstance(aid.sample, Attitude) for aids in drive.aids for aid in aids)
        constant[ROLL:] = parameters.planar or not (
            has_imu or drive.paths["measured"][:, DOA_ELEVATION].any()
        )
        self._climbs = not constant[PITCH]
        # Process noise in z says that the height may change whatever the pitch.
        self._follows_pitch = self.model.variance_rates[Z] == 0.0

        states = np.where(constant, start.mean, self._first_guess(drive, start.mean))
        self.entries = variables.add(states, start.mean, np.where(constant, 0.0, np.inf))
        self.start_bias, self.start_bias_std = start.mean[BIAS], start_std[BIAS]
        first, seconds = self.entries[0], np.append(_TILT_SECONDS, self.steps[:, 0])
        variables.std[first[:ROLL]] = np.where(constant, 0.0, np.maximum(start_std, _LEAST_NOISE))[:ROLL]
        variables.std[first[BIAS]] = (
            0.0 if constant[BIAS] else np.inf
        )  # its prior is against a station's clock
        variables.mean[first[HEADING]] = states[0, HEADING] + wrapped(
            start.mean[HEADING] - states[0, HEADING]
        )
        self._start_pose = variables.mean[first[:BIAS]], np.maximum(start_std, _LEAST_NOISE)[:BIAS]
        variables.std[first[:BIAS]] = np.where(constant[:BIAS], 0.0, np.inf)  # see `start_rows`
        if self._climbs:
            variables.std[self.entries[:, ROLL:]] = np.outer(np.sqrt(_TILT_SECONDS / seconds), TILT_STD)

    def _first_guess(self, drive: Filtered, start: Array) -> Array:
        """The filter's estimates. Where it had none, the nearest later one is carried back by odometry."""
        states = np.tile(start, (len(self.stamps_ns), 1))
        for epoch, estimate in zip(self.epochs, drive.estimates, strict=True):
            known = estimate.covariance.diagonal() < UNKNOWN_VARIANCE
            states[epoch, :POSE_SIZE] = np.where(known, estimate.state, np.nan)
            states[epoch, [DRIFT, ROLL, PITCH]] = estimate.clock_drift, estimate.roll, estimate.pitch
        posed = np.flatnonzero(np.isfinite(states[:, [X, Y]]).all(axis=1))
        if not len(posed):
            raise InputError("The paths never gave a start. Set initial.state, or at least initial.height.")
        states[:, DRIFT] = np.median(states[posed, DRIFT])
        states[posed[-1] :] = np.nan_to_num(states[posed[-1]])
        for epoch in np.flatnonzero(np.isnan(states).any(axis=1))[::-1]:
            earlier, (seconds, forward, left, turn) = states[epoch + 1].copy(), self.steps[epoch, :4]
            earlier[HEADING] -= turn
            earlier[BIAS] -= earlier[DRIFT] * seconds
            way = complex(forward, left) * complex(math.cos(earlier[HEADING]), math.sin(earlier[HEADING]))
            earlier[:Z] -= way.real, way.imag
            states[epoch] = np.where(np.isnan(states[epoch]), earlier, states[epoch])
        return states

    def _predicted(self, values: Array) -> tuple[Array, Array, Array]:
        states, count = values[self.entries[:-1]], len(self.steps)
        transitions, variances = np.tile(np.eye(TILTED_SIZE), (count, 1, 1)), np.zeros((count, TILTED_SIZE))
        _predict(self.model, self.steps, states, transitions, variances)
        if not self._follows_pitch:
            own = self.steps[:, _IS_LEVELLED] == 0.0
            states[own, Z], transitions[own, Z, ROLL:] = values[self.entries[:-1, Z]][own], 0.0
        return states, transitions, variances

    def learn_climbing(self, values: Array) -> None:
        """Let the pitch turn distance into climb if that explains most of the climbs."""
        if not self._follows_pitch:
            self._follows_pitch, heights = True, values[self.entries[:, Z]]
            misses = self._predicted(values)[0][:, Z] - heights[1:]
            self._follows_pitch = np.square(misses).sum() < 0.5 * np.square(np.diff(heights)).sum()

    def velocities(self, values: Array) -> Array:
        """(epochs, 4): the rates of x, y, z and heading by the motion model, over the steps either side.

        The odometry's noise would seem to show the latency, so its speed is smoothed, and only turns count.
        """
        moves = (self._predicted(values)[0] - values[self.entries[:-1]])[:, :BIAS]
        moves[:, HEADING] = wrapped(moves[:, HEADING])
        moves, seconds = np.pad(moves, ((1, 1), (0, 0))), np.pad(self.steps[:, :1], ((1, 1), (0, 0)))
        rates = (moves[1:] + moves[:-1]) / np.maximum(seconds[1:] + seconds[:-1], 1e-9)
        if self.model.kind == motion.ODOMETRY:
            ahead = np.exp(1j * values[self.entries[:, HEADING]])
            way = self._averaged(self._averaged(rates[:, :Z] @ (1.0, 1j) / ahead)) * ahead
            rates[:, X], rates[:, Y] = way.real, way.imag
            turns = np.pad(self.steps[:, _IS_STRAIGHT] == 0.0, 1)
            rates[:, HEADING] *= turns[1:] | turns[:-1]
        return rates

    def _averaged(self, series: Array) -> Array:
        first, end = np.searchsorted(
            self.seconds, np.add.outer((-_SPEED_SECONDS, _SPEED_SECONDS), self.seconds)
        )
        sums = np.append(0.0, np.cumsum(series))
        return (sums[end] - sums[first]) / (end - first)

    def start_rows(self, values: Array) -> Rows:
        """The stated start is where the first scan was measured, so it says nothing of the latency."""
        entries = np.column_stack([self.entries[0, :BIAS], np.full(BIAS, self.latency)])
        factors = np.column_stack([np.ones(BIAS), -self.velocities(values)[0]])
        return Sums(entries, factors, *self._start_pose).rows(values)

    def clock_jumps(self, values: Array) -> Array:
        """For each epoch, the metres by which the bias has jumped, or 0 if it has only wandered."""
        predicted, _, variances = self._predicted(values)
        steps = values[self.entries[1:, BIAS]] - predicted[:, BIAS]
        return np.append(0.0, steps * (np.abs(steps) > _JUMP + _STRAIN * np.sqrt(variances[:, BIAS])))

    def strained(self, values: Array) -> Array:
        """The epochs near which the paths force the route where the start or the motion would not take it."""
        pose = [X, Y, HEADING]
        steps = np.abs(self.rows(values).residual[:, pose]) * np.sqrt(
            np.minimum(self.noise_scales[pose], 1.0)
        )
        gaps = self.start_rows(values).residual[:Z, 0] / np.hypot(1.0, 0.1 / self._start_pose[1][:Z])
        is_strained = np.append(np.abs(gaps).max(), steps.max(axis=1)) > _STRAIN
        is_strained |= self.noise_scales[pose].max() > _MOST_NOISE
        return self.is_near(self.stamps_ns[is_strained], _STRAIN_SECONDS)

    def is_near(self, stamps_ns: Array, seconds: float) -> Array:
        """For each epoch, whether one of these rising stamps lies within so many seconds."""
        return is_near(self.stamps_ns, stamps_ns, seconds, seconds)

    def rows(self, values: Array) -> Rows:
        """0 = state - f(the state before) + noise."""
        predicted, transitions, variances = self._predicted(values)
        seconds = self.steps[:, :1]
        variances[:, Z] += self._climbs * _CLIMB_STD**2 * np.hypot(*self.steps[:, 1:3].T)
        variances[:, ROLL:] = TILT_WALK_STD**2 * seconds
        residual = predicted - values[self.entries[1:]]
        residual[:, HEADING] = wrapped(residual[:, HEADING])
        unit = np.broadcast_to(np.eye(TILTED_SIZE), transitions.shape)
        both = np.concatenate([-transitions, unit, residual[..., None]], axis=2)
        if coasts := self.model.kind == motion.CONSTANT_VELOCITY:
            # Half a step of the velocity's noise is in the position's. The rest is independent of it.
            both[:, :HEADING] -= 0.5 * seconds[..., None] * both[:, VELOCITY:ROLL]
            variances[:, :HEADING] -= 0.25 * seconds**2 * variances[:, VELOCITY:ROLL]
            variances[:, :HEADING] += seconds * self.model.variance_rates[:HEADING]
        both /= np.sqrt(np.maximum(variances, _LEAST_NOISE**2 * seconds))[..., None]
        if self.model.kind in (motion.ODOMETRY, motion.CONSTANT_TURN):
            turned = (both[:, X] + 1j * both[:, Y]) * np.exp(-1j * predicted[:, HEADING, None])
            both[:, X], both[:, Y] = turned.real, turned.imag
        # What was learned of the odometry's noise says nothing of a gap in it.
        both /= np.where(self.steps[:, [_POSITION_STD]] > 0.0, 1.0, self.noise_scales)[..., None]
        rows = Rows(np.hstack([self.entries[:-1], self.entries[1:]]), both[..., :-1], both[..., -1])
        weights = huber_weights(rows.residual)
        weights[:, BIAS] = outlier_weights(np.square(rows.residual[:, BIAS] / 3.0), 1)  # a clock may jump
        weights[:, BIAS] *= self.steps[:, _BIAS_STD] == 0.0
        if coasts and not self._walks:
            weights[:, :HEADING] = 1.0
        return (self._as_measured(rows, values) if self._walks else rows).weighted(weights)

    def _as_measured(self, rows: Rows, values: Array) -> Rows:
        by_scale = -(rows.residual * _IS_LENGTH)[..., None]
        stretched = rows.weighted(np.square(1.0 + values[self.range_scale] * _IS_LENGTH))
        return Rows(
            np.column_stack([rows.entries, np.full(len(by_scale), self.range_scale)]),
            np.concatenate([stretched.jacobian, by_scale], axis=2),
            stretched.residual,
        )
