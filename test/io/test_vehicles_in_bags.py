"""Bags of vehicles that are wired in different ways give the numbers of the plain drive."""

import json
from dataclasses import astuple, replace

import numpy as np
import pytest
import vehicles
from scipy.spatial.transform import Rotation

from pmbm_slam_ros import Attitude, Fix, InputError, Slam, load_parameters, read_drive
from pmbm_slam_ros.cli.main import main
from pmbm_slam_ros.config.parsing import with_overrides
from pmbm_slam_ros.evaluation.pipeline import without_events
from pmbm_slam_ros.evaluation.scores import score
from pmbm_slam_ros.geodesy import to_map
from pmbm_slam_ros.io.bags.drive_bag import write_drive_bag
from pmbm_slam_ros.io.bags.writer import bag_writer
from pmbm_slam_ros.io.calibration_file import write_calibration
from pmbm_slam_ros.io.drive_folder import write_drive
from pmbm_slam_ros.io.parameter_file import write_parameters
from pmbm_slam_ros.io.recording import open_recording
from pmbm_slam_ros.messages.drive_messages import drive_entries
from pmbm_slam_ros.messages.encoding import Encoder
from pmbm_slam_ros.messages.inputs import InputDecoder
from pmbm_slam_ros.messages.typestore import make_stored
from pmbm_slam_ros.messages.vehicle import Vehicle

ENCODER = Encoder(make_stored)
ORIGIN = [48.137, 11.575, 560.0]


@pytest.fixture(scope="module")
def drive(canyon):
    parameters = with_overrides(canyon.parameters, {"filter": "direct"})
    return replace(canyon, parameters=parameters, scans=canyon.scans[:30], odometry=canyon.odometry[:30])


def record(folder, entries, static=None):
    """The static transforms come last."""
    with bag_writer(folder, "drive") as bag:
        for stamp_ns, topic, message in [*entries, *([(0, "tf_static", static)] if static else [])]:
            bag.write(f"/{topic}", stamp_ns, message)
    return folder


def states(source):
    return np.array([each.state for each in Slam(source.parameters).run(source.events())])


@pytest.mark.parametrize(
    "way",
    [
        "plain",
        "tf",
        "empty pose",
        "lidar",
        "lidar in its own frame",
        "lidar, empty pose",
        "lidar, TwistStamped",
        "TwistWithCovarianceStamped, tf",
    ],
)
def test_every_way_of_odometry_with_an_antenna_in_tf(drive, way, tmp_path):
    stated, antenna = vehicles.with_mounted_antenna(drive)
    entries = vehicles.messages(ENCODER, drive, way)
    bag = open_recording(
        record(tmp_path / "bag", entries, vehicles.static_transforms(ENCODER, antenna)), drive.parameters
    )
    np.testing.assert_allclose(states(bag), states(stated), atol=1e-6)
    assert not bag.drops


@pytest.mark.parametrize("way", ["lidar", "lidar in its own frame"])
@pytest.mark.parametrize("rpy", [(0.0, 0.05, 0.0), (0.0, 0.5, 2.5), (-1.57, 0.0, -1.57)])
def test_a_tilted_lidar_whose_odometry_began_before_the_recording(drive, way, rpy, tmp_path, monkeypatch):
    monkeypatch.setattr(vehicles, "LIDAR", vehicles.placed((-2.0, 1.0, 2.0), rpy))
    poses = [pose for pose, _ in vehicles.with_both_forms(drive.odometry)]
    turned = [replace(pose, x=5.0 - pose.y, y=pose.x, yaw=pose.yaw + np.pi / 2) for pose in poses]
    entries = vehicles.messages(ENCODER, replace(drive, odometry=turned), way)
    record(tmp_path / "bag", entries, vehicles.static_transforms(ENCODER, np.eye(4)))
    bag = open_recording(tmp_path / "bag", drive.parameters)
    np.testing.assert_allclose(states(bag), states(drive), atol=1e-6)


def test_a_stated_mounting_wins_over_tf_even_if_it_is_zero(drive, tmp_path):
    static = vehicles.static_transforms(ENCODER, vehicles.LIDAR)
    record(tmp_path / "bag", vehicles.messages(ENCODER, drive, "plain"), static)
    for given, height in (({"rpy": [0, 0, 0]}, 0.0), ({"field_of_view": [3, 3]}, 1.2)):
        bag = open_recording(tmp_path / "bag", drive.parameters, {"antennas.radio": given})
        assert bag.parameters.antennas["radio"].position[2] == pytest.approx(height)


