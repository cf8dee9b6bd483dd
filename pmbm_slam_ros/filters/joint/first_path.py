"""The update for a radio that reports one path a scan. Nothing is mapped from it.

Each measured value is a scalar y = h(x) with the error of `models/first_path.py`. The posterior of y is a
Gaussian sum, and the state takes its mean and variance (assumed density filtering). Each station's level is a
hidden Markov chain, and the share of each level is learned from the drive.
"""

import copy
import math

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.filters.joint.belief import Belief, placement_of
from pmbm_slam_ros.filters.joint.noise import learn_noise, update_noise_factors
from pmbm_slam_ros.filters.joint.state import (
    State,
    add_gaussian,
    add_lasting_error,
    clear_entries,
    compact,
    offset_of,
    propagate_linear,
    remove_block,
)
from pmbm_slam_ros.filters.joint.update import set_marginal
from pmbm_slam_ros.models import first_path
from pmbm_slam_ros.models.first_path import LEVEL_SECONDS, LEVELS, TAIL, component, weigh_components
from pmbm_slam_ros.models.geometry import DELAY, HEADING, PATH_SIZE, STATION, Link
from pmbm_slam_ros.models.likelihood import difference, entry_span
from pmbm_slam_ros.models.measurement import ABSENT, add_columns
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.models.path_model import linearize_path
from pmbm_slam_ros.models.vectors import length, minus, wrap
from pmbm_slam_ros.records import Array, Record

_PRIOR_PATHS, _MEMORY_PATHS = 20.0, 300.0  # that the usual shares count for, and over which they are learned
_REPEAT_MARGIN = 3.0  # The error outlasts its level, and is not Gaussian.
_MOST_STATIONS = 24  # the latest heard
_TELLING_LEVEL = 3  # a path teaches the shares as far as the prediction could tell this level from none

# All that one path's update reads and changes. The first three are blocks.
SOURCE = np.dtype(
    [
        ("value", np.int64),  # y, while it is updated
        ("common_error", np.int64),
        ("station_error", np.int64),
        ("heard_at", np.float64),
        ("levels", np.float64, (len(LEVELS),)),
        ("densities", np.float64, (TAIL + 1,)),
        ("is_taken", np.uint8),
    ],
    align=True,
)


@inner_kernel
def _predict_value(
    belief: Belief, link: Link, blocks: Array, path: Record, entry: int, source: Record
) -> tuple[float, float, float]:
    """Give the state y, less its prediction. Returns the residual, its noise and a range's distance."""
    state, innovation, model = belief.state, belief.scratch["innovation"], belief.scratch["measurement"]
    placement = placement_of(belief, link, blocks)
    station, antenna = placement.link.station_position, placement.receiver.position
    linearize_path(STATION, placement, station, ABSENT, innovation, model)
    model["rows"] = 1
    for column in range(model["columns"]):
        model["jacobian"][0, column] = model["jacobian"][entry, column]
    residual = difference(entry, path["value"][entry], innovation["predicted"][entry])
    noise, distance = path["noise"][entry, entry] * max(belief.totals["noise_factor"][entry], 1.0), 0.0
    if entry == DELAY:
        distance = length(minus(station, antenna))
        for block in (source["common_error"], source["station_error"]):
            error, std = offset_of(state, block), math.sqrt(noise)
            model["jacobian"][0, add_columns(model, error, 1)] = std
            residual -= std * state.mean[error]
    clear_entries(state, offset_of(state, source["value"]), 1)
    propagate_linear(state, offset_of(state, source["value"]), model)
    return residual, noise, distance


@inner_kernel
def _update_value(
    belief: Belief, source: Record, residual: float, noise: float, distance: float, repeats: float
) -> None:
    """By the components' chances. What lasts of an error is shared by so many `repeats`."""
    state, y = belief.state, offset_of(belief.state, source["value"])
    variance, slope, curvature = state.covariance[y, y], 0.0, 0.0
    for k in range(TAIL + 1):
        mean, new, lasting = component(k, distance, noise)
        total, chance = variance + new + repeats * lasting, source["densities"][k]
        slope += chance * (residual - mean) / total
        curvature += chance * (1.0 / total - ((residual - mean) / total) ** 2)
    if variance > 0.0:
        kept = min(max(1.0 - variance * (curvature + slope**2), 1e-12), 1.0)
        set_marginal(state, belief.update, y, variance * slope, variance * kept)
    state.mean[HEADING] = wrap(state.mean[HEADING])


