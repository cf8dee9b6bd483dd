"""`pmb`: each particle keeps one multi-Bernoulli map, by belief propagation and TOMB/P."""

from pmbm_slam_ros.association.belief import bethe_log_partition, propagate_beliefs
from pmbm_slam_ros.compiling import kernel
from pmbm_slam_ros.filters.particle.comparison import keep_guides, weigh_whole_map
from pmbm_slam_ros.filters.particle.filter import RaoBlackwellizedFilter
from pmbm_slam_ros.filters.particle.posterior import blend, store_newborn
from pmbm_slam_ros.filters.particle.workspace import Maps, Scan, Workspace
from pmbm_slam_ros.records import Array


class PmbFilter(RaoBlackwellizedFilter):
    def _update_particles(self, scan: Scan, thread: int, first: int, last: int) -> None:
        _update(scan, self._cloud.particles, first, last, self._maps, self._workspaces[thread])


@kernel
def _update(scan: Scan, particles: Array, first: int, last: int, maps: Maps, work: Workspace) -> None:
    table, paths = work.table, len(scan.paths)
    for n in range(first, last):
        particle, after, stored = particles[n], maps.after[:, n], 0
        count, log_draw = weigh_whole_map(scan, particle, maps.before, work)
        propagate_beliefs(table, count, paths)

        for i in range(count):
            for j in range(paths):
                probability = table.p_detected[i, j]
                work.gains[j] = probability / table.detected[i, j] if probability > 0.0 else 0.0
            stored += blend(scan, work, i, table.p_missed[i] / table.missed[i], after[stored])
        for j in range(paths):
            if stored < len(after):
                gain = table.p_fresh[j] / table.fresh[j]
                stored += store_newborn(scan, work, j, gain, after[stored])
        particle["map"], particle["landmarks"] = n, stored

        if scan.world.street:
            count = keep_guides(scan, work, count)
            propagate_beliefs(table, count, paths)
        particle["log_gain"] = log_draw + bethe_log_partition(table, count, paths)
