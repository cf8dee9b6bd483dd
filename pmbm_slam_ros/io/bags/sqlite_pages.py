"""Finds a bag's messages in the pages of its database, by the layout of sqlite.org/fileformat.html.

SQLite reaches rows through a tree whose inner pages are written after the rows that they lead to. In a file
that is cut off, it therefore cannot reach the last megabytes, though they are there.
"""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

_TABLE_LEAF = 0x0D
_INTEGER_SIZES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}


def page_size(path: Path) -> int:
    with path.open("rb") as stream:
        size = int.from_bytes(stream.read(18)[16:], "big")
    return size if size >= 512 else 65536


def message_rows(path: Path, after_id: int) -> Iterator[tuple[int, int, bytes]]:
    """Topic id, time and data of each whole row that has that shape and an id above `after_id`."""
    size = page_size(path)
    with path.open("rb") as stream:
        cells = sorted(cell for cell in _cells(stream, size) if cell[0] > after_id)
        for row_id, number, start, length in cells:
            try:
                row = _message(_payload(stream, size, number, start, length))
            except (EOFError, LookupError):
                continue
            if row is not None and row_id > after_id:
                after_id = row_id
                yield row


def _cells(stream: BinaryIO, size: int) -> Iterator[tuple[int, int, int, int]]:
    """Each row's id, page, offset in it and length. Page 1 holds only the schema."""
    stream.seek(size)
    for number, page in enumerate(iter(lambda: stream.read(size), b""), 2):
        if page[0] != _TABLE_LEAF or len(page) < size:
            continue
        try:
            for offset in struct.unpack_from(f">{int.from_bytes(page[3:5], 'big')}H", page, 8):
                length, offset = _varint(page, offset)
                row_id, offset = _varint(page, offset)
                yield row_id, number, offset, length
        except (IndexError, struct.error):
            continue


def _payload(stream: BinaryIO, size: int, number: int, start: int, length: int) -> bytes:
    """What does not fit its page goes on in a chain of overflow pages."""
    most, least = size - 35, (size - 12) * 32 // 255 - 23
    local = length if length <= most else least + (length - least) % (size - 4)
    local = local if local <= most else least
    page = _page(stream, size, number)
    payload, link = bytearray(page[start : start + local]), page[start + local : start + local + 4]
    visited = {0, number}
    while len(payload) < length:
        number = int.from_bytes(link, "big")
        if number in visited:
            raise EOFError
        visited.add(number)
        page = _page(stream, size, number)
        link = page[:4]
        payload += page[4 : 4 + length - len(payload)]
    return bytes(payload)


def _page(stream: BinaryIO, size: int, number: int) -> bytes:
    stream.seek((number - 1) * size)
    page = stream.read(size)
    if len(page) < size or not any(page):
        raise EOFError
    return page


def _message(payload: bytes) -> tuple[int, int, bytes] | None:
    """A row of the messages table is a null in place of its id, two integers and a blob."""
    end, offset = _varint(payload, 0)
    kinds: list[int] = []
    while offset < end and len(kinds) <= 4:
        kind, offset = _varint(payload, offset)
        kinds.append(kind)
    if len(kinds) != 4 or kinds[0] != 0:
        return None
    integers = []
    for kind in kinds[1:3]:
        start, offset = offset, offset + _INTEGER_SIZES[kind]
        integers.append(1 if kind == 9 else int.from_bytes(payload[start:offset], "big", signed=True))
    data = payload[offset:]
    return (integers[0], integers[1], data) if kinds[3] == 12 + 2 * len(data) else None


def _varint(data: bytes, offset: int) -> tuple[int, int]:
    value = 0
    for index in range(offset, offset + 8):
        value = value << 7 | data[index] & 0x7F
        if data[index] < 0x80:
            return value, index + 1
    return value << 8 | data[offset + 8], offset + 9
