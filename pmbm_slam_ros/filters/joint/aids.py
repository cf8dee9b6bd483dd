"""The update by a sample of another sensor than the radio."""

import cmath

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.filters.joint.belief import Belief
from pmbm_slam_ros.filters.joint.ground import detect_uneven_ground
from pmbm_slam_ros.filters.joint.installation import Installation
from pmbm_slam_ros.filters.joint.state import span_of
from pmbm_slam_ros.filters.joint.update import iterated_update
from pmbm_slam_ros.filters.protocol import Aid
from pmbm_slam_ros.models.calibration import LATENCY
from pmbm_slam_ros.models.geometry import HEADING, X, Z
from pmbm_slam_ros.models.measurement import normalized_innovation
from pmbm_slam_ros.models.motion import VELOCITY, MotionStep
from pmbm_slam_ros.models.rates import Rates
from pmbm_slam_ros.models.sensors import SENSORS
from pmbm_slam_ros.models.sensors.sensor import Layout
from pmbm_slam_ros.records import Array


def _without_odometry(model: str, mean: Array, since: MotionStep) -> tuple[MotionStep, Rates]:
    """The motion since a sample, by the state's velocity if it has one."""
    velocity = complex(*mean[VELOCITY : VELOCITY + 2]) if model == "constant_velocity" else 0j
    velocity *= cmath.rect(1.0, -mean[HEADING])
    way = velocity * since.seconds
    return since._replace(forward=way.real, left=way.imag), Rates(velocity, speed_std=0.0)


def apply_aid(
    belief: Belief, installation: Installation, parameters: Parameters, aid: Aid, rates: Rates, error: int
) -> bool:
    """False if the sample is an outlier. `error` is the block of its sensor's lasting error."""
    state, sensor, since = belief.state, SENSORS[type(aid.sample)], aid.since
    if parameters.motion.model != "odometry":
        since, rates = _without_odometry(parameters.motion.model, state.mean, since)
    quantities = {each: installation.offset(each) for each in (LATENCY, *sensor.quantities)}
    layout = Layout(X, span_of(state, error).start, quantities, parameters.sensor.latency)

    def measure() -> Array:
        measurements = sensor.measure(aid.sample, since, rates, state.mean, layout)
        if belief.world.planar:
            measurements["rows"] = Z  # a plane has no height
        return measurements

    if not normalized_innovation(measure()[0], state.covariance) <= sensor.gate:
        return False
    iterated_update(state, belief.update, measure)
    detect_uneven_ground(belief)
    installation.free(sensor.quantities, belief.update, belief.tuning["sensor_log_odds"])
    return True
