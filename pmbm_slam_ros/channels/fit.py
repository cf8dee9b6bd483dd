"""The least-squares fit of all paths to one channel, by variable projection.

The gains are linear and are solved for exactly. Gauss-Newton moves the delays and directions. A path's
response, and each of its derivatives, is a Kronecker product of a receive, a transmit and a frequency factor,
so their Gram matrix is the elementwise product of three small ones, and no Jacobian is ever formed.
"""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pmbm_slam_ros.channels.aperture import Aperture
from pmbm_slam_ros.channels.band import Band
from pmbm_slam_ros.records import Array

_RIDGE = 1e-9  # keeps the equations solvable when two paths coincide

_LEAST_DAMPING, _FIRST_DAMPING, _MOST_DAMPING = 1e-4, 1e-2, 10.0
NEARLY = 4.0  # times the noise: a step that explains less is too short to need checking
_LONGEST_STEP = 0.6  # rad of RMS phase


class Radio(NamedTuple):
    band: Band
    rx: Aperture
    tx: Aperture

    @property
    def sides(self) -> tuple[slice, slice]:
        """Where the DOA's and the DOD's tangents are among a path's entries."""
        return slice(1, 1 + self.rx.freedom), slice(1 + self.rx.freedom, None)


class Rays(NamedTuple):
    """Delays in taps, and directions as their `Aperture` holds them."""

    delays: Array
    arrivals: Array
    departures: Array

    def take(self, which: Array) -> "Rays":
        return Rays(*(values[which] for values in self))

    def joined(self, other: "Rays") -> "Rays":
        return Rays(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))


