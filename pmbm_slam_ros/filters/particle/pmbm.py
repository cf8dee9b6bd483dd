"""`pmbm`: each particle keeps a mixture of global hypotheses, which Murty's algorithm carries forward."""

import math

import numpy as np

from pmbm_slam_ros.association.assignment import FRESH
from pmbm_slam_ros.association.murty import rank_assignments
from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.filters.particle.comparison import fill_table, keep_guides, meet_scan
from pmbm_slam_ros.filters.particle.filter import RaoBlackwellizedFilter
from pmbm_slam_ros.filters.particle.hypotheses import (
    HYPOTHESIS,
    NEWBORN,
    UNTRIED,
    Brood,
    join_twin,
    list_members,
    log_add,
    make_brood,
    normalize,
    store_hypothesis,
)
from pmbm_slam_ros.filters.particle.workspace import MAX_LANDMARKS, Maps, Scan, Workspace
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.records import Array, Record


class PmbmFilter(RaoBlackwellizedFilter):
    _SPARE_LANDMARKS = MAX_LANDMARKS // 4

    def __init__(self, parameters: Parameters, start: Gaussian, next_id: Array) -> None:
        super().__init__(parameters, start, next_id)
        shape = (self._settings.max_hypotheses, parameters.particles)
        self._hypotheses = Maps(np.zeros(shape, HYPOTHESIS), np.zeros(shape, HYPOTHESIS))
        self._hypotheses.after[0]["weight"] = 1.0
        self._broods: list[Brood] = []

    def _make_room(self, paths: int) -> None:
        super()._make_room(paths)
        self._hypotheses = Maps(self._hypotheses.after, self._hypotheses.before)
        width = len(self._workspaces[0].gains)
        if not self._broods or self._broods[0].chosen.shape[1] < width:
            self._broods = [make_brood(width, self._settings.max_hypotheses) for _ in self._workspaces]

    def _update_particles(self, scan: Scan, thread: int, first: int, last: int) -> None:
        work, brood = self._workspaces[thread], self._broods[thread]
        prune = float(self._settings.prune_hypothesis)
        _update(scan, self._cloud.particles, first, last, self._maps, self._hypotheses, prune, work, brood)


@inner_kernel
def _branch(
    scan: Scan, particle: Record, parents: Array, count: int, prune: float, work: Workspace, brood: Brood
) -> tuple[int, float]:
    """Rank each hypothesis's associations, the more the likelier it is.

    Returns their count and the log of their weights' sum, which is the particle's gain (Proposition 1).
    """
    ranking, paths, depth, offspring = brood.ranking, len(scan.paths), -math.log(prune), 0
    evidence = guided = -math.inf
    for h in range(particle["hypotheses"]):
        most = max(min(math.ceil(len(parents) * parents[h]["weight"]), len(parents)), 1)
        log_parent, members = math.log(parents[h]["weight"]), list_members(parents[h], work, count)
        fill_table(scan, particle, work, members)
        for k in range(rank_assignments(work.table, members, paths, most, depth, ranking)):
            child = brood.offspring[offspring]
            child["log_weight"], child["parent"] = log_parent + ranking.log_weights[k], h
            for j in range(paths):
                row = ranking.chosen[k, j]
                brood.chosen[offspring, j] = FRESH if row == FRESH else work.members[row]
            evidence = log_add(evidence, child["log_weight"])
            offspring += 1
        if scan.world.street:
            guides = keep_guides(scan, work, members)
            for k in range(rank_assignments(work.table, guides, paths, most, depth, ranking)):
                guided = log_add(guided, log_parent + ranking.log_weights[k])
    particle["log_gain"] = guided if scan.world.street else evidence
    return offspring, evidence


@inner_kernel
def _best(offspring: Array, count: int) -> int:
    best = 0
    for k in range(count):
        if offspring[k]["log_weight"] > offspring[best]["log_weight"]:
            best = k
    return best


@kernel
def _update(
    scan: Scan,
    particles: Array,
    first: int,
    last: int,
    maps: Maps,
    hypotheses: Maps,
    prune: float,
    work: Workspace,
    brood: Brood,
) -> None:
    for n in range(first, last):
        particle, after, children = particles[n], maps.after[:, n], hypotheses.after[:, n]
        parents = hypotheses.before[:, particle["map"]]
        count, log_draw = meet_scan(scan, particle, maps.before, work)
        offspring, log_total = _branch(scan, particle, parents, count, prune, work, brood)
        for index in range(count + 1):
            for j in range(-1, len(scan.paths)):
                brood.places[index if index < count else NEWBORN, j] = UNTRIED

        stored = kept = 0
        while kept < len(children):
            k = _best(brood.offspring, offspring)
            weight = math.exp(brood.offspring[k]["log_weight"] - log_total)
            if kept > 0 and not weight >= prune:
                break
            brood.offspring[k]["log_weight"], children[kept]["weight"] = -math.inf, weight
            members = list_members(parents[brood.offspring[k]["parent"]], work, count)
            stored, whole = store_hypothesis(
                scan, work, members, brood.chosen[k], brood.places, after, stored, children[kept]
            )
            if kept == 0 or (whole and not join_twin(children, kept)):
                kept += 1
        normalize(children, kept, after, stored)
        particle["map"], particle["landmarks"], particle["hypotheses"] = n, stored, kept
        particle["log_gain"] += log_draw
