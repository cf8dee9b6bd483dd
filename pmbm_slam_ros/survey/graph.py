"""The factor graph of a survey: its variables, its measurements, and Gauss-Newton over them."""

from collections.abc import Iterator, Sequence

import numpy as np

from pmbm_slam_ros.models.geometry import BIAS, POSE_SIZE, STATION, Z
from pmbm_slam_ros.models.likelihood import INNOVATION
from pmbm_slam_ros.models.measurement import MEASUREMENT
from pmbm_slam_ros.models.paths import PATH
from pmbm_slam_ros.models.sensors import SENSORS
from pmbm_slam_ros.models.world import make_world
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.survey import path_kernels, tracks
from pmbm_slam_ros.survey.aids import Samples
from pmbm_slam_ros.survey.filtering import Filtered, joined
from pmbm_slam_ros.survey.installation import Installation
from pmbm_slam_ros.survey.least_squares import Marginals, NormalEquations, Rows, outlier_weights
from pmbm_slam_ros.survey.path_kernels import COLUMNS, ENDS, SIGHTING
from pmbm_slam_ros.survey.planes import plane_rows
from pmbm_slam_ros.survey.route import Route
from pmbm_slam_ros.survey.tracks import LANDMARK, Heard
from pmbm_slam_ros.survey.variables import Variables

_CHUNK = 20_000  # paths linearized at a time, which bounds the memory
_MOST_STEPS = 8
_SETTLED = 0.001  # the fall in χ², per variable, below which no further step is taken
_LANDMARK_STEP = 10.0  # m: damps the directions that a landmark's paths leave open


