"""A point-mass filter over a new station's yaw and clock offset, whose posterior has many modes.

Round a corner a diffraction passes for the direct path, as does a reflection off a wall beside the mast, and
a Kalman filter would take the detour for a wrong aim and clock. Here every path votes: as the direct one for
a point of the grid, and as a single bounce for the curve on which its two rays meet at the right length.
"""

import math
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.models.birth import bounce_point
from pmbm_slam_ros.models.geometry import (
    DELAY,
    DOA_AZIMUTH,
    DOA_ELEVATION,
    DOD_AZIMUTH,
    DOD_ELEVATION,
    predict_direct_path,
)
from pmbm_slam_ros.models.path_model import Placement
from pmbm_slam_ros.models.vectors import (
    angles_of,
    direction_of,
    dot,
    length,
    minus,
    normal_density,
    to_local,
    to_parent,
    wrap,
)
from pmbm_slam_ros.records import Array, Record

_YAWS, _OFFSETS, _SIGMAS = 41, 1601, 4.0
# How paths that are neither direct nor single bounces spread: in departure, in rad, and in delay, in m.
_SPREAD, _LONGEST_DETOUR = 1.0, 60.0
_TILT_STD = 0.03  # rad that the station's roll and pitch may add to an elevation


class Axis(NamedTuple):
    """Evenly spaced values, and the log of each one's prior mass."""

    values: Array
    step: float
    log_prior: Array


class Grid(NamedTuple):
    """`log_likelihood` is by offset and yaw."""

    offset: Axis
    yaw: Axis
    log_likelihood: Array


class VehicleVariances(NamedTuple):
    """Variances of the vehicle's heading, tilt and position, the antenna's calibration included."""

    heading: float
    tilt: float
    position: float


class Mode(NamedTuple):
    """A peak, the mass near it, and the mass near its offset at any yaw."""

    offset: float
    yaw: float
    probability: float
    offset_probability: float


def make_axis(stated: float, std: float, exact: float, centre: float, reach: float, count: int) -> Axis:
    """The prior is N(stated, std²), or with the chance `exact` the stated value itself."""
    if std == 0.0:
        return Axis(np.array([stated]), 0.0, np.zeros(1))
    step = 2.0 * reach / (count - 1)
    steps = np.arange(count) + round((centre - reach - stated) / step)
    mass = (1.0 - exact) * step * np.exp(-0.5 * (steps * step / std) ** 2) / (math.sqrt(math.tau) * std)
    return Axis(stated + steps * step, step, np.log(mass + exact * (steps == 0) + 1e-300))


def make_grid(
    offset: tuple[float, float, float], yaw: tuple[float, float, float], near: float, span: float
) -> Grid:
    """Each prior is a stated value, a deviation and its chance to be exact. The offset is `near` ± `span`."""
    reach = min(_SIGMAS * offset[1], span)
    count = 1 + 2 * math.ceil(reach / span * _OFFSETS / 2)
    offsets = make_axis(*offset, near if reach == span else offset[0], reach, count)
    yaws = make_axis(*yaw, yaw[0], min(_SIGMAS * yaw[1], math.pi), _YAWS)
    return Grid(offsets, yaws, np.zeros((len(offsets.values), len(yaws.values)), np.float32))


@inner_kernel
def _as_direct(placement: Placement, doubt: VehicleVariances, path: Record) -> tuple[float, float, float]:
    """How well its arrival fits the direct path, from 0 to 1, and the turn that its departure suggests.

    The variance is that turn's, or without a departure that of the arrival's azimuth.
    """
    link, receiver, noise = placement.link, placement.receiver, path["noise"]
    baseline = minus(link.station_position, receiver.position)
    direct, blur, square = predict_direct_path(receiver, link), doubt.position / dot(baseline, baseline), 0.0
    for entry, variance in (
        (DOA_AZIMUTH, doubt.heading),
        (DOA_ELEVATION, doubt.tilt),
        (DOD_ELEVATION, _TILT_STD**2),
    ):
        gap = wrap(path["value"][entry] - direct[entry]) * path["measured"][entry]
        square += gap**2 / (noise[entry, entry] + variance + blur)
    if not path["measured"][DOD_AZIMUTH]:
        return math.exp(-0.5 * square), 0.0, noise[DOA_AZIMUTH, DOA_AZIMUTH] + doubt.heading + blur
    turn = direct[DOD_AZIMUTH] - path["value"][DOD_AZIMUTH]
    return math.exp(-0.5 * square), turn, noise[DOD_AZIMUTH, DOD_AZIMUTH] + blur


