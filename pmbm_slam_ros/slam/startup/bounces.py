"""What one scan says of the pose without a map.

A path of length ℓ that leaves the station along w, bounces once after a metres and arrives from u closes a
triangle: D + ℓ u = a (w + u), D being the antenna less the station. That holds for walls and scatterers
alike. Given the heading it is linear in D and the clock bias. The direct path has w + u = 0.

Here a pose is D, the heading and the bias. A `system` is (5, 6): normal equations for a step from that pose.
"""

import math

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.models.geometry import BIAS, HEADING, POSE_SIZE
from pmbm_slam_ros.models.vectors import Vector, dot, length, plus_scaled, vector_at
from pmbm_slam_ros.records import Array, Record

# `arrival` is in the vehicle's axes and `departure` in the map's. `variances` is that of the delay, then
# those of the two directions, each sideways and upwards.
LEGS = np.dtype(
    [
        ("delay", np.float64),
        ("arrival", np.float64, (3,)),
        ("departure", np.float64, (3,)),
        ("variances", np.float64, (5,)),
    ],
    align=True,
)

NO_PATH = -1
_SUBSET_PATHS = 10
_STEPS = 8
# The log-odds against a path that is shorter than the direct one, which only clutter can be.
_TOO_SHORT = 1.5
# Chance alone spreads a path's miss over about these shares of its length, sideways and upwards.
_CHANCE_SIDEWAYS, _CHANCE_UPWARDS = 1.0, 0.15


@inner_kernel
def _add_row(
    system: Array, by_offset: Vector, by_turn: float, by_bias: float, miss: float, weight: float
) -> None:
    row = (by_offset[0], by_offset[1], by_offset[2], by_turn, by_bias, -miss)
    for first in range(POSE_SIZE):
        for second in range(POSE_SIZE + 1):
            system[first, second] += weight * row[first] * row[second]


@inner_kernel
def _explain(
    legs: Record, pose: Array, turn: complex, direct: bool, blur: float, weight: float, system: Array
) -> float:
    """The log-odds of a single bounce, or of the direct path, against chance. Adds `weight` times its rows.

    `turn` is exp(i heading), and `blur` a variance added to the angles.
    """
    level = complex(legs["arrival"][0], legs["arrival"][1]) * turn
    arrival, departure = (level.real, level.imag, legs["arrival"][2]), vector_at(legs["departure"], 0)
    span, variances = legs["delay"] - pose[BIAS], legs["variances"]
    gap, bend = plus_scaled(vector_at(pose, 0), arrival, span), plus_scaled(departure, arrival, 1.0)
    first = 0.5 * span if direct else max(min(dot(gap, bend) / (dot(bend, bend) + 1e-9), span), 0.0)
    near, far = first * first, (span - first) ** 2
    sideways = 1.0 / (variances[0] + far * (variances[1] + blur) + near * variances[3])
    upwards = 1.0 / (variances[0] + far * (variances[2] + blur) + near * variances[4])
    miss, weights = plus_scaled(gap, bend, -first), (sideways, sideways, upwards)
    distance = sideways * (miss[0] ** 2 + miss[1] ** 2) + upwards * miss[2] ** 2
    bend_weights = 1.0 / (variances[1] + variances[3] + blur), 1.0 / (variances[2] + variances[4] + blur)
    if direct:
        distance += bend_weights[0] * (bend[0] ** 2 + bend[1] ** 2) + bend_weights[1] * bend[2] ** 2

    if weight > 0.0:
        swing = (-arrival[1], arrival[0], 0.0)
        # The bounce may slide along the path, which takes up the part of the miss that lies along `bend`.
        pull = (sideways * bend[0], sideways * bend[1], upwards * bend[2])
        slide = 0.0 if direct else 1.0 / (dot(pull, bend) + 1e-12)
        for axis in range(3):
            unit = (1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2))
            row = plus_scaled(unit, pull, -slide * bend[axis])
            by_turn = (span - first) * dot(row, swing)
            _add_row(system, row, by_turn, -dot(row, arrival), dot(row, miss), weight * weights[axis])
            if direct and axis < 2:
                _add_row(system, (0.0, 0.0, 0.0), swing[axis], 0.0, bend[axis], weight * bend_weights[0])
    if span <= 0.0 or distance > 80.0:
        return -math.inf
    rise = 1.0 if variances[2] == 0.0 else max(_CHANCE_UPWARDS**2 * span * span * upwards, 1.0)
    odds = 0.5 * math.log(max(_CHANCE_SIDEWAYS**2 * span * span * sideways, 1.0) * rise)
    return (
        2.0 * odds + 0.5 * math.log(1.0 + 100.0 / variances[0]) if direct else odds - 0.5
    ) - 0.5 * distance


