"""The direction of imports, and the README's example."""

import ast
import re

import pytest

# Each layer may import itself and those before it.
LAYERS = [
    {"errors", "records", "angles", "cores", "geodesy", "examples"},
    {"numba_shortcuts", "numba_linking", "numba_dispatchers", "compiling", "compile_helpers"},
    {"config"},
    {"drive", "models", "channels"},
    {"association"},
    {"filters"},
    {"slam"},
    {"messages", "visualization", "survey"},
    {"io"},
    {"simulation"},
    {"evaluation"},
    {"cli", "ros"},
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer}


def imported_modules(source):
    for node in ast.walk(ast.parse(source.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{source} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.fixture(scope="module")
def imports(repository):
    package = repository / "pmbm_slam_ros"
    return [
        (source.relative_to(package), source.relative_to(package).with_suffix("").parts[0], module.split("."))
        for source in package.rglob("*.py")
        if source != package / "__init__.py"
        for module in imported_modules(source)
    ]


def test_imports_flow_one_way(imports):
    ours = [(file, part, names[1]) for file, part, names in imports if names[0] == "pmbm_slam_ros"]
    assert len(ours) > 100
    assert [each for each in ours if RANK.get(each[2], 0) > RANK[each[1]]] == []


def test_only_the_nodes_import_ros(imports):
    assert {
        part for _, part, names in imports if names[0] == "rclpy" or names[:2] == ["pmbm_slam_ros", "msg"]
    } == {"ros"}


def test_no_filter_can_reach_a_drives_truth(imports):
    users = {part for _, part, names in imports if names[:2] == ["pmbm_slam_ros", "drive"]}
    assert users
    assert not users & {"slam", "filters", "models", "association", "survey"}


def test_the_readmes_example_runs(repository, monkeypatch, tmp_path):
    (example,) = re.findall(
        r"```python\n(.*?)```", (repository / "README.md").read_text(encoding="utf-8"), re.DOTALL
    )
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(example, names)
    assert len(example.strip().splitlines()) <= 10
    assert names["estimate"].state[:2] == pytest.approx(names["drive"].truth.states[-1, :2], abs=1.5)
