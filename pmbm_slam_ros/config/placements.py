"""Stations given by latitude, longitude and compass bearing, and antennas that are placed by TF."""

import math
from collections.abc import Sequence
from typing import Any

from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.geodesy import check_geodetic, checked_to_map, to_geodetic, to_map

_AIMS = {"downtilt_deg": 1, "azimuth_deg": 2}  # each with the entry of `rpy` that it stands for


def complete_placements(tree: dict[str, Any]) -> None:
    """Give each station of a tree of checked values its `position` and `rpy`."""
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
        _complete_aim(given, origin, name)
    for given in tree.get("antennas", {}).values():
        stated = [*given.get("position", ()), *given.get("rpy", ())]
        if stated and not any(stated):  # Zeros that are stated could not be told from the defaults later.
            given.setdefault("use_tf", False)


def keep_one_placement(tree: dict[str, Any]) -> None:
    """Leave each station's place and aim in the form that was given, with what has been learned of them."""
    for station in tree.get("base_stations", {}).values():
        _keep_one_aim(station, tree.get("map_origin"))
        if station["geodetic"] is not None:
            position = station.pop("position")
            if math.dist(position, to_map(station["geodetic"], tree["map_origin"])) > 1e-6:
                station["geodetic"] = tuple(to_geodetic(position, tree["map_origin"]).tolist())


def _complete_aim(station: dict[str, Any], origin: Any, name: str) -> None:
    for key, entry in _AIMS.items():
        if station.get(key) is not None:
            rpy = list(station.get("rpy", (0.0, 0.0, 0.0)))
            if rpy[entry]:
                raise InputError(
                    f"'{name}' has both {key} and an rpy[{entry}] other than 0. Give one of them."
                )
            if key == "azimuth_deg" and origin is None:
                raise InputError(f"Parameter '{name}.{key}' needs the parameter map_origin, to know north.")
            rpy[entry] = _in_map(key, station, origin)
            station["rpy"] = tuple(rpy)


def _keep_one_aim(station: dict[str, Any], origin: Any) -> None:
    for key, entry in _AIMS.items():
        if station.get(key) is not None:
            rpy = list(station["rpy"])
            change = math.degrees(math.remainder(rpy[entry] - _in_map(key, station, origin), math.tau))
            if abs(change) > 1e-9 and key == "azimuth_deg":
                station[key] = (station[key] - change) % 360.0
            elif abs(change) > 1e-9:
                station[key] = math.remainder(station[key] + change, 360.0)
            rpy[entry] = 0.0
            station["rpy"] = tuple(rpy)


def _in_map(key: str, station: dict[str, Any], origin: Sequence[float]) -> float:
    """The pitch or the yaw. The meridians converge, so north at a station is not quite the map's y axis."""
    if key == "downtilt_deg":
        return math.radians(station[key])
    latitude, longitude, _ = to_geodetic(station["position"], origin).tolist()
    north = 90.0 + math.remainder(longitude - origin[1], 360.0) * math.sin(math.radians(latitude))
    return math.radians(math.remainder(north - station[key], 360.0))
