"""The vehicle's true poses, its exact odometry, and what an odometer makes of that."""

from collections.abc import Sequence

import numpy as np

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.drive import Truth
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.records import Array, Odometry, OdometryPose, OdometryTwist
from pmbm_slam_ros.simulation.flaw_settings import drawn_flaws
from pmbm_slam_ros.simulation.randomness import Stream, generator
from pmbm_slam_ros.simulation.receiver_settings import Odometer
from pmbm_slam_ros.simulation.route import chord_ratio, integrate, plan_route
from pmbm_slam_ros.simulation.scenario import Scenario
from pmbm_slam_ros.simulation.tilt import Hills, sway

MAX_STAMPS = 2_000_000


def _stamps_ns(duration: float, rate: float, name: str) -> Array:
    count = max(1, int(np.ceil(duration * rate - 1e-6)))
    if count > MAX_STAMPS:
        raise InputError(
            f"{duration:g} s at `{name}` {rate:g} Hz are {count} stamps; the limit is {MAX_STAMPS}."
        )
    return np.round(np.arange(count) * (1e9 / rate)).astype(np.int64)


def _twists(stamps_ns: Array, speeds: Array, yaw_rates: Array) -> list[OdometryTwist]:
    return list(map(OdometryTwist, stamps_ns.tolist(), speeds.tolist(), yaw_rates.tolist()))


def drive_route(scenario: Scenario, seed: int) -> tuple[Truth, list[OdometryTwist]]:
    """The truth at each scan, and odometry that is exact but for the route's process noise."""
    route = scenario.route
    plan = plan_route(route, scenario.duration)
    duration = scenario.duration or float(plan.seconds[-1])
    scans_ns = _stamps_ns(duration, scenario.scan_rate, "scan_rate")
    # The odometry reaches to the last scan, so that no filter waits for it.
    odometry_seconds = max(duration, scans_ns[-1] * 1e-9 + 1 / scenario.odometry_rate)
    odometry_ns = _stamps_ns(odometry_seconds, scenario.odometry_rate, "odometry_rate")

    edges = np.append(odometry_ns * 1e-9, odometry_seconds)
    speeds, yaw_rates = (np.diff(values) / np.diff(edges) for values in plan.at(edges))

    stamps_ns = np.union1d(scans_ns, odometry_ns)
    held = np.searchsorted(odometry_ns, stamps_ns[:-1], side="right") - 1
    seconds, at_scans = np.diff(stamps_ns) * 1e-9, np.searchsorted(stamps_ns, scans_ns)
    jolts = np.zeros((len(seconds), 4))
    jolts[at_scans[1:] - 1] = generator(seed, Stream.MOTION).normal(size=(len(scans_ns) - 1, 4))
    jolts *= np.array(route.noise_std) / np.sqrt(scenario.scan_rate)
    start = np.array([*plan.start, route.height, plan.headings[0]])
    poses = integrate(start, speeds[held] * seconds, yaw_rates[held] * seconds, jolts)
    drawn = {} if scenario.planar else drawn_flaws(scenario.flaws, seed)
    tilts = np.zeros((len(scans_ns), 2)) if drawn.keys() & {"slopes", "sway"} else None
    if "slopes" in drawn:
        hills = Hills(scenario.flaws, start, drawn["slopes"])
        poses[:, 2] += hills.heights(poses)
        road = hills.tilts(poses)
        tilts += road[at_scans]
        # The wheels measure distance along the slope.
        speeds = speeds / np.cos(road[np.searchsorted(stamps_ns, odometry_ns), 1])
    if "sway" in drawn:
        tilts += scenario.flaws.sway * sway(plan, scans_ns * 1e-9, drawn["sway"])
    if scenario.planar:
        poses[:, 2] = 0.0
    truth = Truth(scans_ns, np.column_stack([poses[at_scans], np.zeros(len(scans_ns))]), tilts)
    return truth, _twists(odometry_ns, speeds, yaw_rates)


def _rates_between(stamps_ns: Array, poses: Array) -> tuple[Array, Array]:
    """Speed and yaw rate of the arcs from each x, y, heading to the next. The last pose repeats them."""
    seconds, steps = np.diff(stamps_ns) * 1e-9, np.diff(poses, axis=0)
    turns = wrapped(steps[:, 2])
    bearings = poses[:-1, 2] + 0.5 * turns
    distances = (steps[:, 0] * np.cos(bearings) + steps[:, 1] * np.sin(bearings)) / chord_ratio(turns)
    return np.pad(distances / seconds, (0, 1), "edge"), np.pad(turns / seconds, (0, 1), "edge")


def measure_odometry(
    exact: Sequence[Odometry], truth: Truth, odometer: Odometer, seed: int
) -> list[OdometryTwist]:
    """Add the odometer's errors to `exact`, or where there is none to the motion in `truth`."""
    twists = [(each.speed, each.yaw_rate) for each in exact if isinstance(each, OdometryTwist)]
    poses = [(each.x, each.y, each.yaw) for each in exact if isinstance(each, OdometryPose)]
    stamps_ns = np.array([each.stamp_ns for each in exact], dtype=np.int64) if exact else truth.stamps_ns
    if twists:
        speeds, yaw_rates = np.array(twists).T
    elif len(stamps_ns) < 2:
        return []
    else:
        speeds, yaw_rates = _rates_between(
            stamps_ns, np.array(poses) if poses else truth.states[:, [0, 1, 3]]
        )

    seconds = np.pad(np.diff(stamps_ns) * 1e-9, (0, 1), "edge") if len(stamps_ns) > 1 else np.ones(1)
    noise = generator(seed, Stream.ODOMETRY).normal(size=(len(seconds), 2)).T / np.sqrt(seconds)
    return _twists(
        stamps_ns,
        speeds * (1 + odometer.scale_error) + odometer.distance_std * noise[0],
        yaw_rates + odometer.yaw_rate_offset + odometer.heading_std * noise[1],
    )
