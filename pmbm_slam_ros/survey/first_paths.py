"""The graph of a radio that reports one path a scan. Each measured value is a row, and nothing is mapped."""

from collections.abc import Iterator, Sequence

import numpy as np

from pmbm_slam_ros.models import first_path
from pmbm_slam_ros.models.first_path import LEVEL_SECONDS, TAIL, false_density
from pmbm_slam_ros.models.geometry import DELAY, PATH_SIZE, Z
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.survey.association import DIRECT
from pmbm_slam_ros.survey.filtering import Filtered
from pmbm_slam_ros.survey.graph import Graph
from pmbm_slam_ros.survey.least_squares import Marginals, Rows
from pmbm_slam_ros.survey.levels import VALUE, weigh_values
from pmbm_slam_ros.survey.path_kernels import SIGHTING
from pmbm_slam_ros.survey.variables import Sums, add_lasting_error

_PRIOR_LEVELS, _PRIOR_PATHS = 5.0, 20.0  # that the levels' usual shares, and the stated noise, count for
_LEAST_FALSE = 1e-12  # so that a wild value has some density


class FirstPathGraph(Graph):
    """Its sightings are each scan's earliest path, as the direct one. The paths' noise stays as stated.

    The values are ordered in series: those of one entry, station and drive, in the order of time.
    """

    def __init__(self, drives: Sequence[Filtered]) -> None:
        super().__init__(drives)
        earliest = earliest_paths(self.paths, self.scan_of_path)
        sightings = np.zeros(len(earliest), SIGHTING)
        sightings["path"], sightings["scan"] = earliest, self.scan_of_path[earliest]
        self.use(self.landmarks, sightings, np.full(len(earliest), DIRECT))
        self.paths["noise"] *= np.eye(PATH_SIZE)

        measured = self.paths["measured"][earliest] != 0
        own, entries = np.nonzero(measured)
        numbers = np.repeat(np.arange(len(drives)), [len(route.epochs) for route in self.routes])
        kinds = numbers[sightings["scan"][own]] * PATH_SIZE + entries
        series = kinds * len(self.stations) + self.scans["station"][sightings["scan"][own]]
        order = np.argsort(series, kind="stable")
        own, entries, kinds, series = own[order], entries[order], kinds[order], series[order]
        self._places = own, measured.cumsum(axis=1)[own, entries] - 1  # among the paths' rows
        self._entries, self._scans = entries, sightings["scan"][own]
        self._std = np.sqrt(self.paths["noise"][earliest[own], entries, entries])
        seconds = np.concatenate([route.seconds[route.epochs] for route in self.routes])[self._scans]

        self._values, self._shares = np.zeros(len(own), VALUE), np.array(first_path.USUAL_SHARES)
        self._values["gap"] = np.where(np.diff(series, prepend=-1), np.inf, np.diff(seconds, prepend=0.0))
        false = np.array([false_density(self.world, entry) for entry in range(PATH_SIZE)])
        self._values["false"], self._variances = false[entries] + _LEAST_FALSE, self._std**2
        self._chains: list[Sums] = []
        common = self._add_errors(kinds, seconds, *first_path.COMMON_ERROR)
        self._errors = np.column_stack([common, self._add_errors(series, seconds, *first_path.STATION_ERROR)])

    def fit_range_scale(self) -> None:
        """Begin with the scale that puts most ranges in sight. The filter's last may not fit its route."""
        misses, shares = self._stated_rows().residual[:, 0], self._distances() / self._std
        scales = self.scans["range_error"][self._scans] + 1
        for entry in np.unique(scales).tolist():
            own = (scales == entry) & (shares > 0.0)
            changes = self.variables.std[entry] * np.linspace(-3.0, 3.0, 121)
            fits = [np.exp(-0.5 * np.square(misses[own] - each * shares[own])).sum() for each in changes]
            self.variables.values[entry] += changes[np.argmax(fits)] * own.any()

    def _distances(self) -> Array:
        """For each value that is a range, and 0 for an angle."""
        ends = self.ends()[self._scans]
        return np.linalg.norm(ends["station"] - ends["antenna"], axis=1) * (self._entries == DELAY)

    def _add_errors(self, groups: Array, seconds: Array, std: float, memory_seconds: float) -> Array:
        """A lasting error for each group, in stated deviations. Returns each value's entry."""
        entries = np.zeros(len(groups), int)
        for own in (groups == group for group in np.unique(groups)):
            entries[own], chain = add_lasting_error(self.variables, seconds[own], (std,), memory_seconds)
            self._chains.append(chain)
        return entries

    def _stated_rows(self) -> Rows:
        """One for each value, in stated deviations."""
        parts = (rows for *_, rows in self.linearized_paths())
        entries, jacobian, residual = map(np.concatenate, zip(*parts, strict=True))
        jacobian, residual = jacobian[self._places], residual[self._places]
        needed = np.flatnonzero(jacobian.any(axis=0))
        return Rows(
            np.hstack([entries[:, needed][self._places[0]], self._errors]),
            np.hstack([jacobian[:, needed], np.ones(self._errors.shape)])[:, None],
            (residual - self.variables.values[self._errors].sum(axis=1))[:, None],
        )

    def _weighed(self, rows: Rows, slack: float) -> Rows:
        """Renew the levels' chances, and apply them to `_stated_rows`."""
        values = self._values
        # With the station's lasting error left open, since it would have swallowed a small excess.
        values["residual"] = (rows.residual[:, 0] + self.variables.values[self._errors[:, 1]]) * self._std
        values["variance"] = self._variances + np.square(first_path.STATION_ERROR[0] * self._std)
        values["noise"] = np.square(slack * self._std * self.path_scales[self._entries])
        values["distance"] = self._distances()
        weigh_values(values, self._shares, np.ones(TAIL), np.ones(TAIL))
        rows = rows._replace(residual=rows.residual - (values["mean"] / self._std)[:, None])
        return rows.weighted((values["weight"] * self._std**2)[:, None])

    def _height_damping(self) -> Rows:
        """Level with its station, a range has no slope in height, but a curvature of 1 / distance."""
        is_range = self._values["distance"] > 0.0
        values, scans = self._values[is_range], self.scans[self._scans[is_range]]
        roots = np.sqrt(values["weight"] * np.sqrt(values["noise"]) / values["distance"])
        heights = (
            np.column_stack([scans["vehicle"], scans["antenna_position"], scans["station_position"]]) + Z
        )
        return Rows(heights, roots[:, None, None] * (1.0, 1.0, -1.0), np.zeros((len(roots), 1)))

    def path_rows(self, slack: float) -> Iterator[Rows]:
        yield self._weighed(self._stated_rows(), slack)
        yield self._height_damping()
        yield from (chain.rows(self.variables.values) for chain in self._chains)

    def learn_errors(self, marginals: Marginals) -> None:
        """The predictions' variances, the levels' shares, and the noise where it is above the stated."""
        values, stated = self._values, self._stated_rows()
        self._variances = marginals.leverages(stated)[:, 0] * self._std**2
        self._weighed(stated, 1.0)
        is_range = self._entries == DELAY
        draws = np.minimum(values["gap"] / LEVEL_SECONDS, 1.0) * is_range
        counts = draws @ values["levels"] + _PRIOR_LEVELS * np.array(first_path.USUAL_SHARES)
        counts[1:] = counts[1:].mean()  # One level alone would pass for a scale error.
        self._shares = counts / counts.sum()
        in_sight = np.where(is_range, values["chances"][:, 0], values["chances"][:, :TAIL].sum(axis=1))
        squares, freedom = (
            np.bincount(self._entries, in_sight * each, PATH_SIZE) + _PRIOR_PATHS
            for each in (stated.residual[:, 0] ** 2, (1.0 - values["weight"] * self._variances).clip(0.0))
        )
        self.path_scales = np.sqrt(np.maximum(squares / freedom, 1.0))


def earliest_paths(paths: Array, scans: Array) -> Array:
    """The index of each scan's shortest path. `scans` has each path's."""
    order = np.lexsort((paths["value"][:, DELAY], scans))
    return order[np.unique(scans[order], return_index=True)[1]]
