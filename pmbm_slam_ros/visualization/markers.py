"""Shapes as a MarkerArray."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from pmbm_slam_ros.messages.encoding import Encoder
from pmbm_slam_ros.visualization.shapes import Kind, Shape

_DELETE_ALL = 3


def _marker(encoder: Encoder, shape: Shape, header: Any) -> Any:
    red, green, blue = shape.colour
    colour = partial(encoder.make, "std_msgs/msg/ColorRGBA", r=red, g=green, b=blue)
    position, points = np.asarray(shape.position), np.asarray(shape.points)
    if len(points):
        # Viewers hold vertices in single precision, which is too coarse for UTM coordinates.
        position, points = position + points[0], points - points[0]
    # A colour for each vertex switches the lighting off, under which the back of a panel is black.
    unlit = len(points) if shape.kind == Kind.TRIANGLE_LIST else 0
    return encoder.make(
        "visualization_msgs/msg/Marker",
        header=header,
        ns=shape.group,
        id=int(shape.id) % 2**31,
        type=int(shape.kind),
        pose=encoder.placement(position, shape.orientation),
        scale=encoder.vector(shape.scale),
        color=colour(a=1.0 if unlit else float(shape.opacity)),
        points=[encoder.point(point) for point in points.tolist()],
        colors=[colour(a=float(shape.opacity))] * unlit,
        text=shape.text,
    )


def marker_array(encoder: Encoder, shapes: Iterable[Shape], frame: str, stamp_ns: int) -> Any:
    """The array first wipes the topic's markers, so whatever is no longer among `shapes` disappears."""
    header = encoder.header(stamp_ns, frame)
    wipe = encoder.make("visualization_msgs/msg/Marker", header=header, action=_DELETE_ALL)
    markers = [wipe, *(_marker(encoder, shape, header) for shape in shapes)]
    return encoder.make("visualization_msgs/msg/MarkerArray", markers=markers)
