import numpy as np
import pytest
from scipy.io import savemat

from pmbm_slam_ros.cli.main import main
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.datasets.kampusareena import read_kampusareena
from pmbm_slam_ros.io.datasets.wisecom import read_wisecom
from pmbm_slam_ros.io.drive_folder import read_drive
from pmbm_slam_ros.records import SPEED_OF_LIGHT


def converted(source, folder, *options):
    assert main(["convert", str(source), str(folder), *options]) == 0
    return read_drive(folder)


def without_bias(drive):
    """Each scan's paths with lengths in m in place of the TOA."""
    return [
        np.column_stack((scan.paths[:, 0] * SPEED_OF_LIGHT - state[4], scan.paths[:, 1:]))
        for scan, state in zip(drive.scans, drive.truth.states, strict=True)
    ]


@pytest.fixture
def small_wisecom(tmp_path):
    """A car that heads north at (10, 20), with a path from due east at each array."""
    folder = tmp_path / "ds1"
    folder.mkdir()
    (folder / "AP_pos.txt").write_text("AP positions (x y z)\n50 20 5\n")
    (folder / "UE_pos.txt").write_text("UE positions (x y z)\n10 22 1.5\n10 18 1.5\n11 20 1.5\n9 20 1.5\n")
    (folder / "Info_selected.txt").write_text("<ue>\n".join(["12 1E-07 -90 0 5 180 -5\n"] * 4))
    savemat(folder / "orisPerShot.mat", {"ori": [[np.pi / 2]]})
    return folder


def test_wisecom_directions_turn_into_each_arrays_frame(small_wisecom, tmp_path):
    drive = converted(small_wisecom, tmp_path / "out")
    assert [scan.antenna for scan in drive.scans] == ["front", "back", "right", "left"]
    np.testing.assert_allclose(
        np.abs([scan.paths[0, 1] for scan in drive.scans]), np.radians([90, 90, 0, 180])
    )
    np.testing.assert_allclose(drive.scans[0].paths, [[1e-7, *np.radians([-90, 5, 180, -5])]])
    assert drive.parameters.antennas["right"].position == (0.0, -1.0, 0.0)
    assert drive.truth.states.tolist() == [[10, 20, 1.5, np.pi / 2, 0]]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("UE_pos.txt", "1 2 3\n", "four times as many"),
        ("UE_pos.txt", "1 2\n", "line 1: '1 2' is not 3 numbers"),
        ("orisPerShot.mat", "text", "cannot be read as a MATLAB file"),
        ("AP_pos.txt", None, "AP_pos.txt does not exist"),
    ],
)
def test_a_spoilt_wisecom_file_is_named(small_wisecom, name, text, message):
    (small_wisecom / name).unlink() if text is None else (small_wisecom / name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_wisecom(small_wisecom)


def test_another_matlab_file_is_refused(tmp_path):
    savemat(tmp_path / "other.mat", {"sim": {"tx": np.zeros((3, 2))}})
    with pytest.raises(InputError, match="needs tx, rx, y and power"):
        read_kampusareena(tmp_path / "other.mat")


def test_kampusareena_agrees_with_an_independent_conversion(shared, tmp_path):
    drive = converted(shared / "data" / "kampusareena", tmp_path / "out", "--seed", "5")
    reference = read_drive(shared / "drives" / "tampere")
    np.testing.assert_allclose(np.vstack(without_bias(drive)), np.vstack(without_bias(reference)), atol=2e-6)
    np.testing.assert_allclose(drive.truth.states[:, :4], reference.truth.states[:, :4], atol=1e-6)
    assert drive.parameters.base_stations == reference.parameters.base_stations
    np.testing.assert_allclose(drive.parameters.sensor.std, reference.parameters.sensor.std, rtol=1e-3)
    assert drive.truth.states[0, 4] == 10 and 0.7 < np.diff(drive.truth.states[:, 4]).std() < 1.3


@pytest.mark.parametrize(("array", "name"), [("front", "traffic-front"), ("right", "traffic-side")])
def test_wisecom_agrees_with_an_independent_conversion(shared, tmp_path, array, name):
    drive = converted(shared / "data" / "wisecom" / "ds10", tmp_path / "out", "--array", array)
    reference = read_drive(shared / "drives" / name)
    antenna, states = drive.parameters.antennas[array], drive.truth.states
    places = states[:, 0] + 1j * states[:, 1] + complex(*antenna.position[:2]) * np.exp(1j * states[:, 3])
    np.testing.assert_allclose(places, reference.truth.states[:, :2] @ (1, 1j), atol=2e-3)
    # The reference has 0.1 m and 0.01 rad of noise, and its DOA is in the car's frame.
    for ideal, noisy in zip(without_bias(drive), without_bias(reference), strict=True):
        errors = noisy[:, None] - ideal - (0, antenna.rpy[2], 0, 0, 0)
        errors[..., 1:] = np.angle(np.exp(1j * errors[..., 1:]))
        assert np.abs(errors / (0.1, 0.01, 0.01, 0.01, 0.01)).max(axis=2).min(axis=1).max() < 5


def test_a_prs_log_gives_a_stamp_a_frame_across_the_counters_wrap(tmp_path):
    line = "[2023-09-28 14:14:34.2] [gNB {}][rsc 0][Rx 0][sfn {}][slot 2] DL PRS ToA ==> {} / 4096 samples, "
    line += "peak channel power {} dBm, SNR +4.0 dB, rsrp +nan dBm\n\n"
    rows = [(0, 1023, -3.0, -50.0), (1, 1023, 0.0, "-inf"), (0, 1, 2.5, -60.0), (1, 1, 1.0, -60.0)]
    (tmp_path / "ue.txt").write_text("[PHY] synchronized\n" + "".join(line.format(*row) for row in rows))
    (tmp_path / "site.yaml").write_text("base_stations: {gnb0: {position: [0, 0, 0]}}")
    for name, rate, options in (("usual", 122.88e6, []), ("named", 92.16e6, ["--sample-rate", "92.16e6"])):
        drive = converted(
            tmp_path / "ue.txt", tmp_path / name, "--params", str(tmp_path / "site.yaml"), *options
        )
        assert [(scan.stamp_ns, scan.station, round(scan.paths[0, 0] * rate, 9)) for scan in drive.scans] == [
            (0, "gnb0", -3.0),
            (20_000_000, "gnb0", 2.5),
            (20_000_000, "gnb1", 1.0),
        ]
        assert drive.parameters.motion.std[4] == np.inf and drive.scans[0].powers == pytest.approx([1e-5])
