"""Each measurement model against SciPy's geometry, and its Jacobian against finite differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import checked_paths, random_scene, true_path
from scipy.spatial.transform import Rotation

from pmbm_slam_ros import Attitude, Fix
from pmbm_slam_ros.config.physical import Antenna, Station
from pmbm_slam_ros.models import calibration, geometry
from pmbm_slam_ros.models.calibration import LATENCY, keys_of
from pmbm_slam_ros.models.likelihood import INNOVATION
from pmbm_slam_ros.models.measurement import MEASUREMENT
from pmbm_slam_ros.models.motion import MotionStep
from pmbm_slam_ros.models.path_model import Offsets, linearize_path, measure_path, place
from pmbm_slam_ros.models.rates import Rates
from pmbm_slam_ros.models.sensors import SENSORS
from pmbm_slam_ros.models.sensors.fix import DELAY
from pmbm_slam_ros.models.sensors.sensor import Layout
from pmbm_slam_ros.models.upright import measure_upright

OFFSETS = Offsets(0, 4, 5, 7, 10, 11, 14, 17)
POINT, SIZE = 20, 23
seeds = st.integers(0, 2**32 - 1)


def dense(measurement):
    rows, columns = measurement["rows"], measurement["columns"]
    jacobian = np.zeros((rows, SIZE))
    np.add.at(jacobian.T, measurement["entries"][:columns], measurement["jacobian"][:rows, :columns].T)
    return jacobian


def slopes(function, mean):
    return np.transpose(
        [(function(mean + step) - function(mean - step)) / 2e-6 for step in 1e-6 * np.eye(SIZE)]
    )


def traced(scene, kind, mean):
    """A tilted vehicle's path is a level one's, whose antenna is tilted with it."""
    tilt = Rotation.from_euler("xy", mean[5:7])
    antenna = Antenna(
        tilt.apply(mean[17:20]), (tilt * Rotation.from_euler("xyz", mean[14:17])).as_euler("xyz")
    )
    point = mean[11:14] if kind == geometry.STATION else mean[POINT:]
    moved = scene._replace(
        station=Station(mean[11:14], mean[7:10]), antenna=antenna, pose=mean[:5], point=point
    )
    return true_path(moved, kind) + mean[10] * np.eye(5)[0]


@pytest.mark.parametrize("kind", [geometry.STATION, geometry.VIRTUAL_ANCHOR, geometry.SCATTERER])
@given(seeds, st.lists(st.booleans(), min_size=5, max_size=5).filter(any))
def test_a_path_measures_every_block_in_the_rows_that_it_has(kind, seed, measured):
    scene, rng = random_scene(seed, kind), np.random.default_rng(seed)
    station, antenna = scene.station, scene.antenna
    parts = scene.pose, rng.uniform(-0.2, 0.2, 2), station.rpy, [17.0], station.position, antenna.rpy
    mean = np.concatenate([*parts, antenna.position, scene.point])
    error, root = 0.01 * rng.normal(size=5), rng.normal(size=(5, 7))
    path = checked_paths(traced(scene, kind, mean) + error, root @ root.T, measured)[0]

    innovation, measurement = np.zeros(1, INNOVATION)[0], np.zeros(1, MEASUREMENT)[0]
    linearize_path(kind, place(scene.link, OFFSETS, mean), tuple(scene.point), POINT, innovation, measurement)
    measure_path(path, kind, innovation, measurement)

    rows = sum(measured)
    np.testing.assert_allclose(measurement["residual"][:rows], error[measured], atol=1e-9)
    np.testing.assert_allclose(
        measurement["noise"][:rows, :rows], (root @ root.T)[np.ix_(measured, measured)]
    )
    np.testing.assert_allclose(
        dense(measurement), slopes(lambda x: traced(scene, kind, x), mean)[measured], atol=1e-5
    )


@pytest.mark.parametrize("measured", [(1, 1, 1, 1, 1), (1, 1, 1, 0, 0), (1, 0, 0, 1, 1), (1, 1, 0, 1, 0)])
@given(seeds)
def test_a_path_off_an_upright_wall_has_kept_its_slope(measured, seed):
    scene, rng = random_scene(seed, geometry.VIRTUAL_ANCHOR), np.random.default_rng(seed)
    station, antenna, image = scene.station, scene.antenna, [*scene.point[:2], scene.station.position[2]]
    parts = scene.pose, rng.uniform(-0.2, 0.2, 2), station.rpy, [17.0], station.position, antenna.rpy
    mean = np.concatenate([*parts, antenna.position, image])
    path = checked_paths(traced(scene, geometry.VIRTUAL_ANCHOR, mean), np.eye(5), measured)[0]

    def measure(at):
        measurement = np.zeros(1, MEASUREMENT)[0]
        measure_upright(place(scene.link, OFFSETS, at), path, 0.0, measurement)
        return measurement

    rows = measured[2] + measured[4]
    assert measure(mean)["rows"] == rows
    np.testing.assert_allclose(measure(mean)["residual"][:rows], 0.0, atol=1e-9)
    expected = -slopes(lambda x: measure(x)["residual"][:rows], mean)
    np.testing.assert_allclose(dense(measure(mean)), expected, atol=1e-6)


def layout_of(sensor):
    """The lasting error at 11, and then each quantity."""
    quantities = (LATENCY, *sensor.quantities)
    offsets = np.cumsum([11 + len(sensor.error_std), *(len(each.entries) for each in quantities)])
    return Layout(0, 11, dict(zip(quantities, offsets.tolist(), strict=False)), 0.0)


@pytest.mark.parametrize("sample", [Attitude(0, 0.1, -0.2), Fix(0, 1.0, 2.0, 3.0, 1.5, 4.0, (1.0, 0.2, 0.5))])
@given(seeds)
def test_a_sensors_jacobian_is_the_slope_of_its_prediction(sample, seed):
    """A fix is taken to say nothing of the tilt, and of its latency only in plan."""
    mean, since = np.random.default_rng(seed).normal(size=SIZE), MotionStep(0.3, 2.0, 0.4, 0.1, up=0.2)
    sensor, columns = SENSORS[type(sample)], np.ones(SIZE, bool)
    if isinstance(sample, Fix):
        mean[9:11], columns[9:11] = 0.0, False

    def measure(at):
        return sensor.measure(sample, since, Rates(7.0 + 0.5j, 0.3), at, layout_of(sensor))[0]

    rows = measure(mean)["rows"]
    expected = -slopes(lambda x: measure(x)["residual"][:rows], mean)
    np.testing.assert_allclose(dense(measure(mean))[:, columns], expected[:, columns], atol=1e-6)


def test_a_fix_is_compared_with_where_the_vehicle_was_when_it_was_taken():
    """From (10.5, 20, 1), heading north: 2 m on, 0.5 m left, and a left turn."""
    mean, since, sensor = np.zeros(SIZE), MotionStep(0.3, 2.0, 0.5, np.pi / 2, up=0.5), SENSORS[Fix]
    mean[:4] = 10.0, 22.0, 1.5, np.pi
    fix = Fix(0, 10.5, 21.5, 1.4, 1.0, 1.0, lever=(1.5, 0.0, 0.4))
    residual = sensor.measure(fix, since, Rates(), mean, layout_of(sensor))[0]["residual"]
    np.testing.assert_allclose(residual[:3], 0.0, atol=1e-12)


def test_a_late_fix_lies_back_along_the_circle_that_is_driven():
    mean, sensor, radius, angle = np.zeros(SIZE), SENSORS[Fix], 20.0, -0.5 * 0.4
    mean[layout_of(sensor).quantities[DELAY]] = 0.4
    fix = Fix(0, radius * np.sin(angle), radius * (1.0 - np.cos(angle)), 0.0, 1.0, 1.0)
    residual = sensor.measure(fix, MotionStep(0.0), Rates(10.0, 0.5), mean, layout_of(sensor))[0]["residual"]
    np.testing.assert_allclose(residual[:3], 0.0, atol=1e-12)


def test_a_links_quantities_are_in_the_order_of_its_offsets():
    names = Offsets._fields[Offsets._fields.index("tilt") + 1 :]
    quantities = [key.quantity for key in keys_of(random_scene(0, geometry.STATION).link)]
    assert quantities == [getattr(calibration, name.upper()) for name in names]
