"""What real radios do to a channel: pulses, gaps, gains, sweeps, dense multipath, and mistakes."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from radios import CARRIER, UNITS, C, block, errors_of, radio, response, sound

from pmbm_slam_ros import Channel, ChannelEstimator, InputError, channel_from_cir, load_parameters
from pmbm_slam_ros.channels.angles import angles_of
from pmbm_slam_ros.channels.aperture import Aperture
from pmbm_slam_ros.channels.beamformer import strongest_beam

PATHS = np.array([[40.0, 0.5, 0.0, -0.7, 0.0], [61.3, -0.9, 0.0, 0.3, 0.0], [90.0, 0.1, 0.0, -0.2, 0.0]])
SNRS = [55, 48, 42]
ONE, LINE = (1, 1, 1), (1, 4, 1)
PLACES = (np.arange(128) - 64) / 64  # in the band
CELL = C / 256e6
ROLL_OFF = np.cos(np.pi / 2 * np.clip((np.abs(PLACES) - 0.3) / 0.5, 0, 1))
RIPPLE = (1 + 0.3 * np.cos(7 * PLACES + 1)) * np.exp(1.5j * PLACES**2 + 0.3j * np.cos(9 * PLACES))
GUARDS = (np.abs(PLACES) < 0.8) & (PLACES != 0)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def wide(rx=(2, 2, 2), tx=(3, 2, 2), **more):
    return radio(rx, tx, range(128), **more)


def forward():
    return ChannelEstimator(load_parameters({"antennas.a.field_of_view": (3.14, 3.14), "planar": True}))


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def through(hardware, setup, rng, paths=PATHS, snrs_db=SNRS, **more):
    """The hardware shapes the paths, and the noise comes after it."""
    signal = sound(setup, paths, np.add(snrs_db, 120), rng).values / 1e6
    return Channel(0, signal * hardware + gaussian(rng, *signal.shape), **setup, **more)


def all_errors(scan, paths=PATHS):
    assert len(scan.paths) == len(paths)
    return np.array([errors_of(scan, path)[row] for row, path in enumerate(paths)])


def deviations(scan):
    return np.sqrt(np.einsum("pii->pi", scan.covariances)) * UNITS


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.sampled_from([1e-20, 1.0, 1e12]))
def test_a_response_takes_out_any_filter_and_the_phases_of_the_chains(seed, unit):
    rng = np.random.default_rng(seed)
    hardware = np.exp(2j * np.pi * rng.random((4, 1, 128))) * RIPPLE * GUARDS
    channel = through(hardware, wide(LINE, ONE), rng, response=unit * hardware)
    channel.values[..., ~GUARDS] = np.nan
    scan = forward().estimate(channel)
    scan = replace(scan, paths=scan.paths[:3], covariances=scan.covariances[:3])
    assert (np.abs(all_errors(scan)) < 5 * deviations(scan))[:, :2].all()
    assert deviations(scan)[:, :2].max() < 0.02
    assert 10 * np.log10(scan.powers[:3] * 4 * 128 * unit**2) == pytest.approx(SNRS, abs=0.3)


@pytest.mark.parametrize("pulse", [ROLL_OFF, RIPPLE, GUARDS], ids=["roll-off", "ripple", "guards"])
@pytest.mark.parametrize("rx, tx", [(ONE, ONE), ((2, 2, 2), (3, 2, 2))])
def test_a_pulse_that_the_paths_share_is_learned(pulse, rx, tx, rng):
    estimator = ChannelEstimator()
    scans = [estimator.estimate(through(pulse, wide(rx, tx), rng)) for _ in range(10)][4:]
    clean = [all_errors(scan)[:, 0] for scan in scans if len(scan.paths) == 3]
    assert len(clean) >= 5
    assert np.ptp(clean, axis=1).max() < 0.04 and np.abs(clean).max() < 0.1


def test_a_lone_path_through_a_filter_stays_one(rng):
    for pulse, rx in ((ROLL_OFF, ONE), (RIPPLE, LINE)):
        estimator = forward()
        scans = [estimator.estimate(through(pulse, wide(rx, ONE), rng, PATHS[:1], [55])) for _ in range(8)]
        assert abs(all_errors(scans[-1], PATHS[:1])[0, 0]) < 0.1


def test_an_echo_of_one_path_is_not_taken_for_the_pulse(rng):
    paths = np.array([PATHS[0], PATHS[1], PATHS[0] + [2 * CELL, 0, 0, 0, 0]])
    still = sound(wide(ONE, ONE), paths, np.add(SNRS, 120), rng).values / 1e6
    estimator = ChannelEstimator()
    for _ in range(8):
        scan = estimator.estimate(Channel(0, still + gaussian(rng, 1, 1, 128), **wide(ONE, ONE)))
    assert np.abs(all_errors(scan, paths)[:, 0]).max() < 0.02


@pytest.mark.parametrize("filling", [0.0, 30 + 20j])
def test_subcarriers_that_hold_nothing_are_as_if_left_out(filling, rng):
    channel = sound(wide(), PATHS, SNRS, rng)
    cut = replace(channel, values=channel.values[..., GUARDS], frequencies=channel.frequencies[GUARDS])
    filled = replace(channel, values=np.where(GUARDS, channel.values, filling))
    scan, wanted = (ChannelEstimator().estimate(one) for one in (filled, cut))
    assert (np.abs(all_errors(scan) - all_errors(wanted)) < deviations(wanted)).all()
    assert scan.powers == pytest.approx(wanted.powers, rel=0.01)


def test_spikes_and_the_zeros_of_a_comb_are_gaps(rng):
    for _ in range(4):
        channel = sound(wide(LINE, ONE), PATHS - [38, 0, 0, 0, 0] * np.c_[[1, 1.5, 2]], SNRS, rng)
        values = channel.values * (np.arange(128) % 4 == 1)
        values[..., [1, 65]] = 1e3 * gaussian(rng, 4, 1, 2)
        assert forward().estimate(replace(channel, values=values)).paths[:, 0] * C == pytest.approx(
            [2, 4.3, 14], abs=0.03
        )


@pytest.mark.parametrize("chains", [3, 4, 8])
def test_the_gain_of_each_chain_may_step(chains, rng):
    estimator, setup = forward(), wide((1, chains, 1), ONE)
    scans = [
        estimator.estimate(through(2.0 ** rng.integers(0, 2, (chains, 1, 1)), setup, rng)) for _ in range(12)
    ]
    ratios = [
        (all_errors(scan) / deviations(scan).clip(1e-9))[:, :2] for scan in scans if len(scan.paths) == 3
    ]
    assert len(ratios) >= 11 and 0.3 < np.mean(np.square(ratios)) < 2.0
    assert max(deviations(scan)[0, 1] for scan in scans) < 0.005


def taps_of(lengths, gains, first_delay, count=64):
    """A pulse of half the band that is sampled at 1 GHz, as a UWB chip's is."""
    lags = first_delay * 1e9 + np.arange(count)[:, None] - np.divide(lengths, C) * 1e9
    return (np.exp(-0.5 * lags**2) @ gains).reshape(1, 1, -1)


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.floats(-1e-6, 1e-5), st.booleans())
def test_an_impulse_response_gives_its_delays_in_its_own_window(seed, first_delay, with_response):
    rng = np.random.default_rng(seed)
    lengths = C * first_delay + rng.uniform([2, 15], [4, 17])
    cir = taps_of(lengths, [100, 60j], first_delay) + 0.1 * gaussian(rng, 1, 1, 64)
    reference, shift = (taps_of([C * 9e-9], [1j], 0.0), C * 9e-9) if with_response else (None, 0.0)
    ports = {"rx_elements": block(*ONE), "tx_elements": block(*ONE)}
    scan = ChannelEstimator().estimate(channel_from_cir(0, cir, 1e9, 4e9, first_delay, reference, **ports))
    assert scan.paths[:2, 0] * C + shift == pytest.approx(lengths, abs=0.003 if with_response else 0.05)


