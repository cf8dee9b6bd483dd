"""Writes `report.html`, with plotly.js inside it."""

import json
from collections.abc import Sequence
from dataclasses import replace
from html import escape
from pathlib import Path
from string import Template
from typing import Any

from plotly.offline import get_plotlyjs

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.evaluation.report import sections
from pmbm_slam_ros.evaluation.report.checks import checks, site_checks
from pmbm_slam_ros.evaluation.report.contents import Contents
from pmbm_slam_ros.evaluation.report.map_figure import instants, map_figure, moving_traces
from pmbm_slam_ros.evaluation.report.timeline_figure import fit_timeline, timeline_figure

NAME = "report.html"


def write_report(folder: Path, contents: Contents) -> None:
    fit_timeline(contents.history)
    plan = map_figure([contents])
    plan["data"] += moving_traces()
    _write(
        folder,
        contents.title,
        sections.verdict(contents) + sections.what_to_check(checks(contents)),
        sections.calibration(contents.drive.parameters, contents.calibration) + sections.drops(contents),
        {"map": plan, "timeline": timeline_figure(contents), "instants": instants(contents)},
    )


def write_survey_reports(
    folder: Path, places: Sequence[Path], drives: Sequence[Contents], found: Parameters
) -> None:
    """One for each drive in its place in `folder`. Several drives also get one of the site."""
    stations = {key: one for each in drives[::-1] for key, one in each.drive.parameters.base_stations.items()}
    for place, each in zip(places, drives, strict=True):
        stated = replace(each.drive.parameters, base_stations=stations)
        write_report(folder / place, replace(each, drive=replace(each.drive, parameters=stated)))
    if len(drives) == 1:
        return
    stated = replace(drives[0].drive.parameters, base_stations=stations)
    verdicts = "".join(
        f"<h2><a href='{place}/{NAME}'>{place}. {escape(each.title)}</a></h2>{sections.verdict(each)}"
        for place, each in zip(places, drives, strict=True)
    )
    above = verdicts + sections.what_to_check(site_checks(drives))
    title = f"survey of {len(drives)} drives"
    _write(folder, title, above, sections.calibration(stated, found), {"map": map_figure(drives)})


def _write(folder: Path, title: str, above: str, below: str, figures: dict[str, Any]) -> None:
    template, script = (
        Path(__file__).with_name(name).read_text("utf-8") for name in ("page.html", "page.js")
    )
    # With no `<`, no text in the data can end its element.
    data = json.dumps(figures, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    page = Template(template).substitute(
        title=escape(title), above=above, below=below, data=data, plotly=get_plotlyjs(), script=script
    )
    (folder / NAME).write_text(page, "utf-8", errors="replace")
