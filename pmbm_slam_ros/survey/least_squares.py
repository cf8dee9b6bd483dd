"""Sparse least squares: one Gauss-Newton step by QDLDL's factorization, and marginal covariances from it."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import qdldl
from scipy import sparse

from pmbm_slam_ros.compiling import kernel
from pmbm_slam_ros.records import Array

# Holds what nothing determines where it is, as a prior of 10 km would.
_DAMPING = 1e-8
_NEXT_TO_NOTHING = 1e-60
_MOST_CONJUGATE_STEPS, _CONJUGATE_TOLERANCE = 12, 1e-2


class Rows(NamedTuple):
    """n whitened measurements of r rows, each over c variables: (n, c), (n, r, c) and (n, r)."""

    entries: Array
    jacobian: Array
    residual: Array

    def weighted(self, weights: Array) -> "Rows":
        """`weights` is (n, r), or (n, 1) for one weight a measurement."""
        roots = np.sqrt(weights)
        return Rows(self.entries, self.jacobian * roots[..., None], self.residual * roots)


class Step(NamedTuple):
    change: Array
    gain: float  # the fall in χ² that it promises


def outlier_weights(squares: Array, rows: Array | int) -> Array:
    """1 for a χ² that noise explains. Beyond that the weight falls as 1/χ⁴, and outliers cease to pull."""
    usual = rows + 3.0 * np.sqrt(2.0 * rows) + 2.0
    return np.square(usual / np.maximum(squares, usual))


def huber_weights(residuals: Array) -> Array:
    """For rows whose pull must never cease, since nothing else may hold their variables together."""
    return 4.0 / np.maximum(np.abs(residuals), 4.0)


@kernel
def _invert_on_pattern(starts: Array, rows: Array, lower: Array, inverse: Array, work: Array) -> None:
    """Takahashi's recursion for Z = (L D Lᵀ)⁻¹ where L is not zero: Z = D⁻¹ L⁻¹ + (I - Lᵀ) Z.

    `work` is three rows of zeros, but for D⁻¹ in the first, which ends up as the diagonal of Z.
    """
    diagonal, factor, total = work[0], work[1], work[2]
    for column in range(len(diagonal) - 1, -1, -1):
        own = range(starts[column], starts[column + 1])
        for index in own:
            factor[rows[index]], total[rows[index]] = lower[index], 0.0
        for index in own:
            other, weight = rows[index], lower[index]
            dot = diagonal[other] * weight
            for inner in range(np.uint64(starts[other]), np.uint64(starts[other + 1])):
                row = np.uint64(rows[inner])
                total[row] += inverse[inner] * weight
                dot += inverse[inner] * factor[row]
            total[other] += dot
        for index in own:
            inverse[index], factor[rows[index]] = -total[rows[index]], 0.0
            diagonal[column] -= lower[index] * inverse[index]


@kernel
def _gather(starts: Array, rows: Array, inverse: Array, diagonal: Array, places: Array, out: Array) -> None:
    for block in range(len(places)):
        for one in range(places.shape[1]):
            for other in range(one + 1):
                column = min(places[block, one], places[block, other])
                row, value = max(places[block, one], places[block, other]), 0.0
                if column == row >= 0:
                    value = diagonal[row]
                elif column >= 0:
                    low, high = starts[column], starts[column + 1]
                    while high - low > 1:
                        middle = (low + high) // 2
                        low, high = (middle, high) if rows[middle] <= row else (low, middle)
                    value = inverse[low] if low < high and rows[low] == row else np.nan
                out[block, one, other] = out[block, other, one] = value


class Marginals:
    def __init__(self, solver: qdldl.Solver, columns: Array) -> None:
        lower, pivots, order = solver.factors()
        lower.sort_indices()
        self._pattern = lower.indptr.astype(np.int64), lower.indices.astype(np.int32, copy=False)
        self._inverse, work = np.empty_like(lower.data), np.zeros((3, len(pivots)))
        work[0] = 1.0 / pivots
        _invert_on_pattern(*self._pattern, lower.data, self._inverse, work)
        self._diagonal = work[0]
        self._places = np.append(np.argsort(order), -1)[columns]

    def variances(self, entries: Array) -> Array:
        return np.append(self._diagonal, 0.0)[self._places[entries]]

    def blocks(self, entries: Array) -> Array:
        """(n, c, c) for (n, c) entries, which must have been `wanted`."""
        out = np.empty((*entries.shape, entries.shape[1]))
        _gather(*self._pattern, self._inverse, self._diagonal, self._places[entries], out)
        return out

    def leverages(self, rows: Rows) -> Array:
        """(n, r): the share of each row's noise that the fit absorbs."""
        blocks = np.nan_to_num(self.blocks(rows.entries))  # What no row ties together is not computed.
        return ((rows.jacobian @ blocks) * rows.jacobian).sum(axis=2)