@pytest.mark.parametrize("pulse, cell", [(1.0, CELL), (ROLL_OFF, 2 * CELL)], ids=["flat", "roll-off"])
@pytest.mark.parametrize("rx", [ONE, LINE])
def test_a_weak_first_path_is_found_ahead_of_dense_multipath(pulse, cell, rx, rng, caplog):
    estimator, errors, stds = forward(), [], []
    for _ in range(12):
        echoes = np.c_[40 + 3 * cell + rng.exponential(8 * CELL, 40), rng.uniform(-1.2, 1.2, (40, 4))]
        scan = estimator.estimate(through(pulse, wide(rx, ONE), rng, [PATHS[0], *echoes], [36] + [45] * 40))
        first = scan.paths[:, 0].argmin()
        errors.append(errors_of(scan, PATHS[0])[first, :2])
        stds.append(deviations(scan)[first, :2])
        assert len(scan.paths) <= 4
    assert np.sort(np.abs(errors), axis=0)[-2, 0] < 0.15 * cell
    assert rx == ONE or np.median(np.abs(errors)[:, 1]) < 0.03
    assert np.mean(np.abs(errors) > 3 * np.array(stds)) < 0.1
    assert estimator.findings == {"poor fit": 12} and caplog.text.count("does not fit") == 1


