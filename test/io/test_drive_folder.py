import dataclasses
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.drive_folder import read_drive, write_drive
from pmbm_slam_ros.io.drive_tables import read_odometry, read_true_landmarks, read_truth
from pmbm_slam_ros.io.paths_table import read_scans, write_scans
from pmbm_slam_ros.records import LandmarkType, OdometryPose, OdometryTwist, Scan

START = 1_800_000_000 * 10**9


@pytest.fixture
def table(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text)
        return tmp_path / "table.csv"

    return write


def test_the_stored_sample_reads_as_it_was_meant(samples):
    drive = read_drive(samples / "drive")
    assert [(scan.stamp_ns - START, scan.station, scan.antenna, len(scan.paths)) for scan in drive.scans] == [
        (1, "north", "roof", 2),
        (1, "south", "roof", 1),
        (100_000_000, "north", "roof", 0),
        (200_000_000, "north", "nose", 1),
    ]
    first = drive.scans[0]
    np.testing.assert_equal(first.paths[1], [2.5e-7, -1.5, np.nan, 1.25, np.nan])
    np.testing.assert_allclose(first.covariances[0, :2, :2], [[4e-20, 1e-12], [1e-12, 4e-4]], rtol=1e-15)
    assert np.count_nonzero(first.covariances) == 4
    np.testing.assert_allclose(first.powers, [10**-8.05, 1e-10], rtol=1e-14)
    assert drive.scans[1].powers == [0.0]
    assert drive.odometry[1] == OdometryTwist(START + 100_000_000, 10.5, -0.25)
    assert drive.truth.stamps_ns[0] == START + 1
    assert drive.truth.states[2].tolist() == [3.0, 2.5, 1.5, 0.2375, 30.25]
    assert [(one.type, *one.position) for one in drive.landmarks][1] == (LandmarkType.SCATTERER, 12, 6.25, 2)


def test_a_drive_comes_back_whole(samples, tmp_path, assert_same_scans):
    drive = read_drive(samples / "drive")
    write_drive(drive, tmp_path / "copy")
    copy = read_drive(tmp_path / "copy" / "paths.csv")
    assert_same_scans(copy.scans, drive.scans)
    assert (copy.parameters, copy.odometry) == (drive.parameters, drive.odometry)
    np.testing.assert_equal(dataclasses.astuple(copy.truth), dataclasses.astuple(drive.truth))
    np.testing.assert_equal(*([dataclasses.astuple(one) for one in d.landmarks] for d in (copy, drive)))


@pytest.mark.skipif(np.finfo(np.longdouble).nmant < 60, reason="needs extended precision")
@given(st.integers(0, 2**32), st.integers(-(10**9), 4 * 10**18), st.lists(st.integers(0, 4), min_size=1))
def test_no_digit_and_no_nanosecond_is_lost(tmp_path, assert_same_scans, seed, start, counts):
    random = np.random.default_rng(seed)
    scans = []
    for index, count in enumerate(counts):
        scale = np.array([1e-9, 1, 1, 1, 1]) * 10 ** random.uniform(-3, 1)
        paths, root = (
            random.normal(size=(count, 5)) * scale,
            random.normal(size=(count, 5, 5)) * scale[:, None],
        )
        paths[:, 1:][random.random((count, 4)) < 0.2] = np.nan
        covariances = root @ root.transpose(0, 2, 1)
        covariances = (covariances + covariances.transpose(0, 2, 1)) / 2
        powers = 10 ** random.uniform(-30, 3, count)
        scans.append(Scan(start + index // 2 * 10_000_001, paths, covariances, powers, f"s{(index + 1) % 2}"))
    write_scans(scans, tmp_path / "paths.csv")
    assert_same_scans(read_scans(tmp_path / "paths.csv"), scans)


@pytest.mark.parametrize("name", ["paths.csv", "params.yaml"])
def test_a_missing_file_is_named(samples, name):
    (samples / "drive" / name).unlink()
    with pytest.raises(InputError, match=f"{name} does not exist"):
        read_drive(samples / "drive")


def test_missing_stations_are_named(samples):
    (samples / "drive" / "params.yaml").write_text("planar: true")
    with pytest.raises(InputError, match="'base_stations' is missing"):
        read_drive(samples / "drive")


def test_given_parameters_replace_those_of_the_folder(samples):
    drive = read_drive(samples / "drive", {"base_stations.a.position": [0, 0, 1]}, {"seed": 9})
    assert (list(drive.parameters.base_stations), drive.parameters.seed) == (["a"], 9)


def test_files_are_found_in_any_letter_case_and_others_are_mentioned(samples, caplog):
    folder = samples / "drive"
    renamed = {"odometry.csv": "Odometry.TSV", "params.yaml": "params.yml", "truth.csv": "truth.xlsx"}
    for old, new in renamed.items():
        (folder / old).rename(folder / new)
    drive = read_drive(folder)
    assert len(drive.odometry) == 3 and drive.truth is None
    assert "truth.xlsx" in caplog.text


def test_odometry_has_two_forms(table):
    assert read_odometry(table("t,Speed (km/h),yaw rate [°/s]\n1,36,180")) == [
        OdometryTwist(10**9, 10.0, np.pi)
    ]
    assert read_odometry(table("yaw_deg,t,y,x,speed\n90,1,3,2,7")) == [
        OdometryPose(10**9, 2.0, 3.0, np.pi / 2)
    ]


def test_a_file_with_both_forms_gives_the_one_asked_for(table):
    file = table("t,x,y,yaw,speed,yaw_rate\n0,1,2,3,4,5")
    assert read_odometry(file) + read_odometry(file, twist=True) == [
        OdometryPose(0, 1, 2, 3),
        OdometryTwist(0, 4, 5),
    ]
    assert read_odometry(table("t,speed,yaw_rate,yaw_rate_std\n0,1,2,3")) == [OdometryTwist(0, 1, 2)]


def test_truth_may_have_gaps_and_lack_columns(table):
    truth = read_truth(table("t,x,y\n1,2,3\n2,,\n1,2,3\n3,4,5"))
    assert truth.stamps_ns.tolist() == [10**9, 3 * 10**9]
    np.testing.assert_equal(truth.states[1], [4, 5, np.nan, np.nan, np.nan])


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_odometry, "t,speed\n0,1", "'yaw_rate' is missing"),
        (read_odometry, "t,x,y\n0,1,2", "'yaw' is missing"),
        (read_odometry, "t,speed_knots,yaw_rate\n0,1,2", "no unit that is known for speed"),
        (read_truth, "t,x,y,clock_bias\n0,1,2,3", "name the unit of the clock bias"),
        (read_truth, "t,x,y\n0,1,2\n0,1,3", "line 3: a second, different state"),
        (read_true_landmarks, "type,x,y,z\ntree,1,2,3", "line 2: the type 'tree'"),
        (read_true_landmarks, "type,x,y,z\nVA,1,,3", "line 2: x, y and z"),
    ],
)
def test_a_bad_table_is_refused_with_the_cause(table, read, text, message):
    with pytest.raises(InputError, match=message):
        read(table(text))


def test_reading_a_folder_imports_nothing_heavy(samples, repository):
    code = (
        "import sys; from pmbm_slam_ros.io.recording import open_recording; open_recording(sys.argv[1]);"
        "print(sorted({'numba', 'rosbags', 'scipy', 'matplotlib'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", code, samples / "drive"]
    assert subprocess.run(command, capture_output=True, text=True, cwd=repository).stdout == "[]\n"
