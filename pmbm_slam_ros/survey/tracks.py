"""The fit of a landmark to each track of paths, with the route held.

On a real street a landmark may slide as the vehicle moves. So its point is

    x(s) = point + s · axesᵀ slip,    s = (antenna - center) · along

with the axes along the gradient of the path's length, sideways and upwards. Each slip is most often 0.
"""

from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.models.geometry import DOD_AZIMUTH, MULTI_BOUNCE, PATH_SIZE, SCATTERER
from pmbm_slam_ros.models.likelihood import INNOVATION
from pmbm_slam_ros.models.world import World
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.survey import path_kernels
from pmbm_slam_ros.survey.least_squares import outlier_weights

# `slip_std` is the slip's prior, `covariance` that of point and slip given the route, `reach` the largest s.
LANDMARK = np.dtype(
    [
        *((name, np.int64) for name in ("kind", "station", "count")),
        *((name, float, (3,)) for name in ("point", "slip", "slip_std", "center", "along")),
        ("axes", float, (3, 3)),
        ("covariance", float, (6, 6)),
        ("reach", float),
    ]
)
WIDE_SLIP = 0.5  # m/m, as along an edge

_POINT_STD = 30.0  # m about the first guess: holds the directions that the paths leave open
_FIT_STEPS = 3
_SLIDE_ERROR = 0.01  # of the distance that a landmark slides
_LOOSE_ERROR, _LOOSE_SLIP = 0.03, 0.07  # m, for a landmark that may slip this much


class Heard(NamedTuple):
    """All that a fit reads: the paths, each scan's `ENDS`, and where each scan's paths start."""

    world: World
    paths: Array
    ends: Array
    starts: Array


class Fit(NamedTuple):
    """`landmarks` has an entry per track, and the rest one per sighting: χ², its rows, and Jᵀ [J r]."""

    landmarks: Array
    squares: Array
    rows: Array
    normals: Array


def travel(landmarks: Array, owners: Array, antennas: Array) -> Array:
    """s for antennas that hear the landmarks `owners`."""
    return np.einsum("nk,nk->n", antennas - landmarks["center"][owners], landmarks["along"][owners])


def points_at(landmarks: Array, owners: Array, s: Array) -> Array:
    velocities = np.einsum("na,nak->nk", landmarks["slip"], landmarks["axes"])
    return landmarks["point"][owners] + s[:, None] * velocities[owners]


def covariances_at(landmarks: Array, owners: Array, s: Array) -> Array:
    axes = landmarks["axes"][owners].transpose(0, 2, 1)
    jacobians = np.concatenate([np.broadcast_to(np.eye(3), axes.shape), s[:, None, None] * axes], axis=2)
    return jacobians @ landmarks["covariance"][owners] @ jacobians.transpose(0, 2, 1)


def trust(landmarks: Array, delay_std: float) -> Array:
    """The weight of each landmark's paths, 1 / (1 + n ε² / σ²).

    Unless it has proved to be a fixed point, the model errs by some ε that all its n paths share.
    """
    slips = np.linalg.norm(landmarks["slip_std"], axis=1)
    errors = np.hypot(
        _SLIDE_ERROR * slips * landmarks["reach"], _LOOSE_ERROR * np.minimum(slips / _LOOSE_SLIP, 1.0)
    )
    return 1.0 / (1.0 + landmarks["count"] * np.square(errors / delay_std))


def sums(values: Array, owners: Array) -> Array:
    """The sum over each track, for sorted `owners` that leave no number out."""
    return np.add.reduceat(values, np.flatnonzero(np.diff(owners, prepend=-1)))


def outlined(owners: Array, antennas: Array) -> Array:
    """Landmarks with their counts, and the line of the places from which they were heard."""
    landmarks = np.zeros(owners[-1] + 1, LANDMARK)
    landmarks["count"] = np.bincount(owners)
    landmarks["center"] = sums(antennas, owners) / landmarks["count"][:, None]
    east, north, _ = (antennas - landmarks["center"][owners]).T
    bearings = 0.5 * np.angle(sums(np.square(east + 1j * north), owners))
    landmarks["along"][:, 0], landmarks["along"][:, 1] = np.cos(bearings), np.sin(bearings)
    np.maximum.at(landmarks["reach"], owners, np.abs(travel(landmarks, owners, antennas)))
    return landmarks


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-9)


def _slip_axes(landmarks: Array, stations: Array) -> Array:
    outward = _unit(landmarks["point"] - stations) * (landmarks["kind"] == SCATTERER)[:, None]
    gradients = _unit(_unit(landmarks["point"] - landmarks["center"]) + outward)
    sideways = _unit(np.cross((0.0, 0.0, 1.0), gradients))
    return np.stack([gradients, sideways, np.cross(gradients, sideways)], axis=1)


def residuals_of(heard: Heard, sightings: Array) -> tuple[Array, Array, Array]:
    """Whitened residuals, which of their entries are in use, and Jᵀ [J r] over the point."""
    residuals, normals = np.empty((len(sightings), PATH_SIZE)), np.zeros((len(sightings), 3, 4))
    path_kernels.linearize_points(
        sightings, heard.paths, heard.ends, np.zeros(1, INNOVATION)[0], residuals, normals
    )
    used = heard.paths["measured"][sightings["path"]] != 0
    used[sightings["kind"] == MULTI_BOUNCE, DOD_AZIMUTH:] = False
    return residuals, used, normals


def fit(heard: Heard, landmarks: Array, owners: Array, sightings: Array, steps: int = _FIT_STEPS) -> Fit:
    """Gauss-Newton from the `landmarks` as they are, under their `slip_std`. Outliers count for less."""
    landmarks, sightings = landmarks.copy(), sightings.copy()
    sightings["kind"] = landmarks["kind"][owners]
    s = travel(landmarks, owners, heard.ends["antenna"][sightings["scan"]])
    stations = heard.ends["station"][sightings["scan"][np.cumsum(landmarks["count"]) - 1]]
    std = np.hstack([np.full((len(landmarks), 3), _POINT_STD), landmarks["slip_std"]])
    std[:, 2::3] *= not heard.world.planar
    prior = np.eye(6) / np.maximum(std, 1e-6)[:, None] ** 2
    for step in range(steps):
        landmarks["axes"] = axes = _slip_axes(landmarks, stations)
        sightings["point"] = points_at(landmarks, owners, s)
        residuals, used, normals = residuals_of(heard, sightings)
        squares, rows = np.einsum("nk,nk->n", residuals, residuals), used.sum(axis=1)
        # Until the fit is near, every path of a track is far off.
        misfit = np.exp(sums(np.log(squares / rows + 1e-3), owners) / landmarks["count"])
        normals *= outlier_weights(squares / np.maximum(misfit, 1.0)[owners], rows)[:, None, None]
        plain, by_s, by_square = (sums(normals * (s**power)[:, None, None], owners) for power in range(3))
        cross = axes @ by_s[..., :3]
        slips = axes @ by_square[..., :3] @ axes.transpose(0, 2, 1)
        information = np.block([[plain[..., :3], cross.transpose(0, 2, 1)], [cross, slips]]) + prior
        pull = axes @ by_s[..., 3:] - prior[:, 3:, 3:] @ landmarks["slip"][..., None]
        landmarks["covariance"] = np.linalg.inv(information)
        if step < steps - 1:
            change = (landmarks["covariance"] @ np.concatenate([plain[..., 3:], pull], axis=1))[..., 0]
            landmarks["point"] += change[:, :3]
            landmarks["slip"] += change[:, 3:]
    return Fit(landmarks, squares, rows, normals)
