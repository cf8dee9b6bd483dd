"""Worked out once for all particles: which path may be whose, and what each would be if it were new."""

from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.compiling import kernel
from pmbm_slam_ros.filters.fixed_kalman import linearize
from pmbm_slam_ros.filters.marginals import Scan
from pmbm_slam_ros.filters.particle.mixture import Mixture
from pmbm_slam_ros.filters.particle.particles import Particles, weighted_moments
from pmbm_slam_ros.filters.tracks import NEGLIGIBLE
from pmbm_slam_ros.models.birth import BIRTH, initialize_landmark
from pmbm_slam_ros.models.detection import detection_in_sight
from pmbm_slam_ros.models.geometry import KINDS, POSE_SIZE, VIRTUAL_ANCHOR, place_receiver
from pmbm_slam_ros.models.likelihood import INNOVATION, path_likelihood
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.models.vectors import vector_at
from pmbm_slam_ros.records import Array, Record

_SAMPLE = 100  # particles, which are enough to size a gate
_MOST_PAIRS_PER_PATH = 8  # on average; this bounds the work in a scan


class Gate(NamedTuple):
    """The pairs of a component and a path that the particles will weigh, the likeliest first.

    By component: its chance of `detection`, and that chance when it is `in_sight`.
    By path: its weight as clutter or a new landmark, the `background`.
    """

    components: Array
    paths: Array
    in_sight: Array
    detection: Array
    background: Array


def new_innovation() -> Record:
    return np.zeros(1, INNOVATION)[0]


def weigh_births(scan: Scan, vehicle: Gaussian) -> tuple[Array, Array]:
    """Step ii): by path and kind, the weight of a new landmark and its `BIRTH`."""
    weights, births = np.zeros((len(scan.paths), KINDS)), np.zeros((len(scan.paths), KINDS), BIRTH)
    _weigh_births(scan, Gaussian(*map(np.ascontiguousarray, vehicle)), new_innovation(), weights, births)
    return weights, births


@kernel
def _weigh_births(scan: Scan, vehicle: Gaussian, innovation: Record, weights: Array, births: Array) -> None:
    (world, link, paths), (pose, covariance) = scan, vehicle
    receiver = place_receiver(pose, link)
    for j in range(len(paths)):
        for kind in range(VIRTUAL_ANCHOR, world.kinds):
            weights[j, kind] = initialize_landmark(
                world, kind, receiver, link, paths[j], covariance, innovation, births[j, kind]
            )


def joint_moments(particles: Particles, mixture: Mixture) -> Gaussian:
    """For each component, one Gaussian over the pose and its point, with the particles' differences in it."""
    stride = -(-len(particles.weights) // _SAMPLE) | 1  # odd, as neighbours draw opposite numbers
    poses, points = particles.states[::stride, :POSE_SIZE].T, mixture.point[..., ::stride]
    sample = np.concatenate([np.broadcast_to(poses, (len(points), *poses.shape)), points], axis=1)
    means, covariances = weighted_moments(sample, np.full(poses.shape[1], 1.0 / poses.shape[1]))
    covariances[:, :POSE_SIZE, :POSE_SIZE] += particles.covariance[:POSE_SIZE, :POSE_SIZE]
    covariances[:, POSE_SIZE:, POSE_SIZE:] += mixture.covariance
    return Gaussian(np.ascontiguousarray(means), np.ascontiguousarray(covariances))


def gate(scan: Scan, particles: Particles, vehicle: Gaussian, mixture: Mixture, visibility: Array) -> Gate:
    """Compare each component with each path, with the pose and the particles' differences integrated out."""
    in_sight, likelihoods = np.empty(len(mixture.kind)), np.empty((len(mixture.kind), len(scan.paths)))
    _compare(scan, mixture.kind, joint_moments(particles, mixture), new_innovation(), in_sight, likelihoods)

    detection = in_sight * visibility * np.where(likelihoods.any(axis=1), 1.0, scan.world.ungated_detection)
    background = scan.world.clutter_rate + weigh_births(scan, vehicle)[0].sum(axis=1)
    odds = (mixture.mass @ particles.weights * detection)[:, None] * likelihoods / background
    components, paths = np.nonzero(odds > NEGLIGIBLE)
    best = np.argsort(-odds[components, paths], kind="stable")[: _MOST_PAIRS_PER_PATH * len(scan.paths)]
    return Gate(components[best], paths[best], in_sight, detection, background)


@kernel
def _compare(
    scan: Scan, kinds: Array, joint: Gaussian, innovation: Record, in_sight: Array, likelihoods: Array
) -> None:
    (world, link, paths), (means, covariances) = scan, joint
    for c, kind in enumerate(kinds):
        receiver, point = place_receiver(means[c], link), vector_at(means[c], POSE_SIZE)
        linearize(kind, receiver, link, point, covariances[c], POSE_SIZE, innovation)
        in_sight[c] = detection_in_sight(world, kind, receiver, link, point, innovation["predicted"])
        for j in range(len(paths)):
            likelihoods[c, j] = path_likelihood(world, paths[j], kind, innovation)
