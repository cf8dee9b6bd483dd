"""The landmarks at the start of a scan: what was stored, brought in line with their tracks."""

import numpy as np

from pmbm_slam_ros.filters.particle.mixture import Mixture, merged, sum_by
from pmbm_slam_ros.models.geometry import KINDS, MOVING, MOVING_IMAGE, MULTI_BOUNCE, SCATTERER
from pmbm_slam_ros.records import Array

# The least chance that a still landmark has begun to move, and that a moving one has stopped.
_DRIVES_OFF, _COMES_TO_REST = 0.03, 0.1
_OTHER_KIND = np.array([0, MOVING_IMAGE, MOVING, MOVING_IMAGE, SCATTERER, MULTI_BOUNCE])


def predict_landmarks(mixture: Mixture, added: list[Mixture], tracks: Array, weights: Array) -> Mixture:
    """Let landmarks start or stop moving, and add each track's process noise. `mixture` is overwritten."""
    labels, rows = np.unique(mixture.label, return_inverse=True)
    own = tracks[mixture.track]
    certain, doubtful = own["certain"] != 0, own["trusted"] == 0
    mixture.mass[certain] /= sum_by(rows, mixture.mass, len(labels))[rows[certain]]
    mass = mixture.mass @ weights
    mixture.mass[doubtful] = mass[doubtful, None]  # so that it counts the same in every particle

    masses, other = np.zeros((len(labels), KINDS)), _OTHER_KIND[mixture.kind]
    masses[rows, mixture.kind] = mass
    share = np.where(mixture.kind < MOVING, _DRIVES_OFF * own["may_start"], _COMES_TO_REST * own["may_stop"])
    changing = (mixture.kind == masses.argmax(axis=1)[rows]) & (masses[rows, other] < share * mass)
    changed = mixture.take(changing)._replace(kind=other[changing])
    changed.mass[:] *= share[changing, None]
    mixture.mass[changing] -= changed.mass
    mixture = merged(weights, mixture, changed, *added)
    mixture.covariance[:] += tracks["process_noise"][mixture.track, mixture.kind]
    return mixture
