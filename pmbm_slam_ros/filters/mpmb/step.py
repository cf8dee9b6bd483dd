"""One prediction and one update of `mpmb`: steps i) to iv), TOMB/P, the vehicle, merging and pruning.

Step i) needs no code: the paper takes the detection probability in it as 0, so the intensity stays as it is.
"""

from pmbm_slam_ros.association.assignment import Assigner, best_assignment
from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.filters.evidence import Evidence, associate, pair_probability, update_beliefs
from pmbm_slam_ros.filters.fixed_kalman import correct, lower_root
from pmbm_slam_ros.filters.kinds import weigh_births
from pmbm_slam_ros.filters.maintenance import is_obsolete, mark_leaving, name_if_reported
from pmbm_slam_ros.filters.marginals import Scan, discount_direct_bend, fill_process_noise, merge_and_report
from pmbm_slam_ros.filters.mpmb.cubature import predict_by_cubature
from pmbm_slam_ros.filters.mpmb.mapping import (
    add_shared_error,
    fill_cross_gains,
    give_birth,
    revise_kinds,
    update_density,
)
from pmbm_slam_ros.filters.mpmb.state import MarginalState
from pmbm_slam_ros.filters.tracks import begin_scan, has_held_still, move_vehicle
from pmbm_slam_ros.models.detection import detection_in_sight
from pmbm_slam_ros.models.geometry import (
    KINDS,
    MOVING,
    MULTI_BOUNCE,
    POSE_SIZE,
    STATION,
    VIRTUAL_ANCHOR,
    place_receiver,
)
from pmbm_slam_ros.models.likelihood import innovate, path_likelihood, whiten_jacobian
from pmbm_slam_ros.models.motion import VEHICLE_SIZE, MotionModel, MotionStep
from pmbm_slam_ros.models.vectors import store_vector, vector_at
from pmbm_slam_ros.models.world import World, core_gate
from pmbm_slam_ros.records import Array, Record


@kernel
def predict(model: MotionModel, step: MotionStep, state: MarginalState, transition: Array) -> None:
    covariance = state.vehicle.covariance
    before = covariance[0, 0] + covariance[1, 1]
    move_vehicle(model, step, state.vehicle, VEHICLE_SIZE, transition, state.totals["now"])
    gained = covariance[0, 0] + covariance[1, 1] - before
    if gained > 0.0:
        state.totals["persistence"] = before / gained


@inner_kernel
def _weigh(scan: Scan, state: MarginalState, evidence: Evidence) -> None:
    (world, link, paths), totals, vehicle = scan, state.totals, state.predicted
    innovation, receiver = totals["innovation"], place_receiver(vehicle.mean, link)
    for j in range(len(paths)):
        weigh_births(world, link, receiver, paths[j], vehicle.covariance, totals, evidence.births[j])
    for i in range(totals["count"]):
        track = state.tracks[i]
        fill_process_noise(world, link, track, totals["now"], vehicle.mean)
        begin_scan(world, track, link.station, totals["now"])
        for kind in range(KINDS):
            if track["station"] == link.station and track["probability"][kind] > 0.0:
                mean = track["mean"][kind]
                for row in range(3):
                    for column in range(3):
                        track["covariance"][kind, row, column] += track["process_noise"][kind, row, column]
                predict_by_cubature(kind, link, vehicle.mean, mean, track["covariance"][kind], totals)
                evidence.in_sight[i, kind] = detection_in_sight(
                    world, kind, receiver, link, vector_at(mean, 0), innovation["predicted"]
                )
                for j in range(len(paths)):
                    evidence.likelihood[i, kind, j] = path_likelihood(world, paths[j], kind, innovation)
    associate(world, state.tracks, totals["count"], link.station, len(paths), evidence)


@inner_kernel
def _trusted_kind(world: World, track: Record, evidence: Evidence, i: int, j: int, pose: Array) -> int:
    """The kind as which track i may correct the vehicle by path j, or -1."""
    least, anchor = max(world.trusted_probability, world.report_existence), 0.0
    for kind in range(MOVING if has_held_still(world, track, pose) else 0):
        heard = pair_probability(track, evidence, i, kind, j)
        # A virtual anchor is an image too, so either way the delay and the arrival can be trusted.
        if heard + (anchor if kind == MULTI_BOUNCE and heard > 0.0 else 0.0) > least:
            return kind
        anchor = heard if kind == VIRTUAL_ANCHOR else anchor
    return -1


