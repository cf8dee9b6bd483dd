"""The blocks of all that is calibrated. They enter the state when needed, and a silent station's leave it."""

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.physical import Antenna, Station
from pmbm_slam_ros.filters.joint.score_test import TESTED_SHARE, if_freed
from pmbm_slam_ros.filters.joint.state import (
    NO_BLOCK,
    State,
    add_gaussian,
    marginal,
    propagate_linear,
    remove_block,
    span_of,
)
from pmbm_slam_ros.models.calibration import (
    LATENCY,
    OF_A_STATION,
    RANGE_ERROR,
    STATION_CLOCK,
    STATION_POSITION,
    TURN_SCALE_ERROR,
    Key,
    Prior,
    Quantity,
    keys_of,
    measures_ranges,
    needs_no_clock,
    prior_of,
    with_learned,
)
from pmbm_slam_ros.models.geometry import BIAS, Link
from pmbm_slam_ros.models.measurement import make_measurement
from pmbm_slam_ros.models.motion import TURN_SCALE, Gaussian
from pmbm_slam_ros.models.sensors import OF_A_VEHICLE, fix, fixes_define_map, vehicle_prior_of
from pmbm_slam_ros.records import Array

_MOST_SILENT_STATIONS, _SILENT_SECONDS = 3, 5.0
_SYNCHRONIZED = 3.0  # m, of a stated clock deviation
_LEARNED = 0.7  # of its prior deviation: until then a quantity is reported as it was stated
_FARTHEST = 5.0  # prior deviations: a sensor that is farther off does not fit, and has no calibration


