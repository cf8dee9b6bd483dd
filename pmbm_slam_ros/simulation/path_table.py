"""All the paths of a drive in one array, which NumPy works on at once, and the way to and from scans."""

from collections.abc import Sequence

import numpy as np

from pmbm_slam_ros.drive import UNKNOWN_ORIGIN, Drive
from pmbm_slam_ros.records import Array

# `value` is a row of `Scan.paths`, `power` the path gain or 0, and `origin` as in `Drive.origins`.
ROW = np.dtype([("scan", np.int64), ("value", float, 5), ("power", float), ("origin", np.int64)])


def table_of(drive: Drive) -> Array:
    counts = [len(scan.paths) for scan in drive.scans]
    table = np.zeros(sum(counts), dtype=ROW)
    table["scan"] = np.repeat(np.arange(len(counts)), counts)
    table["value"] = np.concatenate([scan.paths for scan in drive.scans])
    table["power"] = np.concatenate(
        [np.zeros(len(scan.paths)) if scan.powers is None else scan.powers for scan in drive.scans]
    )
    table["origin"] = UNKNOWN_ORIGIN if drive.origins is None else np.concatenate(list(drive.origins))
    return table


def per_scan(table: Array, column: Array, scans: int) -> Sequence[Array]:
    """Cut a `column` of a `table` that is sorted by scan."""
    edges = np.searchsorted(table["scan"], np.arange(scans + 1)).tolist()
    column = np.ascontiguousarray(column)
    return [column[begin:end] for begin, end in zip(edges, edges[1:], strict=False)]
