"""Where results may be written, and how: whole or not at all, and keeping the work that they replace."""

import filecmp
import glob
import logging
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TextIO

from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.text import PathLike

_LOG = logging.getLogger(__name__)
_EARLIER = "earlier"
_WORK = ("map.json", "calibration.yaml", "params.yaml")  # what a run cannot simply make again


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
def results_folder(folder: Path, names: Iterable[str]) -> Iterator[Path]:
    """Yields a draft to write into. Its files then take the place of all `names` in `folder` together.

    The draft lies elsewhere, so that even a process that is killed leaves nothing in `folder`.
    """
    with reporting_write_errors(folder), tempfile.TemporaryDirectory(prefix="pmbm-slam-") as temporary:
        (draft := Path(temporary, "new")).mkdir()
        yield draft
        new = [file.relative_to(draft) for file in draft.rglob("*") if file.is_file()]
        old = [name for name in {*new, *map(Path, names)} if os.path.lexists(folder / name)]
        # Where only some are there, they need not be results at all.
        is_rerun = set(new) <= set(old) and all((folder / name).is_file() for name in old)
        kept = [name for name in old if name.name in _WORK or not is_rerun]
        with _partial(folder / "results") as staging, ExitStack() as undo:
            shutil.move(draft, staging / "new")
            for name in new:
                _sync(staging / "new" / name)
            is_same = all(_is_same(folder / name, staging / "new" / name) for name in kept)
            earlier = _earlier_folder(folder, 1)
            # All the old files leave before a new one comes, so not even a power loss mixes the two.
            for name in old:
                _move(folder / name, (earlier if name in kept and not is_same else staging) / name, undo)
            for name in new:
                _move(staging / "new" / name, folder / name, undo)
            undo.pop_all()
            for name in old:
                _remove_if_empty((folder / name).parent)
    if not is_same:
        _LOG.info("What the new files replace is kept in %s", earlier)


def keep_copies(*files: Path) -> None:
    """Copies those of one folder's `files` that exist to `earlier/N`, unless its last has them already."""
    folder, present = files[0].parent, [file for file in files if file.is_file()]
    with reporting_write_errors(folder / _EARLIER):
        if not all(_is_same(file, _earlier_folder(folder, 0) / file.name) for file in present):
            with _partial(folder / _EARLIER) as staging:
                for file in present:
                    _sync(shutil.copy2(file, staging))
                (folder / _EARLIER).mkdir(exist_ok=True)
                _LOG.info("%s is kept in %s", present[0], staging.rename(_earlier_folder(folder, 1)))


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Writes a text file beside `path` and moves it there once complete, so a failure leaves the old one."""
    with reporting_write_errors(path), _partial(path) as staging:
        with (staging / path.name).open("w", encoding="utf-8", newline="") as stream:
            yield stream
        _sync(staging / path.name)
        (staging / path.name).replace(path)


@contextmanager
def reporting_write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}.") from None


@contextmanager
def _partial(path: Path) -> Iterator[Path]:
    """A hidden folder beside `path`. What a killed process has left of that kind goes first."""
    for stale in path.parent.glob(f".{glob.escape(path.name)}.{'?' * 8}.partial"):
        shutil.rmtree(stale, ignore_errors=True)
    (staging := path.with_name(f".{path.name}.{os.urandom(4).hex()}.partial")).mkdir()
    try:
        yield staging
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _earlier_folder(folder: Path, after_last: int) -> Path:
    numbers = [int(each.name) for each in (folder / _EARLIER).glob("*") if each.name.isdecimal()]
    return folder / _EARLIER / str(max(numbers, default=0) + after_last)


def _move(source: Path, target: Path, undo: ExitStack) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    undo.callback(_remove_if_empty, target.parent)
    undo.callback(lambda: os.path.lexists(source) or target.rename(source))
    source.rename(target)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        os.removedirs(folder)


def _is_same(file: Path, other: Path) -> bool:
    return file.is_file() and other.is_file() and filecmp.cmp(file, other, shallow=False)


def _sync(file: PathLike) -> None:
    """A vehicle may lose its power at any time."""
    with open(file, "rb") as stream:
        os.fsync(stream.fileno())


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino
