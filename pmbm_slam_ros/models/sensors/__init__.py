"""The sensors beside the radio, by the type of their samples. Each is one file and one line here."""

from dataclasses import replace

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.models.calibration import LATENCY, RANGE_ERROR, TURN_SCALE_ERROR, Prior, Quantity, prior_of
from pmbm_slam_ros.models.sensors import attitude, fix
from pmbm_slam_ros.models.sensors.sensor import Sensor
from pmbm_slam_ros.records import Attitude, Fix

SENSORS: dict[type, Sensor] = {Attitude: attitude.SENSOR, Fix: fix.SENSOR}

# All that is calibrated once for a vehicle.
OF_A_VEHICLE = (
    LATENCY,
    RANGE_ERROR,
    TURN_SCALE_ERROR,
    *(q for each in SENSORS.values() for q in each.quantities),
)

_SURVEYED = 1.0  # m of a station's stated deviation


def fixes_define_map(parameters: Parameters) -> bool:
    """Whether no station's place is sure, so that nothing else could show the fixes to be off."""
    return all(
        max((each.position_std or (0.0,))[:2]) > _SURVEYED for each in parameters.base_stations.values()
    )


def vehicle_prior_of(parameters: Parameters, quantity: Quantity) -> Prior:
    prior = prior_of(parameters, getattr(parameters, quantity.group), quantity)
    is_datum = quantity is fix.OFFSET and prior.may_be_exact and fixes_define_map(parameters)
    return prior._replace(std=0.0 * prior.std) if is_datum else prior


def open_to_change(learned: Parameters) -> Parameters:
    """For another drive, which takes the vehicle's values for likely, and may yet find others."""
    for quantity in OF_A_VEHICLE:
        section = getattr(learned, quantity.group)
        if prior_of(learned, section, quantity).std.any():
            learned = replace(learned, **{quantity.group: replace(section, **{quantity.deviation: None})})
    return learned
