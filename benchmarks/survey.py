"""The survey's accuracy against the smoothing bound and the filter, and how its time and memory grow.

    python benchmarks/survey.py [--laps N] [--towns N] [--seconds A,B] [--site A B] [DRIVE ...]

`--site` takes two drives of one site. It surveys them apart and together, and localizes B in the map of A.
Each length of street runs in a fresh process, so that the peak memory is its own. 0 leaves a part out.
"""

import argparse
import logging
import math
import multiprocessing
import resource
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from reporting import machine, print_table
from supervision import HEADER, carried, run, summary, without_direct_paths

from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.evaluation.smoothing_bound import smoothing_variances
from pmbm_slam_ros.evaluation.track import Track, position_nees, state_errors
from pmbm_slam_ros.io.drive_folder import read_drive
from pmbm_slam_ros.records import Status
from pmbm_slam_ros.simulation.scenario import load_scenario
from pmbm_slam_ros.simulation.simulate import simulate
from pmbm_slam_ros.survey.first_fit import filter_drive
from pmbm_slam_ros.survey.results import Survey, survey_of
from pmbm_slam_ros.survey.smoother import smooth


def surveyed(drive: Drive) -> tuple[Track, Track]:
    """The filter's track and the survey's."""
    filtered = filter_drive(drive.parameters, list(drive.events()))
    return Track.of(filtered.estimates), Track.of(survey_of(*smooth([filtered])).drives[0].estimates)


def accuracy(name: str, drives: Sequence[Drive], with_bound: bool = False) -> list[str]:
    figures = []
    for drive in drives:
        assert drive.truth is not None
        before, after = surveyed(drive)
        errors = [state_errors(track, drive.truth) for track in (before, after)]
        bound = smoothing_variances(drive) if with_bound else None
        squares = [np.nanmean(np.square(each[:, :2]).sum(axis=1)) for each in errors]
        least = np.nan if bound is None else bound[:, :2].sum(axis=1).mean()
        figures.append([*squares, least, np.nanmean(position_nees(after, errors[1]))])
    *means, nees = np.mean(figures, axis=0)
    return [
        name,
        str(len(drives)),
        *(f"{np.sqrt(each):.3f}".replace("nan", "") for each in means),
        f"{nees:.2f}",
    ]


def together(*drives: Drive) -> Survey:
    return survey_of(*smooth([filter_drive(each.parameters, list(each.events())) for each in drives]))


def two_laps(pairs: int) -> None:
    """The map's error, as the distance from each true landmark to the nearest mapped one."""
    squares = []
    for seed in range(0, 2 * pairs, 2):
        laps = [simulate(load_scenario("lap", {"scatterers": None}), seed + each) for each in range(2)]
        true = np.array([each.position for each in laps[0].landmarks or ()])
        for drives in (laps[:1], laps[1:], laps):
            mapped = np.array([each.position for each in together(*drives).radio_map.landmarks])
            squares.append(np.square(true[:, None] - mapped).sum(axis=2).min(axis=1).mean())
    row = [f"{each:.3f}" for each in np.sqrt(np.reshape(squares, (-1, 3)).mean(axis=0))]
    print_table(
        f"RMSE of the virtual anchors in m, over {pairs} pairs of laps.", ["one", "other", "both"], [row]
    )


