"""Whole surveys, through the command as a user runs it."""

import csv
import json
import math
from dataclasses import replace

import numpy as np
import pytest

from pmbm_slam_ros import load_map, load_parameters
from pmbm_slam_ros.cli.main import main
from pmbm_slam_ros.evaluation import surveying
from pmbm_slam_ros.io.drive_folder import write_drive
from pmbm_slam_ros.models.geometry import BIAS
from pmbm_slam_ros.records import LandmarkType
from pmbm_slam_ros.simulation.scenario import load_scenario
from pmbm_slam_ros.simulation.simulate import simulate
from pmbm_slam_ros.survey.first_fit import filter_drive
from pmbm_slam_ros.survey.results import survey_of
from pmbm_slam_ros.survey.smoother import smooth

# Three stations in one yard, so that all see its four walls. Two would leave a turn about their line open.
YARD = {
    "scan_rate": 4,
    "odometry_rate": 4,
    "route.noise_std": None,
    "handover.stations": 3,
    "base_stations.bs2.position": [-45.0, -20.0, 10.0],
    "base_stations.bs1.position": [30.0, -40.0, 20.0],
    "stated.motion.std": [0.1, 0.1, 0.0, 0.002, 0.3],
}


def made(folder, seed=0, scenario="lap", **changes):
    drive = simulate(load_scenario(scenario, changes), seed)
    write_drive(drive, folder)
    return drive


def survey(*inputs, output, flags=("--no-plots", "--jobs", "1")):
    assert main(["survey", *map(str, inputs), "--output", str(output), *flags]) == 0
    return json.loads((output / ("1" if inputs[1:] else "") / "metrics.json").read_text())


def yaw_errors(output, true):
    found = load_parameters(output / "calibration.yaml").base_stations
    gaps = [math.remainder(found[name].rpy[2] - each.rpy[2], math.tau) for name, each in true.items()]
    return np.abs(np.degrees(gaps))


def test_a_flawed_site_is_calibrated_drawn_and_then_localized_in(tmp_path, capsys):
    drive = made(tmp_path / "drive", **YARD, **{"flaws.kinds": "usual"})
    scores = survey(tmp_path / "drive", output=tmp_path / "out", flags=())
    assert scores["position_rmse_m"] < min(0.15, 0.7 * scores["filter_position_rmse_m"])
    assert scores["position_nees"] < 2.5
    assert yaw_errors(tmp_path / "out", drive.true_installation.base_stations).max() < 0.15
    assert "of its stated yaw" in capsys.readouterr().out
    for name in ("route", "map", "stations", "residuals", "errors"):
        assert (tmp_path / "out" / f"{name}.png").stat().st_size > 10_000

    radio_map = load_map(tmp_path / "out/map.json")
    assert sum(each.type == LandmarkType.VIRTUAL_ANCHOR for each in radio_map.landmarks) == 12
    assert [abs(wall.point @ wall.normal) for wall in radio_map.walls] == pytest.approx([100] * 4, abs=0.3)

    blocked = {"flaws.kinds": "usual", "propagation.direct_blocked": [0, math.inf], "duration": 6}
    made(tmp_path / "later", **YARD, **blocked, **{"route.start": [0, 70.7, math.pi]})
    localize = ["-p", "mode:=localization", "-p", f"map.load_path:={tmp_path / 'out/map.json'}", "--no-plots"]
    files = ["--params", str(tmp_path / "out/calibration.yaml"), "--output", str(tmp_path / "again")]
    assert main(["run", str(tmp_path / "later"), *localize, *files]) == 0
    with (tmp_path / "again/trajectory.csv").open() as stream:
        assert {row["status"] for row in list(csv.DictReader(stream))[12:]} == {"tracking"}
    assert json.loads((tmp_path / "again/metrics.json").read_text())["position_rmse_m"] < 0.25


def test_barely_known_stations_are_found_from_satellite_fixes(tmp_path):
    vague = {"position_std": [5, 5, 2], "rpy_std": [0.05, 0.05, math.inf]}
    flaws = {"kinds": "station_aim, station_positions", "station_aim_std": [0.02, 0.02, 2]}
    changes = {
        "flaws": {**flaws, "station_position_std": [4, 4, 1]},
        "receiver.fixes": {"rate": 2, "gaps": [8, 12]},
        "stated": {"base_stations": {"bs0": vague, "bs1": vague, "bs2": vague}, "initial.state": None},
    }
    true = made(tmp_path / "drive", 1, **YARD, **changes).true_installation.base_stations
    assert survey(tmp_path / "drive", output=tmp_path / "out")["position_rmse_m"] < 0.35
    found = load_parameters(tmp_path / "out/calibration.yaml").base_stations
    assert max(math.dist(found[name].position, true[name].position) for name in true) < 0.5
    assert yaw_errors(tmp_path / "out", true).max() < 0.3


@pytest.mark.parametrize("metres", [0.0, 1.0])
def test_a_station_beside_its_stated_place_is_named_and_widens_the_poses(metres, tmp_path):
    made(tmp_path / "drive", **YARD, **{"stated.base_stations.bs1.position": [30.0 + metres, -40.0, 20.0]})
    assert survey(tmp_path / "drive", output=tmp_path / "out")["position_nees"] < 4
    assert ("would move: bs1 by" in (tmp_path / "out/findings.txt").read_text()) == bool(metres)


