"""A map of 60,000 landmarks, in a process that may not take much memory."""

import pytest
from limited import run_limited

TOWN = """
from dataclasses import replace
import numpy as np
from slam.helpers import errors, lap, run
from pmbm_slam_ros import load_map, save_map

known = run(lap({"duration": 40.0}))[0].radio_map()
places = np.random.default_rng(0).uniform(300.0, 1200.0, (60_000, 2))
anchor = next(each for each in known.landmarks if each.type.name == "VIRTUAL_ANCHOR")
others = [
    replace(anchor, id=10_000 + index, position=np.append(place + 30.0, 40.0), seen_from=place[None])
    for index, place in enumerate(places)
]
wall = known.walls[0]
shifts = np.column_stack([places, np.zeros(len(places))])[::6]
walls = [replace(wall, landmark_id=10_000 + 6 * k, outline=wall.outline + by) for k, by in enumerate(shifts)]
town = replace(known, landmarks=(*known.landmarks, *others), walls=(*known.walls, *walls))
"""


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_it_is_loaded_and_saved_whole_and_a_start_is_found_in_it():
    code = """
save_map(town, "town.json")
drive = lap({"duration": 3.0})
slam, estimates = run(drive, {"initial.state": None}, load_map("town.json"))
save_map(slam.radio_map(), "town.json")
saved = load_map("town.json")
print(sum(10_000 <= each.id < 70_000 for each in saved.landmarks), len(saved.walls))
print(estimates[-1].status.value, errors(drive, estimates)[0][-1])
"""
    count, walls, status, error = run_limited(["-c", TOWN + code]).stdout.split()
    assert (count, walls, status) == ("60000", "10004", "tracking") and float(error) < 1.0
