"""`paths.csv`: a row per path, to and from scans."""

import logging
from collections.abc import Iterator, Sequence
from itertools import combinations
from pathlib import Path

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.values import ID_PATTERN, check_id, shown
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.columns import METRES_AS_SECONDS, RADIANS, SECONDS, TIME, Quantity, quantity
from pmbm_slam_ros.io.differences import has_differences, with_free_clock, without_references
from pmbm_slam_ros.io.stamps import format_stamp
from pmbm_slam_ros.io.table import Table, read_table
from pmbm_slam_ros.io.table_writer import number_cells, transformed_cells, write_table
from pmbm_slam_ros.records import Array, Scan

MEASURED = ("toa", "doa_az", "doa_el", "dod_az", "dod_el")
_CROSS_TERMS = {f"cov_{MEASURED[a]}_{MEASURED[b]}": (a, b) for a, b in combinations(range(5), 2)}
_SCANS_PER_BATCH = 1000

logger = logging.getLogger(__name__)


def _quantities() -> Iterator[Quantity]:
    yield TIME
    for name in MEASURED:
        if name == "toa":
            stems = {"toa": SECONDS | METRES_AS_SECONDS, "delay": SECONDS, "range": METRES_AS_SECONDS}
        else:
            end, angle = name.split("_")
            in_full = {"az": "azimuth", "el": "elevation"}[angle]
            stems = {f"{a}_{b}": RADIANS for a in (end, "a" + end[1:]) for b in (angle, in_full)}
        yield Quantity(name, stems)
        yield Quantity(f"{name}_std", {f"{stem}_std": units for stem, units in stems.items()}, "precise")
    for name, (a, b) in _CROSS_TERMS.items():
        yield quantity(f"{name} cov_{MEASURED[b]}_{MEASURED[a]}", {"si": 1.0})
    yield quantity("power_db power_dbm power_dbw", kind="precise")
    yield quantity("station station_id base_station", kind="text")
    yield quantity("reference reference_station ref_station", kind="text")
    yield quantity("antenna antenna_id", kind="text")


_QUANTITIES = tuple(_quantities())


def read_scans(path: Path) -> list[Scan]:
    return read_paths(path, Parameters())[0]


def read_paths(path: Path, parameters: Parameters) -> tuple[list[Scan], Parameters]:
    """The scans in time order, and the parameters to run them with.

    Values that are not finite stay, for the estimator to drop and count.
    """
    table = read_table(path, _QUANTITIES)
    # A delay under a name that is not known must not pass for a radio that measures none.
    if "toa" not in table.values and (table.extra or not table.values.keys() & MEASURED):
        cure = f"If the radio gives only angles, remove {shown(table.extra)}." if table.extra else ""
        raise InputError(f"{path}: the column 'toa' is missing. {cure}".strip())
    if len(table.lines) == 0:
        raise InputError(f"{path} has a header but no rows.")
    if has_differences(table):
        return _scans(without_references(table, parameters.base_stations)), with_free_clock(parameters)
    return _scans(table), parameters


def _scans(table: Table) -> list[Scan]:
    stamps = table.values["t"]
    (stations, station_of), (antennas, antenna_of) = _ids(table, "station"), _ids(table, "antenna")
    scan_of, first_rows = _number_scans(stamps, station_of * len(antennas) + antenna_of)

    paths = table.stacked(MEASURED)
    rows = np.flatnonzero(~np.isnan(paths).all(axis=1))
    rows = _without_repeats(rows[np.argsort(scan_of[rows], kind="stable")], paths, scan_of, table)
    bounds = np.searchsorted(scan_of[rows], np.arange(len(first_rows) + 1)).tolist()
    paths = paths[rows]
    with np.errstate(all="ignore"):
        covariances = _covariances(table, rows)
        powers = None
        if "power_db" in table.values:
            powers = _from_decibels(table.values["power_db"][rows]).astype(float)
            powers[np.isnan(powers)] = 0.0
    return [
        Scan(
            int(stamps[row]),
            paths[start:end],
            None if covariances is None else covariances[start:end],
            None if powers is None else powers[start:end],
            stations[station_of[row]],
            antennas[antenna_of[row]],
        )
        for row, start, end in zip(first_rows.tolist(), bounds, bounds[1:], strict=False)
    ]


def write_scans(scans: Sequence[Scan], path: Path) -> None:
    """Writes the optional columns that any scan has a value for."""
    in_use = np.zeros((5, 5), bool)
    for scan in scans:
        if scan.covariances is not None:
            in_use |= np.any(scan.covariances != 0, axis=0)
    header = ["t", *MEASURED]
    if in_use.any():
        header += [f"{name}_std" for name in MEASURED]
    if np.triu(in_use, 1).any():
        header += _CROSS_TERMS
    if any(scan.powers is not None and np.any(scan.powers) for scan in scans):
        header.append("power_db")
    for kind in ("station", "antenna"):
        names = {getattr(scan, kind) for scan in scans} - {""}
        header += [kind] if [check_id(name, f"A scan's {kind}") for name in names] else []
    batches = (scans[start : start + _SCANS_PER_BATCH] for start in range(0, len(scans), _SCANS_PER_BATCH))
    write_table(path, header, (row for batch in batches for row in _rows(batch, header)))


