"""WiSeCom Lab's ray-traced drives through traffic at 73 GHz (github.com/WiSeCom-Lab/F-MOMP)."""

import math
from pathlib import Path

import numpy as np

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.config.parsing import parse_parameters
from pmbm_slam_ros.config.values import shown
from pmbm_slam_ros.drive import Drive, Truth
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.datasets.matlab import read_variable
from pmbm_slam_ros.io.text import open_text
from pmbm_slam_ros.records import Array, OdometryPose, Scan

# Where each array faces, in the order of the files.
ARRAY_YAWS = {"front": 0.0, "back": math.pi, "right": -math.pi / 2, "left": math.pi / 2}
MAX_BYTES = 256 * 2**20

_PERIOD_NS = 10_000_000
_FILES = ("Info_selected.txt", "AP_pos.txt", "UE_pos.txt", "orisPerShot.mat")


def is_wisecom(path: Path) -> bool:
    return any((path / name).exists() for name in _FILES)


def read_wisecom(folder: Path, array: str | None = None) -> Drive:
    """Ideal paths and exact odometry, with no clock bias. base_link is the middle of the four arrays."""
    if array is not None and array not in ARRAY_YAWS:
        raise InputError(f"The car has no array {shown(array)}, only {', '.join(ARRAY_YAWS)}.")
    station, places, headings, blocks = _contents(folder)
    centres = places.mean(axis=1)
    stamps = np.arange(len(headings), dtype=np.int64) * _PERIOD_NS
    states = np.column_stack((centres, headings, np.zeros(len(headings))))
    chosen = {name: index for index, name in enumerate(ARRAY_YAWS) if array in (None, name)}
    scans = [
        _scan(int(stamp), blocks[step * len(ARRAY_YAWS) + index], headings[step] + ARRAY_YAWS[name], name)
        for step, stamp in enumerate(stamps)
        for name, index in chosen.items()
    ]
    antennas = {
        name: {
            "position": _mounting(places[:, index] - centres, headings),
            "rpy": (0.0, 0.0, ARRAY_YAWS[name]),
            "field_of_view": (math.pi, math.pi),
        }
        for name, index in chosen.items()
    }
    parameters = parse_parameters(
        {
            "base_stations.bs0.position": station,
            "antennas": antennas,
            "initial": {"state": states[0], "std": (0.3, 0.3, 0.0, 0.01, 0.3)},
            "motion.std": (0.3, 0.3, 0.0, 0.02, 0.3),
            # Paths that last too briefly to be mapped count as clutter.
            "sensor": {
                "detection_probability": 0.9,
                "clutter_rate": 6,
                "max_range": 100,
                "scatterer_range": 100,
            },
        }
    )
    odometry = [
        OdometryPose(t, x, y, yaw)
        for t, (x, y, _, yaw, _) in zip(stamps.tolist(), states.tolist(), strict=True)
    ]
    return Drive(parameters, scans, odometry, Truth(stamps, states))


def _scan(stamp_ns: int, block: Array, facing: float, antenna: str) -> Scan:
    """A block's columns are phase, delay, dBm, and the DOA and DOD in degrees in the world's frame."""
    paths = np.column_stack((block[:, 1], np.radians(block[:, 3:])))
    paths[:, 1] = wrapped(paths[:, 1] - facing)
    return Scan(stamp_ns, paths, powers=10 ** (block[:, 2] / 10), antenna=antenna)


def _mounting(offsets: Array, headings: Array) -> Array:
    """The array's place on the car, to the millimetre: the published positions are rounded."""
    level = (offsets[:, 0] + 1j * offsets[:, 1]) * np.exp(-1j * headings)
    return np.round((level.real.mean(), level.imag.mean(), offsets[:, 2].mean()), 3) + 0.0


def _contents(folder: Path) -> tuple[Array, Array, Array, list[Array]]:
    paths_file, station_file, places_file, headings_file = (folder / name for name in _FILES)
    stations, places = _blocks(station_file, 3)[0], _blocks(places_file, 3)[0]
    blocks = _blocks(paths_file, 7)
    if len(blocks) == len(places) + 1 and len(blocks[-1]) == 0:
        blocks.pop()
    headings = np.ravel(read_variable(headings_file, "ori"))
    if len(stations) != 1:
        raise InputError(f"{station_file} has {len(stations)} positions, but must have one.")
    counts_agree = 0 < len(places) == len(blocks) == len(ARRAY_YAWS) * len(headings)
    if headings.dtype.kind not in "fiu" or not counts_agree:
        raise InputError(
            f"{folder}: {headings_file.name} has {len(headings)} headings, which need four times as many "
            f"rows in {places_file.name} ({len(places)}) and blocks in {paths_file.name} ({len(blocks)})."
        )
    return stations[0], places.reshape(len(headings), -1, 3), headings.astype(float), blocks


def _blocks(path: Path, width: int) -> list[Array]:
    """Rows of numbers under an optional title, in blocks that `<ue>` separates."""
    blocks: list[list[list[float]]] = [[]]
    with open_text(path, MAX_BYTES) as stream:
        for number, line in enumerate(stream, 1):
            if line.strip() == "<ue>":
                blocks.append([])
            elif line.strip() and not (blocks == [[]] and line.lstrip()[0].isalpha()):
                try:
                    row = [float(word) for word in line.split()]
                except ValueError:
                    row = []
                if len(row) != width or not all(map(math.isfinite, row)):
                    raise InputError(f"{path}, line {number}: {shown(line.strip())} is not {width} numbers.")
                blocks[-1].append(row)
    return [np.reshape(block, (-1, width)) for block in blocks]
