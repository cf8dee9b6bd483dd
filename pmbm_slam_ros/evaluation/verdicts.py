"""What a run has said of its own poses, its stations and its aids, counted over its estimates."""

from collections import Counter
from collections.abc import Iterable

from pmbm_slam_ros.records import Estimate, Status
from pmbm_slam_ros.slam.causes import kind_of

ALERT_LIMIT = 1.5  # m of protection level, within which a pose keeps a car in its lane


class Causes:
    """Counts causes as one if only their figures differ, and keeps the latest wording."""

    def __init__(self) -> None:
        self._counts, self._texts = Counter[str](), dict[str, str]()

    def add(self, text: str) -> None:
        if text:
            kind = kind_of(text)
            self._counts[kind] += 1
            self._texts[kind] = text

    def most_common(self, most: int) -> list[tuple[str, int]]:
        return [(self._texts[kind], count) for kind, count in self._counts.most_common(most)]


class Verdicts:
    """`usable` counts the poses whose protection level is within the `ALERT_LIMIT`."""

    def __init__(self, estimates: Iterable[Estimate] = ()) -> None:
        self.statuses, self.usable = Counter[Status](), 0
        self.start_causes, self.causes = Causes(), Causes()
        self.station_faults, self.aid_faults = Causes(), Causes()
        for estimate in estimates:
            self.add(estimate)

    def add(self, estimate: Estimate) -> None:
        self.statuses[estimate.status] += 1
        self.usable += estimate.protection_level <= ALERT_LIMIT
        (self.start_causes if estimate.status is Status.STARTING else self.causes).add(estimate.cause)
        for cause in dict.fromkeys(state.cause for state in estimate.stations.values()):
            self.station_faults.add(cause)
        for state in estimate.aids.values():
            self.aid_faults.add(state.cause)
