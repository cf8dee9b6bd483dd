"""A wrong angle convention is named, and a right one never blamed."""

from dataclasses import replace

import numpy as np
import pytest
from slam.helpers import lap, run

from pmbm_slam_ros import read_drive

WARNING = "fits only if"
HABITS = {
    "the DOA points the opposite way.": lambda paths: paths * [1, 1, -1, 1, 1] + [0, np.pi, 0, 0, 0],
    "the DOD points the opposite way.": lambda paths: paths * [1, 1, 1, 1, -1] + [0, 0, 0, np.pi, 0],
    "the DOA has a clockwise azimuth.": lambda paths: paths * [1, -1, 1, 1, 1],
    "the DOA counts its elevation downwards and the DOD counts": lambda paths: paths * [1, 1, -1, 1, -1],
    "DOA and DOD are swapped.": lambda paths: paths[:, [0, 3, 4, 1, 2]],
}


@pytest.mark.parametrize("fault", HABITS)
def test_a_wrong_convention_is_named_and_repeated_every_ten_seconds(fault, caplog):
    drive = lap(scenario="random")
    run(replace(drive, scans=[replace(scan, paths=HABITS[fault](scan.paths)) for scan in drive.scans]))
    assert f"{WARNING} {fault}" in caplog.text and caplog.text.count(WARNING) <= 2


@pytest.mark.parametrize("seed", range(3))
def test_a_blocked_direct_path_among_clutter_is_no_fault(seed, caplog):
    run(lap({"propagation.direct_blocked": [0, 1000], "receiver.clutter_rate": 20}, seed, "random"))
    assert WARNING not in caplog.text


@pytest.mark.parametrize("name", ["avenue", "munich", "tampere", "traffic-far", "traffic-front"])
def test_the_reflections_of_a_street_are_no_fault(name, shared, caplog):
    run(read_drive(shared / "drives" / name), {"filter": "odometry"})  # which never claims the direct path
    assert WARNING not in caplog.text
