"""The walls of a whole map: one for each plane, from the patches that are likely to be walls."""

import copy
import math
import operator
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.records import Array, Landmark, LandmarkType, RadioMap, Wall
from pmbm_slam_ros.slam.mapping import tiles
from pmbm_slam_ros.slam.mapping.free_space import FreeSpace
from pmbm_slam_ros.slam.mapping.patches import Patch, loaded_patch, patches_of
from pmbm_slam_ros.slam.mapping.planes import BEND, RELIEF, Planes, coplanar, gaps
from pmbm_slam_ros.slam.mapping.wall_odds import judge
from pmbm_slam_ros.slam.mapping.walls import outline_around

_SHARP = 2.0  # m²: the most variance in plan of a scatterer that says anything about a wall
_APART = 20.0  # m: of two walls in one plane whose centres are nearer, the longer stands for both

_Pair = tuple[Patch, Patch]


class _Judged(NamedTuple):
    """The patches whose centre is in a tile, judged by the `inputs`. The pairs are coplanar."""

    inputs: list[object]
    likely: list[Patch]
    double_bounces: list[Patch]
    adjoining: list[_Pair]
    nearby: list[_Pair]


def _tiles_of(patch: Patch) -> set[tiles.Tile]:
    corners = patch.wall.outline if patch.reach > tiles.SIZE / 4.0 else ()
    return {patch.tile}.union(*(tiles.tiles_between(patch.centre, each) for each in corners))


def _seniority(patch: Patch) -> tuple[bool, float, int]:
    return not patch.is_loaded, -patch.reach, patch.wall.landmark_id


