"""A test of the station positions that are stated as exact: where would the paths take them if set free?"""

from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.models.geometry import Z
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.survey.graph import Graph
from pmbm_slam_ros.survey.least_squares import NormalEquations

_FREED_STD = 2.0  # m
_MARGIN = 2.0  # on χ², for what the model of a real street errs by


class Misplacement(NamedTuple):
    """The metres by which the suspect stations would move, and then each variable."""

    stations: dict[str, float]
    change: Array


def misplacement(graph: Graph) -> Misplacement:
    """The score test: if all stand as stated, one Gauss-Newton step gains a χ² of the freed entries."""
    variables, heard = graph.variables, np.unique(graph.scans["station"])
    entries, stated = graph.station_entries(heard), variables.std
    is_freed = stated[entries] == 0.0
    is_freed[:, Z] &= not graph.world.planar
    # With one path a scan and no odometry, moving all stations outwards would shrink the route, and gain χ².
    has_scale = any(
        not each.has_first_path_only or each.parameters.motion.model == "odometry" for each in graph.drives
    )
    if not (is_freed.any() and has_scale):
        return Misplacement({}, np.zeros(len(stated)))
    variables.std = stated.copy()
    variables.std[entries[is_freed]] = _FREED_STD
    step = NormalEquations(graph.rows(1.0), variables.std > 0.0).first_step
    variables.std, freedom = stated, is_freed.sum()
    if step.gain < graph.last_gain + _MARGIN * (freedom + 3.0 * np.sqrt(2.0 * freedom)):
        return Misplacement({}, np.zeros(len(stated)))
    shifts = np.linalg.norm(step.change[entries] * is_freed, axis=1)
    suspects = np.flatnonzero(shifts > 0.5 * shifts.max())
    return Misplacement({graph.stations[heard[each]]: float(shifts[each]) for each in suspects}, step.change)
