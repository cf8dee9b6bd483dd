from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pmbm_slam_ros.cli.main import main
from pmbm_slam_ros.drive import DIRECT_ORIGIN
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.true_installation import read_true_installation
from pmbm_slam_ros.records import SPEED_OF_LIGHT
from pmbm_slam_ros.simulation.flaw_settings import KINDS, Flaws, drawn_flaws
from pmbm_slam_ros.simulation.scenario import load_scenario
from pmbm_slam_ros.simulation.simulate import simulate

QUIET_CITY = {
    "duration": 14,
    "scan_rate": 2,
    "handover.stations": 2,
    "propagation.bounces": 0,
    "receiver.std": [1e-15] * 5,
    "flaws.station_clock_wander_std": 0,
}


def city(kinds, seed=1, **changes):
    return simulate(load_scenario("city", {**QUIET_CITY, "flaws.kinds": kinds, **changes}), seed)


def angles(vector):
    return [np.arctan2(vector[1], vector[0]), np.arctan2(vector[2], np.hypot(*vector[:2]))]


def test_the_true_installation_and_the_tilted_truth_explain_the_direct_paths():
    drive, checked = city("all"), 0
    truth, true = drive.truth, drive.true_installation
    for scan, origins in zip(drive.scans, drive.origins, strict=True):
        row = list(truth.stamps_ns).index(scan.stamp_ns - 30_000_000)
        station, antenna = true.base_stations[scan.station], true.antennas[scan.antenna]
        body = Rotation.from_euler("xyz", [*truth.tilts[row], truth.states[row, 3]])
        ray = truth.states[row, :3] + body.apply(antenna.position) - station.position
        length = np.linalg.norm(ray) + truth.states[row, 4] + station.clock_offset_m
        arrival = (body * Rotation.from_euler("xyz", antenna.rpy)).inv().apply(-ray)
        departure = Rotation.from_euler("xyz", station.rpy).inv().apply(ray)
        for path in scan.paths[origins == DIRECT_ORIGIN] * [SPEED_OF_LIGHT, 1, 1, 1, 1]:
            assert path == pytest.approx([length, *angles(arrival), *angles(departure)], abs=1e-5)
            checked += 1
    assert checked > 20
    assert np.abs(truth.tilts).max() > 0.02
    assert true.base_stations[drive.scans[0].station].clock_offset_m == 0


@pytest.mark.parametrize("kind", KINDS)
def test_each_flaw_alone_changes_the_drive_and_no_deviation_admits_it(kind):
    exact, flawed = city(""), city(kind)
    same_paths = all(
        one.stamp_ns == other.stamp_ns and np.array_equal(one.paths, other.paths)
        for one, other in zip(exact.scans, flawed.scans, strict=True)
    )
    stated = flawed.parameters
    assert same_paths != (kind in ("station_clocks", "drift", "sway", "slopes", "latency"))
    assert (stated.base_stations, stated.antennas) != (
        exact.parameters.base_stations,
        exact.parameters.antennas,
    ) or not same_paths
    assert {(each.rpy_std, each.position_std) for each in stated.base_stations.values()} == {(None, None)}


def test_a_flaw_is_the_same_among_others_and_chance_picks_some():
    assert city("station_aim").parameters.base_stations == city("usual").parameters.base_stations
    flaws = Flaws(kinds="all", chance=0.3)
    counts = [len(drawn_flaws(flaws, seed)) for seed in range(100)]
    assert np.mean(counts) == pytest.approx(0.3 * len(KINDS), rel=0.15)
    assert not drawn_flaws(replace(flaws, kinds="none"), 0)


def test_on_slopes_the_odometer_measures_along_the_road():
    drive = city("slopes", **{"scan_rate": 50, "receiver.odometry": {"distance_std": 0, "scale_error": 0}})
    steps = np.diff(drive.truth.states[:, :3], axis=0)
    travelled = np.array([each.speed / 50 for each in drive.odometry[:-1]])
    assert np.linalg.norm(steps, axis=1) == pytest.approx(travelled, abs=1e-4)
    assert steps[:, 2] == pytest.approx(-travelled * np.sin(drive.truth.tilts[:-1, 1]), abs=2e-3)
    assert np.ptp(drive.truth.states[:, 2]) > 1


def test_the_imu_and_the_fixes_err_as_they_are_set_to():
    sensors = {"imu.rate": 10, "fixes.rate": 5, "fixes.gaps": [4, 6], "fixes.outlier_share": 0.2}
    drive = city("sway", scan_rate=10, receiver=sensors)
    errors = [(each.roll, each.pitch) for each in drive.attitudes] - drive.truth.tilts
    assert errors.std(axis=0) == pytest.approx(0.002, rel=0.2)
    rows = np.searchsorted(drive.truth.stamps_ns, [fix.stamp_ns for fix in drive.fixes])
    assert list(rows) == [row for row in range(0, 140, 2) if not 40 <= row < 60]
    distances = np.hypot(*([(fix.x, fix.y) for fix in drive.fixes] - drive.truth.states[rows, :2]).T)
    assert np.median(distances) < 0.6
    assert 0.05 < np.mean(distances > 2) < 0.35


def test_a_radio_gives_only_the_values_that_it_measures():
    drive = city("", **{"receiver.measures": "toa, doa_az"})
    assert (np.isnan(np.vstack([scan.paths for scan in drive.scans])) == [0, 0, 1, 1, 1]).all()
    assert list(np.isinf(drive.parameters.sensor.std)) == [0, 0, 1, 1, 1]


@pytest.mark.parametrize("seed", range(4))
def test_a_random_hall_encloses_the_robot_and_its_anchors(seed):
    drive = simulate(
        load_scenario("random-hall", {"scan_rate": 1, "receiver.detection_probability": 1}), seed
    )
    assert all(DIRECT_ORIGIN in origins for origins in drive.origins[:80])
    assert len(drive.landmarks) >= 8


def test_the_command_writes_the_true_installation(tmp_path):
    assert main(["simulate", "city-flawed", "-p", "duration:=1", "--output", str(tmp_path)]) == 0
    true = simulate(load_scenario("city-flawed", {"duration": 1}), 0).true_installation
    assert read_true_installation(tmp_path / "true_installation.yaml").base_stations == true.base_stations


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"flaws.kinds": "station_ame"}, "Did you mean 'station_aim'"),
        ({"receiver.measures": "doa_az"}, "must be toa"),
        ({"receiver.fixes.gaps": [3]}, "pairs"),
    ],
)
def test_a_bad_setting_is_named(changes, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario("lap", changes)
