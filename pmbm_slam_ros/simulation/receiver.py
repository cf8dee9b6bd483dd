"""Puts a receiver on a drive of ideal paths: clock, misses, noise, clutter and odometry."""

import math
from dataclasses import replace

import numpy as np

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.physical import Antenna
from pmbm_slam_ros.drive import UNKNOWN_ORIGIN, Drive, Truth
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.records import SPEED_OF_LIGHT, Array
from pmbm_slam_ros.simulation.aids import measure_attitudes, measure_fixes
from pmbm_slam_ros.simulation.flaw_settings import drawn_flaws
from pmbm_slam_ros.simulation.flaws import extra_drift, stamped_late, station_clocks
from pmbm_slam_ros.simulation.motion import measure_odometry
from pmbm_slam_ros.simulation.path_table import ROW, per_scan, table_of
from pmbm_slam_ros.simulation.radio import UNKNOWN_ANGLE_VARIANCE, RadioLink
from pmbm_slam_ros.simulation.randomness import Stream, generator
from pmbm_slam_ros.simulation.receiver_settings import Radio, Receiver, ReceiverClock, named_values
from pmbm_slam_ros.simulation.scenario import Scenario
from pmbm_slam_ros.simulation.stated import stated_parameters

MAX_FALSE_PATHS = 10_000_000

_AZIMUTHS, _ELEVATIONS = [1, 3], [2, 4]
_WIDEST_ANGLE_STD = np.array([1 / 2, 1 / 4, 1 / 2, 1 / 4]) * math.pi


def receive(ideal: Drive, scenario: Scenario, seed: int) -> Drive:
    """`ideal` as the scenario's `receiver` hears it, with the parameters that a filter should be given."""
    receiver, count = scenario.receiver, len(ideal.scans)
    stamps_ns = np.array([scan.stamp_ns for scan in ideal.scans], dtype=np.int64)
    exact = _covering_truth(ideal, stamps_ns)
    seconds, scan_seconds = ((stamps - stamps_ns[0]) * 1e-9 for stamps in (exact.stamps_ns, stamps_ns))
    added_bias = _clock_bias(receiver.clock, seconds, generator(seed, Stream.CLOCK))
    added_bias += extra_drift(scenario.flaws, seed) * seconds
    truth = replace(exact, states=exact.states + np.outer(added_bias, [0, 0, 0, 0, 1]))
    offsets, stations = station_clocks(ideal, scenario.flaws, seed)

    table = table_of(ideal)
    added, biases = (offsets + np.interp(scan_seconds, seconds, m) for m in (added_bias, truth.states[:, 4]))
    table["value"][:, 0] += added[table["scan"]] / SPEED_OF_LIGHT
    false = _clutter(ideal, table, biases, receiver, seed)
    table, covariances = _reported(table, false, scenario, seed)
    table["value"][:, ~_measured_entries(receiver, ideal.parameters.planar)] = np.nan

    nothing = [None] * count
    columns = (
        per_scan(table, table["value"], count),
        nothing if covariances is None else per_scan(table, covariances, count),
        per_scan(table, table["power"], count) if table["power"].any() else nothing,
    )
    scans = [
        replace(scan, paths=paths, covariances=stated, powers=powers)
        for scan, paths, stated, powers in zip(ideal.scans, *columns, strict=True)
    ]
    origins = None if ideal.origins is None else per_scan(table, table["origin"], count)
    odometry = measure_odometry(ideal.odometry, truth, receiver.odometry, seed)
    drive = Drive(ideal.parameters, scans, odometry, truth, ideal.landmarks, origins)
    drawn = drawn_flaws(scenario.flaws, seed)
    drive = replace(
        drive,
        parameters=stated_parameters(drive, scenario, seed),
        attitudes=measure_attitudes(truth, receiver.imu, seed),
        fixes=measure_fixes(truth, receiver.fixes, seed),
        true_installation=Parameters(base_stations=stations, antennas=ideal.parameters.antennas)
        if drawn
        else None,
    )
    return stamped_late(drive, scenario.flaws.latency) if "latency" in drawn else drive


def _reported(true: Array, false: Array, scenario: Scenario, seed: int) -> tuple[Array, Array | None]:
    """The noisy detections and the false paths, shuffled within each scan, and their stated covariances."""
    receiver, table, absent = scenario.receiver, np.concatenate([true, false]), np.isnan(true["value"])
    true_values, false_values = np.split(table["value"], [len(true)])
    true_values[absent] = 0.0
    covariances = _link_covariances(table, scenario.radio, seed) if receiver.noise == "radio" else None
    _add_noise(true_values, receiver, covariances, generator(seed, Stream.NOISE))
    true_values[absent] = np.nan
    # False paths lack the angles that all true ones lack.
    false_values[:, absent.all(axis=0) & absent.any(axis=0)] = np.nan

    missed = generator(seed, Stream.MISSES).random(len(true)) >= receiver.detection_probability
    kept = np.delete(np.arange(len(table)), np.flatnonzero(missed))
    kept = kept[np.lexsort((generator(seed, Stream.ORDER).random(len(kept)), table["scan"][kept]))]
    return table[kept], None if covariances is None else covariances[kept] * receiver.stated_noise_factor**2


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
    return replace(truth, states=states)


def _clock_bias(clock: ReceiverClock, seconds: Array, rng: np.random.Generator) -> Array:
    steps = clock.wander_std * np.sqrt(np.diff(seconds)) * rng.normal(size=len(seconds) - 1)
    jumps = (seconds[:, None] >= np.array(clock.jump_at) - 1e-10) @ np.array(clock.jump_by, dtype=float)
    return clock.bias + clock.drift * seconds + np.append(0.0, np.cumsum(steps)) + jumps


def _measured_entries(receiver: Receiver, planar: bool) -> Array:
    measured = np.array(
        [True, receiver.doa_azimuth, receiver.doa_elevation, receiver.dod_azimuth, receiver.dod_elevation]
    )
    measured &= named_values(receiver)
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
    # So wide an error leaves the angle's range and is no longer Gaussian. It is widened to "not measured".
    angles = np.arange(1, 5)
    vague = np.sqrt(covariances[:, angles, angles]) > _WIDEST_ANGLE_STD
    covariances[:, angles, angles] += vague * UNKNOWN_ANGLE_VARIANCE
    return covariances


def _add_noise(
    values: Array, receiver: Receiver, covariances: Array | None, rng: np.random.Generator
) -> None:
    """`covariances` may go on past `values`."""
    errors = rng.normal(size=values.shape)
    if receiver.student_t_dof is not None:
        errors /= np.sqrt(rng.chisquare(receiver.student_t_dof, (len(values), 1)) / receiver.student_t_dof)
    if covariances is None:
        values += errors * receiver.std
    else:
        values += (np.linalg.cholesky(covariances[: len(values)]) @ errors[..., None])[..., 0]
    values[:, _AZIMUTHS] = wrapped(values[:, _AZIMUTHS])
    values[:, _ELEVATIONS] = values[:, _ELEVATIONS].clip(-math.pi / 2, math.pi / 2)
