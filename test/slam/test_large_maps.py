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
town = replace(known, landmarks=(*known.landmarks, *others))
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
from pmbm_slam_ros.slam.mapping.double_bounces import with_told_walls
assert len(with_told_walls(town, True, True, 69_990).landmarks) == len(town.landmarks)  # as without a DOD
print(sum(10_000 <= each.id < 70_000 for each in load_map("town.json").landmarks))
print(estimates[-1].status.value, errors(drive, estimates)[0][-1])
"""
    count, status, error = run_limited(["-c", TOWN + code]).stdout.split()
    assert (count, status) == ("60000", "tracking") and float(error) < 1.0
