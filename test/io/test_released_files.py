"""Files with raw channels, calibration and fixes, as releases wrote them."""

import numpy as np
import pytest

from pmbm_slam_ros import load_parameters
from pmbm_slam_ros.io.channels.raw_drive import open_raw_drive


@pytest.mark.parametrize("name", ["raw-drive", "raw-bag", "capture-bag"])
def test_raw_channels_attitudes_and_fixes_open_whole(samples, name):
    raw = open_raw_drive(samples / name, None, {})
    for number, channel in zip((1, 2), raw.channels(), strict=True):
        assert (channel.stamp_ns, channel.station, channel.carrier) == (number * 10**8, "bs0", 28e9)
        np.testing.assert_array_equal(channel.values, np.arange(32).reshape(2, 2, 8) + 1j * number)
        np.testing.assert_array_equal(channel.frequencies, 28e9 + 1e6 * np.arange(8))
        assert channel.rx_elements[1].tolist() == channel.tx_elements[1].tolist() == [0, 0.005, 0]
    (attitude,), (fix,) = raw.drive.attitudes, raw.drive.fixes
    assert (attitude.roll, attitude.pitch, attitude.std) == pytest.approx((0.01, -0.02, 0.005))
    assert (fix.x, fix.y, fix.z, fix.horizontal_std, fix.vertical_std) == pytest.approx(
        (3, 4, 1.5, 0.5, 1), abs=1e-6
    )


def test_a_captures_hardware_opens_whole(samples):
    channel, _ = open_raw_drive(samples / "capture-bag", None, {}).channels()
    assert (channel.first_delay, channel.coherent, channel.uplink) == (1e-7, False, True)
    assert (channel.response == 2j).all()


def test_a_calibration_opens_whole(samples):
    parameters = load_parameters(samples / "calibration.yaml")
    station = parameters.base_stations["bs0"]
    assert (station.rpy, station.rpy_std, station.clock_offset_m) == ((0.01, -0.02, 1.5), (1e-3,) * 3, 0.25)
    assert parameters.map.save_path == "site.json"
