"""One particle's landmarks against the scan: the weights of steps ii) to iv)."""

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.filters.particle.bernoulli import absorb, clear, point_at, total_mass
from pmbm_slam_ros.filters.particle.prediction import predict_map
from pmbm_slam_ros.filters.particle.proposal import draw_pose, make_proposal
from pmbm_slam_ros.filters.particle.workspace import FIRST_NEWBORN, Scan, Workspace
from pmbm_slam_ros.filters.tracks import sum_over_kinds
from pmbm_slam_ros.models.birth import initialize_landmark
from pmbm_slam_ros.models.curvature import range_curvature
from pmbm_slam_ros.models.detection import detection_in_sight
from pmbm_slam_ros.models.geometry import (
    DELAY,
    KINDS,
    MOVING,
    MOVING_IMAGE,
    MULTI_BOUNCE,
    POSE_SIZE,
    SCATTERER,
    VIRTUAL_ANCHOR,
    Link,
    path_jacobian,
    place_receiver,
    predict_path,
)
from pmbm_slam_ros.models.likelihood import add_covariance, clear_covariance, path_likelihood
from pmbm_slam_ros.models.vectors import vector_at
from pmbm_slam_ros.models.world import World
from pmbm_slam_ros.records import Array, Record

# A path that a landmark claims at these odds against the background is not tried as a new one.
_CLAIMED = 1e6


@inner_kernel
def _compare(scan: Scan, pose: Array, work: Workspace, count: int) -> None:
    world, link, paths, receiver = scan.world, scan.link, scan.paths, place_receiver(pose, scan.link)
    for index in range(count):
        candidate, detected = work.candidates[index], work.detected[index]
        prior = candidate["prior"]
        track = scan.tracks[prior["track"]]
        candidate["missed"] = max(1.0 - total_mass(prior), 0.0)
        for kind in range(KINDS):
            mass, detection = prior["mass"][kind], 0.0
            for j in range(len(paths)):
                detected[j, kind] = 0.0
            if mass > 0.0 and track["station"] == link.station:
                point, innovation, gated = point_at(prior, kind), work.innovations[index, kind], False
                predict_path(kind, receiver, link, point, innovation["predicted"])
                path_jacobian(kind, receiver, link, point, innovation["jacobian"])
                clear_covariance(innovation)
                add_covariance(innovation, POSE_SIZE, 3, prior["covariance"][kind])
                innovation["covariance"][DELAY, DELAY] += range_curvature(
                    point, receiver.position, prior["covariance"][kind]
                )
                detection = detection_in_sight(world, kind, receiver, link, point, innovation["predicted"])
                detection *= track["visibility"]
                for j in range(len(paths)):
                    detected[j, kind] = mass * detection * path_likelihood(world, paths[j], kind, innovation)
                    gated |= detected[j, kind] > 0.0
                if not (gated or world.street):
                    detection = 0.0  # the paper's adaptive detection probability
            candidate["unheard"][kind] = mass * (1.0 - detection)
            candidate["missed"] += candidate["unheard"][kind]


@inner_kernel
def meet_scan(scan: Scan, particle: Record, maps: Array, work: Workspace) -> tuple[int, float]:
    """Predict the map, draw the pose and compare. Returns the candidates' count and the draw's log weight."""
    scratch = work.scratch[0]
    if particle["map"] != scratch["map"]:  # copies of one particle follow each other, and share this part
        scratch["map"], stored = particle["map"], maps[:, particle["map"]]
        scratch["count"] = predict_map(scan, stored, particle["landmarks"], work.candidates)
        make_proposal(scan, particle, work)
    # An empty scan maps nothing, so the pose can stay a Gaussian.
    log_weight = draw_pose(particle, scratch) if len(scan.paths) else 0.0
    _compare(scan, particle["mean"], work, scratch["count"])
    for j in range(len(scan.paths)):
        clear(work.newborn[j], FIRST_NEWBORN + j)
        work.newborn[j]["weight"] = 0.0
    return scratch["count"], log_weight


