"""Stations and antennas as the kernels need them."""

from collections.abc import Sequence

from pmbm_slam_ros.compiling import kernel
from pmbm_slam_ros.config.physical import Antenna, Station
from pmbm_slam_ros.models.geometry import Link
from pmbm_slam_ros.models.vectors import Rotation, Vector, composed, rotation_of, to_parent


def rotation_from_rpy(rpy: Sequence[float]) -> Rotation:
    """`rotation_of`, for callers that should not wait for a compiler."""
    roll, pitch, yaw = rpy
    return getattr(rotation_of, "py_func", rotation_of)((roll, pitch, yaw))


def make_link(index: int, station: Station, antenna: Antenna, planar: bool, antenna_index: int = 0) -> Link:
    """In a planar world all lies level at z = 0, the vehicle included."""

    def place(mount: Station | Antenna) -> tuple[Vector, Rotation]:
        x, y, z = (float(value) for value in mount.position)
        if planar:
            return (x, y, 0.0), rotation_from_rpy((0.0, 0.0, mount.rpy[2]))
        return (x, y, z), rotation_from_rpy(mount.rpy)

    width, height = antenna.field_of_view
    half_view, clock_offset = (width / 2.0, height / 2.0), float(station.clock_offset_m)
    return Link(index, *place(station), *place(antenna), half_view, clock_offset, antenna_index)


@kernel
def tilted(link: Link, roll: float, pitch: float) -> Link:
    """The link whose antenna, on a level vehicle, is where this one's is on a tilted one."""
    body = rotation_of((roll, pitch, 0.0))
    mount = to_parent(body, link.mount_position), composed(body, link.mount_frame)
    station = link.station, link.station_position, link.station_frame
    return Link(*(station + mount + (link.half_view, link.clock_offset, link.antenna, link.range_error)))
