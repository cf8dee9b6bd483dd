"""Delays that are given against a reference station, turned into delays that share one bias a stamp."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.values import shown, suggestion
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.table import Table

Pairs = dict[tuple[str, str], list[int]]  # the rows of each station against each reference


def has_differences(table: Table) -> bool:
    return "reference" in table.values and any(table.values["reference"])


def with_free_clock(parameters: Parameters) -> Parameters:
    return replace(parameters, motion=replace(parameters.motion, std=(*parameters.motion.std[:4], np.inf)))


def without_references(table: Table, known: Collection[str]) -> Table:
    """A station that is only a reference gets a row. Groups that no row joins are put 1 ns apart."""
    if not table.values.keys() >= {"toa", "station"}:
        raise InputError(f"{table.path}: the column 'reference' needs the columns 'toa' and 'station'.")
    delays, stamps = table.values["toa"], table.values["t"].tolist()
    rows = [(row, stamps[row], "", delays[row]) for row in np.flatnonzero(~np.isfinite(delays)).tolist()]
    for stamp_ns, own in groupby(np.flatnonzero(np.isfinite(delays)).tolist(), stamps.__getitem__):
        groups = (group for pairs in _pairs(table, list(own), known) for group in _groups(pairs))
        for number, pairs in enumerate(groups):
            rows += [(row, stamp_ns + number, name, delay) for row, name, delay in _solved(pairs, delays)]
    sources, stamps, added, delays = map(np.array, zip(*sorted(rows, key=lambda row: row[1]), strict=True))
    values = {name: array[sources] for name, array in table.values.items()}
    for name in values.keys() - {"t", "toa_std", "station", "antenna", "reference"}:
        values[name][added != ""] = np.nan
    values.update(t=stamps, toa=delays, station=np.where(added != "", added, values["station"]))
    if "toa_std" in values:  # That of a difference has the noise of both stations.
        values["toa_std"] /= np.sqrt(2.0)
    return replace(table, values=values, lines=table.lines[sources])


def _pairs(table: Table, rows: list[int], known: Collection[str]) -> Collection[Pairs]:
    """Those of each antenna, with the shortest path first."""
    by_antenna: dict[str, Pairs] = {}
    for row in sorted(rows, key=table.values["toa"].__getitem__):
        station, reference = table.values["station"][row], table.values["reference"][row]
        place, pair = table.place(row), (station, reference or station)
        pairs = by_antenna.setdefault(table.values["antenna"][row] if "antenna" in table.values else "", {})
        if not station:
            raise InputError(f"{place}: a difference needs its station.")
        if known and reference and reference not in known:
            hint = suggestion(reference, known)
            raise InputError(f"{place}: the reference {shown(reference)} is not in base_stations.{hint}")
        if station == pair[1] and pair not in pairs and table.values["toa"][row]:
            raise InputError(
                f"{place}: {station} has no other station as its reference, so its delay must be 0."
            )
        pairs.setdefault(pair, []).append(row)
    return by_antenna.values()


def _groups(pairs: Pairs) -> list[Pairs]:
    groups: list[set[str]] = []
    for pair in pairs:
        joined = set(pair).union(*(group for group in groups if not group.isdisjoint(pair)))
        groups = [group for group in groups if group.isdisjoint(pair)] + [joined]
    return [{pair: rows for pair, rows in pairs.items() if pair[0] in group} for group in groups]


def _solved(pairs: Pairs, delays: np.ndarray) -> Iterator[tuple[int, str, float]]:
    """Each row, the station if it is an added one, and its delay. Least squares closes any loop."""
    root, *others = dict.fromkeys(name for pair in pairs for name in reversed(pair))
    design = np.array([[(name == own) - (name == base) for name in others] for own, base in pairs], float)
    firsts = delays[[rows[0] for rows in pairs.values()]]
    levels = dict(zip([root, *others], [0.0, *np.linalg.lstsq(design, firsts, rcond=None)[0]], strict=True))
    for (station, _), rows in pairs.items():
        if (level := levels.pop(station, None)) is not None:
            yield from ((row, "", level + (delays[row] - delays[rows[0]])) for row in rows)
    for (_, reference), rows in pairs.items():
        if reference in levels:
            yield rows[0], reference, levels.pop(reference)
