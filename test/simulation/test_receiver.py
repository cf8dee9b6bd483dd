import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.config.parsing import flatten
from pmbm_slam_ros.drive import UNKNOWN_ORIGIN, Truth
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.drive_folder import read_drive
from pmbm_slam_ros.records import SPEED_OF_LIGHT, OdometryPose
from pmbm_slam_ros.simulation import tracing
from pmbm_slam_ros.simulation.receiver import receive
from pmbm_slam_ros.simulation.scenario import Scenario, load_scenario
from pmbm_slam_ros.simulation.scene_settings import Scatterer
from pmbm_slam_ros.simulation.simulate import simulate

STD = np.array([0.1 / SPEED_OF_LIGHT, 0.01, 0.01, 0.01, 0.01])


@pytest.fixture(scope="module")
def ideal():
    return tracing.trace(load_scenario("lap", {"duration": 300}), 0)


def hear(ideal, overrides=None, seed=1):
    return receive(ideal, load_scenario("lap", overrides), seed)


def errors(ideal, drive):
    """Each true path's error."""
    rows = []
    for index, scan in enumerate(drive.scans):
        exact = dict(zip(ideal.origins[index], ideal.scans[index].paths, strict=True))
        bias = [drive.truth.states[index, 4] / SPEED_OF_LIGHT, 0, 0, 0, 0]
        pairs = zip(scan.paths, drive.origins[index], strict=True)
        rows += [path - exact[origin] - bias for path, origin in pairs if origin != UNKNOWN_ORIGIN]
    return np.column_stack([np.array(rows)[:, 0], wrapped(np.array(rows)[:, 1:])])


def all_paths(drive):
    return np.concatenate([scan.paths for scan in drive.scans])


def test_the_lap_is_the_independent_drives_set_up(shared, monkeypatch):
    theirs, ours = read_drive(shared / "drives/lap"), simulate(load_scenario(), 0)
    assert flatten(ours.parameters) | {"initial.state": 0} == flatten(theirs.parameters) | {
        "initial.state": 0
    }
    assert [scan.stamp_ns for scan in ours.scans] == [scan.stamp_ns for scan in theirs.scans]
    assert ours.truth.states[0] == pytest.approx(theirs.truth.states[0], abs=1e-6)

    # Traced along their truth and past their scatterers, our paths must be theirs to within the noise.
    points = {str(n): Scatterer(position=tuple(each.position)) for n, each in enumerate(theirs.landmarks[4:])}
    monkeypatch.setattr(tracing, "drive_route", lambda *_: (theirs.truth, []))
    exact = tracing.trace(replace(load_scenario(), scatterers=points), 0)
    distances = []
    for mine, other, state in zip(exact.scans, theirs.scans, theirs.truth.states, strict=True):
        gaps = other.paths - mine.paths[:, None] - [state[4] / SPEED_OF_LIGHT, 0, 0, 0, 0]
        gaps[..., 1:] = wrapped(gaps[..., 1:])
        distances += list(((gaps / STD) ** 2).sum(axis=2).min(axis=1))
    found = np.array(distances) < 30
    assert found.mean() == pytest.approx(0.95, abs=0.03)
    assert np.array(distances)[found].mean() == pytest.approx(5, abs=0.6)


def test_noise_and_misses_are_as_stated(ideal):
    whitened = errors(ideal, hear(ideal)) / STD
    assert len(whitened) / len(all_paths(ideal)) == pytest.approx(0.95, abs=0.012)
    assert all(stats.kstest(column, "norm").pvalue > 1e-3 for column in whitened.T)


def test_heavy_tails_follow_students_t(ideal):
    whitened = errors(ideal, hear(ideal, {"receiver.student_t_dof": 3}))[:, 0] / STD[0]
    assert stats.kstest(whitened, stats.t(3).cdf).pvalue > 1e-3 > stats.kstest(whitened, "norm").pvalue


