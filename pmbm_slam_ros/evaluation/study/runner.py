"""Runs a study's trials and keeps each outcome on disk, so that an interrupted study goes on where it was."""

import hashlib
import logging
import pickle
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from pmbm_slam_ros.config import PARTICLE_FILTERS
from pmbm_slam_ros.evaluation.progress import with_progress
from pmbm_slam_ros.evaluation.study.setup import Setup
from pmbm_slam_ros.evaluation.study.trial import OUTCOME, Trial, run_trial
from pmbm_slam_ros.evaluation.study.workers import Pool
from pmbm_slam_ros.records import Array

_LOG = logging.getLogger(__name__)
_PACKAGE = Path(__file__).resolve().parents[2]

Outcomes = dict[str, list[Array]]  # for each method, an array of `OUTCOME` per run


def run_study(setup: Setup, methods: Sequence[str], runs: int, workers: Pool, store: Path | None) -> Outcomes:
    """On a recorded drive, a method that draws no random number runs once. `store` keeps outcomes."""
    trials = [
        Trial(method, run)
        for run in range(runs)
        for method in methods
        if run == 0 or setup.scenario is not None or method in PARTICLE_FILTERS
    ]
    folder = None if store is None else store / _fingerprint(setup)
    done = {} if folder is None else _stored(folder, trials)
    if done:
        _LOG.info("Resuming: %d of %d runs are done", len(done), len(trials))
    if missing := [trial for trial in trials if trial not in done]:
        with closing(workers(run_trial, setup, missing)) as results:
            for index, outcome in with_progress(results, len(trials), "run", len(done)):
                done[missing[index]] = outcome
                if folder is not None:
                    np.save(_file(folder, missing[index]), outcome)
    return {method: [done[trial] for trial in trials if trial.method == method] for method in methods}


def _fingerprint(setup: Setup) -> str:
    """Changes with the data, the parameters and the code, so that no other study's outcome is taken over."""
    digest = hashlib.sha256()
    for source in sorted(_PACKAGE.rglob("*.py")):
        digest.update(source.read_bytes())
    digest.update(pickle.dumps(setup))
    return digest.hexdigest()[:16]


def _file(folder: Path, trial: Trial) -> Path:
    return folder / f"{trial.method}-{trial.run}.npy"


def _stored(folder: Path, trials: Sequence[Trial]) -> dict[Trial, Array]:
    folder.mkdir(parents=True, exist_ok=True)
    outcomes = {}
    for trial in trials:
        try:
            outcome = np.load(_file(folder, trial))
        except (OSError, ValueError, EOFError):  # never written, or cut off by the interruption
            continue
        if outcome.dtype == OUTCOME:
            outcomes[trial] = outcome
    return outcomes
