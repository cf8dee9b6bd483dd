"""One station's landmarks in all particles. The three filters differ in `associate`."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.config.particle_filter import ParticleFilter
from pmbm_slam_ros.filters.particle.mixture import DROPPED, Mixture, known_component
from pmbm_slam_ros.models.geometry import STATION
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.records import Array

NONE = -1


class Events(NamedTuple):
    """What a scan may hold. An association is a set of events with each Bernoulli and each path in just one.

    In event e the Bernoulli `labels[rows[e]]` gives the path `paths[e]`, with `weight[e, n]` in particle n.
    First come the misses, one for each row, whose path is `NONE`. Last comes one for each path, whose row is
    `NONE`: it is clutter or a new landmark.
    """

    labels: Array
    rows: Array
    paths: Array
    weight: Array

    @property
    def detections(self) -> slice:
        return slice(len(self.labels), np.count_nonzero(self.rows != NONE))


class Outcome(NamedTuple):
    """By event and particle, the `gain` on the masses of its components, which go to the Bernoulli `label`.

    `log_likelihood` is the scan's, by particle.
    """

    log_likelihood: Array
    gain: Array
    label: Array


class ParticleMaps(ABC):
    def __init__(self, settings: ParticleFilter, particles: int) -> None:
        self._settings, self._particles, self._next_label = settings, particles, 0
        self.added: list[Mixture] = []  # since the last scan
        nothing = Gaussian(np.zeros(3), np.zeros((3, 3)))
        self.mixture = known_component(DROPPED, NONE, STATION, nothing, particles)

    @abstractmethod
    def associate(self, events: Events, weights: Array) -> Outcome:
        """`weights` are the particles'."""

    def presence(self, labels: Array) -> Array | float:
        """By label and particle, the weight of the global hypotheses that hold each Bernoulli."""
        return 1.0

    def reduce(self, weights: Array) -> None:  # noqa: B027
        """Join what has become alike."""

    def resample(self, parents: Array) -> None:
        self.mixture = self.mixture.resampled(parents)

    def add(self, track: int, kind: int, density: Gaussian) -> None:
        self.added.append(known_component(track, self._new_labels(1)[0], kind, density, self._particles))

    def renumber(self, rows: Array) -> bool:
        """Track t is now `rows[t]`, which may be `DROPPED`. Returns whether any landmark is left."""
        rows, parts = np.append(rows, DROPPED), [self.mixture, *self.added]
        for part in parts:
            part.track[:] = rows[part.track]
        return any((part.track != DROPPED).any() for part in parts)

    def _new_labels(self, count: int) -> Array:
        self._next_label += count
        return np.arange(self._next_label - count, self._next_label)

    def _lasting_labels(self, events: Events) -> Array:
        """For filters in which a Bernoulli keeps its label whatever it gives."""
        old = events.labels[events.rows[: events.detections.stop]]
        return np.concatenate([old, self._new_labels(len(events.rows) - len(old))])
