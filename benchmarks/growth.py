"""How a step's time grows with ten times the paths, the landmarks and the particles, and the peak memory.

    python benchmarks/growth.py [--filters A,B] [--laps N]

Each case runs in a fresh process, so that the peak memory is its own.
"""

import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from reporting import machine, make_parser, print_table

from pmbm_slam_ros.config import PARTICLE_FILTERS, SLAM_FILTERS
from pmbm_slam_ros.evaluation.study.setup import load_setup
from pmbm_slam_ros.evaluation.track import Track
from pmbm_slam_ros.slam.slam import Slam

# Changes to the lap, which has about 7 paths a scan and 8 landmarks. In the last case, 72 more scatterers
# are always in view, which multiplies both.
SCENES: dict[str, dict[str, Any]] = {
    "the lap": {},
    "10 × paths (false ones)": {"receiver.clutter_rate": 60.0},
    "10 × landmarks": {"random.scatterers": 72},
    "10 × both": {"random.scatterers": 72, "propagation.scatterer_range": 250.0},
}
PARTICLES = (2000, 20_000)


class Cost(NamedTuple):
    paths: float
    landmarks: float
    milliseconds: float
    megabytes: float


def measure(name: str, scene: dict[str, Any], particles: int, laps: int) -> Cost:
    overrides = {"filter": name, "particles": particles, "inputs.max_paths": 200}
    setup, steps, paths, landmarks = load_setup("lap", None, overrides, scene), [], [], []
    for seed in range(laps):
        drive = setup.drive(seed)
        slam = Slam(drive.parameters)
        steps.extend(Track.of(slam.run(drive.events())).step_seconds)
        paths.extend(len(scan.paths) for scan in drive.scans)
        landmarks.append(len(slam.radio_map().landmarks) - len(drive.parameters.base_stations))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return Cost(float(np.mean(paths)), float(np.mean(landmarks)), float(np.median(steps)) * 1e3, peak)


def in_fresh_process(*arguments: Any) -> Cost:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


def main() -> None:
    parser = make_parser(__doc__, SLAM_FILTERS)
    parser.add_argument("--laps", type=int, default=1, metavar="N", help="laps for each case (default: 1)")
    arguments = parser.parse_args()
    by_scene, by_particles = [], []
    for name in arguments.filters:
        in_fresh_process(name, {}, 10, 1)  # Compiles, which takes more memory than running.
        costs = [in_fresh_process(name, scene, PARTICLES[0], arguments.laps) for scene in SCENES.values()]
        for label, cost in zip(SCENES, costs, strict=True):
            sizes = [f"{cost.paths:.0f}", f"{cost.landmarks:.0f}"]
            by_scene.append([f"`{name}`, {label}", *sizes, *cells(cost, costs[0])])
        if name in PARTICLE_FILTERS:
            crowded = in_fresh_process(name, {}, PARTICLES[1], arguments.laps)
            for particles, cost in zip(PARTICLES, (costs[0], crowded), strict=True):
                by_particles.append([f"`{name}`", str(particles), *cells(cost, costs[0])])
    header = ["median (ms)", "growth", "peak (MB)"]
    print_table(f"Growth with the scene. {machine()}.", ["", "paths a scan", "mapped", *header], by_scene)
    if by_particles:
        print_table("Growth with the particles, on the lap.", ["", "particles", *header], by_particles)


def cells(cost: Cost, base: Cost) -> list[str]:
    return [
        f"{cost.milliseconds:.2f}",
        f"{cost.milliseconds / base.milliseconds:.1f}",
        f"{cost.megabytes:.0f}",
    ]


if __name__ == "__main__":
    main()
