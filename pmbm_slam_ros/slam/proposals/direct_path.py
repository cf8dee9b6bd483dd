"""A test of a station's direct path: is it heard, and does the filter take it with no lasting residual?"""

import math

import numpy as np

from pmbm_slam_ros.compiling import kernel
from pmbm_slam_ros.filters.protocol import CalibratedLink
from pmbm_slam_ros.models import geometry
from pmbm_slam_ros.models.geometry import BIAS, DELAY, DOA_AZIMUTH, DOD_AZIMUTH, HEADING, PATH_SIZE, X, Y, Z
from pmbm_slam_ros.models.likelihood import difference
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.models.vectors import Vector, direction_of, length, minus, plus_scaled, to_parent
from pmbm_slam_ros.records import Array, Record
from pmbm_slam_ros.slam import constants
from pmbm_slam_ros.slam.hypothesis import Hypothesis
from pmbm_slam_ros.slam.inputs.links import Source

_PAUSE_SECONDS = 1.0  # a direct path that is not taken for longer comes out of a shadow
_SIGMAS = 2.5  # within which an entry fits
_MOST_TRIED = 4  # of the shortest paths
_LEAST_METRES = 1.0  # a path that is less far off may be the diffraction at a shadow's edge

# A path beside the direct one, entry by entry.
COMPARISON = np.dtype(
    [
        ("expected", np.float64, (PATH_SIZE,)),
        ("variance", np.float64, (PATH_SIZE,)),  # that pose and calibration add to it
        ("residual", np.float64, (PATH_SIZE,)),
        ("deviations", np.float64, (PATH_SIZE,)),  # the residual, in those of the noise and that variance
        ("bend", np.float64),  # rad between the departure and the arrival; NaN if either is not measured
    ],
    align=True,
)


@kernel
def compare(believed: CalibratedLink, vehicle: Gaussian, path: Record, out: Record) -> None:
    """Fill the `COMPARISON` `out`."""
    link, covariance, value, measured = believed.link, vehicle.covariance, path["value"], path["measured"]
    receiver = geometry.place_receiver(vehicle.mean, link)
    geometry.predict_path(geometry.STATION, receiver, link, link.station_position, out["expected"])
    slopes = measured[DOA_AZIMUTH + 1] * measured[DOD_AZIMUTH + 1]
    arrival = to_parent(receiver.frame, direction_of(value[DOA_AZIMUTH], slopes * value[DOA_AZIMUTH + 1]))
    leaving = to_parent(link.station_frame, direction_of(value[DOD_AZIMUTH], slopes * value[DOD_AZIMUTH + 1]))
    has_both = measured[DOA_AZIMUTH] and measured[DOD_AZIMUTH]
    out["bend"] = length(plus_scaled(arrival, leaving, 1.0)) if has_both else math.nan
    reach = length(minus(link.station_position, receiver.position)) + 1.0
    place = covariance[X, X] + covariance[Y, Y] + covariance[Z, Z]
    for entry in range(PATH_SIZE):
        scale, own = reach, covariance[HEADING, HEADING] * (entry == DOA_AZIMUTH)
        if entry == DELAY:
            scale, own = 1.0, covariance[BIAS, BIAS]
        out["variance"][entry] = variance = believed.variances[entry] + own + place / scale**2
        gap = difference(entry, value[entry], out["expected"][entry]) * measured[entry]
        out["residual"][entry] = gap
        out["deviations"][entry] = gap / math.sqrt(path["noise"][entry, entry] + variance)


