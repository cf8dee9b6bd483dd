"""The few lines that `pmbm-slam run` ends with."""

from collections import Counter
from collections.abc import Sequence

from pmbm_slam_ros.config import BASELINES, Parameters
from pmbm_slam_ros.evaluation.calibration import corrections_in_words
from pmbm_slam_ros.evaluation.pipeline import Result
from pmbm_slam_ros.evaluation.scores import errors_in_words
from pmbm_slam_ros.evaluation.verdicts import ALERT_LIMIT
from pmbm_slam_ros.records import LandmarkType, Status
from pmbm_slam_ros.slam.inputs.drops import faults_and_harmless

_NEXT_LINE = "\n" + " " * 12
_LANDMARKS = {
    LandmarkType.VIRTUAL_ANCHOR: "virtual anchor",
    LandmarkType.SCATTERER: "scatterer",
    LandmarkType.MULTI_BOUNCE: "multi-bounce image",
}


def summary(name: str, parameters: Parameters, result: Result, topics: Sequence[str] = ()) -> str:
    scores, types = result.scores, Counter(landmark.type for landmark in result.radio_map.landmarks)
    verdicts, statuses = result.verdicts, result.verdicts.statuses
    usable = verdicts.usable / max(statuses.total(), 1)
    lines = {
        "topics": ", ".join(topics),
        "scans": ", ".join(f"{statuses[status]} {status.value}" for status in Status if statuses[status]),
        "usable": f"{100 * usable:.0f} % of the scans have a protection level within {ALERT_LIMIT} m",
        "map": ", ".join(
            f"{types[kind]} {noun}{'' if types[kind] == 1 else 's'}" for kind, noun in _LANDMARKS.items()
        ),
        "per scan": "{median:.2f} ms median, {p99:.2f} ms p99, {max:.2f} ms max".format(
            **scores["ms_per_scan"]
        ),
        "RMSE": errors_in_words(scores),
    }
    if scores.get("position_nees") is not None:
        lines["NEES"] = f"{scores['position_nees']:.2f} (1 is an honest position covariance)"
    if "gospa_va" in scores:
        lines["GOSPA"] = "virtual anchors {gospa_va:.2f} m, scatterers {gospa_sp:.2f} m".format(**scores)
    lines["learned"] = _NEXT_LINE.join(corrections_in_words(parameters, result.calibration))
    for label, causes in (
        ("starting", verdicts.start_causes.most_common(1)),
        ("trouble", verdicts.causes.most_common(1)),
        ("stations", verdicts.station_faults.most_common(3)),
        ("aids", verdicts.aid_faults.most_common(3)),
    ):
        lines[label] = _NEXT_LINE.join(
            f"{cause} ({count} scan{'s' * (count > 1)})" for cause, count in causes
        )
    for label, counts in zip(("dropped", "unused"), faults_and_harmless(result.drops), strict=True):
        lines[label] = ", ".join(f"{cause}: {count}" for cause, count in counts.most_common())
    posed = scores["scans"] - scores["scans_without_pose"]
    if not posed:
        lines["warning"] = "the paths never gave a start; see the lines above, or set initial.state"
    elif parameters.filter not in BASELINES and 4 * statuses[Status.TRACKING] < posed:
        lines["warning"] = (
            "the paths seldom corrected the pose; check the stations, the angles and the odometry's units"
        )
    elif scores.get("scans_scored", posed) < posed:
        lines["warning"] = f"the truth covers only {scores['scans_scored']} of the {posed} poses"
    rows = (f"  {label:<9} {text}" for label, text in lines.items() if text)
    return "\n".join([f"{parameters.filter} on {name}", *rows])
