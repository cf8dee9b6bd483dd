"""What tells the direct path from its look-alikes, where the angles that are measured do not.

The ground and the walls beside a station give paths that arrive a little later from nearly its direction. At
the edge of a shadow a diffraction does, and closes in on the direct path as the vehicle comes out.
"""

import math

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.models.birth import fixes_point
from pmbm_slam_ros.models.geometry import DELAY, DOA_AZIMUTH, DOA_ELEVATION, DOD_AZIMUTH, PATH_SIZE
from pmbm_slam_ros.models.vectors import wrap
from pmbm_slam_ros.records import Array, Record

_FALSE_SHARE = 0.05  # of the paths that fit the station
_FALSE_TWIN, _TWIN_METRES = 1e-4, 5.0  # the chance of a false path with another's angles, this little earlier
_SURELY_REAL = 100.0  # a path's fit to a landmark
_HIDDEN, _SILENT_SECONDS = 0.3, 1.0  # the visibility below which, or the silence after which, it is in shadow
# A diffraction errs alike in every scan, so these deviations, in m and rad, are some times its real detour.
_BEND_STD, _BEND_METRES = (1.0, 0.1, 0.1), 6.0


@inner_kernel
def _is_twin(path: Record, other: Record) -> bool:
    """Whether `path` comes a little after the other, both fix a point, and their angles agree.

    Two azimuths are enough: under an unknown tilt the elevations do not tell the ground's path.
    """
    if not 0.0 < path["value"][DELAY] - other["value"][DELAY] < _TWIN_METRES:
        return False
    has_both = path["measured"][DOA_AZIMUTH] and path["measured"][DOD_AZIMUTH]
    for entry in range(DOA_AZIMUTH, PATH_SIZE, 2 if has_both else 1):
        gap = wrap(path["value"][entry] - other["value"][entry])
        variance = path["noise"][entry, entry] + other["noise"][entry, entry]
        if path["measured"][entry] != other["measured"][entry] or gap * gap > 9.0 * variance:
            return False
    return fixes_point(path)


@inner_kernel
def is_ground_echo(path: Record, other: Record) -> bool:
    """Whether `path` is the other one by way of the ground: on its bearings, but clearly later and lower."""
    for entry, sign, sigmas in ((DELAY, 1.0, 2.0), (DOA_ELEVATION, -1.0, 3.0)):
        std = math.sqrt(path["noise"][entry, entry] + other["noise"][entry, entry])
        if not sign * (path["value"][entry] - other["value"][entry]) > sigmas * std:
            return False
    return _is_twin(path, other)


@kernel
def prefer_earliest(paths: Array, likelihoods: Array, as_landmark: Array) -> None:
    """Of the paths that fit the station, one is direct only if those that are shorter are false.

    `as_landmark` is how well each fits a landmark instead, against about 1 for a false path. It may be empty.
    """
    for j in range(len(paths)):
        measured = paths[j]["measured"]
        is_vouched_for = measured[DOD_AZIMUTH] and measured[DOA_ELEVATION]
        for k in range(len(paths) if likelihoods[j] > 0.0 and measured[DELAY] else 0):
            gap = paths[j]["value"][DELAY] - paths[k]["value"][DELAY]
            if not (gap > 0.0 and paths[k]["measured"][DELAY]):
                continue
            # Once the ground's path has been taken for the direct one, the true one is too early to fit.
            is_real = _is_twin(paths[j], paths[k]) or (len(as_landmark) > 0 and as_landmark[k] > _SURELY_REAL)
            if is_real or (likelihoods[k] > 1.0 and not is_vouched_for):
                variance = paths[j]["noise"][DELAY, DELAY] + paths[k]["noise"][DELAY, DELAY]
                swapped = math.erfc(gap / math.sqrt(2.0 * variance))
                likelihoods[j] *= max(swapped, _FALSE_TWIN if is_real else _FALSE_SHARE)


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
