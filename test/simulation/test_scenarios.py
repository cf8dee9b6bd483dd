import pickle
import re

import numpy as np
import pytest

from pmbm_slam_ros.cli.main import main
from pmbm_slam_ros.drive import DIRECT_ORIGIN
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.drive_folder import read_drive, write_drive
from pmbm_slam_ros.simulation.scenario import PARSER, load_scenario, shipped_scenarios
from pmbm_slam_ros.simulation.simulate import simulate
from pmbm_slam_ros.simulation.tracing import trace


@pytest.mark.parametrize("name", shipped_scenarios())
def test_the_command_writes_what_the_library_simulates(name, tmp_path):
    assert main(["simulate", name, "--output", str(tmp_path), "--seed", "3", "-p", "duration:=4"]) == 0
    scenario = pickle.loads(pickle.dumps(load_scenario(name, {"duration": 4})))
    written, drive = read_drive(tmp_path), simulate(scenario, 3)
    assert written.parameters == drive.parameters
    assert written.odometry == drive.odometry
    assert np.array_equal(written.truth.states, drive.truth.states)
    for one, other in zip(written.scans, drive.scans, strict=True):
        assert (one.stamp_ns, one.station, one.antenna) == (other.stamp_ns, other.station, other.antenna)
        assert np.array_equal(one.paths, other.paths, equal_nan=True)


def test_the_stop_lasts_two_minutes_and_traffic_hides_the_station():
    drive = trace(load_scenario("stop", {"scan_rate": 2}), 0)
    standing = np.flatnonzero(np.abs(drive.truth.states[:, 0]) < 1e-6)
    assert len(standing) == pytest.approx(240, abs=1)
    assert 0.03 < np.mean([DIRECT_ORIGIN not in drive.origins[index] for index in standing]) < 0.3


def test_the_command_puts_a_receiver_on_ideal_paths(tmp_path, capsys):
    ideal = trace(load_scenario("city", {"duration": 3}), 0)
    write_drive(ideal, tmp_path / "ideal")
    before = (tmp_path / "ideal/paths.csv").read_bytes()
    words = ["simulate", str(tmp_path / "ideal"), "-p", "receiver.detection_probability:=1", "--output"]
    assert main([*words, str(tmp_path / "out")]) == 0
    drive = read_drive(tmp_path / "out")
    for exact, noisy, state in zip(
        ideal.scans, drive.scans, drive.truth.states.repeat(2, axis=0), strict=True
    ):
        gaps = (np.sort(noisy.paths[:, 0]) - np.sort(exact.paths[:, 0])) * 299_792_458 - state[4]
        assert 0 < np.abs(gaps).max() < 0.5

    assert main([*words, str(tmp_path / "ideal")]) == 2
    assert (tmp_path / "ideal/paths.csv").read_bytes() == before
    assert main([*words, str(tmp_path / "out"), "-p", "scan_rate:=5"]) == 2
    assert "'scan_rate' has no effect" in capsys.readouterr().err


def test_the_command_replaces_a_simulated_drive_and_no_other(tmp_path, capsys):
    words = ["simulate", "-p", "duration:=2", "--output", str(tmp_path)]
    assert main(words) == 0
    first = (tmp_path / "paths.csv").read_bytes()
    assert main([*words, "--seed", "1"]) == 0
    second = (tmp_path / "paths.csv").read_bytes()
    assert second != first

    write_drive(read_drive(tmp_path), tmp_path)
    assert main(words) == 2
    assert "paths.csv is not of a simulated drive" in capsys.readouterr().err
    assert (tmp_path / "paths.csv").read_bytes() == second


def test_a_file_builds_on_its_base_and_finds_paths_beside_itself(tmp_path):
    (tmp_path / "a.yaml").write_text("base: lap\nwalls: {east: null}\nScan-Rate: 4\nstated.filter: pmb\n")
    (tmp_path / "b.yaml").write_text("base: a.yaml\nscatterers:\nreceiver: {clutter_rate: 7}\n")
    scenario = load_scenario(tmp_path / "b.yaml", {"scan_rate": 8})
    assert (list(scenario.walls), scenario.scatterers) == (["north", "west", "south"], {})
    assert (scenario.scan_rate, scenario.receiver.clutter_rate, scenario.receiver.clock.bias) == (8, 7, 300)
    assert simulate(scenario, 0).parameters.filter == "pmb"
    (tmp_path / "c.yaml").write_text("ideal_paths: traced\n")
    assert load_scenario(tmp_path / "c.yaml").ideal_paths == str(tmp_path / "traced")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "'name: value'"),
        ("base: bad.yaml", "circle"),
        ("base: nowhere", "hall, lap"),
        ("base: lap\nreceiver: {cluter_rate: 2}", r"bad.yaml.*receiver\.clutter_rate"),
        ("base: lap\nwals:", "walls|wals"),
        ("base: lap\nscan_rate: 0", "scan_rate"),
        ("base: lap\nroute: {speed: 1}\nroute.speed: 2", "twice"),
        ("base: lap\nstated: {sensor: {cluter: 1}}", "stated.*cluter"),
        ("base: lap\nstated: 3", "stated"),
        ("base: lap\nroute: {x: [0, 1], y: [0]}", "equally long"),
        ("base: lap\npropagation: {direct_blocked: [3]}", "pairs"),
        ("base: lap\nwalls: {new: {start: [0, 0]}}", "walls.new"),
        ("base: lap\nstreet: {width: 20}", "waypoints"),
        ("base: lap\nreceiver: {clutter_rate: 1000}\nduration: 6000", "false paths"),
        ("duration: 1", "no station"),
    ],
)
def test_a_bad_scenario_gets_a_message_that_names_the_cause(text, cause, tmp_path):
    (tmp_path / "bad.yaml").write_text(text)
    with pytest.raises(InputError, match=cause):
        simulate(load_scenario(tmp_path / "bad.yaml"), 0)


def test_a_negative_seed_is_refused(tmp_path):
    assert main(["simulate", "--seed", "-1", "--output", str(tmp_path / "out")]) == 2
    assert not (tmp_path / "out").exists()


def test_the_manual_has_every_key_and_scenario_and_its_example_runs(repository, tmp_path):
    manual = (repository / "docs/simulation.md").read_text(encoding="utf-8")
    rows = dict(
        re.findall(r"^\| `([\w.<>]+)` \| [^|]* \| (.*) \|$", manual.partition("## Keys")[2], re.MULTILINE)
    )
    own = (name for name in PARSER.definitions if not name.startswith(("base_stations.", "antennas.")))
    assert rows == {name: PARSER.definitions[name].rule.meaning for name in own}
    assert all(f"| `{name}` |" in manual for name in shipped_scenarios())
    (tmp_path / "mine.yaml").write_text(re.search(r"```yaml\n(.*?)```", manual, re.DOTALL)[1])
    assert len(simulate(load_scenario(tmp_path / "mine.yaml"), 0).landmarks) >= 3
