"""The filters that learn no calibration still use what is stated of it, and the IMU's attitude."""

from dataclasses import replace

import pytest

from pmbm_slam_ros import LandmarkType, Slam
from pmbm_slam_ros.config.parsing import with_overrides
from pmbm_slam_ros.evaluation.scores import score
from pmbm_slam_ros.simulation.scenario import load_scenario
from pmbm_slam_ros.simulation.simulate import simulate

fixed_state_filters = pytest.mark.parametrize("name", ["direct", "mpmb", "pmb"])


def flawed(kinds, **overrides):
    scene = {"duration": 6, "handover.stations": 2, "antennas": None, "route.height": 1.7}
    return simulate(load_scenario("city", {**scene, "flaws.kinds": kinds, **overrides}), 1)


def run(drive, parameters, name, **overrides):
    chosen = {"filter": name, "particles": 200, "inputs.recovery": False, **overrides}
    slam = Slam(with_overrides(parameters, chosen))
    estimates, direct = [], 0
    for estimate in slam.run(drive.events()):
        estimates.append(estimate)
        direct += any(ray.steers and ray.type == LandmarkType.BASE_STATION for ray in slam.rays())
    return estimates, score(drive, estimates, slam.radio_map()) | {"direct_share": direct / len(estimates)}


def assert_accurate_and_honest(scores):
    assert scores["position_rmse_m"] < 0.5
    assert scores["direct_share"] > 0.7
    assert scores["position_nees"] < 3.0
    assert scores["clock_bias_rmse_m"] < 0.5


@fixed_state_filters
def test_stated_aims_heights_and_clock_offsets_are_used(name):
    drive = flawed("station_aim,station_clocks,antenna_aim,antenna_height")
    known = drive.true_installation
    stated = replace(drive.parameters, base_stations=known.base_stations, antennas=known.antennas)
    scores = run(drive, stated, name)[1]
    assert_accurate_and_honest(scores)
    assert run(drive, drive.parameters, name)[1]["position_rmse_m"] > 1.5 * scores["position_rmse_m"]


@fixed_state_filters
def test_a_drift_within_its_stated_deviation_is_found(name):
    drive = flawed("drift")
    clock, stamps = drive.truth.states[:, 4], drive.truth.stamps_ns
    drift = (clock[-1] - clock[0]) / (stamps[-1] - stamps[0]) * 1e9
    estimates, scores = run(drive, drive.parameters, name, **{"clock.drift_std": 3500.0})
    assert abs(drift) > 500.0
    assert estimates[-1].clock_drift == pytest.approx(drift, abs=1.0)
    assert_accurate_and_honest(scores)


def test_particles_that_were_drawn_while_the_drift_was_unknown_still_find_it():
    drive = flawed("drift", duration=2, **{"propagation.direct_blocked": [0.05, 0.55]})
    estimates, _ = run(drive, drive.parameters, "pmb", **{"clock.drift_std": 3500.0})
    assert estimates[-1].state == pytest.approx(drive.truth.states[-1], abs=1.0)


@fixed_state_filters
def test_the_imu_tilts_the_antenna_and_the_odometry(name):
    drive = flawed("slopes,sway", **{"receiver.imu": {"rate": 10, "offset_std": 0}})  # none of them learns it
    estimates, scores = run(drive, drive.parameters, name)
    assert (estimates[-1].roll, estimates[-1].pitch) == pytest.approx(tuple(drive.truth.tilts[-1]), abs=0.03)
    assert_accurate_and_honest(scores)
    level = run(replace(drive, attitudes=()), drive.parameters, name)[1]
    assert level["clock_bias_rmse_m"] > 1.5 * scores["clock_bias_rmse_m"]
