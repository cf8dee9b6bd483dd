"""The survey's accuracy against the smoothing bound and the filter, and how its time and memory grow.

    python benchmarks/survey.py [--laps N] [--towns N] [--seconds A,B] [DRIVE ...]

Each length of street runs in a fresh process, so that the peak memory is its own. 0 leaves a part out.
"""

import argparse
import multiprocessing
import resource
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from reporting import machine, print_table

from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.evaluation.smoothing_bound import smoothing_variances
from pmbm_slam_ros.evaluation.track import Track, position_nees, state_errors
from pmbm_slam_ros.io.drive_folder import read_drive
from pmbm_slam_ros.simulation.scenario import load_scenario
from pmbm_slam_ros.simulation.simulate import simulate
from pmbm_slam_ros.survey.first_fit import filter_drive
from pmbm_slam_ros.survey.results import survey_of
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


def cost(seconds: float) -> list[float]:
    """Processor seconds, peak megabytes, and the RMSE of the filter and of the survey."""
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
    arguments = parser.parse_args()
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
