"""Where results may be written, and how, so that no input and no earlier file is lost."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.text import PathLike


def prepare_output(folder: PathLike, inputs: Iterable[PathLike | None], names: Iterable[str]) -> Path:
    """Makes the output folder, unless writing the files `names` into it would replace an input.

    An input is a file, or a folder with all the files directly in it. Links count as what they lead to. A
    folder that holds a drive takes only another drive: results would replace its parameters and landmarks.
    """
    folder, names = Path(folder), list(names)
    with reporting_write_errors(folder):
        targets = {_identity(folder / name): folder / name for name in names if (folder / name).exists()}
        for source in (Path(source) for source in inputs if source and Path(source).exists()):
            if folder.exists() and source.samefile(folder):
                raise InputError(f"{folder} is the input. Choose another folder for the output.")
            for file in [source, *(source.iterdir() if source.is_dir() else ())]:
                if file.exists() and (target := targets.get(_identity(file))):
                    raise InputError(
                        f"Writing {target} would replace the input {file}. Choose another folder."
                    )
        holds_drive = any((folder / name).exists() for name in ("paths.csv", "channels", "metadata.yaml"))
        if targets and holds_drive and "paths.csv" not in names:
            raise InputError(f"{folder} holds a drive, whose files would be replaced. Choose another folder.")
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file, but the output must be a folder.")
        folder.mkdir(parents=True, exist_ok=True)
    return folder


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Writes a text file beside `path` and moves it there once complete, so a failure leaves the old one."""
    partial = path.parent / f".{path.name}.{os.urandom(4).hex()}.partial"
    with reporting_write_errors(path):
        try:
            with partial.open("w", encoding="utf-8", newline="") as stream:
                yield stream
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def reporting_write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}.") from None


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino
