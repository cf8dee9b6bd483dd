"""One variable of a MATLAB file."""

from pathlib import Path
from typing import Any

from pmbm_slam_ros.errors import InputError

MAX_BYTES = 64 * 2**20


def read_variable(path: Path, name: str) -> Any:
    from scipy.io import loadmat  # Slow to import, and only the public data sets need it.

    if not path.is_file():
        raise InputError(f"{path} does not exist.")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} has {path.stat().st_size:,} bytes; the limit is {MAX_BYTES:,}.")
    try:
        variables = loadmat(str(path), variable_names=[name], simplify_cells=True)
    except Exception as error:  # SciPy raises a dozen kinds for a damaged file.
        raise InputError(f"{path} cannot be read as a MATLAB file: {error}.") from None
    if name not in variables:
        raise InputError(f"{path} has no variable '{name}'.")
    return variables[name]
