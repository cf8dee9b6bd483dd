"""Step iv) in every particle: the likelihood of each gated pair, and its landmark's Kalman update."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise

import numpy as np

from pmbm_slam_ros.compiling import kernel
from pmbm_slam_ros.filters.fixed_kalman import TOUCHED, correction, whitened_path
from pmbm_slam_ros.filters.marginals import Scan
from pmbm_slam_ros.filters.particle.gating import Gate, joint_moments
from pmbm_slam_ros.filters.particle.mixture import Mixture, point_in
from pmbm_slam_ros.filters.particle.particles import Particles
from pmbm_slam_ros.models.geometry import MOVING, POSE_SIZE, place_receiver, predict_path
from pmbm_slam_ros.models.likelihood import INNOVATION, fill_residual, likelihood_at, whiten_residual
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.records import Array

_FEWEST_PER_THREAD = 100


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """One for each process, as threads do not survive a fork."""
    return ThreadPoolExecutor(threads, thread_name_prefix="particles")


def detect(
    scan: Scan, particles: Particles, mixture: Mixture, gate: Gate, tracks: Array, threads: int
) -> Mixture:
    """A component for each pair, of mass × p_D × likelihood. Those of a fixed map keep their density.

    A trusted landmark's path is predicted anew in each particle, which its likelihood then weighs. For the
    others the residual is linear in the particle's pose and point, and all have one likelihood.
    """
    pairs, paths, count = mixture.take(gate.components), scan.paths[gate.paths], len(particles.weights)
    if not len(paths):
        return pairs
    scan, joint = scan._replace(paths=paths), joint_moments(particles, pairs)
    means, covariances = joint
    innovations, average = np.zeros(len(paths), INNOVATION), np.empty(len(paths))
    _linearize_all(scan, pairs.kind, joint, innovations, average)
    covariances[:], covariances[:, POSE_SIZE:, POSE_SIZE:] = 0.0, pairs.covariance
    _linearize_all(scan, pairs.kind, joint, innovations, average.copy())

    trusted = (tracks["trusted"][pairs.track] != 0) & (pairs.kind < MOVING)
    by_point = innovations["jacobian"][:, :, POSE_SIZE:]
    gains = pairs.covariance @ by_point.swapaxes(1, 2) * (tracks["fixed"][pairs.track] == 0)[:, None, None]
    pairs.covariance[:] -= gains @ gains.swapaxes(1, 2)
    pairs.mass[:] *= (gate.detection[gate.components] * np.where(trusted, 1.0, average))[:, None]
    offsets = np.ones((TOUCHED + 1, count))
    offsets[:POSE_SIZE] = particles.states[:, :POSE_SIZE].T - means[0, :POSE_SIZE, None]
    steps = gains @ np.concatenate([-innovations["jacobian"], innovations["residual"][..., None]], axis=2)
    for p in np.flatnonzero(~trusted):
        np.subtract(pairs.point[p], means[p, POSE_SIZE:, None], out=offsets[POSE_SIZE:TOUCHED])
        pairs.point[p] += steps[p] @ offsets

    shared = scan, pairs, np.flatnonzero(trusted), gains, particles.states
    bounds = np.linspace(0, count, max(min(threads, count // _FEWEST_PER_THREAD), 1) + 1).astype(int).tolist()
    own, *others = pairwise(bounds)
    submit = _pool(os.getpid(), threads).submit
    helpers = [submit(_update_exactly, *shared, innovations.copy(), span) for span in others]
    _update_exactly(*shared, innovations, own)
    for helper in helpers:
        helper.result()
    return pairs


@kernel
def _linearize_all(scan: Scan, kinds: Array, joint: Gaussian, innovations: Array, likelihoods: Array) -> None:
    (world, link, paths), (means, covariances) = scan, joint
    for p, kind in enumerate(kinds):
        likelihoods[p] = whitened_path(world, link, paths[p], kind, means[p], covariances[p], innovations[p])


@kernel
def _update_exactly(
    scan: Scan, pairs: Mixture, chosen: Array, gains: Array, states: Array, innovations: Array, span: tuple
) -> None:
    world, link, paths = scan
    for n in range(span[0], span[1]):
        receiver = place_receiver(states[n], link)
        for p in chosen:
            path, kind, innovation = paths[p], pairs.kind[p], innovations[p]
            predict_path(kind, receiver, link, point_in(pairs.point[p], n), innovation["predicted"])
            fill_residual(path, kind, innovation)
            pairs.mass[p, n] *= likelihood_at(world, path, kind, innovation, whiten_residual(innovation))
            for axis in range(3):
                pairs.point[p, axis, n] += correction(gains[p].T, innovation["residual"], axis)
