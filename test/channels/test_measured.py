"""Recordings of real radios, beside the plain estimate that comes with each."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from radios import UNITS, C

from pmbm_slam_ros import ChannelEstimator, channel_from_cir, load_parameters
from pmbm_slam_ros.io.channels.files import ChannelFolder


@pytest.fixture
def measured(shared):
    if not (shared / "measured").is_dir():
        pytest.skip("needs the recordings in ../shared/measured, which are not shipped")
    return shared / "measured"


@pytest.mark.parametrize(
    "name, quantity, entry, findings",
    [
        ("uwb-cir", "range", 0, {"poor fit"}),
        ("wifi-cable", "doa_az", 1, set()),
        ("beam-sweep", "dod_az", 3, set()),
        ("wifi-panels", "dod_az", 3, {"poor fit"}),
    ],
)
def test_the_direct_path_is_as_good_as_the_baselines_and_honest(name, quantity, entry, findings, measured):
    folder = measured / name
    estimator = ChannelEstimator(load_parameters(folder / "params.yaml"))
    scans = {
        (round(one.stamp_ns / 1e8), one.station): estimator.estimate(one) for one in ChannelFolder(folder)
    }
    rows = []
    for row in csv.DictReader((folder / "true_direct.csv").read_text().splitlines()):
        scan, true = scans[round(10 * float(row["t"])), row["station"]], float(row[quantity])
        path = scan.paths[:, 0].argmin() if quantity == "range" else scan.powers.argmax()
        value, std = UNITS[entry] * np.array(
            [scan.paths[path, entry], scan.covariances[path, entry, entry] ** 0.5]
        )
        rows.append((value - true, float(row["baseline"]) - true, std, len(scan.paths)))
    ours, theirs, stds, counts = np.transpose(rows)
    if name in ("uwb-cir", "beam-sweep"):  # An antenna's delay and a station's aim are not known.
        ours, theirs = ours - np.median(ours if name == "uwb-cir" else theirs), theirs - np.median(theirs)
    assert (np.percentile(np.abs(ours), [50, 90]) < 1.2 * np.percentile(np.abs(theirs), [50, 90])).all()
    assert np.mean(np.abs(ours) > 3 * stds) < 0.1 and np.median(counts) <= 2
    assert set(estimator.findings) == findings


def test_a_short_window_of_taps_gives_the_range_of_the_whole_response(measured):
    whole, cut, gaps = ChannelEstimator(), ChannelEstimator(), []
    for channel in list(ChannelFolder(measured / "uwb-cir"))[::4]:
        delay = whole.estimate(channel).paths[:, 0].min()
        first = int(delay * 998.4e6) - 7
        cir = np.roll(np.fft.ifft(np.fft.ifftshift(channel.values, -1)), -first)[..., :32]
        radio = {name: getattr(channel, name) for name in ("rx_elements", "tx_elements", "station")}
        scan = cut.estimate(channel_from_cir(0, cir, 998.4e6, channel.carrier, first / 998.4e6, **radio))
        gaps.append(C * abs(scan.paths[:, 0].min() - delay))
    assert np.percentile(gaps, 80) < 0.1


@pytest.mark.parametrize(
    "change, cause",
    [(lambda values: np.fft.ifftshift(values, -1), "FFT order"), (np.conj, "swapped I and Q")],
)
def test_a_mistake_is_named_in_dense_multipath(change, cause, measured):
    estimator = ChannelEstimator()
    for channel in list(ChannelFolder(measured / "uwb-cir"))[::10]:
        estimator.estimate(replace(channel, values=change(channel.values), station=""))
    assert set(estimator.findings) == {"poor fit", cause}
