"""Named arrays in a NumPy, MATLAB or HDF5 file. Shapes are known before any data is read."""

import math
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, Protocol

import numpy as np

from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.channels.matlab_variables import list_variables
from pmbm_slam_ros.records import Array

_BLOCK_BYTES = 2**24
_MOST_MATLAB_NUMBERS = 2**28  # what MATLAB's older format can hold in one variable


class Container(Protocol):
    shapes: dict[str, tuple[int, ...]]
    objects: dict[str, str]  # MATLAB's, which only MATLAB can read, with their classes

    def whole(self, name: str) -> Array: ...

    def rows(self, name: str) -> Iterator[Array]:
        """The array's slices along its first axis."""


def open_container(path: Path) -> Container:
    """By what the file holds, since a `.mat` file may be HDF5."""
    with path.open("rb") as stream:
        start = stream.read(520)
    if start.startswith(b"PK"):
        return _Numpy(path)
    if b"\x89HDF" in (start[:4], start[512:516]):
        return _Hdf5(path)
    if start.startswith(b"MATLAB"):
        return _Matlab(path)
    raise InputError("It is not a file from numpy.savez, MATLAB or HDF5.")


class _Numpy:
    """`numpy.load` would read an array whole."""

    def __init__(self, path: Path) -> None:
        self._path, self.shapes = path, {}
        self.objects: dict[str, str] = {}
        with zipfile.ZipFile(path) as archive:
            for member in archive.infolist():
                if member.filename.endswith(".npy"):
                    with archive.open(member) as stream:
                        shape, _, dtype = _header(stream)
                    name = member.filename.removesuffix(".npy")
                    if not dtype.hasobject and math.prod(shape) * dtype.itemsize > member.file_size:
                        raise InputError(
                            f"`{name}` declares the shape {shape}, too large for the data that follows."
                        )
                    self.shapes[name] = shape

    def whole(self, name: str) -> Array:
        with zipfile.ZipFile(self._path) as archive, archive.open(f"{name}.npy") as stream:
            shape, is_fortran, dtype = _plain_header(stream, name)
            return _read(stream, dtype, math.prod(shape)).reshape(shape, order="F" if is_fortran else "C")

    def rows(self, name: str) -> Iterator[Array]:
        with zipfile.ZipFile(self._path) as archive, archive.open(f"{name}.npy") as stream:
            (count, *shape), is_fortran, dtype = _plain_header(stream, name)
            size = math.prod(shape)
            if not is_fortran:
                yield from (_read(stream, dtype, size).reshape(shape) for _ in range(count))
                return
            # The first axis runs fastest, so the array is transposed on disk, block by block.
            with tempfile.TemporaryFile() as spool:
                step = max(_BLOCK_BYTES // (count * dtype.itemsize), 1)
                for begin in range(0, size, step):
                    block = _read(stream, dtype, min(step, size - begin) * count).reshape(-1, count)
                    for row, part in enumerate(block.T):
                        spool.seek((row * size + begin) * dtype.itemsize)
                        spool.write(part.tobytes())
                spool.seek(0)
                yield from (_read(spool, dtype, size).reshape(shape, order="F") for _ in range(count))


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    is_old = np.lib.format.read_magic(stream) == (1, 0)
    return (np.lib.format.read_array_header_1_0 if is_old else np.lib.format.read_array_header_2_0)(stream)


def _plain_header(stream: IO[bytes], name: str) -> tuple[tuple[int, ...], bool, np.dtype]:
    shape, is_fortran, dtype = _header(stream)
    if dtype.hasobject:
        raise InputError(
            f"`{name}` holds pickled Python objects, which are never loaded. "
            "Save numbers or text, and leave out a key whose value is None."
        )
    if dtype.itemsize > 1024:
        raise InputError(f"`{name}` declares entries of {dtype.itemsize:,} bytes each, which is too large.")
    return shape, is_fortran, dtype


def _read(stream: IO[bytes], dtype: np.dtype, count: int) -> Array:
    return (
        np.frombuffer(stream.read(count * dtype.itemsize), dtype, count) if dtype.itemsize else np.array("")
    )


class _Hdf5:
    """MATLAB writes the axes in reverse, complex numbers as pairs, and text as numbers."""

    def __init__(self, path: Path) -> None:
        import h5py  # Slow to import, and only these files need it.

        self._open = lambda: h5py.File(path, "r")
        with self._open() as file:
            self.shapes = {
                name: item.shape[:: -1 if "MATLAB_class" in item.attrs else 1]
                for name, item in file.items()
                if isinstance(item, h5py.Dataset)
                and item.shape is not None
                and "MATLAB_empty" not in item.attrs
            }
            self.objects = {
                name: np.bytes_(file[name].attrs["MATLAB_class"]).decode()
                for name in self.shapes
                if "MATLAB_object_decode" in file[name].attrs
            }

    def whole(self, name: str) -> Array:
        with self._open() as file:
            values, kind = _joined(file[name][()]), file[name].attrs.get("MATLAB_class")
        if kind in (b"char", "char"):
            return np.array("".join(map(chr, values.ravel())))
        return values if kind is None else values.T

    def rows(self, name: str) -> Iterator[Array]:
        count, *shape = self.shapes[name]
        with self._open() as file:
            data = file[name]
            step = max(_BLOCK_BYTES // (math.prod(shape) * data.dtype.itemsize), 1)
            for begin in range(0, count, step):
                part = slice(begin, begin + step)
                yield from _joined(data[..., part].T if "MATLAB_class" in data.attrs else data[part])


def _joined(values: Any) -> Array:
    array = np.asarray(values)
    return array["real"] + 1j * array["imag"] if array.dtype.names == ("real", "imag") else array


class _Matlab:
    """The format before `save -v7.3`, which can only be read whole."""

    def __init__(self, path: Path) -> None:
        from scipy import io

        self._load = lambda name: io.loadmat(str(path), variable_names=[name])[name]
        self.shapes, self.objects = list_variables(path)

    def whole(self, name: str) -> Array:
        if math.prod(self.shapes[name]) > _MOST_MATLAB_NUMBERS:
            raise InputError(
                f"`{name}` declares the shape {self.shapes[name]}, too large. Save it with -v7.3."
            )
        return self._load(name)

    def rows(self, name: str) -> Iterator[Array]:
        yield from self.whole(name)
