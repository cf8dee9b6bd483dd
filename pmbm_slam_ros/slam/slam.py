"""The estimator as the node, the commands and the library see it."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from pmbm_slam_ros.compiling import cache_folder
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.models.calibration import measures_differences
from pmbm_slam_ros.models.clock_age import with_dated_clocks
from pmbm_slam_ros.models.geometry import BIAS, DELAY, HEADING, POSE_SIZE, X, Y, Z
from pmbm_slam_ros.models.motion import DRIFT, PITCH, ROLL
from pmbm_slam_ros.numba_dispatchers import working_clock
from pmbm_slam_ros.records import Array, Attitude, Estimate, Event, Fix, Odometry, RadioMap, Ray, Scan, Status
from pmbm_slam_ros.slam.beliefs import checked_pose
from pmbm_slam_ros.slam.inputs.checks import PathChecks
from pmbm_slam_ros.slam.inputs.drops import Drops
from pmbm_slam_ros.slam.inputs.links import Links
from pmbm_slam_ros.slam.inputs.measured import MeasuredValues
from pmbm_slam_ros.slam.inputs.observation import Observation
from pmbm_slam_ros.slam.inputs.scan_queue import CheckedScan
from pmbm_slam_ros.slam.inputs.timeline import Timeline
from pmbm_slam_ros.slam.supervisor import Supervisor
from pmbm_slam_ros.slam.warm_up import warm_up

_LOG = logging.getLogger(__name__)
_QUIET_SECONDS = 2.0
_SIX_AXES = np.ix_(*[[X, Y, Z, ROLL, PITCH, HEADING]] * 2)


def _check_arguments(parameters: Parameters, radio_map: RadioMap | None) -> None:
    if not isinstance(parameters, Parameters):
        raise InputError(f"Slam needs what load_parameters returns, not a {type(parameters).__name__}.")
    if radio_map is not None and not isinstance(radio_map, RadioMap):
        raise InputError(f"radio_map must be what load_map returns, not a {type(radio_map).__name__}.")
    if radio_map is None and parameters.map.load_path:
        raise InputError(
            "map.load_path is set, but Slam reads no file. "
            "Use Slam(parameters, load_map(parameters.map.load_path))."
        )
    if 0.01 < parameters.sensor.std[DELAY] < 1000.0:
        _LOG.warning("sensor.std[0] is too large to measure a TOA. Is it in ns? It must be in s")


def _without_idle_clocks(parameters: Parameters) -> Parameters:
    """A bias that is new at each stamp has no drift to learn, and one that is new at each scan no offsets."""
    if parameters.sensor.relative_delays:
        stations = {
            name: replace(each, clock_offset_std=0.0) for name, each in parameters.base_stations.items()
        }
        parameters = replace(parameters, base_stations=stations)
    elif not measures_differences(parameters):
        return parameters
    return replace(parameters, clock=replace(parameters.clock, drift_std=0.0))


def _whole_stamp(event: Event) -> int:
    """Seconds given by mistake would otherwise be cut off to a few nanoseconds."""
    if event.stamp_ns % 1 != 0:
        raise InputError(f"{type(event).__name__}.stamp_ns must be whole nanoseconds, not {event.stamp_ns}.")
    return int(event.stamp_ns)


class Slam:
    """Takes scans, odometry, attitudes and fixes at any rates and gives an `Estimate` per scan.

    The `add` methods may be called from any thread, and `estimate`, `status`, `waiting` and
    `drops` read from any. All else belongs to one thread at a time.
    """

    def __init__(self, parameters: Parameters, radio_map: RadioMap | None = None) -> None:
        _check_arguments(parameters, radio_map)
        parameters = _without_idle_clocks(parameters)
        self._parameters, self._loaded_map = parameters, radio_map
        self._links = Links(parameters)
        self._drops = Drops()
        self._checks = PathChecks(parameters, self._drops)
        self._measured = MeasuredValues(parameters)
        self._inputs_lock = threading.Lock()
        self._compiled: bool | None = None  # whether with the rare kernels
        self._restarts = -1
        self._estimate: Estimate
        self.reset()

    def compile(self, rare_too: bool = True) -> None:
        """Compile or load the kernels now. Otherwise the first scan does it.

        Without `rare_too`, those that most drives never call wait for the scan that does.
        """
        if self._compiled is None or rare_too > self._compiled:
            self._warm_up(rare_too)
            self._compiled = rare_too

    def _warm_up(self, rare_too: bool) -> None:
        notice = threading.Timer(
            _QUIET_SECONDS,
            _LOG.warning,
            (
                "Compiling the %s filter, since it is not yet in %s. This takes up to a minute",
                self._parameters.filter,
                cache_folder(),
            ),
        )
        notice.daemon = True
        notice.start()
        began = time.perf_counter()
        try:
            warm_up(self._parameters, rare_too)
        finally:
            notice.cancel()
        _LOG.info("The %s filter is ready after %.1f s", self._parameters.filter, time.perf_counter() - began)

    def add_scan(self, scan: Scan) -> None:
        """Check a scan and queue it. Its arrays are copied."""
        began = working_clock()
        # A stamp of 0 stays so, to be named as one that was never filled in.
        stamp_ns = _whole_stamp(scan) and int(scan.stamp_ns) - round(self._parameters.sensor.latency * 1e9)
        with self._inputs_lock:
            source = self._links.resolve(scan, self._drops)
            if source is not None:
                paths = self._checks(scan, self._bias)
                self._timeline.add_scan(CheckedScan(stamp_ns, source, paths, working_clock() - began))

    def add_odometry(self, sample: Odometry) -> None:
        self.add(sample)

    def add_attitude(self, sample: Attitude) -> None:
        self.add(sample)

    def add_fix(self, sample: Fix) -> None:
        self.add(sample)

    def add(self, event: Event) -> None:
        """Queue a scan or a sample of any kind."""
        if isinstance(event, Scan):
            self.add_scan(event)
            return
        _whole_stamp(event)
        with self._inputs_lock:
            if isinstance(event, Attitude | Fix):
                self._timeline.add_aid(event)
            else:
                self._timeline.add_odometry(event)

    def process(self, limit: int | None = None) -> list[Estimate]:
        """Apply the scans that are ready, at most `limit` of them."""
        return self._apply(limit, force=False)

    def flush(self, limit: int | None = None) -> list[Estimate]:
        """Apply the scans that wait, ready or not: at the end of the data, or when an input is silent."""
        return self._apply(limit, force=True)

    def run(self, events: Iterable[Event]) -> Iterator[Estimate]:
        """Go through a recording. Each scan waits for its odometry, and none is dropped for lack of room."""
        if self._compiled is None:
            self.compile()
        try:
            for event in events:
                self._timeline.recorded = True
                self.add(event)
                while isinstance(event, Scan) and (estimates := self.process(1)):
                    yield estimates[0]
            while estimates := self.flush(1):
                yield estimates[0]
        finally:
            with self._inputs_lock:
                self._timeline.end_recording()

    @property
    def estimate(self) -> Estimate:
        """The latest. Before the first scan it has the stamp 0 and the start pose, if there is one."""
        return self._estimate

    @property
    def status(self) -> Status:
        return self._estimate.status

    @property
    def waiting(self) -> int:
        """The number of scans in the queue."""
        with self._inputs_lock:
            return len(self._timeline)

    @property
    def restarts(self) -> int:
        """How often the run has started afresh, by `reset` or because a recording began again."""
        return self._restarts

    @property
    def drops(self) -> Counter[str]:
        """What could not be used, by cause."""
        with self._inputs_lock:
            return self._drops.counts.copy()

    @property
    def evictions(self) -> int:
        """How many tracks the running filter has given up to make room for new ones."""
        tracker = self._supervisor.filter
        return 0 if tracker is None else tracker.evictions

    def radio_map(self) -> RadioMap:
        return self._supervisor.radio_map(self._measured.seen)

    def calibration(self) -> Parameters:
        """The parameters, with what has been learned of stations and antennas, and its deviations."""
        return with_dated_clocks(
            self._supervisor.calibration(), self._parameters, self._estimate.stamp_ns * 1e-9
        )

    @property
    def applied(self) -> tuple[Observation, Array]:
        """The latest scan as the filter got it, and the `ORIGIN` of each of its paths."""
        return self._supervisor.applied

    def rays(self) -> list[Ray]:
        """The paths of the latest scans that came from a station or a reported landmark."""
        return self._supervisor.rays()

    def particles(self) -> Array | None:
        """(n, 5) poses, if a particle filter is running."""
        tracker = self._supervisor.filter
        return None if tracker is None else tracker.particles()

    def set_pose(self, x: float, y: float, heading: float, covariance: Array) -> bool:
        """Say where the vehicle is, with the (3, 3) covariance of that. False if it had to be dropped."""
        given = checked_pose(x, y, heading, covariance)
        if given is None:
            with self._inputs_lock:
                self._drops.add("bad pose", "Dropped a pose that is not finite or has no valid covariance")
            return False
        self._supervisor.set_pose(given)
        with self._inputs_lock:
            stamp_ns = self._timeline.forget_motion()
        self._estimate = self._report(self._estimate.stamp_ns if stamp_ns is None else stamp_ns, 0.0)
        return True

    def reset(self) -> None:
        """Forget the queue, the pose and all that was mapped since the map was loaded."""
        self._start_afresh()
        with self._inputs_lock:
            self._timeline = Timeline(self._parameters, self._links.several, self._drops)

    def _start_afresh(self) -> None:
        self._supervisor = Supervisor(self._parameters, self._loaded_map)
        self._restarts += 1
        state = self._parameters.initial.state
        self._bias = 0.0 if state is None else float(state[BIAS])
        self._estimate = self._report(0, 0.0)

    def _apply(self, limit: int | None, force: bool) -> list[Estimate]:
        if self._compiled is None:
            self.compile()
        estimates: list[Estimate] = []
        while limit is None or len(estimates) < limit:
            began = working_clock()
            with self._inputs_lock:
                due = self._timeline.pop(force)
            if due is None:
                break
            scan = due.scan
            if due.afresh:
                self._start_afresh()
            if self._supervisor.status is Status.WAITING:
                self._supervisor.age_clocks(scan.stamp_ns * 1e-9)
            self._measured.add(scan.paths)
            link, is_first = self._links[scan.source], self._measured.is_first_path_only
            known = is_first, due.may_be_late, self._measured.seen
            self._supervisor.apply(
                Observation(due.step, scan.source, link, scan.paths, due.aids, True, *known)
            )
            for sensor in self._supervisor.refused():
                with self._inputs_lock:
                    self._drops.add(f"{sensor.name} does not fit", f"Left a sample out: {sensor.advice}")
            self._estimate = self._report(scan.stamp_ns, scan.check_seconds + working_clock() - began)
            if self._estimate.status is Status.TRACKING:
                self._bias = float(self._estimate.state[BIAS])
            estimates.append(self._estimate)
        return estimates

    def _report(self, stamp_ns: int, seconds: float) -> Estimate:
        mean, covariance = self._supervisor.vehicle
        return Estimate(
            stamp_ns,
            self._supervisor.status,
            mean[:POSE_SIZE].copy(),
            covariance[:POSE_SIZE, :POSE_SIZE].copy(),
            float(mean[DRIFT]),
            covariance[BIAS : DRIFT + 1, BIAS : DRIFT + 1].copy(),
            seconds,
            float(mean[ROLL]),
            float(mean[PITCH]),
            covariance[_SIX_AXES],
            self._supervisor.cause,
            self._supervisor.stations(),
            self._supervisor.aids(),
        )
