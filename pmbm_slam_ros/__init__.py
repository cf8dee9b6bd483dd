"""Radio SLAM from mmWave multipath. The names in `__all__` are the whole public Python API."""

from importlib import import_module
from pkgutil import extend_path
from typing import Any

# Lets a source checkout find the generated `pmbm_slam_ros.msg` in a colcon install space.
__path__ = extend_path(__path__, __name__)
__version__ = "0.1.0"

_HOMES = {
    "Attitude": "records",
    "Channel": "channels.channel",
    "ChannelEstimator": "channels.estimator",
    "Estimate": "records",
    "Fix": "records",
    "InputError": "errors",
    "Landmark": "records",
    "LandmarkType": "records",
    "OdometryPose": "records",
    "OdometryTwist": "records",
    "RadioMap": "records",
    "Scan": "records",
    "Slam": "slam.slam",
    "StationState": "records",
    "StationUse": "records",
    "Status": "records",
    "Wall": "records",
    "channel_from_cir": "channels.impulse_responses",
    "load_map": "io.map_file",
    "load_parameters": "io.parameter_file",
    "read_drive": "io.drive_folder",
    "save_map": "io.map_file",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `pmbm-slam --help` does not wait for NumPy and numba.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
