"""One side's elements and beams: what its ports receive from a direction.

A direction is held as the components of its unit vector along the axes that the elements span: three for a
block, two for a flat panel, one for a line, none for one port. So the fit never meets what it cannot see.
"""

import math

import numpy as np

from pmbm_slam_ros.channels.phasors import phasors
from pmbm_slam_ros.records import Array

_LEAST_EXTENT = 0.05  # rad of phase, RMS over the elements, for an axis to count
_GRID_CELL = 0.65  # rad of RMS phase: every direction keeps 80 % of its power at the nearest grid point
_FINE_CELL = 0.28  # and here 96 %, so that a high sidelobe does not win
_MOST_ELEMENTS_FOR_FINE = 64
_BLOCK = 2048  # directions
_RIVAL_MARGIN = 5.0  # times the noise: the energy by which a direction must beat one far from it
_RIVAL_MISMATCH = 0.01  # a grid point this alike may have a perfect match beside it


class Grid:
    """Directions to try. `filters` is (ports, directions): the matched filter of each, of unit norm.

    `gains` is in proportion to the power that all ports together receive from each.
    """

    def __init__(self, directions: Array, positions: Array) -> None:
        self.directions = directions
        self.at_elements = np.concatenate(
            [phasors(part @ positions.T).astype(np.complex64) for part in in_blocks(directions)]
        )
        self.filters, self.gains = self.at_elements.conj().T, np.ones(len(directions))


class Aperture:
    """`elements` is (n, 3) in radians of phase, 2π / wavelength times metres. `beams` is (ports, n)."""

    def __init__(self, elements: Array, beams: Array | None) -> None:
        self.ports = len(elements if beams is None else beams)
        centred = elements - elements.mean(axis=0)
        extents, axes = _spanned(centred)
        self.rank = len(extents) if self.ports > 1 else 0
        self.freedom = min(self.rank, 2)
        self.axes = np.eye(3) if self.rank == 3 else axes
        self.positions = centred @ self.axes[: self.rank].T
        self.extents = extents[: self.rank]
        self.element_gains = np.ones(len(elements), complex)
        cells = _GRID_CELL, _fine_cell(len(elements))
        grids = {
            cell: Grid(self._sphere(cell) if self.rank == 3 else self.lattice(1.0, cell), self.positions)
            for cell in set(cells)
        }
        self.coarse, self.fine = (grids[cell] for cell in cells)
        self.volume = len(self.coarse.directions) * _GRID_CELL**self.freedom
        self.steer(beams)

    def steer(self, beams: Array | None) -> None:
        """Takes other beams, as many as before."""
        self.beams = beams
        weights = None if beams is None else (beams.T / np.abs(beams).max()).astype(np.complex64)
        for grid in {self.coarse, self.fine}:
            responses = grid.at_elements if weights is None else grid.at_elements @ weights
            norms = np.linalg.norm(responses, axis=1, keepdims=True)
            grid.filters = (responses.conj() / (norms + 1e-6 * norms.max())).T
            grid.gains = norms[:, 0] ** 2

    def element_responses(self, directions: Array) -> Array:
        """(paths, 1 + freedom, elements): the response, then its derivatives along `tangents`."""
        slopes = np.ones((len(directions), 1 + self.freedom, len(self.positions)), complex)
        slopes[:, 1:] = 1j * (self.tangents(directions) @ self.positions.T)
        return slopes * (self.element_gains * phasors(directions @ self.positions.T))[:, None]

    def responses(self, directions: Array) -> Array:
        """The same at the ports."""
        return self.at_ports(self.element_responses(directions))

    def at_ports(self, at_elements: Array) -> Array:
        return at_elements if self.beams is None else at_elements @ self.beams.T

    def gain(self, direction: Array) -> float:
        """The power at all ports together of a path of power 1."""
        return float(np.linalg.norm(self.responses(direction[None])[0, 0])) ** 2

    def are_far(self, directions: Array) -> Array:
        """(paths, fine grid): which directions lie outside each path's main lobe."""
        at_elements = self.element_responses(directions)[:, 0].astype(np.complex64)
        return np.abs(at_elements.conj() @ self.fine.at_elements.T) < 0.5 * at_elements.shape[1]

    def has_rival(self, directions: Array, snrs: Array) -> Array:
        """Through few beams, quite another direction can look the same. `snrs` are over the whole scan."""
        if self.beams is None:
            return np.zeros(len(directions), bool)
        at_ports = self.responses(directions)[:, 0].astype(np.complex64)
        likeness = np.abs(at_ports @ self.fine.filters) ** 2 * self.are_far(directions)
        mismatch = 1.0 - likeness.max(axis=1) / np.linalg.norm(at_ports, axis=1) ** 2
        return mismatch < np.maximum(_RIVAL_MARGIN / snrs, _RIVAL_MISMATCH)

    def along_tangents(self, directions: Array, covariance: Array) -> Array:
        """(paths or 1, freedom, freedom), from a `covariance` along the spanned axes."""
        tangents = self.tangents(directions)
        return tangents @ covariance @ tangents.swapaxes(1, 2)

    def tangents(self, directions: Array) -> Array:
        """(paths or 1, freedom, rank): the ways in which a direction can move. On the sphere, left and up."""
        if self.rank < 3:
            return np.eye(self.rank)[None]
        return left_and_up(directions)

    def moved(self, directions: Array, steps: Array) -> Array:
        if self.rank < 3:
            return directions + steps
        moved = directions + (steps[:, None] @ left_and_up(directions))[:, 0]
        return moved / np.sqrt((moved**2).sum(axis=1, keepdims=True))

    def lattice(self, radius: float, cell: float = _GRID_CELL) -> Array:
        """(points, rank): an even grid that covers a ball."""
        if not self.rank:
            return np.zeros((1, 0))
        counts = np.ceil(radius * self.extents / cell).astype(int)
        steps = np.indices(2 * counts + 1).reshape(self.rank, -1).T - counts
        inner_corners = np.maximum(np.abs(steps) - 0.5, 0.0) / counts
        return radius * (steps / counts)[(inner_corners**2).sum(axis=1) < 1.0]

    def _sphere(self, cell: float) -> Array:
        """A Fibonacci spiral."""
        count = _sphere_size(self.extents, cell)
        z = 1 - (2 * np.arange(count) + 1) / count
        level = np.sqrt(1 - z**2) * np.exp(1j * math.pi * (3 - math.sqrt(5)) * np.arange(count))
        return np.column_stack([level.real, level.imag, z])


