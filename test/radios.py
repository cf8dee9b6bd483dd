"""Radios, and their channels by the documented equation, written apart from the package's own."""

import numpy as np

from pmbm_slam_ros import Channel

C, CARRIER = 299_792_458.0, 28e9
WAVE = C / CARRIER
UNITS = np.array([C, 1, 1, 1, 1])


def block(*counts, spacing=0.45):
    return spacing * WAVE * np.indices(counts).reshape(3, -1).T


def radio(rx=(2, 2, 2), tx=(3, 2, 2), subcarriers=range(64), **more):
    frequencies = CARRIER + 2e6 * (np.array(subcarriers) - 32)
    return {
        "frequencies": frequencies,
        "carrier": CARRIER,
        "rx_elements": block(*rx),
        "tx_elements": block(*tx),
        **more,
    }


def response(setup, path, errors=(1.0, 1.0)):
    """`path` has its length in m in place of the TOA."""
    sides = []
    for side, (azimuth, elevation), error in zip(("rx", "tx"), (path[1:3], path[3:5]), errors, strict=True):
        unit = [np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)]
        at_elements = error * np.exp(2j * np.pi / WAVE * setup[f"{side}_elements"] @ unit)
        sides.append(setup.get(f"{side}_beams", np.eye(len(at_elements))) @ at_elements)
    return np.einsum("r,t,f->rtf", *sides, np.exp(-2j * np.pi * setup["frequencies"] * path[0] / C))


def sound(setup, paths, snrs_db, rng, stamp_ns=0, errors=(1.0, 1.0)):
    """Each path has its SNR over the whole scan, and a random phase. A sample's noise has the power 1."""
    values = rng.normal(size=(*response(setup, np.zeros(5)).shape, 2)) @ [1, 1j] / np.sqrt(2)
    for path, snr_db in zip(paths, np.broadcast_to(snrs_db, len(paths)), strict=True):
        one = response(setup, path, errors)
        values += 10 ** (snr_db / 20) * np.exp(2j * np.pi * rng.random()) * one / np.linalg.norm(one)
    return Channel(stamp_ns, values.astype(np.complex64), **setup)


def errors_of(scan, path):
    """Of each found path against `path`, in m and rad."""
    errors = scan.paths * UNITS - path
    errors[:, 1:] = (errors[:, 1:] + np.pi) % (2 * np.pi) - np.pi
    return errors


def cramer_rao(setup, path, snr_db):
    """From a numerical Jacobian, with the complex gain unknown."""
    centred = {**setup, "frequencies": setup["frequencies"] - CARRIER}
    one = response(centred, path).ravel()
    slopes = [
        (response(centred, path + h) - response(centred, path - h)).ravel() / 2e-6 for h in 1e-6 * np.eye(5)
    ]
    jacobian = np.array([*slopes, one, 1j * one]) * 10 ** (snr_db / 20) / np.linalg.norm(one)
    return np.linalg.inv(2 * (jacobian.conj() @ jacobian.T).real)[:5, :5]
