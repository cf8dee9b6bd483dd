"""Copies of what `joint` keeps between scans. They share the scratch, since one filter runs at a time."""

import numpy as np

from pmbm_slam_ros.filters.joint.belief import Belief
from pmbm_slam_ros.filters.joint.candidates import Candidates
from pmbm_slam_ros.filters.joint.state import State
from pmbm_slam_ros.numba_shortcuts import typed_once
from pmbm_slam_ros.records import Array


def _first_records(records: Array, count: int) -> Array:
    """An array of the same size, with the first `count`. Bytes copy far faster than fields."""
    twin = np.zeros(records.shape, records.dtype)
    twin[:count].view(np.uint8)[:] = records[:count].view(np.uint8)
    return twin


def _copy_state(state: State) -> State:
    size, covariance = state.size[0], np.zeros(state.covariance.shape)
    covariance[:size, :size] = state.covariance[:size, :size]
    entries, blocks = _first_records(state.entries, size), _first_records(state.blocks, len(state.blocks))
    return typed_once(State(state.size.copy(), state.mean.copy(), covariance, entries, blocks), like=state)


def copy_belief(belief: Belief) -> Belief:
    tracks, totals = _first_records(belief.tracks, belief.totals["count"]), np.array([belief.totals])[0]
    state = _copy_state(belief.state)
    return typed_once(
        Belief(belief.world, belief.tuning, state, tracks, totals, belief.update, belief.scratch), like=belief
    )


def copy_candidates(candidates: Candidates) -> Candidates:
    tracks = _first_records(candidates.tracks, candidates.used[0])
    scratch = candidates.evidence, candidates.pose_covariance, candidates.merged
    return typed_once(Candidates(candidates.used.copy(), tracks, *scratch), like=candidates)
