"""A test of each station's direct path for a residual that lasts."""

import logging
import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from pmbm_slam_ros.compiling import kernel
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.filters.protocol import CalibratedLink, Filter
from pmbm_slam_ros.models import geometry
from pmbm_slam_ros.models.geometry import BIAS, DELAY, DOA_AZIMUTH, DOD_AZIMUTH, HEADING, PATH_SIZE, X, Y, Z
from pmbm_slam_ros.models.likelihood import difference
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.models.vectors import direction_of, length, minus, plus_scaled, to_parent
from pmbm_slam_ros.records import Array, Record
from pmbm_slam_ros.slam import constants
from pmbm_slam_ros.slam.inputs.links import Source
from pmbm_slam_ros.slam.inputs.observation import Observation
from pmbm_slam_ros.slam.supervision.causes import likely_cause, swapped_with, wrong_convention

_LOG = logging.getLogger(__name__)
_CONVENTION_SCANS, _CONVENTION_VOTES, _CONVENTION_METRES = 200, 8, 25.0
# A path beside the direct one, entry by entry.
COMPARISON = np.dtype(
    [
        ("expected", np.float64, (PATH_SIZE,)),
        ("variance", np.float64, (PATH_SIZE,)),  # that pose and calibration add to it
        ("residual", np.float64, (PATH_SIZE,)),
        ("deviations", np.float64, (PATH_SIZE,)),  # the residual in those
        ("scale", np.float64, (PATH_SIZE,)),  # the metres that one unit of it stands for
        ("metres", np.float64, (PATH_SIZE,)),  # the size of the residual in those
    ],
    align=True,
)


@kernel
def compare(
    believed: CalibratedLink, vehicle: Gaussian, path: Record, is_claimed: bool, out: Record
) -> float:
    """Fill the `COMPARISON` `out`. Returns the angle by which the path bends, or NaN if unmeasured."""
    link, covariance, value, measured = believed.link, vehicle.covariance, path["value"], path["measured"]
    receiver = geometry.place_receiver(vehicle.mean, link)
    geometry.predict_path(geometry.STATION, receiver, link, link.station_position, out["expected"])
    slopes = measured[DOA_AZIMUTH + 1] * measured[DOD_AZIMUTH + 1]
    arrival = to_parent(receiver.frame, direction_of(value[DOA_AZIMUTH], slopes * value[DOA_AZIMUTH + 1]))
    leaving = to_parent(link.station_frame, direction_of(value[DOD_AZIMUTH], slopes * value[DOD_AZIMUTH + 1]))
    bend = length(plus_scaled(arrival, leaving, 1.0)) * measured[DOA_AZIMUTH] * measured[DOD_AZIMUTH]
    # A path that bends more than noise makes it seem may be a diffraction, and is off by up to as much.
    noise, reach = path["noise"], length(minus(link.station_position, receiver.position)) + 1.0
    excess = max(bend**2 - 4.0 * (noise[DOA_AZIMUTH, DOA_AZIMUTH] + noise[DOD_AZIMUTH, DOD_AZIMUTH]), 0.0)
    place = covariance[X, X] + covariance[Y, Y] + covariance[Z, Z]
    for entry in range(PATH_SIZE):
        scale, own, allowed = reach, covariance[HEADING, HEADING] * (entry == DOA_AZIMUTH), 2.0 * excess
        if entry == DELAY:
            scale, own, allowed = 1.0, covariance[BIAS, BIAS], (reach * excess) ** 2
        out["variance"][entry] = believed.variances[entry] + own + place / scale**2
        out["residual"][entry] = gap = (
            difference(entry, value[entry], out["expected"][entry]) * measured[entry]
        )
        std = math.sqrt(noise[entry, entry] + allowed + (0.0 if is_claimed else out["variance"][entry]))
        out["deviations"][entry], out["scale"][entry] = min(max(gap / std, -5.0), 5.0), scale
        out["metres"][entry] = abs(gap) * scale
    return bend if bend > 0.0 else math.nan


