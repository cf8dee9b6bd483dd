"""A few made-up scans that call every kernel of a run, so that no real scan waits for the compiler."""

import gc
from functools import cache

import numpy as np

from pmbm_slam_ros.compile_helpers import compiling_aside
from pmbm_slam_ros.config import BASELINES, Parameters
from pmbm_slam_ros.filters import make_filter
from pmbm_slam_ros.filters.protocol import Aid
from pmbm_slam_ros.models import geometry
from pmbm_slam_ros.models.geometry import BIAS, HEADING, PATH_SIZE, POSE_SIZE, Link
from pmbm_slam_ros.models.motion import Gaussian, MotionStep, arc, levelled, vehicle_prior, with_tilt
from pmbm_slam_ros.models.paths import PATH
from pmbm_slam_ros.models.vectors import Vector
from pmbm_slam_ros.records import SPEED_OF_LIGHT, Array, Fix, Landmark, LandmarkType, Scan
from pmbm_slam_ros.slam.beliefs import initial_belief, is_rough, predicted
from pmbm_slam_ros.slam.inputs.checks import PathChecks
from pmbm_slam_ros.slam.inputs.drops import Drops
from pmbm_slam_ros.slam.inputs.links import Links
from pmbm_slam_ros.slam.inputs.observation import Observation
from pmbm_slam_ros.slam.inputs.repeats import change_between
from pmbm_slam_ros.slam.proposals.direct_path import COMPARISON, compare
from pmbm_slam_ros.slam.startup.earlier_paths import direct_paths
from pmbm_slam_ros.slam.startup.initializer import Initializer


def warm_up(parameters: Parameters, rare_too: bool) -> None:
    """Without `rare_too`, it leaves out the kernels that most drives never call."""
    links = Links(parameters)
    link = links[links.first]
    x, y, z = link.station_position
    pose, anchor = np.array([x + 20.0, y + 5.0, z - 5.0, 0.0, 0.0]), (x, y + 40.0, z)
    first_id = len(parameters.base_stations)
    start = with_tilt(vehicle_prior(parameters, pose, 1e-4 * np.eye(POSE_SIZE)))
    tracker = make_filter(parameters, start, np.array([first_id + 1], dtype=np.int64))

    with compiling_aside(tracker.long_calls(link, np.zeros(0, PATH), rare_too)):
        paths = _paths_at(parameters, link, pose, anchor)
        _call_all_but_the_filter(parameters, Observation(MotionStep(0.1), links.first, link, paths), start)
        kind = LandmarkType(geometry.VIRTUAL_ANCHOR)
        tracker.admit([Landmark(first_id, kind, links.first[0], 1.0, 1.0, np.array(anchor), np.eye(3))])
        tracker.predict(MotionStep(0.0))
        compare(tracker.calibrated(link), tracker.vehicle(), paths[0], np.zeros(1, COMPARISON)[0])
    tracker.update(link, paths)
    tracker.predict(MotionStep(0.1, error_lasts=True))
    tracker.update(link, paths)
    tracker.vehicle()
    tracker.landmarks()
    tracker.release()
    tracker.particles()
    if rare_too:
        tracker.warm_up(link, paths)
    _spare_the_collector(parameters.filter, rare_too)


@cache
def _spare_the_collector(*_kernels: object) -> None:
    """Once for each set of kernels. A full collection through numba's objects stalls a scan by 0.1 s."""
    gc.freeze()


def _paths_at(parameters: Parameters, link: Link, pose: Array, anchor: Vector) -> Array:
    """The direct path and a reflection."""
    receiver, raw = geometry.place_receiver(pose, link), np.zeros((2, PATH_SIZE))
    geometry.wall_normal(link.station_position, anchor)
    geometry.reflection_point(link.station_position, anchor, receiver.position)
    for kind, point in enumerate((link.station_position, anchor)):
        geometry.predict_path(kind, receiver, link, point, raw[kind])
    raw[:, 0] /= SPEED_OF_LIGHT
    return PathChecks(parameters, Drops())(Scan(0, raw[: parameters.inputs.max_paths]), 0.0)


def _call_all_but_the_filter(parameters: Parameters, scan: Observation, vehicle: Gaussian) -> None:
    arc(1.0, 0.1)
    levelled(MotionStep(0.0), 0.0, 0.0)
    change_between(scan.paths, scan.paths)
    hint = predicted(parameters, vehicle, scan.step)
    if parameters.filter not in BASELINES or is_rough(initial_belief(parameters)):
        x, y, z = hint.mean[:HEADING].tolist()
        fix = Aid(Fix(0, x, y, z, 1.0, 1.0), MotionStep(0.0))
        direct_paths([scan.link], np.zeros((1, 3)), hint.mean[None, :BIAS].copy())
        Initializer(parameters, lambda _: []).add(scan._replace(aids=(fix,)), hint)
