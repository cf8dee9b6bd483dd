"""A saved map, many stations and an hour's drive.

python benchmarks/drive_anywhere.py [STUDY]... [--runs N] [--filter NAME]
"""

import argparse
import logging
import math
import resource
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from pmbm_slam_ros import RadioMap, Slam, load_map, save_map
from pmbm_slam_ros.config.parsing import with_overrides
from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.evaluation.track import Track, position_nees, state_errors
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.simulation.scenario import load_scenario
from pmbm_slam_ros.simulation.simulate import simulate

NO_DIRECT_PATH = {"propagation.direct_blocked": [0.0, math.inf]}


def laps(runs: int, changes: dict[str, Any], first_seed: int = 0) -> Iterator[Drive]:
    scenario = load_scenario("lap", changes)
    return (simulate(scenario, first_seed + run) for run in range(runs))


def make_slam(drive: Drive, changes: dict[str, Any], radio_map: RadioMap | None = None) -> Slam:
    return Slam(with_overrides(drive.parameters, changes), radio_map)


def errors(drive: Drive, track: Track) -> tuple[Array, Array]:
    """Each scan's position error and NEES, NaN where it has no pose."""
    assert drive.truth is not None
    error = state_errors(track, drive.truth)
    return np.hypot(error[:, 0], error[:, 1]), position_nees(track, error)


def run(drive: Drive, changes: dict[str, Any], radio_map: RadioMap | None = None) -> tuple[Array, Array]:
    return errors(drive, Track.of(make_slam(drive, changes, radio_map).run(drive.events())))


def rms(values: Array) -> float:
    return math.sqrt(np.mean(np.square(values)))


def saved_map(arguments: argparse.Namespace, chosen: dict[str, Any]) -> None:
    """The lap's scatterers get new heights with each seed, so the mapping and the later lap pin them."""
    fixed = {
        f"scatterers.{name}.spread": [0.0] * 3
        for name in ("north_east", "north_west", "south_west", "south_east")
    }
    results: dict[str, list[tuple[Array, Array]]] = {"localization": [], "slam": [], "no map": []}
    mapping = laps(arguments.runs, fixed | {"duration": 60.0}, first_seed=10_000)
    with tempfile.TemporaryDirectory() as folder:
        for three_laps, lap in zip(mapping, laps(arguments.runs, fixed | NO_DIRECT_PATH), strict=True):
            mapper = make_slam(three_laps, chosen)
            Track.of(mapper.run(three_laps.events()))
            save_map(mapper.radio_map(), Path(folder) / "map.json")
            for mode in ("localization", "slam"):
                results[mode].append(run(lap, chosen | {"mode": mode}, load_map(Path(folder) / "map.json")))
            results["no map"].append(run(lap, chosen))
    for name, pairs in results.items():
        error, nees = np.array(pairs).swapaxes(0, 1)
        print(f"lap without the direct path, {name}: RMSE {rms(error):.3f} m, NEES {np.mean(nees):.2f}")


def stations(arguments: argparse.Namespace, chosen: dict[str, Any]) -> None:
    lap = next(laps(1, {}))
    lap = replace(lap, scans=[replace(scan, station="bs0") for scan in lap.scans])
    parameters = {
        count: with_overrides(
            lap.parameters,
            chosen | {f"base_stations.s{i}.position": [500.0 * i, 0, 9] for i in range(1, count)},
        )
        for count in (2, 1000)
    }
    seconds: dict[int, list[float]] = {count: [] for count in parameters}
    for _ in range(20):
        for count, each in parameters.items():
            seconds[count].extend(Track.of(Slam(each).run(lap.events())).step_seconds)
    ratio = np.median(seconds[1000]) / np.median(seconds[2])
    print(f"a scan with 1000 stations takes {ratio:.2f} times as long as with 2")


def hour(arguments: argparse.Namespace, chosen: dict[str, Any]) -> None:
    """The last ten minutes take turns with a second run of the first ten, so both meet the same machine."""
    drive = simulate(load_scenario("street"), 0)
    part = len(drive.scans) // 6
    slam = make_slam(drive, chosen)
    whole, again = slam.run(drive.events()), make_slam(drive, chosen).run(drive.events())
    estimates = list(islice(whole, len(drive.scans) - part))
    first = last = 0.0
    for _ in range(0, part, 100):
        began = time.thread_time()
        Track.of(islice(again, 100))
        between = time.thread_time()
        estimates.extend(islice(whole, 100))
        first, last = first + between - began, last + time.thread_time() - between
    error, nees = errors(drive, Track.of(estimates))
    print(
        f"hour: {len(estimates)} scans, {len(slam.radio_map().landmarks)} landmarks; a scan takes "
        f"{1e3 * first / part:.2f} ms in the first ten minutes "
        f"and {last / first:.2f} times that in the last; "
        f"RMSE by ten minutes {[round(rms(each), 3) for each in np.array_split(error, 6)]} m; "
        f"NEES {np.mean(nees):.2f}; peak memory, with the simulated drive, "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB"
    )


def main() -> None:
    studies = {study.__name__: study for study in (hour, saved_map, stations)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "studies", nargs="*", metavar="STUDY", help=f"of {', '.join(studies)}; all by default"
    )
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--filter", default="joint")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(studies):
        parser.error(f"no such study: {', '.join(unknown)}")
    logging.getLogger("pmbm_slam_ros").setLevel(logging.ERROR)
    for name in arguments.studies or studies:
        studies[name](arguments, {"filter": arguments.filter})


if __name__ == "__main__":
    main()
