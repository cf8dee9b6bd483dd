"""No command makes a map, a calibration or a user's file poorer without keeping what was there."""

import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from pmbm_slam_ros import load_map, load_parameters

QUICK = ("--no-plots", "--filter", "direct")
SHORT = ("lap", "-s", "duration:=1", "--no-plots")


def contents(folder):
    return {str(file.relative_to(folder)): file.is_file() and file.read_bytes() for file in folder.rglob("*")}


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def site(command, lap):
    """The bytes of `site.json`, which a whole lap has saved beside its results in `out`."""
    assert command("run", lap, "--output", "out", "--no-plots", "-p", "map.save_path:=site.json")[0] == 0
    return Path("site.json").read_bytes()


def test_the_calibration_names_no_map_so_the_next_drive_leaves_it_alone(command, site):
    files = load_parameters("out/calibration.yaml").map
    assert (files.load_path, files.save_path) == ("", "")
    assert command("run", *SHORT, "--params", "out/calibration.yaml", "--output", "next")[0] == 0
    assert Path("site.json").read_bytes() == site


@pytest.mark.parametrize("name", ["run", "survey"])
def test_a_map_that_was_not_loaded_is_kept(command, site, name):
    calibration = Path("out/calibration.yaml").read_bytes()
    status, _, errors = command(
        name, "lap", "-s", "duration:=5", "--no-plots", "--output", "out", "-p", "map.save_path:=site.json"
    )
    assert status == 0 and errors.count("is kept in") == 2
    assert Path("site.json").read_bytes() == Path("out/map.json").read_bytes() != site
    assert Path("earlier/1/site.json").read_bytes() == Path("out/earlier/1/map.json").read_bytes() == site
    assert Path("out/earlier/1/calibration.yaml").read_bytes() == calibration


def test_one_command_serves_the_first_drive_and_the_later_ones(command, lap):
    words = ("run", lap, "--output", "out", "--no-plots")
    words += ("-p", "map.load_path:=site.json", "-p", "map.save_path:=./site.json")
    status, _, errors = command(*words)
    first = load_map("site.json")
    assert status == 0 and "starting with an empty one" in errors and len(first.walls) == 4
    status, _, errors = command(*words)
    assert status == 0 and "empty" not in errors
    assert {each.landmark_id for each in load_map("site.json").walls} == {
        each.landmark_id for each in first.walls
    }


def test_the_same_run_again_keeps_nothing(command, lap):
    for _ in range(2):
        assert command("run", lap, "--output", "out", *QUICK)[0] == 0
    assert not Path("out/earlier").exists()


def test_a_users_own_files_stay_or_are_kept(command, lap, tmp_path):
    own = {"landmarks.csv": b"surveyed by hand", "map.png": b"a photograph", "notes.txt": b"notes"}
    (out := tmp_path / "out").mkdir()
    for name, content in own.items():
        (out / name).write_bytes(content)
    assert command("run", lap, "--output", out, *QUICK)[0] == 0
    assert (out / "notes.txt").read_bytes() == own.pop("notes.txt") and contents(out / "earlier/1") == own


def test_only_a_bag_of_results_goes_with_the_rest(command, refusal, lap):
    for flags, has_bag in ((["--bag"], True), (["--bag"], True), ([], False)):
        assert command("run", lap, "--output", "out", *QUICK, *flags)[0] == 0
        assert Path("out/bag").exists() == has_bag
    assert command("convert", lap, "out/bag", "--to", "bag")[0] == 0
    recording = contents(Path("out/bag"))
    assert "exists already" in refusal("run", lap, "--output", "out", "--bag", *QUICK)
    assert command("run", "out/bag", "--output", "out", *QUICK)[0] == 0
    assert contents(Path("out/bag")) == recording


def test_a_simulated_drive_leaves_no_table_of_an_earlier_one(command):
    assert command("simulate", "lap", "--output", "made")[0] == 0
    shutil.copy("made/truth.csv", "made/fixes.csv")
    assert command("simulate", "lap", "--output", "made", "--seed", "1")[0] == 0
    assert not Path("made/fixes.csv").exists()


@pytest.mark.parametrize("failing", [1, 4, 9, 16])
def test_a_failure_while_the_files_change_places_leaves_all_the_old_ones(command, lap, monkeypatch, failing):
    command("run", lap, "--output", "out", *QUICK)
    before, rename, calls = contents(Path("out")), Path.rename, []

    def rename_or_fail(source, target):
        calls.append(source)
        if len(calls) == failing:
            raise OSError(5, "Input/output error")
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", rename_or_fail)
    status, _, errors = command("run", lap, "--output", "out", "--no-plots")
    assert status == 2 and "Input/output error" in errors and contents(Path("out")) == before


@pytest.mark.parametrize(
    "fault, status",
    [
        ("resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))", 2),
        ("os.kill(os.getpid(), signal.SIGKILL)", -signal.SIGKILL),
    ],
)
def test_a_full_disk_or_a_kill_between_the_tables_and_the_map_changes_nothing(
    site, lap, repository, monkeypatch, fault, status
):
    code = f"""
import os, resource, signal, sys
from pmbm_slam_ros.cli.main import main
sys.addaudithook(lambda event, about: event == "open" and str(about[0]).endswith("map.json") and {fault})
sys.exit(main())
"""
    before = contents(Path("out"))
    Path("temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(Path("temporary").resolve()))
    monkeypatch.setenv("PYTHONPATH", str(repository))
    words = ["run", *SHORT, "--output", "out", "-p", "map.save_path:=site.json"]
    done = subprocess.run([sys.executable, "-B", "-c", code, *words], capture_output=True, text=True)
    assert done.returncode == status and "Traceback" not in done.stderr
    assert contents(Path("out")) == before and Path("site.json").read_bytes() == site


def test_what_a_kill_has_left_in_the_last_moment_goes_with_the_next_run(command, lap):
    Path("out/.results.0123abcd.partial/new").mkdir(parents=True)
    assert command("run", lap, "--output", "out", *QUICK)[0] == 0
    assert (
        not list(Path("out").glob(".*")) and json.loads(Path("out/metrics.json").read_text())["scans"] == 40
    )
