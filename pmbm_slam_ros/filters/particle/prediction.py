"""A particle's map at the start of a scan: what it stored, brought in line with the tracks."""

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.particle.bernoulli import (
    absorb,
    absorb_all,
    clear,
    point_at,
    scale_mass,
    total_mass,
)
from pmbm_slam_ros.filters.particle.workspace import MAX_LANDMARKS, NO_ROW, Scan
from pmbm_slam_ros.filters.tracks import heaviest_kind
from pmbm_slam_ros.models.geometry import MOVING, MOVING_IMAGE, MULTI_BOUNCE, SCATTERER, moves, scatters
from pmbm_slam_ros.records import Array, Record

# The least chance that a still landmark has begun to move, and that a moving one has stopped.
_DRIVES_OFF, _COMES_TO_REST = 0.03, 0.1


@inner_kernel
def _change_kind(landmark: Record, kind: int, other: int, share: float) -> None:
    """Hand a share of one kind's mass to another that has less than that, as a copy of its Gaussian."""
    mass = share * landmark["mass"][kind]
    if landmark["mass"][other] < mass:
        landmark["mass"][kind] -= mass
        absorb(landmark, other, mass, point_at(landmark, kind), landmark["covariance"][kind])


@inner_kernel
def _age(landmark: Record, track: Record, wander: float, axes: int) -> None:
    if track["certain"]:
        scale_mass(landmark, 1.0 / total_mass(landmark))
    kind = heaviest_kind(landmark["mass"])
    if track["restless"] and not moves(kind):
        _change_kind(landmark, kind, MOVING if scatters(kind) else MOVING_IMAGE, _DRIVES_OFF)
    elif track["settling"] and moves(kind):
        _change_kind(landmark, kind, SCATTERER if scatters(kind) else MULTI_BOUNCE, _COMES_TO_REST)
    for axis in range(axes):
        landmark["covariance"][MOVING, axis, axis] += wander
        landmark["covariance"][MOVING_IMAGE, axis, axis] += wander


@inner_kernel
def _take(candidate: Record, landmark: Record, row: int, stored_at: int) -> None:
    prior = candidate["prior"]
    clear(prior, row)
    absorb_all(prior, landmark, 1.0)
    prior["weight"], candidate["stored_at"] = landmark["weight"], stored_at


@inner_kernel
def predict_map(scan: Scan, stored: Array, stored_count: int, candidates: Array) -> int:
    """Fill the candidates: the station and what has just been admitted, then the stored. Returns how many."""
    tracks, count = scan.tracks, 0
    for row in range(len(tracks)):
        if tracks[row]["label"] == NO_ROW:
            _take(candidates[count], tracks[row]["summary"], row, NO_ROW)
            count += 1
    for index in range(stored_count):
        row = scan.rows[stored[index]["track"]]
        if row != NO_ROW and stored[index]["weight"] > 0.0 and count < MAX_LANDMARKS:
            _take(candidates[count], stored[index], row, index)
            count += 1
    wander, axes = scan.world.wander_rate * scan.seconds, 2 if scan.world.planar else 3
    for index in range(count):
        prior = candidates[index]["prior"]
        _age(prior, tracks[prior["track"]], wander, axes)
    return count
