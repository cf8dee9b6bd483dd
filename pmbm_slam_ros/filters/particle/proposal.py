"""Drawing the particles' poses, from their prediction p or from a proposal q that has seen the scan.

As in FastSLAM 2.0, q is p after a Kalman update with each trusted landmark's best path. A small share of the
draws still comes from p, which bounds the weights p / q where such a match was wrong. A particle's state is
its mean plus `root` u, so p is the standard normal density of u.
"""

import math

import numpy as np

from pmbm_slam_ros.filters.fixed_kalman import TOUCHED, lower_root, whitened_path
from pmbm_slam_ros.filters.marginals import Scan
from pmbm_slam_ros.filters.particle.gating import Gate, new_innovation
from pmbm_slam_ros.filters.particle.mixture import Mixture
from pmbm_slam_ros.filters.particle.particles import Particles
from pmbm_slam_ros.models.geometry import POSE_SIZE
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.records import Array

_PRIOR_SHARE = 0.05


def _propose(
    scan: Scan, particles: Particles, mixture: Mixture, gate: Gate, pairs: Array, root: Array
) -> Gaussian:
    """q, as each particle's mean of u and one covariance."""
    poses, weights = np.ascontiguousarray(particles.states[:, :POSE_SIZE].T), particles.weights
    means, covariance = np.zeros(poses.shape), np.eye(POSE_SIZE)
    joint, innovation = np.zeros((TOUCHED, TOUCHED)), new_innovation()
    used_tracks, used_paths = set(), set()
    for c, j in zip(gate.components[pairs].tolist(), gate.paths[pairs].tolist(), strict=True):
        if mixture.track[c] in used_tracks or j in used_paths:
            continue
        values = np.concatenate([poses + root @ means, mixture.point[c]])
        centre = values @ weights
        joint[:POSE_SIZE, :POSE_SIZE] = root @ covariance @ root.T
        joint[POSE_SIZE:, POSE_SIZE:] = mixture.covariance[c]
        likelihood = whitened_path(*scan[:2], scan.paths[j], mixture.kind[c], centre, joint, innovation)
        if likelihood * (mixture.mass[c] @ weights) > gate.background[j]:
            used_tracks.add(mixture.track[c])
            used_paths.add(j)
            residuals = innovation["residual"][:, None] - innovation["jacobian"] @ (values - centre[:, None])
            gain = covariance @ (innovation["jacobian"][:, :POSE_SIZE] @ root).T
            means, covariance = means + gain @ residuals, covariance - gain @ gain.T
    return Gaussian(means, covariance)


def draw_poses(scan: Scan, particles: Particles, mixture: Mixture, gate: Gate, informs: Array) -> Array:
    """Fix each particle's pose, and condition its other entries on it. Returns log(p / proposal) there.

    `informs` marks the components that may shape the proposal.
    """
    root, factor = np.zeros_like(particles.covariance), np.zeros((POSE_SIZE, POSE_SIZE))
    lower_root(particles.covariance, root)
    # An empty scan maps nothing, so the pose can stay a Gaussian. An instant's second scan finds it drawn.
    if not len(scan.paths) or not root[:, :POSE_SIZE].any():
        return np.zeros(len(particles.weights))
    pairs = np.flatnonzero(informs[gate.components])
    means, covariance = _propose(scan, particles, mixture, gate, pairs, root[:POSE_SIZE, :POSE_SIZE])
    lower_root(covariance + 1e-12 * np.eye(POSE_SIZE), factor)

    # Neighbours, which resampling makes siblings, get opposite numbers, so that their errors cancel.
    count = len(particles.weights)
    half = particles.random.standard_normal((POSE_SIZE, (count + 1) // 2))
    normal = np.stack([half, -half], axis=-1).reshape(POSE_SIZE, -1)[:, :count]
    from_prior = np.repeat(particles.random.random(half.shape[1]) < _PRIOR_SHARE, 2)[:count]
    draws = np.where(from_prior, normal, means + factor @ normal)
    particles.states += (root[:, :POSE_SIZE] @ draws).T
    particles.covariance = root[:, POSE_SIZE:] @ root[:, POSE_SIZE:].T

    distances = np.square(draws).sum(axis=0) - np.square(np.linalg.inv(factor) @ (draws - means)).sum(axis=0)
    log_q_over_p = 0.5 * distances - np.log(factor.diagonal()).sum()
    return -np.logaddexp(math.log(_PRIOR_SHARE), math.log1p(-_PRIOR_SHARE) + log_q_over_p)
