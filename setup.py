"""Serves `pip install`: the library and `pmbm-slam`, with no ROS. colcon builds from CMakeLists.txt."""

from setuptools import find_namespace_packages, setup

# Reading and writing bags needs the text of the messages, so a wheel carries msg/ inside the package.
DEFINITIONS = "pmbm_slam_ros.messages.definitions"

setup(
    packages=[*find_namespace_packages(include=["pmbm_slam_ros*"], exclude=["*.__pycache__"]), DEFINITIONS],
    package_dir={DEFINITIONS: "msg"},
    package_data={"": ["*.csv", "*.html", "*.js", "*.md", "*.msg", "*.yaml"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/pmbm_slam_ros"]),
        ("share/pmbm_slam_ros", ["package.xml"]),
    ],
)
