import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io import results
from pmbm_slam_ros.io.drive_folder import DRIVE_FILES
from pmbm_slam_ros.io.outputs import prepare_output, replacing
from pmbm_slam_ros.records import (
    Estimate,
    Landmark,
    LandmarkType,
    RadioMap,
    StationState,
    StationUse,
    Status,
    Wall,
)


def rows(path):
    with path.open(newline="") as stream:
        return list(csv.DictReader(stream))


def test_the_trajectory_has_a_row_per_scan_and_tum_the_last_pose_of_a_stamp(tmp_path):
    state, covariance = np.array([1 / 3, 2.0, 3.0, -2.5, 40.0]), np.arange(25.0).reshape(5, 5)
    waiting = Estimate(5, Status.STARTING, state * np.nan, covariance * np.nan, 0.0, np.eye(2), 0.0)
    found = Estimate(
        1_800_000_000_000_000_001, Status.TRACKING, state, covariance, 0.0, np.eye(2), 0.0, 0.1, -0.2
    )
    with results.trajectory_writer(tmp_path) as write:
        write(waiting)
        write(found)
        stations = {
            "a": StationState(StationUse.IN_USE),
            "b": StationState(StationUse.EXCLUDED, "off, by far"),
        }
        write(replace(found, pitch=-0.3, stations=stations, aids={"imu": stations["a"]}))
    assert (tmp_path / "trajectory.csv").read_text().splitlines() == [
        "t,x,y,z,heading,clock_bias_m,var_x,var_y,cov_xy,var_heading,var_clock_bias_m,roll,pitch,status,"
        "protection_level,stations_in_use,stations_excluded",
        "0.000000005,,,,,,,,,,,,,starting,,0,0",
        "1800000000.000000001,0.3333333333333333,2.0,3.0,-2.5,40.0,0.0,6.0,1.0,18.0,24.0,0.1,-0.2,tracking,"
        f"{found.protection_level},0,0",
        "1800000000.000000001,0.3333333333333333,2.0,3.0,-2.5,40.0,0.0,6.0,1.0,18.0,24.0,0.1,-0.3,tracking,"
        f"{found.protection_level},1,1",
    ]
    assert (tmp_path / "states.csv").read_text().splitlines() == [
        "t,source,state,cause",
        "0.000000005,pose,starting,",
        "1800000000.000000001,pose,tracking,",
        "1800000000.000000001,station a,in use,",
        '1800000000.000000001,station b,excluded,"off, by far"',
        "1800000000.000000001,imu,in use,",
    ]
    tum = np.loadtxt(tmp_path / "trajectory.tum")
    assert tum[1:4].tolist() == state[:3].tolist()
    np.testing.assert_allclose(Rotation.from_quat(tum[4:]).as_euler("xyz"), [0.1, -0.3, -2.5])


def test_the_map_tables_keep_names_as_text(tmp_path):
    place, outline = np.array([1.0, 2.0, 3.0]), np.arange(12.0).reshape(4, 3)
    landmarks = tuple(Landmark(int(kind), kind, "=1+1", 0.5, 1.0, place, np.eye(3)) for kind in LandmarkType)
    radio_map = RadioMap("map", landmarks, (Wall(1, "a,b", place, np.eye(3)[1], 0.25, outline),))
    results.write_landmarks(radio_map, tmp_path / "landmarks.csv")
    results.write_walls(radio_map, tmp_path / "walls.csv")
    written = rows(tmp_path / "landmarks.csv")
    assert [row["type"] for row in written] == ["BS", "VA", "SP", "MULTI_BOUNCE"]
    assert list(written[1].values()) == ["VA", "1.0", "2.0", "3.0", "0.5", "1", "'=1+1"]
    (wall,) = rows(tmp_path / "walls.csv")
    assert (wall["station_id"], wall["normal_y"], wall["distance_std"]) == ("a,b", "1.0", "0.25")
    assert json.loads(wall["outline"]) == outline.tolist()


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "old").write_text("old")
    with pytest.raises(InputError, match="No space left"), replacing(tmp_path / "old") as stream:
        stream.write("new")
        raise OSError(28, "No space left on device")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_outputs_never_replace_inputs(samples, tmp_path):
    drive, output, names = samples / "drive", tmp_path / "out", ["params.yaml", "landmarks.csv"]
    (tmp_path / "link").symlink_to(drive)
    for folder, inputs in [(drive, [drive]), (tmp_path / "link", [drive]), (drive, [drive / "paths.csv"])]:
        with pytest.raises(InputError, match="Choose another folder"):
            prepare_output(folder, inputs, names)
    assert prepare_output(output, [drive, None, ""], names).is_dir()
    (output / "params.yaml").write_text("")
    assert prepare_output(output, [drive], names) == output
    with pytest.raises(InputError, match="would replace the input"):
        prepare_output(output, [drive, output / "params.yaml"], names)
    (output / "landmarks.csv").symlink_to(drive / "landmarks.csv")
    with pytest.raises(InputError, match="would replace the input"):
        prepare_output(output, [drive], names)
    with pytest.raises(InputError, match="is a file"):
        prepare_output(drive / "truth.csv", [], names)
    assert prepare_output(drive, [], DRIVE_FILES) == drive
