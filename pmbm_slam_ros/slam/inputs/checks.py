"""From a scan as it arrives to the paths that a filter can trust."""

import math

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.models.calibration import measures_differences
from pmbm_slam_ros.models.geometry import DELAY, DOA_ELEVATION, DOD_ELEVATION, PATH_SIZE
from pmbm_slam_ros.models.paths import PATH
from pmbm_slam_ros.models.vectors import wrap
from pmbm_slam_ros.records import SPEED_OF_LIGHT, Array, Scan
from pmbm_slam_ros.slam.inputs.drops import Drops

SOUND, NOT_FINITE, BAD_COVARIANCE, NOTHING_MEASURED, TOA_UNIT, ANGLE_UNIT = range(6)
_FAULTS = {
    NOT_FINITE: ("path not finite", "a value is infinite, or all are NaN"),
    BAD_COVARIANCE: ("bad covariance", "its covariance is not symmetric and positive semidefinite"),
    NOTHING_MEASURED: ("nothing measured", "its variances are so large that nothing is measured"),
    TOA_UNIT: ("TOA out of range", "its TOA is over 33 ms from the clock bias. Is it in ns? It must be in s"),
    ANGLE_UNIT: (
        "angle out of range",
        "an angle is out of range. Is it in degrees, or from the zenith? It must be in radians",
    ),
}

_UNMEASURED_ANGLE_VARIANCE = 100.0
_UNMEASURED_DELAY_VARIANCE = 1e10
_LEAST_VARIANCE = 1e-12
_LONGEST_PATH = 1e7
# What rounding, as to single precision, may do to a correlation.
_ROUNDING = 1e-5
_POLE_SIGMAS = 3.0
_NO_COVARIANCES = np.zeros((0, PATH_SIZE, PATH_SIZE))


@inner_kernel
def _read_entries(raw: Array, stated: Array, default_variances: Array, planar: bool, path: Array) -> int:
    """Fill the values, `measured` and the diagonal of the noise."""
    value, noise, measured = path["value"], path["noise"], path["measured"]
    count = given = 0
    for entry in range(PATH_SIZE):
        unit = SPEED_OF_LIGHT if entry == DELAY else 1.0
        limit = _UNMEASURED_DELAY_VARIANCE if entry == DELAY else _UNMEASURED_ANGLE_VARIANCE
        variance = (
            default_variances[entry] if stated[entry, entry] == 0.0 else stated[entry, entry]
        ) * unit**2
        ignored = planar and (entry == DOA_ELEVATION or entry == DOD_ELEVATION)
        ignored = ignored or math.isnan(raw[entry])
        if not ignored and not math.isfinite(raw[entry]):
            return NOT_FINITE
        if not ignored and not variance > 0.0:
            return BAD_COVARIANCE
        measured[entry] = 1 if not ignored and variance < limit else 0
        value[entry] = raw[entry] * unit if measured[entry] else 0.0
        noise[entry, entry] = max(variance, _LEAST_VARIANCE) if measured[entry] else 1.0
        count, given = count + int(measured[entry]), given + int(not ignored)
    return SOUND if count else NOTHING_MEASURED if given else NOT_FINITE


@inner_kernel
def _read_correlations(stated: Array, path: Array, factor: Array) -> int:
    """Fill the rest of the noise, and judge it by the Cholesky `factor` of its correlation matrix."""
    noise, measured = path["noise"], path["measured"]
    for row in range(PATH_SIZE):
        pivot = 1.0 + _ROUNDING
        for column in range(row):
            scale, correlation = math.sqrt(noise[row, row] * noise[column, column]), 0.0
            if measured[row] and measured[column]:
                unit = (SPEED_OF_LIGHT if column == DELAY else 1.0) / scale
                correlation = stated[row, column] * unit
                if not abs(correlation - stated[column, row] * unit) <= 10.0 * _ROUNDING:
                    return BAD_COVARIANCE
            # The shrinking makes a singular covariance definite.
            noise[row, column] = noise[column, row] = correlation * scale / (1.0 + 2.0 * _ROUNDING)
            for earlier in range(column):
                correlation -= factor[row, earlier] * factor[column, earlier]
            factor[row, column] = correlation / factor[column, column]
            pivot -= factor[row, column] ** 2
        if not pivot > 0.0:
            return BAD_COVARIANCE
        factor[row, row] = math.sqrt(pivot)
    return SOUND


@inner_kernel
def _normalise_direction(path: Array, elevation: int) -> int:
    """Bring an elevation and the azimuth before it into their principal ranges."""
    value, noise, measured = path["value"], path["noise"], path["measured"]
    azimuth, spread = elevation - 1, math.sqrt(noise[elevation, elevation])
    for entry in range(azimuth, elevation + 1):
        if abs(value[entry]) > 4.0 * math.pi + 6.0 * math.sqrt(noise[entry, entry]):
            return ANGLE_UNIT
        value[entry] = wrap(value[entry])
    beyond_pole = abs(value[elevation]) - 0.5 * math.pi
    if beyond_pole > 0.1 + 6.0 * spread:
        return ANGLE_UNIT
    if beyond_pole > 0.0:
        value[elevation] = math.copysign(math.pi, value[elevation]) - value[elevation]
        value[azimuth] = wrap(value[azimuth] + math.pi) if measured[azimuth] else 0.0
        for other in range(PATH_SIZE):
            noise[elevation, other] *= -1.0
            noise[other, elevation] *= -1.0
    # A vague elevation is no evidence of being near the pole.
    if measured[elevation] and abs(beyond_pole) < min(_POLE_SIGMAS * spread, 0.2):
        measured[azimuth], value[azimuth] = 0, 0.0
        for other in range(PATH_SIZE):
            noise[azimuth, other] = noise[other, azimuth] = 1.0 if other == azimuth else 0.0
    return SOUND


