"""The raw channels that a sounder would record of a scenario."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pmbm_slam_ros.channels.channel import Channel
from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.channels.raw_drive import RawDrive
from pmbm_slam_ros.records import SPEED_OF_LIGHT, Array
from pmbm_slam_ros.simulation.randomness import Stream, generator
from pmbm_slam_ros.simulation.receiver_settings import Radio, named_values
from pmbm_slam_ros.simulation.scenario import Scenario
from pmbm_slam_ros.simulation.simulate import simulate

_SUBCARRIERS = 256
_VEHICLE_BLOCK, _STATION_BLOCK = (3, 3, 2), (3, 3, 3)  # elements along x, y and z
_SPACING = 0.42  # wavelengths: at a half, opposite directions along an axis look alike


def simulate_channels(scenario: Scenario, seed: int) -> RawDrive:
    """Misses, clutter and the paths' errors are left to the estimator. All else is as in `simulate`."""
    receiver = scenario.receiver
    exact = replace(receiver, noise="constant", std=(1e-15,) * 5, detection_probability=1.0, clutter_rate=0.0)
    drive = simulate(replace(scenario, receiver=exact), seed)
    if any(len(scan.paths) and scan.powers is None for scan in drive.scans):
        raise InputError("Raw channels need every path's gain, as `power_db` in paths.csv.")
    sensor = drive.parameters.sensor
    sensor = replace(
        sensor,
        std=receiver.std,
        detection_probability=min(sensor.detection_probability, receiver.detection_probability),
        clutter_rate=max(sensor.clutter_rate, receiver.clutter_rate),
    )
    rest = replace(drive, parameters=replace(drive.parameters, sensor=sensor), scans=(), origins=None)
    _, has_doa, _, has_dod, _ = named_values(receiver)
    blocks = _VEHICLE_BLOCK if has_doa else (1, 1, 1), _STATION_BLOCK if has_dod else (1, 1, 1)
    return RawDrive(rest, lambda: _channels(drive, scenario.radio, blocks, seed), len(drive.scans))


def channel_values(channel: Channel, paths: Array, gains: Array) -> Array:
    """What the radio of `channel` receives of `paths`, which are as in a `Scan`, with complex `gains`."""

    def responses(elements: Array, beams: Array | None, azimuth: Array, elevation: Array) -> Array:
        level = np.cos(elevation)
        units = np.array([np.cos(azimuth) * level, np.sin(azimuth) * level, np.sin(elevation)])
        at_elements = np.exp(2j * math.pi * channel.carrier / SPEED_OF_LIGHT * elements @ units)
        return at_elements if beams is None else beams @ at_elements

    rx = responses(channel.rx_elements, channel.rx_beams, paths[:, 1], paths[:, 2])
    tx = responses(channel.tx_elements, channel.tx_beams, paths[:, 3], paths[:, 4])
    spectra = np.exp(-2j * math.pi * np.outer(paths[:, 0], channel.frequencies))
    return (rx[:, None] * tx * gains).astype(np.complex64) @ spectra.astype(np.complex64)


def _channels(
    drive: Drive, radio: Radio, blocks: tuple[tuple[int, ...], ...], seed: int
) -> Iterator[Channel]:
    frequencies = radio.carrier + radio.bandwidth * (np.arange(_SUBCARRIERS) / _SUBCARRIERS - 0.5)
    spacing = _SPACING * SPEED_OF_LIGHT / radio.carrier
    rx, tx = (spacing * (np.indices(block).reshape(3, -1).T - (np.array(block) - 1) / 2) for block in blocks)
    noise_std = math.sqrt(radio.bandwidth * 10 ** ((radio.noise_dbm_per_hz - radio.power_dbm) / 10) / 2)
    rng = generator(seed, Stream.NOISE, 1)
    for scan in drive.scans:
        noise = rng.standard_normal((len(rx), len(tx), 2 * _SUBCARRIERS), np.float32).view(np.complex64)
        channel = Channel(scan.stamp_ns, noise, frequencies, radio.carrier, rx, tx)
        powers = np.zeros(0) if scan.powers is None else scan.powers
        gains = np.sqrt(powers) * np.exp(2j * math.pi * rng.random(len(powers)))
        values = noise_std * noise + channel_values(channel, np.nan_to_num(scan.paths), gains)
        yield replace(channel, values=values, station=scan.station, antenna=scan.antenna)
