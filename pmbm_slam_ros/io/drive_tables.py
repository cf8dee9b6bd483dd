"""The smaller tables of a drive folder: odometry, attitudes, fixes, and the truth."""

from collections.abc import Sequence
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

import numpy as np

from pmbm_slam_ros.config.values import check_id, shown
from pmbm_slam_ros.drive import TrueLandmark, Truth
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.geodesy import USUAL_FIX_STD, checked_to_map, to_map
from pmbm_slam_ros.io import columns
from pmbm_slam_ros.io.columns import METRES, RADIANS, TIME, Quantity, plain_heading, quantity
from pmbm_slam_ros.io.stamps import format_stamp
from pmbm_slam_ros.io.table import Table, read_table
from pmbm_slam_ros.io.table_writer import number_cells, text_cell, write_table
from pmbm_slam_ros.records import Attitude, Fix, LandmarkType, Odometry, OdometryPose, OdometryTwist

STATE_COLUMNS = ("x", "y", "z", "heading", "clock_bias_m")
TYPE_NAMES = {
    LandmarkType.BASE_STATION: "BS",
    LandmarkType.VIRTUAL_ANCHOR: "VA",
    LandmarkType.SCATTERER: "SP",
    LandmarkType.MULTI_BOUNCE: "MULTI_BOUNCE",
    LandmarkType.MOVING: "MOVING",
}

_TYPES = {name.lower(): kind for kind, short in TYPE_NAMES.items() for name in (short, kind.name)}
_TILT = ("roll", "pitch")
_GEODETIC = ("latitude", "longitude", "altitude")
_LEVER = ("lever_x", "lever_y", "lever_z")
_DEGREES = {"deg": 1.0, "degrees": 1.0}
_ODOMETRY = (
    TIME,
    quantity("speed velocity", columns.SPEEDS),
    quantity("yaw_rate turn_rate", columns.TURN_RATES),
    quantity("x", METRES),
    quantity("y", METRES),
    quantity("yaw heading", RADIANS),
    quantity("lateral_speed", columns.SPEEDS),
    quantity("vertical_speed", columns.SPEEDS),
    quantity("z", METRES),
    *(quantity(name, RADIANS) for name in _TILT),
)
_IMU = (TIME, *(quantity(name, RADIANS, required=True) for name in _TILT), quantity("std", RADIANS))
_FIXES = (
    TIME,
    *(quantity(name, METRES) for name in ("x", "y", "z", "altitude alt", "horizontal_std", "vertical_std")),
    *(quantity(name, METRES) for name in _LEVER),
    quantity("latitude lat", _DEGREES),
    quantity("longitude lon", _DEGREES),
)
_PLACE = (quantity("x", METRES, required=True), quantity("y", METRES, required=True))
_TRUTH = (
    TIME,
    *_PLACE,
    quantity("z", METRES),
    quantity("heading yaw", RADIANS),
    Quantity("clock_bias_m", {"clock_bias": METRES | columns.SECONDS_AS_METRES}),
    *(quantity(name, RADIANS) for name in _TILT),
)
_LANDMARKS = (
    quantity("type", kind="text", required=True),
    *_PLACE,
    quantity("z", METRES, required=True),
    quantity("station station_id", kind="text"),
)


def read_odometry(path: Path, twist: bool = False) -> list[Odometry]:
    """Speeds and yaw rates, or poses. Where a file has both, `twist` chooses."""
    table = read_table(path, _ODOMETRY)
    lacking = {
        form: [
            name
            for name, default in _columns_of(form).items()
            if default is MISSING and name not in table.values
        ]
        for form in ((OdometryTwist, OdometryPose) if twist else (OdometryPose, OdometryTwist))
    }
    form = min(lacking, key=lambda form: len(lacking[form]))
    if lacking[form]:
        raise InputError(
            f"{path}: the column '{lacking[form][0]}' is missing. "
            "Odometry is t, speed, yaw_rate or t, x, y, yaw."
        )
    return _samples(table, form)


def read_attitudes(path: Path) -> list[Attitude]:
    table = read_table(path, _IMU)
    if len(table.lines) and np.mean(np.abs(table.stacked(_TILT)).max(axis=1) > 1.0) > 0.1:
        raise InputError(
            f"{path}: the angles are too large for radians. Name degrees roll_deg and pitch_deg."
        )
    return _samples(table, Attitude)