def test_radio_noise_is_drawn_from_the_covariance_that_travels(ideal):
    drive = hear(ideal, {"receiver.noise": "radio", "radio.power_dbm": 25, "radio.symbols": 6})
    true = np.concatenate(drive.origins) != UNKNOWN_ORIGIN
    covariances = np.concatenate([scan.covariances for scan in drive.scans])[true]
    sharp = np.einsum("nii->ni", covariances).max(axis=1) < 0.1
    whitened = np.linalg.solve(np.linalg.cholesky(covariances), errors(ideal, drive)[..., None])[sharp, :, 0]
    assert sharp.mean() > 0.9
    assert np.cov(whitened.T) == pytest.approx(np.eye(5), abs=0.08)
    assert all((scan.powers > 0).all() for scan in drive.scans)


def test_an_angle_too_vague_to_be_gaussian_counts_as_not_measured():
    scans = simulate(load_scenario("paper"), 0).scans
    variances = np.concatenate([np.einsum("nii->ni", scan.covariances) for scan in scans])[:, [2, 4]]
    assert (variances >= 100).any()
    assert ((variances <= (math.pi / 4) ** 2) | (variances >= 100)).all()


def test_the_stated_noise_may_be_wrong(ideal):
    honest, doubled = hear(ideal), hear(ideal, {"receiver.stated_noise_factor": 2})
    assert np.array_equal(all_paths(honest), all_paths(doubled))
    assert np.array(doubled.parameters.sensor.std) / STD == pytest.approx(2)
    honest, doubled = (
        simulate(load_scenario("paper", {"receiver.stated_noise_factor": f}), 0) for f in (1, 2)
    )
    assert np.array_equal(all_paths(honest), all_paths(doubled))
    assert np.array_equal(doubled.scans[0].covariances, 4 * honest.scans[0].covariances)


def test_clutter_is_uniform_among_the_true_delays_and_in_no_fixed_place(ideal):
    drive = hear(ideal, {"receiver.clutter_rate": 6})
    paths, false = all_paths(drive), np.concatenate(drive.origins) == UNKNOWN_ORIGIN
    biases = np.repeat(drive.truth.states[:, 4], [len(scan.paths) for scan in drive.scans])
    assert false.sum() / len(drive.scans) == pytest.approx(6, abs=0.3)
    assert drive.parameters.sensor.clutter_rate == 6
    lengths = (paths[:, 0] * SPEED_OF_LIGHT - biases) / 400
    for column in (lengths, *(paths[:, 1:] / ([2 * math.pi, math.pi] * 2) + 0.5).T):
        assert stats.kstest(column[false], "uniform").pvalue > 1e-3
    assert np.mean([origins[0] == UNKNOWN_ORIGIN for origins in drive.origins]) == pytest.approx(
        0.5, abs=0.08
    )


def test_clutter_stays_in_the_antennas_view():
    drive = simulate(
        load_scenario("lap", {"antennas.a.field_of_view": [1, 0.4], "receiver.clutter_rate": 20}), 0
    )
    false = all_paths(drive)[np.concatenate(drive.origins) == UNKNOWN_ORIGIN]
    assert np.abs(false[:, 1:3]).max(axis=0) == pytest.approx([0.5, 0.2], abs=0.01)


def test_the_clock_wanders_drifts_and_jumps(ideal):
    drive = hear(ideal, {"receiver.clock": {"drift": -2, "jump_at": [5], "jump_by": [50]}})
    steps = np.diff(drive.truth.states[:, 4])
    assert steps[9] == pytest.approx(49, abs=0.8)
    assert (np.delete(steps, 9).mean(), np.delete(steps, 9).std()) == pytest.approx((-1, 0.2), abs=0.025)
    assert np.abs(errors(ideal, drive)[:, 0] / STD[0]).max() < 5
    assert drive.parameters.clock.drift_std == 2


@pytest.mark.parametrize(
    ("overrides", "absent"),
    [
        ({"receiver.dod_azimuth": False}, [3]),
        ({"planar": True}, [2, 4]),
        ({"planar": True, "receiver.noise": "radio"}, [2, 4]),
    ],
)
def test_unmeasured_angles_are_nan(overrides, absent):
    missing = np.isnan(all_paths(simulate(load_scenario("lap", overrides), 0)))
    assert (missing == np.isin(range(5), absent)).all()


