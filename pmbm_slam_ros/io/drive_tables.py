"""The smaller tables of a drive folder: odometry, the true trajectory and the true landmarks."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pmbm_slam_ros.config.values import check_id, shown
from pmbm_slam_ros.drive import TrueLandmark, Truth
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io import columns
from pmbm_slam_ros.io.columns import METRES, RADIANS, TIME, Quantity, plain_heading, quantity
from pmbm_slam_ros.io.stamps import format_stamp
from pmbm_slam_ros.io.table import read_table
from pmbm_slam_ros.io.table_writer import number_cells, text_cell, write_table
from pmbm_slam_ros.records import LandmarkType, Odometry, OdometryPose, OdometryTwist

STATE_COLUMNS = ("x", "y", "z", "heading", "clock_bias_m")
TYPE_NAMES = {
    LandmarkType.BASE_STATION: "BS",
    LandmarkType.VIRTUAL_ANCHOR: "VA",
    LandmarkType.SCATTERER: "SP",
    LandmarkType.MULTI_BOUNCE: "MULTI_BOUNCE",
    LandmarkType.MOVING: "MOVING",
}

_TYPES = {name.lower(): kind for kind, short in TYPE_NAMES.items() for name in (short, kind.name)}
_ODOMETRY_FORMS: dict[type, tuple[str, ...]] = {
    OdometryTwist: ("speed", "yaw_rate"),
    OdometryPose: ("x", "y", "yaw"),
}
_ODOMETRY = (
    TIME,
    quantity("speed velocity", columns.SPEEDS),
    quantity("yaw_rate turn_rate", columns.TURN_RATES),
    quantity("x", METRES),
    quantity("y", METRES),
    quantity("yaw heading", RADIANS),
)
_PLACE = (quantity("x", METRES, required=True), quantity("y", METRES, required=True))
_TRUTH = (
    TIME,
    *_PLACE,
    quantity("z", METRES),
    quantity("heading yaw", RADIANS),
    Quantity("clock_bias_m", {"clock_bias": METRES | columns.SECONDS_AS_METRES}),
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
        form: [name for name in _ODOMETRY_FORMS[form] if name not in table.values]
        for form in ((OdometryTwist, OdometryPose) if twist else (OdometryPose, OdometryTwist))
    }
    form = min(lacking, key=lambda form: len(lacking[form]))
    if lacking[form]:
        raise InputError(
            f"{path}: the column '{lacking[form][0]}' is missing. "
            "Odometry is t, speed, yaw_rate or t, x, y, yaw."
        )
    series = (table.values[name].tolist() for name in ("t", *_ODOMETRY_FORMS[form]))
    return [form(*sample) for sample in zip(*series, strict=True)]


def write_odometry(samples: Sequence[Odometry], path: Path) -> None:
    if len({type(sample) for sample in samples}) != 1:
        raise InputError(f"{path} takes either poses or speeds, not a mix of them.")
    names = _ODOMETRY_FORMS[type(samples[0])]
    rows = (
        [format_stamp(sample.stamp_ns), *number_cells([getattr(sample, name) for name in names])]
        for sample in samples
    )
    write_table(path, ("t", *names), rows)


def read_truth(path: Path) -> Truth | None:
    """Rows without a position are gaps. A height, heading or clock bias that is not given is NaN."""
    table = read_table(path, _TRUTH)
    if "clock_bias_m" in table.columns and not table.columns["clock_bias_m"].names_unit:
        raise InputError(
            f"{path}: name the unit of the clock bias: clock_bias_m, clock_bias_s or clock_bias_ns."
        )
    states = table.stacked(STATE_COLUMNS)
    states[np.isinf(states)] = np.nan
    rows = np.flatnonzero(~np.isnan(states[:, :2]).any(axis=1))
    stamps, states = table.values["t"][rows], states[rows]
    repeats = np.flatnonzero(stamps[1:] == stamps[:-1]) + 1
    for repeat in repeats:
        if not np.array_equal(states[repeat], states[repeat - 1], equal_nan=True):
            raise InputError(f"{table.place(rows[repeat])}: a second, different state for the same time.")
    return Truth(np.delete(stamps, repeats), np.delete(states, repeats, axis=0)) if len(rows) else None


def write_truth(truth: Truth, path: Path) -> None:
    pairs = zip(truth.stamps_ns, truth.states, strict=True)
    write_table(path, ("t", *STATE_COLUMNS), ([format_stamp(t), *number_cells(state)] for t, state in pairs))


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
