"""A survey of one or more recordings, into a folder of results."""

import gc
import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.evaluation.pipeline import (
    Result,
    prepare_results,
    save_site_map,
    without_events,
    write_results,
)
from pmbm_slam_ros.evaluation.progress import with_progress
from pmbm_slam_ros.evaluation.report.contents import Contents, drop_explanations
from pmbm_slam_ros.evaluation.report.surveyed import surveyed_history
from pmbm_slam_ros.evaluation.scores import score
from pmbm_slam_ros.evaluation.study.workers import Pool
from pmbm_slam_ros.evaluation.track import Track
from pmbm_slam_ros.evaluation.verdicts import Verdicts
from pmbm_slam_ros.io.calibration_file import write_calibration
from pmbm_slam_ros.io.map_file import save_map
from pmbm_slam_ros.io.outputs import replacing, results_folder
from pmbm_slam_ros.io.recording import Recording
from pmbm_slam_ros.io.results import trajectory_writer, write_landmarks, write_walls
from pmbm_slam_ros.survey.filtering import Filtered
from pmbm_slam_ros.survey.first_fit import filter_drive
from pmbm_slam_ros.survey.graph import Graph
from pmbm_slam_ros.survey.results import SmoothedDrive, Survey, survey_of
from pmbm_slam_ros.survey.smoother import ROUNDS, smooth

_LOG = logging.getLogger(__name__)
_SAME_PLACE = 0.01  # m


def survey_recordings(
    recordings: Sequence[Recording],
    folder: Path,
    inputs: Sequence[Path],
    pool: Pool | None,
    plots: bool,
    titles: Sequence[str],
) -> tuple[Survey, list[Result]]:
    """Nothing in `folder` changes until all is computed and drawn. Without a `pool` the work is done here.

    `titles` name the recordings in their reports.
    """
    _check_one_site([each.parameters for each in recordings])
    places = [Path(str(number + 1)) for number in range(len(recordings))] if recordings[1:] else [Path()]
    jobs = [(each.parameters, list(each.events())) for each in recordings]
    names = prepare_results(folder, recordings[0].parameters, inputs, len(recordings))
    gc.freeze()  # the events and numba's many objects would lengthen every full collection

    if pool is None:
        with drop_explanations() as explanations:
            drives = [
                filter_drive(*job, partial(with_progress, total=each.scan_count, unit="scan"))
                for job, each in zip(jobs, recordings, strict=True)
            ]
    else:
        explanations = {}
        done = dict(with_progress(pool(_filtered, None, jobs), len(jobs), "drive"))
        drives = [done[number] for number in range(len(jobs))]
    jobs.clear()
    if drives[1:] and any(
        drive.parameters.initial.state != each.parameters.initial.state
        for drive, each in zip(drives, recordings, strict=True)
    ):  # Such a drive has taken its own start for the origin.
        raise InputError("Drives among unknown anchors each need initial.state or fixes, to share a map.")
    for drive, recording in zip(drives, recordings, strict=True):
        drive.drops.update(recording.drops)
    graph, marginals = smooth(drives, partial(with_progress, total=ROUNDS, unit="round"))
    survey = survey_of(graph, marginals)
    del marginals  # it holds the factorization

    with results_folder(folder, names) as draft:
        known = [without_events(each) for each in recordings]
        parts = zip(places, known, drives, survey.drives, strict=True)
        results = [
            _write_drive(draft / place, truth, before, after, survey, plots)
            for place, truth, before, after in parts
        ]
        _write_site(draft, known, survey, plots)
        if plots:
            from pmbm_slam_ros.evaluation.report.page import write_survey_reports

            reports = _reports(graph, survey, known, results, titles, explanations)
            write_survey_reports(draft, places, reports, survey.calibration)
    for parameters in {each.parameters.map.save_path: each.parameters for each in recordings}.values():
        save_site_map(survey.radio_map, parameters, folder)
    return survey, results


def _filtered(_: None, job: tuple[Parameters, list[Any]], is_beside_others: bool) -> Filtered:
    return filter_drive(*job)


def _check_one_site(drives: Sequence[Parameters]) -> None:
    """A station's first statement holds, so a later one must not contradict it."""
    stations: dict[str, Any] = {}
    for number, parameters in enumerate(drives, 1):
        if parameters.map.load_path:
            _LOG.warning("A survey makes its map anew, so map.load_path is not used")
        for key in ("planar", "map_frame", "map_origin"):
            if getattr(parameters, key) != getattr(drives[0], key):
                raise InputError(f"Drives 1 and {number} differ in `{key}`, so they cannot share a map.")
        for name, station in parameters.base_stations.items():
            first = stations.setdefault(name, station)
            doubt = math.hypot(*first.position_std or (), *station.position_std or ())
            if math.dist(first.position, station.position) > _SAME_PLACE + 3.0 * doubt:
                raise InputError(
                    f"Drive {number} has {name} at {list(station.position)}, but an earlier one at "
                    f"{list(first.position)}. Give all drives one file with --params, or another id."
                )


def _write_drive(
    folder: Path, known: Drive, drive: Filtered, smoothed: SmoothedDrive, survey: Survey, plots: bool
) -> Result:
    folder.mkdir(exist_ok=True)
    with trajectory_writer(folder) as write_pose:
        for estimate in smoothed.estimates:
            write_pose(estimate)
    track, before = Track.of(smoothed.estimates), Track.of(drive.estimates)
    scores = score(known, track, survey.radio_map)
    if known.truth is not None:
        scores["filter_position_rmse_m"] = score(replace(known, landmarks=None), before, survey.radio_map)[
            "position_rmse_m"
        ]
    scores["paths"], scores["paths_used"] = len(drive.paths), len(smoothed.residuals)
    result = Result(scores, survey.radio_map, Verdicts(smoothed.estimates), drive.drops, smoothed.calibration)
    write_results(folder, known, track, result, plots)
    if plots:
        from pmbm_slam_ros.evaluation.plots import survey_plots

        survey_plots.plot_route(folder / "route.png", known, before, track)
        survey_plots.plot_residuals(folder / "residuals.png", smoothed)
    return result


def _reports(
    graph: Graph,
    survey: Survey,
    known: list[Drive],
    results: list[Result],
    titles: Sequence[str],
    explanations: dict[str, str],
) -> list[Contents]:
    return [
        Contents(
            f"survey of {titles[number]}",
            known[number],
            Track.of(smoothed.estimates),
            surveyed_history(graph, number, smoothed.estimates),
            explanations,
            findings=survey.findings,
            **results[number]._asdict(),
        )
        for number, smoothed in enumerate(survey.drives)
    ]


def _write_site(folder: Path, known: list[Drive], survey: Survey, plots: bool) -> None:
    """What all drives share. A single drive has written most of it."""
    with replacing(folder / "findings.txt") as stream:
        stream.writelines(f"{sentence}\n" for sentence in survey.findings)
    if known[1:]:
        save_map(survey.radio_map, folder / "map.json")
        write_calibration(survey.calibration, folder / "calibration.yaml")
        write_landmarks(survey.radio_map, folder / "landmarks.csv")
        write_walls(survey.radio_map, folder / "walls.csv")
    if plots:
        from pmbm_slam_ros.evaluation.plots.survey_plots import plot_stations

        plot_stations(folder / "stations.png", known, survey)
