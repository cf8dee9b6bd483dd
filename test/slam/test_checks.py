"""From a scan as it arrives to checked paths."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from slam.helpers import bare

from pmbm_slam_ros import InputError, Scan
from pmbm_slam_ros.records import SPEED_OF_LIGHT
from pmbm_slam_ros.slam.inputs.checks import PathChecks
from pmbm_slam_ros.slam.inputs.drops import Drops

PATH = np.array([1e-6, 0.5, 0.2, -1.0, -0.3])
STD = np.array([3e-10, 0.02, 0.03, 0.04, 0.05])
UNITS = np.array([SPEED_OF_LIGHT, 1, 1, 1, 1])


def check(paths, covariances=None, powers=None, changes=None, bias=0.0):
    drops = Drops()
    return PathChecks(bare(changes), drops)(Scan(0, paths, covariances, powers), bias), drops.counts


def changed(array, index, value):
    array = np.array(array)
    array[index] = value
    return array


def covariance(toa_with_azimuth=0.0, mirrored=None):
    correlation = np.eye(5)
    correlation[0, 1], correlation[1, 0] = (
        toa_with_azimuth,
        toa_with_azimuth if mirrored is None else mirrored,
    )
    return correlation * np.outer(STD, STD)


def test_delay_and_its_covariance_become_metres_and_are_inflated():
    (path,), drops = check([PATH], [covariance(0.5)], changes={"tuning.noise_inflation": 4.0})
    assert path["value"] == pytest.approx(PATH * UNITS)
    np.testing.assert_allclose(path["noise"], 4.0 * covariance(0.5) * np.outer(UNITS, UNITS), rtol=1e-4)
    assert path["measured"].all() and not drops


@pytest.mark.parametrize("entry, value", [(slice(5), math.nan), (0, math.inf), (1, math.inf), (4, -math.inf)])
def test_a_path_that_is_not_finite_is_dropped_and_the_rest_used(entry, value):
    paths, drops = check([changed(PATH, entry, value), PATH])
    assert paths["value"].tolist() == [pytest.approx(PATH * UNITS)]
    assert drops == {"path not finite": 1}


def test_a_bearing_that_repeats_is_dropped():
    paths, drops = check([changed(PATH, 0, math.nan)] * 2)
    assert len(paths) == 1 and drops == {"path repeated": 1}


def test_zero_variance_takes_the_default():
    (whole, one), _ = check([PATH, PATH], [np.zeros((5, 5)), changed(covariance(), (2, 2), 0.0)])
    assert whole["noise"].diagonal() == pytest.approx((bare().sensor.std * UNITS) ** 2)
    assert one["noise"].diagonal() == pytest.approx((changed(STD, 2, 0.01) * UNITS) ** 2)


@pytest.mark.parametrize(
    "entry, value, variance",
    [
        (0, math.nan, 1e-19),
        (1, math.nan, 1e-4),
        (1, 0.5, 100.0),
        (1, 0.5, 1e308),
        (0, 1e-6, 1e308),
        (1, 0.5, math.inf),
    ],
)
def test_nan_or_huge_variance_means_not_measured(entry, value, variance):
    (path,), drops = check(
        [changed(PATH, entry, value)], [changed(covariance(0.5), (entry, entry), variance)]
    )
    assert path["measured"].tolist() == changed([1] * 5, entry, 0).tolist()
    assert path["value"][entry] == 0.0 and not drops
    assert path["noise"][entry].tolist() == path["noise"][:, entry].tolist() == np.eye(5)[entry].tolist()


@pytest.mark.parametrize(
    "bad",
    [covariance(0.5, -0.5), covariance(1.1), covariance(math.nan), changed(covariance(), (0, 0), -1e-19)],
    ids=["asymmetric", "indefinite", "nan", "negative"],
)
def test_a_bad_covariance_is_seen_even_at_the_scale_of_toa(bad):
    paths, drops = check([PATH, PATH], [bad, covariance(0.99)])
    assert len(paths) == 1 and drops == {"bad covariance": 1}


def test_a_covariance_of_all_huge_entries_measures_nothing():
    assert check([PATH], [np.full((5, 5), 1e308)])[1] == {"nothing measured": 1}


def test_a_singular_covariance_becomes_definite():
    (path,), _ = check([PATH], [covariance(1.0)])
    assert np.linalg.eigvalsh(path["noise"]).min() > 0.0


def test_planar_mode_ignores_elevations():
    (path,), _ = check([changed(PATH, 2, 50.0)], changes={"planar": True})
    assert path["measured"].tolist() == [1, 1, 0, 1, 0]


def test_azimuths_from_zero_to_two_pi_and_at_pi_give_the_same():
    paths, _ = check([changed(PATH, 3, angle) for angle in (-1.0, math.tau - 1.0, math.pi, -math.pi)])
    assert paths["value"][:2, 3] == pytest.approx([-1.0, -1.0])
    assert np.abs(paths["value"][2:, 3]) == pytest.approx([math.pi, math.pi])


def test_an_azimuth_at_the_pole_is_not_measured():
    paths, _ = check([changed(PATH, 2, math.pi / 2 - gap) for gap in (0.0, 0.02, -0.02, 0.05)])
    assert paths["measured"][:, 1].tolist() == [0, 0, 0, 1]


def test_an_elevation_past_the_pole_is_the_same_direction():
    (path,), _ = check([changed(PATH, 2, math.pi / 2 + 0.08)])
    assert path["value"][1:3] == pytest.approx([0.5 - math.pi, math.pi / 2 - 0.08])


def test_nanoseconds_are_named(caplog):
    paths, drops = check([changed(PATH, 0, 1000.0)])
    assert not len(paths) and drops == {"TOA out of range": 1} and "Is it in ns?" in caplog.text


def test_a_long_toa_is_right_if_the_clock_bias_explains_it():
    assert len(check([changed(PATH, 0, 2.0)], bias=2.0 * SPEED_OF_LIGHT)[0]) == 1


def test_degrees_are_named_and_small_angles_do_not_slip_through(caplog):
    paths, drops = check([[1e-6, 30, 10, -60, -20], [1e-6, 170, 1, 3, -1], [1e-6, 2, 1, 3, -1]])
    assert not len(paths) and drops == {"angle out of range": 3} and "degrees" in caplog.text


def test_ten_thousand_paths_are_cut_to_the_strongest():
    raw, powers = np.tile(PATH, (10_000, 1)), np.random.default_rng(0).permutation(10_000) + 1.0
    raw[:, 0] = powers * 1e-9
    paths, drops = check(raw, powers=powers)
    assert sorted(paths["value"][:, 0] / SPEED_OF_LIGHT * 1e9) == pytest.approx(range(9937, 10_001))
    assert drops == {"too many paths": 9936}
    assert check(raw)[0]["value"][:, 0].max() == pytest.approx(64e-9 * SPEED_OF_LIGHT)


def test_a_cause_is_logged_once_in_a_while_but_always_counted(caplog):
    drops = Drops()
    for _ in range(50):
        drops.add("cause", "Dropped it")
    assert len(caplog.records) == 1 and drops.counts == {"cause": 50}


def test_a_wrong_shape_is_named():
    with pytest.raises(InputError, match=r"Scan.paths must have the shape \(2, 5\)"):
        check(np.zeros((2, 4)))


numbers = st.one_of(st.floats(), st.floats(-1, 1), st.just(0.0))


@given(arrays(float, (4, 5), elements=numbers), arrays(float, (4, 5, 5), elements=numbers, fill=st.just(0.0)))
def test_whatever_passes_is_finite_wrapped_and_definite(raw, covariances):
    raw[:, 0] *= 1e-6
    paths, drops = check(raw, covariances)
    assert len(paths) + drops.total() == 4
    for path in paths:
        assert np.isfinite(path["value"]).all() and (np.abs(path["value"][1:]) <= math.pi).all()
        std = np.sqrt(path["noise"].diagonal())
        assert np.linalg.eigvalsh(path["noise"] / np.outer(std, std)).min() > 0.0
