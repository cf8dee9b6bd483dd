"""Stations that are placed by latitude and longitude, and antennas that are placed by TF."""

import math
from typing import Any

from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.geodesy import check_geodetic, checked_to_map, to_geodetic, to_map


def complete_placements(tree: dict[str, Any]) -> None:
    """Give each station of a tree of checked values its `position`."""
    origin = tree.get("map_origin")
    if origin is not None:
        check_geodetic(origin, "Parameter 'map_origin'")
    for station, given in tree.get("base_stations", {}).items():
        name = f"base_stations.{station}"
        if given.get("geodetic") is not None:
            if "position" in given:
                raise InputError(f"'{name}' has both a position and a geodetic. Give one of them.")
            position = checked_to_map(given["geodetic"], origin, f"Parameter '{name}.geodetic'")
            given["position"] = tuple(position.tolist())
        elif "position" not in given:
            raise InputError(f"Parameter '{name}.position' is missing.")
    for given in tree.get("antennas", {}).values():
        stated = [*given.get("position", ()), *given.get("rpy", ())]
        if stated and not any(stated):  # Zeros that are stated could not be told from the defaults later.
            given.setdefault("use_tf", False)


def keep_one_placement(tree: dict[str, Any]) -> None:
    """Leave a station that has a `geodetic` only that, moved to its `position` if that has been learned."""
    for station in tree.get("base_stations", {}).values():
        if station["geodetic"] is not None:
            position = station.pop("position")
            if math.dist(position, to_map(station["geodetic"], tree["map_origin"])) > 1e-6:
                station["geodetic"] = tuple(to_geodetic(position, tree["map_origin"]).tolist())
