"""The SLAM node's lifecycle, parameters and services."""

from array import array
from dataclasses import replace

import pytest
import yaml

from pmbm_slam_ros.config.parsing import definition_of, flatten, with_overrides
from pmbm_slam_ros.io.calibration_file import write_calibration
from pmbm_slam_ros.io.map_file import load_map
from pmbm_slam_ros.io.parameter_file import load_parameters
from pmbm_slam_ros.messages.decoding import stamp_ns

DIRECT = {"filter": "direct"}


def test_a_manager_can_drive_the_lifecycle(rig, lap):
    from lifecycle_msgs.msg import Transition
    from lifecycle_msgs.srv import ChangeState, GetState
    from std_srvs.srv import Trigger

    def change(name):
        transition = Transition(id=getattr(Transition, f"TRANSITION_{name}"))
        assert rig.call("change_state", ChangeState, transition=transition).success
        return rig.call("get_state", GetState).current_state.label

    def listens():
        return rig.node.count_subscribers(f"/{rig.name}/channel_estimates")

    poses, messages = rig.listen("pose"), list(rig.messages_of(lap))
    slam = rig.start("slam_node", rig.write(lap.parameters, {**DIRECT, "autostart": False}))
    assert "not configured" in rig.call("reset", Trigger).message
    for invalid in (Transition(id=Transition.TRANSITION_ACTIVATE), Transition(label="cleanup")):
        assert not rig.call("change_state", ChangeState, transition=invalid).success
    assert change("CONFIGURE") == "inactive" and not listens()
    assert "map.save_path" in rig.call("save_map", Trigger).message
    for part in (messages[:20], messages[20:40]):
        assert change("ACTIVATE") == "active"
        rig.connect()
        rig.send(part)
        rig.wait(lambda: poses and poses[-1].header.stamp == part[-1][1].header.stamp)  # noqa: B023
        assert change("DEACTIVATE") == "inactive"
        rig.wait(lambda: not listens())
    assert rig.gaps(poses, rig.offline(lap, DIRECT)[:20]).max() < 1e-6
    assert [change("CLEANUP"), change("CONFIGURE"), change("ACTIVATE")] == [
        "unconfigured",
        "inactive",
        "active",
    ]
    assert change("ACTIVE_SHUTDOWN") == "finalized"
    slam.terminate()
    assert slam.wait(60) == 0


def test_parameters_are_described_and_change_only_where_that_takes_effect(rig, lap):
    from rcl_interfaces.srv import DescribeParameters, GetParameters, SetParameters
    from rclpy.parameter import Parameter
    from rosgraph_msgs.msg import Clock

    from pmbm_slam_ros.ros.support import ENCODER

    def change(name, value):
        request = [Parameter(name, value=value).to_parameter_msg()]
        return rig.call("set_parameters", SetParameters, parameters=request).results[0]

    def tick(seconds):
        """The stamps of the transforms that follow."""
        transforms.clear()
        rig.send([("clock", Clock(clock=ENCODER.time(seconds * 10**9)))])
        return lambda: [stamp_ns(each.transforms[0].header.stamp) for each in transforms]

    transforms = rig.listen("tf")
    rig.advertise("clock")
    integers = {"sensor.clutter_rate": 2, "base_stations.bs0.position": [0, 0, 40], "sensor.max_range": "4e2"}
    rig.start_slam(lap.parameters, DIRECT, use_sim_time=True, scenario="lap", **integers)
    rig.connect()

    names = list(flatten(lap.parameters))
    descriptors = rig.call("describe_parameters", DescribeParameters, names=names).descriptors
    assert [each.description for each in descriptors] == [definition_of(name).rule.meaning for name in names]
    assert descriptors[names.index("particles")].integer_range[0].from_value == 1
    assert descriptors[names.index("sensor.detection_probability")].floating_point_range[0].to_value == 1.0
    rate, position, reach = rig.call("get_parameters", GetParameters, names=list(integers)).values
    assert (rate.double_value, list(position.double_array_value), reach.double_value) == (2, [0, 0, 40], 400)

    for name, value in (("filter", "pmb"), ("map.save_path", "elsewhere.json"), ("transform_tolerance", -1)):
        assert not change(name, value).successful
    stamps = tick(100)
    rig.wait(lambda: 100_100_000_000 in stamps())
    assert change("transform_tolerance", 2).successful
    stamps = tick(200)
    rig.wait(lambda: 202_000_000_000 in stamps())
    assert change("publish_tf", False).successful
    stamps = tick(300)
    rig.pause(0.5)
    assert not stamps()


def test_a_dump_of_the_parameters_starts_a_node_again(rig, lap, tmp_path):
    from rcl_interfaces.srv import GetParameters, ListParameters
    from rclpy.parameter import parameter_value_to_python

    first = rig.start_slam(lap.parameters, {**DIRECT, "initial.state": None})
    names = rig.call("list_parameters", ListParameters).result.names
    values = map(parameter_value_to_python, rig.call("get_parameters", GetParameters, names=names).values)
    plain = {name: list(value) if isinstance(value, array) else value for name, value in zip(names, values)}  # noqa: B905
    dump = tmp_path / "dump.yaml"
    dump.write_text(yaml.dump({f"/{rig.name}/slam_node": {"ros__parameters": plain}}))
    assert "initial.state: null" in dump.read_text()
    first.terminate()
    rig.wait_for_slam(rig.start("slam_node", dump))
    assert load_parameters(dump) == with_overrides(lap.parameters, {**DIRECT, "initial.state": None})


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"sensor.cluter_rate": 1.0}, "sensor.clutter_rate"),
        ({"sensor.detection_probability": 1.5}, "0.01 to 1"),
        ({"map.load_path": "absent.json"}, "absent.json"),
        ({"qos_overrides./odom.subscription.reliability": "relaible"}, "Did you mean 'reliable'"),
        ({"initial.std": "[1,0.3,0,1,1]"}, "decimal point"),
    ],
)
def test_bad_parameters_are_refused_at_the_start(rig, lap, values, cause):
    slam = rig.start("slam_node", rig.write(lap.parameters, DIRECT), **values)
    assert slam.wait(120) == 2
    assert cause in slam.log and "Traceback" not in slam.log


