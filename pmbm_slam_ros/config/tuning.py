"""Tuning that the filters share. The defaults serve every drive; `config/paper.yaml` has the paper's."""

from dataclasses import dataclass

from pmbm_slam_ros.config.schema import parameter


@dataclass(frozen=True)
class Tuning:
    world: str = parameter(
        "street",
        "`street`: paths also bounce twice, move and get hidden. `paper`: fixed single bounces only.",
        choices=("street", "paper"),
    )
    birth_rate: float = parameter(0.1, "`street`: new landmarks per scan and type.", low=1e-6, high=100)
    birth_intensity: float = parameter(
        2.37e-6, "`paper`: undetected landmarks per m³ and type.", low=1e-15, high=1
    )
    gate_probability: float = parameter(
        0.999999, "Share of a landmark's paths that fall in its gate.", low=0.5, high=1 - 1e-12
    )
    noise_inflation: float = parameter(1.0, "Factor on every path's covariance.", low=0.01, high=100)
    prune_existence: float = parameter(
        1e-3, "A landmark less likely than this is dropped.", low=1e-12, high=0.1
    )
    report_existence: float = parameter(
        0.4, "A landmark more likely than this is reported.", low=0.01, high=0.999
    )
    probation_distance: float = parameter(
        4.0,
        "`street`: travel, in m, over which a landmark must hold still before it steers.",
        low=0,
        high=1000,
    )
    wander_std: float = parameter(
        2.0, "`street`: how far a moving landmark wanders, m per square root of a second.", low=0.01, high=100
    )
