"""The chances of the levels of `models/first_path.py` given a whole drive, and the Gaussian that they make.

The excess e has the mean and the variance of the levels' mixture. It lasts, so its n repeats share it:

    error  ~  N(E[e], noise + n Var[e]),    n = 1 + LEVEL_SECONDS / gap
"""

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.models.first_path import LEVEL_SECONDS, TAIL, component, kept_level, weigh_components
from pmbm_slam_ros.records import Array, Record

# A measured value. `variance` is its prediction's, `gap` the seconds since the last of its series, infinite
# for the first, and `false` the density of a false path. `weigh_values` fills the rest.
VALUE = np.dtype(
    [
        *((name, float) for name in ("residual", "variance", "distance", "noise", "gap", "false")),
        ("levels", float, (TAIL,)),
        ("chances", float, (TAIL + 1,)),  # of each level's core and of the tail
        *((name, float) for name in ("mean", "weight")),
    ]
)
_LEAST_WEIGHT = 1e-12


@inner_kernel
def _match_moments(value: Record) -> None:
    distance, noise, mean, square = value["distance"], value["noise"], 0.0, 0.0
    for k in range(TAIL):
        excess, _, lasting = component(k, distance, noise)
        mean += value["levels"][k] * excess
        square += value["levels"][k] * (excess**2 + lasting)
    shared = (1.0 + LEVEL_SECONDS / max(value["gap"], 0.01)) * max(square - mean**2, 0.0)
    value["mean"], value["weight"] = mean, _LEAST_WEIGHT
    for k in range(TAIL + 1):
        value["weight"] += value["chances"][k] / (component(k, distance, noise)[1] + shared)


@kernel
def weigh_values(values: Array, shares: Array, ones: Array, later: Array) -> None:
    """The forward-backward algorithm. A new level is drawn from `shares`. The last two hold ones."""
    for index in range(len(values)):
        value = values[index]
        levels, densities, kept = value["levels"], value["chances"], kept_level(value["gap"])
        weigh_components(
            value["residual"], value["variance"], value["distance"], value["noise"], ones, densities
        )
        for k in range(TAIL):
            before = kept * values[index - 1]["levels"][k] + (1.0 - kept) * shares[k]
            levels[k] = before * (densities[k] + densities[TAIL] + value["false"])
        total = levels.sum()
        for k in range(TAIL):
            levels[k] /= total
    for index in range(len(values) - 1, -1, -1):
        value = values[index]
        levels, chances, kept = value["levels"], value["chances"], kept_level(value["gap"])
        total = anew = tail = 0.0
        for k in range(TAIL):
            total += levels[k] * later[k]
        for k in range(TAIL):
            density = chances[k] + chances[TAIL] + value["false"]
            levels[k] *= later[k] / total
            chances[k] *= levels[k] / density
            tail += levels[k] * chances[TAIL] / density
            later[k] *= density
            anew += shares[k] * later[k]
        for k in range(TAIL):
            later[k] = kept * later[k] / anew + 1.0 - kept
        chances[TAIL] = tail
        _match_moments(value)
