"""A bag as a stream of scans and odometry."""

import logging
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.typesys import TypesysError, get_types_from_msg

from pmbm_slam_ros.config.values import shown
from pmbm_slam_ros.drive import Truth
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.bags.locating import storage_files
from pmbm_slam_ros.io.bags.salvage import Stored, Topic
from pmbm_slam_ros.io.bags.storage import StorageFile
from pmbm_slam_ros.io.text import PathLike
from pmbm_slam_ros.messages import decoding
from pmbm_slam_ros.messages.typestore import typestore
from pmbm_slam_ros.records import Odometry, Scan

SCAN_TYPE = "pmbm_slam_ros/msg/ChannelEstimate"
ODOMETRY_TYPE = "nav_msgs/msg/Odometry"
TRUTH_TYPE = "geometry_msgs/msg/PoseStamped"
TRUTH_TOPIC = "/ground_truth/pose"

logger = logging.getLogger(__name__)


class Bag:
    """Topics are found by their type. One needs naming only where the bag has several of that type."""

    def __init__(self, path: PathLike, scan_topic: str | None = None, odom_topic: str | None = None) -> None:
        self.path = Path(path)
        self._files = [StorageFile(file) for file in storage_files(self.path)]
        self._wanted_odom_topic = odom_topic
        self.counts: Counter[Topic] = sum((file.counts for file in self._files), Counter())
        found = self._choose(SCAN_TYPE, scan_topic, "--scan-topic")
        if found is None:
            names = ", ".join(sorted({name for name, _, _ in self.counts if name.isprintable()})[:30])
            damage = next((f" It is damaged: {file.damage}." for file in self._files if file.damage), "")
            raise InputError(
                f"{self.path} has no {SCAN_TYPE} messages. Its topics: {names or 'none'}.{damage}"
            )
        self.scan_topic = found
        for topic in self.counts:
            if topic.name == found:
                self._check_definition(topic)

    @cached_property
    def odom_topic(self) -> str | None:
        return self._choose(ODOMETRY_TYPE, self._wanted_odom_topic, "--odom-topic")

    @property
    def scan_count(self) -> int:
        return sum(count for topic, count in self.counts.items() if topic.name == self.scan_topic)

    def messages(self, names: Collection[str] | None = None) -> Iterator[Stored]:
        """The serialized messages on the topics `names`, or on all, as they were recorded."""
        for file in self._files:
            yield from file.messages(names)

    def events(self, twist: bool = False, odometry: bool = True) -> Iterator[Scan | Odometry]:
        """Scans and odometry in the order of recording, which need not be that of their stamps."""
        decoders: dict[tuple[str, str], Callable[[Any], Any]] = {
            (self.scan_topic, SCAN_TYPE): decoding.scan_from
        }
        if odometry and self.odom_topic:
            decode = decoding.odometry_twist_from if twist else decoding.odometry_pose_from
            decoders[self.odom_topic, ODOMETRY_TYPE] = decode
        return self._decoded(decoders)

    def truth(self) -> Truth | None:
        """The poses on `ground_truth/pose`, of the scans' namespace if there are several. No clock bias."""
        names = [name for name in self._names_of(TRUTH_TYPE) if ("/" + name).endswith(TRUTH_TOPIC)]
        if len(names) > 1:
            names = [name for name in names if name == self.scan_topic.rpartition("/")[0] + TRUTH_TOPIC]
        rows = self._decoded({(name, TRUTH_TYPE): decoding.true_state_from for name in names})
        states = dict(sorted(row for row in rows if np.isfinite(row[1][:2]).all()))
        return Truth(np.array(list(states), np.int64), np.array(list(states.values()))) if states else None

    def _decoded(self, decoders: Mapping[tuple[str, str], Callable[[Any], Any]]) -> Iterator[Any]:
        store = typestore()
        read: Counter[str] = Counter()
        failed: Counter[str] = Counter()
        for stored in self.messages({name for name, _ in decoders}) if decoders else ():
            topic = stored.topic
            if (topic.name, topic.type) not in decoders:
                continue
            try:
                message = store.deserialize_cdr(stored.serialized(), topic.type)
            except Exception:  # Damaged bytes raise whatever the generated code runs into.
                failed[topic.name] += 1
                continue
            read[topic.name] += 1
            yield decoders[topic.name, topic.type](message)
        for name, count in failed.items():
            if not read[name]:
                raise InputError(f"{self.path}: no message on {name} fits the definition of its type.")
            logger.warning("%s: %d damaged messages on %s were dropped.", self.path, count, name)

    def _names_of(self, type_name: str) -> list[str]:
        return sorted({topic.name for topic in self.counts if topic.type == type_name})

    def _choose(self, type_name: str, wanted: str | None, flag: str) -> str | None:
        names = self._names_of(type_name)
        if wanted:
            names_meant = [name for name in names if name.lstrip("/") == wanted.lstrip("/")]
            if not names_meant:
                raise InputError(
                    f"{self.path} has no {type_name} messages on {shown(wanted)}. "
                    f"Topics of that type: {', '.join(names) or 'none'}."
                )
            return names_meant[0]
        if len(names) > 1:
            raise InputError(f"{self.path} has {type_name} on {', '.join(names)}. Choose one with {flag}.")
        return names[0] if names else None

    def _check_definition(self, topic: Topic) -> None:
        """Other fields under our type's name would decode to nonsense without any error."""
        try:
            recorded = get_types_from_msg(topic.definition, topic.type) if topic.definition.strip() else {}
        except (TypesysError, LookupError, ValueError, AssertionError):
            recorded = {}
        if not recorded:
            logger.warning(
                "%s has no type definitions. Taking %s as this version defines it.", self.path, topic.type
            )
        own = typestore().fielddefs
        for name, (_, fields) in recorded.items():
            if name in own and list(fields) != list(own[name][1]):
                raise InputError(f"{self.path} was recorded with another definition of {name}.")
