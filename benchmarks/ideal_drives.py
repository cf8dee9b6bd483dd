"""Make the varied test drives: a folder of ideal paths each, ready for a receiver with any seed.

    python benchmarks/ideal_drives.py OUTPUT [--wisecom FOLDER] [--no-sionna]

Eighteen are traced with Sionna RT (`pip install sionna-rt`), twelve come from our simulator, and five from a
WiSeCom data set if one is named. Twelve longer ones past three stations go into OUTPUT/level, and into
OUTPUT/tilted with a car that leans. Drives that OUTPUT already holds are kept.
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from pmbm_slam_ros.config.parsing import with_overrides
from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.io.datasets.wisecom import ARRAY_YAWS, read_wisecom
from pmbm_slam_ros.io.drive_folder import write_drive
from pmbm_slam_ros.simulation.scenario import load_scenario
from pmbm_slam_ros.simulation.tracing import trace

# A `sionna_drives.Wish` each: scene, place, station height, speed, scans, share without the direct path.
TRACED = {
    "canyon-low": ("simple_street_canyon", (0, 0), 5, 8, 120, 0.0),
    "canyon-corner": ("simple_street_canyon", (0, 0), 12, 10, 150, 0.4),
    "canyon-cars": ("simple_street_canyon_with_cars", (0, 0), 6, 6, 150, 0.15),
    "canyon-cars-hidden": ("simple_street_canyon_with_cars", (20, 0), 9, 9, 150, 0.6),
    "etoile-arch": ("etoile", (0, 0), 10, 14, 150, 0.2),
    "etoile-avenue": ("etoile", (150, 60), 8, 12, 150, 0.0),
    "etoile-ring": ("etoile", (-130, -110), 20, 10, 150, 0.4),
    "florence-dome": ("florence", (-60, 0), 12, 8, 150, 0.25),
    "florence-slow": ("florence", (60, -60), 6, 3, 200, 0.1),
    "florence-lanes": ("florence", (-150, -200), 9, 7, 150, 0.5),
    "munich-square": ("munich", (50, 70), 20, 12, 150, 0.0),
    "munich-market": ("munich", (30, -170), 7, 9, 150, 0.3),
    "munich-church": ("munich", (-200, 100), 10, 7, 150, 0.5),
    "munich-fast": ("munich", (130, 230), 14, 16, 100, 0.15),
    "san-francisco-centre": ("san_francisco", (0, 0), 10, 9, 150, 0.1),
    "san-francisco-east": ("san_francisco", (450, 100), 8, 12, 150, 0.3),
    "san-francisco-west": ("san_francisco", (-300, -200), 15, 7, 150, 0.4),
    "munich-walk": ("munich", (-60, -40), 5, 1.5, 200, 0.2),
}
# The same, and the number of stations. Those that end in 3 or 6 are kept from the tuning of the filter.
NETWORKS = {
    "munich-1": ("munich", (-100, -100), 9, 10, 350, 0.15, 3),
    "munich-2": ("munich", (130, 200), 9, 10, 350, 0.3, 3),
    "munich-3": ("munich", (-200, 100), 9, 10, 350, 0.2, 3),
    "etoile-1": ("etoile", (0, 0), 10, 10, 350, 0.15, 3),
    "etoile-2": ("etoile", (150, 60), 10, 10, 350, 0.3, 3),
    "etoile-3": ("etoile", (-130, -110), 10, 10, 350, 0.2, 3),
    "san-francisco-1": ("san_francisco", (0, 0), 10, 10, 350, 0.15, 3),
    "san-francisco-2": ("san_francisco", (450, 100), 10, 10, 350, 0.3, 3),
    "san-francisco-3": ("san_francisco", (-300, -200), 10, 10, 350, 0.2, 3),
    "san-francisco-4": ("san_francisco", (-100, 200), 8, 10, 350, 0.3, 3),
    "san-francisco-5": ("san_francisco", (200, -200), 8, 10, 350, 0.1, 3),
    "san-francisco-6": ("san_francisco", (250, 200), 8, 10, 350, 0.2, 3),
}

_ONE_ANTENNA = {"antennas": None, "route.height": 1.7}
_FIVE_HERTZ = {"scan_rate": 5, "odometry_rate": 20}
# A shipped scenario, what is changed in it, and the seed.
SIMULATED: dict[str, tuple[str, dict[str, Any], int]] = {
    "stop": ("stop", {}, 0),
    "stop-hidden": ("stop", {"route.stop_for": [30], "propagation.direct_blocked": [12, 34]}, 0),
    "city": ("city", {}, 0),
    "city-one-antenna": ("city", _ONE_ANTENNA, 0),
    "city-all-stations": ("city", {**_ONE_ANTENNA, **_FIVE_HERTZ, "handover.stations": 3}, 0),
    "city-front-only": ("city", {"antennas.rear": None}, 0),
    "city-planar": ("city", {**_ONE_ANTENNA, "planar": True}, 0),
    "street": ("street", {"duration": 60}, 1),
    "street-fast": ("street", {"duration": 40, "route.speed": 30, "street.width": 40}, 2),
    "street-tunnel": ("street", {"duration": 50, "propagation.all_blocked": [20, 28]}, 3),
    "street-100hz": ("street", {"duration": 8, "scan_rate": 100, "odometry_rate": 100}, 4),
    "random-blocked": ("random", {**_FIVE_HERTZ, "duration": 40, "propagation.direct_blocked": [8, 24]}, 5),
}


def _simulated(name: str, overrides: dict[str, Any], seed: int) -> Drive:
    scenario = load_scenario(name, overrides)
    drive = trace(scenario, seed)
    stated = {"sensor.clutter_rate": scenario.receiver.clutter_rate, **scenario.stated}
    return replace(drive, parameters=with_overrides(drive.parameters, stated))


@cache
def _traced_twice(wish: tuple, seed: int) -> tuple[Drive, Drive]:
    from sionna_drives import Wish, trace_drives

    return trace_drives(Wish(*wish), seed)


def _traced(wish: tuple, seed: int, is_tilted: bool = False) -> Drive:
    return _traced_twice(wish, seed)[is_tilted]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("output", type=Path)
    parser.add_argument(
        "--wisecom", type=Path, help="a data set of github.com/WiSeCom-Lab/F-MOMP, such as ds10"
    )
    parser.add_argument("--no-sionna", action="store_true", help="leave out the drives that need Sionna RT")
    arguments = parser.parse_args()

    makers: dict[str, Callable[[], Drive]] = {
        f"sim-{name}": partial(_simulated, *recipe) for name, recipe in SIMULATED.items()
    }
    if arguments.wisecom:
        for array in (*ARRAY_YAWS, None):
            makers[f"wisecom-{array or 'all'}"] = partial(read_wisecom, arguments.wisecom, array)
    if not arguments.no_sionna:
        for seed, (name, wish) in enumerate(TRACED.items()):
            makers[f"sionna-{name}"] = partial(_traced, wish, seed)
        for seed, (name, wish) in enumerate(NETWORKS.items()):
            makers[f"level/{name}"] = partial(_traced, wish, seed)
            makers[f"tilted/{name}"] = partial(_traced, wish, seed, True)
    for name, make in makers.items():
        if not (arguments.output / name / "truth.csv").exists():
            drive = make()
            write_drive(drive, arguments.output / name)
            paths = sum(len(scan.paths) for scan in drive.scans)
            print(f"{name}: {len(drive.scans)} scans, {paths / len(drive.scans):.1f} paths each", flush=True)


if __name__ == "__main__":
    main()