@inner_kernel
def _fill_newborn(
    world: World, link: Link, path: Record, pose: Array, covariance: Array, scratch: Record, newborn: Record
) -> None:
    """Step ii): the path as a new landmark of each kind, with the birth weights as its masses."""
    receiver, birth = place_receiver(pose, link), scratch["birth"]
    newborn["weight"] = 1.0
    for kind in range(VIRTUAL_ANCHOR, (MULTI_BOUNCE if world.street else SCATTERER) + 1):
        mass = initialize_landmark(
            world, kind, receiver, link, path, covariance, scratch["innovation"], birth
        )
        if mass > 0.0:
            point = vector_at(birth["point"], 0)
            absorb(newborn, kind, mass, point, birth["covariance"])
            if world.street and kind != VIRTUAL_ANCHOR:
                absorb(
                    newborn, MOVING if kind == SCATTERER else MOVING_IMAGE, mass, point, birth["covariance"]
                )


@kernel
def fill_background(
    world: World,
    link: Link,
    paths: Array,
    pose: Array,
    covariance: Array,
    scratch: Record,
    newborn: Array,
    background: Array,
) -> None:
    for j in range(len(paths)):
        clear(newborn[j], FIRST_NEWBORN + j)
        _fill_newborn(world, link, paths[j], pose, covariance, scratch, newborn[j])
        background[j] = world.clutter_rate + total_mass(newborn[j])


@inner_kernel
def _fill_background_table(scan: Scan, work: Workspace, members: int) -> None:
    """The members' weights, with the background for a path that none of them gave."""
    table = work.table
    for j in range(len(scan.paths)):
        table.fresh[j] = scan.background[j]
    for i in range(members):
        table.missed[i], detected = work.candidates[work.members[i]]["missed"], work.detected[work.members[i]]
        for j in range(len(scan.paths)):
            table.detected[i, j] = sum_over_kinds(detected[j])


@inner_kernel
def _add_births(scan: Scan, particle: Record, work: Workspace, members: int) -> None:
    """Put this particle's own birth weights in the table, for the paths that may well be new."""
    table, paths, claims = work.table, len(scan.paths), work.gains
    for j in range(paths):
        claims[j] = 0.0
    for i in range(members):
        best, odds, others = 0, 0.0, table.missed[i]
        for j in range(paths):
            if table.detected[i, j] > 0.0:
                ratio = table.detected[i, j] / scan.background[j]
                others += min(ratio, odds)
                if ratio > odds:
                    best, odds = j, ratio
        if odds > 0.0:
            claims[best] += odds / others
    for j in range(paths):
        newborn = work.newborn[j]
        if claims[j] < _CLAIMED and newborn["weight"] == 0.0:
            pose, known = particle["mean"], particle["covariance"]
            _fill_newborn(scan.world, scan.link, scan.paths[j], pose, known, work.scratch[0], newborn)
        if newborn["weight"] > 0.0:
            table.fresh[j] = scan.world.clutter_rate + total_mass(newborn)


@inner_kernel
def fill_table(scan: Scan, particle: Record, work: Workspace, members: int) -> None:
    _fill_background_table(scan, work, members)
    _add_births(scan, particle, work, members)


@inner_kernel
def weigh_whole_map(scan: Scan, particle: Record, maps: Array, work: Workspace) -> tuple[int, float]:
    """`meet_scan` for a particle with a single map, whose candidates are all members of the table."""
    count, log_draw = meet_scan(scan, particle, maps, work)
    for i in range(count):
        work.members[i] = i
    fill_table(scan, particle, work, count)
    return count, log_draw


@inner_kernel
def keep_guides(scan: Scan, work: Workspace, members: int) -> int:
    """Cut the members and their table down to what may weigh the particle on a street. Returns how many."""
    table, guides = work.table, 0
    for j in range(len(scan.paths)):
        table.fresh[j] = scan.background[j]
    for i in range(members):
        if scan.tracks[work.candidates[work.members[i]]["prior"]["track"]]["guides"]:
            work.members[guides], table.missed[guides] = work.members[i], table.missed[i]
            for j in range(len(scan.paths)):
                table.detected[guides, j] = table.detected[i, j]
            guides += 1
    return guides
