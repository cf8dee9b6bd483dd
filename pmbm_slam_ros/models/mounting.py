"""Stations and antennas as the kernels need them."""

import math
from collections.abc import Sequence

from pmbm_slam_ros.config.physical import Antenna, Station
from pmbm_slam_ros.models.geometry import Link
from pmbm_slam_ros.models.vectors import Rotation, Vector


def rotation_from_rpy(rpy: Sequence[float]) -> Rotation:
    """Roll, pitch and yaw about the fixed x, y and z axes (REP 103).

    Written out because importing `scipy.spatial` would take a quarter of a short run's time.
    """
    (sr, cr), (sp, cp), (sy, cy) = ((math.sin(angle), math.cos(angle)) for angle in rpy)
    return (
        (cy * cp, sy * cp, -sp),
        (cy * sp * sr - sy * cr, sy * sp * sr + cy * cr, cp * sr),
        (cy * sp * cr + sy * sr, sy * sp * cr - cy * sr, cp * cr),
    )


def make_link(index: int, station: Station, antenna: Antenna, planar: bool) -> Link:
    """In a planar world all lies level at z = 0, the vehicle included."""

    def place(mount: Station | Antenna) -> tuple[Vector, Rotation]:
        x, y, z = (float(value) for value in mount.position)
        if planar:
            return (x, y, 0.0), rotation_from_rpy((0.0, 0.0, mount.rpy[2]))
        return (x, y, z), rotation_from_rpy(mount.rpy)

    width, height = antenna.field_of_view
    return Link(index, *place(station), *place(antenna), (width / 2.0, height / 2.0))
