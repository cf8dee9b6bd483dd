"""The stations, the antennas and the latency as variables of a survey."""

from collections import defaultdict
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import expit

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.physical import Antenna
from pmbm_slam_ros.filters.joint.tuning import STREET
from pmbm_slam_ros.models import calibration
from pmbm_slam_ros.models.calibration import (
    LATENCY,
    RANGE_ERROR,
    STATION_CLOCK,
    TURN_SCALE_ERROR,
    Quantity,
    measures_ranges,
    prior_of,
)
from pmbm_slam_ros.models.geometry import BIAS
from pmbm_slam_ros.models.motion import TURN_SCALE
from pmbm_slam_ros.models.sensors import SENSORS, vehicle_prior_of
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.survey.filtering import Filtered
from pmbm_slam_ros.survey.least_squares import Marginals
from pmbm_slam_ros.survey.route import Route
from pmbm_slam_ros.survey.variables import Sums, Variables

# Where each of a scan's blocks begins among the variables. `epoch` counts through all drives.
SCAN = np.dtype(
    [
        (name, np.int64)
        for name in (
            *("epoch", "station", "vehicle", "latency", "station_clock"),
            *("station_aim", "station_position", "antenna_aim", "antenna_position", "range_error"),
        )
    ]
)
OF_A_STATION = {"station_aim": calibration.STATION_AIM, "station_position": calibration.STATION_POSITION}
OF_AN_ANTENNA = {"antenna_aim": calibration.ANTENNA_AIM, "antenna_position": calibration.ANTENNA_POSITION}
UNNAMED_ANTENNA = "antenna"

_CLOCK_SECONDS = 5.0  # for which a station's clock is taken to hold
_CLOCK_STD_BETWEEN_DRIVES = 0.1  # m, unless the clock has been reset
_AIDS = {each.name for each in SENSORS.values()}
_SELDOM = ("latency", RANGE_ERROR.group, TURN_SCALE_ERROR.group)
_HELD_SHARE = 1e-3
_LOG_ODDS = 2.0  # weaker evidence decides nothing

Key = tuple[str, Any]  # a field of `SCAN`, and the station's name or the drive's number and antenna's name