def read_fixes(path: Path, origin: Sequence[float] | None) -> list[Fix]:
    """In the map, or in latitude and longitude about the map's `origin`. Rows without a position are gaps."""
    table = read_table(path, _FIXES)
    names = _GEODETIC if "latitude" in table.values and "x" not in table.values else ("x", "y", "z")
    for name in names:
        if name not in table.values:
            raise InputError(
                f"{path}: the column '{name}' is missing. A fix is x, y, z or {', '.join(_GEODETIC)}."
            )
    places, stds = table.stacked(names), table.stacked(("horizontal_std", "vertical_std"))
    rows = np.flatnonzero(np.isfinite(places).all(axis=1))
    places, stds = places[rows], np.where(np.isnan(stds) | (stds == 0.0), USUAL_FIX_STD, stds)[rows]
    if names is _GEODETIC and len(rows):
        checked_to_map(np.median(places, axis=0).tolist(), origin, f"{path}: the median fix")
        assert origin is not None
        places = to_map(places, origin)
    levers = table.stacked(_LEVER)[rows]
    values = np.hstack([places, stds, np.where(np.isnan(levers), 0.0, levers)]).tolist()
    series = zip(table.values["t"][rows].tolist(), values, strict=True)
    return [
        Fix(stamp_ns, x, y, z, wide, high, tuple(lever)) for stamp_ns, (x, y, z, wide, high, *lever) in series
    ]


def write_samples(samples: Sequence[Any], path: Path) -> None:
    """Odometry, attitudes or fixes. An optional column is written only if some sample has a value for it."""
    if len({type(sample) for sample in samples}) != 1:
        raise InputError(f"{path} takes either poses or speeds, not a mix of them.")
    names = [
        name
        for name, default in _columns_of(type(samples[0])).items()
        if any(getattr(sample, name) != default for sample in samples)
    ]
    rows = (
        [format_stamp(sample.stamp_ns), *number_cells(np.hstack([getattr(sample, name) for name in names]))]
        for sample in samples
    )
    write_table(path, ("t", *names[:-1], *_LEVER) if "lever" in names else ("t", *names), rows)


def _columns_of(record: type) -> dict[str, Any]:
    """The fields after the stamp, with their defaults."""
    return {field.name: field.default for field in fields(record)[1:]}


def _samples(table: Table, record: type) -> list[Any]:
    """An optional column that is absent, or an empty cell of it, takes the record's default."""
    defaults = _columns_of(record)
    values = table.stacked(list(defaults))
    values = np.where(
        np.isnan(values), [np.nan if each is MISSING else each for each in defaults.values()], values
    )
    return [record(t, *row) for t, row in zip(table.values["t"].tolist(), values.tolist(), strict=True)]


def read_truth(path: Path) -> Truth | None:
    """Rows without a position are gaps. A height, heading or clock bias that is not given is NaN."""
    table = read_table(path, _TRUTH)
    if "clock_bias_m" in table.columns and not table.columns["clock_bias_m"].names_unit:
        raise InputError(
            f"{path}: name the unit of the clock bias: clock_bias_m, clock_bias_s or clock_bias_ns."
        )
    states = table.stacked(STATE_COLUMNS + _TILT)
    states[np.isinf(states)] = np.nan
    rows = np.flatnonzero(~np.isnan(states[:, :2]).any(axis=1))
    stamps, states = table.values["t"][rows], states[rows]
    repeats = np.flatnonzero(stamps[1:] == stamps[:-1]) + 1
    for repeat in repeats:
        if not np.array_equal(states[repeat], states[repeat - 1], equal_nan=True):
            raise InputError(f"{table.place(rows[repeat])}: a second, different state for the same time.")
    if not len(rows):
        return None
    states, tilts = np.hsplit(np.delete(states, repeats, axis=0), [len(STATE_COLUMNS)])
    return Truth(np.delete(stamps, repeats), states.copy(), None if np.isnan(tilts).all() else tilts.copy())


def write_truth(truth: Truth, path: Path) -> None:
    states = truth.states if truth.tilts is None else np.hstack([truth.states, truth.tilts])
    rows = ([format_stamp(t), *number_cells(state)] for t, state in zip(truth.stamps_ns, states, strict=True))
    write_table(path, ("t", *STATE_COLUMNS, *_TILT)[: 1 + states.shape[1]], rows)


def read_true_landmarks(path: Path) -> list[TrueLandmark]:
    table = read_table(path, _LANDMARKS)
    landmarks = []
    for row, position in enumerate(table.stacked(("x", "y", "z"))):
        name = table.values["type"][row]
        if plain_heading(name) not in _TYPES:
            known = ", ".join(TYPE_NAMES.values())
            raise InputError(f"{table.place(row)}: the type {shown(name)} is none of {known}.")
        if not np.isfinite(position).all():
            raise InputError(f"{table.place(row)}: x, y and z must all be given.")
        station = table.values["station"][row] if "station" in table.values else ""
        station = station and check_id(station, table.place(row))
        landmarks.append(TrueLandmark(_TYPES[plain_heading(name)], position, station))
    return landmarks


def write_true_landmarks(landmarks: Sequence[TrueLandmark], path: Path) -> None:
    width = 5 if any(landmark.station for landmark in landmarks) else 4
    rows = ([TYPE_NAMES[one.type], *number_cells(one.position), text_cell(one.station)] for one in landmarks)
    write_table(path, ("type", "x", "y", "z", "station")[:width], (row[:width] for row in rows))
