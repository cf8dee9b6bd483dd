"""Tuning of `pmb`, `pmbm` and `phd`."""

from dataclasses import dataclass

from pmbm_slam_ros.config.schema import parameter


@dataclass(frozen=True)
class ParticleFilter:
    proposal: str = parameter(
        "informed",
        "Where poses are drawn: `informed` by the scan, or from the `prior` as in the paper.",
        choices=("informed", "prior"),
    )
    resample_below: float = parameter(
        0.5, "Resample when the effective sample size falls below this share.", low=0, high=1
    )
    max_hypotheses: int = parameter(200, "`pmbm`: global hypotheses per particle.", low=1, high=1000)
    prune_hypothesis: float = parameter(
        1e-2, "`pmbm`: a global hypothesis less likely than this is dropped.", low=1e-30, high=0.5
    )
    threads: int = parameter(0, "Threads that share the particles. 0: one per core.", low=0, high=256)
