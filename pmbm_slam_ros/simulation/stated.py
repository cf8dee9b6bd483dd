"""What the filter is told about a simulated drive."""

import math
from dataclasses import replace

import numpy as np

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.parsing import with_overrides
from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.records import Array, OdometryTwist
from pmbm_slam_ros.simulation.flaw_settings import drawn_flaws
from pmbm_slam_ros.simulation.flaws import misstated
from pmbm_slam_ros.simulation.randomness import Stream, generator
from pmbm_slam_ros.simulation.receiver_settings import Receiver, named_values
from pmbm_slam_ros.simulation.scenario import Scenario


def stated_parameters(drive: Drive, scenario: Scenario, seed: int) -> Parameters:
    """The drive's parameters, made to admit the receiver's errors, then the scenario's `stated`.

    The start is drawn from the prior that results, with 0 for what is unknown. If `stated` withholds it,
    the true height is given.
    """
    admitted = _admitting(misstated(drive, scenario.flaws, seed), scenario.receiver)
    drawn, true_start = drawn_flaws(scenario.flaws, seed), _true_start(drive)
    if "drift" in drawn:
        admitted = replace(admitted, clock=replace(admitted.clock, drift_std=None))
    if "slopes" in drawn and not scenario.planar and not scenario.ideal_paths:
        # A filter that takes the road for level needs this noise to follow it.
        x, y, z, *rest = admitted.motion.std
        climb = max(z, 0.5 * scenario.flaws.grade * scenario.route.speed)
        admitted = replace(admitted, motion=replace(admitted.motion, std=(x, y, climb, *rest)))
    exact = replace(admitted.initial, state=tuple(true_start.tolist()))
    preview = with_overrides(replace(admitted, initial=exact), scenario.stated)

    if preview.initial.state is None:
        initial = replace(exact, height=float(true_start[2]))
    else:
        std = np.array(preview.initial.std)
        errors = np.nan_to_num(std, posinf=0.0) * generator(seed, Stream.START).normal(size=5)
        start = np.where(np.isfinite(std), true_start + errors, 0.0)
        start[3] = wrapped(start[3])
        initial = replace(exact, state=tuple(start.tolist()))
    first = drive.odometry[0] if drive.odometry else None
    if preview.motion.model == "constant_turn" and isinstance(first, OdometryTwist):
        initial = replace(initial, speed=first.speed, turn_rate=first.yaw_rate)
    return with_overrides(replace(admitted, initial=initial), scenario.stated)


def _true_start(drive: Drive) -> Array:
    assert drive.truth is not None
    stamps_ns, states = drive.truth.stamps_ns - drive.scans[0].stamp_ns, drive.truth.states.copy()
    states[:, 3] = np.unwrap(states[:, 3])
    return np.array([np.interp(0, stamps_ns, column) for column in states.T])


def _admitting(parameters: Parameters, receiver: Receiver) -> Parameters:
    """Of what `parameters` says and what the receiver does, the worse holds."""
    sensor, motion, odometer = parameters.sensor, parameters.motion, receiver.odometry
    own_std = (
        odometer.distance_std,
        odometer.distance_std,
        0.0,
        odometer.heading_std,
        receiver.clock.wander_std,
    )
    return replace(
        parameters,
        sensor=replace(
            sensor,
            std=tuple(
                std * receiver.stated_noise_factor if is_measured else math.inf
                for std, is_measured in zip(receiver.std, named_values(receiver), strict=True)
            ),
            detection_probability=min(sensor.detection_probability, receiver.detection_probability),
            clutter_rate=max(sensor.clutter_rate, receiver.clutter_rate),
        ),
        motion=replace(
            motion,
            std=tuple(map(max, motion.std, own_std)),
            scale_error_std=max(motion.scale_error_std, abs(odometer.scale_error)),
            yaw_rate_offset_std=max(motion.yaw_rate_offset_std, abs(odometer.yaw_rate_offset)),
        ),
        clock=replace(parameters.clock, drift_std=abs(receiver.clock.drift) or parameters.clock.drift_std),
    )
