"""A thing to draw, and the colours that give it meaning."""

from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.records import Array, Landmark, LandmarkType

Colour = tuple[float, float, float]

# A ray has the colour of its landmark, and a wall that of its virtual anchor.
COLOURS: dict[LandmarkType, Colour] = {
    LandmarkType.BASE_STATION: (1.0, 0.8, 0.15),
    LandmarkType.VIRTUAL_ANCHOR: (0.3, 0.65, 1.0),
    LandmarkType.SCATTERER: (1.0, 0.4, 0.2),
    LandmarkType.MULTI_BOUNCE: (0.8, 0.5, 1.0),
    LandmarkType.MOVING: (0.6, 0.6, 0.6),
}
TRUTH: Colour = (0.3, 0.85, 0.5)
VEHICLE: Colour = (1.0, 1.0, 1.0)
_VAGUE = 5.0  # drawing units of horizontal deviation


class Kind(IntEnum):
    """The values are those of visualization_msgs/Marker."""

    CUBE = 1
    SPHERE = 2
    LINE_STRIP = 4
    LINE_LIST = 5
    SPHERE_LIST = 7
    TEXT = 9
    TRIANGLE_LIST = 11


class Shape(NamedTuple):
    """One marker. A viewer lists `group` as a namespace that can be switched off."""

    group: str
    id: int
    kind: Kind
    colour: Colour
    opacity: float
    scale: Sequence[float] | Array
    position: Sequence[float] | Array = (0.0, 0.0, 0.0)
    orientation: Sequence[float] | Array = (0.0, 0.0, 0.0, 1.0)
    points: Sequence[Array] | Array = ()
    text: str = ""


def drawing_unit(parameters: Parameters) -> float:
    """The size, in m, of symbols and letters: 1 for a street, less for a room."""
    return min(parameters.sensor.max_range / 400.0, 1.5)


def worth_drawing(landmarks: Iterable[Landmark], unit: float) -> list[Landmark]:
    """The stations, and the landmarks whose place in plan is sharp enough to mean something."""
    most = (_VAGUE * unit) ** 2
    return [
        each
        for each in landmarks
        if each.covariance[0, 0] + each.covariance[1, 1] <= most or each.type == LandmarkType.BASE_STATION
    ]
