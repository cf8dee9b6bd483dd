"""The best associations in order, by Murty's algorithm (Operations Research 16, 1968).

A node is the best association of a part of the space: the one that keeps its parent's choices for the paths
before `split`, and differs at `split` from the parent and from the forebears that were split there too.
"""

import math
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.association.assignment import FRESH, Assigner, assign_rows, fill_costs, make_assigner
from pmbm_slam_ros.association.belief import Association
from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.records import Array

_ROOT = -1
_NODE = np.dtype([("cost", np.float64), ("parent", np.int64), ("split", np.int64)], align=True)


class Ranking(NamedTuple):
    """Row k of `chosen` and `log_weights` is the k-th best association. The rest is work space.

    `nodes` stay sorted by cost, so those that have been split already are the result.
    """

    chosen: Array
    log_weights: Array
    nodes: Array
    trial: Array
    kept_costs: Array
    assigner: Assigner


def make_ranking(landmarks: int, paths: int, most: int) -> Ranking:
    return Ranking(
        np.zeros((most, paths), np.int64),
        np.zeros(most),
        np.zeros(most, _NODE),
        np.zeros(paths, np.int64),
        np.zeros(landmarks + 1),
        make_assigner(landmarks, paths),
    )


@inner_kernel
def _cheapest(costs: Array, landmarks: int) -> float:
    least = math.inf
    for i in range(FRESH, landmarks):
        least = min(least, costs[i])
    return least


@inner_kernel
def _solve_part(
    ranking: Ranking, landmarks: int, paths: int, parent: int, split: int, others: float, ceiling: float
) -> float:
    """The best of one part, in `trial`. `others` is a lower bound on the cost of all rows but `split`."""
    costs, nodes = ranking.assigner.cost[split], ranking.nodes
    for i in range(FRESH, landmarks):
        ranking.kept_costs[i] = costs[i]
    node = parent
    while node != _ROOT:
        costs[ranking.chosen[node, split]] = math.inf
        node = nodes[node]["parent"] if nodes[node]["split"] == split else _ROOT
    cost = math.inf
    if others + _cheapest(costs, landmarks) < ceiling:
        for j in range(split):
            ranking.trial[j] = ranking.chosen[parent, j]
        cost = assign_rows(ranking.assigner, landmarks, split, paths, ranking.trial)
    for i in range(FRESH, landmarks):
        costs[i] = ranking.kept_costs[i]
    return cost


@inner_kernel
def _insert(ranking: Ranking, paths: int, place: int, cost: float, parent: int, split: int) -> None:
    """Sort `trial` in at `place` or before it, but after its parent."""
    nodes, chosen = ranking.nodes, ranking.chosen
    while place > parent + 1 and nodes[place - 1]["cost"] > cost:
        nodes[place] = nodes[place - 1]
        for j in range(paths):
            chosen[place, j] = chosen[place - 1, j]
        place -= 1
    nodes[place]["cost"], nodes[place]["parent"], nodes[place]["split"] = cost, parent, split
    for j in range(paths):
        chosen[place, j] = ranking.trial[j]


@kernel
def rank_assignments(
    table: Association, landmarks: int, paths: int, most: int, depth: float, ranking: Ranking
) -> int:
    """Find up to `most` associations whose log weight is within `depth` of the best. Returns how many."""
    cost, nodes = ranking.assigner.cost, ranking.nodes
    base = fill_costs(table, landmarks, paths, cost)
    best = assign_rows(ranking.assigner, landmarks, 0, paths, ranking.chosen[0])
    nodes[0]["cost"], nodes[0]["parent"], nodes[0]["split"] = best, _ROOT, 0
    count, parent, ceiling = 1, 0, best + depth
    while parent < min(count, most - 1):
        others = 0.0
        for j in range(paths):
            others += _cheapest(cost[j], landmarks)
        for split in range(paths):
            others -= _cheapest(cost[split], landmarks)
            if split >= nodes[parent]["split"]:
                found = _solve_part(ranking, landmarks, paths, parent, split, others, ceiling)
                if found < ceiling:
                    count = min(count + 1, most)
                    _insert(ranking, paths, count - 1, found, parent, split)
                    if count == most:
                        ceiling = nodes[most - 1]["cost"]
            others += cost[split, ranking.chosen[parent, split]]
        parent += 1
    for k in range(count):
        ranking.log_weights[k] = base - nodes[k]["cost"]
    return count
