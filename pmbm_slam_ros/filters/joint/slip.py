"""Still landmarks that slide as the vehicle moves: curved facades, and diffraction along edges.

Each still kind has a slip u, sideways and upwards, in metres per metre that the vehicle travels across its
path: travel along a path changes nothing but its length. By Fermat's principle u is at right angles to the
gradient of that length, so a sliding landmark's delay stays true. Most landmarks do not slip at all, so the
prior is a spike at zero and two slabs. A Gaussian site stands in for it, and is refitted as the evidence
grows (expectation propagation). Since u is correlated with the vehicle, a refit also corrects what the
landmark's earlier paths did to the vehicle.
"""

import math

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.joint.belief import Belief, has_room, point_of, remove_slip, widen_point
from pmbm_slam_ros.filters.joint.reflectors import is_plumb
from pmbm_slam_ros.filters.joint.revisits import note_place
from pmbm_slam_ros.filters.joint.state import NO_BLOCK, add_block, offset_of, propagate_linear
from pmbm_slam_ros.filters.joint.update import set_marginal
from pmbm_slam_ros.filters.maintenance import HIDDEN_MISSES, MOST_MISSES, has_gone_silent
from pmbm_slam_ros.filters.tracks import SURE
from pmbm_slam_ros.models.geometry import MULTI_BOUNCE, SCATTERER, VIRTUAL_ANCHOR, X
from pmbm_slam_ros.models.measurement import add_columns, begin_measurement
from pmbm_slam_ros.models.path_model import Placement
from pmbm_slam_ros.models.vectors import Vector, dot, length, minus, plus_scaled, scaled
from pmbm_slam_ros.records import Record

# The prior's three widths over `slip_std`, and the share of the widest among the landmarks that slide.
_SPIKE, _WIDE, _WIDE_SHARE = 0.01, 5.0, 0.4
_FASTEST_SLIP = 2.0
_SIDEWAYS, _UPWARDS = range(2)
_LEAST_ACROSS = 0.1  # of the travel: a vehicle does not move exactly as it heads


@inner_kernel
def _slip_chance(belief: Belief, placement: Placement, track: Record, kind: int, axis: int) -> float:
    """A path climbs or descends an upright edge, but keeps to it in plan."""
    if track["was_candidate"] or belief.tuning["slip_chance"] == 0.0:
        return 0.0
    if not is_plumb(belief, placement, track, kind):
        return belief.tuning["slip_chance"]
    return SURE if kind == SCATTERER and axis == _UPWARDS else belief.tuning["wall_slip_chance"]


@inner_kernel
def _share_across(belief: Belief, placement: Placement, track: Record, kind: int) -> float:
    """Of the vehicle's travel, the share that is across this kind's path."""
    ray = minus(point_of(belief.state, placement.link, track, kind), placement.receiver.position)
    along = dot(ray, placement.body[X]) / length(ray)
    return math.sqrt(1.0 - (1.0 - _LEAST_ACROSS**2) * along**2)


@inner_kernel
def _slip_axes(belief: Belief, placement: Placement, track: Record, kind: int) -> tuple[Vector, Vector]:
    point = point_of(belief.state, placement.link, track, kind)
    gradient = minus(point, placement.receiver.position)
    if kind == SCATTERER:
        outward = minus(point, placement.link.station_position)
        gradient = plus_scaled(gradient, outward, length(gradient) / length(outward))
    x, y, z = scaled(gradient, 1.0 / length(gradient))
    level = length((x, y, 0.0))
    return (-y / level, x / level, 0.0), (
        -z * x / level,
        -z * y / level,
        0.0 if belief.world.planar else level,
    )


@inner_kernel
def surely_slides(belief: Belief, placement: Placement, track: Record, kind: int) -> bool:
    """Sideways: a slip upwards does little to the pose."""
    if track["slip"][kind] == NO_BLOCK:
        return False
    state, u = belief.state, offset_of(belief.state, track["slip"][kind]) + _SIDEWAYS
    least = abs(state.mean[u]) - math.sqrt(state.covariance[u, u])
    return least * _share_across(belief, placement, track, kind) > belief.tuning["harmless_slip"]


@inner_kernel
def _renew_slip(belief: Belief, placement: Placement, track: Record, kind: int, metres: float) -> None:
    """Only a kind that is in the running and being heard is worth a slip's block."""
    state, is_likely = belief.state, track["probability"][kind] > belief.tuning["least_slipping"]
    if track["slip"][kind] != NO_BLOCK:
        for axis in range(2):
            u = offset_of(state, track["slip"][kind]) + axis
            track["last_slip_square"][kind, axis] = state.mean[u] ** 2 + state.covariance[u, u]
        if has_gone_silent(belief.world, track, belief.totals["now"], MOST_MISSES):
            remove_slip(state, track, kind)
    elif track["misses"] == 0 and track["hits"] > 1 and metres > 0.0 and is_likely:
        slabs = belief.tuning["slip_std"] ** 2 * (1.0 - _WIDE_SHARE + _WIDE_SHARE * _WIDE**2)
        if _slip_chance(belief, placement, track, kind, _SIDEWAYS) > 0.0 and has_room(state, 1):
            track["slip"][kind] = add_block(state, 2)
            u = offset_of(state, track["slip"][kind])
            for axis in range(2):
                variance = slabs * _slip_chance(belief, placement, track, kind, axis)
                state.covariance[u + axis, u + axis] = variance
                track["site_precision"][kind, axis], track["site_shift"][kind, axis] = 1.0 / variance, 0.0


