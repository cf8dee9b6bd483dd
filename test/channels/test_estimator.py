from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from radios import UNITS, C, block, cramer_rao, errors_of, radio, sound

from pmbm_slam_ros import ChannelEstimator, InputError, load_parameters

PATH = np.array([40.0, 0.5, 0.2, -0.7, -0.3])
OTHER = np.array([71.3, -2.0, -0.4, 1.9, 0.5])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def nees(scan, path):
    error = errors_of(scan, path)[0]
    return error @ np.linalg.solve(scan.covariances[0] * UNITS * UNITS[:, None], error) / 5


@pytest.mark.parametrize("snr_db", [18, 30, 50])
def test_one_path_meets_the_bound_and_says_so(snr_db, rng):
    setup, estimator = radio(), ChannelEstimator()
    scans = [estimator.estimate(sound(setup, [PATH], snr_db, rng)) for _ in range(120)]
    bound = np.sqrt(cramer_rao(setup, PATH, snr_db).diagonal())
    assert np.mean([len(scan.paths) == 1 for scan in scans]) > 0.95
    ratios = np.array([errors_of(scan, PATH)[0] for scan in scans]) / bound
    assert np.sqrt(np.mean(ratios**2)) < 1.15
    assert 0.75 < np.mean([nees(scan, PATH) for scan in scans]) < 1.25
    power = np.mean([scan.powers[0] for scan in scans]) * 8 * 12 * 64
    assert 10 * np.log10(power) == pytest.approx(snr_db, abs=0.5)


@pytest.mark.parametrize("rx, tx", [((1, 1, 1), (1, 1, 1)), ((1, 4, 1), (2, 2, 2))])
def test_noise_alone_gives_hardly_a_path(rx, tx, rng):
    setup, estimator = radio(rx, tx), ChannelEstimator()
    assert sum(len(estimator.estimate(sound(setup, [], 0, rng)).paths) for _ in range(300)) <= 3


@settings(max_examples=25)
@given(st.integers(0, 10_000), st.sampled_from([1e-25, 1.0, 1e15]), st.booleans())
def test_any_array_comb_and_unit_give_both_paths(seed, unit, with_beams):
    rng = np.random.default_rng(seed)
    setup = radio(subcarriers=rng.permutation(96)[:64])
    setup |= {"rx_elements": block(3, 3, 1) + rng.normal(0, 0.003, (9, 3))}
    if with_beams:
        setup["tx_beams"] = np.exp(2j * np.pi * rng.random((10, 12)))
    channel = sound(setup, [PATH, OTHER], [50, 42], rng)
    scan = ChannelEstimator().estimate(replace(channel, values=channel.values * np.float32(unit)))
    errors = np.array([errors_of(scan, path)[row] for row, path in enumerate((PATH, OTHER))])
    assert (np.abs(errors) < 5 * np.sqrt(np.einsum("pii->pi", scan.covariances[:2])) * UNITS).all()
    assert np.abs(errors).max() < 0.05


@pytest.mark.parametrize(
    "elements, view, measured",
    [
        (block(1, 1, 1), (6.3, 3.2), (False, False)),
        (block(1, 4, 4), (6.3, 3.2), (False, True)),
        (block(1, 4, 4), (3.14, 3.14), (True, True)),
        (block(4, 4, 1), (6.3, 3.2), (True, False)),
        (block(1, 1, 6), (6.3, 3.2), (False, True)),
        (block(1, 6, 1), (6.3, 3.2), (False, False)),
        (block(1, 6, 1), (3.14, 0.8), (True, False)),
        (block(1, 1, 6, spacing=1.0), (6.3, 3.2), (False, False)),
        (block(1, 1, 6, spacing=1.0), (6.3, 0.9), (False, True)),
    ],
)
def test_what_an_array_cannot_see_is_not_measured(elements, view, measured, rng):
    estimator = ChannelEstimator(load_parameters({"antennas.roof.field_of_view": view}))
    scan = estimator.estimate(sound(radio(tx=(1, 3, 3), rx_elements=elements), [PATH], 45, rng))
    (error,) = errors_of(scan, PATH)
    seen = np.array([True, *measured, True, True])
    assert (np.isfinite(error) == seen).all()
    assert (np.abs(error) < 4 * np.sqrt(scan.covariances[0].diagonal()) * UNITS)[seen].all()


def test_two_beams_claim_no_direction_and_beams_may_change(rng):
    estimator = ChannelEstimator()
    for ports in (2, 12, 12):
        setup = radio(tx=(3, 3, 3), tx_beams=np.exp(2j * np.pi * rng.random((ports, 27))))
        error = errors_of(estimator.estimate(sound(setup, [PATH], 40, rng)), PATH)[0]
        assert np.abs(error[:3]).max() < 0.05
        assert np.isnan(error[3:]).all() if ports == 2 else np.abs(error[3:]).max() < 0.05