class Graph:
    """`sightings` are the paths in use. Their `owners` index `landmarks`, or are negative for direct paths.

    `coplanar` has pairs of virtual anchors that are one wall. `path_scales` multiplies each entry's noise.
    """

    def __init__(self, drives: Sequence[Filtered]) -> None:
        self.drives, self.variables = drives, Variables()
        self.world = make_world(drives[0].parameters)
        self.stations = list({name: None for drive in drives for name in drive.parameters.base_stations})
        self.routes = [Route(drive, self.variables) for drive in drives]
        self.installation = Installation(self.variables, self.stations)
        parts = list(zip(drives, self.routes, strict=True))
        scans = [self.installation.add_drive(number, *part) for number, part in enumerate(parts)]
        self.aids = [
            Samples(kind, number, *part, self.variables, self.installation)
            for number, part in enumerate(parts)
            for kind in SENSORS
        ]
        self.vehicles = np.vstack([route.entries for route in self.routes])
        self.scans = np.concatenate(scans)
        self.scans["epoch"] = np.searchsorted(self.vehicles[:, 0], self.scans["vehicle"])
        self.starts = np.cumsum([0, *(count for drive in drives for count in drive.path_counts)])
        self.links = self.scans["station"] * len(self.variables.values) + self.scans["antenna_aim"]
        self.scan_of_path = np.repeat(np.arange(len(self.scans)), np.diff(self.starts))
        self.paths, self.path_scales = joined([drive.paths for drive in drives], PATH), np.ones(5)
        self.delay_std = float(np.sqrt(np.median(self.paths["noise"][:, 0, 0]))) if len(self.paths) else 1.0
        self.wander_scale = self.path_weight = 1.0
        self.last_gain = 0.0  # in χ², of the latest step: more than is left to gain
        self.pose_covariances = np.zeros((len(self.scans), POSE_SIZE, POSE_SIZE))
        self._size = len(self.variables.values)
        self.use(np.empty(0, LANDMARK), np.empty(0, SIGHTING), np.empty(0, int))

    def use(self, landmarks: Array, sightings: Array, owners: Array) -> None:
        """Replace the map and the associations."""
        order = np.argsort(sightings["path"])
        self.landmarks, self.sightings, self.owners = landmarks, sightings[order], owners[order]
        self.coplanar = np.empty((0, 2), int)
        std = np.hstack([np.full((len(landmarks), 3), _LANDMARK_STEP), landmarks["slip_std"]])
        std[:, 2::3] *= not self.world.planar
        values = np.hstack([landmarks["point"], landmarks["slip"] * (std[:, 3:] > 0.0)])
        self.variables.truncate(self._size)
        self.landmark_entries = self.variables.add(values, values * (1, 1, 1, 0, 0, 0), std)
        self._trust = np.append(tracks.trust(landmarks, self.delay_std), 1.0)
        self._travel = np.zeros(len(owners))
        mapped = self.owners >= 0
        antennas = self.heard().ends["antenna"][self.sightings["scan"][mapped]]
        self._travel[mapped] = tracks.travel(landmarks, self.owners[mapped], antennas)

    def rescale_paths(self, factors: Array) -> None:
        self.path_scales *= factors
        self.paths["noise"] *= np.outer(factors, factors)

    def _when_measured(self) -> tuple[Array, Array]:
        """The variables with each pose taken back by the latency, and the poses' rates."""
        values, latencies = self.variables.values.copy(), np.zeros((len(self.vehicles), 1))
        velocities = np.vstack([route.velocities(values) for route in self.routes])
        latencies[self.scans["epoch"], 0] = values[self.scans["latency"]]
        values[self.vehicles[:, :BIAS]] -= latencies * velocities
        return values, velocities

    def ends(self) -> Array:
        ends = np.zeros(len(self.scans), ENDS)
        path_kernels.place_ends(self.scans, self._when_measured()[0], ends)
        return ends

    def heard(self) -> Heard:
        ends, values = self.ends(), self._when_measured()[0]
        ends["covariance"] = self.pose_covariances
        strides = [
            np.linalg.norm(np.diff(values[route.entries[:, :Z]], axis=0), axis=1) for route in self.routes
        ]
        ends["stride"] = np.concatenate([np.append(each[:1].sum(), each) for each in strides])[
            self.scans["epoch"]
        ]
        return Heard(self.world, self.paths, ends, self.starts)

    def linearized_paths(self) -> Iterator[tuple[Array, Array, Rows]]:
        """For each chunk of the sightings: their owners, how many values each has, and their rows."""
        values, velocities = self._when_measured()
        for first in range(0, len(self.sightings), _CHUNK):
            part = slice(first, first + _CHUNK)
            sightings, owners, s = self.sightings[part], self.owners[part], self._travel[part]
            measurements, scans = np.zeros(len(s), MEASUREMENT), self.scans[sightings["scan"]]
            scratch = np.zeros(1, INNOVATION)[0]
            path_kernels.linearize(sightings, self.paths, self.scans, values, scratch, measurements)
            jacobian, residual = measurements["jacobian"][..., :COLUMNS], measurements["residual"]
            # A direct path has no Jacobian by a landmark, so any axes and entries will do for it.
            axes = np.concatenate([self.landmarks["axes"], np.zeros((1, 3, 3))])[owners]
            entries = np.vstack([self.landmark_entries, np.zeros(6, int)])[owners]
            by_slip = jacobian[..., -3:] @ (s[:, None, None] * axes.transpose(0, 2, 1))
            by_latency = -jacobian[..., :BIAS] @ velocities[scans["epoch"], :, None]
            rows = Rows(
                np.hstack([measurements["entries"][:, : COLUMNS - 3], entries, scans["latency"][:, None]]),
                np.concatenate([jacobian, by_slip, by_latency], axis=2),
                residual,
            )
            yield owners, measurements["rows"], rows

    def path_rows(self, slack: float) -> Iterator[Rows]:
        for owners, sizes, rows in self.linearized_paths():
            squares = np.square(rows.residual / slack).sum(axis=1)
            weights = self.path_weight * self._trust[owners] * outlier_weights(squares, sizes)
            yield rows.weighted(weights[:, None])

    def wander_rows(self) -> Rows:
        parts = [each.rows(self.variables.values) for each in self.installation.wander]
        rows = Rows(*(np.concatenate(field) for field in zip(*parts, strict=True)))
        return rows.weighted(np.full(rows.residual.shape, self.wander_scale**-2))

    def station_entries(self, stations: Array) -> Array:
        """(n, 3): the entries of their positions."""
        firsts = np.zeros(len(self.stations), int)
        firsts[self.scans["station"]] = self.scans["station_position"]
        return firsts[stations, None] + np.arange(3)

    def rows(self, slack: float) -> Iterator[Rows]:
        values = self.variables.values
        yield self.variables.prior_rows()
        yield from (rows for route in self.routes for rows in (route.start_rows(values), route.rows(values)))
        yield from (rows for aids in self.aids for rows in aids.rows(values, slack))
        yield from (start.rows(values) for start in self.installation.starts)
        yield self.wander_rows()
        yield from self.path_rows(slack)
        ends = np.hstack([self.landmark_entries[:, :3], self.station_entries(self.landmarks["station"])])
        ties = [tie.rows(values) for tie in self.installation.ties]
        for rows in (*ties, plane_rows(values, ends[self.coplanar].reshape(-1, 12))):
            squares = np.square(rows.residual / (3.0 * slack)).sum(axis=1, keepdims=True)
            yield rows.weighted(outlier_weights(squares, rows.residual.shape[1]))

    def settle(self, slack: float = 1.0) -> Marginals:
        """Iterate to the optimum. A `slack` above 1 is that much more patient with outliers at first."""
        variables, points = self.variables, self.landmark_entries[:, :3]
        equations = None
        for _ in range(_MOST_STEPS + int(np.log2(slack))):
            variables.mean[points] = variables.values[points]
            self.move_sightings()
            step = None if equations is None else equations.step(list(self.rows(slack)))
            if step is None:
                equations = None  # two would double the memory
                equations = self._equations(slack)
                step = equations.first_step
            variables.values += step.change
            self.last_gain = step.gain
            if slack == 1.0 and step.gain < _SETTLED * len(step.change):
                break
            slack = max(0.5 * slack, 1.0)
        self.move_sightings()
        for samples in self.aids:
            samples.readmit(variables.values)
        return self.marginals(equations)

    def _poses(self) -> Array:
        return np.column_stack([self.vehicles[self.scans["epoch"], :POSE_SIZE], self.scans["station_clock"]])

    def _equations(self, slack: float) -> NormalEquations:
        wanted = [np.hstack([route.entries[:-1], route.entries[1:]]) for route in self.routes]
        wanted += [self.installation.with_latency(n, route.entries) for n, route in enumerate(self.routes)]
        wanted += [self.landmark_entries, self._poses()]
        return NormalEquations(self.rows(slack), self.variables.std > 0.0, wanted)

    def marginals(self, equations: NormalEquations | None = None) -> Marginals:
        """Of these equations, or else of the variables as they are. It renews `pose_covariances`."""
        marginals = (equations or self._equations(1.0)).marginals()
        # A delay has the sum of the two clocks, which may be known far better than either.
        summed = np.eye(POSE_SIZE)[:, [*range(POSE_SIZE), BIAS]]
        self.pose_covariances = summed @ marginals.blocks(self._poses()) @ summed.T
        return marginals

    def move_sightings(self) -> None:
        values, mapped = self.variables.values[self.landmark_entries], self.owners >= 0
        self.landmarks["point"], self.landmarks["slip"] = values[:, :3], values[:, 3:]
        points = tracks.points_at(self.landmarks, self.owners[mapped], self._travel[mapped])
        self.sightings["point"][mapped], self.sightings["kind"][~mapped] = points, STATION