@pytest.mark.parametrize("source", ["twists", "poses", "truth"])
def test_the_default_odometer_has_its_errors_whatever_the_source(source):
    ideal = tracing.trace(load_scenario("lap", {"duration": 1000, "route.noise_std": None}), 0)
    poses = [
        OdometryPose(int(t), *s[[0, 1, 3]])
        for t, s in zip(ideal.truth.stamps_ns, ideal.truth.states, strict=True)
    ]
    ideal = replace(ideal, odometry={"twists": ideal.odometry, "poses": poses, "truth": ()}[source])
    speeds, yaw_rates = np.array([(o.speed, o.yaw_rate) for o in receive(ideal, Scenario(), 0).odometry]).T
    assert (speeds.mean(), speeds.std()) == pytest.approx((22.22 * 1.02, 0.05 * 2**0.5), abs=0.006)
    assert (yaw_rates.mean(), yaw_rates.std()) == pytest.approx(
        (math.pi / 10 + 0.005, 0.005 * 2**0.5), abs=6e-4
    )


def test_the_start_is_drawn_from_the_stated_prior():
    scenario = load_scenario("lap", {"duration": 1, "stated.initial.std": [10, 0.3, 0, 0.1, math.inf]})
    ideal = tracing.trace(scenario, 0)
    starts = np.array([receive(ideal, scenario, seed).parameters.initial.state for seed in range(200)])
    assert np.sqrt(((starts - ideal.truth.states[0]) ** 2).mean(axis=0)) == pytest.approx(
        [10, 0.3, 0, 0.1, 0], rel=0.15
    )


def test_stated_parameters_have_the_last_word():
    def initial(**stated):
        return simulate(load_scenario("lap", {"route.height": 1.5, "stated": stated}), 0).parameters.initial

    cold, turning = initial(initial={"state": None}), initial(motion={"model": "constant_turn"})
    assert (cold.state, cold.height) == (None, 1.5)
    assert initial(initial={"state": [1, 2, 3, 0, 5]}).state == (1, 2, 3, 0, 5)
    assert (turning.speed, turning.turn_rate) == pytest.approx((22.22, math.pi / 10))


def test_a_seed_fixes_the_drive_and_clutter_leaves_the_rest_alone():
    first, again, other = (simulate(load_scenario(), seed) for seed in (4, 4, 5))
    cluttered = simulate(load_scenario("lap", {"receiver.clutter_rate": 9}), 4)
    assert np.array_equal(all_paths(first), all_paths(again))
    assert set(all_paths(first)[:, 0]).isdisjoint(all_paths(other)[:, 0])
    assert set(all_paths(first)[np.concatenate(first.origins) != UNKNOWN_ORIGIN, 0]) < set(
        all_paths(cluttered)[:, 0]
    )


@pytest.mark.parametrize("noise", ["constant", "radio"])
def test_a_drive_may_hear_nothing(noise):
    silent = {"propagation.all_blocked": [0, math.inf], "receiver": {"clutter_rate": 0, "noise": noise}}
    assert [scan.paths.shape for scan in simulate(load_scenario("lap", silent), 0).scans] == [(0, 5)] * 40


def test_ideal_paths_that_lack_what_the_receiver_needs_are_refused(ideal):
    stamps_ns, states = ideal.truth.stamps_ns, ideal.truth.states
    for cause, changes in {
        "need a truth.csv": {"truth": None},
        "must reach": {"truth": Truth(stamps_ns[1:], states[1:])},
        "`heading`": {"truth": Truth(stamps_ns, states * [1, 1, 1, math.nan, 1])},
        "power_db": {"scans": [replace(scan, powers=None) for scan in ideal.scans]},
    }.items():
        with pytest.raises(InputError, match=cause):
            hear(replace(ideal, **changes), {"receiver.noise": "radio"})
