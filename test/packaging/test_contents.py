"""What `pip install` and colcon are told to install."""

import configparser
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

import pmbm_slam_ros
from pmbm_slam_ros.examples import drive_path

USE = """
import sys
import pmbm_slam_ros
from pmbm_slam_ros.examples import drive_path
from pmbm_slam_ros.messages.typestore import definitions
from pmbm_slam_ros.simulation.scenario import shipped_scenarios
assert pmbm_slam_ros.__file__.startswith(sys.argv[1]) and "rclpy" not in sys.modules
drive = pmbm_slam_ros.read_drive(drive_path("canyon"))
print(len(drive.scans), len(definitions()), "lap" in shipped_scenarios())
"""


def test_a_build_holds_every_module_and_its_data(repository, tmp_path):
    pytest.importorskip("setuptools")
    source, built = tmp_path / "source", tmp_path / "built"
    for name in ("pmbm_slam_ros", "msg", "resource"):
        shutil.copytree(repository / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.py", "setup.cfg", "package.xml", "LICENSE"):
        shutil.copy(repository / name, source)
    wanted = {file.relative_to(source) for file in (source / "pmbm_slam_ros").rglob("*") if file.is_file()}
    subprocess.run([sys.executable, "setup.py", "-q", "build", "--build-lib", built], cwd=source, check=True)
    assert not wanted - {file.relative_to(built) for file in built.rglob("*")}

    environment = {**os.environ, "PYTHONPATH": str(built)}
    output = subprocess.check_output([sys.executable, "-c", USE, built], cwd=tmp_path, env=environment)
    assert output.split() == [b"129", b"8", b"True"]


def test_the_descriptions_agree(repository):
    package, setup = ElementTree.parse(repository / "package.xml"), configparser.ConfigParser()
    setup.read(repository / "setup.cfg")
    assert package.findtext("version") == pmbm_slam_ros.__version__
    assert package.findtext("license") == setup["metadata"]["license"]
    built = re.findall(r"msg/\w+\.msg", (repository / "CMakeLists.txt").read_text())
    assert built == sorted(f"msg/{file.name}" for file in (repository / "msg").iterdir())

    declared = {element.text for element in package.getroot() if element.tag in ("depend", "exec_depend")}
    sources = "".join(file.read_text() for file in (repository / "pmbm_slam_ros/ros").glob("*.py"))
    assert set(re.findall(r"^from (\w+)\.(?:msg|srv) import", sources, re.MULTILINE)) - declared == {
        "pmbm_slam_ros"
    }


def test_every_dependency_is_a_key_that_rosdep_knows(repository):
    package = ElementTree.parse(repository / "package.xml").getroot()
    declared = {element.text for element in package if element.tag.endswith("depend")}
    known = Path(__file__).with_name("rosdep-keys.txt").read_text().splitlines()
    assert "rclpy" in declared and not declared - set(known)


def test_rosdep_and_the_manuals_pip_line_install_all_that_is_required(repository):
    setup = configparser.ConfigParser()
    setup.read(repository / "setup.cfg")
    required = set(re.findall(r"^[\w.-]+", setup["options"]["install_requires"], re.MULTILINE))
    pip_line = re.search(r"pip install --user(.*\\\n)*.*", (repository / "docs/install.md").read_text())[0]
    from_rosdep = re.findall(r"<exec_depend>python3-(\w+)", (repository / "package.xml").read_text())
    with_rosbags = {"backports.zstd", "lz4", "ruamel.yaml"}
    installed = {*re.findall(r"[\w.]+", pip_line), *from_rosdep, *with_rosbags}
    assert {name.replace("PyYAML", "yaml").removeprefix("python-") for name in required} - installed == set()


def test_a_users_folder_wins_over_the_example_of_that_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert (drive_path("canyon") / "paths.csv").is_file()
    assert not drive_path("elsewhere/canyon").exists()
    (tmp_path / "canyon").mkdir()
    assert drive_path("canyon").resolve() == (tmp_path / "canyon").resolve()


def test_colcon_may_install_the_generators_package_before_or_after_ours(repository):
    name = "pmbm_slam_ros"
    built = Path(sys.prefix, "ros/build", name, "rosidl_generator_py", name, "__init__.py")
    if not built.exists():
        pytest.skip("needs the build that scripts/test makes")
    assert built.read_text() == (repository / name / "__init__.py").read_text()