class Fit:
    """The best gains for `rays`. A path's entries are its delay, then its DOA's and its DOD's tangents."""

    def __init__(self, radio: Radio, taps: Array, rays: Rays) -> None:
        self.radio, self.taps, self.rays = radio, taps, rays
        band, rx, tx = radio
        self.count, self.entries = len(rays.delays), 1 + rx.freedom + tx.freedom
        self.factors = band.responses(rays.delays), rx.responses(rays.arrivals), tx.responses(rays.departures)
        rows, columns = _layout(self.count, rx.freedom, tx.freedom)
        self.slices = band.correlations(taps, rays.delays).reshape(self.count, 2, rx.ports, tx.ports)
        _, arriving, departing = self.factors
        flat = self.slices.reshape(self.count, 2 * rx.ports, tx.ports)
        beamed = flat @ departing.conj().transpose(0, 2, 1).astype(np.complex64, order="C")
        matched = arriving.conj()[:, None] @ beamed.reshape(self.count, 2, rx.ports, 1 + tx.freedom)
        self._matched = matched[:, rows[0], rows[1], rows[2]].T.ravel()
        self.grams = [_gram(factor) for factor in self.factors]
        self._gram = self.grams[0].take(columns[0], 1).take(columns[0], 0)
        for gram, own_columns in zip(self.grams[1:], columns[1:], strict=True):
            self._gram *= gram.take(own_columns, 1).take(own_columns, 0)

        own = self._gram[: self.count, : self.count]
        self.norms = own.diagonal().real
        self._inverse = np.linalg.inv(own + np.diag(_RIDGE * self.norms))
        self.gains = self._inverse @ self._matched[: self.count]
        self.explained = float(np.vdot(self._matched[: self.count], self.gains).real)

    @cached_property
    def energies(self) -> Array:
        return np.abs(self.gains) ** 2 * self.norms

    @cached_property
    def contributions(self) -> Array:
        """The energy that each path explains and the others cannot."""
        return np.abs(self.gains) ** 2 / self._inverse.diagonal().real

    @cached_property
    def lone_energies(self) -> Array:
        """The energy that each path would explain if it were the only one."""
        return np.abs(self._matched[: self.count]) ** 2 / self.norms

    @cached_property
    def signatures(self) -> Array:
        """(paths, ports): each path's response at every pair of ports."""
        arriving, departing = (factor[:, 0] for factor in self.factors[1:])
        return (arriving[:, :, None] * departing[:, None]).reshape(self.count, self.taps.shape[1])

    @cached_property
    def likenesses(self) -> list[Array]:
        """(paths, paths) for delay, arrival and departure: the squared correlation of that factor."""
        blocks = [gram[: self.count, : self.count] for gram in self.grams]
        return [np.abs(block) ** 2 / np.outer(block.diagonal(), block.diagonal()).real for block in blocks]

    @cached_property
    def overlaps(self) -> Array:
        """(paths, paths): the squared correlation of the responses."""
        return np.abs(self._gram[: self.count, : self.count]) ** 2 / np.outer(self.norms, self.norms)

    @cached_property
    def normal_equations(self) -> tuple[Array, Array]:
        """JᴴJ and Jᴴ residual with the gains projected out, entry by entry and within that path by path.

        Their real parts give the Gauss-Newton step.
        """
        count, gains = self.count, np.concatenate([self.gains] * self.entries)
        cross = self._gram[count:, :count]
        projected = self._gram[count:, count:] - cross @ self._inverse @ cross.conj().T
        score = self._matched[count:] - cross @ self.gains
        return projected * gains * gains.conj()[:, None], score * gains.conj()

    @cached_property
    def sensitivities(self) -> Array:
        """(entries, paths): the mean squared change of phase per unit of each entry."""
        return np.maximum(
            self._gram.diagonal().real[self.count :].reshape(self.entries, self.count) / self.norms, 1e-9
        )

    def model(self) -> Array:
        """(ports, subcarriers): the channel that the paths make."""
        return (self.signatures.T * self.gains) @ self.factors[0][:, 0]

    def at_receiver(self, path: int, own: Array) -> Array:
        """What the receive ports hold at a path's delay and departure, less all rays but its `own`."""
        spectral, _, transmit = (gram[path, : self.count] for gram in self.grams)
        held = self.slices[path, 0] @ self.factors[2][path, 0].conj()
        others = (spectral * transmit * self.gains * ~own) @ self.factors[1][:, 0]
        return (held - others) / np.sqrt(transmit[path].real)

    def spectra_of(self, samples: Array, paths: Array, own: Array) -> Array:
        """(paths, subcarriers): `samples` beamformed to each of `paths`, less all rays but its `own`."""
        beams = self.signatures[paths].conj() / np.sqrt(self.norms[paths])[:, None]
        others = (beams @ self.signatures.T * self.gains * ~own) @ self.factors[0][:, 0]
        return beams.astype(np.complex64) @ samples - others

    def misfits(self) -> tuple[Array, Array]:
        """(paths, ports) for each side: the residual as an error of each path's response on that side."""
        count = self.count
        arriving, departing = (factor[:, 0] for factor in self.factors[1:])
        spectral, receive, transmit = (gram[:count, :count] for gram in self.grams)
        at_rx = (self.slices[:, 0] @ departing.conj()[:, :, None])[:, :, 0]
        at_tx = (arriving.conj()[:, None] @ self.slices[:, 0])[:, 0]
        return (
            (at_rx - (spectral * transmit * self.gains) @ arriving)
            / (self.gains * transmit.diagonal())[:, None],
            (at_tx - (spectral * receive * self.gains) @ departing)
            / (self.gains * receive.diagonal())[:, None],
        )

    def step(self, damping: float) -> tuple[Rays, float]:
        """The rays after a Levenberg-Marquardt step, and the energy that it promises to explain."""
        matrix, score = self.normal_equations
        damped = matrix.real + np.diag(damping * (self.sensitivities * self.energies).ravel() + 1e-30)
        step = linalg.lapack.dposv(damped, score.real)[1]
        promise = float(step @ score.real)
        step = step.reshape(self.entries, -1)
        length = np.sqrt((step**2 * self.sensitivities).sum(axis=0))
        step = (step * _LONGEST_STEP / np.maximum(length, _LONGEST_STEP)).T
        _, rx, tx = self.radio
        delays, arrivals, departures = self.rays
        return Rays(
            delays + step[:, 0],
            rx.moved(arrivals, step[:, 1 : 1 + rx.freedom]),
            tx.moved(departures, step[:, 1 + rx.freedom :]),
        ), promise

    def final_rays(self, noise: float) -> Rays:
        """The rays after a last, short step, which spares evaluating the fit once more."""
        rays, promise = self.step(_FIRST_DAMPING)
        return rays if promise < NEARLY * noise else self.rays

    def refined(self, tolerance: float, most_steps: int) -> "Fit":
        """The fit from which a further step would explain less energy than `tolerance`."""
        best, damping = self, _FIRST_DAMPING
        for _ in range(most_steps if self.count else 0):
            rays, promise = best.step(damping)
            if not promise > tolerance or damping > _MOST_DAMPING:
                break
            trial = Fit(self.radio, self.taps, rays)
            if trial.explained > best.explained:
                best, damping = trial, max(damping / 10, _LEAST_DAMPING)
            else:
                damping *= 30
        return best


def _gram(factor: Array) -> Array:
    flat = factor.transpose(1, 0, 2).reshape(-1, factor.shape[2])
    return flat.conj() @ flat.T


@cache
def _layout(count: int, rx_freedom: int, tx_freedom: int) -> tuple[Array, Array]:
    """Each factor's row for the response and for each derivative, and their places in its Gram matrix."""
    rows = np.zeros((3, 2 + rx_freedom + tx_freedom), int)
    rows[0, 1] = 1
    rows[1, 2 : 2 + rx_freedom] = range(1, 1 + rx_freedom)
    rows[2, 2 + rx_freedom :] = range(1, 1 + tx_freedom)
    return rows, (rows[:, :, None] * count + np.arange(count)).reshape(3, -1)
