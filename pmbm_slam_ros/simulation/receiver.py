"""Puts a receiver on a drive of ideal paths: clock, misses, noise, clutter and odometry."""

import math
from dataclasses import replace

import numpy as np

from pmbm_slam_ros.config.physical import Antenna
from pmbm_slam_ros.drive import UNKNOWN_ORIGIN, Drive, Truth
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.records import SPEED_OF_LIGHT, Array, Scan
from pmbm_slam_ros.simulation.motion import measure_odometry
from pmbm_slam_ros.simulation.path_table import ROW, per_scan, table_of
from pmbm_slam_ros.simulation.radio import RadioLink
from pmbm_slam_ros.simulation.randomness import Stream, generator
from pmbm_slam_ros.simulation.receiver_settings import Radio, Receiver, ReceiverClock
from pmbm_slam_ros.simulation.route import wrapped
from pmbm_slam_ros.simulation.scenario import Scenario
from pmbm_slam_ros.simulation.stated import stated_parameters

MAX_FALSE_PATHS = 10_000_000

_AZIMUTHS, _ELEVATIONS = [1, 3], [2, 4]


def receive(ideal: Drive, scenario: Scenario, seed: int) -> Drive:
    """`ideal` as the scenario's `receiver` hears it, with the parameters that a filter should be given."""
    receiver, count = scenario.receiver, len(ideal.scans)
    stamps_ns = np.array([scan.stamp_ns for scan in ideal.scans], dtype=np.int64)
    ideal_truth = _covering_truth(ideal, stamps_ns)
    truth_seconds = (ideal_truth.stamps_ns - stamps_ns[0]) * 1e-9
    added_bias = _clock_bias(receiver.clock, truth_seconds, generator(seed, Stream.CLOCK))
    truth = Truth(ideal_truth.stamps_ns, ideal_truth.states + np.outer(added_bias, [0, 0, 0, 0, 1]))
    scan_seconds = (stamps_ns - stamps_ns[0]) * 1e-9

    table = table_of(ideal)
    measured = _measured_entries(receiver, ideal.parameters.planar)
    absent = np.isnan(table["value"])
    table["value"][absent] = 0.0
    table["value"][:, 0] += np.interp(scan_seconds, truth_seconds, added_bias)[table["scan"]] / SPEED_OF_LIGHT
    false = _clutter(ideal, table, np.interp(scan_seconds, truth_seconds, truth.states[:, 4]), receiver, seed)
    detected = generator(seed, Stream.MISSES).random(len(table)) < receiver.detection_probability

    covariances = None
    if receiver.noise == "radio":
        covariances = _link_covariances(np.concatenate([table, false]), scenario.radio, seed)
    table["value"] = _with_noise(table["value"], receiver, covariances, generator(seed, Stream.NOISE))
    table["value"][absent] = np.nan
    # False paths lack the angles that all true ones lack.
    false["value"][:, absent.all(axis=0) & absent.any(axis=0)] = np.nan

    table = np.concatenate([table, false])
    table["value"][:, ~measured] = np.nan
    kept = np.flatnonzero(np.append(detected, np.ones(len(false), dtype=bool)))
    kept = kept[np.lexsort((generator(seed, Stream.ORDER).random(len(kept)), table["scan"][kept]))]
    table = table[kept]

    nothing = [None] * count
    values, origins = per_scan(table, table["value"], count), per_scan(table, table["origin"], count)
    powers = per_scan(table, table["power"], count) if table["power"].any() else nothing
    stated = (
        nothing
        if covariances is None
        else per_scan(table, covariances[kept] * receiver.stated_noise_factor**2, count)
    )
    scans = [
        Scan(scan.stamp_ns, paths, covariance, power, scan.station, scan.antenna)
        for scan, paths, covariance, power in zip(ideal.scans, values, stated, powers, strict=True)
    ]
    odometry = measure_odometry(ideal.odometry, truth, receiver.odometry, seed)
    drive = Drive(
        ideal.parameters, scans, odometry, truth, ideal.landmarks, None if ideal.origins is None else origins
    )
    return replace(drive, parameters=stated_parameters(drive, scenario, seed))


