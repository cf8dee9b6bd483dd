"""Things indexed by the squares of the plan that they touch. A square's dict is replaced, never changed."""

import math
from collections.abc import Hashable, Iterable, Mapping
from itertools import product
from typing import TypeVar

from pmbm_slam_ros.records import Array

SIZE = 128.0  # m

Tile = tuple[int, int]
Item = TypeVar("Item")
Tiles = dict[Tile, Mapping[Hashable, Item]]


def tile_of(place: Iterable[float]) -> Tile:
    x, y, *_ = place
    return math.floor(x / SIZE), math.floor(y / SIZE)


def tiles_between(start: Array, end: Array) -> set[Tile]:
    """No point of the line is more than a quarter of a tile from these."""
    steps = min(1 + int(2.0 * math.dist(start, end) / SIZE), 1000)
    return {tile_of((start + (end - start) * (step / steps)).tolist()) for step in range(steps + 1)}


def around(tiles: Tiles[Item], tile: Tile) -> list[Mapping[Hashable, Item]]:
    """What a tile and its eight neighbours hold."""
    near = product(*(range(index - 1, index + 2) for index in tile))
    return [tiles[each] for each in near if each in tiles]


def put(tiles: Tiles[Item], where: Iterable[Tile], key: Hashable, item: Item) -> None:
    for tile in where:
        tiles[tile] = {**tiles.get(tile, {}), key: item}


def take(tiles: Tiles[Item], where: Iterable[Tile], key: Hashable) -> None:
    for tile in where:
        tiles[tile] = {other: item for other, item in tiles[tile].items() if other != key}
        if not tiles[tile]:
            del tiles[tile]