def test_an_array_that_is_not_as_stated_gives_few_paths_with_honest_angles(rng):
    ratios = []
    for _ in range(8):
        estimator, flaws = forward(), np.exp(0.5j * rng.normal(size=(8, 1, 1)))
        scan = estimator.estimate(through(flaws, wide((1, 8, 1), ONE), rng))
        if estimator.findings["poor fit"]:  # A few flaws look like a few rays.
            ratios.append(all_errors(scan)[:, 1] / deviations(scan)[:, 1])
    assert len(ratios) >= 6 and 0.05 < np.mean(np.square(ratios)) < 1.5


@settings(max_examples=15)
@given(st.integers(0, 10_000))
def test_a_beams_bound_is_the_cramer_rao_bound(seed):
    rng = np.random.default_rng(seed)
    setup = wide(ONE, (3, 2, 2), tx_beams=gaussian(rng, 10, 12))
    path = np.r_[40, 0, 0, rng.uniform(-1, 1, 2)]
    aperture = Aperture(2 * np.pi * CARRIER / C * setup["tx_elements"], setup["tx_beams"])
    beam = strongest_beam(aperture, response(setup, path)[0, :, 0])
    assert np.array(angles_of(beam.direction)) == pytest.approx(path[3:], abs=1e-4)
    one, *moved = (response(setup, path + np.r_[0, 0, 0, step])[0, :, 0] for step in 1e-6 * np.eye(3, 2, -1))
    jacobian = np.array([(moved[0] - one) / 1e-6 / np.cos(path[4]), (moved[1] - one) / 1e-6, one, 1j * one])
    information = 2 * (jacobian.conj() @ jacobian.T).real / np.linalg.norm(one) ** 2
    assert beam.bound == pytest.approx(np.linalg.inv(information)[:2, :2], abs=1e-3)


def fan(elements, beams):
    return np.exp(-2j * np.pi * 0.45 * np.outer(np.sin(np.linspace(-1.1, 1.1, beams)), np.arange(elements)))


@settings(max_examples=10)
@given(st.integers(0, 10_000), st.sampled_from([None, 14]))
def test_a_sweep_gives_its_angles_whatever_each_beams_phase_and_timing(seed, rx_beams):
    rng = np.random.default_rng(seed)
    setup = wide((1, 8, 1), (1, 16, 1), tx_beams=fan(16, 32), **{"rx_beams": fan(8, 14)} if rx_beams else {})
    shape = rx_beams or 1, 32, 1
    timing = np.exp(2j * np.pi * (rng.random(shape) + rng.normal(0, 0.5, shape) * PLACES / 2))
    scan = forward().estimate(through(timing, setup, rng, snrs_db=[55, 51, 47], coherent=False))
    errors = np.abs(all_errors(scan))
    assert errors[:, [1, 3]].max() < 0.01 and (errors < 3 * deviations(scan))[:, [0, 1, 3]].all()
    wanted = [
        10 ** (snr / 10) / np.linalg.norm(response(setup, path)) ** 2
        for snr, path in zip([55, 51, 47], PATHS, strict=True)
    ]
    assert scan.powers == pytest.approx(wanted, rel=0.15)


