"""One prediction and one update of `joint`."""

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.filters.evidence import Evidence, associate, update_beliefs
from pmbm_slam_ros.filters.fixed_kalman import linearize, point_of
from pmbm_slam_ros.filters.joint.guides import EITHER, Trial, choose_guides
from pmbm_slam_ros.filters.joint.mapping import consider, give_birth, merge_duplicates, revise_kinds
from pmbm_slam_ros.filters.joint.noise import correct_noise
from pmbm_slam_ros.filters.joint.slip import settle_slip, slide, widen_on_return
from pmbm_slam_ros.filters.joint.state import JointState, remove_track
from pmbm_slam_ros.filters.joint.steering import steer
from pmbm_slam_ros.filters.joint.trust import is_barred
from pmbm_slam_ros.filters.kinds import weigh_births
from pmbm_slam_ros.filters.maintenance import (
    gave_path,
    is_obsolete,
    mark_leaving,
    name_if_reported,
    report_origin,
    seeks_duplicate,
)
from pmbm_slam_ros.filters.tracks import begin_scan, likeliest_kind, move_vehicle
from pmbm_slam_ros.models.detection import detection_in_sight
from pmbm_slam_ros.models.geometry import KINDS, MOVING, MOVING_IMAGE, Link, place_receiver
from pmbm_slam_ros.models.likelihood import path_likelihood
from pmbm_slam_ros.models.motion import Gaussian, MotionModel, MotionStep
from pmbm_slam_ros.models.world import World
from pmbm_slam_ros.records import Array


@kernel
def predict(world: World, model: MotionModel, step: MotionStep, state: JointState, transition: Array) -> None:
    head = state.head
    move_vehicle(model, step, Gaussian(state.mean, state.covariance), head["size"], transition, head["now"])
    for i in range(1, head["count"]):
        for kind in (MOVING, MOVING_IMAGE):
            column = state.tracks[i]["column"][kind]
            for entry in range(column, column + (2 if world.planar else 3) if column else 0):
                state.covariance[entry, entry] += world.wander_rate * step.seconds


@inner_kernel
def _weigh(
    world: World, link: Link, paths: Array, state: JointState, evidence: Evidence, origins: Array
) -> None:
    """Compare paths with slots, and associate. A pair that has steered is settled, and keeps its weights."""
    head, receiver = state.head, place_receiver(state.mean, link)
    innovation = head["innovation"]
    for j in range(len(paths)):
        if not origins[j]["updates_vehicle"]:
            weigh_births(world, link, receiver, paths[j], state.covariance, head, evidence.births[j])
    for i in range(head["count"]):
        track = state.tracks[i]
        if track["station"] != link.station or track["measured_as"] >= 0:
            continue
        for kind in range(KINDS):
            if track["probability"][kind] == 0.0:
                continue
            point = point_of(kind, link, state.mean, track["column"][kind])
            linearize(kind, receiver, link, point, state.covariance, track["column"][kind], innovation)
            in_sight = detection_in_sight(world, kind, receiver, link, point, innovation["predicted"])
            evidence.in_sight[i, kind] = 0.0 if is_barred(track, head["now"]) else in_sight
            for j in range(len(paths)):
                taken = origins[j]["updates_vehicle"]
                evidence.likelihood[i, kind, j] = (
                    0.0 if taken else path_likelihood(world, paths[j], kind, innovation)
                )
    associate(world, state.tracks, head["count"], link.station, len(paths), evidence)


@inner_kernel
def _update_map(world: World, link: Link, paths: Array, state: JointState, evidence: Evidence) -> None:
    head, receiver = state.head, place_receiver(state.mean, link)
    for i in range(head["count"]):
        track = state.tracks[i]
        if track["station"] != link.station:
            continue
        if track["measured_as"] < 0:
            update_beliefs(world, track, evidence, i, len(paths), head["now"], state.mean)
        if i > 0 and not track["fixed"]:
            for kind in range(KINDS):
                if (
                    kind != track["measured_as"]
                    and track["share"][kind] > 0.01
                    and track["probability"][kind] > 0.0
                ):
                    consider(link, receiver, paths[track["path"]], state, track, kind)
            revise_kinds(world, link, receiver, paths, state, evidence, track)
    for i in range(1, head["count"]):
        if seeks_duplicate(state.tracks[i], evidence, i):
            merge_duplicates(link, state, evidence, i)


@kernel
def update(
    world: World,
    link: Link,
    stated_paths: Array,
    paths: Array,
    state: JointState,
    evidence: Evidence,
    trial: Trial,
    next_id: Array,
    origins: Array,
) -> int:
    """Returns how many tracks are leaving."""
    head, tracks, now = state.head, state.tracks, state.head["now"]
    correct_noise(head, stated_paths, paths)
    receiver = place_receiver(state.mean, link)
    for i in range(head["count"]):
        if i > 0 and world.street and tracks[i]["station"] == link.station and not tracks[i]["fixed"]:
            slide(world, link, receiver, state, tracks[i])
        begin_scan(world, tracks[i], link.station, now)
    _weigh(world, link, paths, state, evidence, origins)
    for i in range(1, head["count"]):
        if evidence.table.p_missed[i] < 0.5:
            widen_on_return(state, tracks[i])

    guides, size = choose_guides(world, link, paths, state, evidence, trial)
    if guides > 0:
        steer(world, link, state, trial, guides, size)
        for index in range(guides):
            i = trial.guides[index]["track"]
            update_beliefs(world, tracks[i], evidence, i, len(paths), now, state.mean)
            origins[tracks[i]["path"]]["updates_vehicle"] = True
            if i > 0 and tracks[i]["measured_as"] != EITHER:
                settle_slip(link, state, tracks[i], tracks[i]["measured_as"])
        # The corrected pose tells the doubtful landmarks apart far more sharply.
        _weigh(world, link, paths, state, evidence, origins)
    _update_map(world, link, paths, state, evidence)

    for i in range(head["count"]):
        track = tracks[i]
        name_if_reported(world, track, next_id)
        if gave_path(track, evidence, i):
            kind = likeliest_kind(track)
            report_origin(
                track, point_of(kind, link, state.mean, track["column"][kind]), origins[track["path"]]
            )
    for i in range(head["count"] - 1, 0, -1):
        if is_obsolete(world, tracks[i], now):
            remove_track(state, i)
    receiver = place_receiver(state.mean, link)
    for j in range(len(paths)):
        give_birth(world, link, receiver, paths, state, evidence, j)
        name_if_reported(world, tracks[head["count"] - 1], next_id)
    return mark_leaving(world, tracks, head["count"], now)
