"""Reports of made-up runs, and what a written one holds."""

import json
import re
from collections import Counter
from dataclasses import replace
from html import unescape

import numpy as np

from pmbm_slam_ros import load_parameters
from pmbm_slam_ros.drive import Drive, Truth
from pmbm_slam_ros.evaluation.report.contents import Contents
from pmbm_slam_ros.evaluation.report.history import History
from pmbm_slam_ros.evaluation.scores import score
from pmbm_slam_ros.evaluation.track import Track
from pmbm_slam_ros.evaluation.verdicts import Verdicts
from pmbm_slam_ros.records import Estimate, LandmarkType, RadioMap, Ray, StationState, StationUse, Status

IN_USE = StationState(StationUse.IN_USE)
PARAMETERS = load_parameters({"base_stations.bs0.position": [0, 20, 10]})


def estimate(seconds, **changes):
    """Along x at 10 m/s, with a deviation of 0.1 m."""
    state = np.array([10.0 * seconds, 0.0, 0.0, 0.0, 0.0])
    sound = Estimate(round(seconds * 1e9), Status.TRACKING, state, 0.01 * np.eye(5), 0.0, np.eye(2), 0.001)
    return replace(sound, **{"stations": {"bs0": IN_USE}, **changes})


def contents(estimates, paths=1, drops=lambda each: Counter(), error=0.1):
    history, track, radio_map = History(), Track.of(estimates), RadioMap("map", (), ())
    for each in estimates:
        corners = (
            np.array([[-123.45, 234.56, 10.0], [-111.11, -222.22, 5.0], [0.0, 0.0, 0.0]]) + each.state[:3]
        )
        rays = [Ray(1, LandmarkType.SCATTERER, corners, True)] * paths
        history.add(each, rays.copy, drops(each))
    truth = None if error is None else Truth(track.stamps_ns, track.states + [0.0, error, 0.0, 0.0, 0.0])
    drive = Drive(PARAMETERS, (), truth=truth)
    known = score(drive, track, radio_map), Verdicts(estimates), radio_map, PARAMETERS, drops(estimates[-1])
    return Contents("a run", drive, track, history, {}, *known)


def checks_in(folder):
    section = re.search("<section id='checks'>.*?</section>", (folder / "report.html").read_text("utf-8"))[0]
    return [unescape(re.sub("<.*?>", "", item)).strip() for item in re.findall("<li.*?</li>", section)]


def figures_in(folder):
    page = (folder / "report.html").read_text("utf-8")
    return json.loads(re.search('<script id="data"[^>]*>(.*?)</script>', page)[1])