class NormalEquations:
    """JᵀJ over the `free` variables, factorized, and the Gauss-Newton step for these measurements.

    `wanted` are (n, c) arrays of entries whose joint covariances will be asked for.
    """

    def __init__(self, measurements: Iterable[Rows], free: Array, wanted: Iterable[Array] = ()) -> None:
        self._free, self._size = free, int(free.sum())
        self._columns = np.where(free, np.cumsum(free) - 1, -1).astype(np.int32)
        parts, gradient = [sparse.identity(self._size, format="coo") * _DAMPING], np.zeros(len(free))
        for rows in measurements:
            gradient += self._pull([rows])
            jacobian = self._matrix(rows.entries, rows.jacobian)
            parts.append(sparse.triu(jacobian.T @ jacobian))
        for entries in wanted:
            jacobian = self._matrix(entries, np.full(entries[:, None].shape, _NEXT_TO_NOTHING))
            parts.append(sparse.triu(jacobian.T @ jacobian))
        data, *places = (np.concatenate([getattr(m, key) for m in parts]) for key in ("data", "row", "col"))
        parts.clear()
        upper = sparse.csc_matrix((data, places), (self._size, self._size))
        del data, places
        self._solver = qdldl.Solver(upper, upper=True)
        change = self._solve(gradient)
        self.first_step = Step(change, float(gradient @ change))

    def step(self, measurements: Sequence[Rows]) -> Step | None:
        """A further step, by conjugate gradients with this factor as preconditioner. None if it is stale."""
        gradient = self._pull(measurements)
        change, rest, direction = np.zeros_like(gradient), gradient, self._solve(gradient)
        first = left = float(rest @ direction)
        for _ in range(_MOST_CONJUGATE_STEPS):
            if left <= _CONJUGATE_TOLERANCE * max(first, 1.0):
                return Step(change, float(gradient @ change))
            moved = (
                rows._replace(residual=(rows.jacobian @ direction[rows.entries, None])[..., 0])
                for rows in measurements
            )
            curved = self._pull(moved) + _DAMPING * direction
            length = left / (direction @ curved)
            change, rest = change + length * direction, rest - length * curved
            solved, before = self._solve(rest), left
            left = float(rest @ solved)
            direction = solved + left / before * direction
        return None

    def _solve(self, gradient: Array) -> Array:
        change = np.zeros(len(gradient))
        change[self._free] = self._solver.solve(gradient[self._free])
        return change

    def _pull(self, measurements: Iterable[Rows]) -> Array:
        """Jᵀ r."""
        total = np.zeros(len(self._free))
        for rows in measurements:
            total += np.bincount(
                rows.entries.ravel(), (rows.residual[:, None] @ rows.jacobian).ravel(), len(total)
            )
        return total

    def _matrix(self, entries: Array, jacobian: Array) -> sparse.csr_matrix:
        columns = np.broadcast_to(self._columns[entries][:, None], jacobian.shape)
        kept = (columns >= 0) & (jacobian != 0.0)
        starts = np.append(0, np.cumsum(kept.sum(axis=2)))
        return sparse.csr_matrix((jacobian[kept], columns[kept], starts), (len(starts) - 1, self._size))

    def marginals(self) -> Marginals:
        return Marginals(self._solver, self._columns)
