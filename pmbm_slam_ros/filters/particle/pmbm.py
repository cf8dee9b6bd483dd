"""`pmbm`: a mixture of global hypotheses, which Murty's algorithm carries forward.

The particles share one list of hypotheses, ranked on their average weights. Each particle has its own weight
for every hypothesis in it.
"""

import math

import numpy as np

from pmbm_slam_ros.association.assignment import FRESH
from pmbm_slam_ros.association.belief import make_association
from pmbm_slam_ros.association.murty import make_ranking, rank_assignments
from pmbm_slam_ros.config.particle_filter import ParticleFilter
from pmbm_slam_ros.filters.particle.filter import RaoBlackwellizedFilter
from pmbm_slam_ros.filters.particle.maps import NONE, Events, Outcome, ParticleMaps
from pmbm_slam_ros.filters.particle.mixture import TINY, averaged, by_kind, sum_by
from pmbm_slam_ros.records import Array

_MOST_EXTRA = 32  # local hypotheses beyond those of the best global one; this bounds the work in a scan
# Two local hypotheses of a track are one within this gap in mass and this squared Mahalanobis distance.
_SAME_MASS, _SAME_POINT = 0.05, 0.25


class PmbmMaps(ParticleMaps):
    """Global hypothesis h holds the Bernoulli `_labels[i]` if `_holds[h, i]`, and weighs `_weights[h, n]`."""

    def __init__(self, settings: ParticleFilter, particles: int) -> None:
        super().__init__(settings, particles)
        self._labels, self._holds = np.zeros(0, np.int64), np.zeros((1, 0), bool)
        self._weights = np.ones((1, particles))

    def _members(self, labels: Array) -> Array:
        """By hypothesis and label. A landmark that has been admitted since the last scan belongs to all."""
        matches = self._labels[:, None] == labels
        return (self._holds @ matches) | ~matches.any(axis=0)

    def _rank(self, events: Events, weights: Array) -> tuple[Array, Array, Array]:
        """Each hypothesis's best associations, the more the likelier it is: parent, events and log weight."""
        pairs, most = events.detections, self._settings.max_hypotheses
        rows, paths, average = pairs.start, len(events.rows) - pairs.stop, events.weight @ weights
        event_of = np.full((rows + 1, paths), NONE)
        event_of[events.rows[rows:], events.paths[rows:]] = np.arange(rows, len(average))
        detected, gated = np.append(average, 0.0)[event_of], (event_of[:rows] != NONE).any(axis=1)
        table, ranking = make_association(rows, paths), make_ranking(rows, paths, most)
        table.fresh[:] = average[pairs.stop :]
        depth, parents, chosen, log_weights = -math.log(self._settings.prune_hypothesis), [], [], []
        members, log_missed = self._members(events.labels), np.log(average[:rows])
        for parent, weight in enumerate((self._weights @ weights).tolist()):
            own = np.flatnonzero(members[parent] & gated)
            table.missed[: len(own)], table.detected[: len(own)] = average[own], detected[own]
            count = rank_assignments(
                table, len(own), paths, min(max(math.ceil(most * weight), 1), most), depth, ranking
            )
            parents += [parent] * count
            chosen.append(np.append(own, FRESH)[ranking.chosen[:count]])
            log_weights.append(
                ranking.log_weights[:count] + math.log(weight) + log_missed @ (members[parent] & ~gated)
            )
        givers, child = np.concatenate(chosen), np.arange(len(parents))[:, None]
        happens = np.zeros((len(parents), len(average) + 1), bool)
        happens[:, :rows] = members[parents]
        happens[child, givers], happens[child, event_of[givers, np.arange(paths)]] = False, True
        return np.array(parents), happens[:, :-1], np.concatenate(log_weights)

    def associate(self, events: Events, weights: Array) -> Outcome:
        """The likelihood is the sum over the hypotheses that are kept (Proposition 1)."""
        parents, happens, log_weights = self._rank(events, weights)
        order = np.argsort(-log_weights, kind="stable")[: self._settings.max_hypotheses]
        likely = log_weights[order] >= log_weights.max() + math.log(self._settings.prune_hypothesis)
        used = np.logical_or.accumulate(happens[order]).sum(axis=1)
        kept = order[likely & (used <= used[0] + _MOST_EXTRA)]

        logs = np.log(self._weights[parents[kept]]) + happens[kept].astype(float) @ np.log(events.weight)
        top = logs.max(axis=0)
        shares = np.exp(logs - top) + TINY
        total = shares.sum(axis=0)
        self._labels = self._new_labels(len(events.rows))
        self._holds, self._weights = happens[kept], shares / total
        gain = self._holds.any(axis=0)[:, None] / events.weight
        return Outcome(top + np.log(total), gain, self._labels)

    def presence(self, labels: Array) -> Array:
        return self._members(labels).T.astype(float) @ self._weights

    def reduce(self, weights: Array) -> None:
        """Join a track's like Bernoullis, and then equal hypotheses, or old doubts would fill the list."""
        labels, firsts, rows = np.unique(self.mixture.label, return_index=True, return_inverse=True)
        holds, tracks = self._members(labels), self.mixture.track[firsts]
        mass, mean, covariance = by_kind(averaged(self.mixture, weights), rows, len(labels))
        popularity = (self._weights @ weights) @ holds
        order = np.argsort(-popularity, kind="stable")
        a, b = (order[each] for each in np.nonzero(np.triu(tracks[order, None] == tracks[order], 1)))
        gaps = (mean[a] - mean[b])[..., None]
        weighted = np.linalg.solve(covariance[a] + covariance[b] + 1e-6 * np.eye(3), gaps)
        apart = (np.minimum(mass[a], mass[b]) > _SAME_MASS) & ((gaps * weighted).sum((2, 3)) > _SAME_POINT)
        apart |= np.abs(mass[a] - mass[b]) > _SAME_MASS
        kept = np.ones(len(labels), bool)
        for senior, junior in np.column_stack([a, b])[~apart.any(axis=1)].tolist():
            if kept[senior] and kept[junior]:
                holds[:, senior] |= holds[:, junior]
                kept[junior] = False
        self._labels = labels[kept]
        self._holds, twins = np.unique(holds[:, kept], axis=0, return_inverse=True)
        self._weights = sum_by(twins.ravel(), self._weights, len(self._holds))
        self.mixture = self.mixture.only(kept[rows])

    def resample(self, parents: Array) -> None:
        super().resample(parents)
        self._weights = self._weights.take(parents, -1)


class PmbmFilter(RaoBlackwellizedFilter):
    _make_maps = PmbmMaps
