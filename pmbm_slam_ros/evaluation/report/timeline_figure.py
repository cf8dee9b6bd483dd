"""The report's timeline: protection level and error, over a lane for the state and one for each source."""

import textwrap
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pmbm_slam_ros.evaluation.plots.style import BLUE, GREEN, GREY, INK, VERMILION, YELLOW
from pmbm_slam_ros.evaluation.report.contents import Contents
from pmbm_slam_ros.evaluation.report.history import History, Slot
from pmbm_slam_ros.evaluation.report.plotting import AXIS, LAYOUT, STATUS_COLOURS, Figure, line, plain
from pmbm_slam_ros.evaluation.verdicts import ALERT_LIMIT
from pmbm_slam_ros.records import StationState, StationUse
from pmbm_slam_ros.slam.causes import kind_of

_MOST_BARS, _MOST_STATIONS = 4000, 12
_LEAST = 0.01  # m, at which smaller errors are drawn on the logarithmic axis
_CURVES, _LANE, _MARGINS = 330, 22, 130  # px
_FAULTY, _UNHEARD, _DROPPED = (
    "fault found, not excluded",
    "out of sight or silent",
    "input dropped or missing",
)
_COLOURS = {
    **{status.value: colour for status, colour in STATUS_COLOURS.items()},
    StationUse.IN_USE.value: GREEN,
    _UNHEARD: "#dddddd",
    _FAULTY: YELLOW,
    StationUse.EXCLUDED.value: "#8b0000",
    _DROPPED: INK,
}

_STATE, _AID, _DROP, _STATION, _SHARED = range(5)

Lane = tuple[int, str]  # its group, which orders the lanes, and its name


class Bar(NamedTuple):
    lane: Lane
    category: str
    text: str
    start: float
    end: float


def fit_timeline(history: History) -> None:
    """Widen the slots until a browser can draw the bars at once."""
    while len(history.slots) > 1 and len(_bars(history)) > _MOST_BARS:
        history.widen()


def timeline_figure(contents: Contents) -> Figure:
    history, bars = contents.history, _with_shared_lanes(_bars(contents.history))
    lanes = sorted(dict.fromkeys(bar.lane for bar in bars), key=lambda lane: lane[0])
    rows, extents = {lane: row for row, lane in enumerate(lanes)}, history.extents()
    breaks = np.flatnonzero(extents[1:, 0] - extents[:-1, 1] > 1e-3) + 1
    curves = {
        ("protection level", BLUE): np.array([slot.level for slot in history.slots]),
        ("error", INK): contents.worst_errors(),
    }
    traces = []
    for (name, colour), values in curves.items():
        points = np.insert(
            np.column_stack([extents[:, 0], np.maximum(values, _LEAST)]), breaks, np.nan, axis=0
        )
        if np.isfinite(values).any():
            traces.append(line(name, points, colour, 1.4, 3))
    limit = np.array([[0.0, ALERT_LIMIT], [extents.max(), ALERT_LIMIT]])
    traces.append({**line(f"usable up to {ALERT_LIMIT} m", limit, VERMILION, 1.0), "hoverinfo": "skip"})
    traces[-1]["line"]["dash"] = "dash"
    by_category = defaultdict(list)
    for bar in bars:
        by_category[bar.category].append(bar)
    traces += [_bar_trace(name, by_category[name], rows) for name in _COLOURS if name in by_category]

    metres = np.concatenate([[ALERT_LIMIT], *curves.values()])
    decades = np.log10(np.maximum(metres[np.isfinite(metres)], _LEAST))
    height = _CURVES + _LANE * len(lanes)
    share = _LANE * len(lanes) / height
    cursor = {"type": "line", "yref": "paper", "x0": 0, "x1": 0, "y0": 0, "y1": 1, "line": {"color": GREY}}
    layout = {
        **LAYOUT,
        "height": height + _MARGINS,
        "barmode": "overlay",
        "shapes": [cursor],
        "xaxis": {
            **AXIS,
            "title": {"text": "time since the first scan (s)"},
            "anchor": "y2",
            "range": [0.0, float(extents.max())],
        },
        "yaxis": {
            **AXIS,
            "title": {"text": "m"},
            "type": "log",
            # With an automatic range, every move of the cursor would draw the whole figure anew.
            "range": [decades.min() - 0.1, decades.max() + 0.15],
            "dtick": "D2" if np.ptp(decades) < 4.0 else 1,
            "minorloglabels": "complete",
            "domain": [share + 12 / height, 1],
            "fixedrange": True,
        },
        "yaxis2": {
            **AXIS,
            "domain": [0.0, share],
            "range": [len(lanes) - 0.5, -0.5],
            "tickvals": list(rows.values()),
            "ticktext": [plain(name[:30]) for _, name in lanes],
            "showgrid": False,
            "fixedrange": True,
        },
    }
    return {"data": traces, "layout": layout}


