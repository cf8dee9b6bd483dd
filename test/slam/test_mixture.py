"""The mixture's own mathematics, and what it needs of `joint`: copies, and a likelihood."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import softmax
from scipy.stats import chi2, norm
from slam.helpers import bare, causes, errors, lap, plain_lap, run, states, street, sure_and_wrong

from pmbm_slam_ros import Estimate, Scan, Slam, StationState, StationUse, Status
from pmbm_slam_ros.config.parsing import with_overrides
from pmbm_slam_ros.filters.joint import tuning
from pmbm_slam_ros.models.clock_age import with_aged_clocks
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.records import SPEED_OF_LIGHT
from pmbm_slam_ros.slam import constants
from pmbm_slam_ros.slam.hypothesis import Hypothesis
from pmbm_slam_ros.slam.mixture import Mixture
from pmbm_slam_ros.slam.statements import Statement

seeds = st.integers(0, 2**32 - 1)
FLAWED = {"flaws.kinds": "usual", "duration": 5.0}


@settings(max_examples=5)
@given(seeds)
def test_the_order_of_the_paths_changes_nothing(seed):
    drive, rng = street(FLAWED | {"duration": 2.0}), np.random.default_rng(seed)
    orders = [rng.permutation(len(scan.paths)) for scan in drive.scans]
    shuffled = [
        replace(scan, paths=scan.paths[order], covariances=None, powers=None)
        for scan, order in zip(drive.scans, orders, strict=True)
    ]
    plain = [replace(scan, covariances=None, powers=None) for scan in drive.scans]
    first, second = (states(run(replace(drive, scans=scans))[1]) for scans in (plain, shuffled))
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("drive", [lambda: street(FLAWED), lambda: lap({"duration": 8.0}, scenario="hall")])
def test_a_branch_that_claims_nothing_catches_up_to_the_very_same_state(drive):
    drive = drive()
    slam, twin = Slam(with_overrides(drive.parameters, {"inputs.recovery": False})), None
    for index, _ in enumerate(slam.run(drive.events())):
        mixture = slam._supervisor.mixture
        if index == len(drive.scans) - 15:
            twin = mixture.leader.branch(Statement("nothing", -1.0, since=0.4 * mixture.leader.seconds))
            assert twin.next_scan < 0.5 * index
            mixture.add(twin)
    assert mixture.weights() == pytest.approx({mixture.leader: 1 / (1 + 1 / math.e), twin: 1 / (1 + math.e)})
    np.testing.assert_array_equal(twin.vehicle.covariance, mixture.leader.vehicle.covariance)
    np.testing.assert_array_equal(twin.vehicle.mean, mixture.leader.vehicle.mean)


def exactly_known():
    """A vehicle 30 m from its anchor, in the paper's world."""
    changes = {"filter": "joint", "initial.std": [0.0] * 5, "initial.state": [30.0, 0.0, 10.0, 0.0, 0.0]}
    parameters = bare(changes | {"base_stations.bs0.clock_offset_std": 0.0, "tuning.world": "paper"})
    return with_overrides(parameters, {"antennas.roof.position_std": [0.0] * 3})


def test_the_first_scans_likelihood_is_that_of_one_gaussian_path_against_clutter():
    """A range to one anchor, and a false one."""
    parameters = exactly_known()
    sensor, slam = parameters.sensor, Slam(parameters)
    std = sensor.std[0] * SPEED_OF_LIGHT
    too_short = [1.0 / SPEED_OF_LIGHT, *[math.nan] * 4]
    list(slam.run([Scan(0, np.array([[(30.0 - std) / SPEED_OF_LIGHT, *[math.nan] * 4], too_short]))]))
    ratio, heard = norm.pdf(std, scale=std) * sensor.max_range, sensor.detection_probability
    fit = slam._supervisor.filter.fit
    false = sensor.clutter_rate
    assert fit.scan == pytest.approx(math.log(false * (heard * ratio + (1 - heard) * false)), abs=1e-3)
    assert fit.direct_path == pytest.approx(math.log1p(ratio), abs=1e-3)


