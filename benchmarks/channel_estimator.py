"""The channel estimator against the Cramér-Rao bound, against a plain matching pursuit, and through `joint`.

channel_estimator.py bound RAW              one path, and noise alone, on the radio of that drive folder
channel_estimator.py speed RAW              --against names another checkout, whose estimator takes turns
channel_estimator.py accuracy RAW [RAW...]  pooled; --exact names a table of the true paths
"""

import argparse
import importlib
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from reporting import machine, print_table

from pmbm_slam_ros import Channel, ChannelEstimator, Scan, Slam, read_drive
from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.channels.checks import subcarrier_grid
from pmbm_slam_ros.evaluation.scores import score
from pmbm_slam_ros.evaluation.track import Track
from pmbm_slam_ros.io.channels.files import ChannelFolder
from pmbm_slam_ros.io.paths_table import read_scans
from pmbm_slam_ros.records import SPEED_OF_LIGHT, Array
from pmbm_slam_ros.simulation.sounder import channel_values

UNITS = np.array([SPEED_OF_LIGHT, 1, 1, 1, 1])
NEAR = np.array([0.3, 0.03, 0.03, 0.03, 0.03])  # m and rad


def differences(found: Array, true: Array) -> Array:
    """(found, true, 5), in m and rad."""
    errors = (found[:, None] - true) * UNITS
    errors[..., 1:] = wrapped(errors[..., 1:])
    return errors


def bound(radio: Channel, runs: int) -> None:
    rng, rows = np.random.default_rng(0), []
    baseband = replace(radio, frequencies=radio.frequencies - radio.frequencies.mean())

    def heard(signal: Array | float) -> Channel:
        noise = rng.standard_normal((*radio.values.shape, 2), np.float32).view(np.complex64)[..., 0]
        return replace(radio, values=signal + noise / np.float32(np.sqrt(2)))

    for snr_db in (15, 20, 30, 40, 50):
        estimator, ratios, stated = ChannelEstimator(), [], []
        for _ in range(runs):
            path = rng.uniform([100, -3, -0.6, -3, -0.6], [200, 3, 0.6, 3, 0.6]) / UNITS
            one, *moved = (
                channel_values(baseband, path[None] + step / UNITS, np.ones(1)).ravel()
                for step in np.vstack([np.zeros(5), 1e-3 * np.eye(5)])
            )
            gain = 10 ** (snr_db / 20) / np.linalg.norm(one)
            jacobian = gain * np.array([*((each - one) / 1e-3 for each in moved), one, 1j * one])
            stds = np.sqrt(np.linalg.inv(2 * (jacobian.conj() @ jacobian.T).real).diagonal()[:5])
            scan = estimator.estimate(heard(gain * one.reshape(radio.values.shape)))
            if len(scan.paths) and np.isfinite(error := differences(scan.paths, path[None])[0, 0]).all():
                ratios.append(error / stds)
                stated.append(
                    error @ np.linalg.solve(scan.covariances[0] * UNITS * UNITS[:, None], error) / 5
                )
        cells = [f"{ratio:.2f}" for ratio in (*np.sqrt(np.mean(np.square(ratios), axis=0)), np.mean(stated))]
        rows.append([f"{snr_db} dB", f"{len(ratios) / runs:.0%}", *cells])
    header = ["SNR", "found", "TOA", "DOA az", "DOA el", "DOD az", "DOD el", "NEES"]
    print_table(f"RMS error over the bound, {runs} random paths each", header, rows)
    estimator = ChannelEstimator()
    alarms = sum(len(estimator.estimate(heard(0.0)).paths) > 0 for _ in range(3 * runs))
    print(f"Noise alone gave a path in {alarms} of {3 * runs} scans.")


class MatchingPursuit:
    """The textbook way, on a grid and with no covariance: take the strongest tap, beamform, subtract."""

    def __init__(self, radio: Channel) -> None:
        self._indices = subcarrier_grid(radio.frequencies)[0]
        azimuth, elevation = (np.radians(each).ravel() for each in np.mgrid[-180:180:4, -88:90:4])
        level = np.cos(elevation)
        units = np.array([np.cos(azimuth) * level, np.sin(azimuth) * level, np.sin(elevation)])
        self._grids = []
        for elements, beams in ((radio.rx_elements, radio.rx_beams), (radio.tx_elements, radio.tx_beams)):
            grid = np.exp(2j * np.pi * radio.carrier / SPEED_OF_LIGHT * elements @ units)
            grid = grid if beams is None else beams @ grid
            self._grids.append(grid / np.linalg.norm(grid, axis=0))

    def __call__(self, values: Array, paths: int) -> None:
        (rx, tx), left, size = self._grids, values.copy(), 4 * (self._indices.max() + 1)
        for _ in range(paths):
            padded = np.zeros((*left.shape[:2], size), left.dtype)
            padded[..., self._indices] = left
            taps = np.fft.ifft(padded)
            tap = (np.abs(taps) ** 2).sum(axis=(0, 1)).argmax()
            beams = rx.conj().T @ taps[..., tap]
            arrival = (np.abs(beams) ** 2).sum(axis=1).argmax()
            departure = np.abs(beams[arrival] @ tx.conj()).argmax()
            spectrum = np.exp(-2j * np.pi * self._indices * tap / size) / np.sqrt(len(self._indices))
            atom = np.multiply.outer(np.outer(rx[:, arrival], tx[:, departure]), spectrum)
            left -= np.vdot(atom, left) * atom


