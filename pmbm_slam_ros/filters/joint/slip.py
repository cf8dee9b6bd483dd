"""Still landmarks that slide as the vehicle moves: curved facades, and diffraction along edges.

Each still kind has a slip, in metres per metre travelled, sideways and upwards. By Fermat's principle it is
at right angles to the gradient of the path's length, so a sliding landmark's delay stays true. Most
landmarks do not slip at all, so the prior is a spike at zero and two slabs. A Gaussian site stands in for
it, and is refitted as the evidence grows (expectation propagation). That reaches back in time: a landmark
found to be fixed gives the vehicle all its history, and one found to slide has it taken back.
"""

import math

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.filters.fixed_kalman import mirror_into_fixed
from pmbm_slam_ros.filters.joint.reflectors import leans
from pmbm_slam_ros.filters.joint.state import (
    SLIP,
    JointState,
    add_slip_slot,
    has_room,
    mirror_slot,
    remove_slip_slot,
)
from pmbm_slam_ros.filters.maintenance import has_gone_silent
from pmbm_slam_ros.filters.tracks import likeliest_kind
from pmbm_slam_ros.models.geometry import MULTI_BOUNCE, SCATTERER, VIRTUAL_ANCHOR, Link, Receiver, X, Y
from pmbm_slam_ros.models.vectors import Vector, length, minus, plus_scaled, scaled, vector_at
from pmbm_slam_ros.models.world import World
from pmbm_slam_ros.records import Record

_SPIKE, _NARROW_SLAB, _WIDE_SLAB, _WIDE_SHARE = 0.001, 0.1, 0.5, 0.4
_SLAB_VARIANCE = (1.0 - _WIDE_SHARE) * _NARROW_SLAB**2 + _WIDE_SHARE * _WIDE_SLAB**2
_FASTEST_SLIP = 2.0
# No model of a path is exact, and a hundred scans a second must not average that away. In m²/m.
_CREEP, _IMAGE_CREEP = 0.05**2, 0.1**2
# A slip is not steady; it is as good as forgotten over this many metres while heard, and while hidden.
_UNSTEADY_HEARD, _UNSTEADY_HIDDEN = 2.0, 10.0
# A facade that is heard again from somewhere new may be its neighbour. In m² per metre from the old place.
_NEIGHBOUR, _SAME_PLACE = 0.15**2, 2.0
_SLIDES_UNHEARD = 5.0  # m: after that the point stays on the map where it was last heard
_HIDDEN_MISSES, _FORGETTING_MISSES = 3, 10


@inner_kernel
def _slip_chance(link: Link, state: JointState, track: Record, kind: int) -> float:
    if kind != VIRTUAL_ANCHOR:
        return 0.5
    return 0.7 if leans(link, state, track) else 0.15


@inner_kernel
def _slip_axes(
    world: World, link: Link, receiver: Receiver, kind: int, point: Vector
) -> tuple[Vector, Vector]:
    gradient = minus(point, receiver.position)
    if kind == SCATTERER:
        outward = minus(point, link.station_position)
        gradient = plus_scaled(gradient, outward, length(gradient) / length(outward))
    x, y, z = scaled(gradient, 1.0 / length(gradient))
    level = length((x, y, 0.0))
    return (-y / level, x / level, 0.0), (-z * x / level, -z * y / level, 0.0 if world.planar else level)


@inner_kernel
def _distance_from_sightings(state: JointState, track: Record) -> float:
    """How far the vehicle is outside the box of the places that the track was heard from."""
    low, high, square = track["heard_between"][0], track["heard_between"][1], 0.0
    for axis in (X, Y):
        if track["misses"] == 0:
            low[axis], high[axis] = min(low[axis], state.mean[axis]), max(high[axis], state.mean[axis])
        square += max(low[axis] - state.mean[axis], state.mean[axis] - high[axis], 0.0) ** 2
    return math.sqrt(square)


@inner_kernel
def widen_on_return(state: JointState, track: Record) -> None:
    """A hidden wall has been given a path: allow for its being the neighbour's, if the place is new."""
    for kind in (VIRTUAL_ANCHOR, MULTI_BOUNCE):
        column = track["column"][kind]
        for entry in range(column, column + 2 if column else 0):
            state.covariance[entry, entry] += _NEIGHBOUR * track["hidden_away"]
    if track["hidden_away"] > _SAME_PLACE and likeliest_kind(track) == MULTI_BOUNCE:
        track["followed"] = 0.0  # with no departure to check, another path passes for it too easily


@inner_kernel
def _slip_square(state: JointState, slip: int) -> float:
    total = 0.0
    for entry in (slip, slip + 1):
        total += state.mean[entry] ** 2 + state.covariance[entry, entry]
    return total


@inner_kernel
def _renew_slip(world: World, link: Link, state: JointState, track: Record, kind: int, metres: float) -> None:
    """Only a kind that is in the running and being heard is worth a slip's three entries."""
    slip = track["column"][SLIP + kind]
    if slip and has_gone_silent(world, track, state.head["now"], _FORGETTING_MISSES):
        track["last_slip_square"][kind] = _slip_square(state, slip)
        remove_slip_slot(state, track, kind)
    elif not slip and track["misses"] == 0 and track["hits"] > 1 and metres > 0.0:
        if track["probability"][kind] > 0.003 and has_room(state, 1):
            variance = _slip_chance(link, state, track, kind) * _SLAB_VARIANCE
            slip = add_slip_slot(state, track, kind)
            for axis in range(2):
                state.covariance[slip + axis, slip + axis] = variance
                track["site_precision"][kind, axis], track["site_shift"][kind, axis] = 1.0 / variance, 0.0


