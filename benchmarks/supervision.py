"""Starts, recoveries and honesty under flaws, and what each constant of them is worth.

python benchmarks/supervision.py [STUDY]... [--runs N] [--first-seed N] [--filter NAME] [--only TEXT]
python benchmarks/supervision.py in_map --map-drive FOLDER --drive FOLDER
"""

import argparse
import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from reporting import print_table

from pmbm_slam_ros import RadioMap, Slam, Status, read_drive
from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.config.parsing import with_overrides
from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.evaluation.track import Track, position_nees, state_errors, truth_at
from pmbm_slam_ros.records import SPEED_OF_LIGHT, Array, OdometryTwist
from pmbm_slam_ros.simulation.flaw_settings import drawn_flaws
from pmbm_slam_ros.simulation.scenario import load_scenario
from pmbm_slam_ros.simulation.simulate import simulate
from pmbm_slam_ros.slam import constants

Changes = dict[str, Any]
COLD: Changes = {"stated.initial.state": None}
BLOCKED: Changes = {"propagation.direct_blocked": [0.0, math.inf]}
FLAWED: Changes = {"flaws.kinds": "usual"}
STREET: Changes = {"duration": 8.0, "street.station_spacing": 120.0, "handover.stations": 2}
LONG_STREET = STREET | {"duration": 20.0}
FIXES: Changes = {"receiver.fixes.rate": 2.0}
# Each is a scenario, changes to it, and changes to the parameters that it states.
STARTS: dict[str, tuple[str, Changes, Changes]] = {
    "lap": ("lap", COLD, {}),
    "lap, no height": ("lap", COLD, {"initial.height": None}),
    "lap, no direct path": ("lap", COLD | BLOCKED, {}),
    "random walls, no direct path": ("random", COLD | BLOCKED, {}),
    "street": ("street", STREET | COLD, {}),
    "street, flawed, no height": ("street", STREET | COLD | FLAWED, {"initial.height": None}),
    "street, no direct path": ("street", STREET | COLD | BLOCKED, {}),
    "city, flawed, no direct path": ("city-flawed", COLD | BLOCKED | {"duration": 5.0}, {}),
    "street, flawed, fixes": ("street", STREET | COLD | FLAWED | FIXES, {"initial.height": None}),
    "street, no DOD": ("street", LONG_STREET | COLD | {"receiver.measures": "toa,doa_az,doa_el"}, {}),
    "street, no DOA": ("street", STREET | COLD | {"receiver.measures": "toa,dod_az,dod_el"}, {}),
    "street, delay and azimuth": ("street", LONG_STREET | COLD | {"receiver.measures": "toa,doa_az"}, {}),
    "hall, ranges": ("random-hall", COLD | {"duration": 25.0}, {}),
}


class Run(NamedTuple):
    """A row per scan. Error and NEES are NaN where there is no pose."""

    seconds: Array
    error: Array
    nees: Array
    statuses: Array

    @property
    def tracking(self) -> Array:
        return self.statuses == Status.TRACKING

    @property
    def sure_and_wrong(self) -> Array:
        """Tracking, while more than both 1 m and five deviations off."""
        return self.tracking & (self.error > 1.0) & (2.0 * self.nees > 25.0)

    def seconds_until(self, holds: Array) -> float:
        return float(self.seconds[holds.argmax()]) if holds.any() else math.inf


def run(drive: Drive, changes: Changes, radio_map: RadioMap | None = None, most: float = math.inf) -> Run:
    """It ends after `most` scans that are tracking."""
    assert drive.truth is not None
    estimates = []
    for estimate in Slam(with_overrides(drive.parameters, changes), radio_map).run(drive.events()):
        estimates.append(estimate)
        most -= estimate.status is Status.TRACKING
        if not most:
            break
    track = Track.of(estimates)
    error, statuses = state_errors(track, drive.truth), np.array([each.status for each in estimates])
    return Run(track.seconds, np.hypot(error[:, 0], error[:, 1]), position_nees(track, error), statuses)


_SIMULATED: dict[tuple[str, str, int], Drive] = {}


def simulated(name: str, changes: Changes, seed: int) -> Drive:
    key = name, repr(changes), seed
    if key not in _SIMULATED:
        _SIMULATED[key] = simulate(load_scenario(name, changes), seed)
    return _SIMULATED[key]


def drives(name: str, changes: Changes, arguments: argparse.Namespace) -> Iterator[Drive]:
    return (simulated(name, changes, arguments.first_seed + each) for each in range(arguments.runs))


