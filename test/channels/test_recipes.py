"""The examples of docs/channels.md, and the paths of other people's ray tracers."""

import json
import os
import re
import subprocess

import numpy as np
import pytest
from radios import UNITS, C, errors_of
from scipy.spatial.transform import Rotation

from pmbm_slam_ros import read_drive
from pmbm_slam_ros.cli.main import main


@pytest.fixture
def examples(repository):
    return re.findall(r"```python\n(.*?)```", (repository / "docs/channels.md").read_text("utf-8"), re.DOTALL)


def test_the_python_example_finds_its_path(examples):
    names = {}
    exec(examples[0], names)
    assert names["scan"].paths[:, 0] == pytest.approx([250e-9], abs=1e-11)


@pytest.mark.skipif("SIONNA_PYTHON" not in os.environ, reason="needs SIONNA_PYTHON, a Python with sionna-rt")
def test_sionnas_channels_give_back_sionnas_paths(examples, tmp_path):
    subprocess.run([os.environ["SIONNA_PYTHON"], "-c", examples[1]], cwd=tmp_path, check=True)
    found, exact = (read_drive(tmp_path / "sionna" / name).scans for name in ("raw", "ideal"))
    errors = np.array(
        [
            min(np.abs(errors_of(scan, path * UNITS)), key=lambda error: np.nan_to_num(error, nan=9).sum())
            for scan, true in zip(found, exact, strict=True)
            for path in true.paths[true.powers > true.powers.max() / 100]
        ]
    )
    print(len(errors), "paths; median and largest errors:", np.median(errors, axis=0), errors.max(axis=0))
    assert len(errors) >= 3 * len(found)
    assert (np.median(errors, axis=0) < [0.005, 0.002, 0.002, 0.002, 0.002]).all()
    assert np.mean((errors < [0.1, 0.03, 0.03, 0.03, 0.03]).all(axis=1)) > 0.9


def direction(azimuth, elevation):
    return [np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)]


def test_nist_direct_paths_join_the_nodes(shared, tmp_path):
    assert main(["convert", str(shared / "data/nist-qd/L-Room"), str(tmp_path / "room")]) == 0
    drive = read_drive(tmp_path / "room")
    assert len(drive.scans) == 200 and drive.scans[1].stamp_ns == 10**9
    for scan, state in zip(drive.scans[:50], drive.truth.states, strict=False):
        toa, *angles = scan.paths[scan.paths[:, 0].argmin()]
        offset = state[:3] - drive.parameters.base_stations["node0"].position
        assert toa * C * np.array(direction(*angles[2:])) == pytest.approx(offset, abs=0.02)
        assert toa * C * np.array(direction(*angles[:2])) == pytest.approx(-offset, abs=0.02)


def test_a_nist_scenario_with_turned_nodes_and_a_silent_step(tmp_path, capsys):
    nodes = [
        {"Node": 0, "Position": [[0, 0, 1], [1, 0, 1]], "Rotation": [[0.5, 0, 0]] * 2},
        {"Node": 1, "Position": [[5, 0, 3]], "Rotation": [[np.pi / 2, 0.3, 0]]},
    ]
    columns = {"Delay": 2e-8, "AOAAZ": 350, "AOAEL": 80, "AODAZ": 90, "AODEL": 100, "Gain": -80}
    link = {"TX": 1, "RX": 0, "PAA_TX": 0, "PAA_RX": 0} | {
        name: [[value], []] for name, value in columns.items()
    }
    for name, text in {
        "Input/paraCfgCurrent.txt": "totalTimeDuration\t1",
        "Output/Visualizer/NodePositions.json": "\n".join(map(json.dumps, nodes)),
        "Output/Ns3/QdFiles/qdOutput.json": json.dumps(link),
    }.items():
        (file := tmp_path / "qd" / name).parent.mkdir(parents=True)
        file.write_text(text)
    assert main(["convert", str(tmp_path / "qd"), str(tmp_path / "out")]) == 0
    drive = read_drive(tmp_path / "out")
    assert [(scan.stamp_ns, len(scan.paths)) for scan in drive.scans] == [(0, 1), (5 * 10**8, 0)]
    assert np.degrees(drive.scans[0].paths[0, 1:]) == pytest.approx([-10, 10, 90, -10])
    assert drive.truth.states[:, 3] == pytest.approx(0.5)
    up = Rotation.from_euler("xyz", drive.parameters.base_stations["node1"].rpy).apply([0, 0, 1])
    assert up == pytest.approx([np.sin(0.3), 0, np.cos(0.3)])
    file.write_text(text[:30])
    assert main(["convert", str(tmp_path / "qd"), str(tmp_path / "cut")]) == 2
    assert "is not as NIST Q-D writes it" in capsys.readouterr().err
