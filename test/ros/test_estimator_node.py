"""From raw channels to poses, through real nodes."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from radios import block, radio, sound

from pmbm_slam_ros import ChannelEstimator, channel_from_cir
from pmbm_slam_ros.io.conversion import write_raw
from pmbm_slam_ros.io.recording import open_recording
from pmbm_slam_ros.messages.decoding import scan_from
from pmbm_slam_ros.messages.raw_channels import CAPTURE_TYPE, raw_channel
from pmbm_slam_ros.simulation.scenario import load_scenario
from pmbm_slam_ros.simulation.sounder import simulate_channels


@pytest.fixture(autouse=True)
def message(ros):
    from pmbm_slam_ros import msg

    return msg.RawChannel


def test_it_hears_best_effort_and_outlives_a_bad_channel(rig, message):
    from rclpy.qos import qos_profile_sensor_data

    from pmbm_slam_ros.ros.support import ENCODER

    setup = radio(tx_beams=np.eye(12) * 1j, station="bs3", antenna="car/roof")
    channel = sound(setup, [np.array([40.0, 0.5, 0.2, -0.7, -0.3])], 40, np.random.default_rng(0), 10**9)
    scans, process = rig.listen("channel_estimates"), rig.start("estimator_node")
    publisher = rig.node.create_publisher(message, "raw_channels", qos_profile_sensor_data)

    def sent_until(channel, condition):
        publisher.publish(raw_channel(ENCODER, channel))
        rig.pause(0.2)
        return condition()

    rig.wait(lambda: sent_until(replace(channel, carrier=28.0), lambda: "in GHz" in process.log))
    rig.wait(lambda: sent_until(channel, lambda: scans))
    scan, offline = scan_from(scans[0]), ChannelEstimator().estimate(channel)
    assert (scan.stamp_ns, scan.station, scan.antenna) == (10**9, "bs3", "car/roof")
    assert scan.paths == pytest.approx(offline.paths, rel=1e-5)
    assert scan.covariances == pytest.approx(offline.covariances, rel=1e-2)


def test_an_uplinks_impulse_response_gives_the_offline_paths(rig):
    from pmbm_slam_ros.msg import RadioCapture

    from pmbm_slam_ros.ros.support import ENCODER

    rng, ports = np.random.default_rng(0), {"rx_elements": block(1, 4, 2), "tx_elements": block(1, 1, 1)}
    pulse = np.exp(2j * np.pi * rng.random((8, 1, 1)) - 0.5 * (np.arange(64) - 8) ** 2)
    cir = 100 * np.roll(pulse, 12) + rng.normal(size=(8, 1, 64, 2)) @ [1, 1j]
    channel = channel_from_cir(10**9, cir, 1e9, 28e9, 5e-7, pulse, uplink=True, **ports)
    message = raw_channel(ENCODER, replace(channel, values=cir, response=pulse, frequencies=[]), CAPTURE_TYPE)
    message.first_delay = 5e-7
    scans, process = rig.listen("channel_estimates"), rig.start("estimator_node")
    publisher = rig.node.create_publisher(RadioCapture, "radio_captures", 10)

    def sent_until(sample_rate, condition):
        message.sample_rate = sample_rate
        publisher.publish(message)
        rig.pause(0.2)
        return condition()

    rig.wait(lambda: sent_until(998.4, lambda: "in Hz" in process.log))
    rig.wait(lambda: sent_until(1e9, lambda: scans))
    paths, offline = scan_from(scans[0]).paths, ChannelEstimator().estimate(channel).paths
    assert paths[0, 0] == pytest.approx(5.12e-7, abs=2e-11) and np.abs(paths[0, 3:]).max() < 0.01
    np.testing.assert_allclose(paths, offline, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("form", ["bag", "folder"])
def test_a_recording_with_a_response_is_played_to_the_estimator(form, rig, tmp_path):
    raw = simulate_channels(load_scenario("street", {"duration": 0.4}), 0)
    channels = [replace(one, response=np.full(one.values.shape, 2j)) for one in raw.channels()]
    write_raw(raw._replace(channels=lambda: channels, message_type=CAPTURE_TYPE), tmp_path / "raw", form)
    scans, offline = rig.listen("channel_estimates"), open_recording(tmp_path / "raw").drive().scans
    rig.start("estimator_node")
    rig.start("simulator_node", scenario=tmp_path / "raw")
    rig.wait(lambda: len(scans) == len(offline))
    assert scan_from(scans[-1]).powers == pytest.approx(offline[-1].powers, rel=1e-3)
    assert offline[0].powers[0] == pytest.approx(
        ChannelEstimator().estimate(next(iter(raw.channels()))).powers[0] / 4, rel=0.01
    )


def test_a_replayed_bag_of_channels_gives_the_offline_poses(rig, tmp_path):
    if not shutil.which("ros2"):
        pytest.skip("needs ros2 launch")
    raw = simulate_channels(load_scenario("street", {"duration": 1.5}), 0)
    write_raw(raw, tmp_path / "bag", "bag")
    estimates, poses = rig.offline(open_recording(tmp_path / "bag").drive()), rig.listen("pose")
    arguments = f"bag:={tmp_path / 'bag'}", f"namespace:={rig.name}", "rviz:=false", "rate:=0.5"
    process = rig.run("ros2", "launch", "pmbm_slam_ros", "replay.launch.py", *arguments)
    rig.wait_for_slam(process)
    rig.wait(lambda: len(poses) == len(estimates))
    assert rig.gaps(poses, estimates).max() < 1e-6
