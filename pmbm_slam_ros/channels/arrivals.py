"""The few paths that can be told where rays do not fit: the leading edge, and the peaks that stand out."""

import math

import numpy as np
from scipy import linalg, ndimage, special

from pmbm_slam_ros.channels.beamformer import model_error, steered
from pmbm_slam_ros.channels.fit import Radio, Rays
from pmbm_slam_ros.channels.measured import Measured
from pmbm_slam_ros.channels.profile import FINE, Profile
from pmbm_slam_ros.channels.search import best_directions
from pmbm_slam_ros.channels.spectra import Spectra
from pmbm_slam_ros.channels.unwrapping import AHEAD
from pmbm_slam_ros.records import Array

_MOST_PATHS = 4
_FALSE_EDGES = 1e-8  # per resolution cell
_MOST_NOISE_RISE = 4.0  # More than that is signal.
_PRECURSORS = 0.03  # of the highest amplitude: what a radio's filters may send ahead of a path
_SIDELOBE_MARGIN = 1.5
_RISE = 2.0  # half widths from the foot of a pulse to its peak
_STANDING_OUT = 4.0  # times the median amplitude around a peak
_AROUND = 16  # half widths to each side
_LEAST_MODEL_ERROR = 0.05  # Few ports may fit one direction by chance.


def arrivals(radio: Radio, spectra: Spectra, start: float | None) -> Measured | None:
    """No path comes before `start`, in taps, or else a quarter of the period before the strongest."""
    profile = Profile(radio.band, spectra)
    size, ports = len(profile.amplitudes), len(spectra.samples)
    origin = int(profile.amplitudes.argmax() - AHEAD * size) if start is None else round(FINE * start)
    amplitudes = np.roll(profile.amplitudes, -origin)
    peaks = _peaks(amplitudes, profile)
    floor = max(_noise_level(amplitudes, profile, ports), _PRECURSORS * amplitudes.max())
    if amplitudes.max() < floor:
        return None
    least = np.maximum(_leaks(amplitudes, peaks, profile), floor)
    first = _leading_edge(amplitudes, _onset(amplitudes, least, floor), profile.half_width)
    reach = np.arange(-_AROUND, _AROUND + 1) * profile.half_width
    around = np.median(amplitudes[np.rint(peaks[:, None] + reach).astype(int) % size], axis=1)
    is_clear = (amplitudes[peaks] > _STANDING_OUT * around) | (peaks == amplitudes.argmax())
    later = peaks[is_clear & (amplitudes[peaks] > least[peaks]) & (peaks > first + 2 * profile.half_width)]
    points = origin + np.r_[first, later[: _MOST_PATHS - 1]]
    # The first path is purest on its leading edge.
    return _measured(radio, profile, points, np.r_[points[0] - profile.half_width, points[1:]])


def _peaks(amplitudes: Array, profile: Profile) -> Array:
    """The highest first."""
    tops = ndimage.maximum_filter1d(amplitudes, 2 * math.ceil(profile.half_width) + 1, mode="wrap")
    peaks = np.flatnonzero(amplitudes == tops)
    return peaks[np.argsort(-amplitudes[peaks])][: 8 * _MOST_PATHS]


def _leaks(amplitudes: Array, peaks: Array, profile: Profile) -> Array:
    """The amplitude that the peaks' sidelobes may have at each point."""
    sidelobes = profile.pulse.copy()
    null = max(int((np.diff(sidelobes) > 0).argmax()), 1)
    sidelobes[:null] = sidelobes[-null:] = 0.0
    sidelobes = ndimage.maximum_filter1d(sidelobes, math.ceil(profile.half_width), mode="wrap")
    return _SIDELOBE_MARGIN * np.sqrt(
        sum((amplitudes[peak] * np.roll(sidelobes, peak)) ** 2 for peak in peaks)
    )


def _noise_level(amplitudes: Array, profile: Profile, ports: int) -> float:
    """What noise rarely reaches. A correlator has more of it just before the signal than long after."""
    ahead = amplitudes[: amplitudes.argmax() + 1]
    noise = np.quantile(ahead, 0.25) ** 2 / special.gammaincinv(ports, 0.25)
    noise = min(max(noise, profile.noise), _MOST_NOISE_RISE * profile.noise)
    return math.sqrt(noise * special.gammainccinv(ports, _FALSE_EDGES))


def _onset(amplitudes: Array, least: Array, floor: float) -> int:
    """Where the first rise that reaches `least` leaves the `floor`. A sidelobe would fall again between."""
    strongest = int(amplitudes.argmax())
    # What falls from the start is the end of the period, wrapped round.
    is_rising = np.diff(amplitudes[: strongest + 1]) > 0
    reached = int(np.argmax(np.r_[(amplitudes > least)[:strongest] & is_rising, True]))
    return int(np.flatnonzero(np.r_[True, ~is_rising[:reached] | (amplitudes[:reached] < floor)])[-1])


def _leading_edge(amplitudes: Array, onset: int, half_width: float) -> float:
    """Where the first pulse has its peak, from where it has half its height.

    Later paths move that point far less than the peak, and unlike a threshold it is the same at any power.
    """
    rise = amplitudes[onset : onset + math.ceil(_RISE * half_width) + 1]
    top = onset + int(np.argmax(np.r_[np.diff(rise) < 0, True]))
    before = amplitudes[top - np.arange(math.ceil(3 * half_width) + 1)]
    falling = np.minimum.accumulate(before)
    if falling[-1] > before[0] / 2:
        return top
    return top - float(np.interp(-before[0] / 2, -falling, np.arange(len(before)))) + half_width


def _measured(radio: Radio, profile: Profile, points: Array, beamed_at: Array) -> Measured:
    _, rx, tx = radio
    slices = np.array([profile.at(point) for point in beamed_at], np.complex64).reshape(
        -1, rx.ports, tx.ports
    )
    delay_variance = (2 * profile.half_width / FINE) ** 2 / 12  # anywhere within the pulse
    rows = []
    for values, arrival, departure in zip(slices, *best_directions(slices, rx, tx)[:2], strict=True):
        received = steered(rx, values @ tx.responses(departure[None])[0, 0].conj(), arrival)
        sent = steered(tx, received.response.conj() @ values, departure)
        explained = abs(received.response.conj() @ values @ sent.response.conj()) ** 2 + 1e-30
        left = float(np.linalg.norm(values)) ** 2 - explained - (values.size - 1) * profile.noise
        error = model_error(left, explained, values.size, rx.freedom + tx.freedom)
        error = max(error, _LEAST_MODEL_ERROR) + profile.noise / explained
        covariance = linalg.block_diag(delay_variance, error * received.bound, error * sent.bound)
        gain = rx.gain(received.direction) * tx.gain(sent.direction)
        rows.append(
            (received.direction, sent.direction, covariance, explained / gain, explained / profile.noise)
        )
    received_from, sent_to, covariances, powers, snrs = (
        np.array(column) for column in zip(*rows, strict=True)
    )
    ambiguous = np.array([rx.has_rival(received_from, snrs), tx.has_rival(sent_to, snrs)])
    heights = [
        profile.amplitudes[np.rint(at).astype(int) % len(profile.amplitudes)] for at in (points, beamed_at)
    ]
    powers = powers * (heights[0] / (heights[1] + 1e-30)) ** 2
    return Measured(Rays(points / FINE, received_from, sent_to), covariances, powers, ambiguous)