@inner_kernel
def _apply_slip(state: JointState, column: int, slip: int, sideways: Vector, upwards: Vector) -> None:
    """point += slip[0] sideways + slip[1] upwards, in the mean and the covariance."""
    covariance, size = state.covariance, state.head["size"]
    for axis in range(3):
        row, a, b = covariance[column + axis], sideways[axis], upwards[axis]
        state.mean[column + axis] += a * state.mean[slip] + b * state.mean[slip + 1]
        for other in range(size):
            row[other] += a * covariance[slip, other] + b * covariance[slip + 1, other]
        for other in range(3):
            row[column + other] += sideways[other] * row[slip] + upwards[other] * row[slip + 1]
    mirror_slot(covariance, column, size)


@inner_kernel
def slide(world: World, link: Link, receiver: Receiver, state: JointState, track: Record) -> None:
    """Predict a track's still kinds over the way since its station's last scan."""
    now, covariance = state.head["now"], state.covariance
    metres = now["metres"] - track["scanned"]["metres"]
    hidden = has_gone_silent(world, track, now, _HIDDEN_MISSES)
    if not hidden:
        track["followed"] += metres
    away = _distance_from_sightings(state, track)
    track["hidden_away"] = away if hidden else 0.0
    for kind in range(VIRTUAL_ANCHOR, MULTI_BOUNCE + 1):
        if track["probability"][kind] == 0.0:
            continue
        _renew_slip(world, link, state, track, kind, metres)
        column, slip = track["column"][kind], track["column"][SLIP + kind]
        sideways, upwards = _slip_axes(world, link, receiver, kind, vector_at(state.mean, column))
        noise = 0.0 if hidden else (_IMAGE_CREEP if kind == MULTI_BOUNCE else _CREEP) * min(metres, 1.0)
        if slip and track["scanned"]["metres"] - track["heard"]["metres"] < _SLIDES_UNHEARD:
            _apply_slip(state, column, slip, scaled(sideways, metres), scaled(upwards, metres))
            noise += _UNSTEADY_HEARD * metres * (state.mean[slip] ** 2 + state.mean[slip + 1] ** 2)
        else:
            square = _slip_square(state, slip) if slip else track["last_slip_square"][kind]
            noise += _UNSTEADY_HIDDEN * metres * square
        for row in range(3):
            for other in range(3):
                across = sideways[row] * sideways[other] + upwards[row] * upwards[other]
                covariance[column + row, column + other] += noise * across


@kernel
def slip_moments(precision: float, shift: float, chance: float) -> tuple[float, float]:
    """Mean and variance of the prior times the likelihood exp(shift u - precision u² / 2)."""
    widest = 1.0 / (precision + 1.0 / _WIDE_SLAB**2)
    total, first, second = 0.0, 0.0, 0.0
    parts = (
        (_SPIKE, 1.0 - chance),
        (_NARROW_SLAB, chance * (1.0 - _WIDE_SHARE)),
        (_WIDE_SLAB, chance * _WIDE_SHARE),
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
def _set_marginal(state: JointState, entry: int, mean: float, variance: float) -> None:
    """Give one entry these moments, and let all else follow as it is correlated with it."""
    covariance, size, gain = state.covariance, state.head["size"], state.gains[0]
    shift, growth = mean - state.mean[entry], variance - covariance[entry, entry]
    for other in range(size):
        # Gaining certainty is a Schmidt update. Losing it adds noise, of which a fixed map gets none.
        follows = state.free[other] or growth < 0.0
        gain[other] = covariance[entry, other] / covariance[entry, entry] if follows else 0.0
    for other in range(size):
        if state.free[other]:
            row, factor = covariance[other], gain[other] * growth
            state.mean[other] += gain[other] * shift
            for column in range(size):
                row[column] += factor * gain[column]
    mirror_into_fixed(covariance, state.free, size)


@inner_kernel
def settle_slip(link: Link, state: JointState, track: Record, kind: int) -> None:
    """Refit the sites of a kind that has just steered."""
    slip, chance = track["column"][SLIP + kind], _slip_chance(link, state, track, kind)
    for axis in range(2 if slip else 0):
        mean, variance = state.mean[slip + axis], state.covariance[slip + axis, slip + axis]
        precision = max(1.0 / variance - track["site_precision"][kind, axis], 0.0)
        limit = _FASTEST_SLIP * precision
        shift = min(max(mean / variance - track["site_shift"][kind, axis], -limit), limit)
        new_mean, new_variance = slip_moments(precision, shift, chance)
        # Damped, since merged and Schmidt updates leave the evidence only roughly what it seems.
        new_variance = min(max(new_variance, 0.25 * variance), 4.0 * variance)
        new_mean = min(max(new_mean, mean - math.sqrt(variance)), mean + math.sqrt(variance))
        if abs(new_variance / variance - 1.0) > 0.2 or (new_mean - mean) ** 2 > 0.04 * variance:
            track["site_precision"][kind, axis] = 1.0 / new_variance - precision
            track["site_shift"][kind, axis] = new_mean / new_variance - shift
            _set_marginal(state, slip + axis, new_mean, new_variance)