def test_a_transition_that_fails_says_why(rig, lap):
    from lifecycle_msgs.msg import Transition
    from lifecycle_msgs.srv import ChangeState

    slam = rig.start(
        "slam_node", rig.write(lap.parameters, {"autostart": False, "map.load_path": "absent.json"})
    )
    assert not rig.call("change_state", ChangeState, transition=Transition(label="configure")).success
    assert "absent.json" in slam.log and slam.poll() is None


def test_maps_are_saved_periodically_and_on_request_but_not_over_a_better_one(make_rig, lap, tmp_path):
    from std_srvs.srv import Trigger

    rig, path = make_rig(), tmp_path / "maps" / "map.json"
    slam = rig.start_slam(lap.parameters, {"map.save_path": str(path), "map.save_period": 0.2})
    poses = rig.listen("pose")
    rig.connect()
    rig.send(rig.messages_of(lap))
    rig.wait(lambda: len(poses) == len(lap.scans) and path.exists() and len(load_map(path).walls) >= 4)
    rig.pause(0.5)
    path.unlink()
    path.mkdir()
    refusal = rig.call("save_map", Trigger)
    assert not refusal.success and str(path) in refusal.message
    path.rmdir()
    (camera := path.with_name("calibration.yaml")).write_text("camera_matrix: [1, 0]")
    assert "not the calibration" in rig.call("save_map", Trigger).message and len(load_map(path).walls) >= 4
    assert camera.read_text() == "camera_matrix: [1, 0]"
    slam.terminate()
    slam.wait(60)

    saved = path.read_bytes()
    idle = make_rig().start_slam(lap.parameters, {**DIRECT, "map.save_path": str(path)})
    idle.terminate()
    assert idle.wait(60) == 0 and path.read_bytes() == saved


def test_one_file_serves_every_boot_and_keeps_what_the_user_wrote(make_rig, lap, tmp_path):
    path, file = tmp_path / "site" / "map.json", tmp_path / "site" / "calibration.yaml"
    file.parent.mkdir()
    write_calibration(with_overrides(lap.parameters, {"base_stations.bs0.rpy_std": [0.02] * 3}), file)
    own = "amcl:\n  ros__parameters:\n    max_beams: 60  # enough\n"
    file.write_text(file.read_text().replace('_path: ""', f'_path: "{path}"') + own)
    doubts = [0.02]
    for scans in (40, 6):
        rig = make_rig()
        rig.wait_for_slam(slam := rig.start("slam_node", file))
        clocks = rig.listen("clock_estimate")
        rig.connect()
        rig.send(rig.messages_of(replace(lap, scans=lap.scans[:scans], odometry=lap.odometry[:scans])))
        rig.wait(lambda: clocks and stamp_ns(clocks[-1].header.stamp) == lap.scans[scans - 1].stamp_ns)  # noqa: B023
        slam.terminate()
        assert slam.wait(60) == 0 and ("starting with an empty one" in slam.log) == (scans == 40)
        saved = load_parameters(file)
        doubts.append(saved.base_stations["bs0"].rpy_std[0])
        assert len(load_map(path).walls) == 4 and file.read_text().endswith(own)
        assert saved.map.load_path == saved.map.save_path == str(path)
    assert doubts[2] <= doubts[1] < 0.5 * doubts[0]


def test_a_slow_filter_starves_neither_tf_nor_odometry_and_stays_current(rig, lap):
    from std_srvs.srv import Trigger

    slow = {"filter": "pmb", "particles": 30_000, "inputs.queue_size": 2}
    poses, particles, transforms, diagnostics = map(rig.listen, ("pose", "particles", "tf", "diagnostics"))
    events = []
    rig.start_slam(lap.parameters, slow)
    rig.connect()
    rig.send(rig.messages_of(replace(lap, scans=lap.scans[:20], odometry=lap.odometry[:20])))
    transforms.clear()
    last_ns = lap.scans[19].stamp_ns
    rig.wait(lambda: events.append((len(poses), len(transforms))) or last_ns in stamps_of(poses))

    during_last_scan = [count for done, count in events if done == len(poses) - 1]
    assert during_last_scan[-1] > during_last_scan[0]
    rig.wait(lambda: rig.facts(diagnostics).get("dropped: queue full") == str(20 - len(poses)))
    assert "dropped: no odometry" not in rig.facts(diagnostics)
    assert len(rig.wait(lambda: particles)[-1].poses) == 200
    assert rig.call("reset", Trigger).success


def stamps_of(poses):
    return [stamp_ns(pose.header.stamp) for pose in poses]
