"""What to check after a run, the most important first: faults of a source, then what they led to."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.evaluation.calibration import Correction, corrections, corrections_in_words
from pmbm_slam_ros.evaluation.report.contents import Contents
from pmbm_slam_ros.evaluation.report.history import Span, spans
from pmbm_slam_ros.evaluation.verdicts import ALERT_LIMIT
from pmbm_slam_ros.records import Array, StationState, StationUse, Status
from pmbm_slam_ros.slam.aid_states import GAP
from pmbm_slam_ros.slam.causes import kind_of
from pmbm_slam_ros.slam.inputs.drops import faults_and_harmless

_HARMLESS_DROPS = ("too many paths", "path repeated", "scan repeated", "odometry repeated")
_PAUSE = 1.0  # s, across which a fault counts as one episode
_FLEETING = 1.0  # s
_BRIEF = 5.0  # s, for which a wrong pose can make a sound station misfit
_ADVICE = re.compile(r"\. (Check |Are their ids).*")  # ends a cause that doubts what was stated of a station
_SILENT = "nothing came from"
_NOTABLE = 0.01  # of the drive: a shorter symptom is left to the timeline
# Corrections beyond what a careful installer would leave.
_LARGE_OF_A_MOUNT = {"°": 5.0, " m": 1.0}
_LARGE_OF_A_SENSOR = {"°": 2.0, " m": 0.3, " ms": 20.0, " %": 3.0}


class Rank(IntEnum):
    FATAL = 0
    FAULT = 1
    SYMPTOM = 2
    MINOR = 3


class Check(NamedTuple):
    """It held for `seconds` in all, during the `episodes`. Without any, it is of the whole drive."""

    rank: Rank
    subject: str
    text: str
    seconds: float = np.inf
    episodes: Sequence[Span] = ()
    has_passed: bool = False


def _order(check: Check) -> tuple[Rank, bool, float]:
    return check.rank, check.has_passed, -check.seconds


def checks(contents: Contents) -> list[Check]:
    """Within a rank, what lasted to the end comes first, and then the longest."""
    extents = contents.history.extents()
    found = [
        *_findings(contents.findings),
        *_sources(contents, extents),
        *_drops(contents, extents),
        *_learned(contents.drive.parameters, contents.calibration),
        *_states(contents, extents),
        *_symptoms(contents, extents),
    ]
    found = [
        each._replace(has_passed=each.episodes[-1].end < extents[-1, 1]) if each.episodes else each
        for each in found
    ]
    return sorted(_in_hindsight(found, contents, extents), key=_order)


def site_checks(drives: Sequence[Contents]) -> list[Check]:
    """A survey's findings, and the faults in each of its drives."""
    faults = [
        check._replace(subject=f"Drive {number}, {check.subject}", episodes=())
        for number, contents in enumerate(drives, 1)
        for check in checks(replace(contents, findings=()))
        if check.rank <= Rank.FAULT
    ]
    return sorted([*_findings(drives[0].findings), *faults], key=_order)


def _in_hindsight(found: Sequence[Check], contents: Contents, extents: Array) -> Iterator[Check]:
    """A passing doubt of a station yields to a lasting finding about it, and softens if it fitted later."""
    fitted: dict[str, float] = {}  # when each station last did
    for slot, start in zip(contents.history.slots, extents[:, 0], strict=True):
        for name, state in slot.stations.items():
            fits = state.use is StationUse.IN_USE and not state.cause
            fitted[name] = start if fits else fitted.get(name, -np.inf)

    def doubted(check: Check) -> set[str]:
        words = f" {kind_of(_ADVICE.sub('', check.text))} "
        return {name for name in fitted if f" {name} " in words} if _ADVICE.search(check.text) else set()

    lasting = [(doubted(each), each) for each in found if each.rank is Rank.FAULT and not each.has_passed]
    for check in found:
        names = doubted(check) if check.has_passed else set()
        if any(names & others and other.seconds > check.seconds for others, other in lasting):
            continue
        if names and check.seconds < _BRIEF and all(fitted[each] >= check.episodes[-1].end for each in names):
            text = f"{_ADVICE.sub('', check.text)}. That passed, and the station fitted later"
            yield check._replace(rank=Rank.MINOR, text=text)
        else:
            yield check


def _findings(findings: Sequence[str]) -> list[Check]:
    minor = ("Not determined", "Never heard")
    return [Check(Rank.MINOR if text.startswith(minor) else Rank.FAULT, "Survey", text) for text in findings]


def sure_corrections(stated: Parameters, learned: Parameters) -> list[Correction]:
    every = corrections(stated, learned)
    told = set(corrections_in_words(stated, learned, len(every)))
    return [one for one in every if one.in_words() in told]


def is_mount(correction: Correction, learned: Parameters) -> bool:
    """Whether it is of a station or an antenna, and not of another sensor."""
    return correction.is_station or correction.name in learned.antennas


def sentence(text: str) -> str:
    return text if text.endswith((".", "?")) else f"{text}."


def _during(rank: Rank, subject: str, text: str, extents: Array) -> Check:
    return Check(rank, subject, text, float(np.diff(extents).sum()), spans(extents.tolist(), _PAUSE))


def _fault(name: str, state: StationState, is_aid: bool) -> str:
    if state.cause:
        return state.cause
    if state.use is StationUse.EXCLUDED:
        return f"{name} does not fit the other measurements"
    return f"{_SILENT} {name}" if is_aid and state.use is StationUse.OUT_OF_SIGHT else ""


