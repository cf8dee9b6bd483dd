"""A first guess of the clocks that fits the direct paths.

A filter that recovers may shift its bias by a station's offset, and forgets what it has learned of late.
"""

import numpy as np

from pmbm_slam_ros.models.geometry import BIAS, DELAY
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.survey.graph import Graph
from pmbm_slam_ros.survey.tracks import Heard

_LEAST_PATHS = 10
_MISFIT = 10.0  # deviations of a delay: what is less, the solver mends


def excess_delays(heard: Heard, direct: Array) -> Array:
    """By how many metres these sightings are later than a direct path."""
    ends = heard.ends
    lengths = np.linalg.norm(ends["station"] - ends["antenna"], axis=1) + ends["bias"]
    return heard.paths["value"][direct["path"], DELAY] - lengths[direct["scan"]]


def align_clocks(graph: Graph, direct: Array) -> None:
    """Undo each jump of the bias that no known station confirms, and set the other stations' clocks."""
    variables, stations = graph.variables, graph.scans["station"][direct["scan"]]
    chains = {graph.stations.index(name): chain for name, chain in graph.installation.clocks.items()}
    known = {station for station, chain in chains.items() if variables.std[chain[0]] == 0.0}
    excess, vehicles = excess_delays(graph.heard(), direct), graph.scans["vehicle"][direct["scan"]]

    def misfit(chosen: Array) -> float:
        median = float(np.median(excess[chosen]))
        return median * (abs(median) > _MISFIT * graph.delay_std)

    for route in graph.routes:
        jumps, shift = route.clock_jumps(variables.values), 0.0
        for epochs in np.split(np.arange(len(jumps)), np.flatnonzero(jumps)):
            first, last = route.entries[epochs[[0, -1]], 0]
            own, shift = (vehicles >= first) & (vehicles <= last), shift - jumps[epochs[0]]
            counts = np.bincount(stations[own], minlength=len(graph.stations))
            heard = set(np.flatnonzero(counts >= _LEAST_PATHS).tolist())
            if heard & known and variables.std[first + BIAS] > 0.0:
                shift = misfit(own & (stations == max(heard & known, key=counts.__getitem__)))
            variables.values[route.entries[epochs, BIAS]] += shift
            excess[own] -= shift
            for station in heard - known:
                change = misfit(own & (stations == station))
                variables.values[chains[station]] += change
                excess[stations == station] -= change
            known |= heard
