"""The other sensors of a drive, each as a measurement of the state at the next scan and of its own error."""

from collections.abc import Iterator

import numpy as np

from pmbm_slam_ros.models.calibration import LATENCY
from pmbm_slam_ros.models.geometry import HEADING, Z
from pmbm_slam_ros.models.measurement import MEASUREMENT
from pmbm_slam_ros.models.motion import ODOMETRY
from pmbm_slam_ros.models.rates import coasted
from pmbm_slam_ros.models.sensors import SENSORS
from pmbm_slam_ros.models.sensors.sensor import Layout
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.survey.filtering import Filtered, joined
from pmbm_slam_ros.survey.installation import Installation
from pmbm_slam_ros.survey.least_squares import Rows, outlier_weights
from pmbm_slam_ros.survey.route import Route
from pmbm_slam_ros.survey.variables import Variables, add_lasting_error

_WIDENING = 2.0


class Samples:
    """One sensor's samples. What the filter excluded has no weight, until it fits the smoothed route."""

    def __init__(
        self,
        kind: type,
        number: int,
        drive: Filtered,
        route: Route,
        variables: Variables,
        installation: Installation,
    ) -> None:
        sensor = SENSORS[kind]
        self.sensor, self.drive_number, self._route = sensor, number, route
        found = [
            (aid, scan)
            for scan, aids in enumerate(drive.aids)
            for aid in aids
            if isinstance(aid.sample, kind) and (sensor.works_in_plane or not drive.parameters.planar)
        ]
        scans = np.array([scan for _, scan in found], int)
        self.epochs, self.is_kept = route.epochs[scans], ~drive.is_excluded(sensor.name, scans)
        self.aids = [(*aid, route.rates[scan]) for aid, scan in found] if self.is_kept.any() else []
        if not self.aids:
            return
        self._quantities = {each: installation.of_vehicle(number, drive, each) for each in sensor.quantities}
        # The route is that of the stamps, so the radio's latency is nothing to another sensor.
        self._quantities[LATENCY] = variables.add(np.zeros(1), std=0.0)[0]
        self._vehicles = route.entries[self.epochs, 0].tolist()
        self._rows_used = 2 if drive.parameters.planar else None
        self._errors, self._chain = add_lasting_error(
            variables, route.seconds[self.epochs], sensor.error_std, sensor.error_seconds
        )

    def _whitened(self, values: Array) -> Rows:
        aids = self.aids
        if self._route.model.kind != ODOMETRY:
            velocities = self._route.velocities(values)[self.epochs, :Z] @ (1.0, 1j)
            headings = values[self._route.entries[self.epochs, HEADING]]
            aids = [
                (sample, *coasted(since, velocity, heading))
                for (sample, since, _), velocity, heading in zip(aids, velocities, headings, strict=True)
            ]
        made = [
            self.sensor.measure(*aid, values, Layout(first, error, self._quantities, 0.0))
            for aid, first, error in zip(aids, self._vehicles, self._errors.tolist(), strict=True)
        ]
        each = joined(made, MEASUREMENT)
        size, columns = self._rows_used or each["rows"][0], each["columns"][0]
        whiten = np.linalg.inv(np.linalg.cholesky(each["noise"][:, :size, :size]))
        residual = (whiten @ each["residual"][:, :size, None])[..., 0]
        return Rows(each["entries"][:, :columns], whiten @ each["jacobian"][:, :size, :columns], residual)

    def rows(self, values: Array, slack: float) -> Iterator[Rows]:
        if self.aids:
            rows = self._whitened(values)
            squares = np.square(rows.residual / slack).sum(axis=1, keepdims=True)
            yield rows.weighted(self.is_kept[:, None] * outlier_weights(squares, rows.residual.shape[1]))
            yield self._chain.rows(values)

    def fits(self, values: Array) -> Array:
        """For each sample. The gate is wider than the filter's, since it leaves out the route's own doubt."""
        if not self.aids:
            return np.zeros(len(self.epochs), bool)
        return np.square(self._whitened(values).residual).sum(axis=1) < _WIDENING * self.sensor.gate

    def readmit(self, values: Array) -> None:
        if not self.is_kept.all():
            self.is_kept |= self.fits(values)
