"""The section of a scenario that says what is wrong with the installation, and which flaws a seed has."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pmbm_slam_ros.config.physical import Floats
from pmbm_slam_ros.config.schema import parameter
from pmbm_slam_ros.config.values import suggestion
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.simulation.randomness import Stream, generator

USUAL = ("station_aim", "station_clocks", "drift", "antenna_aim", "antenna_height", "sway")
# A kind's place here seeds its draws, so new ones go last.
KINDS = (*USUAL, "slopes", "station_positions", "latency", "misplaced_station", "swapped_ids")
_GROUPS = {"usual": USUAL, "all": KINDS, "none": ()}


def _deviations(default: Floats, meaning: str, high: float) -> Any:
    return parameter(default, meaning, low=0, high=high, length=3)


@dataclass(frozen=True)
class Flaws:
    kinds: str = parameter("", "The flaws by name, between commas; or `usual`, or `all`.")
    chance: float = parameter(1.0, "Chance that a seed has each of them.", low=0, high=1)
    station_aim_std: Floats = _deviations((0.0087, 0.0175, 0.035), "Error in roll, pitch and yaw, rad.", 3)
    station_position_std: Floats = _deviations((0.3, 0.3, 0.3), "Error in x, y and z, m.", 1000)
    station_clock: float = parameter(450.0, "Largest offset of a station's clock, m.", low=0, high=1e5)
    station_clock_wander_std: float = parameter(
        0.01, "Its random walk, m per square root of a second.", low=0, high=100
    )
    drift_ppm: float = parameter(20.0, "Largest drift of the receiver's clock, ppm.", low=0, high=300)
    antenna_aim_std: Floats = _deviations((0.0087, 0.0087, 0.026), "Error in roll, pitch and yaw, rad.", 3)
    antenna_height_std: float = parameter(0.3, "Error in an antenna's height, m.", low=0, high=10)
    sway: float = parameter(1.0, "Body roll and pitch, as a multiple of a car's.", low=0, high=10)
    grade: float = parameter(0.1, "Steepest slope of the road, as rise over run.", low=0, high=0.5)
    hill_length: float = parameter(150.0, "Distance from crest to crest, m.", low=1, high=1e5)
    latency: float = parameter(0.03, "How late the scans are stamped, s.", low=0, high=1)
    misplaced_by: float = parameter(5.0, "How far one station is from its stated place, m.", low=0, high=1e4)


def named_kinds(flaws: Flaws) -> set[str]:
    kinds: set[str] = set()
    for name in flaws.kinds.lower().replace(",", " ").split():
        if name not in (known := (*KINDS, *_GROUPS)):
            raise InputError(
                f"`flaws.kinds` has {name!r:.80}, which is none of {', '.join(known)}."
                + suggestion(name, known)
            )
        kinds.update(_GROUPS.get(name, (name,)))
    return kinds


def drawn_flaws(flaws: Flaws, seed: int) -> dict[str, np.random.Generator]:
    """The kinds that this seed has, each with its own stream: a flaw is the same alone and among others."""
    named = named_kinds(flaws)
    streams = {kind: generator(seed, Stream.FLAWS, 1 + KINDS.index(kind)) for kind in KINDS if kind in named}
    return {kind: rng for kind, rng in streams.items() if rng.random() < flaws.chance}
