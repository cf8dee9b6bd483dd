"""The variables of a file in MATLAB's format before `-v7.3`, where `scipy.io.whosmat` fails on an object.

SciPy's `varmats_from_mat` can list them, but holds every variable in memory to do so.
"""

import io
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

_HEADER_BYTES = 128
_START_BYTES = 1024  # of a variable: enough for its class, shape and name
_COMPRESSED, _OPAQUE = 15, 17


def list_variables(path: Path) -> tuple[dict[str, tuple[int, ...]], dict[str, str]]:
    """The shape of each array, and the class of each object, such as `string` or `datetime`."""
    shapes, objects = {}, {}
    with path.open("rb") as stream:
        order = "<" if stream.read(_HEADER_BYTES).endswith(b"IM") else ">"
        while tag := stream.read(8):
            kind, size = struct.unpack(f"{order}II", tag)
            end, start = stream.tell() + size, stream.read(min(size, _START_BYTES))
            if kind == _COMPRESSED:
                start = zlib.decompressobj().decompress(start, _START_BYTES)[8:]
            fields = _fields(start, order)
            if struct.unpack_from(f"{order}I", next(fields))[0] & 0xFF == _OPAQUE:
                name, _, class_name = (next(fields).decode("latin-1") for _ in range(3))
                objects[name] = class_name
            else:
                shape = tuple(length for (length,) in struct.iter_unpack(f"{order}i", next(fields)))
                shapes[next(fields).decode("latin-1")] = shape
            stream.seek(end)
    shapes.pop("", None)  # the objects' contents
    return shapes, objects


def _fields(data: bytes, order: str) -> Iterator[bytes]:
    """A field of up to four bytes shares its tag's eight. A longer one is padded to a multiple of eight."""
    stream = io.BytesIO(data)
    while True:
        tag = stream.read(8)
        kind, size = struct.unpack(f"{order}II", tag)
        yield tag[4 : 4 + (kind >> 16)] if kind >> 16 else stream.read(size + -size % 8)[:size]