class Installation:
    """Drives share the stations. Each has its own antennas and latency, since it may be another vehicle's."""

    def __init__(self, variables: Variables, stations: list[str]) -> None:
        self._variables, self._stations = variables, stations
        self.blocks: dict[Key, Array] = {}
        self.vehicle_blocks: dict[tuple[Quantity, int], Array] = {}
        self.clocks: dict[str, list[int]] = defaultdict(list)  # each station's, in the order of time
        self.wander: list[Sums] = []
        self.ties: list[Sums] = []
        self.starts: list[Sums] = []
        self._maybe_exact: dict[Key, list[int]] = defaultdict(list)
        self._held_std: dict[int, float] = {}
        self._held_doubt: dict[int, float] = {}  # the mean square of a held latency's error

    def add_drive(self, number: int, drive: Filtered, route: Route) -> Array:
        """Add what the drive's scans depend on, and return them as `SCAN`s."""
        stated, learned = drive.parameters, drive.calibration
        scans, sources = np.zeros(len(drive.sources), SCAN), np.array(drive.sources)
        scans["vehicle"] = route.entries[route.epochs, 0]
        std = prior_of(stated, stated.sensor, LATENCY).std
        self.blocks["latency", number] = self._variables.add(np.zeros(1), 0.0, std)
        self._maybe_exact["latency", number] = self.blocks["latency", number].tolist()
        scans["latency"] = route.latency = self.blocks["latency", number][0]
        scans["range_error"] = self.of_vehicle(number, drive, RANGE_ERROR)
        route.range_scale = scans["range_error"][0] + 1
        if stated.motion.model == "odometry":
            route.entries[:, TURN_SCALE] = self.of_vehicle(number, drive, TURN_SCALE_ERROR)
        for name in dict.fromkeys(sources[:, 0].tolist()):
            own, mounts = sources[:, 0] == name, (stated.base_stations[name], learned.base_stations[name])
            scans["station"][own] = self._stations.index(name)
            for field, quantity in OF_A_STATION.items():
                scans[field][own] = self._block((field, name), (field, 0), stated, quantity, *mounts)
        for name in dict.fromkeys(sources[:, 1].tolist()):
            antenna = stated.antennas.get(name, Antenna())
            found = learned.antennas.get(name) or next(iter(learned.antennas.values()), antenna)
            for field, quantity in OF_AN_ANTENNA.items():
                first = self._block(
                    (field, (number, name)), (field, number), stated, quantity, antenna, found
                )
                scans[field][sources[:, 1] == name] = first
        self._add_clocks(drive, route, sources[:, 0], scans["station_clock"])
        return scans

    def of_vehicle(self, number: int, drive: Filtered, quantity: Quantity) -> int:
        """Where a quantity of this drive's vehicle begins. It is added if need be."""
        key = quantity, number
        if key not in self.vehicle_blocks:
            prior = vehicle_prior_of(drive.parameters, quantity)
            learned = getattr(getattr(drive.calibration, quantity.group), quantity.value)
            values = np.where(prior.std > 0.0, learned, prior.mean)
            self.vehicle_blocks[key] = self._variables.add(values, prior.mean, prior.std)
            self._maybe_exact[quantity.group, key] = self.vehicle_blocks[key].tolist() * prior.may_be_exact
        return self.vehicle_blocks[key][0]

    def _block(
        self, key: Key, group: Key, parameters: Parameters, quantity: Quantity, stated: Any, learned: Any
    ) -> int:
        if key not in self.blocks:
            prior = prior_of(parameters, stated, quantity)
            change = np.where(prior.std > 0.0, getattr(learned, quantity.value) - prior.mean, 0.0)
            values = prior.mean + (wrapped(change) if quantity.value == "rpy" else change)
            self.blocks[key] = self._variables.add(values, prior.mean, prior.std)
            self._maybe_exact[group] += self.blocks[key].tolist() * prior.may_be_exact
        return self.blocks[key][0]

    def _add_clocks(self, drive: Filtered, route: Route, heard: Array, entries: Array) -> None:
        """A chain of offsets for each station. The survey's first station keeps the time."""
        variables, stated = self._variables, drive.parameters
        offsets = {name: drive.calibration.base_stations[name].clock_offset_m for name in heard.tolist()}
        # Each drive's filter counted from its own first station.
        gaps = [
            variables.values[self.clocks[name][-1]] - offsets[name] for name in offsets if name in self.clocks
        ]
        shift = float(np.median(gaps)) if gaps and not measures_ranges(stated) else 0.0
        variables.values[route.entries[:, BIAS]] -= shift
        windows = route.seconds[route.epochs] // _CLOCK_SECONDS
        for name, offset in offsets.items():
            prior, own = prior_of(stated, stated.base_stations[name], STATION_CLOCK), heard == name
            is_reference = (
                name == heard[0] and not gaps and prior.may_be_exact and not measures_ranges(stated)
            )
            # The first station's wander cannot be told from the receiver's.
            wanders = prior.std[0] > 0.0 and name != heard[0] and not measures_ranges(stated)
            spans, which = np.unique(windows[own] * wanders, return_inverse=True)
            chain = variables.add(np.full(len(spans), offset + shift), prior.mean[0])
            entries[own], variables.std[chain[0]] = chain[which], prior.std[0]
            if is_reference or prior.std[0] == 0.0:
                variables.hold(chain)
            walk = STATION_CLOCK.walk_std * np.sqrt(np.diff(spans) * _CLOCK_SECONDS)
            self.wander.append(Sums(np.column_stack([chain[1:], chain[:-1]]), (1.0, -1.0), 0.0, walk))
            if name in self.clocks:
                pair = np.array([[chain[0], self.clocks[name][-1]]])
                self.ties.append(Sums(pair, (1.0, -1.0), 0.0, _CLOCK_STD_BETWEEN_DRIVES))
            self._maybe_exact["station_clock", 0] += [chain[0]] * prior.may_be_exact
            self.clocks[name] += chain.tolist()
            if name == heard[0] and not measures_ranges(stated):
                pair, target = (
                    np.array([[route.entries[0, BIAS], chain[0]]]),
                    route.start_bias + prior.mean[0],
                )
                self.starts.append(Sums(pair, (1.0, 1.0), target, max(route.start_bias_std, 1e-3)))

    def radio_entries(self) -> Array:
        ranges = (
            entries for (quantity, _), entries in self.vehicle_blocks.items() if quantity is RANGE_ERROR
        )
        return np.concatenate([*self.blocks.values(), *ranges, *self.clocks.values()])

    def hold_what_is_exact(self, marginals: Marginals) -> None:
        """Hold as stated each group that the evidence says is so, or says nothing of while all else is.

        The evidence is the log of the posterior density there over the prior's (Savage and Dickey).
        """
        variables, groups = self._variables, defaultdict(list)
        for (field, owner), members in self._maybe_exact.items():
            if entries := [entry for entry in members if variables.std[entry] > 0.0]:
                groups[field, owner[1] if field in _AIDS else owner].append(entries)
        evidence = {
            key: self._evidence(parts[0], marginals) for key, parts in groups.items() if key[0] not in _AIDS
        }
        is_flawed, held = min(evidence.values(), default=0.0) < -_LOG_ODDS, list[int]()
        for (field, owner), parts in groups.items():
            if (
                field in _AIDS
            ):  # A fix's delay and its lever arm hide each other, so all choices are compared.
                choices = (each for count in range(len(parts) + 1) for each in combinations(parts, count))
                best = max(
                    choices, key=lambda each: _LOG_ODDS * len(each) + self._evidence(sum(each, []), marginals)
                )
                held += sum(best, [])
            # The vehicle's errors are seldom there, and cost much to allow for.
            elif evidence[field, owner] > (_LOG_ODDS if is_flawed and field not in _SELDOM else -_LOG_ODDS):
                held += parts[0]
                if field == "latency":
                    entry, chance = parts[0][0], expit(-STREET.exact_log_odds - evidence[field, owner])
                    square = variables.values[entry] ** 2 + marginals.variances(np.array(entry))
                    self._held_doubt[entry] = float(chance * square)
        std = np.sqrt(marginals.variances(np.array(held, int)))
        self._held_std.update(zip(held, std.tolist(), strict=True))
        variables.std[held] = _HELD_SHARE * std  # so that all that depends on them follows in the next step

    def latency_doubt(self, number: int, route: Route, marginals: Marginals) -> Array:
        """What the states' covariances lack, since a latency that is held as stated may yet be otherwise."""
        entry = self.blocks["latency", number][0]
        variance = marginals.variances(np.array(entry))
        lacking = self._held_doubt.get(entry, 0.0) - variance
        if lacking <= 0.0:
            return np.zeros(())
        slopes = marginals.blocks(self.with_latency(number, route.entries))[:, :-1, -1:] / variance
        return lacking * slopes * slopes.transpose(0, 2, 1)

    def with_latency(self, number: int, entries: Array) -> Array:
        return np.column_stack([entries, np.repeat(self.blocks["latency", number], len(entries))])

    def _evidence(self, members: list[int], marginals: Marginals) -> float:
        """Only a few entries' correlations are known: those that one measurement ties together."""
        variables, entries = self._variables, np.array(members, int)
        gaps, covariance = (variables.values - variables.mean)[entries], marginals.blocks(entries[None])[0]
        if np.isnan(covariance).any():
            covariance = np.diag(covariance.diagonal())
        misfit = gaps @ np.linalg.solve(covariance, gaps) + np.linalg.slogdet(covariance)[1]
        return float(np.log(variables.std[entries]).sum() - 0.5 * misfit)

    def found(self, entries: Array, marginals: Marginals) -> tuple[Array, Array]:
        """Values and deviations. What is held as stated keeps the deviation with which it was checked."""
        held = np.array([self._held_std.get(entry, 0.0) for entry in entries.tolist()])
        values = np.where(held > 0.0, self._variables.mean[entries], self._variables.values[entries])
        return values, np.maximum(np.sqrt(marginals.variances(entries)), held)

    def calibration(self, number: int, stated: Parameters, marginals: Marginals) -> Parameters:
        """A drive's parameters with what the survey has found."""
        stations, antennas = dict(stated.base_stations), {}

        def learned(mount: Any, quantity: Quantity, entries: Array) -> Any:
            return calibration.with_learned(mount, quantity, *self.found(entries, marginals))

        for name in stations.keys() & self.clocks.keys():
            stations[name] = learned(stations[name], STATION_CLOCK, np.array(self.clocks[name][:1]))
            for field, quantity in OF_A_STATION.items():
                stations[name] = learned(stations[name], quantity, self.blocks[field, name])
        for name, antenna in (stated.antennas or {"": Antenna()}).items():
            for field, quantity in OF_AN_ANTENNA.items():
                if (field, (number, name)) in self.blocks:
                    antenna = learned(antenna, quantity, self.blocks[field, (number, name)])
            antennas[name or UNNAMED_ANTENNA] = antenna
        sections: dict[str, Any] = {}
        change, std = self.found(self.blocks["latency", number], marginals)
        if std.any():
            sections["sensor"] = calibration.with_learned(
                stated.sensor, LATENCY, stated.sensor.latency + change, std
            )
        for (quantity, owner), entries in self.vehicle_blocks.items():
            if owner == number and self._variables.std[entries].any():
                section = sections.get(quantity.group, getattr(stated, quantity.group))
                sections[quantity.group] = learned(section, quantity, entries)
        return replace(stated, base_stations=stations, antennas=antennas, **sections)
