"""Random geometry for the tests of the models, traced with SciPy rather than with the project's kernels."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from pmbm_slam_ros.config.physical import Antenna, Station
from pmbm_slam_ros.models import geometry
from pmbm_slam_ros.models.mounting import make_link
from pmbm_slam_ros.models.paths import PATH


class Scene(NamedTuple):
    station: Station
    antenna: Antenna
    link: geometry.Link
    pose: np.ndarray
    point: np.ndarray


def random_scene(seed, kind):
    rng = np.random.default_rng(seed)
    station = Station(tuple(rng.uniform([-10, -10, 5], [10, 10, 15])), tuple(rng.uniform(-0.3, 0.3, 3)))
    antenna = Antenna(tuple(rng.uniform(-1, 1, 3)), tuple(rng.uniform(-0.3, 0.3, 3)))
    pose = rng.uniform([25, -10, 0, -3, 0], [35, 10, 2, 3, 300])
    point = rng.uniform([-20, 90, 0], [20, 120, 20])
    if geometry.scatters(kind):
        point = rng.uniform([20, 20, 0], [40, 30, 10])
    elif kind == geometry.STATION:
        point = np.array(station.position)
    return Scene(station, antenna, make_link(0, station, antenna, False), pose, point)


def angles(frame, direction):
    x, y, z = frame.inv().apply(direction)
    return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))


def true_path(scene, kind):
    body = Rotation.from_euler("z", scene.pose[3])
    antenna = scene.pose[:3] + body.apply(scene.antenna.position)
    station, point = np.array(scene.station.position), scene.point
    length, first_leg_end = np.linalg.norm(point - antenna), antenna
    if geometry.scatters(kind):
        length, first_leg_end = length + np.linalg.norm(point - station), point
    elif kind != geometry.STATION:
        normal = station - point
        share = ((station + point) / 2 - antenna) @ normal / ((point - antenna) @ normal)
        first_leg_end = antenna + share * (point - antenna)
    arrival = angles(body * Rotation.from_euler("xyz", scene.antenna.rpy), point - antenna)
    departure = angles(Rotation.from_euler("xyz", scene.station.rpy), first_leg_end - station)
    return np.array([length + scene.pose[4], *arrival, *departure])


def checked_paths(values, noise, measured=(True,) * 5):
    """An array of `PATH`, as the input checks would make it."""
    values, measured = np.atleast_2d(values), np.array(measured)
    paths = np.zeros(len(values), PATH)
    paths["value"] = np.where(measured, values, 0.0)
    paths["noise"] = np.where(np.outer(measured, measured), noise, np.eye(5))
    paths["measured"] = measured
    return paths
