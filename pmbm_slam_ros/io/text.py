"""Opens a text file that was saved as UTF-8, as UTF-16 with its mark, or in Windows' Western code page."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from ftfy import guess_bytes

from pmbm_slam_ros.errors import InputError

PathLike = str | os.PathLike[str]
NOT_TEXT = "The file is damaged, or is not plain text but a workbook or the like. Save it as UTF-8 text."


@contextmanager
def open_text(path: Path, max_bytes: int) -> Iterator[TextIO]:
    """Yields the text with plain line ends."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file.")
        if (size := path.stat().st_size) > max_bytes:
            raise InputError(f"{path} has {size:,} bytes; the limit is {max_bytes:,}.")
        with path.open(encoding=guess_bytes(path.read_bytes())[1]) as text:
            if text.read(1) != "\N{BYTE ORDER MARK}":
                text.seek(0)
            yield text
    except UnicodeError:
        raise InputError(f"{path}: {NOT_TEXT}") from None
    except FileNotFoundError:
        raise InputError(f"{path} does not exist.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from None
