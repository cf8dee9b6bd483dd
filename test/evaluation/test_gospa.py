import math
from datetime import datetime

import numpy as np
import pytest

from pmbm_slam_ros.drive import TrueLandmark
from pmbm_slam_ros.evaluation.gospa import gospa, map_gospa
from pmbm_slam_ros.records import Landmark, LandmarkType

VA, SP = LandmarkType.VIRTUAL_ANCHOR, LandmarkType.SCATTERER
ONE_MISSING = 20.0 / math.sqrt(2.0)


def found(kind, position, station="a"):
    return Landmark(0, kind, station, 1.0, 1.0, np.array(position, float), np.eye(3))


def test_agrees_with_stone_soup():
    metrics = pytest.importorskip("stonesoup.metricgenerator.ospametric")
    from stonesoup.types.state import State

    reference, now = metrics.GOSPAMetric(c=20.0, p=2), datetime(2020, 1, 1)
    random = np.random.default_rng(0)
    for _ in range(60):
        sets = [random.uniform(0, 40, (random.integers(1, 7), 3)) for _ in range(2)]
        theirs, _ = reference.compute_gospa_metric(*([State(point, now) for point in side] for side in sets))
        assert gospa(*sets) == pytest.approx(theirs.value["distance"], rel=1e-9)


def test_empty_sets():
    nothing = np.empty((0, 3))
    assert gospa(nothing, nothing) == 0.0
    assert (
        gospa(nothing, np.zeros((4, 3))) == gospa(np.zeros((4, 3)), nothing) == pytest.approx(2 * ONE_MISSING)
    )


def test_types_are_scored_apart():
    true = [TrueLandmark(VA, np.zeros(3))]
    assert map_gospa([found(SP, (0, 0, 0))], true, VA, False) == pytest.approx(ONE_MISSING)
    assert map_gospa([found(SP, (0, 0, 0))], true, SP, False) == pytest.approx(ONE_MISSING)


def test_a_planar_map_has_no_height():
    true = [TrueLandmark(VA, np.array([3.0, 4.0, 12.0]))]
    assert map_gospa([found(VA, (0, 0, 0))], true, VA, False) == pytest.approx(13.0)
    assert map_gospa([found(VA, (0, 0, 0))], true, VA, True) == pytest.approx(5.0)


def test_a_landmark_is_not_paired_with_another_stations():
    estimated = [found(VA, (0, 0, 0), "a")]
    assert map_gospa(estimated, [TrueLandmark(VA, np.zeros(3), "b")], VA, False) == pytest.approx(20.0)
    assert map_gospa(estimated, [TrueLandmark(VA, np.zeros(3))], VA, False) == 0.0
