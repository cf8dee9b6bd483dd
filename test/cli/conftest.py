import pytest

from pmbm_slam_ros.cli.main import main
from pmbm_slam_ros.io.drive_folder import write_drive
from pmbm_slam_ros.simulation.scenario import load_scenario
from pmbm_slam_ros.simulation.simulate import simulate


@pytest.fixture
def lap(tmp_path):
    write_drive(simulate(load_scenario("lap"), 0), tmp_path / "drive")
    return tmp_path / "drive"


@pytest.fixture
def command(capsys):
    """Runs `pmbm-slam` in this process and returns the exit status, the output and the errors."""

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def refusal(command):
    """Runs a command that must exit with 2, and returns its one message."""

    def run(*words):
        status, output, errors = command(*words)
        assert (status, output, len(errors.splitlines())) == (2, "", 1), errors
        return errors

    return run
