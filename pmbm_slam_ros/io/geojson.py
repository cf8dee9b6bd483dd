"""The route, the stations and the walls as GeoJSON (RFC 7946), for any web map or GIS."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pmbm_slam_ros.geodesy import to_geodetic
from pmbm_slam_ros.io.outputs import replacing
from pmbm_slam_ros.records import Array, LandmarkType, RadioMap


def write_geojson(route: Array, radio_map: RadioMap, origin: Sequence[float], path: Path) -> None:
    """`route` is (n, 3), with NaN where there was no pose. A wall is the line that it draws from above."""

    def feature(points: Array, **properties: Any) -> dict[str, Any]:
        places = to_geodetic(points, origin)[..., [1, 0, 2]].round(9).tolist()
        geometry = {"type": "Point" if points.ndim == 1 else "LineString", "coordinates": places}
        return {"type": "Feature", "geometry": geometry, "properties": properties}

    route = route[np.isfinite(route[:, 0])]
    features = [feature(np.nan_to_num(route), kind="route")] if len(route) > 1 else []
    for landmark in radio_map.landmarks:
        if landmark.type == LandmarkType.BASE_STATION:
            features.append(feature(landmark.position, kind="station", station=landmark.station))
    for wall in radio_map.walls:
        if abs(wall.normal[2]) < 0.7 and len(wall.outline) > 1:  # The ground is a reflector, but no wall.
            along = wall.outline @ (-wall.normal[1], wall.normal[0], 0.0)
            ends = wall.outline[[along.argmin(), along.argmax()]]
            features.append(
                feature(ends, kind="wall", station=wall.station, landmark_id=int(wall.landmark_id))
            )
    with replacing(path) as stream:
        print(json.dumps({"type": "FeatureCollection", "features": features}), file=stream)