def summary(name: str, runs: list[Run], delays: list[float]) -> list[str]:
    error, nees = (np.concatenate([each[column][each.tracking] for each in runs]) for column in (1, 2))
    quality = [f"{math.sqrt(np.mean(error**2)):.2f}", f"{np.mean(nees):.1f}"] if len(error) else ["", ""]
    wrong = sum(each.sure_and_wrong.any() for each in runs)
    done = f"{np.isfinite(delays).sum()} of {len(runs)}"
    return [
        name,
        done,
        f"{np.median(delays):.1f}",
        f"{np.sort(delays)[int(0.9 * (len(runs) - 1))]:.1f}",
        *quality,
        str(wrong),
    ]


HEADER = ["", "succeed", "median (s)", "90 % (s)", "RMSE (m)", "NEES", "ever sure and wrong"]


def start_runs(arguments: argparse.Namespace) -> Iterator[tuple[str, list[Run], list[float]]]:
    for name, (scenario, scene, changes) in STARTS.items():
        if arguments.only in name:
            runs = [
                run(each, changes | {"filter": arguments.filter}, most=20)
                for each in drives(scenario, scene, arguments)
            ]
            yield name, runs, [each.seconds_until(each.tracking) for each in runs]


def moved_start(drive: Drive) -> Drive:
    initial = drive.parameters.initial
    bearing = 1e3 * (initial.state or [0.0])[0]  # any, but the same for a seed
    state = np.add(initial.state or (), [30.0 * math.cos(bearing), 30.0 * math.sin(bearing), 0.0, 0.0, 0.0])
    return replace(drive, parameters=with_overrides(drive.parameters, {"initial.state": state.tolist()}))


def clock_jump(drive: Drive) -> Drive:
    half, shift = len(drive.scans) // 2, np.array([50.0 / SPEED_OF_LIGHT, 0, 0, 0, 0])
    later = [replace(each, paths=each.paths + shift) for each in drive.scans[half:]]
    return replace(drive, scans=[*drive.scans[:half], *later])


