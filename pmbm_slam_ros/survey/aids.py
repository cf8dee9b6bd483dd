"""The other sensors of a drive, each as a measurement of the state at the next scan and of its own error."""

from collections.abc import Iterator
from itertools import accumulate

import numpy as np

from pmbm_slam_ros.models.calibration import LATENCY
from pmbm_slam_ros.models.measurement import MEASUREMENT
from pmbm_slam_ros.models.rates import Rates
from pmbm_slam_ros.models.sensors import SENSORS
from pmbm_slam_ros.models.sensors.sensor import Layout
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.survey.filtering import Filtered, joined
from pmbm_slam_ros.survey.installation import Installation
from pmbm_slam_ros.survey.least_squares import Rows, outlier_weights
from pmbm_slam_ros.survey.route import Route
from pmbm_slam_ros.survey.variables import Sums, Variables

_SPANS = 10  # into which the time is cut over which a sensor's error forgets itself


class Samples:
    """One sensor's samples. Its lasting error is a Gauss-Markov chain."""

    def __init__(
        self,
        kind: type,
        number: int,
        drive: Filtered,
        route: Route,
        variables: Variables,
        installation: Installation,
    ) -> None:
        self._sensor = sensor = SENSORS[kind]
        rates = list(
            accumulate(drive.steps, lambda last, step: last.after(step, drive.parameters), initial=Rates())
        )[1:]
        found = [
            ((*aid, own), epoch)
            for aids, own, epoch in zip(drive.aids, rates, route.epochs, strict=True)
            for aid in aids
            if isinstance(aid.sample, kind) and (sensor.works_in_plane or not drive.parameters.planar)
        ]
        self.aids, self.epochs = [aid for aid, _ in found], np.array([epoch for _, epoch in found], int)
        self._quantities = {
            each: installation.of_vehicle(number, drive, each) for each in sensor.quantities if found
        }
        self._quantities[LATENCY] = installation.blocks["latency", number][0]
        self._vehicles = route.entries[self.epochs, 0].tolist()
        self._rows_used = 2 if drive.parameters.planar else None
        seconds = (route.stamps_ns - route.stamps_ns[0])[self.epochs] * 1e-9
        spans, which = np.unique(seconds * _SPANS // sensor.error_seconds, return_inverse=True)
        std = np.array(sensor.error_std)
        errors = variables.add(np.zeros((len(spans), len(std))))
        variables.std[errors[:1]], self._errors = std, errors[which, 0].tolist()
        kept = np.repeat(np.exp(-np.diff(spans) / _SPANS), len(std))
        self._chain = Sums(
            np.column_stack([errors[1:].ravel(), errors[:-1].ravel()]),
            np.column_stack([np.ones_like(kept), -kept]),
            0.0,
            np.resize(std, len(kept)) * np.sqrt(1.0 - kept**2),
        )

    def _latency(self, values: Array) -> float:
        return float(values[self._quantities[LATENCY]])

    def rows(self, values: Array, slack: float) -> Iterator[Rows]:
        if not self.aids:
            return
        made = [
            self._sensor.measure(*aid, values, Layout(first, error, self._quantities, self._latency(values)))
            for aid, first, error in zip(self.aids, self._vehicles, self._errors, strict=True)
        ]
        each = joined(made, MEASUREMENT)
        size, columns = self._rows_used or each["rows"][0], each["columns"][0]
        whiten = np.linalg.inv(np.linalg.cholesky(each["noise"][:, :size, :size]))
        residual = (whiten @ each["residual"][:, :size, None])[..., 0]
        rows = Rows(each["entries"][:, :columns], whiten @ each["jacobian"][:, :size, :columns], residual)
        yield rows.weighted(outlier_weights(np.square(residual / slack).sum(axis=1, keepdims=True), size))
        yield self._chain.rows(values)
