"""One filter over one recording, streamed into a folder of results."""

import json
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.evaluation.calibration import CalibrationHistory
from pmbm_slam_ros.evaluation.film import Film
from pmbm_slam_ros.evaluation.progress import with_progress
from pmbm_slam_ros.evaluation.report.contents import Contents, drop_explanations
from pmbm_slam_ros.evaluation.report.history import History
from pmbm_slam_ros.evaluation.scores import score
from pmbm_slam_ros.evaluation.track import Track
from pmbm_slam_ros.evaluation.verdicts import Verdicts
from pmbm_slam_ros.io.calibration_file import write_calibration
from pmbm_slam_ros.io.drive_folder import DRIVE_FILES
from pmbm_slam_ros.io.geojson import write_geojson
from pmbm_slam_ros.io.map_file import save_map, starting_map
from pmbm_slam_ros.io.outputs import prepare_output, replacing, results_folder
from pmbm_slam_ros.io.parameter_file import write_parameters
from pmbm_slam_ros.io.recording import Recording
from pmbm_slam_ros.io.results import trajectory_writer, write_landmarks, write_walls
from pmbm_slam_ros.records import Estimate, Event, RadioMap
from pmbm_slam_ros.slam.slam import Slam

if TYPE_CHECKING:
    from pmbm_slam_ros.simulation.world import World

# All that `run` or `survey` may write. Whatever an earlier one has left of these would pass for new.
_FILES = (
    *(
        "trajectory.csv",
        "trajectory.tum",
        "states.csv",
        "landmarks.csv",
        "walls.csv",
        "metrics.json",
        "findings.txt",
    ),
    *("params.yaml", "calibration.yaml", "map.json", "map.geojson", "drive.gif", "report.html"),
    *("map.png", "errors.png", "calibration.png", "route.png", "stations.png", "residuals.png"),
)


class Extras(NamedTuple):
    """The outputs that may be left out. `world` is the true scene, for the animation's background.

    `name` is the input's, for the report's title.
    """

    plots: bool = True
    animation: bool = False
    bag: bool = False
    world: "World | None" = None
    name: str = "a drive"


class Result(NamedTuple):
    scores: dict[str, Any]
    radio_map: RadioMap
    verdicts: Verdicts
    drops: Counter[str]
    calibration: Parameters


def run_recording(recording: Recording, folder: Path, inputs: Sequence[Path], extras: Extras) -> Result:
    """What can be refused is refused before the filter is compiled. `inputs` are never replaced."""
    parameters = recording.parameters
    slam, events = Slam(parameters, starting_map(parameters)), recording.events()
    names = prepare_results(folder, parameters, inputs) + _earlier_bag(folder / "bag", extras.bag)
    with results_folder(folder, names) as draft:
        result = _run(slam, events, recording, draft, extras)
    save_site_map(result.radio_map, parameters, folder)
    return result


def _run(slam: Slam, events: Iterable[Event], recording: Recording, folder: Path, extras: Extras) -> Result:
    parameters = recording.parameters
    drive = without_events(recording)
    film, history = Film(), CalibrationHistory(parameters)
    verdicts, timeline = Verdicts(), History()

    with ExitStack() as files:
        write_pose = files.enter_context(trajectory_writer(folder))
        observers: list[Callable[[Estimate, Slam], None]] = [film.record] if extras.animation else []
        if extras.plots:
            explanations = files.enter_context(drop_explanations())
            observers.append(history.record)
            observers.append(
                lambda estimate, _: timeline.add(estimate, slam.rays, slam.drops + recording.drops)
            )
        if extras.bag:
            from pmbm_slam_ros.io.result_bag import result_bag_writer

            observers.append(files.enter_context(result_bag_writer(folder / "bag", parameters)))

        def observed() -> Iterator[Estimate]:
            slam.compile(rare_too=False)
            for estimate in with_progress(slam.run(events), recording.scan_count, "scan"):
                write_pose(estimate)
                verdicts.add(estimate)
                for observe in observers:
                    observe(estimate, slam)
                yield estimate

        track = Track.of(observed())
        require_scans(track, slam)

    radio_map = slam.radio_map()
    result = Result(
        score(drive, track, radio_map), radio_map, verdicts, slam.drops + recording.drops, slam.calibration()
    )
    write_results(folder, drive, track, result, extras.plots)
    if extras.plots:
        from pmbm_slam_ros.evaluation.plots.calibration_plot import plot_calibration
        from pmbm_slam_ros.evaluation.report.page import write_report

        plot_calibration(folder / "calibration.png", drive, history)
        title = f"{parameters.filter} on {extras.name}"
        write_report(folder, Contents(title, drive, track, timeline, explanations, **result._asdict()))
    if film.frames:
        from pmbm_slam_ros.evaluation.plots.animation import write_animation

        write_animation(folder / "drive.gif", drive, track, film.ended(slam), extras.world)
    return result


