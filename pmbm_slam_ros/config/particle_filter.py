"""Tuning of `pmb`, `pmbm` and `phd`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ParticleFilter:
    pass
