"""The further tests that a landmark must pass on a street before, and while, it steers."""

import math

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.fixed_kalman import linearize
from pmbm_slam_ros.filters.joint.reflectors import leans
from pmbm_slam_ros.filters.joint.state import SLIP, JointState
from pmbm_slam_ros.models.geometry import (
    MULTI_BOUNCE,
    PATH_SIZE,
    SCATTERER,
    VIRTUAL_ANCHOR,
    Link,
    Receiver,
    Z,
    reflection_point,
)
from pmbm_slam_ros.models.likelihood import fill_residual
from pmbm_slam_ros.models.vectors import vector_at
from pmbm_slam_ros.models.world import World
from pmbm_slam_ros.records import Record

_TRAFFIC_HEIGHT = 2.5  # m above the antenna: below it are vehicles, kerbs and railings
_HARMLESS_SLIP = 0.05
_DRIFT_MEMORY, _DRIFT_LIMIT = 0.85, 12.0
_BAR = 10.0  # metres plus seconds


@inner_kernel
def is_above_traffic(
    world: World, link: Link, receiver: Receiver, state: JointState, track: Record, kind: int
) -> bool:
    """Whether a single bounce takes place too high up to be on a vehicle."""
    point = vector_at(state.mean, track["column"][kind])
    if kind == VIRTUAL_ANCHOR:
        point = reflection_point(link.station_position, point, receiver.position)
    return world.planar or point[Z] > receiver.position[Z] + _TRAFFIC_HEIGHT


@inner_kernel
def _probations_due(
    world: World, link: Link, receiver: Receiver, state: JointState, track: Record, kind: int
) -> float:
    """How many probation distances a landmark must be followed for: more, the oftener its like deceives."""
    if kind == SCATTERER:
        return 3.0 if is_above_traffic(world, link, receiver, state, track, kind) else 5.0
    if track["probability"][VIRTUAL_ANCHOR] > 0.01 and leans(link, state, track):
        return 2.5 if is_above_traffic(world, link, receiver, state, track, VIRTUAL_ANCHOR) else 7.5
    return 2.0 if kind == MULTI_BOUNCE else 0.0


@inner_kernel
def _slides(state: JointState, track: Record, kind: int) -> bool:
    slip = track["column"][SLIP + kind]
    for entry in range(slip, slip + 2 if slip else 0):
        if abs(state.mean[entry]) > _HARMLESS_SLIP + math.sqrt(state.covariance[entry, entry]):
            return True
    return False


@inner_kernel
def _drifts(
    link: Link, receiver: Receiver, path: Record, state: JointState, track: Record, kind: int
) -> bool:
    """Add this path to the running sums of the innovations, and say whether one of them is one-sided."""
    innovation, column, drift = state.head["innovation"], track["column"][kind], track["drift"]
    linearize(kind, receiver, link, vector_at(state.mean, column), state.covariance, column, innovation)
    fill_residual(path, kind, innovation)
    track["drift_variance"] = _DRIFT_MEMORY**2 * track["drift_variance"] + 1.0
    worst = 0.0
    for entry in range(PATH_SIZE):
        std = math.sqrt(innovation["covariance"][entry, entry] + path["noise"][entry, entry])
        drift[entry] = _DRIFT_MEMORY * drift[entry] + min(max(innovation["residual"][entry] / std, -3.0), 3.0)
        worst = max(worst, drift[entry] ** 2)
    return worst > _DRIFT_LIMIT * track["drift_variance"]


@inner_kernel
def is_barred(track: Record, now: Record) -> bool:
    return track["barred_until"] > now["metres"] + now["seconds"]


@inner_kernel
def earns_trust(
    world: World, link: Link, receiver: Receiver, path: Record, state: JointState, track: Record, kind: int
) -> bool:
    """Whether the track may steer by this path.

    Where a wall ends, its path goes on as a diffraction from the edge, and parts from it so slowly that the
    vehicle would follow. So a track that drifts is barred from all paths for a while: it stays in the map as
    it was, and a new track takes the path.
    """
    if world.confirmation_distance == 0.0:
        return True
    due = world.confirmation_distance * _probations_due(world, link, receiver, state, track, kind)
    if track["followed"] < due or _slides(state, track, kind):
        return False
    if not _drifts(link, receiver, path, state, track, kind):
        return True
    now = state.head["now"]
    track["barred_until"] = now["metres"] + now["seconds"] + _BAR
    track["drift_variance"] = 0.0
    if not track["fixed"]:
        track["followed"] = 0.0
    for entry in range(PATH_SIZE):
        track["drift"][entry] = 0.0
    return False
