"""Stations that are turned, restarted or misplaced, stale calibrations, and gaps, on ray-traced drives."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from slam.helpers import SECOND, errors, rms, run

from pmbm_slam_ros import Status, read_drive
from pmbm_slam_ros.records import SPEED_OF_LIGHT

TURNED = [0.0, 0.0, 0.0, -math.radians(3.0), 0.0]


def shifted(drive, station, change, since=0.0):
    def is_hit(scan):
        return scan.station == station and scan.stamp_ns >= since * SECOND

    return replace(drive, scans=[replace(s, paths=s.paths + change) if is_hit(s) else s for s in drive.scans])


def judged(drive):
    """The errors, the protection levels, and the stations that are blamed in the end."""
    estimates = run(drive)[1]
    blamed = set(re.findall(r"bs\d", " ".join(state.cause for state in estimates[-1].stations.values())))
    return errors(drive, estimates)[0], np.array([each.protection_level for each in estimates]), blamed


@pytest.fixture(scope="module")
def calibrated(shared):
    """The way back, with the calibration of the way there."""
    learned = run(read_drive(shared / "drives" / "square-flawed"))[0].calibration()
    drive = read_drive(shared / "drives" / "square-flawed-back")
    stated = replace(drive.parameters, base_stations=learned.base_stations, antennas=learned.antennas)
    return replace(drive, parameters=stated)


@pytest.mark.parametrize(
    ("change", "suspects"), [(TURNED, {"bs0"}), ([3.0 / SPEED_OF_LIGHT, 0.0, 0.0, 0.0, 0.0], {"bs0", "bs2"})]
)
def test_a_stale_calibration_is_named_and_learned_anew(calibrated, change, suspects):
    """Only the difference of two clocks shows, so both stations are named."""
    error, level, blamed = judged(shifted(calibrated, "bs0", change))
    assert blamed == suspects and np.mean(error > level) < 0.05
    assert np.mean(level < 1.5) > 0.7 and rms(error[len(error) // 2 :]) < 0.3


def test_a_days_wander_of_the_clocks_is_no_fault(calibrated):
    stations = {
        name: replace(each, clock_stamp=-86_400.0) if each.clock_stamp else each
        for name, each in calibrated.parameters.base_stations.items()
    }
    drive = replace(calibrated, parameters=replace(calibrated.parameters, base_stations=stations))
    for station, metres in (("bs1", 5.0), ("bs2", -7.0)):
        drive = shifted(drive, station, [metres / SPEED_OF_LIGHT, 0.0, 0.0, 0.0, 0.0])
    error, level, blamed = judged(drive)
    assert not blamed and rms(error) < 0.3 and np.mean(level < 1.5) > 0.9


def test_a_station_that_is_turned_on_the_way_is_named_and_learned_anew(shared):
    error, level, blamed = judged(
        shifted(read_drive(shared / "drives" / "square-flawed"), "bs1", TURNED, 15.0)
    )
    assert blamed == {"bs1"} and np.mean(level < 1.5) > 0.7 and np.mean(error > level) < 0.02
    assert rms(error) < 1.0


def test_a_station_two_metres_from_its_place_is_named_once_a_third_has_been_heard(shared):
    drive = read_drive(shared / "drives" / "square-flawed")
    estimates = run(drive, {"base_stations.bs1.position": [46.0, -97.0, 9.0]})[1]
    causes = {name: state.cause for name, state in estimates[-1].stations.items() if state.cause}
    assert list(causes) == ["bs1"] and 1.5 < float(re.search(r"stand (\S+) m", causes["bs1"])[1]) < 2.5
    error, level = errors(drive, estimates)[0], np.array([each.protection_level for each in estimates])
    assert np.mean(error > level) < 0.1 and np.mean((error > level)[-len(error) // 3 :]) < 0.02


@pytest.mark.parametrize("name", ["traffic-front", "traffic-far"])
def test_a_start_amid_traffic_is_not_offered(shared, name):
    estimates = run(read_drive(shared / "drives" / name), {"initial.state": None})[1]
    assert {each.status for each in estimates} == {Status.STARTING} and "traffic" in estimates[-1].cause


def test_a_lone_station_is_found_again_after_a_gap_in_the_odometry_in_a_turn(shared):
    drive = read_drive(shared / "drives" / "munich")
    odometry = [each for each in drive.odometry if not 3 * SECOND <= each.stamp_ns <= 8 * SECOND]
    error, level, blamed = judged(replace(drive, odometry=odometry))
    assert not blamed and np.mean(error > level) < 0.02
    assert error[110:].max() < 1.0 and np.isfinite(level[110:]).all()


def test_a_filter_with_one_hypothesis_follows_no_chance_fit_in_a_shadow(shared):
    drive = read_drive(shared / "drives" / "hill")
    assert errors(drive, run(drive, {"filter": "mpmb"})[1])[0].max() < 5.0
