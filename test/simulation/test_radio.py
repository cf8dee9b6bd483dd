import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmbm_slam_ros.drive import DIRECT_ORIGIN
from pmbm_slam_ros.simulation.radio import RadioLink
from pmbm_slam_ros.simulation.receiver_settings import Radio
from pmbm_slam_ros.simulation.scenario import load_scenario
from pmbm_slam_ros.simulation.tracing import trace

SKEW = Radio(3.5e9, 1e8, 12, 9, 20.0, -167.0, 3, 5, "yz", 4, 2, "xz")


def steering(rows, columns, plane, azimuth, elevation):
    level = math.cos(elevation)
    unit = {"x": level * math.cos(azimuth), "y": level * math.sin(azimuth), "z": math.sin(elevation)}
    return np.kron(
        *(np.exp(1j * math.pi * np.arange(n) * unit[a]) for n, a in zip((rows, columns), plane, strict=True))
    )


def pilots(radio, beams, unknowns):
    """The received symbols. Elements and subcarriers count from 0 here, which the unknown phase absorbs."""
    toa, *angles, log_amplitude, phase = unknowns
    vehicle = beams.vehicle @ steering(
        radio.vehicle_rows, radio.vehicle_columns, radio.vehicle_plane, *angles[:2]
    )
    station = beams.station @ steering(
        radio.station_rows, radio.station_columns, radio.station_plane, *angles[2:]
    )
    frequencies = np.arange(radio.subcarriers) * radio.bandwidth / radio.subcarriers
    amplitude = math.sqrt(10 ** (radio.power_dbm / 10) / radio.subcarriers) * np.exp(
        log_amplitude + 1j * phase
    )
    return amplitude * np.outer(vehicle * station, np.exp(-2j * math.pi * frequencies * toa)).ravel()


@pytest.mark.parametrize("radio", [Radio(), SKEW])
@pytest.mark.parametrize("seed", range(4))
def test_the_covariance_is_the_inverse_information_by_finite_differences(radio, seed):
    rng, link, gain = np.random.default_rng(seed), RadioLink(radio), 1e-10
    beams, path = link.draw_beams(rng), np.array([3e-7, *rng.uniform(0.3, 1.2, 4) * rng.choice([-1, 1], 4)])
    unknowns, steps = np.array([*path, 0.5 * math.log(gain), 0.7]), np.array([1e-13, *[1e-5] * 6])
    slopes = np.array(
        [pilots(radio, beams, unknowns + h) - pilots(radio, beams, unknowns - h) for h in np.diag(steps)]
    )
    noise = 10 ** (radio.noise_dbm_per_hz / 10) * radio.bandwidth / radio.subcarriers
    information = 2 / noise * (slopes.conj() @ slopes.T).real / 4
    expected = (np.linalg.inv(information) * np.outer(steps, steps))[:5, :5]

    scale = np.outer(*[np.sqrt(np.diag(expected))] * 2)
    assert link.covariances(path[None], np.array([gain]), beams)[0] / scale == pytest.approx(
        expected / scale, abs=1e-5
    )


def test_a_wave_along_the_arrays_plane_has_no_elevation():
    link = RadioLink(Radio())
    path = np.array([[3e-7, 0.4, 0.0, 1.0, -0.5]])
    variances = np.diag(
        link.covariances(path, np.array([1e-10]), link.draw_beams(np.random.default_rng(0)))[0]
    )
    assert variances[2] >= 100
    assert variances[[1, 3, 4]].max() < 1e-3


@given(
    st.lists(st.sampled_from([0.0, math.pi / 2, -math.pi / 2, 1e-9, 0.6]), min_size=4, max_size=4),
    st.floats(-250, 0),
    st.integers(1, 3),
    st.integers(1, 3),
    st.sampled_from(["xy", "yz", "xz"]),
)
def test_any_singular_link_gives_a_positive_definite_covariance(angles, gain_db, symbols, rows, plane):
    link = RadioLink(Radio(symbols=symbols, vehicle_rows=rows, vehicle_columns=1, station_plane=plane))
    beams = link.draw_beams(np.random.default_rng(0))
    covariance = link.covariances(np.array([[1e-7, *angles]]), np.array([10 ** (gain_db / 10)]), beams)[0]
    assert np.isfinite(np.linalg.cholesky(covariance)).all()


def test_the_papers_link_budget():
    drive = trace(load_scenario("paper"), 0)
    origins, gains = np.concatenate(drive.origins), np.concatenate([scan.powers for scan in drive.scans])
    snr_db = 10 * np.log10(gains * 64 * 16 / 200e6) + 5 + 174
    assert snr_db[origins == DIRECT_ORIGIN].mean() == pytest.approx(26, abs=1)
    assert snr_db[(origins >= 0) & (origins < 4)].mean() == pytest.approx(15, abs=1)
    assert snr_db[origins >= 4].mean() == pytest.approx(-7, abs=2)
