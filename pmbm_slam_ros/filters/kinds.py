"""Which kinds a track keeps a density for: those that a path allows, less those that are ruled out."""

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.evidence import Evidence
from pmbm_slam_ros.filters.tracks import NEGLIGIBLE, SURE, likeliest_kind, still_probability, sum_over_kinds
from pmbm_slam_ros.models.birth import initialize_landmark
from pmbm_slam_ros.models.geometry import (
    DOD_AZIMUTH,
    DOD_ELEVATION,
    KINDS,
    MOVING,
    MOVING_IMAGE,
    MULTI_BOUNCE,
    SCATTERER,
    VIRTUAL_ANCHOR,
    Link,
    Receiver,
    moves,
)
from pmbm_slam_ros.models.world import World
from pmbm_slam_ros.records import Array, Record

_MOVING_BIRTHS = 0.5  # per still one
_UNSEEN_BOUNCES = 0.05  # without a departure nothing tells an image from a wall, so the wall is taken
# What stands may drive off, and what moves may come to rest: neither chance falls below these.
DRIVE_OFF, COME_TO_REST = 1e-3, 1e-2
_UNHEARD_MISSES = 2


@inner_kernel
def weigh_births(
    world: World,
    link: Link,
    receiver: Receiver,
    path: Record,
    covariance: Array,
    scratch: Record,
    weights: Array,
) -> None:
    """Step ii)'s weight for each kind. `scratch` has an `innovation` and a `birth` to work in."""
    for kind in range(VIRTUAL_ANCHOR, min(world.kinds, MOVING)):
        weights[kind] = initialize_landmark(
            world, kind, receiver, link, path, covariance, scratch["innovation"], scratch["birth"]
        )
    weigh_moving_births(world, path, weights)


@inner_kernel
def weigh_moving_births(world: World, path: Record, weights: Array) -> None:
    """Complete the weights of the still kinds."""
    if world.kinds > MOVING:
        if not (path["measured"][DOD_AZIMUTH] or path["measured"][DOD_ELEVATION]):
            weights[MULTI_BOUNCE] *= _UNSEEN_BOUNCES
        weights[MOVING] = _MOVING_BIRTHS * weights[SCATTERER]
        weights[MOVING_IMAGE] = _MOVING_BIRTHS * weights[MULTI_BOUNCE]


@inner_kernel
def newborn_existence(world: World, evidence: Evidence, j: int) -> float:
    return evidence.table.p_fresh[j] * (1.0 - world.clutter_rate / evidence.table.fresh[j])


@inner_kernel
def birth_share(track: Record, weights: Array, kind: int) -> float:
    """A kind's share of a path's birth weights, or 0 if the track has it already or should not get it."""
    total = sum_over_kinds(weights)
    # However well the departure fits, it may do so by chance, so the image is always kept.
    wanted = weights[kind] > (0.0 if kind == MULTI_BOUNCE else NEGLIGIBLE * total)
    return weights[kind] / total if wanted and track["probability"][kind] == 0.0 else 0.0


@inner_kernel
def normalize_kinds(track: Record) -> None:
    total = sum_over_kinds(track["probability"])
    for kind in range(KINDS):
        track["probability"][kind] /= total


@inner_kernel
def companion_kind(world: World, track: Record) -> int:
    """The moving kind that shadows a still track while it is heard, or -1."""
    best = likeliest_kind(track)
    if world.kinds <= MOVING or moves(best) or track["misses"] >= _UNHEARD_MISSES:
        return -1
    return MOVING if best == SCATTERER else MOVING_IMAGE


@inner_kernel
def is_ruled_out(track: Record, kind: int, companion: int) -> bool:
    probability = track["probability"][kind]
    young_image = kind == MULTI_BOUNCE and not track["confirmed"] and likeliest_kind(track) == VIRTUAL_ANCHOR
    if probability == 0.0 or kind == companion or young_image:
        return False
    # A companion that is not heard spreads until it would catch any path.
    idle = moves(kind) and track["misses"] >= _UNHEARD_MISSES
    return probability < (10.0 * DRIVE_OFF if idle else NEGLIGIBLE)


@inner_kernel
def may_come_to_rest(track: Record) -> bool:
    """Whether a moving track should get still kinds again, from the path that it surely gave."""
    return (
        still_probability(track) == 0.0
        and track["path"] >= 0
        and track["share"][likeliest_kind(track)] > SURE
    )


@inner_kernel
def alike(kind: int, other: int) -> bool:
    """Whether two kinds place a landmark at the same point."""
    return kind == other or (min(kind, other) == VIRTUAL_ANCHOR and max(kind, other) == MULTI_BOUNCE)
