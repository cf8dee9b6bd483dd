"""Time and memory to read a long drive, as a folder and as a bag, beside `numpy.loadtxt`."""

import argparse
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from pmbm_slam_ros.config.parsing import parse_parameters
from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.io.bags.drive_bag import write_drive_bag
from pmbm_slam_ros.io.drive_folder import write_drive
from pmbm_slam_ros.io.recording import open_recording
from pmbm_slam_ros.records import OdometryTwist, Scan

PATHS_PER_SCAN = 12


def write(folder: Path, scans: int) -> None:
    random = np.random.default_rng(0)
    stamps = [1_800_000_000 * 10**9 + index * 10**8 for index in range(scans)]
    drive = Drive(
        parse_parameters({"base_stations.bs0.position": (0, 0, 10)}),
        [Scan(stamp, random.random((PATHS_PER_SCAN, 5)) * (1e-6, 1, 1, 1, 1)) for stamp in stamps],
        [OdometryTwist(stamp, 10.0, 0.01) for stamp in stamps],
    )
    write_drive(drive, folder / "folder")
    write_drive_bag(drive, folder / "bag")


def read(folder: Path, what: str) -> tuple[float, float]:
    """Processor seconds, and the peak memory of the process in MB."""
    began = time.process_time()
    if what == "numpy.loadtxt":
        np.loadtxt(folder / "folder" / "paths.csv", delimiter=",", skiprows=1)
    else:
        sum(1 for _ in open_recording(folder / what).events())
    return time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def in_fresh_process(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scans", type=int, default=36_000, help="default: an hour at 10 Hz")
    with tempfile.TemporaryDirectory() as name:
        in_fresh_process(write, Path(name), parser.parse_args().scans)
        results = {
            what: in_fresh_process(read, Path(name), what) for what in ("numpy.loadtxt", "folder", "bag")
        }
    for what, (seconds, megabytes) in results.items():
        print(f"{what:14}{seconds:7.2f} s{seconds / results['numpy.loadtxt'][0]:6.1f} x{megabytes:6.0f} MB")


if __name__ == "__main__":
    main()