def test_odometry_of_a_sensor_that_tf_does_not_place_is_named(drive, tmp_path, caplog):
    bag = open_recording(
        record(tmp_path / "bag", vehicles.messages(ENCODER, drive, "lidar")),
        drive.parameters,
        {"base_frame": "base_link"},
    )
    list(bag.events())
    assert bag.drops == {"odometry of another frame": 30} and "in 'lidar' to be at 'base_link'" in caplog.text


def test_a_second_odometry_takes_over_without_a_jump_when_the_first_ends(drive, tmp_path):
    entries = vehicles.messages(ENCODER, drive, "plain")
    for _, _, message in [entry for entry in entries if entry[1] == "odom"][5:]:
        message.header.frame_id = "odom_again"
        message.pose.pose.position.x += 5.0
    bag = open_recording(record(tmp_path / "bag", entries), drive.parameters, {"filter": "odometry"})
    assert np.abs(states(bag) - states(replace(drive, parameters=bag.parameters)))[:, :2].max() < 0.5


@pytest.mark.parametrize("way", ["plain", "empty pose"])
def test_odometry_messages_that_lag_their_transforms_take_over_without_a_restart(drive, way):
    """As when a loaded node works off /tf first."""
    entries = vehicles.messages(ENCODER, drive, f"{way}, tf")
    early = [entry for entry in entries if entry[1] == "tf"][:20]
    decoder, slam = InputDecoder(Vehicle(drive.parameters)), Slam(drive.parameters)
    ordered = [*early, *(entry for entry in entries if entry[1] != "tf")]
    events = (event for _, _, message in ordered for event in decoder.decode(message.__msgtype__, message))
    np.testing.assert_allclose([each.state for each in slam.run(events)], states(drive), atol=1e-6)
    assert not slam.restarts and not slam.drops


@pytest.mark.parametrize("degrees", [10, -90, 180])
def test_a_vehicle_that_moves_off_its_x_axis_gives_the_same_route(drive, degrees, tmp_path):
    angle = np.radians(degrees)
    start = np.subtract(drive.parameters.initial.state, [0, 0, 0, angle, 0])
    crab = replace(
        drive,
        scans=[replace(scan, paths=scan.paths + [0, angle, 0, 0, 0]) for scan in drive.scans],
        odometry=[
            replace(each, speed=each.speed * np.cos(angle), lateral_speed=each.speed * np.sin(angle))
            for each in drive.odometry
        ],
    )
    record(tmp_path / "bag", vehicles.messages(ENCODER, crab, "TwistStamped"))
    bag = open_recording(tmp_path / "bag", drive.parameters, {"initial.state": start})
    np.testing.assert_allclose(states(bag)[:, :2], states(drive)[:, :2], atol=1e-6)


def test_a_second_odometry_on_the_topic_and_repeated_paths_are_dropped_and_named(drive, tmp_path):
    twice = [
        replace(scan, paths=np.tile(scan.paths, (2, 1)), covariances=None, powers=None)
        for scan in drive.scans
    ]
    entries = vehicles.messages(ENCODER, replace(drive, scans=twice), "plain")
    others = [entry for entry in vehicles.messages(ENCODER, drive, "plain") if entry[1] == "odom"]
    for _, _, message in others:
        message.header.frame_id = "visual_odom"
        message.pose.pose.position.x *= 1.5
    record(tmp_path / "bag", sorted(entries + others, key=lambda entry: entry[0]))
    bag, slam = open_recording(tmp_path / "bag", drive.parameters), Slam(drive.parameters)
    np.testing.assert_allclose([each.state for each in slam.run(bag.events())], states(drive), atol=1e-6)
    assert set(slam.drops + bag.drops) == {"second odometry", "path repeated"}


def test_the_shared_bags_are_as_good_as_the_clean_one(shared):
    scores, drops = {}, {}
    for folder in sorted((shared / "bags").iterdir()):
        bag = open_recording(folder)
        slam = Slam(bag.parameters)
        scores[folder.name] = score(without_events(bag), slam.run(bag.events()), slam.radio_map())
        drops[folder.name] = set(slam.drops + bag.drops)
    for name, found in scores.items():
        assert (
            found["position_rmse_m"] <= (2.0 if name == "gap" else 1.25) * scores["clean"]["position_rmse_m"]
        ), name
        assert found["position_nees"] < 2.0, name
    assert {name: causes for name, causes in drops.items() if causes} == {
        "gap": {"no odometry"},
        "repeated-paths": {"path repeated"},
        "two-odometries": {"second odometry"},
    }