class WallMap:
    """A tile is judged again only when something in or next to it has changed."""

    def __init__(self, loaded: Iterable[Wall] = ()) -> None:
        self.free_space = FreeSpace()
        self._patches: dict[int, Sequence[Patch]] = {}
        by_tile: dict[tiles.Tile, dict[Hashable, Patch]] = {}
        for patch in map(loaded_patch, loaded):
            identity = patch.wall.landmark_id
            self._patches[identity] = (*self._patches.get(identity, ()), patch)
            for tile in _tiles_of(patch):
                by_tile.setdefault(tile, {})[patch] = patch
        self._tiles: tiles.Tiles[Patch] = dict(by_tile)
        self._scatterers: dict[int, tiles.Tile] = {}
        self._scatterer_tiles: tiles.Tiles[Array] = {}
        # Copies share these two, whose entries are checked before they are used.
        self._judged: dict[tiles.Tile, _Judged] = {}
        self._joined: dict[tuple[Patch, ...], Patch] = {}

    def copy(self) -> "WallMap":
        twin = copy.copy(self)
        twin._patches, twin._tiles = self._patches.copy(), self._tiles.copy()
        twin._scatterers, twin._scatterer_tiles = self._scatterers.copy(), self._scatterer_tiles.copy()
        twin.free_space = self.free_space.copy()
        return twin

    def identities(self) -> list[int]:
        return [*self._patches, *self._scatterers]

    def put(self, landmark: Landmark, station: Array, antennas: Array) -> None:
        """A landmark as it now is, and the (n, 3) places where it has been heard since it was last put."""
        identity, earlier = landmark.id, self._patches.get(landmark.id, ())
        self.remove(identity)
        if landmark.type == LandmarkType.VIRTUAL_ANCHOR:
            self._patches[identity] = patches_of(landmark, station, antennas, earlier)
            for patch in self._patches[identity]:
                tiles.put(self._tiles, _tiles_of(patch), patch, patch)
        elif landmark.type == LandmarkType.SCATTERER and landmark.covariance[:2, :2].trace() < _SHARP:
            self._scatterers[identity] = tile = tiles.tile_of(landmark.position.tolist())
            tiles.put(self._scatterer_tiles, [tile], identity, landmark.position)

    def remove(self, identity: int) -> None:
        for patch in self._patches.pop(identity, ()):
            tiles.take(self._tiles, _tiles_of(patch), patch)
        if identity in self._scatterers:
            tiles.take(self._scatterer_tiles, [self._scatterers.pop(identity)], identity)

    def radio_map(self, frame: str, landmarks: Iterable[Landmark], measured: Array) -> RadioMap:
        """The landmarks, with the double bounces among them named so, and the walls in their order.

        `measured` says which of a path's five values the radio gives.
        """
        judged = [self._judge(tile, measured) for tile in sorted(self._tiles)]
        whole = {patch: patch for each in judged for patch in each.likely}
        known = self._joined.copy()
        self._joined.clear()
        for group in _groups(pair for each in judged for pair in each.adjoining if whole.keys() >= {*pair}):
            self._joined[group] = known.get(group) or _join(group)
            whole.update(dict.fromkeys(group, self._joined[group]))
        kept = dict.fromkeys(whole.values())
        for pair in (pair for each in judged for pair in each.nearby if whole.keys() >= {*pair}):
            senior, junior = sorted((whole[each] for each in pair), key=_seniority)
            if (
                junior is not senior
                and not junior.is_loaded
                and math.dist(senior.centre, junior.centre) < _APART
            ):
                kept.pop(junior, None)
        walls = sorted((each.wall for each in kept), key=operator.attrgetter("landmark_id"))
        doubles = {patch.wall.landmark_id for each in judged for patch in each.double_bounces}
        doubles -= {patch.wall.landmark_id for patch in whole}
        named = (
            replace(each, type=LandmarkType.MULTI_BOUNCE) if each.id in doubles else each
            for each in landmarks
        )
        return RadioMap(frame, tuple(named), tuple(walls))

    def _judge(self, tile: tiles.Tile, measured: Array) -> _Judged:
        patches, legs = tiles.around(self._tiles, tile), tiles.around(self.free_space.legs, tile)
        scatterers = tiles.around(self._scatterer_tiles, tile)
        inputs: list[object] = [*patches, *legs, *scatterers, *measured.tolist()]
        known = self._judged.get(tile)
        if known and len(known.inputs) == len(inputs) and all(map(operator.is_, known.inputs, inputs)):
            return known
        own = [each for each in self._tiles[tile].values() if each.tile == tile]
        heard = [each for each in own if not each.is_loaded]
        judged = _Judged(inputs, [each for each in own if each.is_loaded], [], [], [])
        if heard:
            near = list(dict.fromkeys([*heard, *(patch for each in patches for patch in each.values())]))
            planes = Planes.of(near)
            free = list({leg: None for each in legs for leg in each.values()})
            spots = np.reshape([spot for each in scatterers for spot in each.values()], (-1, 3))
            verdict = judge(heard, planes, free, spots, measured)
            judged.likely.extend(compress(heard, verdict.is_wall))
            judged.double_bounces.extend(compress(heard, verdict.is_double_bounce))
            first = planes.rows(slice(len(heard)))
            is_alike, gap = (
                coplanar(first, planes) & ~np.eye(len(heard), len(near), dtype=bool),
                gaps(first, planes),
            )
            adjoin = gap < np.maximum(first.widest_gap[:, None], planes.widest_gap)
            for pairs, chosen in ((judged.adjoining, adjoin), (judged.nearby, ~adjoin & (gap < _APART))):
                pairs.extend(
                    (near[row], near[column]) for row, column in np.argwhere(is_alike & chosen).tolist()
                )
        self._judged[tile] = judged
        return judged


def _groups(adjoining: Iterable[_Pair]) -> Iterator[tuple[Patch, ...]]:
    """Each senior patch, with those that carry it on in its plane. So a curved facade stays in pieces."""
    partners: dict[Patch, list[Patch]] = {}
    for first, second in adjoining:
        partners.setdefault(first, []).append(second)
        partners.setdefault(second, []).append(first)
    left = set(partners)
    for senior in sorted(partners, key=_seniority):
        group = [senior] * (senior in left)
        left.discard(senior)
        for patch in group:
            for partner in partners[patch]:
                if partner in left and (patch is senior or _lies_in(partner, senior)):
                    left.remove(partner)
                    group.append(partner)
        if len(group) > 1:
            yield tuple(group)


def _lies_in(patch: Patch, senior: Patch) -> bool:
    normal = senior.wall.normal
    offset, cosine = (patch.centre - senior.centre) @ normal, patch.wall.normal @ normal
    return bool(abs(offset) < 2.0 * RELIEF and cosine > math.cos(2.0 * BEND))


def _join(group: Sequence[Patch]) -> Patch:
    """The first one's plane, with the outline around all."""
    wall, corners = group[0].wall, np.vstack([each.wall.outline for each in group])
    return replace(group[0], wall=replace(wall, outline=outline_around(wall, corners)))
