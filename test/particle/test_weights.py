"""The particles' weights and proposal against sums and Gaussians worked out with NumPy and SciPy."""

import itertools
import math
from functools import partial
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import Scene, checked_paths, true_path
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from pmbm_slam_ros.config.parsing import parse_parameters
from pmbm_slam_ros.config.physical import Antenna, Station
from pmbm_slam_ros.filters import make_filter
from pmbm_slam_ros.filters.particle.mixture import DROPPED, Mixture, averaged, merged
from pmbm_slam_ros.filters.particle.particles import systematic_picks
from pmbm_slam_ros.filters.particle.shared_error import SharedError
from pmbm_slam_ros.models.birth import BIRTH, initialize_landmark
from pmbm_slam_ros.models.geometry import SCATTERER, STATION, VIRTUAL_ANCHOR, place_receiver
from pmbm_slam_ros.models.likelihood import INNOVATION
from pmbm_slam_ros.models.motion import VEHICLE_SIZE, MotionStep, vehicle_prior
from pmbm_slam_ros.models.mounting import make_link
from pmbm_slam_ros.models.world import make_world
from pmbm_slam_ros.records import Landmark, LandmarkType

MAST, ROOF = Station((0.0, 0.0, 10.0)), Antenna()
LINK = make_link(0, MAST, ROOF, False)
POSE = np.array([30.0, 5.0, 0.0, 0.4, 20.0])
NOISE = np.diag([0.3, 0.03, 0.03, 0.03, 0.03]) ** 2
VOLUME = 400.0 * (2 * math.pi * math.pi) ** 2  # over which clutter spreads
DETECTION, CLUTTER = 0.8, 2.0
DIRECT = (STATION, np.array(MAST.position), np.zeros((3, 3)))


def make(name, particles, std, **overrides):
    parameters = parse_parameters(
        {
            "filter": name,
            "particles": particles,
            "base_stations.mast.position": list(MAST.position),
            "motion": {"model": "random_walk", "std": [0.0] * 5},
            "sensor": {"detection_probability": DETECTION, "clutter_rate": CLUTTER},
            "tuning.world": "paper",
            "tuning.birth_intensity": 1e-15,
            "particle_filter.proposal": "prior",
            "particle_filter.resample_below": 0.0,
            "particle_filter.prune_hypothesis": 1e-30,
            **overrides,
        }
    )
    start = vehicle_prior(parameters, POSE, np.diag(np.square(std)))
    return make_filter(parameters, start, np.array([100])).filter, make_world(parameters)


def admit_anchors(tracker, points):
    """Returns the densities that the filter starts from, which are wider than those given."""
    kind = LandmarkType.VIRTUAL_ANCHOR
    tracker.admit([Landmark(i + 1, kind, "mast", 1.0, 1.0, p, 0.1 * np.eye(3)) for i, p in enumerate(points)])
    covariances = tracker._active()["covariance"][:, kind].copy()
    return [(VIRTUAL_ANCHOR, *density) for density in zip(points, covariances, strict=True)]


def scan(tracker, values):
    """Returns the origins, and what the scan has added to each particle's log weight."""
    particles = tracker._particles
    tracker.predict(MotionStep(0.1))
    with mock.patch.object(particles, "reweigh", wraps=particles.reweigh) as reweigh:
        return tracker.update(
            LINK, checked_paths(np.reshape(values, (-1, 5)), NOISE)
        ), reweigh.call_args.args[0]


def trace(kind, pose, point):
    return true_path(Scene(MAST, ROOF, LINK, pose, point), kind)


def slopes(function, at):
    steps = 1e-5 * np.eye(len(at))
    return np.transpose([(function(at + step) - function(at - step)) / 2e-5 for step in steps])


def kalman(landmark, pose, value):
    """The path's likelihood over that of clutter, and the landmark after it."""
    kind, point, covariance = landmark
    jacobian = slopes(lambda at: trace(kind, pose, at), point)
    spread, residual = jacobian @ covariance @ jacobian.T + NOISE, value - trace(kind, pose, point)
    gain = covariance @ jacobian.T @ np.linalg.inv(spread)
    after = (kind, point + gain @ residual, covariance - gain @ spread @ gain.T)
    return VOLUME * multivariate_normal(cov=spread).pdf(residual), after


