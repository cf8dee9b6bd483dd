"""What the filter is told about a simulated drive."""

from dataclasses import replace

import numpy as np

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.parsing import with_overrides
from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.records import Array, OdometryTwist
from pmbm_slam_ros.simulation.randomness import Stream, generator
from pmbm_slam_ros.simulation.receiver_settings import Receiver
from pmbm_slam_ros.simulation.scenario import Scenario


def stated_parameters(drive: Drive, scenario: Scenario, seed: int) -> Parameters:
    """The drive's parameters, made to admit the receiver's errors, then the scenario's `stated`.

    The start is drawn from the prior that results, with 0 for what is unknown. If `stated` withholds it,
    the true height is given.
    """
    admitted, true_start = _admitting(drive.parameters, scenario.receiver), _true_start(drive)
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
            std=tuple(std * receiver.stated_noise_factor for std in receiver.std),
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
