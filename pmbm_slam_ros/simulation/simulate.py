"""From a scenario to a drive."""

from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.io.drive_folder import read_drive
from pmbm_slam_ros.simulation.receiver import receive
from pmbm_slam_ros.simulation.scenario import Scenario
from pmbm_slam_ros.simulation.tracing import trace


def simulate(scenario: Scenario, seed: int) -> Drive:
    """The drive with its truth, and the parameters that a filter should get. The seed fixes all of it."""
    ideal = read_drive(scenario.ideal_paths) if scenario.ideal_paths else trace(scenario, seed)
    return receive(ideal, scenario, seed)
