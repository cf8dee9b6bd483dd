"""`report.html` of real runs, and in Chromium."""

import os
import re
import shutil
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from reports import checks_in, contents, estimate, figures_in

from pmbm_slam_ros.evaluation.report.page import write_report
from pmbm_slam_ros.io.drive_folder import read_drive, write_drive
from pmbm_slam_ros.records import Landmark, LandmarkType, RadioMap, StationState, StationUse, Status
from pmbm_slam_ros.simulation.scenario import load_scenario
from pmbm_slam_ros.simulation.simulate import simulate

TRACE = "name => document.getElementById('map').data.find(trace => trace.name === name)"
RANGE = "() => document.getElementById('map').layout.xaxis.range"


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-headless-shell")
    if not os.environ.get("REQUIRE_BROWSER"):
        pytest.importorskip("playwright")
        if not program:
            pytest.skip("needs chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])


@pytest.fixture
def opened(browser):
    """Opens a folder's report. It must ask for nothing else, and leave no error in the console."""
    page, troubles = browser.new_page(viewport={"width": 1400, "height": 1200}, offline=True), []
    page.on("console", lambda message: message.type in ("error", "warning") and troubles.append(message.text))
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("request", lambda request: request.url.endswith("/report.html") or troubles.append(request.url))

    def open_report(folder):
        page.goto((folder / "report.html").as_uri())
        page.wait_for_selector("#map .main-svg")
        page.wait_for_selector("#caption:empty", state="detached")
        return page

    yield open_report
    page.close()
    assert troubles == []


@pytest.fixture
def gap(tmp_path):
    """Ten seconds of the street, without odometry from 4 to 7 s."""
    drive = simulate(load_scenario("street", {"duration": 10}), 0)
    first = drive.scans[0].stamp_ns
    odometry = [each for each in drive.odometry if not 4e9 < each.stamp_ns - first < 7e9]
    write_drive(replace(drive, odometry=odometry), tmp_path / "gap")
    return tmp_path / "gap"


def test_a_gap_in_the_odometry_comes_first_and_the_slider_moves_the_vehicle(command, gap, opened, tmp_path):
    assert command("run", gap, "--output", tmp_path / "out")[0] == 0
    page = opened(tmp_path / "out")
    first = page.locator("#checks li").first
    assert "odometry" in first.locator("strong").inner_text() and "gap" in first.inner_text()
    assert sum("gap" in check for check in checks_in(tmp_path / "out")) == 1

    route = np.loadtxt(tmp_path / "out/trajectory.tum")
    page.locator("#slider").press("End")
    assert [page.evaluate(TRACE, "vehicle")[axis][0] for axis in "xy"] == pytest.approx(
        route[-1, 1:3], abs=0.01
    )
    paths = page.evaluate(TRACE, "direct path")
    station = page.evaluate(TRACE, "station")
    assert (paths["x"][1], paths["x"][3]) == pytest.approx((station["x"][0], route[-1, 1]), abs=0.05)

    first.locator("button").click()
    assert 5.0 < float(page.inner_text("#caption").split()[0]) < 6.5
    lanes = page.locator("#timeline .nsewdrag").last.bounding_box()
    page.mouse.move(lanes["x"] + 0.2 * lanes["width"], lanes["y"] + 0.15 * lanes["height"])
    page.wait_for_selector("#timeline .hovertext")
    page.mouse.down(), page.mouse.up()
    page.wait_for_selector("#caption:text-matches('^(1.9|2.0) s')")

    before = np.ptp(page.evaluate(RANGE))
    page.locator("#map").hover()
    page.click("#map [data-title='Zoom in']")
    page.locator("#slider").press("Home")
    low, high = page.evaluate(RANGE)
    assert high - low == pytest.approx(before / 2) and low < route[0, 1] < high


def test_a_survey_has_a_report_of_the_site_and_one_of_each_drive(command, gap, opened, tmp_path):
    write_drive(simulate(load_scenario("street", {"duration": 3}), 0), tmp_path / "sound")
    assert command("survey", tmp_path / "sound", gap, "--jobs", 1, "--output", tmp_path / "out")[0] == 0
    assert re.match("Drive 2, .*odometry.*gap", checks_in(tmp_path / "out")[0])
    stations = [each.position[:2] for each in read_drive(gap).parameters.base_stations.values()]
    step = figures_in(tmp_path / "out/2")["instants"][20]
    reflected, (direct, *_) = step["paths"]
    source = np.add(step["pose"][:2], np.divide(direct[:2], 100))
    assert np.linalg.norm(stations - source, axis=1).min() < 0.05
    assert reflected

    page = opened(tmp_path / "out")
    page.click("h2 a >> nth=1")
    page.wait_for_selector("#caption:has-text('0.0 s')")
    assert page.inner_text("h1") == f"survey of {gap}"


def test_ids_paths_and_causes_stay_text(opened, tmp_path):
    name, cause = "<b>007</b>&amp;", "</script><img src=x> <a href='x'>$x$ %{x} ${title}</a> <!-- ü"
    stations = {name: StationState(StationUse.EXCLUDED, cause), "12": StationState(StationUse.IN_USE)}
    estimates = [estimate(t, status=Status.LOST, cause=cause, stations=stations) for t in range(5)]
    station = Landmark(0, LandmarkType.BASE_STATION, name, 1.0, 1.0, np.array([5.0, 5.0, 5.0]), np.eye(3))
    run = contents(estimates, drops=lambda _: Counter([name]))
    write_report(tmp_path, replace(run, title=cause, radio_map=RadioMap("map", (station,), ())))
    page = opened(tmp_path)
    assert page.inner_text("h1") == page.title() == cause
    assert f"{name}: {cause}" in page.inner_text("#checks") and name in page.inner_text("#drops")
    assert page.inner_text("#caption").endswith(cause)
    assert page.locator("#timeline .y2tick").all_text_contents() == ["state", name, name, "12"]
    assert page.locator("#map .textpoint").all_text_contents() == [name]
    page.locator("#timeline .bars .point").first.hover(force=True)
    assert "</script><img src=x>" in page.text_content("#timeline .hovertext")
    assert page.locator("img, a[href=x]").count() == 0
