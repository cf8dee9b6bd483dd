"""`phd`: each particle keeps a Gaussian-mixture intensity, whose masses are expected numbers of landmarks.

A component carries the label of the path that it was born of, and terms of one label and kind are merged.
"""

import math

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.filters.particle.bernoulli import total_mass
from pmbm_slam_ros.filters.particle.comparison import keep_guides, weigh_whole_map
from pmbm_slam_ros.filters.particle.filter import RaoBlackwellizedFilter
from pmbm_slam_ros.filters.particle.posterior import blend, store_newborn
from pmbm_slam_ros.filters.particle.workspace import Maps, Scan, Workspace
from pmbm_slam_ros.models.geometry import KINDS
from pmbm_slam_ros.records import Array

_TWO_LANDMARKS = 1.5


class PhdFilter(RaoBlackwellizedFilter):
    def _update_particles(self, scan: Scan, thread: int, first: int, last: int) -> None:
        _update(scan, self._cloud.particles, first, last, self._maps, self._workspaces[thread])


@inner_kernel
def _share_paths(work: Workspace, members: int, paths: int) -> float:
    """Share each path among the terms that explain it, and return the scan's log-likelihood.

    That of a Poisson map is exact: exp(-Σ p_D mass) Π_j (clutter + births + Σ_i detected[i, j]).
    """
    table, log_likelihood = work.table, 0.0
    for i in range(members):
        candidate = work.candidates[work.members[i]]
        for kind in range(KINDS):
            log_likelihood -= candidate["prior"]["mass"][kind] - candidate["unheard"][kind]
    for j in range(paths):
        total = table.fresh[j]
        for i in range(members):
            total += table.detected[i, j]
        for i in range(members):
            table.p_detected[i, j] = table.detected[i, j] / total
        table.p_fresh[j] = total_mass(work.newborn[j]) / total
        log_likelihood += math.log(total)
    return log_likelihood


@inner_kernel
def _choose_gains(work: Workspace, i: int, paths: int) -> None:
    """A component that has given two paths is two landmarks: it keeps its best, and the rest start anew."""
    table, heard, best = work.table, 0.0, 0
    for j in range(paths):
        heard += table.p_detected[i, j]
        if table.detected[i, j] > table.detected[i, best]:
            best = j
    for j in range(paths):
        share = table.p_detected[i, j]
        if heard > _TWO_LANDMARKS and j != best and total_mass(work.newborn[j]) > 0.0:
            table.p_fresh[j] += share
            share = 0.0
        work.gains[j] = share / table.detected[i, j] if share > 0.0 else 0.0


@kernel
def _update(scan: Scan, particles: Array, first: int, last: int, maps: Maps, work: Workspace) -> None:
    table, paths = work.table, len(scan.paths)
    for n in range(first, last):
        particle, after, stored = particles[n], maps.after[:, n], 0
        count, log_draw = weigh_whole_map(scan, particle, maps.before, work)
        particle["log_gain"] = log_draw + _share_paths(work, count, paths)

        for i in range(count):
            _choose_gains(work, i, paths)
            stored += blend(scan, work, i, 1.0, after[stored])
        for j in range(paths):
            if stored < len(after) and table.p_fresh[j] > 0.0:
                gain = table.p_fresh[j] / total_mass(work.newborn[j])
                stored += store_newborn(scan, work, j, gain, after[stored])
        particle["map"], particle["landmarks"] = n, stored

        if scan.world.street:
            particle["log_gain"] = log_draw + _share_paths(work, keep_guides(scan, work, count), paths)
