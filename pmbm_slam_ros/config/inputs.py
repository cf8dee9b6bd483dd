"""How scans and odometry are checked and put in order."""

from dataclasses import dataclass

from pmbm_slam_ros.config.schema import parameter


@dataclass(frozen=True)
class Inputs:
    max_paths: int = parameter(64, "Paths used per scan. The strongest are kept.", low=1, high=1000)
    queue_size: int = parameter(200, "Live scans that may wait. The oldest is dropped.", low=2, high=100_000)
    odometry_timeout: float = parameter(
        2.0, "How long a live scan waits for its odometry, s by the stamps.", low=0, high=60
    )
    reorder_window: float = parameter(
        0.0, "How long every live scan is held so that earlier ones can overtake it, s.", low=0, high=10
    )
    restart_jump: float = parameter(
        1.0,
        "Stamps that go back by more than this mean a loop or a step of the clock, s.",
        low=0.01,
        high=1e9,
    )
    recovery: bool = parameter(
        True, "Whether to look for another pose, or a faulty source, when the paths misfit."
    )
