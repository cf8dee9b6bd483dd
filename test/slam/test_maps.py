"""Walls, rays, the store, and maps on disk."""

import json
import math
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from slam.helpers import bare, errors, lap, plain_lap, rms, run

from pmbm_slam_ros import InputError, Landmark, LandmarkType, Slam, load_map, save_map
from pmbm_slam_ros.config import SLAM_FILTERS
from pmbm_slam_ros.config.parsing import with_overrides
from pmbm_slam_ros.slam.mapping.global_map import GlobalMap
from pmbm_slam_ros.slam.mapping.store import REACH, LandmarkStore
from pmbm_slam_ros.slam.mapping.trails import Trail

VERSION_1 = Path(__file__).parent / "samples" / "map-version-1.json"
NO_DIRECT_PATH = {"propagation.direct_blocked": [0.0, math.inf]}


def anchor(identity=1, position=(0.0, 40.0, 10.0), seen_from=(), station="bs0"):
    kind, places = LandmarkType.VIRTUAL_ANCHOR, np.reshape(seen_from, (-1, 2))
    return Landmark(identity, kind, station, 1.0, 1.0, np.array(position), np.diag([1.0, 0.04, 1.0]), places)


@pytest.fixture(scope="module")
def three_laps():
    return run(lap({"duration": 60.0}))[0].radio_map()


def text_of(radio_map, folder):
    save_map(radio_map, folder / "saved.json")
    return (folder / "saved.json").read_text()


def test_the_lap_gives_its_four_walls_and_rays_that_touch_them():
    slam, _ = run(plain_lap())
    walls = slam.radio_map().walls
    assert sorted(np.round(wall.normal).tolist() for wall in walls) == [
        [-1, 0, 0],
        [0, -1, 0],
        [0, 1, 0],
        [1, 0, 0],
    ]
    for wall in walls:
        assert wall.outline @ np.round(wall.normal) == pytest.approx([-100.0] * 4, abs=0.5)
        assert 60.0 < np.ptp(wall.outline, axis=0).max() < 85.0
    reflected = [ray for ray in slam.rays() if ray.type == LandmarkType.VIRTUAL_ANCHOR]
    assert len(reflected) >= 3
    for station, bounce, antenna in (ray.points for ray in reflected):
        assert station.tolist() == [0, 0, 40] and antenna == pytest.approx(slam.estimate.state[:3])
        assert np.abs(bounce[:2]).max() == pytest.approx(100.0, abs=0.5)


def test_a_trail_stays_small_and_keeps_its_ends():
    trail = Trail()
    trail.extend((0.1 * step, 0.0, 1.0) for step in range(5001))
    east = np.sort(trail.places()[:, 0])
    assert len(east) < 50 and (east[0], east[-1]) == (0.0, 500.0) and np.diff(east).max() < REACH


places = st.tuples(st.floats(-100, 100), st.floats(-100, 100))


@given(st.lists(st.lists(places, min_size=1, max_size=3), max_size=20), places)
def test_the_index_agrees_with_a_full_search(trails, here):
    store = LandmarkStore()
    for identity, trail in enumerate(trails):
        store.put(anchor(identity, seen_from=trail, station=f"bs{identity % 2}"))
    store.remove(0)
    distances = {key: min(np.hypot(*np.subtract(trail, here).T)) for key, trail in enumerate(trails)}
    expected = sorted((key for key in range(2, len(trails), 2) if distances[key] <= REACH), key=distances.get)
    assert [each.id for each in store.near("bs0", *here)] == expected


class Holder:
    """Holds what it is lent, until told to let go."""

    def __init__(self):
        self.held, self.leaving = [], []

    def admit(self, landmarks):
        self.held += landmarks

    def release(self):
        leaving, self.leaving = self.leaving, []
        return leaving


def test_a_landmark_comes_back_once_and_not_while_it_has_just_left():
    global_map, holder, admitted_at = GlobalMap(bare(), None), Holder(), []
    holder.leaving = [anchor(seen_from=[[0.0, 0.0]])]
    global_map.collect(holder, (0.0, 0.0, 0.0))
    for east in [*range(100), *range(100, -100, -1)]:
        global_map.recall(holder, "bs0", float(east), 0.0)
        admitted_at += [east] * (len(holder.held) - len(admitted_at))
    assert admitted_at == [30]


def test_a_map_survives_the_disk_exactly(three_laps, tmp_path):
    text = text_of(three_laps, tmp_path)
    loaded = load_map(tmp_path / "saved.json")
    assert text_of(loaded, tmp_path) == text and len(loaded.walls) == 4
    for before, after in zip(three_laps.landmarks, loaded.landmarks, strict=True):
        assert all(np.array_equal(value, vars(after)[name]) for name, value in vars(before).items())


def test_version_1_still_loads_and_is_what_we_write_but_for_one_field(tmp_path):
    radio_map = load_map(VERSION_1)
    assert [each.type.name for each in radio_map.landmarks] == ["BASE_STATION", "VIRTUAL_ANCHOR", "SCATTERER"]
    assert radio_map.walls[0].point.tolist() == [100.0, 0.0, 40.0]
    assert text_of(radio_map, tmp_path).replace(', "confirmed": true', "") == VERSION_1.read_text()


def test_a_lap_without_the_direct_path_in_a_saved_map(three_laps, tmp_path):
    before = text_of(three_laps, tmp_path)
    drive = lap(NO_DIRECT_PATH)
    slam, estimates = run(drive, {"mode": "localization"}, load_map(tmp_path / "saved.json"))
    error, nees = errors(drive, estimates)
    assert rms(error) < 0.25 and nees.mean() < 2.0
    assert text_of(slam.radio_map(), tmp_path) == before