def _covering_truth(ideal: Drive, stamps_ns: Array) -> Truth:
    truth = ideal.truth
    if len(stamps_ns) == 0:
        raise InputError("The drive of ideal paths has no scan.")
    if truth is None:
        raise InputError("Ideal paths need a truth.csv, from which the start and the odometry are made.")
    if stamps_ns[0] < truth.stamps_ns[0] or stamps_ns[-1] > truth.stamps_ns[-1]:
        raise InputError("truth.csv must reach from the first scan of the ideal paths to the last.")
    # Without a bias column the paths have none.
    states = np.where(
        np.isnan(truth.states) & [False, False, ideal.parameters.planar, False, True], 0, truth.states
    )
    for name, column in zip(("x", "y", "z", "heading"), states.T, strict=False):
        if np.isnan(column).any():
            raise InputError(f"truth.csv of the ideal paths needs `{name}` in every row.")
    return Truth(truth.stamps_ns, states)


def _clock_bias(clock: ReceiverClock, seconds: Array, rng: np.random.Generator) -> Array:
    steps = clock.wander_std * np.sqrt(np.diff(seconds)) * rng.normal(size=len(seconds) - 1)
    jumps = (seconds[:, None] >= np.array(clock.jump_at) - 1e-10) @ np.array(clock.jump_by, dtype=float)
    return clock.bias + clock.drift * seconds + np.append(0.0, np.cumsum(steps)) + jumps


def _measured_entries(receiver: Receiver, planar: bool) -> Array:
    measured = np.array(
        [True, receiver.doa_azimuth, receiver.doa_elevation, receiver.dod_azimuth, receiver.dod_elevation]
    )
    measured[_ELEVATIONS] &= not planar
    return measured


def _clutter(ideal: Drive, true_paths: Array, biases: Array, receiver: Receiver, seed: int) -> Array:
    """Uniform in path length and in each angle in view, with powers borrowed from true paths."""
    parameters, rng = ideal.parameters, generator(seed, Stream.CLUTTER)
    if receiver.clutter_rate * len(biases) > MAX_FALSE_PATHS:
        raise InputError(f"`receiver.clutter_rate` would make more than {MAX_FALSE_PATHS} false paths.")
    scans = np.repeat(np.arange(len(biases)), rng.poisson(receiver.clutter_rate, len(biases)))
    only = next(iter(parameters.antennas.values()), Antenna())
    views = np.array([parameters.antennas.get(scan.antenna, only).field_of_view for scan in ideal.scans])

    false = np.zeros(len(scans), dtype=ROW)
    false["scan"], false["origin"] = scans, UNKNOWN_ORIGIN
    lengths = rng.uniform(0, parameters.sensor.max_range, len(scans))
    false["value"][:, 0] = (lengths + biases[scans]) / SPEED_OF_LIGHT
    everywhere = (2 * math.pi, math.pi)
    false["value"][:, 1:3] = rng.uniform(-0.5, 0.5, (len(scans), 2)) * np.minimum(views[scans], everywhere)
    false["value"][:, 3:5] = rng.uniform(-0.5, 0.5, (len(scans), 2)) * everywhere
    if parameters.planar:
        false["value"][:, _ELEVATIONS] = 0.0
    if len(true_paths):
        false["power"] = rng.choice(true_paths["power"], len(scans))
    return false


def _link_covariances(table: Array, radio: Radio, seed: int) -> Array:
    if not (table["power"] > 0).all():
        raise InputError("`receiver.noise: radio` needs every path's gain, as `power_db` in paths.csv.")
    link, covariances = RadioLink(radio), np.empty((len(table), 5, 5))
    rng, order = generator(seed, Stream.BEAMS), np.argsort(table["scan"], kind="stable")
    for rows in per_scan(table[order], order, table["scan"].max(initial=-1) + 1):
        beams = link.draw_beams(rng)
        covariances[rows] = link.covariances(table["value"][rows], table["power"][rows], beams)
    return covariances


def _with_noise(
    values: Array, receiver: Receiver, covariances: Array | None, rng: np.random.Generator
) -> Array:
    """`covariances` may go on past `values`."""
    errors = rng.normal(size=values.shape)
    if receiver.student_t_dof is not None:
        errors /= np.sqrt(rng.chisquare(receiver.student_t_dof, (len(values), 1)) / receiver.student_t_dof)
    if covariances is None:
        noisy = values + errors * receiver.std
    else:
        noisy = values + (np.linalg.cholesky(covariances[: len(values)]) @ errors[..., None])[..., 0]
    noisy[:, _AZIMUTHS] = wrapped(noisy[:, _AZIMUTHS])
    noisy[:, _ELEVATIONS] = noisy[:, _ELEVATIONS].clip(-math.pi / 2, math.pi / 2)
    return noisy
