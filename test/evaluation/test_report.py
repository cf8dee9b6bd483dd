"""What `report.html` says, of made-up runs. test/cli/test_report_page.py has real ones, and a browser."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from reports import IN_USE, PARAMETERS, checks_in, contents, estimate, figures_in

from pmbm_slam_ros.evaluation import calibration
from pmbm_slam_ros.evaluation.plots.calibration_plot import _show_values
from pmbm_slam_ros.evaluation.plots.style import scale_to
from pmbm_slam_ros.evaluation.plots.top_view import label_sides
from pmbm_slam_ros.evaluation.report import checks, sections
from pmbm_slam_ros.evaluation.report.page import write_report
from pmbm_slam_ros.records import StationState, StationUse, Status

TIMES = np.arange(300) / 10


def bars(folder, category):
    timeline = figures_in(folder)["timeline"]
    lanes = timeline["layout"]["yaxis2"]["ticktext"]
    (trace,) = (each for each in timeline["data"] if each["name"] == category)
    spans = zip(trace["y"], trace["base"], trace["x"], strict=True)
    return [(lanes[row], round(start, 1), round(start + length, 1)) for row, start, length in spans]


def test_a_sound_run_has_nothing_to_check(tmp_path):
    run = contents([estimate(t) for t in TIMES])
    write_report(tmp_path, run)
    assert checks_in(tmp_path) == []
    assert "Usable for 100 %" in sections.verdict(run) and "median 0.10 m" in sections.verdict(run)


def test_faults_come_longest_first_and_before_what_they_led_to(tmp_path):
    def at(t):
        bs0 = StationState(StationUse.EXCLUDED, f"bs0 is {t:.1f} m off") if 2 <= t < 5 else IN_USE
        gnss = StationState(StationUse.EXCLUDED) if 10 <= t < 16 else IN_USE
        status, cause = (Status.LOST, "two poses fit") if t >= 20 else (Status.TRACKING, "")
        if bs0.cause:
            status, cause = Status.LOST, f"{bs0.cause}. Is the odometry right?"
        return estimate(t, status=status, cause=cause, stations={"bs0": bs0}, aids={"gnss": gnss})

    write_report(tmp_path, contents([at(t) for t in TIMES]))
    assert checks_in(tmp_path) == [
        "gnss does not fit the other measurements. Excluded for 6.0 s. 10.0 to 16.0 s",
        "bs0 is 4.9 m off. Excluded for 3.0 s. 2.0 to 5.0 s",
        "Lost: two poses fit. 20.0 to 30.0 s",
    ]
    assert bars(tmp_path, "excluded") == [("bs0", 2.0, 5.0), ("gnss", 10.0, 16.0)]
    assert bars(tmp_path, "lost") == [("state", 2.0, 5.0), ("state", 20.0, 30.0)]


def test_a_lasting_finding_comes_first_and_passing_doubts_are_left_out_or_softened(tmp_path):
    swap = "the paths of bs0 come from where bs1 stands. Are their ids swapped?"

    def at(t):
        def misfit(name, start, end):
            cause = f"{name} is 9.0 m off. Check its position"
            return StationState(StationUse.EXCLUDED, cause) if start <= t < end else IN_USE

        stations = {"bs0": misfit("bs0", 16, 20), "bs1": IN_USE}
        if t >= 20:
            stations = dict.fromkeys(stations, StationState(StationUse.IN_USE, swap))
        return estimate(t, stations=stations | {"bs10": misfit("bs10", 18, 20), "bs3": misfit("bs3", 1, 15)})

    write_report(tmp_path, contents([at(t) for t in TIMES]))
    assert checks_in(tmp_path) == [
        f"bs0, bs1: {swap} 20.0 to 30.0 s",
        "bs3 is 9.0 m off. Check its position. Excluded for 14.0 s. 1.0 to 15.0 s",
        "bs10 is 9.0 m off. That passed, and the station fitted later. 18.0 to 20.0 s",
    ]


def test_what_was_learned_of_a_sensor_is_to_be_checked_and_the_large_first(tmp_path, monkeypatch):
    stated = PARAMETERS.base_stations["bs0"]
    moved = replace(stated, position=(0.5, 20.0, 10.0), position_std=(0.01, 0.01, 0.01))
    (shift,) = (one for one in calibration.differences("bs0", stated, moved) if one.change)
    of_gnss = shift._replace(is_station=False, name="gnss")
    found = [shift, of_gnss._replace(name="imu", change=0.1), of_gnss]
    for module in (calibration, checks, sections):
        monkeypatch.setattr(module, "corrections", lambda *_: found)
    write_report(tmp_path, contents([estimate(t) for t in TIMES]))
    large, small = checks_in(tmp_path)
    assert large.startswith("gnss is 0.50 m beyond") and small.startswith("imu is")
    assert sections.calibration(PARAMETERS, PARAMETERS).count("+0.500 ± 0.010 m") == 2


def test_a_silent_radio_and_an_error_beyond_the_protection_level_are_named(tmp_path):
    write_report(tmp_path, contents([estimate(t) for t in TIMES if not 10 <= t < 15], error=2.0))
    silence, error = checks_in(tmp_path)
    assert silence == "Radio: no scan came from any station. 10.0 to 15.0 s"
    assert error.startswith("Too sure: the error, of up to 2.00 m")
    assert bars(tmp_path, "tracking") == [("state", 0.0, 10.0), ("state", 15.0, 30.0)]


def test_a_single_scan_with_no_pose_and_no_truth_gives_a_report(tmp_path):
    nowhere = estimate(0, status=Status.STARTING, state=np.full(5, np.nan), cause="nothing fits", stations={})
    write_report(tmp_path, contents([nowhere], error=None))
    assert checks_in(tmp_path)[0].startswith("Start: the paths never gave a start")
    assert figures_in(tmp_path)["instants"][0]["caption"] == "starting: nothing fits"


def test_time_carries_on_where_the_stamps_jump_back(tmp_path):
    write_report(tmp_path, contents([estimate(t) for t in (*TIMES, *TIMES)], error=None))
    assert bars(tmp_path, "tracking") == [("state", 0.0, 59.9)]


@pytest.mark.parametrize("is_restless", [False, True])
def test_an_hour_fits_in_15_mb_and_keeps_its_briefest_fault(tmp_path, is_restless):
    def at(t):
        uses = [StationUse.IN_USE, StationUse.OUT_OF_SIGHT]
        names = range(int(t / 60), int(t / 60) + 8)
        stations = {f"bs{n}": StationState(uses[is_restless * int(t / 2 + n) % 2]) for n in names}
        if t != 1234.5:
            return estimate(t, stations=stations)
        return estimate(
            t, stations=stations | {"bs22": StationState(StationUse.EXCLUDED)}, status=Status.LOST
        )

    run = contents(
        [at(t) for t in np.arange(14_400) / 4], 40, lambda each: Counter(late=each.stamp_ns > 2e12)
    )
    assert 2400 < len(run.history.slots) <= 4800
    write_report(tmp_path, replace(run, explanations={"late": "Dropped a scan"}))
    assert (tmp_path / "report.html").stat().st_size < 15e6
    ((_, start, end),) = bars(tmp_path, "lost")
    assert "tracking 99.9 %, lost 0.1 %" in sections.verdict(run)
    assert start <= 1234.5 < end < start + 7.0
    assert bars(tmp_path, "excluded") == [("bs22", start, end)]
    assert len(figures_in(tmp_path)["timeline"]["layout"]["yaxis2"]["ticktext"]) < 20
    assert "lost, error 0.10 m" in [step["caption"] for step in figures_in(tmp_path)["instants"]]
    assert sum(sum(slot.drops.values()) for slot in run.history.slots) == 1


@pytest.mark.parametrize("largest", [0.3, 600.0])
def test_a_pictures_axis_shows_the_usual_error_and_the_largest(largest):
    axes, errors = Figure().subplots(), np.append(np.full(99, 0.2), largest)
    scale_to(axes, errors, band=np.full(100, 600.0))
    heights = (axes.transData + axes.transAxes.inverted()).transform([(0, 0.2), (0, largest)])[:, 1]
    assert 0.04 < heights[0] < heights[1] < 1.0


@pytest.mark.parametrize(("spike", "notes"), [(1.0, []), (300.0, ["+300.00"])])
def test_a_calibration_axis_shows_a_small_spike_and_names_a_large_one(spike, notes):
    axes, change = Figure().subplots(), np.append(spike, np.full(299, 0.5))
    learned, unknown = np.array([TIMES, change, np.full(300, 0.01)]), np.array([TIMES, 0 * TIMES, 99 + TIMES])
    _show_values(axes, {"red": learned, "blue": unknown[:, :99]}, [0.0], TIMES[-1])
    low, high = axes.get_ylim()
    assert -1.0 < low < 0.0 and 0.5 < high < 1.5 and (spike < high) == (not notes)
    assert [text.get_text() for text in axes.texts] == notes
    assert [text.get_text() for text in axes.get_legend().texts] == ["+0.50", "withdrawn"]


def test_the_labels_of_one_masts_stations_take_different_sides():
    sides = label_sides(np.array([[0.0, 0.0]] * 4 + [[50.0, 0.0]]), ["sector"] * 5)
    assert len(set(sides[:4])) == 4 and sides[4] == sides[0]
