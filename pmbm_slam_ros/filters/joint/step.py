"""One prediction and one update of `joint`."""

import math

from pmbm_slam_ros.association.belief import bethe_log_partition
from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.filters.joint.mapping import consider, give_birth, merge_duplicates, revise_kinds, weigh_births
from pmbm_slam_ros.filters.joint.state import JointState, remove_track
from pmbm_slam_ros.filters.joint.steering import Trial, choose_guides, steer
from pmbm_slam_ros.filters.kalman import linearize, point_of
from pmbm_slam_ros.filters.tracks import Evidence, associate, begin_scan, likeliest_kind, update_beliefs
from pmbm_slam_ros.filters.upkeep import expected_paths, is_obsolete, mark_leaving, name_if_reported, report_origin
from pmbm_slam_ros.models.detection import detection_in_sight
from pmbm_slam_ros.models.geometry import KINDS, PATH_SIZE, Link, X, Y, moves, place_receiver
from pmbm_slam_ros.models.likelihood import path_likelihood
from pmbm_slam_ros.models.motion import MotionModel, MotionStep, predict_gaussian
from pmbm_slam_ros.models.world import World
from pmbm_slam_ros.records import Array


@kernel
def predict(world: World, model: MotionModel, step: MotionStep, state: JointState, transition: Array) -> None:
    head, mean = state.head, state.mean
    x, y = mean[X], mean[Y]
    predict_gaussian(model, step, mean, state.covariance, head["size"], transition)
    metres = math.hypot(mean[X] - x, mean[Y] - y)
    head["now"]["metres"] += metres
    head["now"]["seconds"] += step.seconds
    for i in range(1, head["count"]):
        track = state.tracks[i]
        for kind in range(KINDS):
            if track["probability"][kind] > 0.0:
                column = track["column"][kind]
                noise = world.wander_rate * step.seconds if moves(kind) else head["knobs"][10 + kind] ** 2 * metres
                for entry in range(column, column + (2 if world.planar else 3)):
                    state.covariance[entry, entry] += noise * state.free[entry]


@inner_kernel
def _rescale_noise(state: JointState, paths: Array, rescaled: Array) -> None:
    """Correct the stated noise by the factors learned so far."""
    head = state.head
    for entry in range(PATH_SIZE):
        keep = min(head["knobs"][6] / head["noise_freedom"][entry], 1.0)
        head["noise_freedom"][entry] *= keep
        least, most = 0.2 * head["noise_freedom"][entry], 10.0 * head["noise_freedom"][entry]
        head["noise_squares"][entry] = min(max(head["noise_squares"][entry] * keep, least), most)
    for j in range(len(paths)):
        rescaled[j] = paths[j]
        for entry in range(PATH_SIZE):
            factor = math.sqrt(head["noise_squares"][entry] / head["noise_freedom"][entry])
            for other in range(PATH_SIZE):
                rescaled[j]["noise"][entry, other] *= factor
                rescaled[j]["noise"][other, entry] *= factor


@inner_kernel
def _weigh(world: World, link: Link, paths: Array, state: JointState, evidence: Evidence) -> None:
    """Compare every path with every slot, and associate."""
    innovation, receiver = state.head["innovation"], place_receiver(state.mean, link)
    for j in range(len(paths)):
        weigh_births(world, link, receiver, paths[j], state, evidence.births[j])
    for i in range(state.head["count"]):
        track = state.tracks[i]
        for kind in range(KINDS):
            if track["station"] == link.station and track["probability"][kind] > 0.0:
                point = point_of(kind, link, state.mean, track["column"][kind])
                linearize(kind, receiver, link, point, state.covariance, track["column"][kind], innovation)
                evidence.in_sight[i, kind] = detection_in_sight(world, kind, receiver, link, point, innovation["predicted"])
                for j in range(len(paths)):
                    evidence.likelihood[i, kind, j] = path_likelihood(world, paths[j], kind, innovation)
    associate(world, state.tracks, state.head["count"], link.station, len(paths), evidence)


@inner_kernel
def _update_map(world: World, link: Link, paths: Array, state: JointState, evidence: Evidence) -> None:
    head, receiver = state.head, place_receiver(state.mean, link)
    for i in range(head["count"]):
        track = state.tracks[i]
        if track["station"] != link.station:
            continue
        if track["steered_as"] < 0:
            update_beliefs(world, track, evidence, i, len(paths), head["now"], state.mean)
        if i > 0 and not track["fixed"]:
            for kind in range(KINDS):
                if kind != track["steered_as"] and track["share"][kind] > 0.01 and track["probability"][kind] > 0.0:
                    consider(link, receiver, paths[track["path"]], state, track, kind)
            revise_kinds(world, link, receiver, paths, state, evidence, track)
    for i in range(1, head["count"]):
        if state.tracks[i]["path"] >= 0 and evidence.table.p_missed[i] < 0.8 and state.tracks[i]["existence"] > 0.0:
            merge_duplicates(state, evidence, i)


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
) -> tuple[float, float, int]:
    """Returns the paths expected, the log of the evidence, and how many tracks are leaving."""
    head, tracks, now = state.head, state.tracks, state.head["now"]
    _rescale_noise(state, stated_paths, paths)
    for i in range(head["count"]):
        begin_scan(world, tracks[i], link.station, now)
    _weigh(world, link, paths, state, evidence)
    expected = expected_paths(tracks, head["count"], link.station, evidence)
    log_evidence = bethe_log_partition(evidence.table, head["count"], len(paths))
    log_evidence -= len(paths) * math.log(world.clutter_rate)

    guides, size = choose_guides(world, link, paths, state, evidence, trial)
    if guides > 0:
        steer(world, link, state, trial, guides, size)
        for index in range(guides):
            i = trial.guides[index]["track"]
            update_beliefs(world, tracks[i], evidence, i, len(paths), now, state.mean)
        # The corrected pose tells the doubtful landmarks apart far more sharply.
        _weigh(world, link, paths, state, evidence)
    _update_map(world, link, paths, state, evidence)

    for i in range(head["count"]):
        track = tracks[i]
        name_if_reported(world, track, next_id)
        if track["path"] >= 0 and (track["steered_as"] >= 0 or evidence.table.p_detected[i, track["path"]] > 0.5):
            kind = likeliest_kind(track)
            report_origin(track, point_of(kind, link, state.mean, track["column"][kind]), origins[track["path"]])
    for i in range(head["count"] - 1, 0, -1):
        if is_obsolete(world, tracks[i], now):
            remove_track(state, i)
    receiver = place_receiver(state.mean, link)
    for j in range(len(paths)):
        give_birth(world, link, receiver, paths, state, evidence, j)
    for i in range(head["count"]):
        name_if_reported(world, tracks[i], next_id)
    return expected, log_evidence, mark_leaving(tracks, head["count"], now)
