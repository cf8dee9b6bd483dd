"""A start in a map whose neighbouring facades look alike."""

import math
from dataclasses import replace

import numpy as np
import pytest

from pmbm_slam_ros import Slam, Status
from pmbm_slam_ros.evaluation.track import Track, position_nees, state_errors
from pmbm_slam_ros.records import Landmark, LandmarkType, RadioMap
from pmbm_slam_ros.simulation.scenario import load_scenario
from pmbm_slam_ros.simulation.simulate import simulate


@pytest.mark.parametrize("twins", [0, 4])
def test_a_map_that_fits_at_two_places_gives_no_start(twins):
    changes = {
        "duration": 2,
        "scan_rate": 8,
        "scatterers": None,
        "receiver.std": [3.3e-10, 0.01, 0.01, 0.05, 0.05],  # departures too vague to tell the twins apart
        "propagation.direct_blocked": [0, math.inf],
        "stated": {"initial.state": None, "mode": "localization"},
    }
    drive = simulate(load_scenario("lap", changes), 0)
    kind, spread = LandmarkType.VIRTUAL_ANCHOR, 1e-3 * np.eye(3)
    images = [each for each in drive.landmarks if each.type == kind]
    true = [Landmark(1 + k, kind, "bs0", 1, 1, each.position, spread) for k, each in enumerate(images)]
    others = [replace(each, id=each.id + 4, position=each.position + (1.8, 0, 0)) for each in true[:twins]]
    estimates = list(Slam(drive.parameters, RadioMap("map", (*others, *true), ())).run(drive.events()))
    if twins:
        assert {each.status for each in estimates} == {Status.STARTING}
        assert "apart fit alike" in estimates[-1].cause
    else:
        track = Track.of(estimates[4:])
        assert estimates[4].status is Status.TRACKING
        assert position_nees(track, state_errors(track, drive.truth)).max() < 5