@inner_kernel
def _update_vehicle(scan: Scan, state: MarginalState, evidence: Evidence, chosen: Array) -> None:
    """The joint update under the best association, with the landmarks integrated out.

    Given the vehicle they are independent, so one cubature update after another is the joint one. In truth
    their errors are mostly the vehicle's own, the same in n landmarks and over the τ scans that the vehicle's
    error persists. So the pose's part of their innovation covariance counts `shared_error` n τ² more times.
    """
    world, link, paths = scan
    totals, vehicle, innovation, landmarks = state.totals, state.vehicle, state.totals["innovation"], 0
    for j, i in enumerate(chosen[: len(paths)]):
        if i >= 0:
            kind = _trusted_kind(world, state.tracks[i], evidence, i, j, vehicle.mean)
            state.tracks[i]["measured_as"], landmarks = kind, landmarks + (kind > STATION)
    for j, i in enumerate(chosen[: len(paths)]):
        if i < 0 or state.tracks[i]["measured_as"] < 0:
            continue
        track, inflated = state.tracks[i], totals["moment"]
        kind = track["measured_as"]
        lower_root(vehicle.covariance, totals["vehicle_root"])
        for row in range(3):
            for column in range(3):
                inflated[row, column] = world.landmark_inflation * track["covariance"][kind, row, column]
        predict_by_cubature(kind, link, vehicle.mean, track["mean"][kind], inflated, totals)
        if innovate(paths[j], kind, 1.0, innovation) > core_gate(world):
            track["measured_as"] = -1
            continue
        if i > 0 and not track["stored"]:
            add_shared_error(innovation, world.shared_error * landmarks * totals["persistence"] ** 2)
        innovate(paths[j], kind, 1.0, innovation)
        whiten_jacobian(paths[j], kind, innovation)
        fill_cross_gains(innovation, 0, POSE_SIZE, totals["vehicle_root"], state.gains)
        correct(
            vehicle.mean, vehicle.covariance, state.free, VEHICLE_SIZE, state.gains, innovation["residual"]
        )


@inner_kernel
def _update_map(scan: Scan, state: MarginalState, evidence: Evidence) -> None:
    (world, link, paths), totals, tracks = scan, state.totals, state.tracks
    for i in range(totals["count"]):
        track, changes = tracks[i], i > 0 and not tracks[i]["fixed"]
        if track["station"] != link.station:
            continue
        for kind in range(KINDS):
            if changes and track["probability"][kind] > 0.0:
                update_density(scan, state, evidence, i, kind)
        update_beliefs(world, track, evidence, i, len(paths), totals["now"], state.vehicle.mean)
        if changes:
            revise_kinds(scan, state, evidence, track)


@kernel
def update(
    scan: Scan,
    state: MarginalState,
    evidence: Evidence,
    assignment: tuple[Assigner, Array],
    next_id: Array,
    origins: Array,
) -> int:
    """Returns how many tracks are leaving."""
    (world, link, paths), totals, tracks = scan, state.totals, state.tracks
    assigner, chosen = assignment
    for row in range(VEHICLE_SIZE):
        state.predicted.mean[row] = state.vehicle.mean[row]
        for column in range(VEHICLE_SIZE):
            state.predicted.covariance[row, column] = state.vehicle.covariance[row, column]
    store_vector(tracks[0]["mean"][STATION], 0, link.station_position)
    lower_root(state.predicted.covariance, totals["vehicle_root"])
    discount_direct_bend(scan, tracks[0], totals["now"], state.vehicle.mean, totals["innovation"])
    _weigh(scan, state, evidence)
    best_assignment(evidence.table, totals["count"], len(paths), assigner, chosen)
    _update_vehicle(scan, state, evidence, chosen)
    lower_root(state.predicted.covariance, totals["vehicle_root"])
    _update_map(scan, state, evidence)

    merge_and_report(world, tracks[: totals["count"]], evidence, totals["moment"], next_id, origins)
    for i in range(totals["count"] - 1, 0, -1):
        if is_obsolete(world, tracks[i], totals["now"]):
            totals["count"] -= 1
            tracks[i] = tracks[totals["count"]]
    for j in range(len(paths)):
        give_birth(scan, state, evidence, j)
        name_if_reported(world, tracks[totals["count"] - 1], next_id)
    return mark_leaving(world, tracks, totals["count"], totals["now"])
