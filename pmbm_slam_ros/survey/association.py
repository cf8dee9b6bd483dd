"""Association under the smoothed route: which landmarks are one, and which paths each of them gave."""

import numpy as np
from scipy.sparse import coo_matrix, csgraph
from scipy.spatial import cKDTree

from pmbm_slam_ros.models.geometry import DELAY, DOA_AZIMUTH, MULTI_BOUNCE, SCATTERER, STATION
from pmbm_slam_ros.models.likelihood import INNOVATION
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.survey import tracks
from pmbm_slam_ros.survey.path_kernels import SIGHTING, choose_paths, invert_paths
from pmbm_slam_ros.survey.tracks import Heard

DIRECT = -1  # the owner of a direct path

_MERGE_METRES, _MERGE_SQUARE = 5.0, 12.0
_MARGIN = 10.0  # m beyond where a landmark has been heard, within which it is listened for
_STEP_SLIP = 0.2  # m/m, from one scan to the next of a new track
_LEAST_LIKELIHOOD = 10.0  # times a false path's


def merged(landmarks: Array, doubt: float) -> Array:
    """For each landmark, the best-heard one that it cannot be told from, which may be itself."""
    seniors = np.arange(len(landmarks))
    apart = 10.0 * _MERGE_METRES * (2 * landmarks["station"] + (landmarks["kind"] == SCATTERER))
    tree = cKDTree(np.column_stack([landmarks["point"], apart]))
    is_taken = np.zeros(len(landmarks), bool)
    for senior in np.argsort(-landmarks["count"], kind="stable"):
        if is_taken[senior]:
            continue
        is_taken[senior] = True
        juniors = np.array(tree.query_ball_point(tree.data[senior], _MERGE_METRES))
        juniors = juniors[~is_taken[juniors]]
        if len(juniors):
            own, zeros = landmarks[senior : senior + 1], np.zeros_like(juniors)
            s = tracks.travel(own, zeros, landmarks["center"][juniors])
            gaps = (tracks.points_at(own, zeros, s) - landmarks["point"][juniors])[..., None]
            spreads = tracks.covariances_at(own, zeros, s) + landmarks["covariance"][juniors, :3, :3]
            squares = (gaps * np.linalg.solve(spreads + doubt**2 * np.eye(3), gaps)).sum(axis=(1, 2))
            alike = juniors[squares < _MERGE_SQUARE]
            seniors[alike], is_taken[alike] = senior, True
    return seniors


def associate(heard: Heard, stations: Array, landmarks: Array) -> tuple[Array, Array]:
    """Sightings and their owners. Each source picks a path in each scan, and the likeliest claim holds.

    `stations` has each scan's. A source that has been heard more often is the likelier.
    """
    claims, owners = np.zeros(len(heard.paths), SIGHTING), np.zeros(len(heard.paths), int)
    weights, antennas = np.zeros(len(heard.paths)), heard.ends["antenna"]
    least = _LEAST_LIKELIHOOD * max(heard.world.clutter_rate, 1.0)

    def claim(owner: int, scans: Array, kind: int, points: Array, covariances: Array, support: int) -> None:
        sightings, likelihoods = np.zeros(len(scans), SIGHTING), np.zeros(len(scans))
        sightings["scan"], sightings["kind"], sightings["point"] = scans, kind, points
        scratch = np.zeros(1, INNOVATION)[0]
        choose_paths(
            heard.world, sightings, covariances, heard.paths, heard.starts, heard.ends, scratch, likelihoods
        )
        wins = (likelihoods > least) & (likelihoods * support > weights[sightings["path"]])
        paths = sightings["path"][wins]
        claims[paths], owners[paths], weights[paths] = sightings[wins], owner, likelihoods[wins] * support

    for station in np.unique(stations):
        scans = np.flatnonzero(stations == station)
        claim(DIRECT, scans, STATION, np.zeros(3), np.zeros((len(scans), 3, 3)), len(scans))
        tree = cKDTree(antennas[scans])
        for index in np.flatnonzero(landmarks["station"] == station).tolist():
            own = landmarks[index : index + 1]
            near = scans[tree.query_ball_point(own["center"][0], own["reach"][0] + _MARGIN)]
            zeros = np.zeros_like(near)
            s = tracks.travel(own, zeros, antennas[near])
            points, covariances = tracks.points_at(own, zeros, s), tracks.covariances_at(own, zeros, s)
            claim(index, near, own["kind"][0], points, covariances, own["count"][0])
    return claims[weights > 0.0], owners[weights > 0.0]


def new_tracks(heard: Heard, links: Array, paths: Array, scans: Array) -> tuple[Array, Array]:
    """Sightings of these `paths`, and the number of the track that each is chained into.

    A path, taken as an image, picks its successor in the next scan of its link, or else in the one after.
    """
    sightings = np.zeros(len(paths), SIGHTING)
    sightings["path"], sightings["scan"], sightings["kind"] = paths, scans, MULTI_BOUNCE
    invert_paths(sightings, heard.paths, heard.ends)
    rays, noise = sightings["point"] - heard.ends["antenna"][scans], heard.paths["noise"][paths]
    squares = np.square(rays).sum(axis=1)
    radial = rays[:, None] * rays[..., None] / squares[:, None, None]
    across = squares * noise[:, DOA_AZIMUTH, DOA_AZIMUTH] + np.square(
        _STEP_SLIP * heard.ends["stride"][scans]
    )
    covariances = noise[:, DELAY, DELAY, None, None] * radial + across[:, None, None] * (np.eye(3) - radial)

    order = np.argsort(links, kind="stable")
    next_scans = np.full(len(links) + 1, -1)
    next_scans[order[:-1]] = np.where(np.diff(links[order]) == 0, order[1:], -1)
    ends, starts = heard.ends.copy(), np.searchsorted(scans, np.arange(len(links) + 1))
    ends["covariance"] = 0.0  # the route's error is the same in both scans
    successors, later, scratch = np.full(len(paths), -1), scans, np.zeros(1, INNOVATION)[0]
    for _ in range(2):
        later = next_scans[later]
        open_ = np.flatnonzero((successors < 0) & (later >= 0))
        picks, likelihoods = sightings[open_], np.zeros(len(open_))
        picks["scan"] = later[open_]
        choose_paths(
            heard.world, picks, covariances[open_], heard.paths[paths], starts, ends, scratch, likelihoods
        )
        best = np.argsort(-likelihoods, kind="stable")[: np.count_nonzero(likelihoods > _LEAST_LIKELIHOOD)]
        best = best[~np.isin(picks["path"][best], successors)]
        best = best[np.unique(picks["path"][best], return_index=True)[1]]
        successors[open_[best]] = picks["path"][best]
    chained = np.flatnonzero(successors >= 0)
    edges = coo_matrix((np.ones(len(chained)), (chained, successors[chained])), (len(paths), len(paths)))
    return sightings, csgraph.connected_components(edges, directed=False)[1]