@pytest.mark.parametrize("jump", [0.0, 60.0])
def test_a_filters_false_clock_jump_and_lost_calibration_are_undone_and_a_true_jump_is_kept(jump):
    clock = {"receiver.clock.jump_at": [10], "receiver.clock.jump_by": [jump]}
    changes = {"duration": 24, "street.station_spacing": 100, "flaws.kinds": "station_clocks", **clock}
    drive = simulate(load_scenario("street", changes), 0)
    true = drive.true_installation.base_stations
    told = {name: replace(each, clock_offset_std=0.0) for name, each in true.items()}
    filtered = filter_drive(replace(drive.parameters, base_stations=told), list(drive.events()))
    for estimate, source in zip(filtered.estimates, filtered.sources, strict=True):
        estimate.state[BIAS] += true[source[0]].clock_offset_m
    spoiled = replace(filtered, parameters=drive.parameters, calibration=drive.parameters)
    found = survey_of(*smooth([spoiled])).calibration.base_stations
    heard = {source[0] for source in filtered.sources}
    assert len(heard) > 2
    for name in heard:
        assert found[name].clock_offset_m == pytest.approx(true[name].clock_offset_m, abs=1.5)


def test_a_latency_is_found(tmp_path):
    changes = {"duration": 24, "scan_rate": 4, "flaws": {"kinds": "latency", "latency": 0.08}}
    made(tmp_path / "drive", scenario="city", **changes)
    assert survey(tmp_path / "drive", output=tmp_path / "out")["position_rmse_m"] < 0.3
    assert load_parameters(tmp_path / "out/calibration.yaml").sensor.latency == pytest.approx(0.08, abs=0.025)


@pytest.mark.parametrize("latency", [0.0, 0.03])
def test_a_latency_that_a_straight_road_hides_widens_the_poses_along_it_unless_stated(latency, tmp_path):
    changes = (
        {"flaws": {"kinds": "latency", "latency": latency}} if latency else {"stated.sensor.latency_std": 0}
    )
    made(tmp_path / "drive", scenario="street", duration=15, **changes)
    assert survey(tmp_path / "drive", output=tmp_path / "out")["position_nees"] < 3
    rows = np.genfromtxt(
        tmp_path / "out/trajectory.csv", delimiter=",", names=True, usecols=("var_x", "var_y")
    )
    assert np.sqrt(rows["var_x"].mean()) == pytest.approx(0.3 if latency else 0.05, rel=0.3)
    assert np.sqrt(rows["var_y"].mean()) < 0.1


def test_two_drives_give_one_better_map_in_any_number_of_processes(tmp_path):
    drives, spreads = [tmp_path / "a", tmp_path / "b"], []
    for seed, folder in enumerate(drives):
        made(folder, seed, scatterers=None)
    for number, inputs in enumerate((drives[:1], drives[1:], drives)):
        survey(*inputs, output=tmp_path / f"out{number}")
        anchors = load_map(tmp_path / f"out{number}/map.json").landmarks[1:]
        assert len(anchors) == 4
        spreads.append(sum(np.trace(each.covariance) for each in anchors))
        assert np.abs([each.position[:2] for each in anchors]).max(axis=1) == pytest.approx(200, abs=0.2)
    assert spreads[2] < 0.7 * min(spreads[:2])
    survey(*drives, output=tmp_path / "spread", flags=("--no-plots", "--jobs", "2"))
    for name in ("map.json", "calibration.yaml", "2/trajectory.csv"):
        assert (tmp_path / "spread" / name).read_text() == (tmp_path / "out2" / name).read_text()


def test_what_the_drive_leaves_open_is_said(tmp_path, capsys):
    changes = {
        "base_stations.far.position": [5000.0, 0.0, 10.0],
        "stated.base_stations.bs0.position_std": [0.9, 0.9, 0.9],
        "stated.initial.std": [1.0, 1.0, 0.0, 0.01, 1.0],
    }
    made(tmp_path / "drive", **changes)
    survey(tmp_path / "drive", output=tmp_path / "out")
    findings = (tmp_path / "out/findings.txt").read_text()
    assert "Never heard, and left as stated: far." in findings
    assert "Not determined: bs0's" in findings and "with satellite fixes" in findings
    assert "Never heard" in capsys.readouterr().out


def test_an_interrupted_survey_leaves_the_earlier_one_whole(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    made(tmp_path / "drive", duration=8)
    survey(tmp_path / "drive", output=tmp_path / "out")
    before = {file: file.read_bytes() for file in (tmp_path / "out").iterdir()}
    made(tmp_path / "drive", 1, duration=8)
    monkeypatch.setattr(surveying, "_write_site", interrupt)
    assert main(["survey", str(tmp_path / "drive"), "--no-plots", "--output", str(tmp_path / "out")]) == 130
    assert {file: file.read_bytes() for file in (tmp_path / "out").iterdir()} == before


@pytest.mark.parametrize("changes", [{"duration": 0.4}, {"duration": 3, "propagation.all_blocked": [0, 9]}])
def test_a_drive_with_next_to_nothing_in_it_gives_an_empty_map(changes, tmp_path):
    made(tmp_path / "drive", **changes)
    assert survey(tmp_path / "drive", output=tmp_path / "out")["position_rmse_m"] < 3
    assert len(load_map(tmp_path / "out/map.json").landmarks) == 1


def test_inputs_that_cannot_share_a_survey_are_refused(tmp_path, capsys):
    made(tmp_path / "a", duration=2)
    made(tmp_path / "b", duration=2, **{"base_stations.bs0.position": [9.0, 0.0, 40.0]})
    a, b, out = (str(tmp_path / name) for name in ("a", "b", "out"))
    for words, cause in (
        ([a, b, "--output", out], "Drive 2 has bs0 at [9.0"),
        ([a, a, "--output", out], "given twice"),
        ([a, "--output", a], "is the input"),
        ([a, "-p", "filter:=pmb", "--output", out], "`joint`"),
    ):
        assert main(["survey", *words]) == 2
        assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
