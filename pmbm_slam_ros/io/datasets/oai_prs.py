"""The delays of 5G's positioning reference signals, as OpenAirInterface's UE logs them."""

import math
import re
from pathlib import Path

import numpy as np

from pmbm_slam_ros.config.parsing import parse_parameters
from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.text import open_text
from pmbm_slam_ros.records import Scan

_LINE = re.compile(
    r"\[gNB (\d+)\]\[rsc \d+\]\[Rx \d+\]\[sfn (\d+)\]\[slot \d+\] DL PRS ToA ==> ([-+]?\d+\.?\d*) / "
    r"([1-9]\d*) samples, peak channel power ([-+]?(?:\d{1,3}\.?\d?|inf|nan)) dBm"
)
_FRAME_NS, _FRAMES, _USUAL_SPACING = 10_000_000, 1024, 30e3


def is_oai_prs(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return b"DL PRS ToA" in stream.read(2**20)


def read_oai_prs(path: Path, sample_rate: float | None = None) -> Drive:
    """A stamp for each radio frame, with each gNB's first delay in it. A power of -inf marks a miss."""
    if sample_rate is not None and not 1e6 <= sample_rate <= 1e10:
        raise InputError(f"The sample rate is {sample_rate:g}, but must be in Hz, as in 92.16e6.")
    scans: dict[tuple[int, str], Scan] = {}
    with open_text(path, 2**30) as stream:
        lines = [found.groups() for found in map(_LINE.search, stream) if found]
    frames = np.cumsum([0, *np.diff([int(line[1]) for line in lines]) % _FRAMES]).tolist()
    for frame, (gnb, _, samples, size, decibels) in zip(frames, lines, strict=False):
        if math.isfinite(float(decibels)):
            rate = sample_rate or int(size) * _USUAL_SPACING
            paths, powers = (
                np.array([[float(samples) / rate, *[np.nan] * 4]]),
                np.array([10 ** (float(decibels) / 10)]),
            )
            scans.setdefault((frame, gnb), Scan(frame * _FRAME_NS, paths, None, powers, f"gnb{gnb}"))
    if not scans:
        raise InputError(f"{path} has no line of 'DL PRS ToA' with a delay and a finite power.")
    motion = {"model": "random_walk", "std": (0.3, 0.3, 0.0, 0.0, math.inf)}
    sensor = {"std": (0.5 / rate, *[math.inf] * 4), "clutter_rate": 0.05, "max_range": 100}
    return Drive(parse_parameters({"planar": True, "motion": motion, "sensor": sensor}), [*scans.values()])
