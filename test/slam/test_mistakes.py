"""A caller's slips are named, and never give a silently wrong result."""

import math

import numpy as np
import pytest
from slam.helpers import bare

from pmbm_slam_ros import InputError, OdometryTwist, Scan, Slam, read_drive
from pmbm_slam_ros.simulation.scenario import load_scenario


@pytest.mark.parametrize("stamp", [0.5, math.nan, math.inf])
def test_a_stamp_that_is_no_whole_number_is_refused(stamp):
    slam = Slam(bare())
    with pytest.raises(InputError, match=r"Scan\.stamp_ns"):
        slam.add_scan(Scan(stamp, np.empty((0, 5))))
    with pytest.raises(InputError, match=r"OdometryTwist\.stamp_ns"):
        slam.add_odometry(OdometryTwist(stamp, 1.0, 0.0))


def test_file_names_in_place_of_their_content_are_refused():
    with pytest.raises(InputError, match="load_parameters"):
        Slam("params.yaml")
    with pytest.raises(InputError, match="load_map"):
        Slam(bare(), "map.json")
    with pytest.raises(InputError, match="load_map"):
        Slam(bare({"map.load_path": "map.json"}))


@pytest.mark.parametrize(("std", "warns"), [(0.33, True), (3.3e-10, False), (1e154, False)])
def test_a_toa_deviation_in_nanoseconds_is_named(std, warns, tmp_path, caplog):
    (tmp_path / "paths.csv").write_text(f"t,toa,toa_std\n0,1e-7,{std}\n1,1e-7,{std}\n")
    read_drive(tmp_path, bare())
    Slam(bare({"sensor.std": [std, 0.01, 0.01, 0.01, 0.01]}))
    assert ("toa_std_ns" in caplog.text, "sensor.std[0]" in caplog.text) == (warns, warns)


def test_a_bag_is_no_drive_folder(tmp_path):
    (tmp_path / "drive_0.mcap").touch()
    with pytest.raises(InputError, match="is a rosbag.*convert"):
        read_drive(tmp_path)


def test_a_parameter_file_is_no_scenario(repository):
    with pytest.raises(InputError, match="is a parameter file"):
        load_scenario(repository / "config" / "slam.yaml")
