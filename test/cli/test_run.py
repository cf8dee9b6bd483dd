import csv
import fcntl
import json
import os
import pty
import struct
import subprocess
import sys
import termios

import numpy as np
import pytest
from PIL import Image

from pmbm_slam_ros import load_map, load_parameters

TABLES = {
    "trajectory.csv",
    "trajectory.tum",
    "states.csv",
    "landmarks.csv",
    "walls.csv",
    "map.json",
    "metrics.json",
    "params.yaml",
    "calibration.yaml",
}
QUICK = ("--no-plots", "--filter", "direct")


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


def metrics(folder):
    return json.loads((folder / "metrics.json").read_text())


def test_writes_every_output_and_metrics_that_fit_the_tables(command, lap, tmp_path):
    out = tmp_path / "out"
    status, summary, _ = command("run", lap, "--output", out)
    assert status == 0
    assert set(contents(out)) - {"calibration.png"} == TABLES | {"map.png", "errors.png", "report.html"}
    poses, truth = (
        np.genfromtxt(file, delimiter=",", names=True) for file in (out / "trajectory.csv", lap / "truth.csv")
    )
    rmse = np.sqrt(np.mean((poses["x"] - truth["x"]) ** 2 + (poses["y"] - truth["y"]) ** 2))
    scores = metrics(out)
    assert scores["position_rmse_m"] == pytest.approx(rmse)
    assert rmse < 0.4 and f"position {rmse:.3f} m" in summary
    assert (scores["scans"], scores["scans_without_pose"]) == (40, 0)
    assert scores["gospa_va"] < 2 and scores["gospa_sp"] < 2
    assert load_parameters(out / "params.yaml") == load_parameters(lap / "params.yaml")
    with Image.open(out / "map.png") as picture:
        assert (0, 114, 178) in {colour[:3] for _, colour in picture.getcolors(10**6)}, "the route's blue"


def test_the_summary_warns_when_the_paths_hardly_count(command, lap, tmp_path):
    run, warning = ("run", lap, "--output", tmp_path / "out", "--no-plots"), "seldom corrected the pose"
    assert warning not in command(*run)[1]
    assert warning not in command(*run, "--filter", "odometry")[1]
    deaf = ("-s", "propagation.all_blocked:=[2, 20]")
    assert warning in command("run", "lap", *run[2:], *deaf)[1]


def test_a_scenario_file_runs_as_the_drive_that_it_simulates(command, tmp_path):
    scenario, change = tmp_path / "own.yaml", ("-s", "receiver.clutter_rate:=3")
    scenario.write_text("base: lap\nduration: 5\n")
    assert command("simulate", scenario, "--output", tmp_path / "drive", *change)[0] == 0
    assert command("run", tmp_path / "drive", "--output", tmp_path / "a", *QUICK)[0] == 0
    assert command("run", scenario, "--output", tmp_path / "b", *QUICK, *change)[0] == 0
    assert contents(tmp_path / "a")["trajectory.csv"] == contents(tmp_path / "b")["trajectory.csv"]
    assert load_parameters(tmp_path / "b" / "params.yaml").sensor.clutter_rate == 3


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("run", "lap", "-p", "receiver.clutter_rate:=2"), "key of a scenario. Give it with -s"),
        (("compare", "lap", "-p", "receiver.clutter_rate:=2"), "key of a scenario. Give it with -s"),
        (("run", "canyon", "-s", "duration:=2"), "no scenario to change"),
        (("run", "canyn"), "Did you mean 'canyon'?"),
    ],
)
def test_a_mix_up_of_drives_scenarios_and_parameters_is_named(words, cause, refusal, tmp_path):
    assert cause in refusal(*words, "--output", tmp_path / "out")


def test_a_folder_its_table_and_its_bag_give_one_trajectory(command, lap, tmp_path):
    assert command("convert", lap, tmp_path / "bag")[0] == 0
    trajectories = set()
    for index, source in enumerate((lap, lap / "paths.csv", tmp_path / "bag")):
        out = tmp_path / f"out{index}"
        assert command("run", source, "--output", out, "--no-plots")[0] == 0
        assert set(contents(out)) == TABLES
        trajectories.add((out / "trajectory.csv").read_text())
    assert len(trajectories) == 1


