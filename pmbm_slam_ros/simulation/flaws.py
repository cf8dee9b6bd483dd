"""An installation that is not as stated. The scenario describes the true one, and the statement errs."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.physical import Antenna, Station
from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.models.calibration import Owner
from pmbm_slam_ros.records import SPEED_OF_LIGHT, Array
from pmbm_slam_ros.simulation.flaw_settings import Flaws, drawn_flaws

_ONLY_ANTENNA = "antenna"


def extra_drift(flaws: Flaws, seed: int) -> float:
    """In m/s."""
    rng = drawn_flaws(flaws, seed).get("drift")
    return rng.uniform(-1, 1) * flaws.drift_ppm * 1e-6 * SPEED_OF_LIGHT if rng else 0.0


def station_clocks(ideal: Drive, flaws: Flaws, seed: int) -> tuple[Array, dict[str, Station]]:
    """What the station's clock adds to each scan, in m, and the stations with their first offsets.

    The first station heard keeps the time.
    """
    stations = dict(ideal.parameters.base_stations)
    names = np.array([scan.station or next(iter(stations), "") for scan in ideal.scans])
    seconds = np.array([scan.stamp_ns - ideal.scans[0].stamp_ns for scan in ideal.scans]) * 1e-9
    added, rng = np.zeros(len(names)), drawn_flaws(flaws, seed).get("station_clocks")
    for name, station in stations.items():
        heard = np.flatnonzero(names == name)
        offset = station.clock_offset_m
        if rng and name != names[0]:
            offset += rng.uniform(-1, 1) * flaws.station_clock
            gaps = np.diff(seconds[heard], prepend=seconds[heard[:1]])
            added[heard] = np.cumsum(rng.normal(0, flaws.station_clock_wander_std * np.sqrt(gaps)))
        added[heard] += offset
        stations[name] = replace(station, clock_offset_m=offset)
    return added, stations


def misstated(drive: Drive, flaws: Flaws, seed: int) -> Parameters:
    """The drive's parameters, with errors in the stations and the antennas. No deviation admits them."""
    true, drawn = drive.parameters, drawn_flaws(flaws, seed)
    stations: dict[str, Any] = dict(true.base_stations)
    antennas: dict[str, Any] = dict(true.antennas)
    if drawn.keys() & {"antenna_aim", "antenna_height"}:
        antennas = antennas or {_ONLY_ANTENNA: Antenna()}
    for kind, mounts, field, std in (
        ("station_aim", stations, "rpy", flaws.station_aim_std),
        ("station_positions", stations, "position", flaws.station_position_std),
        ("antenna_aim", antennas, "rpy", flaws.antenna_aim_std),
        ("antenna_height", antennas, "position", (0.0, 0.0, flaws.antenna_height_std)),
    ):
        for name, mount in mounts.items() if kind in drawn else ():
            mounts[name] = _off_by(mount, field, drawn[kind].normal(0, std), true.planar)

    named = {scan.station for scan in drive.scans}
    heard = [name for name in stations if name in named] or list(stations)
    if rng := drawn.get("misplaced_station"):
        name, bearing = heard[rng.integers(len(heard))], rng.uniform(0, math.tau)
        shift = flaws.misplaced_by * np.array([math.cos(bearing), math.sin(bearing), 0.0])
        stations[name] = _off_by(stations[name], "position", shift, true.planar)
    if (rng := drawn.get("swapped_ids")) and len(heard) > 1:
        first = rng.integers(len(heard) - 1)
        one, other = heard[first : first + 2]
        stations[one], stations[other] = stations[other], stations[one]
    return replace(true, base_stations=stations, antennas=antennas)


def _off_by(mount: Owner, field: str, error: Array, planar: bool) -> Owner:
    if planar:
        error = error * ((0, 0, 1) if field == "rpy" else (1, 1, 0))
    return replace(mount, **{field: tuple((getattr(mount, field) + error).tolist())})  # type: ignore[type-var]


def stamped_late(drive: Drive, seconds: float) -> Drive:
    late_ns = round(seconds * 1e9)
    return replace(drive, scans=[replace(scan, stamp_ns=scan.stamp_ns + late_ns) for scan in drive.scans])
