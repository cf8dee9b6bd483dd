"""The manual's examples run, and its lists are whole."""

import re

import pytest
from slam.helpers import errors, plain_lap, rms

import pmbm_slam_ros
from pmbm_slam_ros import Slam, Status, load_map
from pmbm_slam_ros.io.drive_folder import write_drive


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def test_the_library_examples_run(repository, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_drive(plain_lap(), "my_drive")
    recording, live, localization = scopes = {}, {}, {}
    for code, scope in zip(blocks(repository / "docs" / "library.md", "python"), scopes, strict=True):
        exec(code, scope)
    assert len(recording["slam"].radio_map().walls) == 4
    assert live["estimate"].status is Status.TRACKING and live["x"] == pytest.approx(30.0, abs=0.01)
    assert rms(errors(plain_lap(), localization["estimates"])[0]) < 0.25


def test_every_public_name_is_documented(repository):
    text = (repository / "docs" / "library.md").read_text(encoding="utf-8")
    names = [*pmbm_slam_ros.__all__, *(name for name in vars(Slam) if not name.startswith("_"))]
    assert [name for name in names if not re.search(rf"`{name}\b", text)] == []


def test_the_example_map_loads(repository, tmp_path):
    (example,) = blocks(repository / "docs" / "operation.md", "json")
    (tmp_path / "map.json").write_text(example)
    assert load_map(tmp_path / "map.json").walls[0].landmark_id == 1
