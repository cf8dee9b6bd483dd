"""What the benchmarks compute themselves, and that their ablations name real constants."""

import importlib
from dataclasses import replace

import numpy as np
import pytest

from pmbm_slam_ros.filters.joint.tuning import Tuning
from pmbm_slam_ros.simulation.scenario import load_scenario
from pmbm_slam_ros.simulation.simulate import simulate
from pmbm_slam_ros.slam.constants import Constants


@pytest.fixture
def benchmark_module(repository, monkeypatch):
    monkeypatch.syspath_prepend(repository / "benchmarks")
    return importlib.import_module


def test_the_ablations_change_constants_that_exist(benchmark_module):
    supervision, studies = benchmark_module("supervision"), benchmark_module("ablation").STUDIES
    assert {*supervision.OF_THE_START, *supervision.OF_THE_MIXTURE} <= set(Constants._fields)
    assert {name for study in studies.values() for each in study[2] for name in each} <= set(Tuning._fields)


def test_shuffled_odometry_has_the_same_errors_in_another_order(benchmark_module):
    drive = simulate(load_scenario("street", {"duration": 40.0, "odometry_rate": 10}), 0)
    drive = replace(drive, odometry=drive.odometry[: len(drive.truth.states)])
    shuffled = benchmark_module("supervision").with_shuffled_odometry(drive, 1)
    before, after = (np.array([(o.speed, o.yaw_rate) for o in each.odometry]) for each in (drive, shuffled))
    noise = np.diff(before, axis=0).std(axis=0) / np.sqrt(2.0)
    assert after.mean(axis=0) == pytest.approx(before.mean(axis=0))
    assert np.diff(after, axis=0).std(axis=0) / np.sqrt(2.0) == pytest.approx(noise, rel=0.15)
    assert (after - before).std(axis=0) / np.sqrt(2.0) == pytest.approx(noise, rel=0.15)


def test_availability_counts_only_poses_that_are_offered_tight_and_right(benchmark_module):
    errors, levels = np.array([0.1, 2.0, 0.1, 0.5, np.nan]), np.array([1.0, 1.0, 2.0, 0.4, np.inf])
    assert benchmark_module("availability").measures(errors, levels) == pytest.approx((40.0, 40.0, 0.5))