def fresh_weights(world, poses, values):
    """All particles share these, with their spread integrated out."""
    innovation, birth = np.zeros(1, INNOVATION)[0], np.zeros(1, BIRTH)[0]
    receiver, known = place_receiver(poses.mean(axis=0), LINK), np.cov(poses.T, ddof=0)
    return [
        CLUTTER
        + sum(
            initialize_landmark(world, kind, receiver, LINK, path, known, innovation, birth)
            for kind in (VIRTUAL_ANCHOR, SCATTERER)
        )
        for path in checked_paths(values, NOISE)
    ]


def sum_over_associations(births, landmarks, pose, scans):
    """Every history of associations. A landmark with no path near it is not missed, as in the paper."""
    if not scans:
        return 1.0
    values, total = scans[0], 0.0
    fresh = births(values)
    pairs = [[kalman(landmark, pose, value) for value in values] for landmark in landmarks]
    for chosen in itertools.product([None, *range(len(values))], repeat=len(landmarks)):
        taken = [j for j in chosen if j is not None]
        weight, after = math.prod(w for j, w in enumerate(fresh) if j not in taken), []
        for landmark, row, j in zip(landmarks, pairs, chosen, strict=True):
            gated = max(likelihood for likelihood, _ in row) > 1e-3
            weight *= 1.0 - DETECTION * gated if j is None else DETECTION * row[j][0]
            after.append(landmark if j is None else row[j][1])
        if len(set(taken)) == len(taken) and weight > 1e-9:
            total += weight * sum_over_associations(births, after, pose, scans[1:])
    return total


def poisson_likelihood(births, landmarks, pose, scans):
    (values,) = scans
    heard = [sum(DETECTION * kalman(each, pose, value)[0] for each in landmarks) for value in values]
    return math.exp(-DETECTION * len(landmarks)) * np.prod(np.add(births(values), heard))


def near(random, point, kind=VIRTUAL_ANCHOR):
    return trace(kind, POSE, point) + 0.7 * random.multivariate_normal(np.zeros(5), NOISE)


@pytest.mark.parametrize(
    ("name", "anchors", "likelihood"),
    [
        ("pmbm", 3, sum_over_associations),
        ("pmb", 1, sum_over_associations),  # a tree, on which the Bethe energy is exact
        ("phd", 3, poisson_likelihood),
    ],
)
def test_weights_of_an_ambiguous_scan(name, anchors, likelihood):
    random = np.random.default_rng(1)
    tracker, world = make(name, 4, [0.1, 0.1, 0.0, 0.005, 0.1], **{"tuning.birth_intensity": 1e-3})
    points = np.array([10.0, 80.0, 10.0]) + random.normal(0.0, 0.5, (anchors, 3))
    landmarks = [DIRECT, *admit_anchors(tracker, points)]
    values = [near(random, points[j % anchors]) for j in range(3)]
    values += [near(random, DIRECT[1], STATION), near(random, np.array([90.0, -40.0, 10.0]))]

    log_gains = scan(tracker, values)[1]

    births = partial(fresh_weights, world, tracker.particles())
    logs = np.log([likelihood(births, landmarks, pose, [values]) for pose in tracker.particles()])
    assert np.ptp(logs) > 0.3
    assert np.log(tracker._particles.weights) == pytest.approx(logs - logsumexp(logs), abs=0.01)
    assert log_gains == pytest.approx(logs, abs=0.01)


def test_pmbm_carries_its_hypotheses_to_the_next_scan():
    """Two paths fit the wall, and only the next scan tells which was its own. One Gaussian cannot."""
    point = np.array([10.0, 80.0, 10.0])
    middle, offset = trace(VIRTUAL_ANCHOR, POSE, point), np.array([0.8, 0.0, 0.0, 0.0, 0.0])
    scans = [[middle + offset, middle - offset], [middle + offset]]
    errors = {}
    for name in ("pmbm", "pmb"):
        tracker, world = make(name, 1, [0.0] * 5)
        births = partial(fresh_weights, world, np.array([POSE, POSE]))
        total = sum_over_associations(births, admit_anchors(tracker, [point]), POSE, scans)
        errors[name] = -math.log(total)
        for values in scans:
            errors[name] += scan(tracker, values)[1][0]
    assert abs(errors["pmbm"]) < 2e-3
    assert abs(errors["pmb"]) > 0.1


