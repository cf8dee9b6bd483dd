"""`pmb`: each particle keeps one multi-Bernoulli map, by belief propagation and TOMB/P."""

import numpy as np

from pmbm_slam_ros.filters.particle.filter import RaoBlackwellizedFilter
from pmbm_slam_ros.filters.particle.maps import Events, Outcome, ParticleMaps
from pmbm_slam_ros.filters.particle.mixture import sum_by
from pmbm_slam_ros.records import Array

_MOST_ITERATIONS, _TOLERANCE = 20, 1e-3


def _rivals(groups: Array) -> tuple[Array, ...]:
    """All pairs of different members of one group."""
    return np.nonzero((groups[:, None] == groups) & ~np.eye(len(groups), dtype=bool))


class PmbMaps(ParticleMaps):
    def associate(self, events: Events, weights: Array) -> Outcome:
        """The messages of `association.belief`, along the gated pairs only and for all particles at once.

        The likelihood is exp(-F) of the Bethe free energy: Π Z(row) Π Z(path) / Π Z(pair), exact on a tree.
        """
        pairs = events.detections
        missed, detected, fresh = np.split(events.weight, [pairs.start, pairs.stop])
        rows, paths, count = events.rows[pairs], events.paths[pairs], len(detected)
        (in_row, row_rivals), (in_path, path_rivals) = _rivals(rows), _rivals(paths)
        own_missed, own_fresh = missed[rows], fresh[paths]
        to_rows = 1.0 / own_fresh
        for _ in range(_MOST_ITERATIONS):
            to_paths = detected / (own_missed + sum_by(in_row, detected * to_rows, count, row_rivals))
            before, to_rows = to_rows, 1.0 / (own_fresh + sum_by(in_path, to_paths, count, path_rivals))
            if np.all(np.abs(before / to_rows - 1.0) @ weights < _TOLERANCE):
                break
        of_rows = missed + sum_by(rows, detected * to_rows, len(missed))
        of_paths = fresh + sum_by(paths, to_paths, len(fresh))
        factors = np.concatenate([of_rows, of_paths, 1.0 / (1.0 + to_paths * to_rows)])
        gain = np.concatenate([1.0 / of_rows, to_rows / of_rows[rows], 1.0 / of_paths])
        return Outcome(np.log(factors).sum(axis=0), gain, self._lasting_labels(events))


class PmbFilter(RaoBlackwellizedFilter):
    _make_maps = PmbMaps