def without_events(recording: Recording) -> Drive:
    """The scans stay in the stream: scores and pictures need only what is known of the truth."""
    truth, landmarks, installation = recording.truth, recording.landmarks, recording.true_installation
    return Drive(recording.parameters, (), truth=truth, landmarks=landmarks, true_installation=installation)


def prepare_results(
    folder: Path, parameters: Parameters, inputs: Sequence[Path], drives: int = 1
) -> list[str]:
    """Make the folder, unless a result would replace one of the `inputs` or the loaded map.

    Returns the files to replace. Those of a survey of several `drives` lie in numbered folders too.
    """
    places = {str(number + 1) for number in range(drives) if drives > 1}
    if (folder / "findings.txt").exists() and not (folder / "metrics.json").exists():
        places |= {each.name for each in folder.iterdir() if each.name.isdecimal()}
    names = [os.path.join(place, name) for place in ("", *places) for name in _FILES]
    for place in ("", *places):
        prepare_output(folder / place, [*inputs, os.path.expanduser(parameters.map.load_path)], _FILES)
    if parameters.map.save_path:
        results = [folder / name for name in names if name != "map.json"]
        _check_save_path(Path(parameters.map.save_path).expanduser(), results, inputs)
    return names


def save_site_map(radio_map: RadioMap, parameters: Parameters, folder: Path) -> None:
    path = Path(parameters.map.save_path).expanduser()
    if parameters.map.save_path and path.resolve() != (folder / "map.json").resolve():
        save_map(radio_map, path)


def _earlier_bag(bag: Path, is_wanted: bool) -> list[str]:
    """The files of a bag of results. Any other bag is the user's, and stays."""
    if not bag.exists() or (bag.is_dir() and not os.listdir(bag)):
        return []
    from pmbm_slam_ros.io.bags.writer import files_of_results  # Only bags wait for rosbags.

    files = files_of_results(bag)
    if is_wanted and not files:
        raise InputError(f"{bag} exists already. Remove it, or choose another folder.")
    return [os.path.join(bag.name, name) for name in files]


def require_scans(track: Track, slam: Slam) -> None:
    if not len(track.stamps_ns):
        causes = ", ".join(f"{cause}: {count}" for cause, count in slam.drops.most_common())
        raise InputError(f"Every scan was dropped ({causes})." if causes else "The input holds no scan.")


def _check_save_path(path: Path, results: list[Path], inputs: Sequence[Path]) -> None:
    """It may be the loaded map, which so grows from drive to drive, but no other file of the run."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"map.save_path must name a file in a folder that exists, not {path}.")
    taken = [*inputs, *results]
    for source in inputs:
        if source.exists():
            beside = source if source.is_dir() else source.parent
            taken += [beside / name for name in DRIVE_FILES]
            taken += [file for file in source.glob("*") if file.suffix != ".json"]
    if path.resolve() in {file.resolve() for file in taken}:
        raise InputError(f"map.save_path would replace {path}, which this run reads or writes.")


def write_results(folder: Path, drive: Drive, track: Track, result: Result, plots: bool) -> None:
    """All files of a run but the trajectory, which `trajectory_writer` streams."""
    parameters = drive.parameters
    write_calibration(result.calibration, folder / "calibration.yaml")
    write_landmarks(result.radio_map, folder / "landmarks.csv")
    write_walls(result.radio_map, folder / "walls.csv")
    write_parameters(parameters, folder / "params.yaml")
    with replacing(folder / "metrics.json") as stream:
        print(json.dumps({**result.scores, "drops": result.drops}, indent=2), file=stream)
    save_map(result.radio_map, folder / "map.json")
    if parameters.map_origin is not None:
        write_geojson(track.states[:, :3], result.radio_map, parameters.map_origin, folder / "map.geojson")
    if plots:
        from pmbm_slam_ros.evaluation.plots.error_plot import plot_errors
        from pmbm_slam_ros.evaluation.plots.map_plot import plot_map

        plot_map(folder / "map.png", drive, track, result.radio_map)
        plot_errors(folder / "errors.png", drive, track)