@inner_kernel
def _apply_slip(belief: Belief, x: int, u: int, axes: tuple[Vector, Vector], metres: float) -> None:
    """point += metres (u₀ sideways + u₁ upwards)."""
    state, model = belief.state, belief.scratch["measurement"]
    begin_measurement(model, 3)
    add_columns(model, u, 2)
    for row in range(3):
        for axis in range(2):
            model["jacobian"][row, axis] = metres * axes[axis][row]
            state.mean[x + row] += metres * axes[axis][row] * state.mean[u + axis]
    propagate_linear(state, x, model)


@inner_kernel
def slide(belief: Belief, placement: Placement, track: Record) -> None:
    """Predict a track's still kinds over the way since its station's last scan."""
    state, tuning, now = belief.state, belief.tuning, belief.totals["now"]
    metres = now["metres"] - track["scanned"]["metres"]
    hidden = has_gone_silent(belief.world, track, now, HIDDEN_MISSES)
    track["followed"] += 0.0 if hidden else metres
    note_place(state, track, hidden)
    for kind in range(VIRTUAL_ANCHOR, MULTI_BOUNCE + 1):
        if track["probability"][kind] == 0.0:
            continue
        _renew_slip(belief, placement, track, kind, metres)
        x, u = offset_of(state, track["block"][kind]), offset_of(state, track["slip"][kind])
        axes, share = (
            _slip_axes(belief, placement, track, kind),
            _share_across(belief, placement, track, kind),
        )
        unheard = track["scanned"]["metres"] - track["heard"]["metres"]
        if track["slip"][kind] != NO_BLOCK and unheard < tuning["slides_unheard"]:
            _apply_slip(belief, x, u, axes, share * metres)
            continue
        for axis in range(2):
            variance = share**2 * tuning["unsteady_hidden"] * metres * track["last_slip_square"][kind, axis]
            widen_point(state, x, axes[axis], variance)


@inner_kernel
def slip_moments(precision: float, shift: float, chance: float, std: float) -> tuple[float, float]:
    """Mean and variance of the prior times the likelihood exp(shift u - precision u² / 2)."""
    widest = 1.0 / (precision + 1.0 / (_WIDE * std) ** 2)
    total, first, second = 0.0, 0.0, 0.0
    parts = (
        (_SPIKE * std, 1.0 - chance),
        (std, chance * (1.0 - _WIDE_SHARE)),
        (_WIDE * std, chance * _WIDE_SHARE),
    )
    for width, share in parts:
        variance = 1.0 / (precision + 1.0 / width**2)
        weight = share * math.sqrt(variance) / width * math.exp(0.5 * shift * shift * (variance - widest))
        total += weight
        first += weight * shift * variance
        second += weight * (variance + (shift * variance) ** 2)
    # Never wider than the widest slab alone would leave it, or the site would have a negative precision.
    return first / total, min(second / total - (first / total) ** 2, widest)


@inner_kernel
def refit_slip(belief: Belief, placement: Placement, track: Record, kind: int) -> None:
    """Refit the sites of a kind that has just updated the vehicle."""
    state, slip, least = belief.state, belief.state.blocks[track["slip"][kind]], belief.tuning["least_refit"]
    for axis in range(slip["size"]):
        entry, chance = slip["offset"] + axis, _slip_chance(belief, placement, track, kind, axis)
        mean, variance = state.mean[entry], state.covariance[entry, entry]
        precision = max(1.0 / variance - track["site_precision"][kind, axis], 0.0)
        limit = _FASTEST_SLIP * precision
        shift = min(max(mean / variance - track["site_shift"][kind, axis], -limit), limit)
        new_mean, new_variance = slip_moments(precision, shift, chance, belief.tuning["slip_std"])
        # Damped, since merged and Schmidt updates leave the evidence only roughly what it seems.
        new_variance = min(max(new_variance, 0.25 * variance), 4.0 * variance)
        new_mean = min(max(new_mean, mean - math.sqrt(variance)), mean + math.sqrt(variance))
        if abs(new_variance / variance - 1.0) > least or (new_mean - mean) ** 2 > least**2 * variance:
            track["site_precision"][kind, axis] = 1.0 / new_variance - precision
            track["site_shift"][kind, axis] = new_mean / new_variance - shift
            set_marginal(state, belief.update, entry, new_mean, new_variance)
