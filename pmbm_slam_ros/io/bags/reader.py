"""A bag as a stream of scans and the other sensors' samples."""

import logging
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.typesys import TypesysError, get_types_from_msg

from pmbm_slam_ros.channels.channel import Channel
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.drive import Truth
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.bags.locating import storage_files
from pmbm_slam_ros.io.bags.salvage import Stored, Topic
from pmbm_slam_ros.io.bags.storage import StorageFile
from pmbm_slam_ros.io.bags.topics import VehicleTopics, choose
from pmbm_slam_ros.io.text import PathLike
from pmbm_slam_ros.messages import decoding
from pmbm_slam_ros.messages.frames import moves_a_base
from pmbm_slam_ros.messages.inputs import (
    FIX_TYPE,
    ODOMETRY_TYPE,
    SCAN_TYPE,
    TF_TYPE,
    TWIST_TYPES,
    InputDecoder,
    moved_frame,
    turns,
)
from pmbm_slam_ros.messages.own_fixes import CLOCK_TYPE, FixKey, fix_key, own_fixes
from pmbm_slam_ros.messages.raw_channels import RAW_TOPICS, channel_from, drop_channel
from pmbm_slam_ros.messages.typestore import typestore
from pmbm_slam_ros.messages.vehicle import Vehicle
from pmbm_slam_ros.records import Event
from pmbm_slam_ros.slam.inputs.drops import Drops
from pmbm_slam_ros.slam.inputs.odometry import count_ignored_odometry

TRUTH_TYPE = "geometry_msgs/msg/PoseStamped"
TRUTH_TOPIC = "/ground_truth/pose"

logger = logging.getLogger(__name__)


def _frame_in_header(stored: Stored) -> str:
    """Without decoding the rest: in CDR the frame's length follows four bytes of encoding and the stamp."""
    try:
        data = bytes(stored.serialized())
        length = int.from_bytes(data[12:16], "little" if data[1] else "big")
        return decoding.frame_name(data[16 : 15 + min(length, 256)].decode())
    except Exception:  # Damage is reported when the message itself is read.
        return ""


