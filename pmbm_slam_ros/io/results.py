"""The tables that a run leaves: the trajectory, the landmarks and the walls."""

import csv
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from pmbm_slam_ros.io.drive_tables import STATE_COLUMNS, TYPE_NAMES
from pmbm_slam_ros.io.outputs import replacing
from pmbm_slam_ros.io.stamps import format_stamp
from pmbm_slam_ros.io.table_writer import number_cells, text_cell, write_table
from pmbm_slam_ros.io.text import PathLike
from pmbm_slam_ros.messages import quaternions
from pmbm_slam_ros.records import Estimate, LandmarkType, RadioMap, StationUse

_COVARIANCE_COLUMNS = {
    "var_x": (0, 0),
    "var_y": (1, 1),
    "cov_xy": (0, 1),
    "var_heading": (3, 3),
    "var_clock_bias_m": (4, 4),
}
_WALL_COLUMNS = (
    *("landmark_id", "station_id", "point_x", "point_y", "point_z"),
    *("normal_x", "normal_y", "normal_z", "distance_std", "outline"),
)


@contextmanager
def trajectory_writer(folder: PathLike) -> Iterator[Callable[[Estimate], None]]:
    """Yields a function that appends an estimate to `trajectory.csv`, `trajectory.tum` and `states.csv`.

    The second has only the last pose of a stamp, and the third only changes. All take their names in `folder`
    when the block ends without an error.
    """
    with ExitStack() as files:
        names = "trajectory.csv", "trajectory.tum", "states.csv"
        table, tum, changes = (files.enter_context(replacing(Path(folder, name))) for name in names)
        numbers = (*STATE_COLUMNS, *_COVARIANCE_COLUMNS, "roll", "pitch")
        rows, state_rows = (csv.writer(each, lineterminator="\n") for each in (table, changes))
        rows.writerow(("t", *numbers, "status", "protection_level", "stations_in_use", "stations_excluded"))
        state_rows.writerow(("t", "source", "state", "cause"))
        latest: Estimate | None = None
        told: dict[str, tuple[str, str]] = {}

        def write(estimate: Estimate) -> None:
            nonlocal latest
            cells, stamp = [""] * len(numbers), format_stamp(estimate.stamp_ns)
            if estimate.has_pose:
                spread = [estimate.covariance[entry] for entry in _COVARIANCE_COLUMNS.values()]
                cells = number_cells([*estimate.state, *spread, estimate.roll, estimate.pitch])
                if latest is not None and latest.stamp_ns != estimate.stamp_ns:
                    tum.write(_tum_row(latest))
                latest = estimate
            level = repr(estimate.protection_level) if math.isfinite(estimate.protection_level) else ""
            uses = [each.use for each in estimate.stations.values()]
            counts = uses.count(StationUse.IN_USE), uses.count(StationUse.EXCLUDED)
            rows.writerow((stamp, *cells, estimate.status.value, level, *counts))
            sources = {f"station {name}": each for name, each in estimate.stations.items()} | {
                **estimate.aids
            }
            states = {name: (each.use.value, each.cause) for name, each in sources.items()}
            for name, (state, cause) in {"pose": (estimate.status.value, estimate.cause), **states}.items():
                if told.get(name) != (state, cause):
                    told[name] = state, cause
                    state_rows.writerow((stamp, name, state, text_cell(cause)))

        yield write
        tum.write("" if latest is None else _tum_row(latest))


def _tum_row(estimate: Estimate) -> str:
    quaternion = quaternions.from_rpy(estimate.roll, estimate.pitch, estimate.state[3])
    return (
        " ".join((format_stamp(estimate.stamp_ns), *number_cells([*estimate.state[:3], *quaternion]))) + "\n"
    )


def write_landmarks(radio_map: RadioMap, path: PathLike) -> None:
    """What moves is no part of the final map."""
    rows = (
        [
            TYPE_NAMES[one.type],
            *number_cells([*one.position, one.existence]),
            str(one.id),
            text_cell(one.station),
        ]
        for one in radio_map.landmarks
        if one.type != LandmarkType.MOVING
    )
    write_table(Path(path), ("type", "x", "y", "z", "existence", "id", "station"), rows)


def write_walls(radio_map: RadioMap, path: PathLike) -> None:
    """The outline is one cell, a JSON list of corners."""
    rows = (
        [
            str(wall.landmark_id),
            text_cell(wall.station),
            *number_cells([*wall.point, *wall.normal, wall.distance_std]),
            str(wall.outline.astype(float).tolist()),
        ]
        for wall in radio_map.walls
    )
    write_table(Path(path), _WALL_COLUMNS, rows)