def _category(state: StationState) -> str:
    if state.cause and state.use is not StationUse.EXCLUDED:
        return _FAULTY
    return _UNHEARD if state.use is StationUse.OUT_OF_SIGHT else state.use.value


def _entries(slot: Slot) -> Iterator[tuple[Lane, str, str]]:
    status, cause = slot.shown.status.value, slot.shown.cause
    yield (_STATE, "state"), status, f"{status} ({cause})" if cause else status
    for name, state in slot.aids.items():
        yield (_AID, name), _category(state), str(state).replace(StationUse.OUT_OF_SIGHT.value, "silent", 1)
    for cause in slot.drops:
        yield (_DROP, cause), _DROPPED, _DROPPED
    for name, state in slot.stations.items():
        yield (_STATION, name), _category(state), str(state)


def _bars(history: History) -> list[Bar]:
    """A bar lasts while only the figures of its text change."""
    bars: list[Bar] = []
    latest: dict[Lane, int] = {}
    for slot, (start, end) in zip(history.slots, history.extents().tolist(), strict=True):
        for lane, category, state in _entries(slot):
            text = f"{lane[1]}: {state}"
            last = bars[latest[lane]] if lane in latest else None
            if (
                last
                and start - last.end < 1e-6
                and (text == last.text or kind_of(text) == kind_of(last.text))
            ):
                bars[latest[lane]] = Bar(lane, category, text, last.start, end)
            else:
                latest[lane] = len(bars)
                bars.append(Bar(lane, category, text, start, end))
    return bars


def _with_shared_lanes(bars: list[Bar]) -> list[Bar]:
    """Of many stations, only those longest at fault keep a lane. The others take turns in a few."""
    at_fault = {bar.lane: 0.0 for bar in bars if bar.lane[0] == _STATION}
    if len(at_fault) <= _MOST_STATIONS:
        return bars
    for bar in bars:
        if bar.lane in at_fault and bar.category in (_FAULTY, StationUse.EXCLUDED.value):
            at_fault[bar.lane] += bar.end - bar.start
    own = sorted(filter(at_fault.get, at_fault), key=lambda lane: -at_fault[lane])[:_MOST_STATIONS]
    placed, ends = [], dict[int, float]()
    for bar in bars:
        if bar.lane not in at_fault or bar.lane in own:
            placed.append(bar)
        elif bar.category != _UNHEARD:
            row = next((row for row, end in ends.items() if end < bar.start), len(ends))
            ends[row] = bar.end
            placed.append(bar._replace(lane=(_SHARED + row, "stations")))
    return placed


def _bar_trace(category: str, bars: list[Bar], rows: dict[Lane, int]) -> dict[str, Any]:
    texts = (f"{bar.start:.1f} to {bar.end:.1f} s, {bar.text}" for bar in bars)
    return {
        "type": "bar",
        "name": category,
        "orientation": "h",
        "yaxis": "y2",
        "y": [rows[bar.lane] for bar in bars],
        "base": [round(bar.start, 3) for bar in bars],
        "x": [round(bar.end - bar.start, 3) for bar in bars],
        "width": 0.7,
        # The outline keeps the briefest bar of a long drive visible.
        "marker": {"color": _COLOURS[category], "line": {"color": _COLOURS[category], "width": 1}},
        "hovertext": ["<br>".join(map(plain, textwrap.wrap(text, 60))) for text in texts],
        "hoverinfo": "text",
    }