class Bag:
    """Topics are found by their type. One needs naming only where the bag has several of that type."""

    def __init__(
        self,
        path: PathLike,
        scan_topic: str | None = None,
        odom_topic: str | None = None,
        imu_topic: str | None = None,
        gnss_topic: str | None = None,
        raw: bool = False,
    ) -> None:
        """The scans are raw channels if `raw`, if `scan_topic` names those, or if the bag has no paths."""
        self.path = Path(path)
        self._files = [StorageFile(file) for file in storage_files(self.path)]
        self.counts: Counter[Topic] = sum((file.counts for file in self._files), Counter())
        has_paths = any(topic.type == SCAN_TYPE for topic in self.counts)
        types = (
            (*RAW_TOPICS,)
            if raw
            else (SCAN_TYPE,)
            if has_paths and not scan_topic
            else (*RAW_TOPICS, SCAN_TYPE)
        )
        found = choose(self.path, self.counts, types, scan_topic, "--scan-topic")
        if found is None:
            names = ", ".join(sorted({name for name, _, _ in self.counts if name.isprintable()})[:30])
            damage = next((f" It is damaged: {file.damage}." for file in self._files if file.damage), "")
            raise InputError(
                f"{self.path} has no {types[-1]} messages. Its topics: {names or 'none'}.{damage}"
            )
        self.scans, self.scan_topic = found, found.name
        namespace = found.name.rpartition("/")[0]
        self._own_fixes, own = self._find_own_fixes()
        self.topics = VehicleTopics(
            self.path, self.counts, namespace, odom_topic, imu_topic, gnss_topic, own, self._is_odometry
        )
        for topic in self.counts:
            if topic.name == found.name:
                self._check_definition(topic)

    @property
    def scan_count(self) -> int:
        return sum(count for topic, count in self.counts.items() if topic.name == self.scan_topic)

    def messages(self, names: Collection[str] | None = None) -> Iterator[Stored]:
        """The serialized messages on the topics `names`, or on all, as they were recorded."""
        for file in self._files:
            yield from file.messages(names)

    def vehicle(self, parameters: Parameters, odometry: bool = True) -> Vehicle:
        """All that the bag says of the vehicle's frames, however late it was recorded."""
        vehicle, static = Vehicle(parameters, self.topics.namespace), self.topics.named("tf_static", TF_TYPE)
        if odometry and (source := self.topics.odometry) and source.type != TF_TYPE:
            for _, message in islice(self._deserialized([source]), 1):
                vehicle.odometry_child = moved_frame(source.type, message)
        if static is not None:
            for _, message in self._deserialized([static]):
                vehicle.tree.add_fixed(message)
            for stored in self.messages({self.scan_topic}):
                vehicle.note_scan_frame(_frame_in_header(stored))
        return vehicle

    def has_odometry(self, vehicle: Vehicle) -> bool:
        source = self.topics.odometry
        if source is None or source.type != TF_TYPE:
            return source is not None
        moves = (vehicle.tree.add_moving(message) for _, message in self._deserialized([source]))
        return any(vehicle.tree.odometry(vehicle.base, moved) for moved in moves)

    def events(
        self, decoder: InputDecoder | None = None, odometry: bool = True, scans: bool = True
    ) -> Iterator[Event]:
        """In the order of recording, which need not be that of their stamps."""
        decoder = decoder or InputDecoder(self.vehicle(Parameters(), odometry))
        if not odometry:
            unread = sum(
                count
                for topic, count in self.counts.items()
                if topic.type in (ODOMETRY_TYPE, *TWIST_TYPES) and "cmd" not in topic.name
            )
            count_ignored_odometry(decoder.parameters, decoder.drops, unread)
        return self._events(decoder, self.inputs(odometry)[not scans :])

    def inputs(self, odometry: bool = True) -> list[Topic]:
        """The scans come first."""
        return [self.scans, *filter(None, [self.topics.odometry if odometry else None]), *self.topics.aids]

    def channels(self) -> Iterator[Channel]:
        """The scans as they are, where they are raw."""
        drops = Drops()
        for _, message in self._deserialized([self.scans]):
            try:
                yield channel_from(message)
            except InputError as error:
                drop_channel(drops, error)

    def truth(self) -> Truth | None:
        """The poses on `ground_truth/pose`, of the scans' namespace if there are several. No clock bias."""
        topics = {
            one.name: one
            for one in self.counts
            if one.type == TRUTH_TYPE and ("/" + one.name).endswith(TRUTH_TOPIC)
        }
        own = self.topics.namespace + TRUTH_TOPIC
        messages = self._deserialized(one for name, one in topics.items() if len(topics) == 1 or name == own)
        rows = (decoding.true_state_from(message) for _, message in messages)
        found = dict(sorted(row for row in rows if np.isfinite(row[1][:2]).all()))
        if not found:
            return None
        states, tilts = np.hsplit(np.array(list(found.values())), [5])
        return Truth(
            np.array(list(found), np.int64),
            states.copy(),
            tilts.copy() if np.nan_to_num(tilts).any() else None,
        )

    def _is_odometry(self, topic: Topic) -> bool:
        test = moves_a_base if topic.type == TF_TYPE else turns
        return any(test(message) for _, message in self._deserialized([topic]))

    def _events(self, decoder: InputDecoder, topics: list[Topic]) -> Iterator[Event]:
        for type_name, message in self._deserialized(topics):
            if type_name != FIX_TYPE or fix_key(message) not in self._own_fixes:
                yield from decoder.decode(type_name, message)
        yield from decoder.finish()

    def _find_own_fixes(self) -> tuple[set[FixKey], list[str]]:
        """The fixes that the node has published, and the topics that hold no others."""
        own, names = set[FixKey](), list[str]()
        for topic in (one for one in self.counts if one.type == FIX_TYPE):
            clocks = self._deserialized(one for one in self.counts if one.type == CLOCK_TYPE)
            with suppress(InputError):  # A topic that cannot be read is refused only if it is chosen.
                found, has_others = own_fixes(self._deserialized([topic]), clocks)
                own, names = own | found, names + [topic.name] * (not has_others)
        return own, names

    def _deserialized(self, topics: Iterable[Topic]) -> Iterator[tuple[str, Any]]:
        """Each message with the name of its type."""
        wanted = {(topic.name, topic.type) for topic in topics}
        store = typestore()
        read: Counter[str] = Counter()
        failed: Counter[str] = Counter()
        for stored in self.messages({name for name, _ in wanted}) if wanted else ():
            topic = stored.topic
            if (topic.name, topic.type) not in wanted:
                continue
            try:
                message = store.deserialize_cdr(stored.serialized(), topic.type)
            except Exception:  # Damaged bytes raise whatever the generated code runs into.
                failed[topic.name] += 1
                continue
            read[topic.name] += 1
            yield topic.type, message
        for name, count in failed.items():
            if not read[name]:
                raise InputError(f"{self.path}: no message on {name} fits the definition of its type.")
            logger.warning("%s: %d damaged messages on %s were dropped.", self.path, count, name)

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