@pytest.mark.parametrize("name", SLAM_FILTERS)
def test_every_filter_goes_on_mapping_without_duplicates(three_laps, name):
    drive = lap(NO_DIRECT_PATH)
    slam, estimates = run(drive, {"filter": name, "particles": 500}, three_laps)
    assert rms(errors(drive, estimates)[0]) < 0.3
    assert [each.landmark_id for each in slam.radio_map().walls] == [
        each.landmark_id for each in three_laps.walls
    ]


def test_a_wrong_start_does_not_harm_the_loaded_map(three_laps):
    drive = plain_lap()
    wrong = {"initial.state": np.add(drive.parameters.initial.state, [20, 20, 0, 0, 0]).tolist()}
    after = {each.id: each.position for each in run(drive, wrong, three_laps)[0].radio_map().landmarks}
    assert all(math.dist(after[each.id], each.position) < 0.5 for each in three_laps.landmarks)


def test_a_long_street_keeps_what_it_left_behind():
    drive = lap({"duration": 90.0, "scan_rate": 4.0}, scenario="street")
    slam, estimates = run(drive)
    first_station = [each for each in slam.radio_map().landmarks if each.station == drive.scans[0].station]
    assert len(first_station) > 3 and all(len(each.seen_from) for each in first_station[1:])
    active = {each.id for each in slam._supervisor.filter.landmarks()}
    assert not active & {each.id for each in first_station} and rms(errors(drive, estimates)[0]) < 0.4


def test_more_stations_than_the_map_knew_keep_ids_apart():
    more = {f"base_stations.s{index}.position": [900.0, index, 9.0] for index in range(3)}
    radio_map = Slam(with_overrides(plain_lap().parameters, more), load_map(VERSION_1)).radio_map()
    assert [each.id for each in radio_map.landmarks] == [0, 1, 2, 3, 4, 5] and radio_map.walls[
        0
    ].landmark_id == 4


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"base_stations.bs0.position": [0, 1, 40]}, "other stations: its bs0 stands at"),
        ({"map_frame": "utm"}, "frame 'map', but map_frame is 'utm'"),
    ],
)
def test_a_map_of_another_place_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        Slam(with_overrides(plain_lap().parameters, changes), load_map(VERSION_1))


def test_a_map_of_other_stations_is_refused():
    parameters = plain_lap().parameters
    with pytest.raises(InputError, match="other stations: it has bs0, but base_stations has mast"):
        Slam(
            replace(parameters, base_stations={"mast": parameters.base_stations["bs0"]}), load_map(VERSION_1)
        )


def test_localization_needs_a_map():
    with pytest.raises(InputError, match="map.load_path"):
        Slam(replace(bare(), mode="localization"))


@pytest.mark.parametrize(
    "old, new, cause",
    [
        ('"version": 1', '"version": 2', "version 2 is newer"),
        ('"format"', '"kind"', "not a map"),
        ('"walls": [', '"walls": ', "not valid JSON"),
        ("[200.0, 0.0, 40.0]", "[200.0, NaN, 40.0]", r"landmarks\[1\].position must be 3 finite numbers"),
        ("[[0.04", "[[-0.04", "positive semidefinite"),
        ('"id": 2', '"id": 1', "same id"),
        ('"SCATTERER"', '"LAMP"', "one of BASE_STATION"),
        ('"landmark_id": 1', '"landmark_id": 2', "not a virtual anchor"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(old, new, cause, tmp_path):
    (tmp_path / "map.json").write_text(VERSION_1.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        load_map(tmp_path / "map.json")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_map_saved_by_an_editor_loads(encoding, tmp_path):
    (tmp_path / "map.json").write_text(VERSION_1.read_text(), encoding=encoding)
    assert len(load_map(tmp_path / "map.json").landmarks) == 3


json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3), st.lists, max_leaves=6
)


@given(st.data(), json_values)
def test_any_field_may_hold_anything(tmp_path, data, value):
    document = json.loads(VERSION_1.read_text())
    entry = data.draw(st.sampled_from([document, *document["landmarks"], *document["walls"]]))
    entry[data.draw(st.sampled_from(sorted(entry)))] = value
    (tmp_path / "map.json").write_text(json.dumps(document))
    try:
        radio_map = load_map(tmp_path / "map.json")
    except InputError as error:
        assert "map.json" in str(error)
    else:
        assert all(each.position.shape == (3,) for each in radio_map.landmarks)


@pytest.mark.parametrize(
    "fault, seen",
    [(OSError(28, "No space left on device"), InputError), (KeyboardInterrupt, KeyboardInterrupt)],
)
def test_a_failed_save_leaves_the_old_map(three_laps, fault, seen, tmp_path, monkeypatch):
    def fail(_):
        raise fault

    old = text_of(load_map(VERSION_1), tmp_path)
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(seen):
        save_map(three_laps, tmp_path / "saved.json")
    assert [each.read_text() for each in tmp_path.iterdir()] == [old]


@pytest.mark.parametrize("metres, walls", [(0.2, 4), (30.0, 0)])
def test_an_arrow_keeps_an_unconfirmed_map_only_if_it_agrees(metres, walls):
    slam, _ = run(lap(NO_DIRECT_PATH))
    x, y, _, heading, _ = slam.estimate.state
    slam.set_pose(x + metres, y, heading, np.zeros((3, 3)))
    assert len(slam.radio_map().walls) == walls