class DirectPathTest:
    """Of one station. Times are in s, and `seen` is the latest `COMPARISON`.

    The filter has taken the direct path from `taken_from` to `taken_at`, and in all for `taken_seconds`.
    """

    def __init__(self, seconds: float) -> None:
        self.heard_from, self.taken_seconds = seconds, 0.0
        self.heard_at = self.taken_from = self.taken_at = -math.inf
        self.tested_at: dict[Source, float] = {}
        self.seen = np.zeros(1, COMPARISON)[0]
        self.restart(seconds)

    def restart(self, seconds: float) -> None:
        """For another filter."""
        self.sound_at = self.uncontradicted_at = seconds
        self.position: Vector | None = None  # as the filter has learned it
        self.residual, self.metres = np.zeros(PATH_SIZE), 0.0  # of the latest path that may be direct
        self._bias = np.zeros(PATH_SIZE)  # the running mean of the deviations of the paths that are taken
        self._refused = 0.0  # the running share of the scans in which a path that may be direct is not taken
        self.contradiction = 0.0  # the same, more slowly, for a path that is straight or too early
        self._early = np.zeros(0), np.zeros(0)

    @property
    def misfit(self) -> float:
        """It is over 1 when the test fails."""
        return max(2.0 * self._refused, max(map(abs, self._bias.tolist())) / constants.TUNED.misfit_std)

    def add(self, leader: Hypothesis, is_confirmed: bool) -> None:
        """After the leader has applied a scan of this station, with paths."""
        scan, now, identities = leader.scan, leader.seconds, leader.origins["id"].tolist()
        is_taken, believed, seen = (
            scan.link.station in identities,
            leader.filter.calibrated(scan.link),
            self.seen,
        )
        weight = min((now - self.tested_at.get(scan.source, -math.inf)) / constants.TUNED.test_seconds, 0.4)
        self.tested_at[scan.source] = now
        delays, is_known = scan.paths["value"][:, DELAY], leader.origins["id"] >= 0
        may_be_direct = contradicts = False
        for index in [identities.index(scan.link.station)] if is_taken else delays.argsort()[:_MOST_TRIED]:
            compare(believed, leader.vehicle, scan.paths[index], seen)
            if not is_taken:
                may_be_direct, contradicts = self._judge(scan.paths[index])
            if may_be_direct or is_known[index]:  # A path that no landmark has taken may be false.
                break
        if not (is_taken or geometry.in_view(scan.link, *seen["expected"][DOA_AZIMUTH:DOD_AZIMUTH].tolist())):
            return
        self.position = believed.link.station_position
        may_drag = is_taken and not scan.has_first_path_only  # whose lasting errors the filter models
        self._bias += weight * (seen["deviations"].clip(-4.0, 4.0) * may_drag - self._bias)
        if (early := self._lasting_early_path(scan.paths)) is not None:
            compare(believed, leader.vehicle, scan.paths[early], seen)
            may_be_direct = contradicts = True
        if may_be_direct and (contradicts or self.contradiction < 0.2):
            self.residual = seen["residual"].copy()
            beyond = self.residual * (np.abs(seen["deviations"]) > _SIGMAS)
            distance = math.dist(self.position, leader.vehicle.mean[:HEADING])
            self.metres = math.hypot(beyond[DELAY], distance * beyond[DOA_AZIMUTH])
        self._refused += weight * (may_be_direct - self._refused)
        self.uncontradicted_at = now if self.contradiction < 0.2 else self.uncontradicted_at
        # Until a direct path has borne the start out, one scan whose shortest path contradicts it is enough.
        contradicts = contradicts and self.metres > _LEAST_METRES
        weight = 0.5 if contradicts and not is_confirmed and index == delays.argmin() else 0.5 * weight
        self.contradiction += weight * (contradicts - self.contradiction)
        if is_taken:
            is_back = now - self.taken_at > _PAUSE_SECONDS
            was_taken_last = self.taken_at == self.heard_at > -math.inf  # however slow the radio
            if was_taken_last or not is_back:
                self.taken_seconds += min(now - self.taken_at, _PAUSE_SECONDS)
            self.taken_from, self.taken_at = now if is_back else self.taken_from, now
        self.heard_at, self.sound_at = now, now if self.misfit < 0.4 else self.sound_at

    def _judge(self, path: Record) -> tuple[bool, bool]:
        """Of a path that was compared and not taken: whether it may be direct, and whether it is straight."""
        tuned, seen = constants.TUNED, self.seen
        fits, measured = np.abs(seen["deviations"]) < _SIGMAS, path["measured"]
        is_on_time = abs(seen["residual"][DELAY]) < tuned.near_miss and (fits[DELAY] or fits[DOA_AZIMUTH])
        arrives = measured[DOA_AZIMUTH] and fits[DOA_AZIMUTH:DOD_AZIMUTH].all()
        variance = (seen["variance"] + 2.0 * path["noise"].diagonal())[DOA_AZIMUTH::2].sum()
        is_straight = seen["bend"] < min(_SIGMAS * math.sqrt(variance), tuned.straight_angle)
        return bool(is_on_time or arrives or seen["bend"] < tuned.straight_angle), bool(is_straight)

    def _lasting_early_path(self, paths: Array) -> int | None:
        """After `compare`: a path that has been shorter than the direct one by the same for three scans.

        Only a false path can be, and those do not last. This needs no angle.
        """
        leads = (self.seen["expected"][DELAY] - paths["value"][:, DELAY]) * paths["measured"][:, DELAY]
        noise, (last, counts) = np.sqrt(paths["noise"][:, DELAY, DELAY]), self._early
        early = np.flatnonzero(leads > 5.0 * np.sqrt(noise**2 + self.seen["variance"][DELAY]))
        if not len(early):
            self._early = last, np.maximum(counts - 1, 0)
            return None
        reach = 4.0 * noise[early] + np.minimum(0.1 * leads[early], 1.0)
        is_same = np.abs(leads[early, None] - last) < reach[:, None]
        counts = np.minimum(1 + (is_same * counts).max(axis=1, initial=0.0), 4)
        self._early = leads[early], counts
        return int(early[counts.argmax()]) if counts.max() >= 3 else None