def test_runs_the_example_and_a_scenario_by_name(command, lap, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("canyon", "lap", "drive"):
        assert command("run", name, "--output", f"of-{name}", *QUICK)[0] == 0
    assert metrics(tmp_path / "of-canyon")["scans"] == 129
    assert (
        contents(tmp_path / "of-lap")["trajectory.csv"] == contents(tmp_path / "of-drive")["trajectory.csv"]
    )


def test_a_saved_map_is_loaded_and_may_be_saved_in_place(command, lap, tmp_path):
    kept = tmp_path / "kept.json"
    run = ("run", lap, "--output", tmp_path / "out", "--no-plots", "-p", f"map.save_path:={kept}")
    assert command(*run)[0] == 0
    first, variance = (
        load_map(kept),
        np.genfromtxt(tmp_path / "out/trajectory.csv", delimiter=",", names=True)["var_x"],
    )
    assert command(*run, "-p", f"map.load_path:={kept}")[0] == 0
    assert kept.read_bytes() == (tmp_path / "out/map.json").read_bytes()
    points = {one.id: one.position for one in load_map(kept).landmarks}
    assert all(np.linalg.norm(points[one.id] - one.position) < 1.0 for one in first.landmarks)
    assert np.genfromtxt(tmp_path / "out/trajectory.csv", delimiter=",", names=True)["var_x"][3] < variance[3]


def test_draws_and_animates_a_drive_without_truth(command, lap, tmp_path):
    (lap / "truth.csv").unlink()
    (lap / "landmarks.csv").unlink()
    lines = (lap / "paths.csv").read_text().splitlines()
    (lap / "paths.csv").write_text(
        "\n".join([lines[0], *(row for row in lines[1:] if float(row.split(",")[0]) < 2.4)])
    )
    status, summary, _ = command("run", lap, "--output", tmp_path / "out", "--animation", "--bag")
    assert status == 0 and "RMSE" not in summary
    assert "position_rmse_m" not in metrics(tmp_path / "out")
    assert (tmp_path / "out/bag/metadata.yaml").exists()
    with Image.open(tmp_path / "out/drive.gif") as animation:
        assert animation.n_frames == 5
    assert command("run", lap, "--output", tmp_path / "out", "--no-plots")[0] == 0
    assert not [*(tmp_path / "out").glob("*.png"), *(tmp_path / "out").glob("*.gif")]
    assert not (tmp_path / "out/report.html").exists()


def test_says_so_when_no_start_is_found(command, lap, tmp_path):
    (lap / "paths.csv").write_text("t,toa,doa_az,doa_el,dod_az,dod_el\n0.0\n0.5\n")
    status, summary, _ = command(
        "run", lap, "--output", tmp_path / "out", "--animation", "-p", "initial.state:=null"
    )
    assert status == 0 and "never gave a start" in summary
    assert metrics(tmp_path / "out")["scans_without_pose"] == 2


def rename_station(lap, until):
    with (lap / "paths.csv").open() as stream:
        rows = [
            {**row, "station": "other" if float(row["t"]) < until else "bs0"}
            for row in csv.DictReader(stream)
        ]
    with (lap / "paths.csv").open("w", newline="") as stream:
        writer = csv.DictWriter(stream, rows[0])
        writer.writeheader()
        writer.writerows(rows)


def test_drops_are_summed_up(command, lap, tmp_path):
    rename_station(lap, until=0.9)
    assert "unknown station: 2" in command("run", lap, "--output", tmp_path / "out", *QUICK)[1]
    assert metrics(tmp_path / "out")["drops"] == {"unknown station": 2}


def test_a_run_with_no_usable_scan_leaves_earlier_results(command, lap, tmp_path):
    command("run", lap, "--output", tmp_path / "out", *QUICK)
    before = contents(tmp_path / "out")
    rename_station(lap, until=99)
    status, _, errors = command("run", lap, "--output", tmp_path / "out", *QUICK)
    assert status == 2 and "Every scan was dropped (unknown station: 40)" in errors
    assert contents(tmp_path / "out") == before


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["--filter", "jont"], "joint"),
        (["-p", "particle:=5"], "particles"),
        (["-p", "particles=5"], "KEY:=VALUE"),
        (["--params", "absent.yaml"], "absent.yaml"),
        (["-p", "map.load_path:=absent.json"], "absent.json"),
        (["-p", "map.save_path:=absent/map.json"], "map.save_path"),
        (["--scan-topic", "/paths"], "not a bag"),
        (["--plots"], "--plots"),
    ],
)
def test_bad_arguments_get_one_message(refusal, lap, tmp_path, words, named):
    assert named in refusal("run", lap, "--output", tmp_path / "out", *words)


@pytest.mark.parametrize("name", ["paths.csv", "params.yaml", "odometry.csv"])
def test_a_missing_file_is_named(refusal, lap, tmp_path, name):
    (lap / name).unlink()
    assert name in refusal("run", lap, "--output", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_no_output_replaces_an_input(command, refusal, lap, tmp_path):
    out = tmp_path / "out"
    command("run", lap, "--output", out, *QUICK)
    before = contents(lap), contents(out)
    refusal("run", lap, "--output", lap)
    refusal("run", lap / "paths.csv", "--output", lap)
    refusal("run", lap, "--output", out, "--params", out / "params.yaml")
    refusal("run", lap, "--output", out, "-p", f"map.load_path:={out / 'map.json'}")
    refusal("run", lap / "paths.csv", "--output", out, "-p", f"map.save_path:={lap / 'truth.csv'}")
    assert (contents(lap), contents(out)) == before


@pytest.mark.parametrize("name", ["", "run", "simulate", "convert", "compare"])
def test_help_loads_no_heavy_library(repository, name):
    words = [sys.executable, "-X", "importtime", "-m", "pmbm_slam_ros.cli.main", *name.split(), "--help"]
    result = subprocess.run(words, capture_output=True, text=True, check=True, cwd=repository)
    loaded = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "argparse" in loaded and not loaded & {"numpy", "numba", "matplotlib"}


def test_a_terminal_gets_a_progress_bar(repository, lap, tmp_path):
    screen, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    words = [sys.executable, "-m", "pmbm_slam_ros.cli.main", "run", lap, "--output", tmp_path / "out", *QUICK]
    try:
        subprocess.run(words, stderr=terminal, stdout=subprocess.DEVNULL, check=True, cwd=repository)
        assert b"0/40" in os.read(screen, 65536)
    finally:
        os.close(screen)
        os.close(terminal)
