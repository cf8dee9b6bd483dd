"""One scan in every particle's map: steps ii) to iv), the association, and the mixture that results."""

import numpy as np

from pmbm_slam_ros.filters.marginals import Scan
from pmbm_slam_ros.filters.particle.gating import Gate, weigh_births
from pmbm_slam_ros.filters.particle.maps import NONE, Events, ParticleMaps
from pmbm_slam_ros.filters.particle.mixture import TINY, Mixture, merged, sum_by
from pmbm_slam_ros.filters.particle.particles import Particles
from pmbm_slam_ros.filters.tracks import NEGLIGIBLE
from pmbm_slam_ros.models.geometry import POSE_SIZE
from pmbm_slam_ros.records import Array


def _list_events(prior: Mixture, gate: Gate, detected: Array, fresh: Array) -> tuple[Events, Array, Array]:
    """Also returns the event of each component's miss, and that of each pair."""
    labels, rows = np.unique(prior.label, return_inverse=True)
    cells, pair_events = np.unique(rows[gate.components] * len(fresh) + gate.paths, return_inverse=True)
    pair_rows, pair_paths = np.divmod(cells, max(len(fresh), 1))
    weight = [
        1.0 - sum_by(rows, prior.mass * gate.detection[:, None], len(labels)),
        sum_by(pair_events, detected, len(cells)) + TINY,
        np.broadcast_to(fresh[:, None], (len(fresh), detected.shape[1])),
    ]
    events = Events(
        labels,
        np.concatenate([np.arange(len(labels)), pair_rows, np.full(len(fresh), NONE)]),
        np.concatenate([np.full(len(labels), NONE), pair_paths, np.arange(len(fresh))]),
        np.concatenate(weight),
    )
    return events, rows, len(labels) + pair_events


def _worth_keeping(labels: Array, masses: Array, least_existence: float) -> Array:
    """The terms with more than a negligible share of a Bernoulli that may exist."""
    rows = np.unique(labels, return_inverse=True)[1]
    existence = np.bincount(rows, masses)[rows]
    return (existence >= least_existence) & (masses >= NEGLIGIBLE * existence)


def update_maps(
    scan: Scan,
    particles: Particles,
    log_draw: Array,
    maps: ParticleMaps,
    gate: Gate,
    pairs: Mixture,
    free: range,
) -> tuple[Array, int]:
    """Weigh the particles, and replace the mixture by its posterior. `pairs` come from `detect`.

    Returns each pair's chance, and how many of the `free` tracks new landmarks have taken.
    """
    prior, vehicle = maps.mixture, particles.moments()
    birth_weights, births = weigh_births(scan, vehicle)
    fresh = scan.world.clutter_rate + birth_weights.sum(axis=1)
    events, miss_events, pair_events = _list_events(prior, gate, pairs.mass, fresh)
    log_likelihood, gain, labels = maps.associate(events, particles.weights)
    particles.reweigh(log_draw + log_likelihood)

    weights = particles.weights
    prior.mass[:] *= (1.0 - gate.detection[:, None]) * gain[miss_events]
    pairs.mass[:] *= gain[pair_events]
    missed, detected = prior._replace(label=labels[miss_events]), pairs._replace(label=labels[pair_events])
    paths, kinds = np.nonzero(birth_weights)
    birth_events, birth_weights = events.detections.stop + paths, birth_weights[paths, kinds]
    kept = _worth_keeping(
        labels[np.concatenate([miss_events, pair_events, birth_events])],
        np.concatenate(
            [missed.mass @ weights, detected.mass @ weights, birth_weights * (gain @ weights)[birth_events]]
        ),
        scan.world.prune_existence,
    )
    is_missed, is_detected, is_born = np.split(kept, np.cumsum([len(missed.kind), len(detected.kind)]))
    parents = np.unique(paths[is_born])[: len(free)]
    is_born &= paths <= parents.max(initial=NONE)
    paths, kinds, birth_events = paths[is_born], kinds[is_born], birth_events[is_born]
    births, offsets = births[paths, kinds], (particles.states - vehicle.mean)[:, :POSE_SIZE].T
    born = Mixture(
        free.start + np.searchsorted(parents, paths),
        labels[birth_events],
        kinds,
        birth_weights[is_born, None] * gain[birth_events],
        births["point"][:, :, None] + births["by_pose"] @ offsets,
        births["covariance"],
    )
    chances = (detected.mass * maps.presence(detected.label)) @ weights
    maps.mixture = merged(weights, missed.only(is_missed), detected.only(is_detected), born)
    maps.reduce(weights)
    return chances, len(parents)