@dataclass
class Residuals:
    """A station's running means, in deviations. The quick one finds a fault, and gives it a `cause`. The slow
    one finds a bias. `metres` is what either may have done to the pose."""

    quick: Array = field(default_factory=lambda: np.zeros(PATH_SIZE))
    slow: Array = field(default_factory=lambda: np.zeros(PATH_SIZE))
    seconds: float = -math.inf
    cause: str = ""
    metres: float = 0.0
    is_calm: bool = False
    seems_swapped: bool = False
    skipped: int = 0
    unclaimed: int = 0


class DirectPathTest:
    """The direct path is the one that the filter claims, or else the shortest if it arrives as it left.
    Where the angles cannot show that, a lasting path that is too short takes its place.

    `stations` have had one of late, `faults` are those of them that do not fit, and `claims` counts the looks
    at which the filter took one. A start is confirmed if the paths gave it or bore it out.
    """

    def __init__(self, parameters: Parameters, tracker: Filter, is_confirmed: bool) -> None:
        self._parameters, self._filter, self.is_confirmed = parameters, tracker, is_confirmed
        self._comparison, self._habits = np.zeros(1, COMPARISON)[0], Counter[str]()
        self.stations: dict[str, Residuals] = {}
        self.faults: list[Residuals] = []
        self._habit_metres, self._metres, self._has_warned = dict[str, float](), 0.0, False
        self._early: dict[Source, tuple[Array, Array]] = {}
        self.convention, self.claims = "", Counter[str]()

    @property
    def metres(self) -> float:
        """What biases and faults may have done to each axis of the pose."""
        biases = [each.metres for each in self.stations.values() if not each.cause]
        return max(biases + [0.5 * each.metres for each in self.faults], default=0.0)

    def add(self, scan: Observation, identities: list[int], vehicle: Gaussian, seconds: float) -> None:
        tuned, name, is_claimed = constants.TUNED, scan.source[0], scan.link.station in identities
        self._metres += math.hypot(scan.step.forward, scan.step.left)
        oldest = seconds - 0.5 * tuned.checkpoint_seconds
        self.stations = {key: each for key, each in self.stations.items() if each.seconds > oldest}
        station = self.stations.get(name) or Residuals()
        if identities and seconds - station.seconds >= tuned.view_seconds:
            # A station that fits well is worth a third of the time.
            station.skipped = (station.skipped + 1) % 3 if is_claimed and station.is_calm else 0
            if station.skipped:
                station.seconds = seconds
                self.claims[name] += 1
            elif (path := self._compare(scan, identities, vehicle, station)) is not None:
                station.seconds, self.stations[name] = seconds, station
                self._judge(name, path, vehicle.mean)
        faults = [each for each in self.stations.values() if each.cause]
        self.faults = faults if 4 * len(faults) > len(self.stations) else []  # Three sound ones outvote one.

    def _compare(
        self, scan: Observation, identities: list[int], vehicle: Gaussian, station: Residuals
    ) -> Record | None:
        """Returns the path that is taken for the direct one, if any, and fills `_comparison` for it."""
        tuned, name, is_claimed = constants.TUNED, scan.source[0], scan.link.station in identities
        index = identities.index(scan.link.station) if is_claimed else scan.paths["value"][:, DELAY].argmin()
        believed, seen = self._filter.calibrated(scan.link), self._comparison
        if station.unclaimed > 3.0 / tuned.smoothing:  # The filter has had its time to learn the aim.
            believed = believed._replace(variances=believed.variances * [1, 0, 1, 0, 1])
        bend = compare(believed, vehicle, scan.paths[index], is_claimed, seen)
        if math.isnan(bend) and (early := self._lasting_early_path(scan)) is not None:
            index = early
            compare(believed, vehicle, scan.paths[index], False, seen)
        elif is_claimed:
            self.is_confirmed, self.convention = True, ""
            self.claims[name] += 1
            station.slow += tuned.bias_smoothing * (seen["deviations"] - station.slow)
        else:
            self._test_conventions(scan, self._metres)
            self._metres = 0.0
            is_far = seen["metres"].max() > tuned.near_miss and np.abs(seen["deviations"][1:]).max() > 3.0
            if not bend < tuned.straight_angle or (is_far and self.claims[name] and not station.cause):
                return None
        return scan.paths[index]

    def _judge(self, name: str, path: Record, pose: Array) -> None:
        """After `_compare`: add the residual to the station's running means, and test those."""
        tuned, station, seen = constants.TUNED, self.stations[name], self._comparison
        residual, deviations = seen["residual"], seen["deviations"]
        station.unclaimed = 0 if self.claims[name] else station.unclaimed + 1
        # Until the start is confirmed, one path that is far off is enough.
        station.quick += (0.5 * tuned.smoothing if self.is_confirmed else 0.5) * (deviations - station.quick)
        misfit, bias = (max(map(abs, mean.tolist())) for mean in (station.quick, station.slow))
        # A sharp radio shows centimetres of unresolved rays, which are a bias and no fault.
        if misfit > tuned.misfit_std * (0.5 if station.cause else 1.0) and (
            station.cause or seen["metres"].max() > 0.5 * tuned.coasting_std
        ):
            is_alone = any(abs(each.quick).max() < 0.5 * tuned.misfit_std for each in self.stations.values())
            station.cause = likely_cause(self._parameters, name, is_alone, pose, residual)
            station.seems_swapped = bool(swapped_with(self._parameters, name, pose, residual))
            metres = seen["metres"] * (np.abs(station.quick) > 0.5 * tuned.misfit_std)
            station.metres = max(min(metres[DELAY], tuned.near_miss), *metres[1:])  # More tells of a clock.
        else:
            station.cause, station.metres = "", 0.0
            if bias > tuned.bias_std:
                station.metres = np.max(
                    np.abs(station.slow) * np.sqrt(path["noise"].diagonal()) * seen["scale"]
                )
        station.is_calm = not station.cause and max(2.0 * bias, misfit) < tuned.bias_std

    def _lasting_early_path(self, scan: Observation) -> int | None:
        """After `compare`: a path that has been shorter than the direct one by the same for three looks.

        Only a false path can be, and those do not last. This needs no angle.
        """
        paths = scan.paths
        expected, variance = self._comparison["expected"][DELAY], self._comparison["variance"][DELAY]
        leads = (expected - paths["value"][:, DELAY]) * paths["measured"][:, DELAY]
        noise = np.sqrt(paths["noise"][:, DELAY, DELAY])
        early = np.flatnonzero(leads > 5.0 * np.sqrt(noise**2 + variance))
        last, looks = self._early.get(scan.source, (np.zeros(0), np.zeros(0)))
        is_same = np.abs(leads[early, None] - last) < 4.0 * noise[early, None]
        looks = 1 + (is_same * looks).max(axis=1, initial=0.0)
        self._early[scan.source] = leads[early], looks
        return int(early[looks.argmax()]) if looks.max(initial=0.0) >= 3 else None

    def _test_conventions(self, scan: Observation, metres: float) -> None:
        """To a filter, a direct path in a wrong convention is just the reflection of a new wall.

        A vehicle alongside looks the same for a while, so the pose is lost only once it has lasted.
        """
        if self.is_confirmed or self._habits.total() >= _CONVENTION_SCANS:
            return
        habit = wrong_convention(scan.paths, self._comparison["expected"], self._comparison["variance"])
        self._habits[habit] += 1
        self._habit_metres[habit] = self._habit_metres.get(habit, 0.0) + metres
        if not habit or self._habits[habit] < max(_CONVENTION_VOTES, 0.6 * self._habits.total()):
            return
        text = (
            f"the direct path of {scan.source[0]} fits only if {habit}. The DOA must point to where the "
            "wave comes from and the DOD along it, with azimuths anticlockwise and elevations upwards. "
            "Else check rpy and the start's heading"
        )
        is_ground = habit == "the DOA counts its elevation downwards"  # as the ground's reflection seems to
        if not is_ground and self._habit_metres[habit] > _CONVENTION_METRES:
            self._habits[""], self.convention = _CONVENTION_SCANS, text
        elif not self._has_warned:
            self._has_warned = True
            _LOG.warning("Unless it is blocked, %s", text)
