"""Paths that bend at an edge, and edges as landmarks."""

from dataclasses import replace

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import checked_paths, random_scene, true_path
from scipy.optimize import minimize_scalar
from slam.helpers import errors, lap, rms, run

from pmbm_slam_ros import read_drive
from pmbm_slam_ros.config.physical import Antenna, Station
from pmbm_slam_ros.filters.bends import excess_bend
from pmbm_slam_ros.filters.joint import tuning
from pmbm_slam_ros.filters.joint.belief import make_belief
from pmbm_slam_ros.filters.joint.reflectors import is_plumb
from pmbm_slam_ros.filters.joint.state import add_gaussian
from pmbm_slam_ros.filters.marginals import Scan, discount_direct_bend
from pmbm_slam_ros.filters.particle.review import TRACK
from pmbm_slam_ros.filters.tracks import ODOMETER
from pmbm_slam_ros.models import geometry
from pmbm_slam_ros.models.geometry import SCATTERER, STATION, VIRTUAL_ANCHOR
from pmbm_slam_ros.models.likelihood import INNOVATION
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.models.mounting import make_link
from pmbm_slam_ros.models.path_model import Offsets, place
from pmbm_slam_ros.models.world import make_world
from pmbm_slam_ros.records import SPEED_OF_LIGHT

seeds = st.integers(0, 2**32 - 1)
WORLD = make_world(lap({"duration": 1.0}).parameters)


@numba.njit(_nrt=False)
def call_bend(path, innovation):
    return excess_bend(path, innovation)


@numba.njit(_nrt=False)
def call_is_plumb(belief, placement):
    return is_plumb(belief, placement, belief.tracks[1], SCATTERER)


def level_scene(seed, kind):
    scene = random_scene(seed, kind)
    station = Station(scene.station.position, (0.0, 0.0, scene.station.rpy[2]))
    point = np.append(scene.point[:2], station.position[2])
    return scene._replace(
        station=station, antenna=Antenna(), link=make_link(0, station, Antenna(), False), point=point
    )


def bend(scene, kind, value):
    innovation, receiver = np.zeros(1, INNOVATION)[0], geometry.place_receiver(scene.pose, scene.link)
    geometry.predict_path(kind, receiver, scene.link, tuple(scene.point), innovation["predicted"])
    geometry.path_jacobian(kind, receiver, scene.link, tuple(scene.point), innovation["jacobian"])
    return call_bend(checked_paths(value, 1e-18 * np.eye(5))[0], innovation) ** 0.5


@given(seeds, st.sampled_from([STATION, VIRTUAL_ANCHOR]))
def test_a_wrong_position_is_no_bend(seed, kind):
    scene = level_scene(seed, kind)
    elsewhere = scene._replace(pose=scene.pose + np.array([3.0, -4.0, 0.0, 0.0, 0.0]))
    assert bend(scene, kind, true_path(elsewhere, kind)) < 1e-9


@given(seeds)
def test_the_bend_of_a_diffraction_is_its_angle_at_the_edge(seed):
    scene = level_scene(seed, STATION)
    edge = 0.5 * (scene.point + scene.pose[:3]) + [0.0, 1.5, 0.0]
    before, after = (complex(*each[:2]) for each in (edge - scene.point, scene.pose[:3] - edge))
    diffracted = true_path(scene._replace(point=edge), SCATTERER)
    assert bend(scene, STATION, diffracted) == pytest.approx(abs(np.angle(after / before)))


def test_only_a_path_that_is_nearly_direct_and_bends_is_discounted():
    scene, tracks, now = random_scene(0, STATION), np.zeros(1, TRACK), np.zeros(1, np.dtype(ODOMETER))[0]
    tracks["probability"][0, STATION], now["metres"] = 1.0, 1.0
    turns = [[0, 0.05, 0, 0.05, 0], [0, 0.06, 0, -0.04, 0], [0, 0.6, 0, -0.4, 0], [9.0, 0.06, 0, -0.04, 0]]
    paths = checked_paths(true_path(scene, STATION) + turns, 1e-4 * np.eye(5))
    for alone in paths[:, None]:  # only a scan's nearest path is looked at
        discount_direct_bend(
            Scan(WORLD, scene.link, alone), tracks[0], now, scene.pose, np.zeros(1, INNOVATION)[0]
        )
    straight, bent, reflected, late = paths["noise"].diagonal(0, 1, 2) - 1e-4
    assert bent == pytest.approx(3.0 * (0.1**2 - 9.0 * 2e-4) * np.array([0, 1, 0, 1, 0]))
    assert not (straight.any() or reflected.any() or late.any())


@given(seeds, st.sampled_from([0.0, -2.0, 2.0]))
def test_an_edge_is_upright_if_its_path_is_the_shortest_over_a_vertical_line(seed, rise):
    scene, belief = level_scene(seed, SCATTERER), make_belief(WORLD, tuning.STREET)
    height = minimize_scalar(
        lambda z: true_path(scene._replace(point=np.append(scene.point[:2], z)), SCATTERER)[0]
    ).x
    point = Gaussian(np.append(scene.point[:2], height + rise), 0.01 * np.eye(3))
    belief.tracks[1]["block"][SCATTERER] = add_gaussian(belief.state, point)
    assert call_is_plumb(belief, place(scene.link, Offsets(0, 4), scene.pose)) == (rise == 0.0)


def with_a_car(drive, leaves_at):
    """A scatterer beside the road, which gathers 1 m/s² from then on."""
    rng, station, scans = np.random.default_rng(0), drive.parameters.base_stations["street0"], []
    scene = level_scene(0, SCATTERER)._replace(station=station)
    for scan in drive.scans:
        pose = drive.truth.states[np.searchsorted(drive.truth.stamps_ns, scan.stamp_ns)]
        point = drive.truth.states[0, :3] + [
            40.0 + 0.5 * max(scan.stamp_ns * 1e-9 - leaves_at, 0.0) ** 2,
            5,
            0,
        ]
        path = true_path(scene._replace(pose=pose, point=point), SCATTERER) / [SPEED_OF_LIGHT, 1, 1, 1, 1]
        paths = np.vstack([scan.paths, rng.normal(path, drive.parameters.sensor.std)])
        scans.append(replace(scan, paths=paths, covariances=None, powers=None))
    return replace(drive, scans=scans)


def test_a_parked_car_that_drives_off_does_not_take_the_vehicle_along():
    scene = {"duration": 8.0, "route.speed": 5.0, "street.station_spacing": 400.0, "handover.stations": 1}
    drives = [lap(scene, seed, "street") for seed in range(4)]
    (stays, _), (leaves, nees) = (
        np.hstack([errors(drive, run(with_a_car(drive, at))[1]) for drive in drives]) for at in (np.inf, 3.0)
    )
    assert rms(leaves) < 1.3 * rms(stays) and nees.mean() < 2.0


@pytest.mark.parametrize("name", ["mpmb", "pmbm"])
def test_walls_that_end_do_not_make_a_filter_worse_than_the_direct_path_alone(shared, name):
    drive = read_drive(shared / "drives" / "munich")
    error, nees = errors(drive, run(drive, {"filter": name})[1])
    assert rms(error) < 1.1 * rms(errors(drive, run(drive, {"filter": "direct"})[1])[0]) and nees.mean() < 3.0
