"""Delays that `paths.csv` gives against a reference station."""

import math

import pytest

from pmbm_slam_ros import InputError, read_drive
from pmbm_slam_ros.records import SPEED_OF_LIGHT

STATIONS = {"base_stations": {name: {"position": [0, 0, 0]} for name in ("a", "b", "c", "d")}}


@pytest.fixture
def read(tmp_path):
    def read(rows, header="t,station,reference,range"):
        (tmp_path / "paths.csv").write_text("\n".join([header, *rows.split()]))
        return read_drive(tmp_path, STATIONS)

    return read


def lengths(drive):
    found = {}
    for scan in drive.scans:
        found.setdefault(scan.stamp_ns, {})[scan.station] = (
            (scan.paths[:, 0] * SPEED_OF_LIGHT).round(9).tolist()
        )
    return found


@pytest.mark.parametrize(
    ("rows", "meant"),
    [
        ("0,b,a,2 0,c,a,5", {0: {"a": [0], "b": [2], "c": [5]}}),
        ("0,a,,0 0,b,a,2 0,b,a,7 0,d,a,", {0: {"a": [0], "b": [2, 7], "d": []}}),
        ("0,b,a,2 1,a,b,-3 1,b,b,0", {0: {"a": [0], "b": [2]}, 10**9: {"a": [-3], "b": [0]}}),
        ("0,c,b,3 0,b,a,2 0,d,c,4", {0: {"a": [0], "b": [2], "c": [5], "d": [9]}}),
        ("0,b,a,2 0,c,b,3 0,c,a,5.3", {0: {"a": [0], "b": [2.1], "c": [5.2]}}),
        ("0,b,a,2 0,d,c,3", {0: {"a": [0], "b": [2]}, 1: {"c": [0], "d": [3]}}),
    ],
    ids=["star", "echo and miss", "changing reference", "chain", "loop", "two groups"],
)
def test_each_stamp_becomes_scans_that_share_a_bias(read, rows, meant):
    drive = read(rows)
    assert lengths(drive) == meant and drive.parameters.motion.std[4] == math.inf


def test_the_noise_is_shared_and_the_reference_has_no_angle(read):
    scans = read("0,b,a,2,0.5,0.3", "t,station,reference,range,range_std,doa_az").scans
    assert [scan.covariances[0, 0, 0] * SPEED_OF_LIGHT**2 for scan in scans] == pytest.approx([0.125] * 2)
    assert {scan.station: math.isnan(scan.paths[0, 1]) for scan in scans} == {"a": True, "b": False}


def test_an_empty_column_changes_nothing(read):
    drive = read("0,b,,2")
    assert lengths(drive) == {0: {"b": [2]}} and math.isfinite(drive.parameters.motion.std[4])


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("0,b,a,2 0,c,aa,1", "line 3: the reference 'aa' is not in base_stations. Did you mean 'a'"),
        ("0,b,b,2", "line 2: b has no other station as its reference"),
        ("0,b,a,2 1,b,,40", "line 3: b has no other station as its reference"),
        ("0,,a,2", "line 2: a difference needs its station"),
    ],
)
def test_a_bad_reference_is_refused(read, rows, words):
    with pytest.raises(InputError, match=words):
        read(rows)
