"""A scenario's folder from NIST's quasi-deterministic ray tracer (github.com/wigig-tools/qd-realization)."""

import json
import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.config.parsing import parse_parameters
from pmbm_slam_ros.drive import Drive, Truth
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.text import open_text
from pmbm_slam_ros.records import Array, OdometryPose, Scan

MAX_BYTES = 512 * 2**20

_PATHS, _NODES = "Output/Ns3/QdFiles/qdOutput.json", "Output/Visualizer/NodePositions.json"
_SETTINGS = "Input/paraCfgCurrent.txt"
_COLUMNS = ("Delay", "AOAAZ", "AOAEL", "AODAZ", "AODEL", "Gain")

logger = logging.getLogger(__name__)


def is_nist_qd(path: Path) -> bool:
    return any((path / name).exists() for name in (_PATHS, _NODES, _SETTINGS))


def read_nist_qd(folder: Path, node: int | None = None) -> Drive:
    """Ideal paths and exact odometry of the `node` that travels furthest. Nodes at rest are the stations."""
    try:
        return _drive(folder, node)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, RecursionError) as error:
        raise InputError(f"{folder} is not as NIST Q-D writes it: {type(error).__name__} {error}.") from None


def _drive(folder: Path, node: int | None) -> Drive:
    poses = {int(line["Node"]): _poses(line) for line in _lines(folder / _NODES)}
    if node is None:
        node = max(poses, key=lambda key: (np.abs(np.diff(poses[key][:, :3], axis=0)).sum(), key))
    if node not in poses:
        raise InputError(f"{folder} has no node {node}, only {', '.join(map(str, poses))}.")
    stations = {key: pose[0] for key, pose in poses.items() if key != node and np.allclose(pose, pose[0])}
    if not stations:
        raise InputError(f"{folder}: no node beside node {node} is at rest, so there is no station.")
    links = [line for line in _lines(folder / _PATHS) if line["RX"] == node and line["TX"] in stations]
    first_arrays = [link for link in links if not link["PAA_TX"] and not link["PAA_RX"]]
    if not first_arrays:
        raise InputError(f"{folder / _PATHS} has no paths from a node at rest to node {node}.")
    if len(first_arrays) < len(links):
        logger.warning("Reading only each node's first array, and taking it to lie at the node's own pose.")
    count = len(first_arrays[0]["Delay"])
    route = np.broadcast_to(poses[node], (count, 6))
    stamps = np.rint(np.arange(count) * _duration(folder / _SETTINGS) / count * 1e9).astype(np.int64)
    scans = [
        _scan(stamp_ns, link, step) for step, stamp_ns in enumerate(stamps.tolist()) for link in first_arrays
    ]
    states = np.column_stack((route[:, [0, 1, 2, 5]], np.zeros(count)))
    parameters = parse_parameters(
        {
            "base_stations": {f"node{key}": {"position": p[:3], "rpy": p[3:]} for key, p in stations.items()},
            "initial": {"state": states[0], "std": (0.1, 0.1, 0.0, 0.01, 0.1)},
            "motion.std": (0.1, 0.1, 0.0, 0.01, 0.1),
            "sensor": {"detection_probability": 0.9, "clutter_rate": 4, "max_range": 100},
        }
    )
    odometry = [
        OdometryPose(stamp_ns, x, y, yaw, z, roll, pitch)
        for stamp_ns, (x, y, z, roll, pitch, yaw) in zip(stamps.tolist(), route.tolist(), strict=True)
    ]
    return Drive(parameters, scans, odometry, Truth(stamps, states, route[:, 3:5]))


def _poses(line: dict[str, Any]) -> Array:
    """Rows of position, roll, pitch and yaw. Q-D turns a node about z, then its own x, then its own y."""
    from scipy.spatial.transform import Rotation  # Slow to import, and only this data set needs it.

    places, turns = (np.array(line[key], float).reshape(-1, 3) for key in ("Position", "Rotation"))
    if not np.isfinite(places).all():
        raise ValueError(f"in the positions of node {line['Node']}")
    return np.hstack(np.broadcast_arrays(places, Rotation.from_euler("ZXY", turns).as_euler("xyz")))


def _scan(stamp_ns: int, link: dict[str, Any], step: int) -> Scan:
    """Angles are in degrees, in each node's own frame, with elevations from the zenith."""
    rows = np.array([np.ravel(link[name][step]) for name in _COLUMNS], float).T
    paths = np.column_stack((rows[:, 0], np.radians(rows[:, 1:5])))
    paths[:, [1, 3]], paths[:, [2, 4]] = wrapped(paths[:, [1, 3]]), math.pi / 2 - paths[:, [2, 4]]
    return Scan(stamp_ns, paths, powers=10 ** (rows[:, 5] / 10), station=f"node{int(link['TX'])}")


def _duration(path: Path) -> float:
    with open_text(path, MAX_BYTES) as stream:
        settings = {words[0]: words[-1] for line in stream if (words := line.split())}
    duration = float(settings.get("totalTimeDuration", 1.0))  # Q-D's own default
    if not 0 < duration < 1e9:
        raise InputError(f"{path}: totalTimeDuration is {duration:g}, but must be the drive's length in s.")
    return duration


def _lines(path: Path) -> Iterator[Any]:
    if not path.exists():
        raise InputError(
            f"{path} does not exist. Run Q-D with outputFormat json and switchSaveVisualizerFiles 1."
        )
    with open_text(path, MAX_BYTES) as stream:
        yield from (json.loads(line) for line in stream if line.strip())
