"""The `-p` arguments of a command that takes `-s` as well."""

from dataclasses import fields
from typing import Any

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.parameter_file import parse_overrides


def filter_overrides(words: list[str]) -> dict[str, Any]:
    """A scenario's key is refused here, or the filter's nearest parameter would be suggested for it."""
    overrides = parse_overrides(words)
    for key in overrides:
        if not _starts_in(key, Parameters):
            from pmbm_slam_ros.simulation.scenario import Scenario

            if _starts_in(key, Scenario):
                raise InputError(f"'{key}' is a key of a scenario. Give it with -s; -p is for the filter.")
    return overrides


def _starts_in(key: str, settings: Any) -> bool:
    return key.partition(".")[0].strip().lower() in {field.name for field in fields(settings)}
