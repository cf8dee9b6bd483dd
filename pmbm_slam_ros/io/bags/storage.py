"""One sqlite3 or MCAP file of a bag, whole or not, as a stream of stored messages."""

import logging
import shutil
import tempfile
import weakref
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path

from rosbags.interfaces import Connection, MessageDefinitionFormat
from rosbags.rosbag2 import Reader

from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.bags import salvage
from pmbm_slam_ros.io.bags.salvage import Stored, Topic

# rosbags puts a database's path into a URI as it is.
URI_CHARACTERS = frozenset("?#%")

logger = logging.getLogger(__name__)


class StorageFile:
    """`counts` has the messages per topic, and `damage` says why the file could not be read to its end.

    Damage shows as any kind of exception from SQLite, the codecs or rosbags, so all kinds are caught.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.damage = ""
        self._readable = self._unpacked() if path.suffix.lower() == ".zstd" else path
        self._is_sqlite = self._readable.suffix.lower() == ".db3"
        counts = self._indexed_counts()
        self._is_indexed = counts is not None
        if counts is None and self._is_sqlite:
            try:
                self._readable = salvage.mended_sqlite(self._readable, self._scratch())
            except OSError as error:
                raise InputError(f"{path} cannot be copied for repair: {error.strerror}.") from None
            except Exception as error:
                self._note(error)
        self.counts = Counter(stored.topic for stored in self.messages(None)) if counts is None else counts

    def messages(self, names: Collection[str] | None) -> Iterator[Stored]:
        """The messages on the topics `names`, or on all."""
        try:
            if self._is_indexed:
                yield from self._through_index(names)
            else:
                scan = salvage.scan_sqlite if self._is_sqlite else salvage.scan_mcap
                yield from (one for one in scan(self._readable) if names is None or one.topic.name in names)
        except Exception as error:
            self._note(error)

    def _indexed_counts(self) -> Counter[Topic] | None:
        if self._is_sqlite and (
            salvage.sqlite_journals(self._readable) or URI_CHARACTERS & set(str(self._readable))
        ):
            return None
        counts: Counter[Topic] = Counter()
        try:
            with Reader(self._readable) as reader:
                for connection in reader.connections:
                    counts[_topic(connection)] += connection.msgcount
                if not self._is_sqlite and not getattr(reader.storage, "chunks", None):
                    return None  # rosbags stops where such a file is not strictly in time order.
        except Exception:
            return None
        return None if self._is_torn() else +counts

    def _is_torn(self) -> bool:
        """SQLite fills a short last page with zeros, which would pass for measurements."""
        return self._is_sqlite and salvage.torn_bytes(self._readable) > 0

    def _through_index(self, names: Collection[str] | None) -> Iterator[Stored]:
        with Reader(self._readable) as reader:
            wanted = [one for one in reader.connections if names is None or one.topic in names]
            topics = {connection.id: _topic(connection) for connection in wanted}
            for connection, time, data in reader.messages(wanted) if wanted else ():
                yield Stored(topics[connection.id], time, data)

    def _unpacked(self) -> Path:
        unpacked = self._scratch() / self.path.stem
        try:
            salvage.unpack_zstd_file(self.path, unpacked)
        except OSError as error:
            raise InputError(f"{self.path} cannot be unpacked: {error.strerror or error}.") from None
        except Exception as error:
            self._note(error)
        return unpacked

    def _scratch(self) -> Path:
        folder = tempfile.mkdtemp(prefix="pmbm-slam-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)

    def _note(self, error: Exception) -> None:
        if isinstance(error, PermissionError):
            raise InputError(f"{self.path} cannot be read: {error.strerror}.") from None
        if not self.damage:
            self.damage = " ".join(str(error).split())[:100] or type(error).__name__
            logger.warning(
                "%s is cut off or damaged (%s). Reading it as far as it goes.", self.path, self.damage
            )


def _topic(connection: Connection) -> Topic:
    is_msg = connection.msgdef.format == MessageDefinitionFormat.MSG
    return Topic(
        str(connection.topic), str(connection.msgtype), str(connection.msgdef.data) if is_msg else ""
    )