def grid_size(elements: Array) -> int:
    """About how many directions the finer grid of an `Aperture` of these elements has."""
    extents, cell = _spanned(elements - elements.mean(axis=0))[0], _fine_cell(len(elements))
    if len(extents) == 3:
        return _sphere_size(extents, cell)
    return math.ceil((1.0, 2.0, math.pi)[len(extents)] * np.ceil(extents / cell).prod())


def in_blocks(directions: Array) -> list[Array]:
    """So that the responses to a large grid need no large temporaries."""
    return np.split(directions, range(_BLOCK, len(directions), _BLOCK))


def _spanned(centred: Array) -> tuple[Array, Array]:
    """The RMS extent along each axis that the elements span, and all three axes, the widest first."""
    variances, axes = np.linalg.eigh(centred.T @ centred / len(centred))
    return np.sqrt(variances[variances > _LEAST_EXTENT**2][::-1]), axes.T[::-1]


def _fine_cell(elements: int) -> float:
    return _FINE_CELL if elements <= _MOST_ELEMENTS_FOR_FINE else _GRID_CELL


def _sphere_size(extents: Array, cell: float) -> int:
    return math.ceil(4 * math.pi * (max(extents[0], 1.0) / cell) ** 2)


def left_and_up(units: Array) -> Array:
    """(n, 2, 3): the unit vectors along which azimuth and elevation grow."""
    x, y, z = units.T
    across = (x + 1e-300) + 1j * y
    level = np.abs(across)
    across /= level
    tangents = np.zeros((len(units), 2, 3))
    tangents[:, 0, 0], tangents[:, 0, 1], tangents[:, 1, 2] = -across.imag, across.real, level
    tangents[:, 1, :2] = (-z * across).view(float).reshape(-1, 2)
    return tangents
