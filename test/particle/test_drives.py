"""The three particle filters on whole drives, with few particles."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from pmbm_slam_ros.config.parsing import with_overrides
from pmbm_slam_ros.drive import Truth
from pmbm_slam_ros.evaluation.scores import score
from pmbm_slam_ros.io.drive_folder import read_drive
from pmbm_slam_ros.records import LandmarkType
from pmbm_slam_ros.simulation.scenario import load_scenario
from pmbm_slam_ros.simulation.simulate import simulate
from pmbm_slam_ros.slam.slam import Slam

every_filter = pytest.mark.parametrize("name", ["pmb", "pmbm", "phd"])


def simulated(scenario="lap", seed=0, **overrides):
    return simulate(load_scenario(scenario, overrides), seed)


def start(drive, name, radio_map=None, **overrides):
    return Slam(with_overrides(drive.parameters, {"filter": name, "particles": 200, **overrides}), radio_map)


def scores(drive, name, radio_map=None, **overrides):
    slam = start(drive, name, radio_map, **overrides)
    estimates = list(slam.run(drive.events()))
    return score(drive, estimates, slam.radio_map())


@every_filter
@pytest.mark.parametrize("world", ["street", "paper"])
def test_the_lap_is_tracked_and_mapped(name, world):
    result = scores(simulated(), name, **{"tuning.world": world})
    assert result["position_rmse_m"] < 0.36
    # One landmark too many, too few or of the wrong type costs 14 m.
    assert result["gospa_va"] < 3.0
    assert result["gospa_sp"] < 3.0


@every_filter
def test_a_wall_that_misses_the_last_scans_stays_in_the_map(name):
    drive = simulated(**{"propagation.all_blocked": [19.0, 21.0]})
    assert scores(drive, name, particles=50)["gospa_va"] < 5.0


def test_a_scatterer_that_is_heard_only_twice_stays_in_the_map():
    assert scores(simulated(seed=19), "phd", particles=100)["gospa_sp"] < 3.0


def test_the_covariance_stays_honest_with_few_particles():
    nees = [scores(simulated(seed=seed), "pmb", particles=40)["position_nees"] for seed in range(8)]
    assert 0.5 < np.mean(nees) < 2.5


@every_filter
def test_a_seed_gives_one_result_with_any_number_of_threads(name):
    drive = simulated(duration=6.0, **{"receiver.clutter_rate": 5.0})

    def states(seed, threads):
        slam = start(drive, name, seed=seed, particles=300, **{"particle_filter.threads": threads})
        return np.array([estimate.state for estimate in slam.run(drive.events())])

    assert np.array_equal(states(1, 1), states(1, 3))
    assert not np.array_equal(states(1, 1), states(2, 1))


@every_filter
def test_landmarks_keep_their_ids(name):
    drive, places = simulated(duration=30.0), {}
    slam = start(drive, name, particles=50)
    for _ in slam.run(drive.events()):
        for landmark in slam.radio_map().landmarks:
            if landmark.type in (LandmarkType.VIRTUAL_ANCHOR, LandmarkType.SCATTERER):
                places.setdefault(landmark.id, []).append(landmark.position)
    assert len(places) == 8
    assert max(np.ptp(positions, axis=0).max() for positions in places.values()) < 6.0


def test_utm_coordinates_lose_nothing():
    drive, shift = simulated(), np.array([500_000.0, 6_800_000.0, 0.0, 0.0, 0.0])
    moved = {
        "base_stations.bs0.position": list(shift[:3] + drive.parameters.base_stations["bs0"].position),
        "initial.state": list(shift + drive.parameters.initial.state),
    }
    far = replace(drive, truth=Truth(drive.truth.stamps_ns, drive.truth.states + shift), landmarks=None)
    expected = scores(drive, "pmb", particles=50)["position_rmse_m"]
    assert scores(far, "pmb", particles=50, **moved)["position_rmse_m"] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    "overrides",
    [
        {"planar": True},
        {"receiver.doa_elevation": False},
        {"stated.motion.model": "constant_turn"},
        {"receiver.odometry.scale_error": 0.04, "receiver.odometry.yaw_rate_offset": 0.005},
        {"receiver.clock.drift": 3.0},
        {"receiver.clutter_rate": 20.0},
    ],
    ids=lambda overrides: next(iter(overrides)),
)
def test_other_receivers_and_vehicles(overrides):
    assert scores(simulated(**overrides), "pmb", particles=100)["position_rmse_m"] < 0.45


@every_filter
def test_more_paths_than_a_map_can_hold(name):
    drive = simulated(duration=4.0, **{"receiver.clutter_rate": 300.0})
    result = scores(drive, name, particles=10, **{"inputs.max_paths": 1000, "tuning.birth_rate": 50.0})
    assert result["position_rmse_m"] < 1.5


@every_filter
def test_a_saved_map_carries_a_lap_without_the_direct_path(name):
    mapping = start(simulated(duration=40.0), "pmb")
    list(mapping.run(simulated(duration=40.0).events()))
    blind = simulated(**{"propagation.direct_blocked": [0.0, float("inf")]})
    assert scores(blind, name, mapping.radio_map(), mode="localization")["position_rmse_m"] < 0.45


def test_a_long_street_leaves_its_landmarks_behind():
    drive = simulated("street", duration=70.0)
    slam = start(drive, "pmb", particles=20)
    estimates = list(slam.run(drive.events()))
    stations = {each.station for each in slam.radio_map().landmarks if each.type != LandmarkType.BASE_STATION}
    active = {each.station for each in slam._supervisor.filter.landmarks()}
    assert active < stations
    assert score(drive, estimates, slam.radio_map())["position_rmse_m"] < 0.6


@every_filter
@pytest.mark.parametrize("folder", ["tampere", "traffic-side"])
def test_measured_paths_and_traffic(name, folder, shared):
    particles = 400 if folder == "tampere" else 50
    assert scores(read_drive(shared / "drives" / folder), name, particles=particles)["position_rmse_m"] < 1.0


def test_choosing_one_filter_loads_no_other():
    code = "import sys, pmbm_slam_ros.filters.particle.phd; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"pmb", "pmbm", "murty", "joint", "mpmb"} & {name.split(".")[-1] for name in modules.split()}