@pytest.mark.parametrize("step", [7.0, -60.0])
def test_delays_run_on_across_the_period_and_across_a_gap(step, rng):
    parameters = {"base_stations.bs0.position": (40, 0, 0), "initial.state": (0, 0, 0, 0, 700)}
    estimator = ChannelEstimator(load_parameters(parameters))
    for index in (*range(10), *range(24, 30)):
        paths = [path + [700 + step * index, 0, 0, 0, 0] for path in (PATH, OTHER)]
        scan = estimator.estimate(sound(radio(), paths, [40, 35], rng, index * 10**8))
        assert scan.paths[:2, 0] * C == pytest.approx([path[0] for path in paths], abs=0.1)


def test_the_last_scans_paths_leave_no_trace_once_they_are_gone(rng):
    estimator, third = ChannelEstimator(), np.array([55.0, 1.5, 0.0, 0.4, 0.1])
    for index, paths in enumerate(([PATH, OTHER], [PATH, OTHER], [OTHER, third], [], [third, PATH])):
        moved = [path + index * np.array([5.0, 0.03, 0, -0.02, 0]) for path in paths]
        channel = sound(radio(), moved, [45, 35][: len(moved)], rng, index * 10**8)
        followed, fresh = estimator.estimate(channel), ChannelEstimator().estimate(channel)
        assert len(followed.paths) == len(moved)
        assert (
            np.abs(followed.paths - fresh.paths) < 2 * np.einsum("pii->pi", fresh.covariances) ** 0.5
        ).all()


def test_flawed_elements_are_learned_and_make_no_lasting_ghosts(rng):
    flaws = [np.exp(rng.normal(size=(count, 2)) @ [0.05, 0.08j]) for count in (8, 12)]
    estimator = ChannelEstimator()
    scans = [
        estimator.estimate(sound(radio(), [PATH, OTHER], [55, 30], rng, errors=flaws)) for _ in range(20)
    ]
    assert np.mean([len(scan.paths) == 2 for scan in scans[10:]]) >= 0.8


def test_a_slope_of_phase_across_a_block_is_learned_and_leaves_no_bias(rng):
    setup, estimator = radio(), ChannelEstimator()
    slope = np.exp(0.03j * 2 * np.pi * 28e9 / C * setup["tx_elements"][:, 1])  # turns x by 0.03 rad
    errors = []
    for azimuth in rng.uniform(-0.7, 0.7, 30):
        path = PATH * [1, 1, 1, 0, 1] + [0, 0, 0, azimuth, 0]
        errors.append(
            errors_of(estimator.estimate(sound(setup, [path], 55, rng, errors=(1, slope))), path)[0, 3]
        )
    assert errors[0] > 0.02 and abs(np.mean(errors[15:])) < 0.005


def test_a_diffuse_tail_widens_the_covariance_to_the_true_error(rng):
    estimator, scans = ChannelEstimator(), []
    for _ in range(60):
        tail = PATH + np.c_[rng.exponential(3.0, 15), rng.normal(0, [0.25, 0.1, 0.25, 0.1], (15, 4))]
        scans.append(estimator.estimate(sound(radio(), [PATH, *tail], [55] + [28] * 15, rng)))
    assert 0.15 < np.mean([nees(scan, PATH) for scan in scans[10:]]) < 2.5
    assert np.mean([len(scan.paths) for scan in scans[10:]]) < 1.5  # of 16 rays


def test_rays_too_close_to_resolve_leave_an_honest_covariance(rng):
    estimator, beside = ChannelEstimator(), PATH + [0.15, 0.05, 0.0, 0.03, 0.0]
    scans = [estimator.estimate(sound(radio(), [PATH, beside], [45, 37], rng)) for _ in range(60)]
    assert np.mean([nees(scan, PATH) for scan in scans[10:]]) < 2.5


def test_silence_has_no_path_and_no_noise_one(rng):
    channel = sound(radio(), [PATH], 160, rng)
    assert ChannelEstimator().estimate(replace(channel, values=0 * channel.values)).paths.shape == (0, 5)
    assert errors_of(ChannelEstimator().estimate(channel), PATH) == pytest.approx(np.zeros((1, 5)), abs=2e-3)


@pytest.mark.parametrize(
    "name, change, message",
    [
        ("values", lambda values: values.transpose(2, 0, 1), "order subcarrier, receive port, transmit port"),
        ("values", lambda values: values[1:], r"\(7, 12, 64\).*make it \(8, 12, 64\)"),
        ("values", np.abs, "must be complex"),
        ("values", lambda values: np.where(np.arange(64) == 3, np.nan, values), r"NaN.*\(0, 0, 3\)"),
        ("frequencies", lambda values: values / 1e9, "in GHz"),
        ("frequencies", lambda values: values - 28e9, "offsets from the carrier"),
        ("frequencies", lambda values: values + 1e5 * np.arange(64) ** 0.5 * np.sin(values), "even grid"),
        ("carrier", lambda value: value / 1e9, "in GHz"),
        ("rx_elements", lambda values: values * 28e9 / C, "in wavelengths"),
        ("tx_elements", np.transpose, "transposed"),
        ("tx_beams", lambda _: np.ones((12, 5)), r"must be \(ports, 12\)"),
    ],
)
def test_a_mistake_is_named(name, change, message, rng):
    channel = sound(radio(), [PATH], 30, rng)
    with pytest.raises(InputError, match=message):
        ChannelEstimator().estimate(replace(channel, **{name: change(getattr(channel, name))}))