def test_a_sweep_without_beams_has_no_angle_and_of_noise_no_path(rng):
    phases = np.exp(2j * np.pi * rng.random((4, 1, 1)))
    scan = forward().estimate(through(phases, wide(LINE, ONE), rng, PATHS[:1], [40], coherent=False))
    assert scan.paths[0, 0] * C == pytest.approx(40, abs=0.1) and np.isnan(scan.paths[0, 1:]).all()
    estimator, setup = forward(), wide(ONE, (1, 16, 1), tx_beams=fan(16, 32), coherent=False)
    assert sum(len(estimator.estimate(sound(setup, [], 0, rng)).paths) for _ in range(50)) <= 1


def test_an_uplink_gives_the_paths_of_the_downlink(rng):
    down = sound(wide((2, 2, 2), (1, 3, 3), tx_beams=gaussian(rng, 9, 9)), PATHS, SNRS, rng)
    sides = {"rx_elements": down.tx_elements, "tx_elements": down.rx_elements, "rx_beams": down.tx_beams}
    up = replace(down, values=down.values.swapaxes(0, 1), tx_beams=None, uplink=True, **sides)
    scan, wanted = (ChannelEstimator().estimate(one) for one in (up, down))
    assert np.abs(all_errors(scan)).max() < 0.03
    assert deviations(scan) == pytest.approx(deviations(wanted), rel=0.1)


@pytest.mark.parametrize("pulse", [1.0, GUARDS], ids=["flat", "guards"])
def test_the_ffts_order_is_named_and_mended(pulse, rng, caplog):
    estimator = ChannelEstimator()
    for _ in range(5):
        channel = through(pulse, wide(), rng, snrs_db=np.add(SNRS, 10))
        scan = estimator.estimate(replace(channel, values=np.fft.ifftshift(channel.values, -1)))
    assert np.abs(all_errors(scan)).max() < 0.03 and "FFT's order" in caplog.text


@pytest.mark.parametrize("is_swapped", [False, True])
def test_swapped_i_and_q_are_named(is_swapped, rng, caplog):
    estimator = ChannelEstimator()
    for _ in range(12):
        channel = sound(wide(), PATHS, SNRS, rng)
        estimator.estimate(replace(channel, values=1j * channel.values.conj()) if is_swapped else channel)
    assert ("I and Q" in caplog.text) == is_swapped and len(estimator.findings) == is_swapped


def test_two_paths_that_cancel_mid_band_are_not_the_ffts_order(rng):
    setup, estimator = wide(ONE, ONE), ChannelEstimator()
    one, other = (response(setup, PATHS[0] + [lag, 0, 0, 0, 0]) for lag in (0, CELL))
    values = 30 * (one / one[0, 0, 64] - other / other[0, 0, 64])
    for _ in range(5):
        scan = estimator.estimate(Channel(0, values + gaussian(rng, 1, 1, 128), **setup))
    assert (
        np.sort(scan.paths[:, 0]) * C == pytest.approx([40, 40 + CELL], abs=0.03) and not estimator.findings
    )


@pytest.mark.parametrize(
    "change, message",
    [
        ({"response": np.ones(128)}, r"one scan, \(4, 1, 128\)"),
        ({"response": np.ones((4, 1, 128)) * np.arange(4)[:, None, None]}, "dead port"),
        ({"coherent": "false"}, "true or false"),
        ({"first_delay": 740.0}, "in ns, m or taps"),
    ],
)
def test_a_mistake_in_the_hardware_is_named(change, message, rng):
    with pytest.raises(InputError, match=message):
        ChannelEstimator().estimate(replace(sound(wide(LINE, ONE), PATHS, SNRS, rng), **change))


@pytest.mark.parametrize(
    "cir, sample_rate, message",
    [
        (np.ones((1, 1, 64)), 1e9, "not the magnitude"),
        (np.ones(64, complex), 1e9, "axes"),
        (np.ones((1, 1, 64), complex), 998.4, "in Hz"),
    ],
)
def test_a_mistake_in_an_impulse_response_is_named(cir, sample_rate, message):
    with pytest.raises(InputError, match=message):
        channel_from_cir(0, cir, sample_rate, CARRIER)