@inner_kernel
def _learn_levels(source: Record, counts: Array, worth: float) -> None:
    """The tail and a false path say nothing of the level."""
    levels, chances = source["levels"], source["densities"]
    silent = 1.0 - chances[:TAIL].sum()
    for k in range(TAIL):
        levels[k] = chances[k] + silent * levels[k]
        counts[k] += worth * levels[k] - counts[k] / _MEMORY_PATHS


@kernel
def apply_first_path(
    belief: Belief, link: Link, blocks: Array, path: Record, source: Record, counts: Array, is_clock_new: bool
) -> float:
    """Returns the log-likelihood over that of a false path. `counts` are the paths seen at each level."""
    world, state, chances = belief.world, belief.state, source["densities"]
    seconds, log_likelihood = belief.totals["now"]["seconds"] - source["heard_at"], 0.0
    kept, seen = first_path.kept_level(seconds), counts.sum()
    for k in range(TAIL):
        source["levels"][k] = kept * source["levels"][k] + (1.0 - kept) * counts[k] / seen
    source["heard_at"], source["is_taken"] = belief.totals["now"]["seconds"], 1
    update_noise_factors(belief)
    if seconds == math.inf:  # A new station may have taken the place of another.
        compact(state)
    for entry in range(PATH_SIZE):
        if not path["measured"][entry]:
            continue
        residual, noise, distance = _predict_value(belief, link, blocks, path, entry, source)
        y = offset_of(state, source["value"])
        variance, span = state.covariance[y, y], entry_span(world, entry)
        false = 1e-300 if is_clock_new and entry == DELAY else first_path.false_density(world, entry)
        total = weigh_components(residual, variance, distance, noise, source["levels"], chances) + false
        for k in range(TAIL + 1):
            chances[k] /= total
        log_likelihood += math.log(total * span)
        source["is_taken"] &= false < 0.5 * total
        _update_value(
            belief,
            source,
            residual,
            noise,
            distance,
            1.0 + _REPEAT_MARGIN * LEVEL_SECONDS / max(seconds, 0.01),
        )
        # A path that is early cannot have come through a wall, however far out it is.
        is_noise, free = entry != DELAY or residual < 0.0, noise / (variance + noise)
        in_sight = 1.0 if is_noise and false < 0.5 * total else chances[0] + chances[TAIL]
        if entry == DELAY:
            telling = noise + component(_TELLING_LEVEL, distance, noise)[2]
            _learn_levels(source, counts, telling / (variance + telling))
        learn_noise(belief, entry, in_sight * free * residual**2 / (variance + noise), in_sight * free)
    return log_likelihood


class FirstPaths:
    """What is known of each station's errors. Its blocks are added at the first path."""

    def __init__(self) -> None:
        self._counts, self._sources = _PRIOR_PATHS * np.array(first_path.USUAL_SHARES), dict[int, Array]()
        self._shared: tuple[int, ...] = ()

    @property
    def has_begun(self) -> bool:
        return bool(self._shared)

    def copy(self) -> "FirstPaths":
        twin = copy.copy(self)
        twin._counts, twin._sources = (
            self._counts.copy(),
            {key: each.copy() for key, each in self._sources.items()},
        )
        return twin

    def apply(
        self, belief: Belief, link: Link, blocks: Array, path: Record, is_clock_new: bool
    ) -> tuple[float, bool]:
        """Returns the path's log-likelihood, and whether it was taken."""
        known = self._sources.pop(link.station, None)
        self._sources[link.station] = source = self._new_source(belief.state) if known is None else known
        log_likelihood = apply_first_path(belief, link, blocks, path, source[0], self._counts, is_clock_new)
        return log_likelihood, bool(source[0]["is_taken"])

    def _new_source(self, state: State) -> Array:
        if not self._shared:
            value = add_gaussian(state, Gaussian(np.zeros(1), np.zeros((1, 1))))
            self._shared = value, add_lasting_error(state, *first_path.COMMON_ERROR)
        if len(self._sources) == _MOST_STATIONS:
            remove_block(state, self._sources.pop(next(iter(self._sources)))["station_error"][0])
        source = np.zeros(1, SOURCE)
        source["value"], source["common_error"] = self._shared
        source["station_error"], source["heard_at"] = (
            add_lasting_error(state, *first_path.STATION_ERROR),
            -math.inf,
        )
        return source