@kernel
def _check_paths(
    raw: Array,
    covariances: Array,
    default_variances: Array,
    planar: bool,
    inflation: float,
    bias: float,
    scratch: Array,
    paths: Array,
    verdicts: Array,
) -> int:
    """Fill `paths` from the front with the sound ones and count them. `scratch[0]` is all zero."""
    kept = 0
    for index in range(len(raw)):
        path, stated = paths[kept], covariances[index] if len(covariances) else scratch[0]
        value, noise, measured = path["value"], path["noise"], path["measured"]
        verdict = _read_entries(raw[index], stated, default_variances, planar, path)
        if verdict == SOUND and measured[DELAY] and abs(value[DELAY] - bias) > _LONGEST_PATH:
            verdict = TOA_UNIT
        if verdict == SOUND:
            verdict = _read_correlations(stated, path, scratch[1])
        for elevation in range(DOA_ELEVATION, PATH_SIZE, 2):
            if verdict == SOUND:
                verdict = _normalise_direction(path, elevation)
        verdicts[index] = verdict
        if verdict == SOUND:
            kept += 1
            for row in range(PATH_SIZE):
                for column in range(PATH_SIZE):
                    noise[row, column] *= inflation if measured[row] else 1.0
    return kept


def _numbers(values: Array, name: str, shape: tuple[int, ...]) -> Array:
    """A fresh C array, so that one compiled signature serves whatever the caller brings."""
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"Scan.{name} must be an array of numbers: {error}") from error
    if array.shape == shape:
        return array
    if array.size == 0 and shape[0] == 0:
        return array.reshape(shape)
    raise InputError(f"Scan.{name} must have the shape {shape}, not {array.shape}.")


class PathChecks:
    """Not thread-safe: it keeps its scratch space."""

    def __init__(self, parameters: Parameters, drops: Drops) -> None:
        self._limit = parameters.inputs.max_paths
        self._settings = (
            np.array([min(std, 1e100) ** 2 for std in parameters.sensor.std], dtype=np.float64),
            bool(parameters.planar),
            float(parameters.tuning.noise_inflation),
        )
        self._scratch = np.zeros((2, PATH_SIZE, PATH_SIZE))
        self._verdicts = np.zeros(self._limit, np.int64)
        self._drops, self._zero_delays = drops, 0
        self._has_relative_delays = parameters.sensor.relative_delays or measures_differences(parameters)

    def __call__(self, scan: Scan, bias: float) -> Array:
        """The scan's sound paths as `PATH`. `bias`, in m, need only be right to a thousand kilometres."""
        count = len(scan.paths)
        raw, covariances = _numbers(scan.paths, "paths", (count, PATH_SIZE)), _NO_COVARIANCES
        if scan.covariances is not None:
            covariances = _numbers(scan.covariances, "covariances", (count, PATH_SIZE, PATH_SIZE))
        delays = {delay for delay in raw[:, DELAY].tolist() if not math.isnan(delay)}
        self._note_first_path(count > 1 and 0.0 in delays and len(delays) > 1)
        if max(len(delays), 1) < count or count > self._limit:
            chosen = self._chosen(raw, covariances, scan.powers)
            raw, count = raw[chosen], len(chosen)
            covariances = covariances[chosen] if len(covariances) else covariances
        paths = np.zeros(count, PATH)
        kept = _check_paths(raw, covariances, *self._settings, bias, self._scratch, paths, self._verdicts)
        if kept < count:
            kept = self._count_faults(self._verdicts[:count], kept)
        return paths[:kept]

    def _chosen(self, raw: Array, covariances: Array, powers: Array | None) -> Array:
        """Each path once, and the strongest. Among equal or unreported powers, those are the shortest."""
        count = len(raw)
        stated = np.hstack([raw, covariances.reshape(count, -1)])
        rows = np.sort(np.unique(stated.view(np.uint64), axis=0, return_index=True)[1])
        if len(rows) < count:
            self._drops.add(
                "path repeated", "Dropped a path that repeats another of its scan", count - len(rows)
            )
        if len(rows) > self._limit:
            text = f"Cut a scan of {len(rows)} paths to its strongest {self._limit}; see inputs.max_paths"
            self._drops.add("too many paths", text, len(rows) - self._limit)
        strength = np.zeros(count) if powers is None else np.nan_to_num(_numbers(powers, "powers", (count,)))
        order = np.lexsort((raw[rows, DELAY], -strength[rows], np.isinf(raw[rows, DELAY])))
        return np.sort(rows[order[: self._limit]])

    def _note_first_path(self, has_zero_delay: bool) -> None:
        """No free-running clock gives a delay of exactly 0 again and again."""
        self._zero_delays += has_zero_delay
        if has_zero_delay and self._zero_delays >= 3 and not self._has_relative_delays:
            text = "The delays seem to be counted from each scan's first path. Set sensor.relative_delays"
            self._drops.add("delays from the first path", text)

    def _count_faults(self, verdicts: Array, kept: int) -> int:
        counts = np.bincount(verdicts, minlength=len(_FAULTS) + 1).tolist()
        if counts[ANGLE_UNIT] > kept:
            # The scan is in degrees, and the others passed only because their angles are small.
            counts[ANGLE_UNIT], kept = counts[ANGLE_UNIT] + kept, 0
        for verdict, (cause, reason) in _FAULTS.items():
            if counts[verdict]:
                self._drops.add(cause, f"Dropped a path: {reason}", counts[verdict])
        return kept
