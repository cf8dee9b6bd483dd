import math

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from pmbm_slam_ros.config.parsing import flatten, parse_parameters
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.parameter_file import load_parameters, parse_overrides, write_parameters
from pmbm_slam_ros.io.yaml_file import MAX_BYTES, parse_yaml

BODY = "{particles: 7, base_stations: {bs0: {position: [0, 0, 1.5]}}}"
MEANT = parse_parameters({"particles": 7, "base_stations.bs0.position": (0, 0, 1.5)})


@pytest.fixture
def load(tmp_path):
    def load(content):
        file = tmp_path / "params.yaml"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_parameters(file)

    return load


@pytest.mark.parametrize(
    "text",
    [
        BODY,
        *(f"{name}:\n  ros__parameters: {BODY}" for name in ("/**", "slam_node", "/car/slam_node", "mine")),
        f"car:\n  slam_node:\n    ros__parameters: {BODY}",
        f"/**/slam_node: {{ros__parameters: {BODY}}}\n/**: {{ros__parameters: {{particles: 9}}}}",
        f"slam_node: {{ros__parameters: {BODY}}}\namcl: {{ros__parameters: {{max_beams: 60}}}}",
        f"renamed: {{ros__parameters: {BODY}}}\namcl: {{ros__parameters: {{max_beams: 60}}}}",
        f"/**: {{ros__parameters: {BODY}}}\nsimulator_node: {{ros__parameters: {{seed: 4}}}}",
        f"/a/slam_node: &same {{ros__parameters: {BODY}}}\n/b/slam_node: *same",
        "Particles: 7\nbase_stations:\n  bs0:\n    position: [\u22120, 0, 1.5]\n  \nantennas:\n",
    ],
)
def test_any_wrapper_gives_the_same_parameters(load, text):
    assert load(text) == MEANT


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_any_encoding_gives_the_same_parameters(load, encoding):
    assert load(f"# Höhe ±1°\r\n{BODY}\r\n".encode(encoding)) == MEANT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            f"/a/slam_node: {{ros__parameters: {BODY}}}\n/b/slam_node: {{ros__parameters: {{seed: 1}}}}",
            "several nodes .*/a/slam_node, /b/slam_node",
        ),
        ("slam_node:\n  ros_parameters:\n    seed: 1", "must be 'ros__parameters:'"),
        ("/**:\n  ros__parameters:\n    seed: 1\n  planar: true", "planar' stands outside"),
        ("seed: 1\nplanar: true\nseed: 2", "line 3: .*given twice.*'seed: 2'"),
        ("seed: 1\n---\nseed: 2", "another document"),
        ("map:\n\tsave_path: a", "line 2: .*Indent with spaces"),
        ("map_frame: “site”", "straight quotes"),
        ("seed: 1".encode("utf-32"), "Save it as UTF-8"),
        ("seed: !!bool 1", "params.yaml"),
        ("seed: [1\nplanar: true", "line 2: not valid YAML"),
        ("- seed", "'name: value' lines"),
        ("sed: 1", "params.yaml: Unknown parameter 'sed'. Did you mean 'seed'"),
        ("seed: !!python/object/apply:os.getpid []", "constructor for the tag"),
        ("map: {save_path: Straße}".encode("cp1252"), "save it as UTF-8"),
        (b"PK\x03\x04", "not plain text"),
        pytest.param("[" * 100_000, "nest", id="nesting"),
        pytest.param(b"#" * (MAX_BYTES + 1), "the limit is", id="size"),
        ("a: &a [*a]", "nested more than"),
        pytest.param(
            "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(25)),
            "more than 1,000,000 values",
            id="alias bomb",
        ),
        pytest.param(
            "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(99)),
            "nested more than 32",
            id="alias chain",
        ),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="absent.yaml does not exist"):
        load_parameters(tmp_path / "absent.yaml")


def test_yaml_1_1_traps_are_avoided(load):
    assert parse_yaml("{no: 1e-9, 007: 1:30, <<: {a: .INF, no: 2}}", "") == {
        "a": math.inf,
        "no": 1e-9,
        "007": "1:30",
    }
    assert load("particles: 010").particles == 10


def test_an_override_is_a_yaml_value():
    assert parse_overrides(["initial.std:=[1, 1e-3, .inf]"]) == {"initial.std": [1, 1e-3, math.inf]}
    with pytest.raises(InputError, match="KEY:=VALUE"):
        parse_overrides(["particles=5"])


def test_the_stored_sample_loads(samples):
    parameters = load_parameters(samples / "drive" / "params.yaml")
    assert parameters.base_stations["south"].rpy == (0.0, 0.0, 1.5)
    assert parameters.initial.std[4] == math.inf
    assert parameters.sensor.std[0] == 3.3e-10


IDS = st.sampled_from(["bs0", "007", "1e3", "no", "null", "_", "A", "1_000"])
POSITIONS = st.fixed_dictionaries({"position": st.lists(st.floats(-100, 100), min_size=3, max_size=3)})
TEXTS = st.sampled_from(["true", "1e3", "~", "y", "a: b", "#"]) | st.text().filter(str.isprintable)


@given(st.dictionaries(IDS, POSITIONS), st.dictionaries(IDS, POSITIONS), TEXTS, st.none() | st.floats(0, 9))
def test_what_is_written_loads_identically(tmp_path, stations, antennas, text, height):
    given = {"base_stations": stations, "antennas": antennas, "map.save_path": text, "initial.height": height}
    parameters = parse_parameters(given)
    write_parameters(parameters, tmp_path / "params.yaml")
    assert list(flatten(load_parameters(tmp_path / "params.yaml")).items()) == list(
        flatten(parameters).items()
    )
    events = yaml.parse((tmp_path / "params.yaml").read_text("utf-8"))
    assert not any(isinstance(event, yaml.AliasEvent) for event in events)


@given(st.text(alphabet="a1:-[]{},&*<!|>?#'\". \n\t\0é", max_size=30))
def test_any_text_parses_or_is_refused_in_one_line(text):
    try:
        parse_yaml(text, "text")
    except InputError as error:
        assert "\n" not in str(error)
