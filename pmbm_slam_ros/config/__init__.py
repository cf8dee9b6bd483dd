"""Every parameter, once: type, default, range and meaning. The node, commands and library share it."""

from dataclasses import dataclass, field

from pmbm_slam_ros.config.inputs import Inputs
from pmbm_slam_ros.config.node import NodeParameters
from pmbm_slam_ros.config.particle_filter import ParticleFilter
from pmbm_slam_ros.config.physical import (
    Antenna,
    Clock,
    Gnss,
    Imu,
    Initial,
    MapFiles,
    Motion,
    Sensor,
    Station,
)
from pmbm_slam_ros.config.schema import parameter
from pmbm_slam_ros.config.tuning import Tuning

PARTICLE_FILTERS = ("pmb", "pmbm", "phd")
SLAM_FILTERS = ("joint", "mpmb", *PARTICLE_FILTERS)
BASELINES = ("direct", "odometry")


@dataclass(frozen=True)
class Parameters(NodeParameters):
    filter: str = parameter(
        "joint", "The filter, or a baseline without a map.", choices=SLAM_FILTERS + BASELINES
    )
    particles: int = parameter(2000, "Particles of `pmb`, `pmbm` and `phd`.", low=1, high=200_000)
    seed: int = parameter(0, "Seed of the particle filters.", low=0, high=2**63 - 1)
    planar: bool = parameter(False, "A 2-D world: heights and elevations are ignored.")
    mode: str = parameter(
        "slam", "`localization` leaves the loaded map as it is.", choices=("slam", "localization")
    )
    map_frame: str = parameter("map", "The frame of the stations, the pose and the map.")
    map_origin: tuple[float, ...] | None = parameter(
        None,
        "Latitude and longitude (degrees, WGS 84) and altitude (m above the ellipsoid) of the map's origin. "
        "Its axes are then east, north and up.",
        length=3,
    )
    map: MapFiles = field(default_factory=MapFiles)
    base_stations: dict[str, Station] = field(default_factory=dict)
    antennas: dict[str, Antenna] = field(default_factory=dict)
    initial: Initial = field(default_factory=Initial)
    motion: Motion = field(default_factory=Motion)
    clock: Clock = field(default_factory=Clock)
    sensor: Sensor = field(default_factory=Sensor)
    gnss: Gnss = field(default_factory=Gnss)
    imu: Imu = field(default_factory=Imu)
    inputs: Inputs = field(default_factory=Inputs)
    tuning: Tuning = field(default_factory=Tuning)
    particle_filter: ParticleFilter = field(default_factory=ParticleFilter)
