"""The node's saves, which come again and again onto the same two files."""

import json
import os
from dataclasses import replace

import numpy as np
import pytest
import yaml
from limited import run_limited

from pmbm_slam_ros import InputError, Landmark, LandmarkType, RadioMap, load_map, load_parameters, save_map
from pmbm_slam_ros.config.parsing import with_overrides
from pmbm_slam_ros.io import map_file
from pmbm_slam_ros.io.calibration_file import write_calibration

STATED = load_parameters({"base_stations": {"bs0": {"position": [0, 0, 9]}, "7": {"position": [50, 0, 9]}}})
LEARNED = with_overrides(STATED, {"base_stations.7.rpy": [0, 0, 1e-9], "antennas.antenna.rpy": [0, 0, 0.1]})


def street(count, north=0.0):
    kinds = [LandmarkType.BASE_STATION] + [LandmarkType.SCATTERER] * count
    landmarks = (
        Landmark(index, kind, "bs0", 1.0, 1.0, np.array([index, north, 1.0]), np.eye(3))
        for index, kind in enumerate(kinds)
    )
    return RadioMap("map", tuple(landmarks), ())


def kept(folder):
    return [len(load_map(file).landmarks) - 1 for file in sorted(folder.glob("earlier/*/map.json"))]


@pytest.mark.parametrize(
    "saves, copies",
    [
        ([street(20), street(44), street(42)], []),
        ([street(44), street(17)], [44]),
        ([street(9), street(44, 80.0)], [9]),
    ],
)
def test_a_map_is_copied_unless_the_next_has_grown_out_of_it(tmp_path, saves, copies):
    for radio_map in saves:
        save_map(radio_map, tmp_path / "map.json")
    assert kept(tmp_path) == copies


def test_a_loaded_map_is_copied_if_one_landmark_would_go_and_anothers_map_always(tmp_path):
    save_map(street(44), path := tmp_path / "map.json")
    save_map(load_map(path), path)
    assert kept(tmp_path) == []
    load_map(path)
    save_map(street(43), path)
    os.utime(path, (0, 0))
    save_map(street(50), path)
    assert kept(tmp_path) == [44, 43]


def test_a_map_too_large_to_load_again_does_not_replace_one(tmp_path, monkeypatch):
    save_map(street(2), tmp_path / "map.json")
    monkeypatch.setattr(map_file, "_MOST_BYTES", 2000)
    with pytest.raises(InputError, match="larger than the limit"):
        save_map(street(44), tmp_path / "map.json")
    assert len(load_map(tmp_path / "map.json").landmarks) == 3 and os.listdir(tmp_path) == ["map.json"]


def large_map(path, entries):
    with path.open("w") as file:
        file.write(
            '{"format": "pmbm_slam_ros map", "version": 1, "frame": "map", "walls": [], "landmarks": ['
        )
        file.writelines(entries)
        file.write("]}")
    assert path.stat().st_size > 240e6
    return path


def test_a_map_of_240_mb_loads_in_little_memory(tmp_path):
    entry = {"station": "bs0", "type": "BASE_STATION", "existence": 1, "type_probability": 1}
    entry |= {"position": [0, 0, 0], "covariance": np.eye(3).tolist(), "seen_from": [[100.125, 200.5]] * 1000}
    rest = json.dumps(entry).replace("125", "125" + "0" * 24)[1:]
    path = large_map(tmp_path / "map.json", (f'{"," * bool(n)}{{"id": {n}, {rest}' for n in range(5800)))
    code = "import sys, pmbm_slam_ros; print(len(pmbm_slam_ros.load_map(sys.argv[1]).landmarks))"
    assert run_limited(["-c", code, path], megabytes=1100).stdout == "5800\n"
    path.unlink()


def test_one_with_too_many_values_is_refused_with_the_limit(tmp_path):
    path = large_map(tmp_path / "map.json", ["[]," * 10**6] * 81 + ["[]"])
    words = ["run", "canyon", "--output", tmp_path / "out", "-p", f"map.load_path:={path}"]
    done = run_limited(["-m", "pmbm_slam_ros.cli.main", *words], check=False)
    assert done.returncode == 2 and "20,000,000 values" in done.stderr and "Traceback" not in done.stderr
    path.unlink()


def test_an_earlier_runs_calibration_is_kept_once(tmp_path):
    write_calibration(LEARNED, tmp_path / "first.yaml")
    path = (tmp_path / "first.yaml").rename(tmp_path / "calibration.yaml")
    for seed in (1, 2):
        write_calibration(replace(STATED, seed=seed), path)
    assert [load_parameters(file) for file in tmp_path.glob("earlier/*/*")] == [LEARNED]
    assert load_parameters(path) == replace(STATED, seed=2)


@pytest.mark.parametrize("node", ["/**", "/car/slam_node"])
def test_in_a_calibration_that_was_edited_only_what_is_learned_changes(tmp_path, node):
    write_calibration(STATED, path := tmp_path / "calibration.yaml")
    aim = "[50.0, 0.0, 9.0]\n        rpy: [0.0, 0.0, 0.0]"
    edits = {
        "/**:": f"# our car\n{node}:",
        'save_path: ""': 'save_path: "site.json"  # on the second disk',
        "    autostart:": "    qos_overrides./odom.subscription.reliability: reliable\n    autostart:",
        aim: f"{aim}  # by compass",
    }
    text = path.read_text() + "amcl:\n  ros__parameters:\n    max_beams: 60  # enough\n"
    for old, new in edits.items():
        assert old in text
        text = text.replace(old, new)
    path.write_text(text)
    write_calibration(LEARNED, path)
    assert load_parameters(path) == with_overrides(LEARNED, {"map.save_path": "site.json"})
    (changed,) = set(text.splitlines()) - set(path.read_text().splitlines())
    assert "rpy" in changed and "# by compass" in path.read_text()
    assert not any(isinstance(event, yaml.AliasEvent) for event in yaml.parse(path.read_text()))
    assert (tmp_path / "earlier/1/calibration.yaml").read_text() == text
