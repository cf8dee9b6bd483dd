"""What tells the direct path from its look-alikes, where no departure angle does.

The ground and the walls beside a station give paths that arrive a little later from nearly its direction. At
the edge of a shadow a diffraction does, and closes in on the direct path as the vehicle comes out.
"""

import math

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.models.geometry import DELAY, DOA_AZIMUTH, DOA_ELEVATION, DOD_AZIMUTH
from pmbm_slam_ros.records import Array, Record

_FALSE_SHARE = 0.05  # of the paths that fit the station
_HIDDEN, _SILENT_SECONDS = 0.3, 1.0  # the visibility below which, or the silence after which, it is in shadow
# A diffraction errs alike in every scan, so these deviations, in m and rad, are some times its real detour.
_BEND_STD, _BEND_METRES = (1.0, 0.1, 0.1), 4.0


@kernel
def prefer_earliest(paths: Array, likelihoods: Array) -> None:
    """Of the paths that fit the station, one is direct only if those that are shorter are false."""
    for j in range(len(paths)):
        may_deceive = likelihoods[j] > 0.0 and paths[j]["measured"][DELAY] > paths[j]["measured"][DOD_AZIMUTH]
        for k in range(len(paths) if may_deceive else 0):
            if likelihoods[k] > 1.0 and paths[k]["measured"][DELAY]:
                gap = paths[j]["value"][DELAY] - paths[k]["value"][DELAY]
                variance = paths[j]["noise"][DELAY, DELAY] + paths[k]["noise"][DELAY, DELAY]
                likelihoods[j] *= min(max(math.erfc(gap / math.sqrt(2.0 * variance)), _FALSE_SHARE), 1.0)


@inner_kernel
def way_out_of_shadow(way: float, visibility: float, metres: float, seconds: float) -> float:
    """The metres plus seconds since the direct path came back, after these since the station's last scan."""
    return 0.0 if visibility < _HIDDEN or seconds > _SILENT_SECONDS else way + metres + seconds


@inner_kernel
def allow_for_bend(path: Record, way: float) -> None:
    """Widen the noise of a direct path that may still be a diffraction, this far out of the shadow."""
    if path["measured"][DOA_AZIMUTH] and not path["measured"][DOD_AZIMUTH]:
        for entry in range(DOA_ELEVATION + 1):
            variance = _BEND_STD[entry] ** 2 * math.exp(-way / _BEND_METRES)
            path["noise"][entry, entry] += variance * path["measured"][entry]
