"""The true noise over the stated one, learned for each entry of a path from what the fit leaves over."""

import math

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.models.geometry import PATH_SIZE
from pmbm_slam_ros.records import Array, Record

# In degrees of freedom: what the stated noise counts for at the start, and how much is remembered.
STATED_WEIGHT, _MEMORY = 12.0, 300.0
_LEAST_FACTOR, _MOST_FACTOR = 0.2, 10.0


@inner_kernel
def learn_noise(head: Record, entry: int, square: float, freedom: float) -> None:
    """Count a squared residual, over its corrected variance, of which `freedom` was not fitted away."""
    factor, known = head["noise_factor"][entry], head["noise_freedom"][entry]
    learned = factor * (known + min(square, 9.0 * freedom)) / (known + freedom)
    head["noise_factor"][entry] = min(max(learned, _LEAST_FACTOR), _MOST_FACTOR)
    head["noise_freedom"][entry] = min(known + freedom, _MEMORY)


@inner_kernel
def correct_noise(head: Record, stated: Array, corrected: Array) -> None:
    for j in range(len(stated)):
        corrected[j] = stated[j]
        noise = corrected[j]["noise"]
        for entry in range(PATH_SIZE):
            factor = math.sqrt(head["noise_factor"][entry])
            for other in range(PATH_SIZE):
                noise[entry, other] *= factor
                noise[other, entry] *= factor
