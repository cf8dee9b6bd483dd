"""A scan made ready for the initializer: its sources, and the hypotheses that it suggests."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.filters.joint.update import make_update
from pmbm_slam_ros.models import geometry
from pmbm_slam_ros.models.geometry import BIAS, DELAY, DOA_AZIMUTH, DOD_AZIMUTH, HEADING, Link, X, Y, Z
from pmbm_slam_ros.models.likelihood import INNOVATION
from pmbm_slam_ros.models.measurement import MEASUREMENT
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.models.path_model import Offsets
from pmbm_slam_ros.models.world import World
from pmbm_slam_ros.records import Array, Landmark
from pmbm_slam_ros.slam import constants
from pmbm_slam_ros.slam.beliefs import UNKNOWN_VARIANCE
from pmbm_slam_ros.slam.mapping.store import REACH
from pmbm_slam_ros.slam.startup import seeds
from pmbm_slam_ros.slam.startup.matching import SOURCE, Matching, match_scan

_MOST_PATHS, _MOST_BOUNCES, _MOST_DIRECT = 32, 9, 3  # the shortest; these bound the work
_MOST_AT_ONCE = 2**19  # pairs of a cell and a source; this bounds the memory in a large map
_FARTHEST = 1e12  # m: a hypothesis beyond it has diverged


class Surroundings:
    """A station and its mapped landmarks as `SOURCE`s, with the `places` where each was heard."""

    def __init__(self, link: Link, landmarks: Sequence[Landmark], planar: bool) -> None:
        self.sources, free = np.zeros(1 + len(landmarks), SOURCE), np.array([1.0, 1.0, not planar])
        self.sources["path"], self.sources["point"][0] = -1, link.station_position
        for source, each in zip(self.sources[1:], landmarks, strict=True):
            source["kind"], source["point"] = each.type, each.position * free
            source["covariance"] = (each.covariance + constants.TUNED.landmark_std**2 * np.eye(3)) * np.outer(
                free, free
            )
        counts = np.array([0, *(len(each.seen_from) for each in landmarks)])
        places = np.vstack([np.empty((0, 2)), *(each.seen_from for each in landmarks)])
        self.places, self._tree = places @ [1.0, 1j], cKDTree(places)
        self._owners, self._anywhere = np.repeat(np.arange(len(counts)), counts), counts == 0

    def audible(self, positions: Array) -> Array:
        """For each position, which sources were heard near it."""
        heard = np.tile(self._anywhere, (len(positions), 1))
        rows = np.flatnonzero((np.abs(positions[:, :2]) < _FARTHEST).all(axis=1))
        near = cKDTree(positions[rows, :2]).sparse_distance_matrix(
            self._tree, 0.5 * REACH, output_type="ndarray"
        )
        heard[rows[near["i"]], self._owners[near["j"]]] = True
        return heard


class View:
    def __init__(self, world: World, link: Link, paths: Array, surroundings: Surroundings) -> None:
        self._world, self._link, self._surroundings = world, link, surroundings
        self._paths = paths = paths[np.argsort(paths["value"][:, DELAY], kind="stable")[:_MOST_PATHS]]
        self._yaw = math.atan2(link.station_frame[X][Y], link.station_frame[X][X])
        # An upright wall keeps a path's slope, so a missing elevation is best guessed from the other one.
        self._angles = angles = paths["value"][:, DOA_AZIMUTH:].copy()
        self._has_slope = paths["measured"][:, DOA_AZIMUTH + 1 :: 2] != 0
        angles[:, 1::2] = np.where(self._has_slope, angles[:, 1::2], -angles[:, :0:-2])
        # A path that follows a shorter one from one end, or in plan, shares a bounce with it and has another.
        close = np.tril(
            np.abs(wrapped(angles.T[:, :, None] - angles.T[:, None])) < constants.TUNED.twin_angle, -1
        )
        in_plan = close[0] & close[2] & (np.arange(len(paths)) > 0)  # The direct path's twin is the ground's.
        is_twin = (in_plan | (close[0] & close[1]) | (close[2] & close[3])).any(axis=1)
        self._bounces = np.flatnonzero(
            paths["measured"][:, [DELAY, DOA_AZIMUTH, DOD_AZIMUTH]].all(axis=1) & ~is_twin
        )
        unknown = np.zeros(len(self._bounces), SOURCE)
        unknown["kind"], unknown["path"] = geometry.SCATTERER, self._bounces
        unknown["covariance"] = np.diag([1.0, 1.0, 0.0 if world.planar else constants.TUNED.cell_angle**2])
        self._sources = np.concatenate([surroundings.sources, unknown])

    def _matching(self, offsets: Offsets) -> Matching:
        tuned = constants.TUNED
        records = np.zeros(1, INNOVATION)[0], np.zeros(1, MEASUREMENT)[0], make_update()
        room = (
            np.zeros(geometry.PATH_SIZE),
            np.zeros(geometry.POSE_SIZE),
            np.zeros(2 * len(self._paths), np.int64),
        )
        scan = self._world, self._link, offsets, self._paths, self._angles, self._sources
        return Matching(*scan, tuned.match_odds, tuned.cluster_share, tuned.iterations, *records, *room)

    def update(self, offsets: Offsets, means: Array, covariances: Array) -> Array:
        """Update hypotheses in place. Returns the scan's log-odds against chance under each."""
        audible = np.hstack(
            [self._surroundings.audible(means), np.ones((len(means), len(self._bounces)), bool)]
        )
        size, fits = means.shape[1], np.zeros(len(means))
        room = Gaussian(np.zeros((2, size)), np.zeros((2, size, size)))
        match_scan(self._matching(offsets), audible, Gaussian(means, covariances), room, fits)
        return fits

    def delay_shift(self, earlier: "View") -> float:
        """What the paths with an `earlier` view's angles have gained in delay. NaN if no two agree."""
        turns = np.abs(wrapped(self._angles[:, None] - earlier._angles)).max(axis=2)
        shifts = self._paths["value"][:, None, DELAY] - earlier._paths["value"][:, DELAY]
        shifts = shifts[(turns > 0.0) & (turns < 0.5 * constants.TUNED.cell_angle)]
        alike = np.abs(shifts[:, None] - shifts) < constants.TUNED.rough_std
        votes = alike.sum(axis=1)
        return float(np.median(shifts[alike[votes.argmax()]])) if votes.max(initial=0) > 1 else math.nan

    def seeds_near(self, hint: Gaussian, needs_heading: bool) -> Gaussian:
        """The hint, split by heading. An unknown bias is such that the shortest path is the direct one."""
        mean, covariance = hint.mean.copy(), hint.covariance.copy()
        if covariance[BIAS, BIAS] >= UNKNOWN_VARIANCE:
            mean[BIAS] = seeds.bias_if_direct(
                self._link, mean[:HEADING], self._paths["value"][:1, DELAY].sum()
            )
            covariance[BIAS, BIAS] = self._world.max_range**2
        if covariance[Z, Z] >= UNKNOWN_VARIANCE:
            mean[Z], covariance[Z, Z] = self._link.station_position[Z], REACH**2
        return self._by_heading(Gaussian(mean[None], covariance[None]), needs_heading)

    def seeds_anywhere(self, hint: Gaussian, needs_heading: bool, within: float) -> Gaussian:
        """Cells around the station, cells along the map's routes, and poses from single bounces.

        They lie `within` so many metres of the hint, and take from its pose only a known height and bias.
        """
        tuned, known = constants.TUNED, hint.covariance.diagonal() < UNKNOWN_VARIANCE
        height, bias = np.where(known, hint.mean, np.nan)[[Z, BIAS]]
        scan, spacing = self._matching(Offsets(X, BIAS)), 2.0 * tuned.cell_angle
        station, axis = complex(*self._link.station_position[:Z]), np.exp(1j * self._yaw)
        radii = 0.75 * self._world.max_range * np.exp(-spacing * np.arange(12))
        ring = np.outer(radii, np.exp(1j * seeds.turns(spacing, self._yaw))).ravel()
        cells = seeds.cells(station + ring, tuned.cell_angle * np.abs(ring), height, bias)
        direct = seeds.from_sources(scan, cells, np.ones((len(cells), 1), bool), tuned.cell_angle)
        found = [direct[np.isin(direct[:, seeds.VOTES], np.unique(direct[:, seeds.VOTES])[-_MOST_DIRECT:])]]
        if len(self._surroundings.places):
            grid = axis * tuned.map_cell * 1.5
            routes = np.unique(np.round((self._surroundings.places - station) / grid)) * grid
            cells = seeds.cells(station + routes, tuned.map_cell, height, bias)
            found.insert(0, self._seeds_in_map(scan, cells))
        if len(self._bounces) > 2:
            bounces = seeds.from_bounces(
                scan, self._bounces[:_MOST_BOUNCES], height, tuned.bounce_angle, self._yaw
            )
            found.insert(0, bounces[: tuned.best_seeds])
        rows = np.vstack(found)
        rows = rows[np.hypot(*(rows[:, :Z] - hint.mean[:Z]).T) < within + rows[:, seeds.PLACE_STD]]
        entries = [X, Y, HEADING] + [each for each in (Z, BIAS) if not known[each]]
        variances = np.square(rows[:, [seeds.PLACE_STD] * 3 + [seeds.HEADING_STD, seeds.PLACE_STD]])
        variances[:, BIAS] *= 4.0  # The cell's size adds to a delay, and must not tie it down as well.
        means, covariances = np.tile(hint.mean, (len(rows), 1)), np.tile(hint.covariance, (len(rows), 1, 1))
        covariances[:, entries] = covariances[:, :, entries] = 0.0
        means[:, entries], covariances[:, entries, entries] = rows[:, entries], variances[:, entries]
        many = self._by_heading(Gaussian(means, covariances), needs_heading, tuned.most_hypotheses)
        return Gaussian(*(each[: tuned.most_hypotheses] for each in many))

    def _seeds_in_map(self, scan: Matching, cells: Array) -> Array:
        """Those with the most votes, from a few `cells` at a time."""
        tuned, step, best = constants.TUNED, max(_MOST_AT_ONCE // len(self._sources), 1), []
        for some in np.split(cells, range(step, len(cells), step)):
            found = seeds.from_sources(scan, some, self._surroundings.audible(some), 0.5 * tuned.cell_angle)
            best.append(found[: tuned.best_seeds].copy())
        rows = np.vstack(best)
        return rows[np.argsort(-rows[:, seeds.VOTES], kind="stable")[: tuned.best_seeds]]

    def _by_heading(self, many: Gaussian, needs_heading: bool, most: int = 8) -> Gaussian:
        """A Gaussian whose heading is anyone's guess becomes eight."""
        is_open = many.covariance[:most, HEADING, HEADING] > 1.0
        copies = np.where(is_open & needs_heading, 8, 1)
        means, covariances = (np.repeat(each[:most], copies, axis=0) for each in many)
        split = np.flatnonzero(np.repeat(is_open, copies))
        means[split, HEADING] = self._yaw + math.pi / 4.0 * (np.arange(len(split)) % 8) * needs_heading
        covariances[split, HEADING] = covariances[split, :, HEADING] = 0.0
        covariances[split, HEADING, HEADING] = (math.pi / 8.0) ** 2 if needs_heading else math.pi**2 / 3.0
        return Gaussian(means, covariances)