def speed(channels: ChannelFolder) -> None:
    estimator, plain = ChannelEstimator(), MatchingPursuit(next(iter(channels)))
    own, others = [], []
    for index, channel in enumerate(channels):
        began = time.process_time()
        scan = estimator.estimate(channel)
        own.append(time.process_time() - began)
        if index % 10 == 0:
            began = time.process_time()
            plain(channel.values, len(scan.paths))
            others.append(time.process_time() - began)
    rows = [
        [name, *(f"{1e3 * each:.0f}" for each in np.percentile(seconds, [50, 99]))]
        for name, seconds in (("estimator", own), ("matching pursuit, told the number of paths", others))
    ]
    print_table(f"CPU time of a scan, ms, on {machine()}", ["", "median", "99 %"], rows)
    print(f"On the same scans the matching pursuit takes {sum(others) / sum(own[::10]):.1f} times as long.")


def estimator_of(checkout: Path) -> ChannelEstimator:
    """Imported beside this one's, so that both meet the same load of the machine."""
    ours = {name: sys.modules.pop(name) for name in list(sys.modules) if name.startswith("pmbm_slam_ros")}
    sys.path.insert(0, str(checkout))
    module = importlib.import_module("pmbm_slam_ros.channels.estimator")
    del sys.path[0]
    sys.modules.update(ours)
    if not Path(module.__file__).resolve().is_relative_to(checkout.resolve()):
        raise SystemExit(f"{checkout} holds no pmbm_slam_ros.")
    return module.ChannelEstimator()


def speed_against(channels: ChannelFolder, checkout: Path) -> None:
    estimators, seconds = (ChannelEstimator(), estimator_of(checkout)), np.zeros(2)
    for index, channel in enumerate(channels):
        for turn in (index % 2, 1 - index % 2):
            began = time.process_time()
            estimators[turn].estimate(channel)
            seconds[turn] += time.process_time() - began
    print(f"This estimator takes {seconds[0] / seconds[1]:.2f} times the CPU time of that in {checkout}.")


def matches(scan: Scan, true: Scan) -> list[tuple[bool, bool]]:
    """For each path: whether it is no true path's best match within 3 `NEAR`, and not within 1 of any."""
    if not len(scan.paths) or not len(true.paths):
        return [(True, True)] * len(scan.paths)
    distances = np.nan_to_num(np.abs(differences(scan.paths, true.paths)) / NEAR).max(axis=2)
    matched = distances.argmin(axis=0)[distances.min(axis=0) < 3]
    return [(index not in matched, row.min() > 1) for index, row in enumerate(distances)]


def accuracy(folders: list[Path], exact: Path | None) -> None:
    truths = {scan.stamp_ns: scan for scan in read_scans(exact)} if exact else {}
    scores, verdicts = [], []
    for folder in folders:
        drive = read_drive(folder)
        slam = Slam(drive.parameters)
        found = score(drive, Track.of(slam.run(drive.events())), slam.radio_map())
        scores.append((found["position_rmse_m"] ** 2, found["position_nees"]))
        for scan in drive.scans if exact else ():
            verdicts += matches(scan, truths.get(scan.stamp_ns, Scan(0, np.zeros((0, 5)))))
    square, nees = np.mean(scores, axis=0)
    shares = [f"{share:.0%}" for share in np.mean(verdicts, axis=0)] if verdicts else ["", ""]
    header = ["drives", "RMSE, m", "NEES", "ghosts", "off by 0.3 m or 0.03 rad"]
    print_table("Through joint", header, [[str(len(folders)), f"{square**0.5:.3f}", f"{nees:.2f}", *shares]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=("bound", "speed", "accuracy"))
    parser.add_argument("folders", metavar="RAW", type=Path, nargs="+", help="drive folders with channels/")
    parser.add_argument("--exact", type=Path, metavar="FILE")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    parser.add_argument("--runs", type=int, default=200, metavar="N")
    arguments = parser.parse_args()
    if arguments.part == "accuracy":
        accuracy(arguments.folders, arguments.exact)
    elif arguments.part == "speed" and arguments.against:
        speed_against(ChannelFolder(arguments.folders[0]), arguments.against)
    elif arguments.part == "speed":
        speed(ChannelFolder(arguments.folders[0]))
    else:
        bound(next(iter(ChannelFolder(arguments.folders[0]))), arguments.runs)


if __name__ == "__main__":
    main()