def test_attitudes_fixes_and_tilts_go_through_a_bag_and_a_folder(drive, tmp_path):
    poses = [pose for pose, _ in vehicles.with_both_forms(drive.odometry)]
    full = replace(
        drive,
        parameters=with_overrides(drive.parameters, {"map_origin": ORIGIN}),
        odometry=[replace(pose, z=0.1 * pose.x, roll=0.02, pitch=-0.1) for pose in poses],
        truth=replace(drive.truth, tilts=np.full((len(drive.truth.states), 2), 0.03)),
        attitudes=[Attitude(5, 0.01, -0.2, 0.004)],
        fixes=[Fix(7, 1000.0, -2000.0, 3.0, 0.5, 1.5, (1.5, -0.25, 0.5)), Fix(8, 1.0, 2.0, 3.0, 0.5, 1.5)],
    )
    write_drive_bag(full, tmp_path / "bag")
    write_drive(open_recording(tmp_path / "bag").drive(), tmp_path / "folder")
    back = read_drive(tmp_path / "folder")
    for name in ("odometry", "attitudes", "fixes"):
        for found, given in zip(getattr(back, name), getattr(full, name), strict=True):
            np.testing.assert_allclose(np.hstack(astuple(found)), np.hstack(astuple(given)), atol=1e-6)
    np.testing.assert_array_equal(back.truth.tilts, full.truth.tilts)
    assert not open_recording(tmp_path / "bag", imu_topic="none").drive().attitudes


def test_an_imus_attitude_is_turned_to_the_base(drive, tmp_path):
    message = ENCODER.imu(Attitude(5, 0.0, 0.0), "lidar")
    turn = vehicles.placed(rpy=(0.05, -0.1, 2.0)) @ vehicles.LIDAR
    message.orientation = ENCODER.quaternion(Rotation.from_matrix(turn[:3, :3]).as_quat())
    entries = [(5, "xsens/data", message), *vehicles.messages(ENCODER, drive, "plain")]
    record(tmp_path / "bag", entries, vehicles.static_transforms(ENCODER, np.eye(4)))
    (attitude,) = open_recording(tmp_path / "bag", drive.parameters).drive().attitudes
    assert (attitude.roll, attitude.pitch) == pytest.approx((0.05, -0.1))


def north_and_east_of_the_origin(north, east):
    """By the ellipsoid's radii of curvature, which is good to a centimetre over 200 m."""
    latitude, squared = np.radians(ORIGIN[0]), 6.69437999e-3
    across = 6378137.0 / np.sqrt(1 - squared * np.sin(latitude) ** 2)
    along = across * (1 - squared) / (1 - squared * np.sin(latitude) ** 2)
    turns = north / (along + ORIGIN[2]), east / ((across + ORIGIN[2]) * np.cos(latitude))
    return (ORIGIN[:2] + np.degrees(turns)).tolist()


def test_geodetic_stations_and_fixes_give_geojson_and_a_geodetic_calibration(canyon, tmp_path):
    ((name, station),) = canyon.parameters.base_stations.items()
    x, y, z = station.position
    place = [*north_and_east_of_the_origin(y, x), ORIGIN[2] + z]
    write_drive(canyon, tmp_path / "drive")
    text = (
        (tmp_path / "drive/params.yaml")
        .read_text()
        .replace(f"position: {list(station.position)}", f"geodetic: {place}")
    )
    (tmp_path / "drive/params.yaml").write_text(f"{text}    map_origin: {ORIGIN}\n")
    (tmp_path / "drive/fixes.csv").write_text(
        "t,latitude,longitude,altitude\n999,{},{},{}\n1000,,,\n".format(*place)
    )
    drive = read_drive(tmp_path / "drive")
    assert drive.parameters.base_stations[name].position == pytest.approx(station.position, abs=0.01)
    assert [(fix.x, fix.y, fix.z) for fix in drive.fixes] == [pytest.approx(station.position, abs=0.01)]

    assert main(["run", str(tmp_path / "drive"), "--output", str(tmp_path / "out"), "--no-plots"]) == 0
    features = json.loads((tmp_path / "out/map.geojson").read_text())["features"]
    lines = {each["properties"]["kind"]: each["geometry"]["coordinates"] for each in features}
    assert (
        lines["station"] == pytest.approx([place[1], place[0], place[2]], abs=1e-7)
        and len(lines["wall"]) == 2
    )
    end = north_and_east_of_the_origin(*canyon.truth.states[-1, 1::-1])
    assert lines["route"][-1][1::-1] == pytest.approx(end, abs=2e-5)
    learned = load_parameters(tmp_path / "out/calibration.yaml")
    assert learned.initial.state is None and learned.base_stations[name].geodetic == pytest.approx(place)


