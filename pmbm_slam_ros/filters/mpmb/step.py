"""One prediction and one update of `mpmb`: steps i) to iv), TOMB/P, the vehicle, merging and pruning.

Step i) needs no code: the paper takes the detection probability in it as 0, so the intensity stays as it is.
"""

from pmbm_slam_ros.association.assignment import Assigner, best_assignment
from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.filters.evidence import Evidence, associate, certain_kind, update_beliefs
from pmbm_slam_ros.filters.fixed_kalman import correct
from pmbm_slam_ros.filters.kinds import weigh_births
from pmbm_slam_ros.filters.maintenance import (
    gave_path,
    is_obsolete,
    mark_leaving,
    name_if_reported,
    report_origin,
    seeks_duplicate,
)
from pmbm_slam_ros.filters.mpmb.cubature import lower_root, predict_by_cubature
from pmbm_slam_ros.filters.mpmb.mapping import (
    fill_cross_gains,
    give_birth,
    merge_duplicates,
    revise_kinds,
    update_density,
)
from pmbm_slam_ros.filters.mpmb.state import MarginalState
from pmbm_slam_ros.filters.tracks import begin_scan, likeliest_kind, move_vehicle
from pmbm_slam_ros.models.detection import detection_in_sight
from pmbm_slam_ros.models.geometry import (
    KINDS,
    MOVING,
    MOVING_IMAGE,
    POSE_SIZE,
    STATION,
    Link,
    place_receiver,
)
from pmbm_slam_ros.models.likelihood import innovate, path_likelihood, whiten_jacobian
from pmbm_slam_ros.models.motion import VEHICLE_SIZE, MotionModel, MotionStep
from pmbm_slam_ros.models.vectors import scaled, store_vector, vector_at
from pmbm_slam_ros.models.world import World
from pmbm_slam_ros.records import Array

# The landmarks' errors are mostly the vehicle's own, come back. The paper takes them as independent, and is
# five times overconfident; on a street they count as this much vaguer when they correct the vehicle.
_SHARED_ERROR = 10.0


@kernel
def predict(
    world: World, model: MotionModel, step: MotionStep, state: MarginalState, transition: Array
) -> None:
    head = state.head
    move_vehicle(model, step, state.vehicle, VEHICLE_SIZE, transition, head["now"])
    for i in range(1, head["count"]):
        for kind in (MOVING, MOVING_IMAGE):
            for axis in range(2 if world.planar else 3):
                state.tracks[i]["covariance"][kind, axis, axis] += world.wander_rate * step.seconds


@inner_kernel
def _weigh(world: World, link: Link, paths: Array, state: MarginalState, evidence: Evidence) -> None:
    head, vehicle = state.head, state.predicted
    innovation, receiver = head["innovation"], place_receiver(vehicle.mean, link)
    for j in range(len(paths)):
        weigh_births(world, link, receiver, paths[j], vehicle.covariance, head, evidence.births[j])
    for i in range(head["count"]):
        track = state.tracks[i]
        begin_scan(world, track, link.station, head["now"])
        for kind in range(KINDS):
            if track["station"] == link.station and track["probability"][kind] > 0.0:
                mean = track["mean"][kind]
                predict_by_cubature(kind, link, vehicle.mean, mean, track["covariance"][kind], head)
                evidence.in_sight[i, kind] = detection_in_sight(
                    world, kind, receiver, link, vector_at(mean, 0), innovation["predicted"]
                )
                for j in range(len(paths)):
                    evidence.likelihood[i, kind, j] = path_likelihood(world, paths[j], kind, innovation)
    associate(world, state.tracks, head["count"], link.station, len(paths), evidence)


@inner_kernel
def _update_vehicle(
    world: World, link: Link, paths: Array, state: MarginalState, evidence: Evidence, chosen: Array
) -> None:
    """The joint update under the best association, with the landmarks integrated out.

    Given the vehicle they are independent, so one cubature update after another is the joint one.
    """
    head, vehicle = state.head, state.vehicle
    innovation = head["innovation"]
    for j in range(len(paths)):
        i = chosen[j]
        if i < 0:
            continue
        track = state.tracks[i]
        if world.street:
            kind = certain_kind(world, track, evidence, i, len(paths), state.predicted.mean)
        else:
            kind = likeliest_kind(track)
            kind = kind if track["existence"] * track["probability"][kind] > world.report_existence else -1
        if kind < 0:
            continue
        lower_root(vehicle.covariance, head["vehicle_root"])
        for row in range(3):
            widened = scaled(
                vector_at(track["covariance"][kind, row], 0), _SHARED_ERROR if world.street else 1.0
            )
            store_vector(head["moment"][row], 0, widened)
        predict_by_cubature(kind, link, vehicle.mean, track["mean"][kind], head["moment"], head)
        if innovate(paths[j], kind, 1.0, innovation) < world.gate or i == 0:
            track["measured_as"] = kind
            whiten_jacobian(paths[j], kind, innovation)
            fill_cross_gains(innovation, 0, POSE_SIZE, head["vehicle_root"], state.gains)
            correct(
                vehicle.mean,
                vehicle.covariance,
                state.free,
                VEHICLE_SIZE,
                state.gains,
                innovation["residual"],
            )


@inner_kernel
def _update_map(world: World, link: Link, paths: Array, state: MarginalState, evidence: Evidence) -> None:
    head, tracks = state.head, state.tracks
    for i in range(head["count"]):
        track, changes = tracks[i], i > 0 and not tracks[i]["fixed"]
        if track["station"] != link.station:
            continue
        for kind in range(KINDS):
            if changes and track["probability"][kind] > 0.0:
                update_density(link, paths, state, evidence, i, kind)
        update_beliefs(world, track, evidence, i, len(paths), head["now"], state.vehicle.mean)
        if changes:
            revise_kinds(world, link, paths, state, evidence, track)
    for i in range(1, head["count"]):
        if seeks_duplicate(tracks[i], evidence, i):
            merge_duplicates(state, evidence, i)


@kernel
def update(
    world: World,
    link: Link,
    paths: Array,
    state: MarginalState,
    evidence: Evidence,
    assigner: Assigner,
    chosen: Array,
    next_id: Array,
    origins: Array,
) -> int:
    """Returns how many tracks are leaving."""
    head, tracks = state.head, state.tracks
    for row in range(VEHICLE_SIZE):
        state.predicted.mean[row] = state.vehicle.mean[row]
        for column in range(VEHICLE_SIZE):
            state.predicted.covariance[row, column] = state.vehicle.covariance[row, column]
    store_vector(tracks[0]["mean"][STATION], 0, link.station_position)
    lower_root(state.predicted.covariance, head["vehicle_root"])
    _weigh(world, link, paths, state, evidence)
    best_assignment(evidence.table, head["count"], len(paths), assigner, chosen)
    _update_vehicle(world, link, paths, state, evidence, chosen)
    lower_root(state.predicted.covariance, head["vehicle_root"])
    _update_map(world, link, paths, state, evidence)

    for i in range(head["count"]):
        track = tracks[i]
        name_if_reported(world, track, next_id)
        if gave_path(track, evidence, i):
            report_origin(track, vector_at(track["mean"][likeliest_kind(track)], 0), origins[track["path"]])
    for i in range(head["count"] - 1, 0, -1):
        if is_obsolete(world, tracks[i], head["now"]):
            head["count"] -= 1
            tracks[i] = tracks[head["count"]]
    for j in range(len(paths)):
        give_birth(world, link, paths, state, evidence, j)
        name_if_reported(world, tracks[head["count"] - 1], next_id)
    return mark_leaving(world, tracks, head["count"], head["now"])