@inner_kernel
def _as_single_bounce(
    placement: Placement, doubt: VehicleVariances, path: Record, path_length: float, length_variance: float
) -> tuple[float, float, float]:
    """The same for a single bounce of this length, where it is the departure's elevation that must fit."""
    link, receiver, value, noise = placement.link, placement.receiver, path["value"], path["noise"]
    arrival = to_parent(receiver.frame, direction_of(value[DOA_AZIMUTH], value[DOA_ELEVATION]))
    point = bounce_point(receiver.position, arrival, link.station_position, path_length)
    outward = minus(point, link.station_position)
    azimuth, elevation = angles_of(to_local(link.station_frame, outward))
    near, cosine = length(outward), dot(outward, arrival) / length(outward)
    # The bounce lies on an ellipse about the station and the antenna.
    by_arrival = (path_length - near) ** 2 * (noise[DOA_AZIMUTH, DOA_AZIMUTH] + doubt.heading)
    by_tilt = doubt.tilt * ((path_length - near) / near) ** 2
    by_length = (1.0 - cosine) / (1.0 + cosine + 1e-9) * length_variance
    variance = noise[DOD_AZIMUTH, DOD_AZIMUTH] + (by_arrival + by_length + doubt.position) / near**2
    gap = (
        (value[DOD_ELEVATION] - elevation) * path["measured"][DOD_ELEVATION] * path["measured"][DOA_ELEVATION]
    )
    return (
        math.exp(-0.5 * gap**2 / (variance + _TILT_STD**2 + by_tilt)),
        azimuth - value[DOD_AZIMUTH],
        variance,
    )


@kernel
def add_votes(
    grid: Grid,
    placement: Placement,
    doubt: VehicleVariances,
    paths: Array,
    at: tuple[float, float],
    early: float,
    weight: float,
) -> None:
    """Add `weight` times a scan's log-likelihood. The placement is `at` this offset and yaw.

    `early` is the share of the paths that are false.
    """
    link, receiver, offsets = placement.link, placement.receiver, grid.offset.values
    direct_delay = predict_direct_path(receiver, link)[DELAY] - at[0]
    for j in range(len(paths)):
        path, measured = paths[j], paths[j]["measured"]
        length_variance = path["noise"][DELAY, DELAY] + doubt.position + 0.25 * grid.offset.step**2
        fits, direct_turn, direct_variance = _as_direct(placement, doubt, path)
        for row in range(len(offsets) if measured[DELAY] else 0):
            detour, cells = path["value"][DELAY] - direct_delay - offsets[row], grid.log_likelihood[row]
            if detour > _LONGEST_DETOUR:
                continue
            if detour < -_SIGMAS * math.sqrt(length_variance):  # only a false path precedes the direct one
                for column in range(len(cells)):
                    cells[column] += np.float32(weight * math.log(early))
                continue
            direct = 0.5 * _LONGEST_DETOUR * fits * normal_density(detour, length_variance)
            single, turn, variance = 0.0, 0.0, 1.0
            if detour > 0.0 and measured[DOA_AZIMUTH] and measured[DOD_AZIMUTH]:
                path_length = path["value"][DELAY] - receiver.bias + at[0] - offsets[row]
                single, turn, variance = _as_single_bounce(
                    placement, doubt, path, path_length, length_variance
                )
            for column in range(len(cells) if direct + single > 0.01 else 0):
                change, blur = grid.yaw.values[column] - at[1], 0.25 * grid.yaw.step**2
                ratio = single * _SPREAD * normal_density(wrap(change - turn), variance + blur)
                if direct > 0.01 and measured[DOD_AZIMUTH]:
                    ratio += (
                        direct * _SPREAD * normal_density(wrap(change - direct_turn), direct_variance + blur)
                    )
                elif measured[DOA_AZIMUTH] and not measured[DOD_AZIMUTH]:
                    ratio += direct * _SPREAD * normal_density(0.0, direct_variance)
                else:
                    ratio += direct
                if ratio > 0.01:
                    cells[column] += weight * math.log1p(ratio)


@kernel
def likeliest_mode(grid: Grid, offset_reach: float, yaw_reach: float) -> Mode:
    """The posterior's peak, and its mass within reach of that."""
    offset, yaw, log_likelihood = grid
    top, top_row, top_column = -math.inf, 0, 0
    for row in range(len(offset.values)):
        for column in range(len(yaw.values)):
            height = log_likelihood[row, column] + offset.log_prior[row] + yaw.log_prior[column]
            if height > top:
                top, top_row, top_column = height, row, column
    near, near_offset, total = 0.0, 0.0, 0.0
    for row in range(len(offset.values)):
        for column in range(len(yaw.values)):
            height = log_likelihood[row, column] + offset.log_prior[row] + yaw.log_prior[column] - top
            if height > -16.0:
                mass = math.exp(height)
                total += mass
                if abs(offset.values[row] - offset.values[top_row]) <= offset_reach:
                    near_offset += mass
                    near += mass * (abs(wrap(yaw.values[column] - yaw.values[top_column])) <= yaw_reach)
    return Mode(offset.values[top_row], yaw.values[top_column], near / total, near_offset / total)