def test_the_likelihood_of_a_repeated_echo_sums_over_its_candidate_being_heard_or_missed():
    """An echo's range leaves a ring, which is held outside the state. It exists with a chance."""
    parameters = with_overrides(exactly_known(), {"motion.model": "random_walk", "motion.std": [0.0] * 5})

    def second_likelihood(*first):
        slam = Slam(parameters)
        paths = [[[each / SPEED_OF_LIGHT, *[math.nan] * 4] for each in own] for own in (first, [30.0, 50.0])]
        list(slam.run([Scan(index * 10**8, np.array(each)) for index, each in enumerate(paths)]))
        return slam._supervisor.filter.fit.scan

    born, sensor = float(tuning.PAPER.candidate_rate), parameters.sensor
    fresh = born + sensor.clutter_rate
    heard = born / fresh * sensor.detection_probability
    ratio = norm.pdf(0.0, scale=math.sqrt(2.0) * sensor.std[0] * SPEED_OF_LIGHT) * sensor.max_range
    gain = second_likelihood(1.0, 30.0, 50.0) - second_likelihood(1.0, 30.0)
    assert gain == pytest.approx(math.log(heard * ratio / fresh + 1.0 - heard), abs=0.01)


@given(seeds)
def test_the_published_covariance_is_the_second_moment_about_the_leader(seed):
    rng, members = np.random.default_rng(seed), [Hypothesis(bare(), 0.0) for _ in range(3)]
    for each, log_weight in zip(members, (0.0, -0.5, -2.0), strict=True):
        root = 0.1 * rng.normal(size=(5, 5))
        each.vehicle, each.log_weight = Gaussian(0.3 * rng.normal(size=5), root @ root.T), log_weight
        each.is_revisable = False
        each.statements, each.checkpoints = (Statement("any", log_weight, 0.0),), []
    mixture = Mixture(members[0])
    for each in members[1:]:
        mixture.add(each)
    counts = rng.multinomial(40_000, softmax([each.log_weight for each in members]))
    draws = np.vstack(
        [rng.multivariate_normal(*each.vehicle, n) for each, n in zip(members, counts, strict=True)]
    )
    mean, covariance = mixture.vehicle()
    assert mean is members[0].vehicle.mean
    np.testing.assert_allclose(covariance, (draws - mean).T @ (draws - mean) / len(draws), atol=0.02)


def test_what_a_test_has_shown_weighs_a_rival_once_it_has_caught_up():
    drive = street(FLAWED)
    slam, claim = (
        Slam(with_overrides(drive.parameters, {"inputs.recovery": False})),
        Statement("any", -2.5, 1.0),
    )
    estimates = slam.run(drive.events())
    for _ in drive.scans[:-15]:
        next(estimates)
    mixture = slam._supervisor.mixture
    first = mixture.leader
    mixture.propose(claim)
    mixture.propose(replace(claim, shown_log_odds=1.0))
    next(estimates)
    assert len(mixture) == 2 and mixture.weights() == {first: 1.0}
    list(estimates)
    assert mixture.leader.statements == (claim,) and mixture.weights()[first] == pytest.approx(
        1 / (1 + math.e)
    )


@pytest.mark.parametrize("variances", [(1.0, 1.0), (4.0, 0.25)])
def test_the_protection_level_is_exceeded_at_most_once_in_a_thousand(variances):
    turn, covariance = np.array([[0.6, -0.8], [0.8, 0.6]]), np.eye(5)
    covariance[:2, :2] = turn @ np.diag(variances) @ turn.T
    estimate = Estimate(0, Status.TRACKING, np.zeros(5), covariance, 0.0, np.eye(2), 0.0)
    assert estimate.protection_level == pytest.approx(math.sqrt(chi2.isf(1e-3, 2) * max(variances)), rel=1e-3)
    assert replace(estimate, status=Status.LOST).protection_level == math.inf


