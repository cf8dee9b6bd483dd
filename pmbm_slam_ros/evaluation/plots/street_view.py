"""The animation's main panel: the street from above, the paths of the moment, and the map so far."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from pmbm_slam_ros.evaluation.film import Frame
from pmbm_slam_ros.evaluation.plots import night
from pmbm_slam_ros.evaluation.plots.top_view import bounds, ellipse, wall_segment
from pmbm_slam_ros.models.geometry import HEADING
from pmbm_slam_ros.records import Array, LandmarkType, Ray
from pmbm_slam_ros.simulation.world import BUILDING, CAR, World
from pmbm_slam_ros.visualization.shapes import worth_drawing

# A longer route is shown a page at a time. A camera that followed would change every pixel of every frame.
_WIDEST_VIEW_M = 360.0
_ARROW = np.array([[1.3, 0.0], [-0.9, 0.85], [-0.45, 0.0], [-0.9, -0.85]])


def _drawn(ray: Ray, stub: float) -> Array:
    """A path that starts at a mirror image has unknown bounces: only its arrival is drawn."""
    points = ray.points[:, :2]
    if len(points) > 2 or ray.type == LandmarkType.BASE_STATION:
        return points
    outward = points[0] - points[-1]
    return np.array([points[-1] + outward * stub / max(np.hypot(*outward), stub), points[-1]])


class StreetView:
    def __init__(
        self, axes: Axes, aspect: float, route: Array, last: Frame, world: World | None, drawing_unit: float
    ) -> None:
        self._drawing_unit = drawing_unit
        self._axes, self._route, self._world = axes, route, world
        outlines = np.vstack([route, *(wall.outline[:, :2] for wall in last.radio_map.walls)])
        low, high = bounds(route, 0.17)
        if world is None or not len(self._true_boxes(BUILDING, 0.0)):
            # No houses frame the street, so take in the walls that were found near it.
            far_low, far_high = bounds(route, 0.5)
            low, high = bounds(outlines[((outlines > far_low) & (outlines < far_high)).all(axis=1)], 0.08)
        width = max(high[0] - low[0], aspect * (high[1] - low[1]))
        self._pages = width > _WIDEST_VIEW_M
        width = 0.6 * _WIDEST_VIEW_M if self._pages else width
        self._half, self._centre = np.array([width, width / aspect]) / 2, (low + high) / 2

        axes.set_axis_off()
        self._draw_background(last)
        self._cars = PolyCollection([], facecolor=night.CAR, zorder=2)
        self._rays = LineCollection([], linewidth=1.2, zorder=3)
        self._glow = LineCollection([], linewidth=4.5, alpha=0.17, capstyle="round", zorder=2)
        self._idle_rays = LineCollection([], linewidth=0.9, linestyle=":", color=night.FAINT, zorder=2)
        self._walls = LineCollection([], color=night.WALL, linewidth=4, capstyle="round", zorder=4)
        self._spread = PolyCollection([], facecolor=night.VEHICLE, alpha=0.3, zorder=6)
        self._vehicle = PolyCollection(
            [], facecolor=night.VEHICLE, edgecolor="white", linewidth=0.8, zorder=7
        )
        for collection in (
            self._cars,
            self._glow,
            self._rays,
            self._idle_rays,
            self._walls,
            self._spread,
            self._vehicle,
        ):
            axes.add_collection(collection)
        (self._trail,) = axes.plot([], [], color=night.VEHICLE, linewidth=2, zorder=5)
        (self._scatterers,) = axes.plot([], [], "o", color=night.SCATTERER, markersize=5, zorder=5)

    def show(self, frame: Frame, seconds: float) -> None:
        state, unit = frame.estimate.state, self._half[0] / 34
        if self._pages and (np.abs(state[:2] - self._centre) > 0.8 * self._half).any():
            ahead = np.array([math.cos(state[HEADING]), math.sin(state[HEADING])])
            self._centre = state[:2] + 0.6 * self._half * ahead
        left, right = np.transpose([self._centre - self._half, self._centre + self._half])
        self._axes.set(xlim=left, ylim=right)

        self._cars.set_verts(list(self._true_boxes(CAR, seconds)))
        self._trail.set_data(*self._route[: frame.scan + 1].T)
        segments = (wall_segment(wall, unit) for wall in frame.radio_map.walls)
        self._walls.set_segments([ends for ends in segments if ends is not None])
        landmarks = worth_drawing(frame.radio_map.landmarks, self._drawing_unit)
        points = [one.position[:2] for one in landmarks if one.type == LandmarkType.SCATTERER]
        self._scatterers.set_data(*np.reshape(points, (-1, 2)).T)
        steering = sorted((ray for ray in frame.rays if ray.steers), key=lambda ray: -ray.type)
        for lines in (self._glow, self._rays):
            lines.set_segments([_drawn(ray, 4 * unit) for ray in steering])
            lines.set_color([night.RAY_COLOURS[ray.type] for ray in steering])
        self._idle_rays.set_segments([_drawn(ray, 4 * unit) for ray in frame.rays if not ray.steers])

        posed = frame.estimate.has_pose
        cosine, sine = math.cos(state[HEADING]), math.sin(state[HEADING])
        self._vehicle.set_verts(
            [state[:2] + unit * _ARROW @ [[cosine, sine], [-sine, cosine]]] if posed else []
        )
        self._spread.set_verts([ellipse(state, frame.estimate.covariance, 3.0)] if posed else [])

    def _true_boxes(self, kind: int, seconds: float) -> Array:
        """The (n, 4, 2) footprints of the buildings or the cars."""
        if self._world is None:
            return np.empty((0, 4, 2))
        return self._world.corners(kind, seconds)[4::5, :, :2]

    def _draw_background(self, last: Frame) -> None:
        axes = self._axes
        houses = list(self._true_boxes(BUILDING, 0.0))
        shadows = [house + np.array([1.0, -1.0]) * self._half[0] / 70 for house in houses]
        axes.add_collection(PolyCollection(shadows, facecolor=night.SHADOW, zorder=0))
        axes.add_collection(PolyCollection(houses, facecolor=night.BUILDING, edgecolor=night.EDGE, zorder=1))
        for station in last.radio_map.landmarks:
            if station.type == LandmarkType.BASE_STATION:
                x, y = station.position[:2]
                axes.plot(
                    x, y, "^", color=night.DIRECT, markeredgecolor=night.STREET, markersize=13, zorder=6
                )
        # The longest of 1, 2 or 5 times a power of ten that fits in a sixth of the width.
        room = self._half[0] / 3
        length = max(
            step for step in np.array([1, 2, 5]) * 10 ** math.floor(math.log10(room)) if step <= room
        )
        share = length / (2 * self._half[0])
        axes.plot([0.03, 0.03 + share], [0.035, 0.035], color=night.FAINT, transform=axes.transAxes, zorder=8)
        axes.text(
            0.04 + share, 0.035, f"{length:g} m", color=night.FAINT, transform=axes.transAxes, va="center"
        )
