"""How scans and odometry are checked and put in order."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Inputs:
    pass