@pytest.mark.parametrize(
    ("origin", "station", "words"),
    [
        (ORIGIN, {"geodetic": [11.576, 48.138, 570]}, "swapped"),
        ([139.7, 35.7, 0], {"position": [0, 0, 0]}, "swapped"),
        (ORIGIN, {"geodetic": [48.1, 400, 0]}, "outside -180 to 180"),
        (ORIGIN, {"geodetic": [0.84, 0.2, 570]}, "in degrees"),
        (None, {"geodetic": ORIGIN}, "needs the parameter map_origin"),
        (ORIGIN, {"geodetic": ORIGIN, "position": [0, 0, 0]}, "Give one of them"),
        (ORIGIN, {"geodetic": ORIGIN, "azimuth_deg": 10, "rpy": [0, 0, 1]}, "Give one of them"),
        (None, {"position": [0, 0, 0], "azimuth_deg": 10}, "needs the parameter map_origin"),
    ],
)
def test_coordinates_that_cannot_be_meant_are_refused(origin, station, words):
    with pytest.raises(InputError, match=words):
        load_parameters({"map_origin": origin, "base_stations": {"bs0": station}})


@pytest.mark.parametrize("is_marked", [True, False])
@pytest.mark.parametrize("receiver", ["", "fix", "gps/fix"])
def test_a_receivers_fixes_are_used_on_any_topic_and_the_nodes_own_never(
    drive, tmp_path, receiver, is_marked
):
    fixes = [Fix(scan.stamp_ns, 3.0, 4.0, 0.0, 1.0, 2.0) for scan in drive.scans[::5]] * bool(receiver)
    drive = replace(drive, parameters=with_overrides(drive.parameters, {"map_origin": ORIGIN}), truth=None)
    entries = [
        (stamp_ns, receiver if topic == "gnss" else topic, message)
        for stamp_ns, topic, message in drive_entries(
            replace(drive, fixes=fixes), ENCODER, "map", "odom", "base_link"
        )
    ]
    for estimate in Slam(drive.parameters).run(drive.events()):
        own = ENCODER.fix(estimate, ORIGIN, "base_footprint")
        own.status.service *= is_marked
        entries.append((estimate.stamp_ns, "fix", own))
        entries.append((estimate.stamp_ns, "clock_estimate", ENCODER.clock_estimate(estimate, "map")))
    bag = open_recording(record(tmp_path / "bag", entries), drive.parameters)
    used = [(round(each.x, 3), round(each.y, 3)) for each in bag.events() if isinstance(each, Fix)]
    assert used == [(3.0, 4.0)] * len(fixes) and not bag.drops


def test_a_receivers_velocity_is_not_taken_for_the_odometry_and_the_topics_are_named(drive, tmp_path, capsys):
    entries = vehicles.messages(ENCODER, drive, "tf")
    east = ENCODER.make("geometry_msgs/msg/Twist", linear=ENCODER.vector((3.0, 4.0, 0.0)))
    for stamp_ns in {entry[0] for entry in entries}:
        header = ENCODER.header(stamp_ns, "gps")
        entries.append(
            (stamp_ns, "vel", ENCODER.make("geometry_msgs/msg/TwistStamped", header=header, twist=east))
        )
    bag = record(tmp_path / "bag", sorted(entries, key=lambda entry: entry[0]))
    np.testing.assert_allclose(states(open_recording(bag, drive.parameters)), states(drive), atol=1e-6)
    write_parameters(drive.parameters, bag / "params.yaml")
    assert main(["run", str(bag), "--output", str(tmp_path / "out"), "--no-plots"]) == 0
    assert "topics    /channel_estimates, /tf\n" in capsys.readouterr().out


def test_a_compass_aim_is_turned_into_the_map_and_keeps_its_form_when_learned(tmp_path):
    """North is where the latitude grows, which 50 km to the east is half a degree off the map's y axis."""
    place, path = [48.137, 12.25, 560.0], tmp_path / "calibration.yaml"
    station = {"geodetic": place, "azimuth_deg": 120.0, "downtilt_deg": 8.0}
    stated = load_parameters({"map_origin": ORIGIN, "base_stations": {"bs0": station}})
    east, north, _ = to_map([48.1371, *place[1:]], ORIGIN) - to_map(place, ORIGIN)
    aimed = stated.base_stations["bs0"]
    assert aimed.rpy == pytest.approx((0, np.radians(8), np.arctan2(north, east) - np.radians(120)), abs=1e-5)
    assert with_overrides(stated, {"seed": 0}) == stated
    for turn in (2.0, 3.0):  # The second goes into a file that its user has edited.
        rpy = tuple(aimed.rpy + np.radians([0.5, -1.0, turn]))
        write_calibration(replace(stated, base_stations={"bs0": replace(aimed, rpy=rpy)}), path)
        back = load_parameters(path).base_stations["bs0"]
        assert (*back.rpy, back.azimuth_deg, back.downtilt_deg) == pytest.approx((*rpy, 120.0 - turn, 7.0))
        path.write_text(path.read_text() + "# mine\n")
