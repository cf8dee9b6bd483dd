"""What a run says and keeps of the installation that it has learned."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from pmbm_slam_ros import load_parameters, read_drive
from pmbm_slam_ros.cli.summary import summary
from pmbm_slam_ros.evaluation.calibration import corrections_in_words
from pmbm_slam_ros.evaluation.pipeline import Result
from pmbm_slam_ros.evaluation.verdicts import Verdicts
from pmbm_slam_ros.io.drive_folder import write_drive
from pmbm_slam_ros.records import Estimate, RadioMap, StationState, StationUse, Status


def test_only_sure_corrections_are_told_with_the_signs_of_rep_103():
    stated = {"base_stations.bs1": {"position": [0, 0, 9], "rpy": [0, 0, 3.13]}}
    learned = {
        "base_stations.bs1.rpy": [0.01, math.radians(0.5), 3.13 + math.radians(2.1) - math.tau],
        "base_stations.bs1.rpy_std": [0.01, 0.001, 0.001],
        "base_stations.bs1.clock_offset_m": -20.3,
        "base_stations.bs1.clock_offset_std": 0.2,
        "antennas.roof": {"position": [0, 0, -0.3], "position_std": [0, 0, 0.05]},
    }
    assert corrections_in_words(load_parameters(stated), load_parameters(stated, learned)) == [
        "bs1 points 2.1° left of its stated yaw",
        "bs1 points 0.50° below its stated pitch",
        "bs1 makes paths 20.3 m shorter than stated",
        "roof is 0.30 m below its stated height",
    ]


def test_a_misaimed_station_is_told_drawn_and_kept_for_the_next_drive(command, tmp_path):
    write_drive(read_drive("canyon", overrides={"base_stations.bs0.rpy": [0, 0, -0.05]}), tmp_path / "drive")
    status, summary, _ = command("run", tmp_path / "drive", "--output", tmp_path / "out")
    assert (
        status == 0 and "° left of its stated yaw" in summary and (tmp_path / "out/calibration.png").exists()
    )
    station = load_parameters(tmp_path / "out/calibration.yaml").base_stations["bs0"]
    assert station.rpy[2] == pytest.approx(0.0, abs=0.01) and 0.0 < station.rpy_std[2] < 0.01


def test_an_imu_table_in_degrees_is_refused_until_it_says_so(refusal, lap, tmp_path):
    (lap / "imu.csv").write_text("t,roll,pitch\n0,0.5,-4\n")
    assert "pitch_deg" in refusal("run", lap, "--output", tmp_path / "out")
    (lap / "imu.csv").write_text("t,roll_deg,pitch_deg\n0,0.5,-4\n")
    assert read_drive(lap).attitudes[0].pitch == pytest.approx(math.radians(-4))


def test_the_summary_counts_an_aids_cause_and_keeps_harmless_drops_apart():
    estimate = Estimate(1, Status.TRACKING, np.zeros(5), np.eye(5), 0.0, np.eye(2), 0.0)
    states = (StationState(StationUse.IN_USE, f"the fixes are {late} s late") for late in (0.09, 0.1))
    verdicts = Verdicts(replace(estimate, aids={"gnss": state}) for state in states)
    scores = {
        "ms_per_scan": dict.fromkeys(("median", "p99", "max"), 1.0),
        "scans": 2,
        "scans_without_pose": 0,
    }
    drops, parameters = Counter({"bad fix": 1, "fix superseded": 4}), load_parameters({})
    lines = summary("drive", parameters, Result(scores, RadioMap("map", (), ()), verdicts, drops, parameters))
    assert lines.splitlines()[-3:] == [
        "  aids      the fixes are 0.1 s late (2 scans)",
        "  dropped   bad fix: 1",
        "  unused    fix superseded: 4",
    ]
