"""The sensors beside the radio, by the type of their samples. Each is one file and one line here."""

from pmbm_slam_ros.models.sensors import attitude, fix
from pmbm_slam_ros.models.sensors.sensor import Sensor
from pmbm_slam_ros.records import Attitude, Fix

SENSORS: dict[type, Sensor] = {Attitude: attitude.SENSOR, Fix: fix.SENSOR}
