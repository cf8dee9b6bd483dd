"""Reads sqlite3 and MCAP files from front to back, as far as they go. rosbags takes only whole ones.

The mcap library gives nothing of a chunk that is cut off, which in a short bag is all there is. SQLite's
`.recover` is built into neither Python's sqlite3 nor apsw.
"""

import shutil
import sqlite3
import struct
import sys
import zlib
from collections.abc import Iterator
from contextlib import closing
from io import BytesIO
from pathlib import Path
from typing import BinaryIO, NamedTuple

import lz4.frame

from pmbm_slam_ros.io.bags import sqlite_pages

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAX_RECORD_BYTES = 2**30

_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_MCAP_MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 0x02, 0x03, 0x04, 0x05, 0x06, 0x0F


class Topic(NamedTuple):
    """`definition` is the type's .msg text with all that it uses, or empty where the bag has none."""

    name: str
    type: str
    definition: str


class Stored(NamedTuple):
    topic: Topic
    log_time_ns: int
    data: bytes

    def serialized(self) -> bytes:
        """A recorder may have compressed each message by itself."""
        return _unpack_zstd(self.data) if self.data[:4] == _ZSTD_MAGIC else bytes(self.data)


def sqlite_journals(path: Path) -> list[Path]:
    """What a recorder that was killed leaves beside its database. The latest messages may be only there."""
    journals = (path.with_name(path.name + ending) for ending in ("-wal", "-journal"))
    return [journal for journal in journals if journal.is_file() and journal.stat().st_size]


def torn_bytes(path: Path) -> int:
    """What a database has beyond its last whole page."""
    return path.stat().st_size % sqlite_pages.page_size(path)


def mended_sqlite(path: Path, scratch: Path) -> Path:
    """A copy with its journal applied and without a torn page, if it has either. The bag stays as it is."""
    torn = torn_bytes(path)
    if not torn and not sqlite_journals(path):
        return path
    for file in (path, *sqlite_journals(path)):
        shutil.copyfile(file, scratch / file.name)
    copy = scratch / path.name
    with copy.open("r+b") as stream:
        stream.truncate(path.stat().st_size - torn)
    with closing(sqlite3.connect(copy)) as database:
        database.execute("PRAGMA writable_schema = ON")
        database.execute("SELECT count(*) FROM sqlite_master").fetchall()
    return copy


def scan_sqlite(path: Path) -> Iterator[Stored]:
    with closing(sqlite3.connect(path.resolve().as_uri() + "?immutable=1", uri=True)) as database:
        database.text_factory = lambda text: text.decode("utf-8", "replace")
        # Lets SQLite open a file that is shorter than its header says.
        database.execute("PRAGMA writable_schema = ON")
        tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
        definitions = {}
        if "message_definitions" in tables:
            query = (
                "SELECT topic_type, encoded_message_definition FROM message_definitions WHERE encoding = ?"
            )
            definitions = dict(database.execute(query, ("ros2msg",)))
        topics = {
            key: Topic(str(name), str(kind), str(definitions.get(kind, "")))
            for key, name, kind in database.execute("SELECT id, name, type FROM topics")
        }
        last_id = 0
        try:
            query = "SELECT id, topic_id, timestamp, data FROM messages ORDER BY id"
            for row_id, key, time, data in database.execute(query):
                last_id = row_id
                yield Stored(topics[key], int(time), data)
        except sqlite3.DatabaseError:
            rest = sqlite_pages.message_rows(path, last_id)
            yield from (Stored(topics[key], time, data) for key, time, data in rest if key in topics)
            raise


def scan_mcap(path: Path) -> Iterator[Stored]:
    """Follows the record layout of mcap.dev/spec."""
    schemas: dict[int, tuple[str, str]] = {0: ("", "")}
    topics: dict[int, Topic] = {}
    with path.open("rb") as stream:
        if stream.read(len(_MCAP_MAGIC)) != _MCAP_MAGIC:
            raise ValueError("it does not start as an MCAP file does")
        for opcode, body in _data_records(stream):
            record = BytesIO(body)
            if opcode == _SCHEMA:
                (key,) = struct.unpack("<H", record.read(2))
                name, encoding, text = (_string(record) for _ in range(3))
                schemas[key] = name, text if encoding == "ros2msg" else ""
            elif opcode == _CHANNEL:
                key, schema = struct.unpack("<HH", record.read(4))
                topics[key] = Topic(_string(record), *schemas[schema])
            elif opcode == _MESSAGE:
                key, _, time, _ = struct.unpack("<HIQQ", record.read(22))
                yield Stored(topics[key], time, record.read())


def _unpack_zstd(data: bytes) -> bytes:
    return zstd.ZstdDecompressor().decompress(data, MAX_RECORD_BYTES)


def unpack_zstd_file(path: Path, destination: Path) -> None:
    """Writes as much as can be unpacked before it raises. Leaves half of the free disk space alone."""
    room = shutil.disk_usage(destination.parent).free // 2
    with destination.open("wb") as unpacked, zstd.open(path, "rb") as packed:
        while block := packed.read1(2**16):
            unpacked.write(block)
            if unpacked.tell() > room:
                raise OSError(f"{destination.parent} has no room to unpack it; set TMPDIR to a larger disk")


def _data_records(stream: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """The records, with those within chunks. A chunk that is cut off gives the records that are whole."""
    for opcode, body, is_whole in _records(stream):
        if opcode in (_DATA_END, _FOOTER):
            return
        if opcode == _CHUNK:
            inner = _records(BytesIO(_chunk_content(body, is_whole)))
            yield from ((code, content) for code, content, is_complete in inner if is_complete)
        elif is_whole:
            yield opcode, body
    raise EOFError("it ends too early")


def _records(stream: BinaryIO) -> Iterator[tuple[int, bytes, bool]]:
    while len(head := stream.read(9)) == 9 and head[0]:
        opcode, size = struct.unpack("<BQ", head)
        if size > MAX_RECORD_BYTES:
            raise ValueError(f"a record has {size:,} bytes; the limit is {MAX_RECORD_BYTES:,}")
        body = stream.read(size)
        yield opcode, body, len(body) == size


def _chunk_content(body: bytes, is_whole: bool) -> bytes:
    record = BytesIO(body)
    _, _, _, checksum = struct.unpack("<QQQI", record.read(28))
    compression = _string(record)
    content = record.read(min(struct.unpack("<Q", record.read(8))[0], len(body)))
    if compression == "zstd":
        content = _unpack_zstd(content)
    elif compression == "lz4":
        content = lz4.frame.LZ4FrameDecompressor().decompress(content, MAX_RECORD_BYTES)
    elif compression:
        raise ValueError(f"its compression, {compression[:20]!r}, is unknown")
    if is_whole and checksum and zlib.crc32(content) != checksum:
        raise ValueError("a chunk fails its checksum")
    return content


def _string(record: BinaryIO) -> str:
    return record.read(struct.unpack("<I", record.read(4))[0]).decode("utf-8", "replace")
