"""Watches a running filter for signs that it is lost. It costs next to nothing while the direct path fits."""

import logging
import math
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.models.geometry import BIAS, HEADING, X, Y
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.slam.beliefs import agree, with_entries, without
from pmbm_slam_ros.slam.inputs.links import Source
from pmbm_slam_ros.slam.inputs.observation import Observation
from pmbm_slam_ros.slam.startup.search import VIEW_SECONDS, Search
from pmbm_slam_ros.slam.startup.snapshot import Snapshot
from pmbm_slam_ros.slam.supervision.clock_jumps import ClockWatch

_LOG = logging.getLogger(__name__)
# The log-likelihood per path below which a pose is suspect.
_POOR_FIT = 0.6
_FIRST_PAUSE, _LONGEST_PAUSE, _ROUTINE_SECONDS = 1.0, 8.0, 10.0
_MOST_VIEWS = 20
# The filter's pose may fit at most this share as well as a challenger, which must lead by these log-odds.
# Along a straight wall a wrong start fits the reflections well, so there the direct path counts for more.
_FIT_SHARE, _FIT_SHARE_UNCONFIRMED, _LEAD = 0.5, 0.75, 10.0
# Once the station has confirmed the filter, a challenger must fit best in this many views on end.
_DIRECT_VIEWS, _INDIRECT_VIEWS = 3, 6
# After this many clear fixes that fit neither the filter nor one another, the motion must be wrong.
_STRAY_FIXES, _STRAY_FIT_SHARE = 4, 0.25
_MOTION_ADVICE = {
    "odometry": "Is the odometry in m/s and rad/s, anticlockwise? If it has only a twist, set odom_input",
    "constant_turn": "Check initial.speed and initial.turn_rate, their _std, and the noise under motion",
    "random_walk": "Is motion.std as large as the vehicle's speed and turn rate?",
}


class Alarm(NamedTuple):
    """Where the vehicle seems to be instead. If that is `sound`, a new filter may start there."""

    vehicle: Gaussian
    sound: bool


class Watch:
    """Landmarks from `first_unsound_id` on were made since the filter last heard what it knew to be right."""

    def __init__(self, parameters: Parameters, first_unsound_id: int) -> None:
        self._parameters = parameters
        self.first_unsound_id = first_unsound_id
        self._clock = ClockWatch()
        self._search: Search | None = None
        self._scans_without_station = 0
        self._station_source: Source | None = None
        self._station_seconds = -math.inf
        self._seconds = 0.0
        self._viewed: dict[Source, float] = {}
        self._searched, self._pause = -_FIRST_PAUSE, _FIRST_PAUSE
        self._stray_fixes = 0
        self._stray: Alarm | None = None

    def check(
        self, scan: Observation, origins: Array, heard: set[int], vehicle: Gaussian, next_id: int
    ) -> Alarm | None:
        """`heard` has the ids among the scan's `origins`, and `vehicle` is the filter's after the scan."""
        self._seconds += scan.step.seconds
        self._clock.note(scan, origins, heard, vehicle, next_id)
        if self._stray_fixes and origins["updates_vehicle"].any():
            self._stray_fixes, self._stray = 0, None
        if scan.link.station in heard:
            self.first_unsound_id, self._scans_without_station = next_id, 0
            self._station_source, self._station_seconds = scan.source, self._seconds
            self._searched, self._pause = self._seconds - _FIRST_PAUSE, _FIRST_PAUSE
        elif len(scan.paths):
            # An antenna that faces away, or a hidden station, is no news while another has a direct path.
            if scan.source == self._station_source or self._seconds - self._station_seconds > _FIRST_PAUSE:
                self._scans_without_station += 1
            if sum(each < self.first_unsound_id for each in heard) > 1:
                self.first_unsound_id = next_id
            jump = self._clock.jump(scan, vehicle)
            if jump is not None:
                self.first_unsound_id, self._search = jump.first_unsound_id, None
                return Alarm(jump.vehicle, jump.confirmed)
            if self._search is None and self._wants_search(scan, vehicle):
                self._search = Search(self._parameters)
        alarm = None if self._search is None else self._challenge(self._search, scan, vehicle)
        return alarm or self._stray

    @property
    def _has_heard_station(self) -> bool:
        return self._station_source is not None

    def _wants_search(self, scan: Observation, vehicle: Gaussian) -> bool:
        """When few paths close their triangles, when the start ignores a direct path, and now and then."""
        since = self._seconds - self._searched
        if self._scans_without_station < 2 or since < self._pause:
            return False
        if self._seconds - self._viewed.get(scan.source, -math.inf) < VIEW_SECONDS:
            return False
        self._viewed[scan.source] = self._seconds
        snapshot = Snapshot(scan.link, scan.paths, self._parameters.planar)
        if not len(snapshot):
            return False
        if since > _ROUTINE_SECONDS or (
            not self._has_heard_station and snapshot.seems_direct(vehicle.mean[HEADING])
        ):
            return True
        return snapshot.update(vehicle).log_odds < _POOR_FIT * len(snapshot)

    def _challenge(self, search: Search, scan: Observation, vehicle: Gaussian) -> Alarm | None:
        views_before = search.views
        search.add(scan, without(vehicle, BIAS), vehicle)
        if search.views > views_before:
            self._note_stray_fix(search, vehicle)
        best, incumbent = next(iter(search.candidates), None), search.incumbent
        if best is None or incumbent is None or search.views > _MOST_VIEWS:
            self._rest()
            return None
        share = _FIT_SHARE if self._has_heard_station or not best.has_direct_path else _FIT_SHARE_UNCONFIRMED
        outfits, lead = incumbent.fit < share * best.fit, best.log_odds - incumbent.log_odds
        if not (outfits or lead > 2.0 * _LEAD) or agree(best.vehicle, vehicle):
            self._rest()
            return None
        views = _DIRECT_VIEWS if best.has_direct_path else _INDIRECT_VIEWS
        if lead < _LEAD or (self._has_heard_station and best.unrivalled_views < views):
            return None
        return Alarm(best.vehicle, outfits and search.verdict() is not None)

    def _note_stray_fix(self, search: Search, vehicle: Gaussian) -> None:
        """With a wrong motion no candidate outlives its scan, so none ever gathers the views to win."""
        fix = max(search.candidates, key=lambda each: each.fit, default=None)
        if fix is None or search.incumbent is None or fix.views > 1 or not fix.has_direct_path:
            return
        outfits = search.incumbent.fit < _STRAY_FIT_SHARE * fix.fit
        if fix.log_odds < _LEAD or not outfits or agree(fix.vehicle, vehicle):
            return
        self._stray_fixes += 1
        if self._stray_fixes == _STRAY_FIXES:
            model = self._parameters.motion.model
            _LOG.warning("The paths show another motion than the %s model. %s", model, _MOTION_ADVICE[model])
        if self._stray_fixes >= _STRAY_FIXES:
            # The fix goes stale at once, and then says only that the vehicle is within the station's reach.
            reach, plane = 0.5 * self._parameters.sensor.max_range, [X, Y, HEADING]
            spread = np.diag([reach, reach, math.pi]) ** 2
            self._stray = Alarm(with_entries(fix.vehicle, plane, fix.vehicle.mean[plane], spread), False)

    def _rest(self) -> None:
        """The search has found nothing better. Wait longer before the next."""
        self._search = None
        self._searched, self._pause = self._seconds, min(2.0 * self._pause, _LONGEST_PAUSE)
