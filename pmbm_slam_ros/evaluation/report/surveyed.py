"""A surveyed drive's history: the smoothed poses and paths, with the faults that the filter had named."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from pmbm_slam_ros.evaluation.report.history import History
from pmbm_slam_ros.filters.protocol import no_origins
from pmbm_slam_ros.records import Estimate, LandmarkType, Ray, StationState
from pmbm_slam_ros.slam.mapping.walls import make_rays
from pmbm_slam_ros.survey.graph import Graph

_RAY_NS = 150_000_000  # for which a scan's paths are drawn, since stations take turns


def surveyed_history(graph: Graph, number: int, smoothed: list[Estimate]) -> History:
    """Of the drive with this `number`."""
    first, ends = sum(len(drive.estimates) for drive in graph.drives[:number]), graph.heard().ends
    stamps_ns = np.array([estimate.stamp_ns for estimate in smoothed])
    edges = np.searchsorted(graph.sightings["scan"], first + np.arange(len(smoothed) + 1))

    def rays(scan: int) -> list[Ray]:
        latest = np.searchsorted(stamps_ns, stamps_ns[scan] + np.array([-_RAY_NS, 0]), "right")
        found = []
        for each in {graph.links[first + other]: other for other in range(*latest)}.values():
            own, end = slice(edges[each], edges[each + 1]), ends[first + each]
            owners = graph.owners[own]
            origins, mapped = no_origins(len(owners)), graph.landmarks[owners[owners >= 0]]
            origins["id"], origins["type"] = 0, LandmarkType.BASE_STATION
            origins["type"][owners >= 0], origins["position"][owners >= 0] = mapped["kind"], mapped["point"]
            found += make_rays(origins, tuple(end["station"]), tuple(end["antenna"]))
        return found

    history = History()
    for scan, (after, before) in enumerate(zip(smoothed, graph.drives[number].estimates, strict=True)):
        stations = _with_causes(after.stations, before.stations)
        estimate = replace(after, stations=stations)
        history.add(estimate, partial(rays, scan), Counter())
    return history


def _with_causes(
    states: Mapping[str, StationState], filtered: Mapping[str, StationState]
) -> dict[str, StationState]:
    return {
        name: replace(state, cause=f"the filter said that {filtered[name].cause}")
        if not state.cause and name in filtered and filtered[name].cause
        else state
        for name, state in states.items()
    }
