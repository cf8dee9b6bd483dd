"""What a survey could not determine, and what driving would."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from pmbm_slam_ros.models.geometry import DOA_AZIMUTH, DOD_AZIMUTH, Z
from pmbm_slam_ros.records import Array, Status
from pmbm_slam_ros.slam.inputs.links import listed
from pmbm_slam_ros.survey.anchors import locate, unplaced_stations
from pmbm_slam_ros.survey.direct_paths import hidden_stations
from pmbm_slam_ros.survey.filtering import Filtered
from pmbm_slam_ros.survey.graph import Graph
from pmbm_slam_ros.survey.installation import UNNAMED_ANTENNA, Key
from pmbm_slam_ros.survey.least_squares import Marginals

_ANGLE, _LENGTH = math.radians(0.3), 0.3  # the deviations beyond which a value counts as not determined
_ANGLES, _PLACES = ("roll", "pitch", "yaw"), ("x", "y", "height")
_ADVICE = {
    "latency": "It shifts the route along itself. Drive with turns and stops, or state sensor.latency.",
    "station_aim": "Drive in its sight on a way that leads towards it or away, and past two of its sides.",
    "station_position": "Drive close past two of its sides, in its sight, with satellite fixes.",
    "station_clock": "Drive from another station's sight into its own.",
    "antenna_aim": "Drive in a station's sight in opposite directions, with some turns.",
    "antenna_position": "It moves only the height of base_link: state initial.height, or measure it.",
}
_NEEDS_ANGLES = "This radio does not measure the angles for that."


def _causes(drive: Filtered) -> list[str]:
    """Why the filter was lost, the most frequent first."""
    counts = Counter(
        each.cause.rstrip(".") for each in drive.estimates if each.status is Status.LOST and each.cause
    )
    return [cause for cause, _ in counts.most_common()]


def _warnings(graph: Graph, misplaced: dict[str, float]) -> Iterator[str]:
    """Where the paths contradict what was stated."""
    for number, (drive, route) in enumerate(zip(graph.drives, graph.routes, strict=True), 1):
        seconds = route.seconds[route.strained(graph.variables.values)]
        if len(seconds):
            yield (
                f"Do not trust drive {number} from {seconds[0]:.0f} to {seconds[-1]:.0f} s: its paths "
                "contradict its start or its odometry. "
                + "".join(f"The filter said: {cause}. " for cause in _causes(drive)[:1])
                + "Check the stations' ids and positions, or give position_std."
            )
    if misplaced:
        names = sorted(misplaced, key=misplaced.__getitem__, reverse=True)
        yield (
            "Some station does not stand where it is stated to. Set free, these would move: "
            f"{listed([f'{name} by {misplaced[name]:.1f} m' for name in names])}. "
            "Check their positions, or give position_std."
        )


def _mirror_images(graph: Graph) -> Iterator[str]:
    for name in dict.fromkeys(name for drive in graph.drives for name in unplaced_stations(drive.parameters)):
        anchor = locate(graph, name, drifts=False)
        if anchor and anchor.mirror is not None:
            found = complex(*graph.variables.values[graph.installation.blocks["station_position", name][:Z]])
            other = max(anchor.place, anchor.mirror, key=lambda place: abs(place - found))
            yield (
                f"{name} may as well stand at x = {other.real:.1f} m, y = {other.imag:.1f} m, its mirror "
                "image in the route. Within its reach, turn and drive a leg towards either place."
            )


def findings(graph: Graph, marginals: Marginals, misplaced: dict[str, float]) -> list[str]:
    installation, stations = graph.installation, graph.scans["station"]
    heard = np.bincount(stations, minlength=len(graph.stations))
    sentences = [*_warnings(graph, misplaced), *_mirror_images(graph)]
    if unheard := [name for name, count in zip(graph.stations, heard, strict=True) if not count]:
        sentences.append(f"Never heard, and left as stated: {listed(unheard)}. Drive within reach.")
    hidden = hidden_stations(graph)
    if len(hidden):
        sentences.append(
            f"Hardly a direct path fits {listed([graph.stations[index] for index in hidden])}. Drive in "
            "sight of it. If you did, check its id and position, or give position_std and rpy_std."
        )

    measured = graph.paths["measured"].sum(axis=0) > 0
    angles = {"antenna_aim": measured[DOA_AZIMUTH:DOD_AZIMUTH], "station_aim": measured[DOD_AZIMUTH:]}
    clocks: dict[Key, Array] = {
        ("station_clock", name): np.array(chain[:1]) for name, chain in installation.clocks.items()
    }
    vague: dict[str, list[tuple[float, str]]] = defaultdict(list)
    for (field, owner), entries in (installation.blocks | clocks).items():
        is_angle = field in angles
        if is_angle and not angles[field].any():  # no path depends on it
            continue
        std = installation.found(entries, marginals)[1]
        if field == "antenna_aim":  # its roll and pitch pass for the body's, which does no harm
            std[:2] = 0.0
        if field == "latency":
            speeds = graph.routes[owner].velocities(graph.variables.values)[:, :Z]
            if std[0] * np.linalg.norm(speeds, axis=1).mean() > 0.5 * _LENGTH:
                vague[field].append((-std[0], f"the latency of drive {owner + 1} (±{1e3 * std[0]:.0f} ms)"))
        elif std.max() > (_ANGLE if is_angle else _LENGTH):
            name = owner if isinstance(owner, str) else owner[1] or UNNAMED_ANTENNA
            entry = "clock" if field == "station_clock" else (_ANGLES if is_angle else _PLACES)[std.argmax()]
            size = f"{math.degrees(std.max()):.1f}°" if is_angle else f"{std.max():.1f} m"
            vague[field].append((-std.max(), f"{name}'s {entry} (±{size})"))
    for field, items in vague.items():
        lacks_angle = field in angles and not angles[field].all() and not graph.world.planar
        advice = _NEEDS_ANGLES if lacks_angle else _ADVICE[field]
        sentences.append(
            f"Not determined: {listed(dict.fromkeys(text for _, text in sorted(items)))}. {advice}"
        )
    return sentences