def site(first: Drive, second: Drive, places: int = 40) -> None:
    def rmse(drive: Drive, survey: Survey, number: int) -> str:
        assert drive.truth is not None
        errors = state_errors(Track.of(survey.drives[number].estimates), drive.truth)
        return f"{np.sqrt(np.square(errors[:, :2]).sum(axis=1).mean()):.3f}"

    alone, both = [together(first), together(second)], together(first, second)
    rows = [["AB"[k], rmse(each, alone[k], 0), rmse(each, both, k)] for k, each in enumerate((first, second))]
    print_table("Position RMSE in m.", ["drive", "surveyed alone", "together"], rows)

    radio_map, changes = alone[0].radio_map, {"mode": "localization", "initial.state": None}
    second = replace(second, parameters=alone[0].calibration)
    whole, blocked = run(second, changes, radio_map), without_direct_paths(second)

    def stretches(seconds: float) -> list[Drive]:
        ends = blocked.scans[0].stamp_ns, blocked.scans[-1].stamp_ns - 1e9 * seconds
        return [
            replace(blocked, scans=[s for s in blocked.scans if 0 <= s.stamp_ns - begin < 1e9 * seconds])
            for begin in np.linspace(*ends, places)
        ]

    starts = [run(each, changes, radio_map, most=20) for each in stretches(3.0)]
    moved, delays = [run(carried(each), changes, radio_map) for each in stretches(12.0)], []
    for each in moved:
        is_off = (each.statuses != Status.TRACKING) | each.sure_and_wrong
        resumed = each.seconds[np.diff(each.seconds).argmax() + 1]
        delays.append(math.inf if is_off[-1] else each.seconds[is_off].max(initial=resumed) - resumed)
    rows = [
        summary("the whole drive", [whole], [whole.seconds_until(whole.tracking)]),
        summary("starts, no direct path", starts, [each.seconds_until(each.tracking) for each in starts]),
        summary("carried for 2.4 s, no direct path", moved, delays),
    ]
    print_table("B in the map of A, with no start pose.", HEADER, rows)


def cost(seconds: float) -> list[float]:
    """Processor seconds, peak megabytes, and the RMSE of the filter and of the survey."""
    logging.getLogger("pmbm_slam_ros").setLevel(logging.ERROR)
    surveyed(simulate(load_scenario("street", {"duration": 3}), 0))  # loads the kernels
    drive = simulate(load_scenario("street", {"duration": seconds, "flaws.kinds": "usual"}), 0)
    began = time.process_time()
    tracks = surveyed(drive)
    spent, peak = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    assert drive.truth is not None
    errors = (np.square(state_errors(track, drive.truth)[:, :2]).sum(axis=1) for track in tracks)
    return [spent, peak, *(float(np.sqrt(np.nanmean(each))) for each in errors)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("drives", nargs="*", metavar="DRIVE", help="drive folders with truth")
    parser.add_argument("--laps", type=int, default=50, metavar="N", help="seeds of `lap` (default: 50)")
    parser.add_argument("--towns", type=int, default=8, metavar="N", help="of `city-flawed` (default: 8)")
    parser.add_argument(
        "--seconds", default="360,3600", metavar="A,B", help="of `street` (default: 360,3600)"
    )
    parser.add_argument("--site", nargs=2, metavar=("A", "B"), help="two drive folders with truth")
    arguments = parser.parse_args()
    logging.getLogger("pmbm_slam_ros").setLevel(logging.ERROR)
    rows = [
        accuracy(f"`{name}`", [simulate(load_scenario(name), seed) for seed in range(runs)], name == "lap")
        for name, runs in (("lap", arguments.laps), ("city-flawed", arguments.towns))
        if runs
    ]
    rows += [
        accuracy(f"`{folder.rstrip('/').rpartition('/')[2]}`", [read_drive(folder)])
        for folder in arguments.drives
    ]
    if rows:
        print_table("Position RMSE in m.", ["", "runs", "filter", "survey", "smoothing bound", "NEES"], rows)
    if arguments.laps > 1:
        two_laps(arguments.laps // 2)
    if arguments.site:
        site(*map(read_drive, arguments.site))

    rows = []
    for seconds in filter(None, map(float, arguments.seconds.split(","))):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            spent, peak, before, after = pool.submit(cost, seconds).result()
        rows.append(
            [
                f"{seconds:.0f}",
                f"{spent:.1f}",
                f"{spent / seconds:.3f}",
                f"{peak:.0f}",
                f"{before:.3f}",
                f"{after:.3f}",
            ]
        )
    if rows:
        header = ["drive (s)", "processor (s)", "share of the drive", "peak (MB)", "filter (m)", "survey (m)"]
        print_table(f"`street` with the usual flaws. {machine()}.", header, rows)


if __name__ == "__main__":
    main()
