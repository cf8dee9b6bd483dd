import shutil
from pathlib import Path

import numpy as np
import pytest

from pmbm_slam_ros.io.drive_folder import read_drive

SAMPLES = Path(__file__).with_name("samples")


@pytest.fixture
def samples(tmp_path):
    """A copy of the stored samples, to be spoilt at will."""
    return Path(shutil.copytree(SAMPLES, tmp_path / "samples"))


@pytest.fixture(scope="session")
def canyon(repository):
    return read_drive(repository / "pmbm_slam_ros" / "examples" / "canyon")


@pytest.fixture(scope="session")
def assert_same_scans():
    """Equal to the last bit, with zeros standing for covariances and powers that are absent."""

    def parts(scan):
        count = len(scan.paths)
        covariances = np.zeros((count, 5, 5)) if scan.covariances is None else scan.covariances
        powers = np.zeros(count) if scan.powers is None else scan.powers
        return scan.stamp_ns, scan.station, scan.antenna, scan.paths, covariances, powers

    def check(scans, expected):
        np.testing.assert_equal([parts(scan) for scan in scans], [parts(scan) for scan in expected])

    return check