def _sources(contents: Contents, extents: Array) -> Iterator[Check]:
    """One for each cause, with all the stations or aids that it is said of."""
    slots, excluded, names = defaultdict(set), defaultdict(set), defaultdict(set)
    texts = {}
    for number, slot in enumerate(contents.history.slots):
        for name, state in (*slot.stations.items(), *slot.aids.items()):
            if text := _fault(name, state, name in slot.aids):
                texts[kind := kind_of(text)] = text
                slots[kind].add(number)
                names[kind].add(name)
                if state.use is StationUse.EXCLUDED:
                    excluded[kind].add(number)
    for kind, text in texts.items():
        check = _during(Rank.FAULT, ", ".join(sorted(names[kind])), text, extents[sorted(slots[kind])])
        if kind in excluded:
            seconds = np.diff(extents[sorted(excluded[kind])]).sum()
            check = check._replace(text=f"{sentence(text)} Excluded for {seconds:.1f} s")
        # A tunnel silences the fixes by nobody's fault, and a fleeting cause was a guess that did not hold.
        is_minor = (text.startswith(_SILENT) and check.subject != "odometry") or check.seconds < _FLEETING
        yield check._replace(rank=Rank.MINOR) if is_minor else check


def _drops(contents: Contents, extents: Array) -> Iterator[Check]:
    _, harmless = faults_and_harmless(contents.drops)
    told = {"no odometry" for slot in contents.history.slots if GAP in slot.aids.values()}
    for cause, count in contents.drops.most_common():
        if cause in told or (cause in harmless and cause not in contents.explanations):
            continue
        rank = Rank.MINOR if cause in _HARMLESS_DROPS or cause in harmless else Rank.FAULT
        subject = f"{cause} ({count} time{'s' * (count > 1)})"
        text = contents.explanations.get(cause, "this input could not be used as it came")
        own = extents[[cause in slot.drops for slot in contents.history.slots]]
        share = min(count / contents.scores["scans"], 1.0)
        yield (
            _during(rank, subject, text, own)
            if len(own)
            else Check(rank, subject, text, share * extents.max())
        )
    pauses = np.column_stack([extents[:-1, 1], extents[1:, 0]])
    if len(pauses := pauses[np.diff(pauses)[:, 0] > 1e-3]):
        yield _during(Rank.FAULT, "Radio", "no scan came from any station", pauses)


def _learned(stated: Parameters, learned: Parameters) -> Iterator[Check]:
    """All that was learned of a sensor, and what is large of a station or an antenna."""
    for one in sure_corrections(stated, learned):
        std = f"{one.std:.{2 if one.std < 1.0 else 0}f}{one.unit}"
        text = f"{one.in_words()} (±{std}). The estimate allows for it"
        if not is_mount(one, learned):
            is_large = abs(one.change) > _LARGE_OF_A_SENSOR.get(one.unit, 0.0)
            yield Check(Rank.FAULT if is_large else Rank.MINOR, one.name, text)
        elif abs(one.change) > _LARGE_OF_A_MOUNT.get(one.unit, 0.0) and one.entry != "clock":
            yield Check(Rank.MINOR, one.name, text)


def _states(contents: Contents, extents: Array) -> Iterator[Check]:
    """Why no usable pose was offered, unless a source's fault has said it."""
    slots, texts, told = defaultdict(list), {}, set[str]()
    for number, slot in enumerate(contents.history.slots):
        status, cause = slot.shown.status, slot.shown.cause
        told.update(
            kind_of(each.cause) for each in (*slot.stations.values(), *slot.aids.values()) if each.cause
        )
        if slot.level > ALERT_LIMIT:
            vague = (
                f"the protection level is over {ALERT_LIMIT} m, since the paths say too little of the pose"
            )
            slots[status, kind_of(cause)].append(number)
            texts[status, kind_of(cause)] = cause or (
                vague if np.isfinite(slot.level) else "no pose is offered"
            )
    if not contents.track.has_pose.any():
        yield Check(Rank.FATAL, "Start", "the paths never gave a start. Set initial.state, or initial.height")
    for (status, kind), own in slots.items():
        subject = "Too vague" if status is Status.TRACKING else status.value.capitalize()
        check = _during(Rank.SYMPTOM, subject, texts[status, kind], extents[own])
        is_notable = status is Status.LOST or check.seconds > _NOTABLE * extents.max()
        if is_notable and not kind.startswith(tuple(told)):
            yield check._replace(rank=Rank.MINOR) if check.seconds < _FLEETING else check


def _symptoms(contents: Contents, extents: Array) -> Iterator[Check]:
    errors = contents.worst_errors()
    is_beyond = errors > [slot.level for slot in contents.history.slots]
    if is_beyond.mean() > _NOTABLE:
        text = (
            f"the error, of up to {errors[is_beyond].max():.2f} m, exceeds the protection level. "
            "Some input is worse than stated, or the truth is in another frame or on another clock"
        )
        yield _during(Rank.SYMPTOM, "Too sure", text, extents[is_beyond])
    posed = int(contents.track.has_pose.sum())
    if (scored := contents.scores.get("scans_scored", posed)) < posed:
        yield Check(Rank.MINOR, "Truth", f"it covers only {scored} of the {posed} poses")