def carried(drive: Drive) -> Drive:
    """A fifth of the drive passes unheard, and the odometry knows nothing of it."""
    begin, end = (drive.scans[len(drive.scans) * each // 10].stamp_ns for each in (3, 5))
    still = [
        replace(each, speed=0.0, yaw_rate=0.0) if begin <= each.stamp_ns < end else each
        for each in drive.odometry
    ]  # type: ignore[call-arg]
    return replace(
        drive, scans=[each for each in drive.scans if not begin < each.stamp_ns < end], odometry=still
    )


def recovery_runs(arguments: argparse.Namespace) -> Iterator[tuple[str, list[Run], list[float]]]:
    """The time from the fault to the last scan that is lost, or off by both 1 m and three deviations."""
    scenes = {
        "lap": ("lap", {}),
        "street, flawed": ("street", STREET | FLAWED | {"duration": 16.0}),
        "street, no DOD": ("street", STREET | {"duration": 16.0, "receiver.measures": "toa,doa_az,doa_el"}),
        "hall, ranges": ("random-hall", {"duration": 39.0}),
    }
    faults: dict[str, tuple[Callable[[Drive], Drive], float]] = {
        "no fault": (lambda drive: drive, 0.0),
        "start 30 m off": (moved_start, 0.0),
        "clock jumps 50 m": (clock_jump, 0.5),
        "carried": (carried, 0.5),
    }
    for place, (scenario, scene) in scenes.items():
        for fault, (spoil, share) in faults.items():
            name = f"{place}, {fault}"
            if arguments.only in name and not ("ranges" in place and "clock" in fault):
                runs = [
                    run(spoil(each), {"filter": arguments.filter})
                    for each in drives(scenario, scene, arguments)
                ]
                delays = []
                for each in runs:
                    is_off = (each.statuses == Status.LOST) | ((each.error > 1.0) & (each.nees > 4.5))
                    last = each.seconds[is_off].max(initial=0.0)
                    delays.append(math.inf if is_off[-1] else max(last - share * each.seconds[-1], 0.0))
                yield name, runs, delays


def starts(arguments: argparse.Namespace) -> None:
    print_table("Starts with no pose given", HEADER, [summary(*each) for each in start_runs(arguments)])


def recoveries(arguments: argparse.Namespace) -> None:
    print_table("Recoveries", HEADER, [summary(*each) for each in recovery_runs(arguments)])


def flaw_runs(arguments: argparse.Namespace) -> Iterator[tuple[set[str], Run]]:
    """Nine streets and then the city, each flaw with a chance of 0.3."""
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.runs):
        name, scene = ("city", {}) if seed % 10 == 0 else ("street", STREET | {"duration": 20.0})
        scene = scene | {"flaws.kinds": "all", "flaws.chance": 0.3}
        kinds = set(drawn_flaws(load_scenario(name, scene).flaws, seed))
        yield kinds, run(simulated(name, scene, seed), {"filter": arguments.filter})


def flaws(arguments: argparse.Namespace) -> None:
    results, rows = list(flaw_runs(arguments)), []
    unmodelled = {"misplaced_station", "swapped_ids"}
    groups = {"all": results, "neither of these": [each for each in results if not each[0] & unmodelled]}
    groups |= {kind: [each for each in results if kind in each[0]] for kind in sorted(unmodelled)}
    for name, group in groups.items():
        if group:
            shares = (
                np.concatenate([getattr(each, of) for _, each in group]).mean()
                for of in ("tracking", "sure_and_wrong")
            )
            rows.append([name, str(len(group)), *(f"{100.0 * share:.2f}" for share in shares)])
    print_table("Drives with random flaws", ["", "drives", "tracking (%)", "sure and wrong (%)"], rows)


def without_direct_paths(drive: Drive) -> Drive:
    """Drops each path that leaves its station within 7° of the vehicle's bearing, so the ground's as well."""
    assert drive.truth is not None
    stations, scans = drive.parameters.base_stations, []
    for scan, pose in zip(
        drive.scans, truth_at(drive.truth, np.array([each.stamp_ns for each in drive.scans])), strict=True
    ):
        station = stations[scan.station or next(iter(stations))]
        bearing = math.atan2(pose[1] - station.position[1], pose[0] - station.position[0]) - station.rpy[2]
        kept = (np.cos(scan.paths[:, 3] - bearing) < math.cos(0.12)) | (
            np.cos(scan.paths[:, 1] + pose[3] - bearing - station.rpy[2]) > -math.cos(0.12)
        )
        rest = {
            name: getattr(scan, name)[kept]
            for name in ("paths", "covariances", "powers")
            if getattr(scan, name) is not None
        }
        scans.append(replace(scan, **rest))
    return replace(drive, scans=scans)


def map_runs(arguments: argparse.Namespace) -> tuple[str, list[Run], list[float]]:
    """Five seconds from evenly spread places, with the map and the calibration of an earlier drive."""
    if arguments.drive:
        first, second = read_drive(arguments.map_drive or arguments.drive), read_drive(arguments.drive)
    else:
        first = simulate(load_scenario("city-flawed"), arguments.first_seed)
        second = simulate(
            load_scenario("city-flawed", {"route.speed": 9.0, "scan_rate": 8.0}), arguments.first_seed
        )
    mapper = Slam(first.parameters)
    Track.of(mapper.run(first.events()))
    second = replace(without_direct_paths(second), parameters=mapper.calibration())
    radio_map = mapper.radio_map()
    changes, runs = {"initial.state": None, "mode": "localization", "filter": arguments.filter}, []
    for begin in np.linspace(second.scans[0].stamp_ns, second.scans[-1].stamp_ns - 5e9, arguments.runs):
        part = replace(second, scans=[each for each in second.scans if 0 <= each.stamp_ns - begin < 5e9])
        runs.append(run(part, changes, radio_map, most=20))
    return "no direct path", runs, [each.seconds_until(each.tracking) for each in runs]


def in_map(arguments: argparse.Namespace) -> None:
    print_table("Starts anywhere in a saved map", HEADER, [summary(*map_runs(arguments))])


def with_shuffled_odometry(drive: Drive, seed: int) -> Drive:
    """The noise of its speeds and yaw rates in another order. Their scale error and offset stay."""
    assert drive.truth is not None
    stamps = np.array([each.stamp_ns for each in drive.odometry])
    steps = np.diff(truth_at(drive.truth, stamps), axis=0)
    moves = [np.hypot(*steps[:, :2].T), np.linalg.norm(steps[:, :3], axis=1), wrapped(steps[:, 3])]
    true = np.column_stack([*moves / (1e-9 * np.diff(stamps)), np.ones(len(steps))])
    measured = np.array([(each.speed, each.yaw_rate) for each in drive.odometry[:-1]])
    fitted = true @ np.linalg.lstsq(true, measured, rcond=None)[0]
    shuffled = fitted + np.random.default_rng(seed).permutation(measured - fitted)
    odometry = map(OdometryTwist, stamps.tolist(), *shuffled.T.tolist())
    return replace(drive, odometry=[*odometry, drive.odometry[-1]])


def drawn_starts(arguments: argparse.Namespace) -> None:
    """A recorded drive from starts that are drawn about the true one, with its stated deviations."""
    drive = read_drive(arguments.drive)
    assert drive.truth is not None
    true, std = truth_at(drive.truth, np.array([drive.scans[0].stamp_ns]))[0], drive.parameters.initial.std
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    drawn = [np.random.default_rng(seed).normal(true, std).tolist() for seed in seeds]
    copies = [with_shuffled_odometry(drive, seed) if arguments.shuffle_odometry else drive for seed in seeds]
    rows = []
    for name, cases in (("drawn starts", zip(copies, drawn, strict=True)), ("no start", [(drive, None)])):
        runs = [run(each, {"initial.state": state, "filter": arguments.filter}) for each, state in cases]
        error, nees = np.array([each[1:3] for each in runs]).swapaxes(0, 1)
        figures = math.sqrt(np.nanmean(error**2)), np.nanmax(error), np.nanmean(nees)
        rows.append([name, *(f"{each:.3f}" for each in figures), str(np.isnan(error).sum())])
    print_table(arguments.drive.name, ["", "RMSE (m)", "worst (m)", "NEES", "scans without a pose"], rows)


def cold_starts(arguments: argparse.Namespace) -> None:
    """A recorded drive with no pose given, from instants that are spread over its first 60 %."""
    drive, rows = read_drive(arguments.drive), []
    assert drive.truth is not None
    changes = {"initial.state": None, "filter": arguments.filter}
    if not drive.parameters.motion.std[2]:
        changes["initial.height"] = float(drive.truth.states[0, 2])
    for first in np.linspace(0, 0.6 * len(drive.scans), arguments.runs).astype(int):
        each = run(replace(drive, scans=drive.scans[first:]), changes)
        started = each.statuses != Status.STARTING
        first_error = each.error[started.argmax()] if started.any() else math.nan
        figures = each.seconds_until(started), first_error, each.seconds_until(each.tracking)
        rows.append(
            [f"{value:.1f}" for value in (*figures, each.error[-1], 100.0 * each.sure_and_wrong.mean())]
        )
    header = ["starts (s)", "error then (m)", "tracks (s)", "last error (m)", "sure and wrong (%)"]
    print_table(arguments.drive.name, header, rows)


# For each heuristic, the value that switches it off.
OF_THE_START: Changes = {
    "match_odds": 4.0,
    "cluster_share": 0.0,
    "iterations": 1,
    "twin_angle": 0.0,
    "novel_share": 1e-9,
    "top_speed": math.inf,
    "handover_inflation": 1.0,
}
OF_THE_MIXTURE: Changes = {
    "most_filters": 1,
    "scan_temperature": math.inf,
    "direct_temperature": math.inf,
    "drag_square": math.inf,
    "jump": math.inf,
    "incumbent_margin": 1.0,
}


def _ablate(heuristics: Changes, study: Callable[[], list[tuple[str, list[Run], list[float]]]]) -> None:
    tuned, rows = constants.TUNED, []
    for name in ("", *heuristics):
        constants.TUNED = tuned._replace(**{name: heuristics[name]}) if name else tuned
        groups = study()
        runs, delays = [each for group in groups for each in group[1]], np.concatenate([g[2] for g in groups])
        lost = np.concatenate([each.statuses == Status.LOST for each in runs]).mean()
        wrong = np.concatenate([each.sure_and_wrong for each in runs]).mean()
        figures = np.minimum(delays, 10.0).mean(), 100.0 * lost, 100.0 * wrong
        label = f"`{name}` = {heuristics[name]:g}" if name else "as shipped"
        rows.append([label, str(np.isinf(delays).sum()), *(f"{each:.2f}" for each in figures)])
    constants.TUNED = tuned
    header = ["", "failures", "mean delay (s)", "lost (%)", "sure and wrong (%)"]
    print_table(f"Each heuristic switched off, over {len(runs)} runs", header, rows)


def start_ablation(arguments: argparse.Namespace) -> None:
    _ablate(OF_THE_START, lambda: list(start_runs(arguments)))


def mixture_ablation(arguments: argparse.Namespace) -> None:
    _ablate(OF_THE_MIXTURE, lambda: [("", [each for _, each in flaw_runs(arguments)], [0.0])])


def main() -> None:
    usual = starts, recoveries, flaws, in_map
    studies = {
        each.__name__: each for each in (*usual, drawn_starts, cold_starts, start_ablation, mixture_ablation)
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"of {', '.join(studies)}")
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument(
        "--first-seed", type=int, default=1000, help="the constants were chosen on seeds below 100"
    )
    parser.add_argument("--filter", default="joint")
    parser.add_argument("--only", default="", help="only the rows that have this in their name")
    parser.add_argument("--map-drive", type=Path, help="for in_map: the drive that makes the map")
    parser.add_argument(
        "--drive", type=Path, help="for in_map, drawn_starts and cold_starts: a drive folder with truth"
    )
    parser.add_argument("--shuffle-odometry", action="store_true", help="with each of the drawn starts")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(studies):
        parser.error(f"no such study: {', '.join(unknown)}")
    if {"drawn_starts", "cold_starts"} & set(arguments.studies) and not arguments.drive:
        parser.error("drawn_starts and cold_starts need --drive")
    logging.getLogger("pmbm_slam_ros").setLevel(logging.ERROR)
    for name in arguments.studies or list(studies)[: len(usual)]:
        studies[name](arguments)


if __name__ == "__main__":
    main()
