"""From the names in a scan to the station and the antenna that they mean."""

from collections.abc import Collection
from itertools import islice

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.physical import Antenna
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.models.geometry import Link
from pmbm_slam_ros.models.mounting import make_link
from pmbm_slam_ros.records import Scan
from pmbm_slam_ros.slam.inputs.drops import Drops

Source = tuple[str, str]  # the names of a station and an antenna

_NAMES_SHOWN = 10


def listed(names: Collection[str]) -> str:
    rest = len(names) - _NAMES_SHOWN
    return ", ".join(islice(names, _NAMES_SHOWN)) + (f" and {rest} more" if rest > 0 else "")


class Links:
    """Makes each link when it is first heard, so that a long list of stations costs nothing."""

    def __init__(self, parameters: Parameters) -> None:
        if not parameters.base_stations:
            raise InputError(
                "The parameter base_stations is missing. Give at least one station, "
                "as in base_stations: {bs0: {position: [0.0, 0.0, 10.0]}}."
            )
        self._parameters = parameters
        self._antennas = parameters.antennas or {"": Antenna()}
        self._indices = {name: index for index, name in enumerate(parameters.base_stations)}
        self._made: dict[Source, Link] = {}
        self.first: Source = next(iter(self._indices)), next(iter(self._antennas))
        self.several = len(self._indices) > 1 or len(self._antennas) > 1
        self._latest = self.first

    def resolve(self, scan: Scan, drops: Drops) -> Source | None:
        """The source that a scan names, or None, counted as a drop, if there is no such source.

        A scan in which nothing was heard need not name one: it counts for the source of the scan before.
        """
        station, antenna = scan.station, scan.antenna.lstrip("/")
        if not station and (len(self._indices) == 1 or not len(scan.paths)):
            station = self._latest[0]
        if len(self._antennas) == 1 or not (antenna or len(scan.paths)):
            antenna = self._latest[1]
        if station not in self._indices:
            known = listed(self._indices)
            drops.add(
                "unknown station", f"Dropped a scan of station {station!r:.80}: base_stations has {known}"
            )
            return None
        if antenna not in self._antennas:
            known = listed(self._antennas)
            drops.add("unknown antenna", f"Dropped a scan of antenna {antenna!r:.80}: antennas has {known}")
            return None
        self._latest = station, antenna
        return self._latest

    def __getitem__(self, source: Source) -> Link:
        if source not in self._made:
            (station, antenna), (offset, share) = source, map(float, self._parameters.sensor.range_error)
            self._made[source] = make_link(
                self._indices[station],
                self._parameters.base_stations[station],
                self._antennas[antenna],
                self._parameters.planar,
                list(self._antennas).index(antenna),
            )._replace(range_error=(offset, share))
        return self._made[source]
