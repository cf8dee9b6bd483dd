"""A few made-up scans that call every kernel of a run, so that no real scan waits for the compiler."""

import numpy as np

from pmbm_slam_ros.config import BASELINES, Parameters
from pmbm_slam_ros.filters import make_filter
from pmbm_slam_ros.models import geometry
from pmbm_slam_ros.models.geometry import PATH_SIZE, POSE_SIZE
from pmbm_slam_ros.models.motion import MotionStep, arc, levelled, vehicle_prior, with_tilt
from pmbm_slam_ros.records import SPEED_OF_LIGHT, Landmark, LandmarkType, Scan
from pmbm_slam_ros.slam.beliefs import initial_belief, is_rough, predicted
from pmbm_slam_ros.slam.inputs.checks import PathChecks
from pmbm_slam_ros.slam.inputs.drops import Drops
from pmbm_slam_ros.slam.inputs.links import Links
from pmbm_slam_ros.slam.inputs.observation import Observation
from pmbm_slam_ros.slam.inputs.repeats import change_between
from pmbm_slam_ros.slam.proposals.direct_path import COMPARISON, compare
from pmbm_slam_ros.slam.startup.initializer import Initializer


def warm_up(parameters: Parameters) -> None:
    links = Links(parameters)
    link = links[links.first]
    x, y, z = station = link.station_position
    pose, anchor = np.array([x + 20.0, y + 5.0, z - 5.0, 0.0, 0.0]), (x, y + 40.0, z)
    receiver = geometry.place_receiver(pose, link)
    geometry.wall_normal(station, anchor)
    geometry.reflection_point(station, anchor, receiver.position)
    arc(1.0, 0.1)
    levelled(MotionStep(0.0), 0.0, 0.0)

    raw = np.zeros((2, PATH_SIZE))
    for kind, point in enumerate((station, anchor)):
        geometry.predict_path(kind, receiver, link, point, raw[kind])
    raw[:, 0] /= SPEED_OF_LIGHT
    paths = PathChecks(parameters, Drops())(Scan(0, raw[: parameters.inputs.max_paths]), 0.0)

    first_id = len(parameters.base_stations)
    start = with_tilt(vehicle_prior(parameters, pose, 1e-4 * np.eye(POSE_SIZE)))
    tracker = make_filter(parameters, start, np.array([first_id + 1], dtype=np.int64))
    kind = LandmarkType(geometry.VIRTUAL_ANCHOR)
    tracker.admit([Landmark(first_id, kind, links.first[0], 1.0, 1.0, np.array(anchor), np.eye(3))])
    for seconds in (0.0, 0.1):
        tracker.predict(MotionStep(seconds))
        tracker.update(link, paths)
    tracker.vehicle()
    tracker.landmarks()
    tracker.release()
    tracker.particles()

    scan, vehicle = Observation(MotionStep(0.1), links.first, link, paths), tracker.vehicle()
    compare(tracker.calibrated(link), vehicle, paths[0], np.zeros(1, COMPARISON)[0])
    tracker.warm_up(link, paths)
    change_between(paths, paths)
    predicted(parameters, vehicle, scan.step)
    if parameters.filter not in BASELINES or is_rough(initial_belief(parameters)):
        Initializer(parameters, lambda _: []).add(scan, predicted(parameters, vehicle, scan.step))