@pytest.mark.parametrize(("proposal", "least_share"), [("informed", 0.9), ("prior", 0.05)])
def test_either_proposal_gives_the_kalman_posterior(proposal, least_share):
    std, count = np.array([0.8, 0.8, 0.0, 0.03, 0.8]), 20_000
    tracker, _ = make("pmb", count, std, **{"particle_filter.proposal": proposal})
    value = trace(STATION, POSE + 0.5 * std, DIRECT[1])
    jacobian, prior = slopes(lambda pose: trace(STATION, pose, DIRECT[1]), POSE), np.diag(std**2)
    spread, residual = jacobian @ prior @ jacobian.T + NOISE, value - trace(STATION, POSE, DIRECT[1])
    gain = prior @ jacobian.T @ np.linalg.inv(spread)
    evidence = DETECTION * VOLUME * multivariate_normal(cov=spread).pdf(residual)

    log_gains = scan(tracker, [value])[1]

    mean, covariance = tracker.vehicle()
    assert np.all(np.abs(mean[:5] - POSE - gain @ residual) <= 0.04 * std)
    assert np.all(np.abs(covariance[:5, :5] - prior + gain @ spread @ gain.T) <= 0.04 * np.outer(std, std))
    assert np.exp(log_gains).mean() == pytest.approx(evidence, rel=0.05)
    assert tracker._particles.effective_share() > least_share


@pytest.mark.parametrize("name", ["pmb", "pmbm", "phd"])
@pytest.mark.parametrize("delay", [5000.0, math.nan])
def test_a_scan_that_fits_nothing_leaves_the_prediction(name, delay):
    std = np.array([0.5, 0.5, 0.0, 0.01, 0.5])
    tracker, _ = make(name, 1000, std, **{"tuning.world": "street", "particle_filter.proposal": "informed"})

    origins, _ = scan(tracker, [[delay, 1.0, 0.2, -2.0, 0.9], [300.0, -1.0, 1.0, 0.5, -1.0]])

    mean, covariance = tracker.vehicle()
    assert not origins["updates_vehicle"].any()
    assert mean[:5] == pytest.approx(POSE, abs=1e-9)
    assert np.sqrt(covariance.diagonal()[:5]) == pytest.approx(std, rel=0.15)


def test_weights_stand_when_no_particle_has_a_finite_gain():
    particles = make("pmb", 3, [0.0] * 5)[0]._particles
    particles.weights = np.array([0.5, 0.3, 0.2])
    particles.reweigh(np.array([-math.inf, math.nan, -math.inf]))
    assert particles.weights == pytest.approx([0.5, 0.3, 0.2])
    particles.reweigh(np.array([-5000.0, math.nan, -5000.0]))
    assert particles.weights == pytest.approx([5 / 7, 0.0, 2 / 7])


@pytest.mark.parametrize("offset", [0.0, 0.37, 0.999])
def test_resampling_copies_each_particle_as_often_as_its_weight_says(offset):
    weights = np.random.default_rng(0).dirichlet(np.full(50, 0.3))
    weights[[0, -1]] = 0.0
    weights /= weights.sum()
    copies = np.bincount(systematic_picks(weights, offset), minlength=50)
    assert copies.sum() == 50
    assert np.all(np.abs(copies - 50 * weights) < 1.0)


def test_the_spread_is_widened_only_where_it_falls_short():
    widened = SharedError(np.diag([3.0, 2.0, 0.0]), False).widen(np.diag([1.0, 5.0, 0.0]), 0)
    assert widened == pytest.approx(np.diag([5.0, 5.0, 0.0]))


