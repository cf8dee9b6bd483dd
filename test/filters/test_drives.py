"""`joint`, `mpmb` and the baselines on whole drives."""

from collections import Counter

import numpy as np
import pytest

from pmbm_slam_ros import LandmarkType, Slam, read_drive
from pmbm_slam_ros.config.parsing import with_overrides
from pmbm_slam_ros.evaluation.bound import bound_variances
from pmbm_slam_ros.evaluation.scores import score
from pmbm_slam_ros.models.motion import SPEED_TERM, TURN_TERM
from pmbm_slam_ros.simulation.scenario import load_scenario
from pmbm_slam_ros.simulation.simulate import simulate

TARGETS = {
    "lap": 0.20,
    "lap-blocked": 0.22,
    "tampere": 0.28,
    "canyon": 0.27,
    "munich": 0.30,
    "traffic-side": 0.21,
    "traffic-front": 0.25,
    "traffic-far": 0.42,
    "avenue": 0.18,
    "square": 0.13,
}
FLAWED_OR_WITH_FEWER_VALUES = {
    "square-flawed": 0.28,
    "square-flawed-back": 0.30,
    "square-no-dod": 0.35,
    "hill-no-dod": 0.75,
    "square-azimuth": 0.45,
    "hall": 0.10,
}
both_filters = pytest.mark.parametrize("name", ["joint", "mpmb"])


def simulated(scenario="lap", seed=0, overrides=None):
    return simulate(load_scenario(scenario, overrides), seed)


def run(drive, name="joint", overrides=None):
    slam = Slam(with_overrides(drive.parameters, {"filter": name, **(overrides or {})}))
    estimates = list(slam.run(drive.events()))
    return slam, estimates, score(drive, estimates, slam.radio_map())


def pooled(name, scenario="lap", overrides=None, laps=20):
    scores = [run(simulated(scenario, seed, overrides), name)[2] for seed in range(laps)]
    rmse = np.sqrt(np.mean([each["position_rmse_m"] ** 2 for each in scores]))
    return rmse, np.mean([each["position_nees"] for each in scores])


def ids(slam, kind):
    return {landmark.id for landmark in slam.radio_map().landmarks if landmark.type == kind}


@pytest.mark.parametrize(("drive", "target"), (TARGETS | FLAWED_OR_WITH_FEWER_VALUES).items())
def test_joint_meets_its_figure_on_independent_drives(shared, drive, target):
    scores = run(read_drive(shared / "drives" / drive))[2]
    assert scores["position_rmse_m"] < target
    assert scores["position_nees"] < (2 if drive == "avenue" else 3)


def test_satellite_fixes_hold_the_pose_against_stations_that_are_badly_known(shared):
    assert run(read_drive(shared / "drives" / "square-unsurveyed"))[2]["position_rmse_m"] < 0.6


@pytest.mark.parametrize("drive", TARGETS)
def test_mpmb_is_never_far_off_on_independent_drives(shared, drive):
    assert run(read_drive(shared / "drives" / drive), "mpmb")[2]["position_rmse_m"] < 0.8


def test_the_filters_rank_as_their_information_does():
    joint, mpmb, direct, odometry = (pooled(name) for name in ("joint", "mpmb", "direct", "odometry"))
    assert joint[0] < 0.22 < mpmb[0] < 0.31 < direct[0] < 0.55 < odometry[0]
    assert 0.7 < joint[1] < 1.4


def test_joints_covariance_is_the_bound_that_is_computed_apart():
    drive = simulated(overrides={"stated.motion.scale_error_std": 0, "stated.motion.yaw_rate_offset_std": 0})
    estimates = run(drive, overrides={"tuning.world": "paper"})[1]
    ratio = np.array([each.covariance[[0, 1], [0, 1]].sum() for each in estimates]) / bound_variances(drive)[
        :, :2
    ].sum(1)
    assert 0.97 < ratio.min() < ratio.max() < 1.15


@pytest.mark.parametrize(
    ("scenario", "overrides", "limit"),
    [
        ("lap-blocked", {}, 0.24),
        ("random", {}, 0.24),
        ("lap", {"receiver.clutter_rate": 20}, 0.24),
        ("lap", {"receiver.stated_noise_factor": 0.5}, 0.26),
        ("lap", {"receiver.stated_noise_factor": 2}, 0.26),
        ("lap", {"receiver.student_t_dof": 3}, 0.32),
        ("lap", {"planar": True}, 0.32),
        ("lap", {"receiver.doa_elevation": False}, 0.32),
        ("paper", {}, 0.42),
    ],
)
def test_joint_stays_accurate_and_honest_on_harder_laps(scenario, overrides, limit):
    rmse, nees = pooled("joint", scenario, overrides, laps=12)
    assert rmse < limit
    # Without an elevation the covariance allows for a tilt that this lap does not have.
    assert (0.4 if "receiver.doa_elevation" in overrides else 0.5) < nees < 1.8


