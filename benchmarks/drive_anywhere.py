"""Cold starts, recovery, a saved map, many stations and an hour's drive.

python benchmarks/drive_anywhere.py [STUDY]... [--runs N] [--filter NAME] [--drive FOLDER]...
"""

import argparse
import logging
import math
import resource
import tempfile
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from pmbm_slam_ros import RadioMap, Slam, load_map, read_drive, save_map
from pmbm_slam_ros.config.parsing import with_overrides
from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.evaluation.track import Track, position_nees, state_errors
from pmbm_slam_ros.records import SPEED_OF_LIGHT, Array
from pmbm_slam_ros.simulation.scenario import load_scenario
from pmbm_slam_ros.simulation.simulate import simulate

FIFTH_SCAN = 4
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


def report_starts(name: str, results: Iterable[tuple[Array, Array]]) -> None:
    error, nees = np.array(list(results)).swapaxes(0, 1)
    late = error[:, FIFTH_SCAN:]
    # With an honest covariance one scan in 160,000 has a NEES above 12.
    confidently_wrong = ((nees > 12.0) & (error > 1.0)).any(axis=1).sum()
    print(
        f"{name}: first pose at scan {np.median(np.isfinite(error).argmax(axis=1)) + 1:.0f} (median); "
        f"from the fifth on, {(late < 1.0).all(axis=1).sum()} of {len(late)} always within 1 m, "
        f"RMSE {rms(late[np.isfinite(late)]):.3f} m, {np.isnan(late).sum()} scans without a pose; "
        f"NEES {np.nanmean(nees):.2f}; confidently wrong: {confidently_wrong}"
    )


def start(arguments: argparse.Namespace, chosen: dict[str, Any]) -> None:
    cold = {"stated.initial.state": None}
    rough = {"stated.initial.std": [10.0, 10.0, 0.0, 0.3, math.inf]}
    for name, scene, changes in (
        ("height given", cold, {}),
        ("nothing given", cold, {"initial.height": None}),
        ("height given, no direct path", cold | NO_DIRECT_PATH, {}),
        ("rough start", rough, {}),
    ):
        report_starts(f"lap, {name}", (run(each, chosen | changes) for each in laps(arguments.runs, scene)))
    for folder in arguments.drive:
        report_starts(
            f"{folder.name}, nothing given", [run(read_drive(folder), chosen | {"initial.state": None})]
        )


def scans_to_return(drive: Drive, changes: dict[str, Any], fault: int) -> int:
    """The scans after the fault until position and clock bias are within 1 m for ten scans on end."""
    assert drive.truth is not None
    error = state_errors(Track.of(make_slam(drive, changes).run(drive.events())), drive.truth)[fault:]
    within = (np.hypot(error[:, 0], error[:, 1]) < 1.0) & (np.abs(error[:, 4]) < 1.0)
    return next((scan for scan in range(len(within) - 9) if within[scan : scan + 10].all()), len(within))


def after_wrong_start(drive: Drive, chosen: dict[str, Any], bearing: float) -> int:
    state = np.add(
        drive.parameters.initial.state or (), [30.0 * math.cos(bearing), 30.0 * math.sin(bearing), 0, 0, 0]
    )
    return scans_to_return(drive, chosen | {"initial.state": state.tolist()}, 0)


def after_clock_jump(drive: Drive, chosen: dict[str, Any], fault: int) -> int:
    assert drive.truth is not None
    shift = np.array([50.0 / SPEED_OF_LIGHT, 0, 0, 0, 0])
    scans = [*drive.scans[:fault], *(replace(scan, paths=scan.paths + shift) for scan in drive.scans[fault:])]
    states = drive.truth.states.copy()
    states[drive.truth.stamps_ns >= scans[fault].stamp_ns, 4] += 50.0
    return scans_to_return(
        replace(drive, scans=scans, truth=replace(drive.truth, states=states)), chosen, fault
    )


def recovery(arguments: argparse.Namespace, chosen: dict[str, Any]) -> None:
    groups = {"lap": list(laps(arguments.runs, {}))}
    groups |= {folder.name: [read_drive(folder)] * 5 for folder in arguments.drive}
    random = np.random.default_rng(0)
    for name, drives in groups.items():
        wrong = [after_wrong_start(each, chosen, random.uniform(0.0, math.tau)) for each in drives]
        jumped = [after_clock_jump(each, chosen, random.integers(2, len(each.scans) // 2)) for each in drives]
        for fault, scans in (("start 30 m wrong", wrong), ("clock jumps 50 m", jumped)):
            print(
                f"{name}, {fault}: back after {np.median(scans):.0f} scans (median), {max(scans)} at worst; "
                f"{np.less(scans, 10).sum()} of {len(scans)} in ten"
            )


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
    studies = {study.__name__: study for study in (hour, start, recovery, saved_map, stations)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "studies", nargs="*", metavar="STUDY", help=f"of {', '.join(studies)}; all by default"
    )
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--filter", default="joint")
    parser.add_argument("--drive", type=Path, action="append", default=[], help="a drive folder with truth")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(studies):
        parser.error(f"no such study: {', '.join(unknown)}")
    logging.getLogger("pmbm_slam_ros").setLevel(logging.ERROR)
    for name in arguments.studies or studies:
        studies[name](arguments, {"filter": arguments.filter})


if __name__ == "__main__":
    main()
