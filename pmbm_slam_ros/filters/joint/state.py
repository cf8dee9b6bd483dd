"""One Gaussian N(mean, covariance) over a list of blocks, which knows nothing of what they stand for.

A block is named by its number. Its offset changes when the state is compacted, and its number does not.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.models.measurement import ABSENT
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.numba_shortcuts import typed_once
from pmbm_slam_ros.records import Array, Record

MAX_SIZE = 776  # a row is an odd number of cache lines, so that a column's entries do not evict one another
NO_BLOCK = 0  # its offset is `ABSENT`
_REFUTED = 20.0  # squared deviations from its stated value, beyond which an entry is surely not exact

BLOCK = np.dtype([("offset", np.int64), ("size", np.int64)], align=True)
ENTRY = np.dtype(
    [
        ("block", np.int64),  # `NO_BLOCK` once removed
        ("walk_rate", np.float64),  # variance per second
        ("decay_rate", np.float64),  # per second, of a Gauss-Markov process
        ("stated", np.float64),
        ("prior_variance", np.float64),  # about the stated value
        ("aligned_at", np.float64),  # of a point: the mean that its covariance was last aligned with
        ("source", np.int64),  # where it stood before the last compaction
        ("may_be_exact", np.uint8),  # it may be just as stated, and then does not wander
        ("tested", np.uint8),  # a score test may still set it free
        ("fixed", np.uint8),  # no update changes it
    ],
    align=True,
)


class State(NamedTuple):
    """Only the first `size[0]` entries are in use."""

    size: Array
    mean: Array
    covariance: Array
    entries: Array
    blocks: Array


def make_state() -> State:
    blocks = np.zeros(MAX_SIZE + 1, BLOCK)
    blocks[NO_BLOCK] = ABSENT, 0
    square, entries = np.zeros((MAX_SIZE, MAX_SIZE)), np.zeros(MAX_SIZE, ENTRY)
    return typed_once(State(np.zeros(1, np.int64), np.zeros(MAX_SIZE), square, entries, blocks))


def span_of(state: State, block: int) -> slice:
    offset, size = state.blocks[block].tolist()
    return slice(offset, offset + size)


def marginal(state: State, block: int) -> Gaussian:
    span = span_of(state, block)
    return Gaussian(state.mean[span].copy(), state.covariance[span, span].copy())


def add_gaussian(state: State, density: Gaussian, **fields: Any) -> int:
    """Add an independent block, with these fields of `ENTRY`. Returns `NO_BLOCK` if the state is full."""
    if state.size[0] + len(density.mean) > MAX_SIZE:
        return NO_BLOCK
    block = add_block(state, len(density.mean))
    span = span_of(state, block)
    state.mean[span], state.covariance[span, span] = density
    state.entries["aligned_at"][span] = density.mean
    for name, values in fields.items():
        state.entries[name][span] = values
    return block


def add_lasting_error(state: State, std: float | tuple[float, ...], seconds: float) -> int:
    """Add a Gauss-Markov process about zero, which forgets itself over `seconds`."""
    variances = np.square(np.atleast_1d(std))
    prior = Gaussian(0.0 * variances, np.diag(variances))
    return add_gaussian(state, prior, walk_rate=2.0 * variances / seconds, decay_rate=1.0 / seconds)


@inner_kernel
def offset_of(state: State, block: int) -> int:
    return state.blocks[block]["offset"]


@kernel
def add_block(state: State, size: int) -> int:
    """Append a block that is exactly zero."""
    block, offset = NO_BLOCK + 1, state.size[0]
    while state.blocks[block]["size"]:
        block += 1
    state.blocks[block]["offset"], state.blocks[block]["size"] = offset, size
    state.size[0] += size
    for index in range(offset, offset + size):
        entry = state.entries[index]
        entry["block"], entry["fixed"], entry["may_be_exact"], entry["tested"] = block, 0, 0, 0
        entry["walk_rate"] = entry["decay_rate"] = entry["stated"] = 0.0
    clear_entries(state, offset, size)
    return block


@inner_kernel
def clear_entries(state: State, offset: int, count: int) -> None:
    for index in range(offset, offset + count):
        state.mean[index] = 0.0
        for other in range(state.size[0]):
            state.covariance[index, other] = 0.0
    mirror_rows(state, offset, count)


@kernel
def remove_block(state: State, block: int) -> None:
    """Marginalize a block out. Its entries are free after the next `compact`."""
    offset = offset_of(state, block)
    for index in range(offset, offset + state.blocks[block]["size"]):
        state.entries[index]["block"] = NO_BLOCK
    state.blocks[block]["size"] = 0


@inner_kernel
def compact(state: State) -> None:
    """Close the gaps that removed blocks have left."""
    entries, size, unmoved = state.entries, 0, 0
    for source in range(state.size[0]):
        block = entries[source]["block"]
        if block != NO_BLOCK:
            if offset_of(state, block) == source:
                state.blocks[block]["offset"] = size
            entries[size], state.mean[size] = entries[source], state.mean[source]
            entries[size]["source"] = source
            size += 1
            unmoved += size > source
    for index in range(size):
        target, row = state.covariance[index], state.covariance[entries[index]["source"]]
        for other in range(unmoved if index >= unmoved else 0):
            target[other] = row[other]
        for other in range(np.uint64(unmoved), np.uint64(size)):
            target[other] = row[np.uint64(entries[other]["source"])]
    state.size[0] = size


@inner_kernel
def mirror_rows(state: State, offset: int, count: int) -> None:
    """Copy these rows of the covariance to their columns."""
    for index in range(offset, offset + count):
        row, column = state.covariance[index], np.uint64(index)  # unsigned, so that numba checks no sign
        for other in range(state.size[0]):
            state.covariance[other, column] = row[other]


@inner_kernel
def add_rows(target: Array, rows: Array, chosen: Array, weights: Array, count: int, size: int) -> None:
    """target += Σₖ weights[k] rows[chosen[k]], over `size` entries. Four at a time, to spare memory."""
    for k in range(0, count - 3, 4):
        a, b, c, d = rows[chosen[k]], rows[chosen[k + 1]], rows[chosen[k + 2]], rows[chosen[k + 3]]
        p, q, r, s = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        for index in range(size):
            target[index] += (p * a[index] + q * b[index]) + (r * c[index] + s * d[index])
    for k in range(count - count % 4, count):
        a, p = rows[chosen[k]], weights[k]
        for index in range(size):
            target[index] += p * a[index]


@kernel
def propagate_linear(state: State, offset: int, model: Record) -> None:
    """The covariance after y += J x, where y begins at `offset`, and `model` is a `MEASUREMENT` with J.

    y must be no part of x. The mean is left to the caller.
    """
    jacobian, columns = model["jacobian"], model["entries"]
    for row in range(model["rows"]):
        target = state.covariance[offset + row]
        add_rows(target, state.covariance, columns, jacobian[row], model["columns"], state.size[0])
        for other in range(model["rows"]):
            for column in range(model["columns"]):
                target[offset + other] += target[columns[column]] * jacobian[other, column]
    mirror_rows(state, offset, model["rows"])


@inner_kernel
def wander(state: State, seconds: float) -> None:
    """Each entry's own process: x ← exp(-decay t) x + noise. What may be exactly as stated holds still."""
    for index in range(state.size[0]):
        entry, row = state.entries[index], state.covariance[index]
        if entry["walk_rate"] == 0.0:
            continue
        if (state.mean[index] - entry["stated"]) ** 2 > _REFUTED * row[index]:
            entry["may_be_exact"] = 0
        if entry["may_be_exact"]:
            continue
        if entry["decay_rate"] > 0.0:
            kept = math.exp(-entry["decay_rate"] * seconds)
            state.mean[index] *= kept
            for other in range(state.size[0]):
                row[other] *= kept
            row[index] = kept * row[index] + (1.0 - kept**2) * 0.5 * entry["walk_rate"] / entry["decay_rate"]
            mirror_rows(state, index, 1)
        else:
            row[index] += entry["walk_rate"] * seconds
