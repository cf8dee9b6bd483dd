"""Runs the filter on scans that are checked and in order."""

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.filters import make_filter
from pmbm_slam_ros.filters.protocol import Filter
from pmbm_slam_ros.models.geometry import HEADING, Link, X, Y, place_receiver
from pmbm_slam_ros.models.motion import VEHICLE_SIZE, Gaussian, MotionStep, vehicle_prior
from pmbm_slam_ros.models.vectors import Vector
from pmbm_slam_ros.records import Array, RadioMap, Ray, Status
from pmbm_slam_ros.slam.atlas import Atlas
from pmbm_slam_ros.slam.walls import make_rays


class Navigator:
    def __init__(self, parameters: Parameters, radio_map: RadioMap | None) -> None:
        self._parameters = parameters
        self._atlas = Atlas(parameters, radio_map)
        self._heard: dict[tuple[str, str], tuple[Array, Vector, Vector]] = {}
        self.status = Status.WAITING
        self.filter: Filter | None = None
        self.vehicle = Gaussian(np.full(VEHICLE_SIZE, np.nan), np.full((VEHICLE_SIZE, VEHICLE_SIZE), np.nan))
        initial = parameters.initial
        if initial.state is not None:
            self.vehicle = vehicle_prior(parameters, np.array(initial.state), np.diag(np.square(initial.std)))
            self.filter = make_filter(parameters, self.vehicle, self._atlas.next_id)

    def apply(self, step: MotionStep, source: tuple[str, str], link: Link, paths: Array) -> None:
        if self.filter is None:
            self.status = Status.STARTING
            return
        self.filter.predict(step)
        self._atlas.recall(self.filter, source[0], *self.vehicle.mean[:2].tolist())
        fit = self.filter.update(link, paths)
        self.vehicle = self.filter.vehicle()
        antenna = place_receiver(self.vehicle.mean, link).position
        self._atlas.note(fit.origins, antenna)
        self._atlas.collect(self.filter)
        self._heard = {source: (fit.origins.copy(), link.station_position, antenna)}
        self.status = Status.TRACKING if fit.origins["steers"].any() else Status.DEAD_RECKONING

    def set_pose(self, pose: Array, covariance: Array) -> None:
        mean, spread = (
            np.nan_to_num(self.vehicle.mean[:5]),
            np.diag(np.nan_to_num(self.vehicle.covariance.diagonal()[:5])),
        )
        mean[[X, Y, HEADING]] = pose
        spread[np.ix_([X, Y, HEADING], [X, Y, HEADING])] = covariance
        self.vehicle = vehicle_prior(self._parameters, mean, spread)
        self.filter = make_filter(self._parameters, self.vehicle, self._atlas.next_id)

    def radio_map(self) -> RadioMap:
        return self._atlas.radio_map([] if self.filter is None else self.filter.landmarks())

    def rays(self) -> list[Ray]:
        return [ray for heard in self._heard.values() for ray in make_rays(*heard)]
