"""One path for several that a landmark may have given, as probabilistic data association has it.

The likeliest alone would push two landmarks apart where their paths cross.
"""

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.models.geometry import PATH_SIZE
from pmbm_slam_ros.models.likelihood import difference
from pmbm_slam_ros.records import Array, Record

_LEAST_SHARE = 1e-6


@inner_kernel
def _gap(path: Record, other: Record, entry: int) -> float:
    both = path["measured"][entry] and other["measured"][entry]
    return difference(entry, path["value"][entry], other["value"][entry]) if both else 0.0


@kernel
def merge_paths(paths: Array, weights: Array, merged: Record) -> None:
    """The weighted mean, in the entries of the likeliest path. Its noise grows by the paths' spread."""
    best, total = 0, 0.0
    for j in range(len(paths)):
        best, total = j if weights[j] > weights[best] else best, total + weights[j]
    base, value, noise = paths[best], merged["value"], merged["noise"]
    for row in range(PATH_SIZE):
        value[row], merged["measured"][row] = base["value"][row], base["measured"][row]
        for column in range(PATH_SIZE):
            noise[row, column] = base["noise"][row, column]
    if weights[best] >= (1.0 - _LEAST_SHARE) * total:
        return
    for j in range(len(paths)):
        for row in range(PATH_SIZE):
            value[row] += weights[j] / total * _gap(paths[j], base, row)
    for j in range(len(paths)):
        for row in range(PATH_SIZE if weights[j] > _LEAST_SHARE * total else 0):
            across = weights[j] / total * _gap(paths[j], merged, row)
            for column in range(PATH_SIZE):
                noise[row, column] += across * _gap(paths[j], merged, column)