@both_filters
@pytest.mark.parametrize("world", ["street", "paper"])
def test_the_lap_is_mapped_with_the_right_types(name, world):
    slam, _, scores = run(simulated(), name, {"tuning.world": world})
    assert Counter(each.type.name for each in slam.radio_map().landmarks) == {
        "BASE_STATION": 1,
        "VIRTUAL_ANCHOR": 4,
        "SCATTERER": 4,
    }
    assert max(scores["gospa_va"], scores["gospa_sp"]) < 3


@both_filters
def test_hidden_landmarks_come_back_as_themselves(name):
    overrides = {"duration": 40, "propagation.all_blocked": [22, 26], "receiver.clutter_rate": 5}
    drive = simulated(overrides=overrides)
    slam, seen = Slam(with_overrides(drive.parameters, {"filter": name})), []
    for _ in slam.run(drive.events()):
        seen.append((ids(slam, LandmarkType.VIRTUAL_ANCHOR), ids(slam, LandmarkType.SCATTERER)))
    assert [len(each) for each in seen[39]] == [4, 4]
    assert seen[-1] == seen[39]


@both_filters
def test_a_scatterer_that_moves_is_known_for_it_and_never_steers(name):
    overrides = {
        "duration": 8,
        "scan_rate": 10,
        "odometry_rate": 10,
        "route.speed": 8,
        "route.turn_rate": 0,
        "scatterers": None,
        "scatterers.lorry": {"position": [80, 15, 4], "velocity": [0, 5]},
    }
    drive = simulated(overrides=overrides)
    slam, rays = Slam(with_overrides(drive.parameters, {"filter": name})), []
    for _ in slam.run(drive.events()):
        rays += [ray for ray in slam.rays() if len(ray.points) == 3 and 76 < ray.points[1, 0] < 84]
    assert sum(ray.type == LandmarkType.MOVING for ray in rays) > 50
    assert not any(ray.steers for ray in rays)


def test_joint_learns_the_odometrys_errors_and_the_clocks_drift():
    drive = simulated("street", overrides={"duration": 100, "receiver.clock.drift": 3.0})
    slam, estimates, scores = run(drive)
    mean = slam._supervisor.vehicle.mean
    assert mean[SPEED_TERM] == pytest.approx(-0.02, abs=0.006)
    assert mean[TURN_TERM] == pytest.approx(-0.005, abs=0.002)
    assert estimates[-1].clock_drift == pytest.approx(3.0, abs=0.25)
    assert scores["position_rmse_m"] < 0.25


def test_the_joint_covariance_stays_positive_while_three_stations_take_turns():
    drive = simulated("city", overrides={"duration": 25, "handover.stations": 3})
    slam = Slam(drive.parameters)
    for index, _ in enumerate(slam.run(drive.events())):
        if index % 50 == 49:
            state = slam._supervisor.filter._state
            covariance = state.covariance[: state.size[0], : state.size[0]]
            np.testing.assert_allclose(covariance, covariance.T, atol=1e-9)
            assert np.linalg.eigvalsh(covariance)[0] > -1e-9


@pytest.mark.parametrize("scenario", ["city", "stop"])
def test_joint_beats_the_direct_path_in_traffic(scenario):
    drive = simulated(scenario)
    joint, direct = run(drive)[2], run(drive, "direct")[2]
    assert joint["position_rmse_m"] < 0.8 * direct["position_rmse_m"]
    assert joint["position_nees"] < 2


def test_a_full_filter_makes_room_for_new_landmarks_and_counts_it():
    crowded = {"duration": 20, "handover.stations": 3, "receiver.clutter_rate": 30}
    drive = simulated("city", overrides=crowded)
    slam, before = Slam(drive.parameters), set()
    for _ in slam.run(drive.events()):
        if not slam.evictions:
            before = ids(slam, LandmarkType.VIRTUAL_ANCHOR)
    assert slam.evictions > 100
    assert len(ids(slam, LandmarkType.VIRTUAL_ANCHOR) - before) >= 3


def test_a_reflection_after_a_silence_does_not_turn_the_vehicle_round(shared):
    """At 22 s a reflection fits as the direct path of a vehicle that is 46 m away and turned by 45°."""
    drive = read_drive(shared / "drives" / "hill")
    start = np.random.default_rng(3).normal(drive.truth.states[0], drive.parameters.initial.std)
    assert run(drive, overrides={"initial.state": start.tolist()})[2]["position_rmse_m"] < 1.0


def test_a_scatterer_that_is_out_of_range_stays_where_it_was_heard():
    gaps = []
    for seed in range(6):
        drive = simulate(load_scenario("lap"), seed)
        slam = Slam(drive.parameters)
        list(slam.run(drive.events()))
        true = np.array([each.position for each in drive.landmarks])
        mapped = [each for each in slam.radio_map().landmarks if each.type is LandmarkType.SCATTERER]
        gaps += [np.linalg.norm(true - each.position, axis=1).min() for each in mapped]
    assert len(gaps) >= 20 and np.sqrt(np.mean(np.square(gaps))) < 0.5
