import math
from dataclasses import dataclass, field

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.parsing import Parser, definitions, flatten, parse_parameters, with_overrides
from pmbm_slam_ros.config.reference import renewed
from pmbm_slam_ros.config.schema import parameter
from pmbm_slam_ros.config.values import checked_value
from pmbm_slam_ros.errors import InputError


def test_every_default_passes_its_own_rule():
    for definition in definitions():
        assert checked_value(definition.name, definition.default, definition) == definition.default
    assert parse_parameters({}) == Parameters()


def test_the_manual_lists_the_parameters_as_defined(repository):
    page = (repository / "docs" / "parameters.md").read_text("utf-8")
    assert page == renewed(page), "run: python -m pmbm_slam_ros.config.reference docs/parameters.md"


@pytest.mark.parametrize(
    ("name", "given", "meant"),
    [
        ("sensor.clutter_rate", 1, 1.0),
        ("sensor.clutter_rate", "1e-9", 1e-9),
        ("sensor.clutter_rate", "0,25", 0.25),
        ("sensor.clutter_rate", np.float32(2), 2.0),
        ("particles", 500.0, 500),
        ("seed", str(2**63 - 1), 2**63 - 1),
        ("planar", "True", True),
        ("filter", " PMBM", "pmbm"),
        ("base_stations.bs0.position", [0, 0, 40], (0.0, 0.0, 40.0)),
        ("base_stations.Bs0.position", np.array([1, 2.5, 3]), (1.0, 2.5, 3.0)),
        ("initial.std", [1, 1, 0, ".inf", math.inf], (1.0, 1.0, 0.0, math.inf, math.inf)),
        ("initial.state", [], None),
        ("map.load_path", None, ""),
    ],
)
def test_values_take_the_type_of_their_definition(name, given, meant):
    assert repr(flatten(parse_parameters({name: given}))[name]) == repr(meant)


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        ({"sensor": {"cluter_rate": 1}}, "'sensor.cluter_rate'. Did you mean 'sensor.clutter_rate'"),
        ({"clutter_rate": 1}, "Did you mean 'sensor.clutter_rate'"),
        ({"base_stations": {"A": {"postion": [0, 0, 0]}}}, "Did you mean 'base_stations.A.position'"),
        ({"base_stations": {"bs0": {"rpy": [0, 0, 0]}}}, "'base_stations.bs0.position' is missing"),
        ({"base_stations": {"bs0": [0, 0, 0]}}, "is a group: position, rpy"),
        ({"base_stations": {"=1+1": {"position": [0, 0, 0]}}}, "is not an id"),
        ({"antennas": {"<b>": {}}}, "is not an id"),
        ({"sensor.detection_probability": 95}, "range: 0.01 to 1"),
        ({"sensor.max_range": math.nan}, "outside its range"),
        ({"map.save_period": math.inf}, "outside its range"),
        ({"sensor.max_range": "1,000"}, "no grouping"),
        ({"sensor.max_range": None}, "has no value"),
        ({"sensor.max_range": True}, "must be a number"),
        ({"motion.std": [1, 2, 3]}, "needs 5 numbers, but has 3"),
        ({"motion.std": [1, 1, 1, -1, 1]}, r"motion.std\[3\]"),
        ({"particles": 2.5}, "whole number"),
        ({"filter": "jiont"}, "Did you mean 'joint'"),
        ({"planar": "maybe"}, "true or false"),
        ({"map_frame": 7}, "in quotes"),
        ({"sensor.max_range": 5, "sensor": {"max_range": 6}}, "given twice"),
    ],
)
def test_a_bad_parameter_is_named(mapping, message):
    with pytest.raises(InputError, match=message):
        parse_parameters(mapping)


def test_keys_of_ros_and_the_simulator_may_share_the_file():
    foreign = {"use_sim_time": True, "qos_overrides": {"/tf": {"publisher": {"depth": 5}}}, "rate": 2}
    assert parse_parameters(foreign) == Parameters()


def test_overrides_replace_only_what_they_name():
    first = parse_parameters({"antennas": {"roof": {}}, "initial": {"state": [1, 2, 3, 0, 5], "height": 2}})
    second = with_overrides(first, {"initial.state": None, "antennas.nose.position": [2, 0, 0]})
    assert (second.initial.state, second.initial.height) == (None, 2.0)
    assert list(second.antennas) == ["roof", "nose"]


def test_another_tree_of_dataclasses_can_be_parsed():
    @dataclass(frozen=True)
    class Wall:
        corners: tuple[float, ...] = parameter((), "Any count of numbers.")

    @dataclass(frozen=True)
    class Scene:
        walls: dict[str, Wall] = field(default_factory=dict)

    assert Parser(Scene).parse({"walls.a.corners": [1, 2]}) == Scene({"a": Wall((1.0, 2.0))})


NAMES = st.sampled_from([definition.name.replace("<id>", "a") for definition in definitions()])
ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=5) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=6,
)


@given(st.dictionaries(NAMES | st.text(max_size=8), ANYTHING, max_size=2))
def test_any_mapping_is_refused_in_one_line_or_parses_for_good(mapping):
    try:
        parameters = parse_parameters(mapping)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert parse_parameters(flatten(parameters)) == parameters
