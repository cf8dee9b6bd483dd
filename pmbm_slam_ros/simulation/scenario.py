"""A scenario, and how one is read from a shipped name, a file or a folder of ideal paths."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pmbm_slam_ros.config.parsing import Parser, dotted_items, parse_parameters
from pmbm_slam_ros.config.physical import Antenna, Station
from pmbm_slam_ros.config.schema import parameter
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.node_sections import WRAPPER
from pmbm_slam_ros.io.text import PathLike
from pmbm_slam_ros.io.yaml_file import read_yaml
from pmbm_slam_ros.simulation.flaw_settings import Flaws, named_kinds
from pmbm_slam_ros.simulation.receiver_settings import Radio, Receiver, named_values
from pmbm_slam_ros.simulation.scene_settings import (
    Building,
    Car,
    Handover,
    Propagation,
    RandomScene,
    Route,
    Scatterer,
    Street,
    Wall,
)

SHIPPED = Path(__file__).with_name("scenarios")
DEFAULT = "lap"

_MAX_BASES = 16
_SECTIONS_FOR_IDEAL_PATHS = ("ideal_paths", "receiver", "radio", "flaws", "stated")


@dataclass(frozen=True)
class Settings:
    duration: float | None = parameter(
        None, "Length of the drive, s. Without it the waypoints are driven once.", low=1e-3, high=1e6
    )
    scan_rate: float = parameter(10.0, "Scans a second.", low=1e-3, high=1e4)
    odometry_rate: float = parameter(10.0, "Odometry samples a second.", low=1e-3, high=1e4)
    planar: bool = parameter(False, "A 2-D world: no heights, no ground, no elevations.")
    ideal_paths: str = parameter("", "A drive folder that takes the place of route and world.")
    route: Route = field(default_factory=Route)
    base_stations: dict[str, Station] = field(default_factory=dict)
    handover: Handover = field(default_factory=Handover)
    antennas: dict[str, Antenna] = field(default_factory=dict)
    walls: dict[str, Wall] = field(default_factory=dict)
    buildings: dict[str, Building] = field(default_factory=dict)
    cars: dict[str, Car] = field(default_factory=dict)
    scatterers: dict[str, Scatterer] = field(default_factory=dict)
    random: RandomScene = field(default_factory=RandomScene)
    street: Street = field(default_factory=Street)
    propagation: Propagation = field(default_factory=Propagation)
    receiver: Receiver = field(default_factory=Receiver)
    radio: Radio = field(default_factory=Radio)
    flaws: Flaws = field(default_factory=Flaws)


@dataclass(frozen=True)
class Scenario(Settings):
    """`stated` has dotted filter parameters, which replace those that follow from the settings."""

    stated: dict[str, Any] = field(default_factory=dict)


PARSER = Parser(Settings)


def shipped_scenarios() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.yaml"))


def load_scenario(source: PathLike | None = None, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """`source` is a shipped scenario's name, a scenario file, or a drive folder of ideal paths.

    `overrides` has nested or dotted keys. None for a key, or for a whole section, takes back what was set.
    """
    values = _overlaid(_values_of(str(source or DEFAULT), Path(), 0), overrides or {})
    scenario = _parsed(values)
    _check_lists(scenario)
    if scenario.ideal_paths:
        for key in values:
            if key.partition(".")[0] not in _SECTIONS_FOR_IDEAL_PATHS:
                raise InputError(
                    f"'{key}' has no effect on ideal paths. Only `receiver`, `radio`, `flaws` "
                    "and `stated` do."
                )
    return scenario


def _values_of(source: str, folder: Path, depth: int) -> dict[str, Any]:
    """The dotted values of a scenario and of its bases. `folder` is where a relative path starts."""
    # A shipped name wins, or `pmbm-slam simulate lap --output lap` would read its own output the second time.
    path = SHIPPED / f"{source}.yaml" if source in shipped_scenarios() else folder / Path(source).expanduser()
    if path.is_dir():
        return {"ideal_paths": str(path)}
    if not path.exists():
        raise InputError(
            f"'{path}' is no file, folder or shipped scenario ({', '.join(shipped_scenarios())})."
        )
    if depth > _MAX_BASES:
        raise InputError(f"{path}: `base` leads in a circle, or through more than {_MAX_BASES} files.")
    content = read_yaml(path)
    if not isinstance(content, dict):
        raise InputError(f"{path}: a scenario consists of 'name: value' lines.")
    if any(WRAPPER in key for key, _ in dotted_items(content)):
        raise InputError(f"{path} is a parameter file, not a scenario. Filters take it with --params.")
    base = content.pop("base", None)
    inherited = _values_of(str(base), path.parent, depth + 1) if base else {}
    try:
        values = _overlaid(inherited, content)
        _parsed(values)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if values.get("ideal_paths") not in (None, "", inherited.get("ideal_paths")):
        values["ideal_paths"] = str(path.parent / Path(str(values["ideal_paths"])).expanduser())
    return values


def _overlaid(values: Mapping[str, Any], layer: Mapping[str, Any]) -> dict[str, Any]:
    own: dict[str, Any] = {}
    for key, value in dotted_items(layer):
        section, _, rest = key.partition(".")
        is_stated = section.strip().lower() == "stated" and rest
        name = f"stated.{rest}" if is_stated else PARSER.resolve(key)[0]
        if own.setdefault(name, value) is not value:
            raise InputError(f"Parameter '{name}' is given twice.")
        if value is None and not is_stated:
            remaining = {old: kept for old, kept in values.items() if not f"{old}.".startswith(f"{name}.")}
            if len(remaining) < len(values) or name == "stated":
                values = remaining
                del own[name]
    return {**values, **own}


def _parsed(values: Mapping[str, Any]) -> Scenario:
    stated = {
        key.removeprefix("stated."): value for key, value in values.items() if key.startswith("stated.")
    }
    settings = PARSER.parse({key: value for key, value in values.items() if not key.startswith("stated.")})
    # The stated parameters may amend a station that only the world will place.
    stations = {".".join(key.split(".")[:2]) for key in stated if key.startswith("base_stations.")}
    try:
        parse_parameters({f"{station}.position": (0.0, 0.0, 0.0) for station in stations}, stated)
    except InputError as error:
        raise InputError(f"Under `stated`: {error}") from None
    return Scenario(**vars(settings), stated=stated)


def _check_lists(scenario: Scenario) -> None:
    """What the rule of a single parameter cannot say."""
    route, clock = scenario.route, scenario.receiver.clock
    for names, first, second in (
        ("`route.x` and `route.y`", route.x, route.y),
        ("`route.stop_at` and `route.stop_for`", route.stop_at, route.stop_for),
        ("`receiver.clock.jump_at` and `receiver.clock.jump_by`", clock.jump_at, clock.jump_by),
    ):
        if len(first) != len(second):
            raise InputError(f"{names} must be equally long, not {len(first)} and {len(second)} entries.")
    named_kinds(scenario.flaws)
    named_values(scenario.receiver)
    for name, spans in (
        ("propagation.direct_blocked", scenario.propagation.direct_blocked),
        ("propagation.all_blocked", scenario.propagation.all_blocked),
        ("receiver.fixes.gaps", scenario.receiver.fixes.gaps),
    ):
        if len(spans) % 2 or any(begin > end for begin, end in zip(spans[::2], spans[1::2], strict=True)):
            raise InputError(f"`{name}` must hold pairs of times: from, and until later.")
    for name, wall in scenario.walls.items():
        if wall.start == wall.end or wall.heights[0] >= wall.heights[1]:
            raise InputError(
                f"`walls.{name}` has no area. It needs `start` apart from `end`, and rising `heights`."
            )
    if scenario.random.wall_distance[0] > scenario.random.wall_distance[1]:
        raise InputError("`random.wall_distance` must give the least distance first.")
    if scenario.street.width and not route.x:
        raise InputError("`street` lines a route of waypoints. Give `route.x` and `route.y`.")
