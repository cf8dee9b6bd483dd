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


def example_with(examples, word):
    (example,) = (one for one in examples if word in one)
    return example


def scans_by_recipe(example, folder, monkeypatch, parameters, **names):
    (folder / "channels").mkdir()
    (folder / "params.yaml").write_text(parameters)
    monkeypatch.chdir(folder)
    exec(example, names)
    return read_drive(folder).scans


def test_the_uwb_recipe_finds_a_first_path_that_the_chip_missed(examples, tmp_path, monkeypatch):
    rng, tap = np.random.default_rng(0), C / 998.4e6
    true, places = rng.uniform(3, 90, 6), rng.uniform(742, 748, (6, 1))
    echoes = places + np.c_[np.zeros(6), np.full(6, 6), 6 + rng.exponential(8, (6, 30))]
    gains = np.r_[700, 4000, np.full(30, 1000)] * np.exp(2j * np.pi * rng.random(echoes.shape))
    cir = (np.exp(-0.5 * (np.arange(720, 816)[:, None, None] - echoes) ** 2) * gains).sum(axis=2).T
    accumulator = (np.stack([cir.real, cir.imag], -1) + rng.normal(0, 20, (6, 96, 2))).astype(np.int16)
    chip = {"ranges": true + 6 * tap, "fp_index": np.rint(64 * echoes[:, 1]), "first_tap": 720}
    example, parameters = (
        example_with(examples, "accumulator"),
        "base_stations: {anchor0: {position: [0, 0, 0]}}",
    )
    scans = scans_by_recipe(
        example, tmp_path, monkeypatch, parameters, t=np.arange(6), accumulator=accumulator, **chip
    )
    np.testing.assert_allclose([scan.paths[:, 0].min() * C for scan in scans], true, rtol=0, atol=tap / 2)


def test_the_wifi_recipe_finds_the_angle(examples, tmp_path, monkeypatch):
    rng, index = np.random.default_rng(0), np.fft.fftfreq(256, 1 / 256)
    reference = 300 * np.exp(2j * np.pi * rng.random((4, 1))) * (1 + 0.4 * np.cos(index / 9))
    steering = np.exp(2j * np.pi * 5775e6 / C * 0.026 * np.arange(4)[:, None] * np.sin(0.4))
    packets = 2.0 ** rng.integers(0, 2, (6, 4, 1)) * np.exp(-0.1j * rng.random((6, 1, 1)) * index)
    csi = reference * steering * packets + rng.normal(0, 10, (6, 4, 256, 2)) @ [1, 1j]
    csi[..., np.abs(index) > 122] = 9000
    parameters = "planar: true\nantennas.a.field_of_view: [3.14, 3.14]\nbase_stations.ap.position: [1, 0, 0]"
    example = example_with(examples, "is_used")
    scans = scans_by_recipe(
        example, tmp_path, monkeypatch, parameters, t=np.arange(6), csi=csi, reference=reference
    )
    assert np.concatenate([scan.paths[:, 1] for scan in scans]) == pytest.approx([0.4] * 6, abs=0.003)


def test_the_python_example_finds_its_path(examples):
    names = {}
    exec(example_with(examples, "ChannelEstimator"), names)
    assert names["scan"].paths[:, 0] == pytest.approx([250e-9], abs=1e-11)


@pytest.mark.skipif("SIONNA_PYTHON" not in os.environ, reason="needs SIONNA_PYTHON, a Python with sionna-rt")
def test_sionnas_channels_give_back_sionnas_paths(examples, tmp_path):
    subprocess.run(
        [os.environ["SIONNA_PYTHON"], "-c", example_with(examples, "sionna.rt")], cwd=tmp_path, check=True
    )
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