def test_the_direct_path_corrects_the_error_that_all_particles_share():
    """The particles have lost nine tenths of their spread, yet pose and wall move as in one Kalman filter."""
    std, point = np.array([0.8, 0.8, 0.0, 0.03, 0.8]), np.array([10.0, 80.0, 10.0])
    tracker, _ = make("pmb", 4000, 0.1 * std, **{"tuning.world": "street"})
    admit_anchors(tracker, [point])
    prior, by_pose = np.diag(std**2), np.eye(3, 5)
    tracker._shared_error = SharedError(np.pad(prior, (0, VEHICLE_SIZE - len(prior))), False)
    tracker._shared_error.add(tracker._active()[0], 0.1 * np.eye(3), by_pose)
    scan(tracker, [])
    value = trace(STATION, POSE + std, DIRECT[1])
    jacobian = slopes(lambda pose: trace(STATION, pose, DIRECT[1]), POSE)
    gain = prior @ jacobian.T @ np.linalg.inv(jacobian @ prior @ jacobian.T + NOISE)
    step = gain @ (value - trace(STATION, POSE, DIRECT[1]))

    scan(tracker, [value])

    assert np.abs(step[:2]).min() > 0.3
    assert np.all(np.abs(tracker.vehicle().mean[:5] - POSE - step) <= 0.03 * std)
    assert tracker._active()["mean"][0, VIRTUAL_ANCHOR] == pytest.approx(point + by_pose @ step, abs=0.03)


@pytest.mark.parametrize(("hidden_scans", "weighs"), [(1, True), (4, False)])
def test_a_wall_that_was_hidden_weighs_again_only_after_some_travel(hidden_scans, weighs):
    tracker, _ = make("pmb", 20, [0.1, 0.1, 0.0, 0.005, 0.1], **{"tuning.world": "street"})
    tracker._world = tracker._world._replace(confirmation_distance=4.0)
    point = np.array([10.0, 80.0, 10.0])
    admit_anchors(tracker, [point])
    heard = [trace(VIRTUAL_ANCHOR, POSE, point)]
    for values in [heard] + [[]] * hidden_scans:
        scan(tracker, values)
    assert [scan(tracker, heard)[0]["updates_vehicle"][0] for _ in range(2)] == [weighs] * 2
    tracker._totals["now"]["metres"] += 5.0
    assert scan(tracker, heard)[0]["updates_vehicle"][0]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1), st.integers(1, 4), st.integers(1, 6))
def test_merging_and_averaging_keep_the_moments_of_all_particles(seed, terms, count):
    rng = np.random.default_rng(seed)
    weights, roots = rng.dirichlet(np.ones(count)), rng.normal(size=(terms + 1, 3, 3))
    mass, point = rng.uniform(0.01, 1, (terms + 1, count)), rng.normal(1e6, 2.0, (terms + 1, 3, count))
    ones = np.ones(terms + 1, np.int64)
    mixture = Mixture(np.append(ones[1:], DROPPED), ones, ones, mass, point, roots @ roots.swapaxes(1, 2))
    shares, points = (mass * weights)[:terms], point[:terms].transpose(1, 0, 2).reshape(3, -1)
    within = np.average(mixture.covariance[:terms], axis=0, weights=shares.sum(axis=1))

    one = merged(weights, mixture)
    average = averaged(one, weights)

    assert one.mass[0] == pytest.approx(mass[:terms].sum(axis=0))
    assert average.mass[0, 0] == pytest.approx(shares.sum())
    assert average.point[0, :, 0] == pytest.approx(np.average(points, 1, shares.ravel()), abs=1e-7)
    assert average.covariance[0] == pytest.approx(
        within + np.cov(points, aweights=shares.ravel(), ddof=0), abs=1e-7
    )


@pytest.mark.parametrize("trusted", [True, False])
def test_each_particle_updates_its_landmark_as_a_kalman_filter_would(trusted):
    tracker, _ = make("pmb", 5, [0.2, 0.2, 0.0, 0.005, 0.2])
    point = np.array([10.0, 80.0, 10.0])
    (landmark,) = admit_anchors(tracker, [point])
    if not trusted:
        tracker._world, tracker._active()["confirmed"] = tracker._world._replace(confirmation_distance=9.0), 0
    value = near(np.random.default_rng(2), point)

    origins, _ = scan(tracker, [value])

    mixture = tracker._maps[0].mixture
    (c,) = np.flatnonzero(mixture.track == 1)
    expected = [kalman(landmark, pose, value)[1] for pose in tracker.particles()]
    assert origins["updates_vehicle"][0] == trusted
    assert np.ptp(mixture.point[c], axis=1).max() > 0.1
    assert mixture.point[c].T == pytest.approx(np.array([each[1] for each in expected]), abs=0.01)
    assert mixture.covariance[c] == pytest.approx(expected[0][2], abs=0.01)
