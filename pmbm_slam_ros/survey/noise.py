"""The true size of each noise, from the residuals: variance = Σ r² / Σ (1 - leverage), as in geodesy."""

import numpy as np

from pmbm_slam_ros.models.geometry import HEADING, PATH_SIZE
from pmbm_slam_ros.models.motion import RANDOM_WALK
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.survey.graph import Graph
from pmbm_slam_ros.survey.least_squares import Marginals, Rows
from pmbm_slam_ros.survey.tracks import residuals_of

_STATED_WORTH = 3.0  # degrees of freedom that the noise so far counts for
_HASTE = 2.0  # the plain iteration needs dozens of rounds where the true noise is far below the stated
_RANGE = (0.03, 10.0)  # times the stated deviation
_MEDIAN_SQUARE = 0.455  # of a unit Gaussian


def learn_process_noise(graph: Graph, marginals: Marginals, least: float = _RANGE[0]) -> None:
    """It stays above the `least` share of the stated deviation."""
    for route in graph.routes:
        route.learn_climbing(graph.variables.values)
        factors = _factors(route.rows(graph.variables.values), marginals, route.noise_groups)
        route.noise_scales = np.clip(route.noise_scales * factors, least, _RANGE[1])
        if route.model.kind == RANDOM_WALK:  # A smooth route's short steps understate how far it goes.
            route.noise_scales[:HEADING] = route.noise_scales[:HEADING].clip(1.0)
    factor = _factors(graph.wander_rows(), marginals, np.zeros(1, int))[0]
    graph.wander_scale = float(np.clip(graph.wander_scale * factor, *_RANGE))


def learn_path_noise(graph: Graph) -> None:
    residuals, used, _ = residuals_of(graph.heard(), graph.sightings)
    graph.path_weight = _independent_share(graph, residuals)
    # What the fit absorbs: about three values for each landmark, and the pose where odometry leaves it free.
    freedom = max(1.0 - (4.0 * len(graph.landmarks) + 2.0 * len(graph.vehicles)) / max(used.sum(), 1), 0.5)
    factors = np.ones(PATH_SIZE)
    for entry in np.flatnonzero(used.sum(axis=0) > 30):
        factors[entry] = np.sqrt(
            np.median(np.square(residuals[used[:, entry], entry])) / _MEDIAN_SQUARE / freedom
        )
    # Never below the stated noise: errors that last from scan to scan do not show in residuals.
    graph.rescale_paths(np.clip(graph.path_scales * factors, 1.0, _RANGE[1]) / graph.path_scales)


def _independent_share(graph: Graph, residuals: Array) -> float:
    """(1 - ρ) / (1 + ρ), where ρ is the correlation of each direct path's residual with its link's next."""
    direct = np.flatnonzero(graph.owners < 0)
    links = graph.links[graph.sightings["scan"][direct]]
    order = np.argsort(links, kind="stable")
    series, follows = residuals[direct[order]].clip(-3.0, 3.0), np.diff(links[order]) == 0
    products, count = (series[1:] * series[:-1])[follows].sum(), np.count_nonzero(series)
    correlation = np.clip(products / max(np.square(series).sum(), 1e-9) - 2.0 / np.sqrt(count + 1), 0.0, 0.98)
    return float((1.0 - correlation) / (1.0 + correlation))


def _factors(rows: Rows, marginals: Marginals, groups: Array) -> Array:
    """For each of the rows' kinds, by how much to multiply its deviation. `groups` are learned as one."""
    freedom = (1.0 - marginals.leverages(rows)) * (rows.residual != 0.0)
    squares, freedom = (np.bincount(groups, each.sum(axis=0)) for each in (rows.residual**2, freedom))
    ratios = ((squares + _STATED_WORTH) / (freedom + _STATED_WORTH))[groups]
    return ratios ** (0.5 * np.where(ratios < 1.0, _HASTE, 1.0))
