import csv
import json
import socket
import subprocess
import sys

import numpy as np
import pytest

from pmbm_slam_ros.evaluation.study import runner, workers
from pmbm_slam_ros.evaluation.study.setup import load_setup

SMALL = ("--filters", "joint", "--runs", 2, "-s", "duration:=5")
QUICK = ("--no-plots", "--jobs", 1)


def results(folder):
    """The table by filter, without the times."""
    with (folder / "results.csv").open() as stream:
        rows = {row.pop("filter"): row for row in csv.DictReader(stream)}
    return {
        name: {key: text for key, text in row.items() if not key.startswith("ms_")}
        for name, row in rows.items()
    }


def test_the_table_pools_what_run_reports(command, tmp_path):
    status, output, _ = command("compare", "--output", tmp_path / "study", "--jobs", 1, *SMALL)
    assert status == 0
    scores = []
    for seed in range(2):
        command("simulate", "--seed", seed, "-p", "duration:=5", "--output", tmp_path / "drive")
        command("run", tmp_path / "drive", "--no-plots", "--output", tmp_path / "out")
        scores.append(json.loads((tmp_path / "out/metrics.json").read_text()))
    table = results(tmp_path / "study")
    assert list(table) == ["joint", "direct", "odometry", "bound"]
    for key in ("position_rmse_m", "heading_rmse_deg", "clock_bias_rmse_m"):
        assert float(table["joint"][key]) ** 2 == pytest.approx(np.mean([run[key] ** 2 for run in scores]))
    for key in ("position_nees", "gospa_va", "gospa_sp"):
        assert float(table["joint"][key]) == pytest.approx(np.mean([run[key] for run in scores]))

    curves = np.genfromtxt(tmp_path / "study/curves.csv", delimiter=",", names=True)[:10]
    assert np.sqrt(np.mean(curves["position_rmse_m"] ** 2)) == pytest.approx(
        float(table["joint"]["position_rmse_m"])
    )
    assert (tmp_path / "study/results.md").read_text() in output
    assert {file.stem for file in (tmp_path / "study").glob("*.png")} == {"rmse", "gospa", "nees", "time"}


def test_processes_and_a_dask_cluster_give_identical_results(command, tmp_path):
    distributed = pytest.importorskip("distributed")
    study = ("compare", *SMALL, "--no-plots", "--output")
    assert command(*study, tmp_path / "here", "--jobs", 1)[0] == 0
    assert command(*study, tmp_path / "processes", "--jobs", 2)[0] == 0
    place = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, local_directory=tmp_path, **place
    ) as cluster:
        assert command(*study, tmp_path / "cluster", "--scheduler", cluster.scheduler_address)[0] == 0
        assert cluster.scheduler.n_tasks >= 8
    for other in ("processes", "cluster"):
        assert results(tmp_path / other) == results(tmp_path / "here")
        assert (tmp_path / other / "curves.csv").read_text() == (tmp_path / "here/curves.csv").read_text()


def test_an_absent_scheduler_is_named(refusal, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert address in refusal("compare", *SMALL, "--output", tmp_path, "--scheduler", address)


def test_an_interrupted_study_resumes_in_another_process(command, repository, tmp_path, monkeypatch):
    study = ("compare", *SMALL, *QUICK, "--output")
    command(*study, tmp_path / "whole")
    begun, run_trial = [], runner.run_trial

    def interrupted(setup, trial, is_beside_others):
        begun.append(trial)
        if len(begun) > 5:
            raise KeyboardInterrupt
        return run_trial(setup, trial, is_beside_others)

    monkeypatch.setattr(runner, "run_trial", interrupted)
    assert command(*study, tmp_path / "broken")[0] == 130
    (cut,) = (tmp_path / "broken").glob("runs/*/joint-0.npy")
    cut.write_bytes(cut.read_bytes()[:300])
    words = [sys.executable, "-m", "pmbm_slam_ros.cli.main", *map(str, study), tmp_path / "broken"]
    resumed = subprocess.run(words, capture_output=True, text=True, check=True, cwd=repository)
    assert "Resuming: 4 of 8" in resumed.stderr
    assert results(tmp_path / "broken") == results(tmp_path / "whole")


def test_other_settings_are_not_resumed_and_never_move_the_bound(command, tmp_path):
    study = ("compare", *SMALL, *QUICK, "--output", tmp_path / "study")
    command(*study)
    plain = results(tmp_path / "study")
    (tmp_path / "noisy.yaml").write_text("tuning: {noise_inflation: 4.0}\ninitial: {state: [0, 0, 0, 0, 0]}")
    for change in (
        ("-s", "receiver.stated_noise_factor:=2"),
        ("-p", "tuning.noise_inflation:=4"),
        ("--params", tmp_path / "noisy.yaml"),
    ):
        assert command(*study, *change)[0] == 0
        changed = results(tmp_path / "study")
        assert changed["bound"] == plain["bound"]
        assert float(changed["joint"]["position_rmse_m"]) < 1.0
        assert changed["joint"]["position_nees"] != plain["joint"]["position_nees"]


def test_a_drive_has_a_bound_only_with_its_landmarks(command, refusal, lap, tmp_path):
    study = ("compare", lap, "--filters", "direct", *QUICK, "--output", tmp_path / "study")
    command(*study)
    assert {name: row["runs"] for name, row in results(tmp_path / "study").items()} == dict.fromkeys(
        ["direct", "odometry", "bound"], "1"
    )
    assert "is a drive" in refusal(*study, "-s", "duration:=5")
    (lap / "landmarks.csv").unlink()
    command(*study)
    assert "bound" not in results(tmp_path / "study")
    (lap / "truth.csv").unlink()
    assert "truth.csv" in refusal(*study)


def test_the_papers_settings_are_laid_over_its_scenario(repository):
    paper = repository / "config/paper.yaml"
    own, laid = (load_setup("paper", params).drive(3).parameters for params in (None, paper))
    assert (laid.tuning.world, laid.motion.model, laid.seed) == ("paper", "constant_turn", 3)
    assert laid.initial.state == own.initial.state and laid.sensor == own.sensor
    assert laid.motion.std == pytest.approx(own.motion.std)


def test_a_drives_name_stays_text(command, lap, tmp_path):
    named = lap.rename(tmp_path / "<b>|")
    command("compare", named, "--filters", "direct", *QUICK, "--output", tmp_path / "study")
    assert "&#60;b&#62;&#124;" in (tmp_path / "study/results.md").read_text()


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["nowhere"], "nowhere"),
        (["--filters", "joint,ekf"], "'ekf'"),
        (["--runs", "0"], "--runs"),
        (["-s", "reciever.clutter_rate:=2"], "receiver.clutter_rate"),
        (["-p", "particles:=-1"], "particles"),
        (["-p", "filter:=pmb"], "--filters"),
    ],
)
def test_bad_arguments_get_one_message(refusal, tmp_path, words, named):
    assert named in refusal("compare", "--output", tmp_path / "study", *words)
    assert not (tmp_path / "study").exists()
