"""The image method, for one station and many antenna positions at once."""

from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.records import Array
from pmbm_slam_ros.simulation.world import WALL, positions_at

# A point this close to a panel lies on it, and is neither reflected nor blocked by it. In m.
_TOUCHING = 1e-5


class Rays(NamedTuple):
    """Rays with equally many bounces. `points` is (n, bounces + 2, 3), from the station to the antenna.

    `instants` indexes the antenna's positions, and `sources` the panel or scatterer that a ray meets first.
    """

    instants: Array
    points: Array
    sources: Array

    def where(self, kept: Array) -> "Rays":
        return Rays(self.instants[kept], self.points[kept], self.sources[kept])

    def legs(self) -> Array:
        """(n, bounces + 1) lengths."""
        return np.linalg.norm(np.diff(self.points, axis=1), axis=2)


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("...k,...k->...", a, b)


class Panels:
    """Panels as they stand at each of a run of instants."""

    def __init__(self, panels: Array, seconds: Array) -> None:
        self._centers = positions_at(panels, seconds)
        self._edges = np.ascontiguousarray(panels["axes"][:, :2])
        self._normals = np.ascontiguousarray(panels["axes"][:, 2])
        self._half_sizes = np.ascontiguousarray(panels["half_size"])
        self._two_sided = panels["kind"] == WALL
        self._offsets = _dot(self._centers, self._normals)

    def _heights(self, instants: Array, points: Array) -> Array:
        """(points, panels): the signed distance from each plane."""
        return points @ self._normals.T - self._offsets[instants]

    def _holds(self, instants: Array, panels: Array, points: Array) -> Array:
        """Whether each point in its panel's plane lies within that panel's edges."""
        local = _dot(self._edges[panels], (points - self._centers[instants, panels])[:, None])
        return (np.abs(local) <= self._half_sizes[panels]).all(axis=1)

    def _mirror(self, instants: Array, sources: Array, antennas: Array | None = None) -> tuple[Array, ...]:
        """Source, panel and image, for each panel that faces a source (and, if given, its antenna)."""
        heights = self._heights(instants, sources)
        facing = np.where(self._two_sided, np.abs(heights), heights) > _TOUCHING
        if antennas is not None:
            facing &= heights * self._heights(instants, antennas[instants]) > 0
        rows, panels = np.nonzero(facing)
        return rows, panels, sources[rows] - 2 * heights[rows, panels, None] * self._normals[panels]

    def _bounce(self, instants: Array, panels: Array, images: Array, targets: Array) -> tuple[Array, Array]:
        """Where the line from each image to its target meets the panel, and whether it does."""
        normals, offsets = self._normals[panels], self._offsets[instants, panels]
        behind, ahead = _dot(images, normals) - offsets, _dot(targets, normals) - offsets
        crosses = (behind * ahead < 0) & (np.abs(ahead) > _TOUCHING)
        points = images + (behind / np.where(crosses, behind - ahead, 1.0))[:, None] * (targets - images)
        return points, crosses & self._holds(instants, panels, points)

    def reflections(self, station: Array, antennas: Array, bounces: int) -> Rays:
        """Every specular ray with so many bounces, blocked or not."""
        instants, images = np.arange(len(antennas)), np.tile(station, (len(antennas), 1))
        steps = []
        for bounce in range(bounces):
            parents, panels, images = self._mirror(
                instants, images, antennas if bounce == bounces - 1 else None
            )
            instants = instants[parents]
            steps.append((parents, panels, images))

        # Walk back from the antenna, through each image in turn, keeping the rays that hit their panel.
        rows, points, sources = np.arange(len(instants)), [antennas[instants]], np.zeros_like(instants)
        for parents, panels, images in reversed(steps):
            point, hit = self._bounce(instants, panels[rows], images[rows], points[0])
            points = [each[hit] for each in (point, *points)]
            instants, sources, rows = instants[hit], panels[rows[hit]], parents[rows[hit]]
        return Rays(instants, np.stack([np.tile(station, (len(instants), 1)), *points], axis=1), sources)

    def unblocked(self, rays: Rays) -> Rays:
        for leg in range(rays.points.shape[1] - 1):
            starts, ends = rays.points[:, leg], rays.points[:, leg + 1]
            before, after = self._heights(rays.instants, starts), self._heights(rays.instants, ends)
            crossing = (before * after < 0) & (np.minimum(np.abs(before), np.abs(after)) > _TOUCHING)
            rows, panels = np.nonzero(crossing)
            hit = self._bounce(rays.instants[rows], panels, starts[rows], ends[rows])[1]
            rays = rays.where(np.bincount(rows[hit], minlength=len(starts)) == 0)
        return rays


def scattered(station: Array, antennas: Array, scatterers: Array, reach: float) -> Rays:
    """Rays by way of the (instants, n, 3) `scatterers` that are within `reach` of the antenna."""
    instants, sources = np.nonzero(np.linalg.norm(scatterers - antennas[:, None], axis=2) <= reach)
    points = [np.tile(station, (len(instants), 1)), scatterers[instants, sources], antennas[instants]]
    return Rays(instants, np.stack(points, axis=1), sources)