@inner_kernel
def _judge(paths: Array, pose: Array, direct: int, blur: float, weight: float, system: Array) -> float:
    """The scan's log-odds against chance. Adds `weight` times each path's rows, as far as it fits."""
    turn, reach = complex(math.cos(pose[HEADING]), math.sin(pose[HEADING])), length(vector_at(pose, 0))
    total = 0.0
    for index in range(len(paths)):
        legs = paths[index]
        odds = _explain(legs, pose, turn, index == direct, blur, 0.0, system)
        if odds > -5.0:
            total += math.log1p(math.exp(odds))
            if weight > 0.0:
                _explain(legs, pose, turn, index == direct, blur, weight / (1.0 + math.exp(-odds)), system)
        elif legs["delay"] - pose[BIAS] < 0.95 * reach - 3.0 * math.sqrt(legs["variances"][0]):
            total -= _TOO_SHORT
    return total


@inner_kernel
def _take_step(system: Array, pose: Array) -> None:
    """Solve by elimination, in place, and add the step to `pose`."""
    for pivot in range(POSE_SIZE):
        for row in range(pivot + 1, POSE_SIZE):
            factor = system[pivot, row] / system[pivot, pivot]
            for column in range(row, POSE_SIZE + 1):
                system[row, column] -= factor * system[pivot, column]
    for row in range(POSE_SIZE - 1, -1, -1):
        for column in range(row + 1, POSE_SIZE):
            system[row, POSE_SIZE] -= system[row, column] * system[column, POSE_SIZE]
        system[row, POSE_SIZE] /= system[row, row]
        pose[row] += system[row, POSE_SIZE]


@inner_kernel
def _start_system(system: Array, pose: Array, prior_mean: Array, prior_information: Array) -> None:
    for row in range(POSE_SIZE):
        system[row, POSE_SIZE] = 0.0
        for column in range(POSE_SIZE):
            system[row, column] = prior_information[row, column]
            system[row, POSE_SIZE] += prior_information[row, column] * (prior_mean[column] - pose[column])


@kernel
def search_subsets(
    paths: Array, poses: Array, directs: Array, information: Array, blur: float, systems: Array, scores: Array
) -> None:
    """Replace each of `poses` by the best that three of the shortest paths give at its heading.

    Where `directs` names a path, that is one of the three. `information` holds a pose near its first value.
    `systems` is room for one system per path and two more.
    """
    count = min(len(paths), _SUBSET_PATHS)
    system, pose, origin = systems[count], systems[count + 1, 0], systems[count + 1, 1]
    for trial in range(len(poses)):
        best, direct = poses[trial], directs[trial]
        turn = complex(math.cos(best[HEADING]), math.sin(best[HEADING]))
        for entry in range(POSE_SIZE):
            origin[entry] = best[entry]
        for index in range(count):
            _start_system(systems[index], origin, origin, information)
            _explain(paths[index], origin, turn, index == direct, blur, 1.0, systems[index])
        scores[trial] = -math.inf
        for a in range(max(direct, 0), count if direct == NO_PATH else direct + 1):
            for b in range(a + 1 if direct == NO_PATH else 0, count):
                for c in range(b, count):
                    for row in range(POSE_SIZE):
                        pose[row] = origin[row]
                        for column in range(row, POSE_SIZE + 1):
                            system[row, column] = (
                                systems[a, row, column] + systems[b, row, column] + systems[c, row, column]
                            )
                    _take_step(system, pose)
                    if paths[a]["delay"] - pose[BIAS] < 0.9 * length(vector_at(pose, 0)):
                        continue
                    score = _judge(paths, pose, direct, blur, 0.0, system)
                    # Far from the station there is more room for chance fits.
                    score -= 2.0 * math.log(paths[a]["delay"] - pose[BIAS] + 1.0)
                    if score > scores[trial]:
                        scores[trial] = score
                        for entry in range(POSE_SIZE):
                            best[entry] = pose[entry]


@kernel
def refine(
    paths: Array, pose: Array, prior_mean: Array, prior_information: Array, blur: float, system: Array
) -> tuple[float, int]:
    """Robust Gauss-Newton steps on `pose`, while `blur` fades. Leaves the last, unsolved `system`.

    Returns the scan's log-odds there and the path taken as direct.
    """
    score, direct = 0.0, NO_PATH
    for step in range(_STEPS + 1):
        turn, best, direct = complex(math.cos(pose[HEADING]), math.sin(pose[HEADING])), 0.0, NO_PATH
        for index in range(len(paths)):
            odds = _explain(paths[index], pose, turn, True, blur, 0.0, system)
            if odds > best:
                best, direct = odds, index
        _start_system(system, pose, prior_mean, prior_information)
        score = _judge(paths, pose, direct, blur, 1.0, system)
        if step < _STEPS:
            _take_step(system, pose)
        blur = 0.3 * blur if step < _STEPS // 2 else 0.0
    return score, direct
