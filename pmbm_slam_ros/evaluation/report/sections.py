"""The report's text, as HTML. Whatever came from the input is escaped here."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from html import escape

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.evaluation.calibration import corrections
from pmbm_slam_ros.evaluation.report.checks import Check, is_mount, sentence, sure_corrections
from pmbm_slam_ros.evaluation.report.contents import Contents
from pmbm_slam_ros.evaluation.scores import errors_in_words
from pmbm_slam_ros.evaluation.verdicts import ALERT_LIMIT
from pmbm_slam_ros.records import Status

_MOST_CHECKS, _MOST_EPISODES = 5, 3


def _percent(count: int, total: int) -> str:
    """Only none is 0, and only all is 100."""
    share = 100.0 * count / total
    return (
        f"{share:.0f} %"
        if 1.0 <= share <= 99.0 or count in (0, total)
        else f"{np.clip(share, 0.1, 99.9):.1f} %"
    )


def verdict(contents: Contents) -> str:
    statuses, total = contents.verdicts.statuses, contents.verdicts.statuses.total()
    states = ", ".join(f"{each.value} {_percent(statuses[each], total)}" for each in Status if statuses[each])
    usable = _percent(contents.verdicts.usable, total)
    text = (
        f"<p><strong class='usable'>Usable for {usable} of the drive</strong>"
        f" (a protection level within {ALERT_LIMIT} m). {total} scan{'s' * (total > 1)} in "
        f"{contents.history.extents().max():.0f} s: {states}.</p>"
    )
    errors = contents.errors[np.isfinite(contents.errors)]
    if not len(errors):
        return text + "<p>No pose has a truth to compare with, so the errors are unknown.</p>"
    median, most, largest = np.percentile(errors, [50, 95, 100])
    return text + (
        f"<p><strong>Position error</strong>: median {median:.2f} m, 95 % within {most:.2f} m, largest "
        f"{largest:.2f} m. RMSE: {errors_in_words(contents.scores)}.</p>"
    )


def what_to_check(checks: Sequence[Check]) -> str:
    first, rest = ("".join(map(_item, part)) for part in (checks[:_MOST_CHECKS], checks[_MOST_CHECKS:]))
    text = f"<ol>{first}</ol>" if first else "<p>Nothing. No source was found at fault.</p>"
    if rest:
        summary = f"<summary>{len(checks) - _MOST_CHECKS} more</summary>"
        text += f"<details>{summary}<ol start='{_MOST_CHECKS + 1}'>{rest}</ol></details>"
    return f"<section id='checks'><h2>What to check</h2>{text}</section>"


def _item(check: Check) -> str:
    longest = sorted(sorted(check.episodes, key=lambda span: span.start - span.end)[:_MOST_EPISODES])
    times = [
        f"<button data-seconds='{(start + end) / 2:.3f}'>{start:.1f} to {end:.1f} s</button>"
        for start, end in longest
    ]
    if more := len(check.episodes) - len(longest):
        times.append(f"and {more} more, {check.seconds:.0f} s in all")
    text = sentence(check.text)
    rest = text.removeprefix(f"{check.subject} ")
    subject = f"<strong>{escape(check.subject)}{':' * (rest == text)}</strong>"
    return f"<li class='{check.rank.name.lower()}'>{subject} {escape(rest)} {' '.join(times)}</li>"


def _table(heads: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    """The cells are HTML."""
    head = "".join(f"<th>{escape(each)}</th>" for each in heads)
    body = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows)
    return f"<div class='wide'><table><tr>{head}</tr>{body}</table></div>"


def calibration(stated: Parameters, learned: Parameters) -> str:
    """A row for each entry of a sensor, and then one for each antenna and station."""
    found, sure = corrections(stated, learned), set(sure_corrections(stated, learned))
    sensors, mounts = [], defaultdict[tuple[bool, str], dict[str, str]](dict)
    for one in found:
        decimals, tag = 3 if one.std < 0.02 else 2, "strong" if one in sure else "span"
        change = f"{one.change:+.{decimals}f}" if one.change else "as stated"
        figures = f"{change} ± {one.std:.{decimals}f}{one.unit}"
        cell = f"<{tag} title='{escape(one.in_words())}'>{figures}</{tag}>"
        if is_mount(one, learned):
            mounts[one.is_station, one.name][one.entry] = cell
        else:
            sensors.append([escape(one.name), one.entry, cell])
    entries = list(dict.fromkeys(entry for cells in mounts.values() for entry in cells))
    rows = [
        [escape(name), *(mounts[is_station, name].get(entry, "") for entry in entries)]
        for is_station, name in sorted(mounts, key=lambda mount: mount[0])
    ]
    text = (
        "<p>Corrections to the stated values, ± one standard deviation. Bold is beyond doubt. "
        "<code>calibration.yaml</code> has the values for the next drive.</p>"
        + _table(["sensor", "", ""], sensors) * bool(sensors)
        + _table(["antenna or station", *entries], rows) * bool(rows)
    )
    return f"<section id='calibration'><h2>Calibration</h2>{text if found else '<p>Nothing.</p>'}</section>"


def drops(contents: Contents) -> str:
    rows = [
        [escape(cause), str(count), escape(contents.explanations.get(cause, ""))]
        for cause, count in contents.drops.most_common()
    ]
    text = _table(["cause", "count", "what happened"], rows) if rows else "<p>Nothing.</p>"
    return f"<section id='drops'><h2>Dropped or missing input</h2>{text}</section>"
