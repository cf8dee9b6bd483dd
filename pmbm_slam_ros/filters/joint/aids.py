"""The update by a sample of another sensor than the radio."""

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
from pmbm_slam_ros.models.motion import VELOCITY
from pmbm_slam_ros.models.rates import Rates, coasted
from pmbm_slam_ros.models.sensors import SENSORS
from pmbm_slam_ros.models.sensors.sensor import Layout
from pmbm_slam_ros.records import Array


def apply_aid(
    belief: Belief, installation: Installation, parameters: Parameters, aid: Aid, rates: Rates, error: int
) -> bool:
    """False if the sample is an outlier. `error` is the block of its sensor's lasting error."""
    state, sensor, since = belief.state, SENSORS[type(aid.sample)], aid.since
    if (model := parameters.motion.model) != "odometry":
        velocity = complex(*state.mean[VELOCITY : VELOCITY + 2]) if model != "constant_turn" else 0j
        since, rates = coasted(since, velocity, state.mean[HEADING])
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
    return True
