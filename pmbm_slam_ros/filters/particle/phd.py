"""`phd`: each particle keeps a Gaussian-mixture intensity, whose masses are expected numbers of landmarks.

A component carries the label of the path that it was born of, and terms of one label and kind are merged.
"""

import numpy as np

from pmbm_slam_ros.filters.particle.filter import RaoBlackwellizedFilter
from pmbm_slam_ros.filters.particle.maps import Events, Outcome, ParticleMaps
from pmbm_slam_ros.filters.particle.mixture import sum_by
from pmbm_slam_ros.records import Array

_TWO_LANDMARKS = 1.5


class PhdMaps(ParticleMaps):
    def associate(self, events: Events, weights: Array) -> Outcome:
        """Share each path among the terms that explain it.

        A Poisson map's likelihood is exact: exp(-Σ p_D mass) Π_j (clutter + births + Σ_i detected[i, j]).
        """
        pairs = events.detections
        missed, detected, fresh = np.split(events.weight, [pairs.start, pairs.stop])
        rows, paths = events.rows[pairs], events.paths[pairs]
        totals = fresh + sum_by(paths, detected, len(fresh))
        gains, fresh_gains = 1.0 / totals[paths], 1.0 / totals
        # A component that has given two paths is two landmarks: it keeps its best, and the rest start anew.
        shares = detected * gains
        for row in np.flatnonzero(np.bincount(rows, shares @ weights) > _TWO_LANDMARKS):
            own = np.flatnonzero(rows == row)
            rest = np.delete(own, np.argmax(detected[own] @ weights))
            gains[rest] = 0.0
            fresh_gains[paths[rest]] += shares[rest] / fresh[paths[rest]]
        log_likelihood = (missed - 1.0).sum(axis=0) + np.log(totals).sum(axis=0)
        gain = np.concatenate([np.ones_like(missed), gains, fresh_gains])
        return Outcome(log_likelihood, gain, self._lasting_labels(events))


class PhdFilter(RaoBlackwellizedFilter):
    _make_maps = PhdMaps