def test_a_sound_drive_runs_one_filter_and_forgets_its_past():
    drive, counts = lap({"duration": 150.0}), []
    slam = Slam(drive.parameters)
    for _ in slam.run(drive.events()):
        mixture = slam._supervisor.mixture
        counts.append((len(mixture), len(mixture.leader.checkpoints), len(mixture._past)))
    filters, checkpoints, scans = np.transpose(counts)
    assert filters.mean() < 1.2 and checkpoints.max() < 14
    assert scans.max() * 0.5 <= constants.TUNED.memory_seconds + 2.0 * constants.TUNED.checkpoint_seconds


def test_a_station_in_shadow_is_out_of_sight_and_no_fault():
    estimates = run(lap({"propagation.direct_blocked": [5.0, 12.0]}))[1]
    uses = [estimates[index].stations["bs0"].use for index in (8, 20, 30)]
    assert uses == [StationUse.IN_USE, StationUse.OUT_OF_SIGHT, StationUse.IN_USE]
    assert not any(each.cause or each.stations["bs0"].cause for each in estimates)


def test_a_station_far_from_its_place_does_not_move_a_vehicle_that_two_others_have_placed():
    drive = lap(scenario="city")
    moved = np.add(drive.parameters.base_stations["west"].position, [-25.0, 30.0, 0.0]).tolist()
    estimates = run(drive, {"base_stations.west.position": moved})[1]
    assert errors(drive, estimates)[0].max() < 5.0 and not sure_and_wrong(drive, estimates)
    assert "direct path of west" in causes(estimates) and estimates[-1].protection_level < 1.5


def test_a_station_that_does_not_fit_is_excluded_and_named_while_the_others_track():
    drive = street({"duration": 8.0, "handover.stations": 3, "street.station_spacing": 60.0})
    moved = np.add(drive.parameters.base_stations["street2"].position, [0.0, 45.0, 0.0]).tolist()
    last = run(drive, {"base_stations.street2.position": moved})[1][-1]
    assert last.stations["street2"].use is StationUse.EXCLUDED and "street2" in last.stations["street2"].cause
    assert last.protection_level < 1.5 and last.stations["street1"] == StationState(StationUse.IN_USE)


def test_one_station_does_not_outvote_another():
    drive = street({"duration": 5.0})
    moved = np.add(drive.parameters.base_stations["street1"].position, [25.0, 30.0, 0.0]).tolist()
    last = run(drive, {"base_stations.street1.position": moved})[1][-1]
    assert last.status is Status.LOST and "street1" in last.cause and last.covariance[0, 0] >= 100.0


def test_a_moving_vehicles_scans_are_never_held_back():
    drive = lap({"duration": 10.0}, scenario="hall")
    slam = Slam(
        with_overrides(
            drive.parameters, {"sensor.std": [4.0 * drive.parameters.sensor.std[0], *[math.inf] * 4]}
        )
    )
    assert all(slam._supervisor.mixture.leader.scan.is_used for _ in slam.run(drive.events()))


def test_a_learned_clock_is_dated_and_less_sure_a_day_later():
    slam, estimates = run(street(FLAWED))
    learned, now = slam.calibration(), estimates[-1].stamp_ns * 1e-9
    station = next(name for name, each in learned.base_stations.items() if each.clock_offset_std)
    assert learned.base_stations[station].clock_stamp == now
    aged = with_aged_clocks(learned, now + 86_400.0).base_stations[station]
    assert aged.clock_offset_std == pytest.approx(0.02 * math.sqrt(86_400.0), rel=0.02)
    assert run(plain_lap())[0].calibration().base_stations["bs0"].clock_stamp is None


def test_a_jump_that_one_station_calls_for_is_not_offered():
    """The first station heard has another's id and aim, which puts the vehicle 120 m from its start."""
    drive = lap({"flaws.kinds": "usual,swapped_ids", "duration": 9.0}, 1001, "city-flawed")
    assert not sure_and_wrong(drive, run(drive)[1])