def _ids(table: Table, kind: str) -> tuple[list[str], Array]:
    """The distinct ids in a column, and each row's index among them."""
    if kind not in table.values:
        return [""], np.zeros(len(table.lines), np.int64)
    cells = table.values[kind].tolist()
    indices = {name: index for index, name in enumerate(dict.fromkeys(cells))}
    for name in indices:
        if name and not ID_PATTERN.fullmatch(name):
            check_id(name, f"{table.place(cells.index(name))}, column '{kind}'")
    return list(indices), np.array([indices[cell] for cell in cells], np.int64)


def _number_scans(stamps: Array, links: Array) -> tuple[Array, Array]:
    """Each row's scan, and each scan's first row. Scans of one stamp keep the order of the file."""
    instants = np.cumsum(np.concatenate(([False], stamps[1:] != stamps[:-1])))
    links = np.unique(links, return_inverse=True)[1]
    _, first_rows, groups = np.unique(instants * (links.max() + 1) + links, True, True)
    return np.argsort(np.argsort(first_rows))[groups], np.sort(first_rows)


def _without_repeats(rows: Array, paths: Array, scan_of: Array, table: Table) -> Array:
    """A scan that was logged twice would otherwise count each of its paths double."""
    bits = paths.view(np.uint64)
    digests = bits @ np.array([3**39, 5**27, 7**22, 11**18, 13**17], np.uint64)
    ranked = rows[np.lexsort((digests[rows], scan_of[rows]))]
    pairs = np.flatnonzero((np.diff(scan_of[ranked]) == 0) & (np.diff(digests[ranked]) == 0))
    repeats = ranked[pairs + 1][(bits[ranked[pairs]] == bits[ranked[pairs + 1]]).all(axis=1)]
    if len(repeats) == 0:
        return rows
    logger.warning(
        "%s: dropped %d rows that repeat a path of their scan.", table.place(repeats[0]), len(repeats)
    )
    return rows[~np.isin(rows, repeats)]


def _covariances(table: Table, rows: Array) -> Array | None:
    terms = {f"{name}_std": (index, index) for index, name in enumerate(MEASURED)} | _CROSS_TERMS
    terms = {name: indices for name, indices in terms.items() if name in table.values}
    if not terms:
        return None
    covariances = np.zeros((len(rows), 5, 5))
    for name, (a, b) in terms.items():
        _check_unit_is_plain(table, name, (a, b))
        values = table.values[name][rows]
        if name == "toa_std" and 0.01 < np.median(np.append(values[values > 0], 0.0)) < 1000.0:
            logger.warning(
                "%s: toa_std is too large to measure anything. If it is in ns, call it toa_std_ns.",
                table.path,
            )
        values = _to_variance(values) if a == b else values
        covariances[:, a, b] = covariances[:, b, a] = np.where(np.isnan(values), 0.0, values)
    return covariances


def _check_unit_is_plain(table: Table, name: str, indices: tuple[int, int]) -> None:
    """Beside `doa_az_deg`, a bare `doa_az_std` could be in either unit."""
    column = table.columns[name]
    for index in indices:
        measured = table.columns.get(MEASURED[index])
        if measured is not None and measured.factor != column.factor and not column.names_unit:
            units = "_si, for s and rad" if name in _CROSS_TERMS else "_rad or _deg" if index else "_s or _ns"
            raise InputError(
                f"{table.path}: beside {shown(measured.heading)}, the unit of {shown(column.heading)} is "
                f"unclear. End its name with {units}."
            )


def _rows(scans: Sequence[Scan], header: Sequence[str]) -> Iterator[tuple[str, ...]]:
    # An empty scan takes one row, with nothing measured.
    counts = [max(len(scan.paths), 1) for scan in scans]

    def joined(part: str, shape: tuple[int, ...], blank: float) -> Array:
        arrays = (getattr(scan, part) for scan in scans)
        return np.concatenate(
            [
                np.full((count, *shape), blank) if array is None or len(array) == 0 else array
                for array, count in zip(arrays, counts, strict=True)
            ]
        )

    def repeated(cells: Iterator[str]) -> list[str]:
        return [cell for cell, count in zip(cells, counts, strict=True) for _ in range(count)]

    paths, covariances = joined("paths", (5,), np.nan), joined("covariances", (5, 5), np.nan)
    columns = []
    for name in header:
        if name == "t":
            columns.append(repeated(format_stamp(scan.stamp_ns) for scan in scans))
        elif name in MEASURED:
            columns.append(number_cells(paths[:, MEASURED.index(name)]))
        elif name in _CROSS_TERMS:
            columns.append(number_cells(covariances[(slice(None), *_CROSS_TERMS[name])]))
        elif name.endswith("_std"):
            index = MEASURED.index(name.removesuffix("_std"))
            columns.append(transformed_cells(covariances[:, index, index], _to_deviation, _to_variance))
        elif name == "power_db":
            powers = joined("powers", (), 0.0)
            columns.append(
                transformed_cells(np.where(powers > 0, powers, np.nan), _to_decibels, _from_decibels)
            )
        else:
            columns.append(repeated(getattr(scan, name) for scan in scans))
    return zip(*columns, strict=True)


# The sign is kept both ways, so that a negative value stays as invalid as it was.
def _to_variance(deviations: Array) -> Array:
    return deviations * np.abs(deviations)


def _to_deviation(variances: Array) -> Array:
    return np.sign(variances) * np.sqrt(np.abs(variances))


def _to_decibels(powers: Array) -> Array:
    return 10 * np.log10(powers)


def _from_decibels(decibels: Array) -> Array:
    return np.longdouble(10) ** (decibels / 10)
