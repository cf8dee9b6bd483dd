"""Rounds of fitting and associating, from the filters' estimates to the smoothed drives and their map.

Each round associates the paths under the route so far, which closes loops and joins drives, fits a landmark
to each track, and solves for everything. Between rounds the noise is learned. Before the last, what fits its
statement is held as stated; in the last, several stations' images in one wall are tied to one plane.
"""

from collections.abc import Sequence

import numpy as np

from pmbm_slam_ros.filters.protocol import NO_LANDMARK, ORIGIN
from pmbm_slam_ros.models.geometry import DOA_AZIMUTH, MOVING, SCATTERER, STATION, VIRTUAL_ANCHOR
from pmbm_slam_ros.models.motion import ODOMETRY
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.survey.association import DIRECT, associate, merged, new_tracks
from pmbm_slam_ros.survey.clocks import align_clocks
from pmbm_slam_ros.survey.direct_paths import acquire_hidden_stations
from pmbm_slam_ros.survey.filtering import Filtered, Progress, joined
from pmbm_slam_ros.survey.first_paths import FirstPathGraph
from pmbm_slam_ros.survey.graph import Graph
from pmbm_slam_ros.survey.least_squares import Marginals
from pmbm_slam_ros.survey.noise import learn_path_noise, learn_process_noise
from pmbm_slam_ros.survey.path_kernels import SIGHTING
from pmbm_slam_ros.survey.planes import coplanar_pairs
from pmbm_slam_ros.survey.segmentation import segment

# For each round, how far the route may be off from one place to the next, in deviations of a delay.
_DOUBTS = (2.0, 0.7, 0.3, 0.3)
ROUNDS = len(_DOUBTS)
_LOOSENESS = 3.0  # times the stated process noise
_LEAST_PROCESS_NOISE = (
    1.0 / 3.0
)  # of the stated: single paths show too little of the motion to trust a smaller


def smooth(drives: Sequence[Filtered], progress: Progress = iter) -> tuple[Graph, Marginals]:
    if all(drive.has_first_path_only for drive in drives):
        return _without_map(FirstPathGraph(drives), progress)
    graph = Graph(drives)
    sightings, labels = _filters_sightings(graph)
    align_clocks(graph, sightings[labels == DIRECT])
    for number, sigmas in progress(enumerate(_DOUBTS)):
        doubt, is_last = sigmas * graph.delay_std, number == ROUNDS - 1
        if number:
            sightings, labels = _associated(graph, doubt)
        _rebuild_map(graph, sightings, labels, doubt, lenience=1.0 if number else 2.0)
        if is_last:
            stations = graph.variables.values[graph.station_entries(graph.landmarks["station"])]
            graph.coplanar = coplanar_pairs(graph.landmarks, stations, doubt)
        marginals = graph.settle(slack=1.0 if number else 2.0)
        if not is_last:
            learn_process_noise(graph, marginals)
            learn_path_noise(graph)
        if number == 0:
            acquire_hidden_stations(graph)
        if number == ROUNDS - 2:
            graph.installation.hold_what_is_exact(marginals)
    return graph, marginals


def _without_map(graph: FirstPathGraph, progress: Progress) -> tuple[Graph, Marginals]:
    """Without odometry a smaller route fits the motion better, which would pass for ranges that are too long.

    So the installation is found under a loose motion model, and then held. The covariances allow for it.
    """
    variables, installation = graph.variables, graph.installation
    loose, priors = [route for route in graph.routes if route.model.kind != ODOMETRY], variables.std.copy()
    for route in loose:
        route.noise_scales *= _LOOSENESS
    graph.fit_range_scale()
    marginals = graph.settle(slack=8.0)
    for _ in range(ROUNDS - 1):
        graph.learn_errors(marginals)
        marginals = graph.settle()
    installation.hold_what_is_exact(marginals)
    marginals = graph.settle()
    if loose:
        variables.std[installation.radio_entries()] = 0.0
    for route in loose:
        route.noise_scales /= _LOOSENESS
    for number in progress(range(ROUNDS)):
        if number:
            learn_process_noise(graph, marginals, _LEAST_PROCESS_NOISE)
        graph.learn_errors(marginals)
        marginals = graph.settle()
    variables.std = priors
    return graph, _cautious_marginals(graph)


def _cautious_marginals(graph: Graph) -> Marginals:
    """Under at least the stated process noise: single paths suggest a smaller one, but cannot prove it."""
    learned = [route.noise_scales for route in graph.routes]
    for route in graph.routes:
        route.noise_scales = np.maximum(route.noise_scales, 1.0)
    marginals = graph.marginals()
    for route, scales in zip(graph.routes, learned, strict=True):
        route.noise_scales = scales
    return marginals


def _filters_sightings(graph: Graph) -> tuple[Array, Array]:
    """The paths whose origin a filter named, and a label for each origin."""
    origins = joined([drive.origins for drive in graph.drives], ORIGIN)
    numbers = np.repeat(np.arange(len(graph.drives)), [len(drive.origins) for drive in graph.drives])
    sightings = np.zeros(len(origins), SIGHTING)
    sightings["path"], sightings["point"] = np.arange(len(origins)), origins["position"]
    sightings["scan"] = graph.scan_of_path
    sightings["kind"] = np.where(np.isin(origins["type"], (SCATTERER, MOVING)), SCATTERER, VIRTUAL_ANCHOR)
    labels = np.where(origins["type"] == STATION, DIRECT, origins["id"] * len(graph.drives) + numbers)
    named = origins["id"] != NO_LANDMARK
    return sightings[named], labels[named]


def _associated(graph: Graph, doubt: float) -> tuple[Array, Array]:
    """The paths of the known sources, and new tracks of the rest."""
    heard = graph.heard()
    sightings, owners = associate(heard, graph.scans["station"], graph.landmarks)
    labels = np.append(merged(graph.landmarks, 2.0 * doubt), DIRECT)[owners]
    rest = np.setdiff1d(np.flatnonzero(graph.paths["measured"][:, DOA_AZIMUTH]), sightings["path"])
    linked, numbers = new_tracks(heard, graph.links, rest, graph.scan_of_path[rest])
    return np.concatenate([sightings, linked]), np.append(labels, len(graph.landmarks) + numbers)


def _rebuild_map(graph: Graph, sightings: Array, labels: Array, doubt: float, lenience: float) -> None:
    """`lenience` widens the paths' noise meanwhile."""
    direct = labels == DIRECT
    graph.rescale_paths(np.full(5, lenience))
    landmarks, kept, owners = segment(graph.heard(), sightings[~direct], labels[~direct], doubt)
    graph.rescale_paths(np.full(5, 1.0 / lenience))
    landmarks["station"][owners] = graph.scans["station"][kept["scan"]]
    graph.use(landmarks, np.concatenate([sightings[direct], kept]), np.concatenate([labels[direct], owners]))