class Installation:
    def __init__(self, parameters: Parameters, state: State, misplaced_std: float) -> None:
        self._parameters, self._state, self._misplaced_std = parameters, state, misplaced_std
        self._stations = list(parameters.base_stations.values())
        self._as_left = self._stations.copy()  # with what had been learned, so that a long drive stays quick
        self._antennas = list(parameters.antennas.values()) or [Antenna()]
        self._blocks: dict[Key, int] = {}
        self._left: dict[Key, tuple[Gaussian, float]] = {}  # what had been learned, and when
        self._links: dict[tuple[int, int], Array] = {}
        self._heard: dict[int, float] = {}
        self._reference: Key | None = None
        if parameters.motion.model == "odometry":  # The vehicle's own blocks hold this one.
            self._blocks[Key(TURN_SCALE_ERROR)] = int(state.entries["block"][TURN_SCALE])
            self._begin_test(Key(TURN_SCALE_ERROR))

    def copy(self, state: State) -> "Installation":
        """For a copy of the `state`."""
        twin = copy.copy(self)
        twin._state, twin._stations, twin._blocks = state, self._stations.copy(), self._blocks.copy()
        twin._as_left = self._as_left.copy()
        twin._left, twin._links, twin._heard = self._left.copy(), self._links.copy(), self._heard.copy()
        return twin

    def restate(self, index: int, station: Station) -> None:
        """Forget a station, and take it to be as given. Its clock is no longer the time."""
        self.forget(index)
        self._stations[index] = self._as_left[index] = station
        if self._reference == Key(STATION_CLOCK, index):
            self._reference = None

    def holds(self, link: Link) -> bool:
        return (link.station, link.antenna) in self._links

    def blocks(self, link: Link) -> Array:
        """Those of `keys_of` the link. One that the state does not hold has none."""
        held = self._links.get((link.station, link.antenna))
        return np.full(len(keys_of(link)), NO_BLOCK, np.int64) if held is None else held

    def enter(self, link: Link, seconds: float) -> Array:
        """A link's `blocks`, which are added if need be."""
        pair = link.station, link.antenna
        if pair not in self._links:
            if Key(RANGE_ERROR) not in self._blocks and not measures_ranges(self._parameters):
                self._refer_clocks(Key(STATION_CLOCK, link.station))
            self._links[pair] = np.array([self._add(key, seconds) for key in keys_of(link)], np.int64)
        self._heard[link.station] = seconds
        return self._links[pair]

    def offset(self, quantity: Quantity) -> int:
        """Where one of the vehicle's begins in the state. It is added if need be, even if it is exact."""
        if (key := Key(quantity)) not in self._blocks and self._add(key, 0.0) == NO_BLOCK:
            self._blocks[key] = add_gaussian(self._state, self.belief(key))
        return span_of(self._state, self._blocks[key]).start

    def widen(self, quantity: Quantity, may_be_exact: bool = False) -> None:
        """Give a tested quantity of the vehicle its wide prior, from now on."""
        state, span = self._state, span_of(self._state, self._blocks.get(Key(quantity), NO_BLOCK))
        for index in span.start + np.flatnonzero(state.entries["tested"][span]):
            entry = state.entries[index]
            entry["prior_variance"] /= TESTED_SHARE**2
            state.covariance[index, index] += entry["prior_variance"]
            entry["tested"], entry["may_be_exact"] = 0, may_be_exact

    def scores(self) -> dict[Quantity, float]:
        """For each tested quantity of the vehicle, the log-odds that it is not as stated."""
        scores = {}
        for quantity in OF_A_VEHICLE:
            span = span_of(self._state, self._blocks.get(Key(quantity), NO_BLOCK))
            if count := int(self._state.entries["tested"][span].sum()):  # Exact entries come last.
                scores[quantity] = if_freed(self._state, slice(span.start, span.start + count)).log_odds
        return scores

    def silent_blocks(self, seconds: float) -> dict[Key, int]:
        """The blocks of the station that has been silent for longest, if too many stations are."""
        silent = [index for index, heard in self._heard.items() if seconds - heard > _SILENT_SECONDS]
        if len(silent) <= _MOST_SILENT_STATIONS:
            return {}
        station = min(silent, key=self._heard.__getitem__)
        return {Key(each, station): self._blocks[Key(each, station)] for each in OF_A_STATION}

    def leave(self, learned: dict[Key, Gaussian], seconds: float) -> None:
        """Remove a station's blocks, and keep what was learned for its return."""
        for key, density in learned.items():
            block = self._blocks.pop(key)
            remove_block(self._state, block)
            if block != NO_BLOCK:
                self._left[key] = density, seconds
            self._heard.pop(key.owner, None)
            self._links = {pair: blocks for pair, blocks in self._links.items() if pair[0] != key.owner}
        for owner in {key.owner for key in learned}:
            self._as_left[owner] = self._stations[owner]
        for key in learned:
            if key in self._left:
                self._as_left[key.owner] = self._with_learned(self._as_left[key.owner], key)

    def forget(self, station: int) -> None:
        """Remove a station's blocks, and all that was learned of it."""
        keys = [Key(quantity, station) for quantity in OF_A_STATION]
        self.leave({key: self.belief(key) for key in keys if key in self._blocks}, 0.0)
        for key in keys:
            self._left.pop(key, None)
        self._as_left[station] = self._stations[station]

    def belief(self, key: Key) -> Gaussian:
        if self._blocks.get(key, NO_BLOCK) != NO_BLOCK:
            return marginal(self._state, self._blocks[key])
        prior = self._prior(key)
        return self._left[key][0] if key in self._left else Gaussian(prior.mean, np.diag(prior.std**2))

    def tested_positions(self) -> dict[int, int]:
        """By station, where a position that is taken as stated stands in the state."""
        held = ((key, block) for key, block in self._blocks.items() if block != NO_BLOCK)
        return {
            key.owner: span_of(self._state, block).start
            for key, block in held
            if key.quantity is STATION_POSITION and self._is_tested(key)
        }

    def learned(self) -> Parameters:
        """The parameters with all that was learned."""
        stations, antennas, sections = self._as_left.copy(), self._antennas.copy(), dict[str, Any]()
        for key in self._blocks:
            if key.quantity in OF_A_VEHICLE:
                group = key.quantity.group
                sections[group] = self._with_learned(
                    sections.get(group, getattr(self._parameters, group)), key
                )
            else:
                mounts: list = stations if key.quantity in OF_A_STATION else antennas
                mounts[key.owner] = self._with_learned(mounts[key.owner], key)
        names = self._parameters.antennas or ([] if antennas == self._antennas else ["antenna"])
        return replace(
            self._parameters,
            base_stations=dict(zip(self._parameters.base_stations, stations, strict=True)),
            antennas=dict(zip(names, antennas, strict=False)),
            **sections,
        )

    def _with_learned(self, section: Any, key: Key) -> Any:
        """A station, an antenna or a group of parameters, with this quantity if it was learned."""
        (mean, covariance), prior = self.belief(key), self._prior(key)
        std = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
        is_sure = not self._is_tested(key) and (std < _LEARNED * prior.std).any()
        fits = (
            key.quantity not in OF_A_VEHICLE
            or (np.abs(mean - prior.mean) <= _FARTHEST * prior.std + 1e-9).all()
        )
        is_learned = (is_sure or key == self._reference) and fits
        return with_learned(section, key.quantity, mean, std) if is_learned else section

    def _is_tested(self, key: Key) -> bool:
        """Where paths are only ranges or their differences, nothing else could hide a wrong position."""
        if key.quantity in OF_A_VEHICLE:
            tested = self._state.entries["tested"][span_of(self._state, self._blocks[key])]
            return bool(tested.any() and (tested | (self._prior(key).std == 0.0)).all())
        is_unstated = key.quantity is STATION_POSITION and self._stations[key.owner].position_std is None
        return is_unstated and not needs_no_clock(self._parameters)

    def _begin_test(self, key: Key) -> None:
        """Of those on which a wide prior would blur the pose from which landmarks and stations are found."""
        blurs = key.quantity in (LATENCY, RANGE_ERROR, TURN_SCALE_ERROR) or (
            key.quantity in (fix.LEVER_ARM, fix.DELAY) and fixes_define_map(self._parameters)
        )
        if blurs and (prior := self._prior(key)).may_be_exact and prior.std.any():
            state, span = self._state, span_of(self._state, self._blocks[key])
            entries, narrow = state.entries[span], (TESTED_SHARE * prior.std) ** 2
            entries["tested"], entries["may_be_exact"], entries["prior_variance"] = narrow > 0.0, 0, narrow
            state.mean[span] = entries["stated"] = prior.mean
            state.covariance[span, span] = np.diag(narrow)

    def _prior(self, key: Key) -> Prior:
        if key.quantity in OF_A_VEHICLE:
            return vehicle_prior_of(self._parameters, key.quantity)
        mount: Station | Antenna = (self._stations if key.quantity in OF_A_STATION else self._antennas)[
            key.owner
        ]
        prior = prior_of(self._parameters, mount, key.quantity)
        if self._is_tested(key):
            free = np.array([1, 1, not self._parameters.planar])
            return Prior(prior.mean, TESTED_SHARE * self._misplaced_std * free, may_be_exact=False)
        return prior._replace(std=0.0 * prior.std) if key == self._reference else prior

    def _refer_clocks(self, first: Key) -> None:
        """The start's bias is against the first station heard. Unless stations are stated to share a time,
        that one's clock is the time. Otherwise the bias is in doubt by minus that station's offset.
        """
        stated = (each.clock_offset_std for each in self._stations if each.clock_offset_std is not None)
        if min(stated, default=math.inf) > _SYNCHRONIZED:
            self._reference = first
        elif (block := self._add(first, 0.0)) != NO_BLOCK:
            minus_offset = make_measurement([0.0], [0.0], {span_of(self._state, block).start: [[-1.0]]})
            propagate_linear(self._state, BIAS, minus_offset[0])

    def _add(self, key: Key, seconds: float) -> int:
        if key not in self._blocks:
            prior, (mean, covariance) = self._prior(key), self.belief(key)
            walk_rate = key.quantity.walk_std**2 * (prior.std > 0.0)
            walk_rate *= not (
                key.quantity is STATION_CLOCK and measures_ranges(self._parameters)
            )  # a cable's
            away = seconds - self._left[key][1] if key in self._left else 0.0
            density = Gaussian(mean, covariance + np.diag(walk_rate * away))
            fields: dict[str, Any] = {
                "stated": prior.mean,
                "prior_variance": prior.std**2,
                "may_be_exact": (prior.std > 0.0) & prior.may_be_exact,
            }
            is_known = not prior.std.any()
            self._blocks[key] = (
                NO_BLOCK if is_known else add_gaussian(self._state, density, walk_rate=walk_rate, **fields)
            )
            self._begin_test(key)
        return self._blocks[key]
