"""Opens a text file in whatever encoding it was saved."""

import codecs
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from pmbm_slam_ros.errors import InputError

PathLike = str | os.PathLike[str]

# The UTF-32 marks come first, since one of them starts like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed",
    b"MATLAB ": "a MATLAB file",
}


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


WESTERN_FALLBACK = "pmbm_slam_windows_1252"
codecs.register_error(WESTERN_FALLBACK, _as_windows_1252)


@contextmanager
def open_text(path: Path, max_bytes: int, errors: str) -> Iterator[TextIO]:
    """Yields the text with plain line ends. `errors` is the codec handler for bytes that are not UTF-8."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file.")
        with path.open("rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            if size > max_bytes:
                raise InputError(f"{path} has {size:,} bytes; the limit is {max_bytes:,}.")
            encoding = _encoding(path, stream.read(1024))
            stream.seek(0)
            with io.TextIOWrapper(stream, encoding, errors if encoding == "utf-8-sig" else "replace") as text:
                yield text
    except FileNotFoundError:
        raise InputError(f"{path} does not exist.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from None


def _encoding(path: Path, start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for mark, kind in _NOT_TEXT.items():
        if start.startswith(mark):
            raise InputError(f"{path} is {kind}, not plain text. Save it as text.")
    # Without a mark, UTF-16 shows by the zero byte in each ASCII character.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"
