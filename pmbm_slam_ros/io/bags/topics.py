"""Which of a bag's topics are the inputs. They are found by type, and need naming only among several."""

import logging
from collections.abc import Callable, Collection, Iterable
from functools import cached_property
from pathlib import Path

from pmbm_slam_ros.config.values import shown
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.bags.salvage import Topic
from pmbm_slam_ros.messages.inputs import FIX_TYPE, IMU_TYPE, ODOMETRY_TYPE, TF_TYPE, TWIST_TYPES

NO_TOPIC = "none"

logger = logging.getLogger(__name__)


def choose(
    path: Path, topics: Iterable[Topic], types: Collection[str], wanted: str | None, flag: str
) -> Topic | None:
    found = {topic.name: topic for topic in sorted(topics) if topic.type in types}
    type_names = " or ".join(types)
    if wanted:
        meant = [topic for name, topic in found.items() if name.lstrip("/") == wanted.lstrip("/")]
        if not meant:
            raise InputError(
                f"{path} has no {type_names} messages on {shown(wanted)}. "
                f"Topics of that type: {', '.join(found) or 'none'}."
            )
        return meant[0]
    if len(found) > 1:
        raise InputError(f"{path} has {type_names} on {', '.join(found)}. Choose one with {flag}.")
    return next(iter(found.values()), None)


class VehicleTopics:
    """The topics beside the scans, of the vehicle in `namespace`. Each is chosen when it is first needed.

    Those that are our `own` hold nothing but the node's fixes.
    """

    def __init__(
        self,
        path: Path,
        topics: Collection[Topic],
        namespace: str,
        odom: str | None,
        imu: str | None,
        gnss: str | None,
        own: Collection[str],
        is_odometry: Callable[[Topic], bool],
    ) -> None:
        self._path, self._topics, self.namespace = path, topics, namespace
        self._odom, self._imu, self._gnss, self._own = odom, imu, gnss, own
        self._is_odometry = is_odometry

    @cached_property
    def odometry(self) -> Topic | None:
        """Odometry messages, else a twist that turns, else `/tf`, else another twist. Never a command."""
        if self._odom:
            return choose(self._path, self._topics, (ODOMETRY_TYPE, *TWIST_TYPES, TF_TYPE), self._odom, "")
        twists = [topic for topic in self._topics if topic.type in TWIST_TYPES and "cmd" not in topic.name]
        tf = self.named("tf", TF_TYPE)
        return (
            choose(self._path, self._topics, (ODOMETRY_TYPE,), None, "--odom-topic")
            or choose(self._path, filter(self._is_odometry, twists), TWIST_TYPES, None, "--odom-topic")
            or (tf if tf and (not twists or self._is_odometry(tf)) else None)
            or choose(self._path, twists, TWIST_TYPES, None, "--odom-topic")
        )

    @cached_property
    def aids(self) -> list[Topic]:
        """A run goes on without them if they cannot be told. The node's own fixes are no candidate."""
        chosen = []
        for name, type_name, wanted in (("imu", IMU_TYPE, self._imu), ("gnss", FIX_TYPE, self._gnss)):
            topics = [topic for topic in self._topics if wanted or topic.name not in self._own]
            flag = f"--{name}-topic"
            try:
                if wanted != NO_TOPIC:
                    usual = None if wanted else self.named(name, type_name)
                    chosen.append(usual or choose(self._path, topics, (type_name,), wanted, flag))
            except InputError as error:
                if wanted:
                    raise
                logger.warning("%s Going on without.", error)
        return [topic for topic in chosen if topic is not None]

    def named(self, name: str, type_name: str) -> Topic | None:
        """The topic of that name in the vehicle's namespace, or else outside any."""
        found = {topic.name.lstrip("/"): topic for topic in self._topics if topic.type == type_name}
        return found.get(f"{self.namespace}/{name}".lstrip("/")) or found.get(name)
