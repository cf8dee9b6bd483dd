"""The example drives that come with the package."""

from pathlib import Path

_FOLDER = Path(__file__).parent


def example_drives() -> list[str]:
    return sorted(table.parent.name for table in _FOLDER.glob("*/paths.csv"))


def drive_path(name_or_path: str | Path) -> Path:
    """The path itself, unless nothing is there and it is the name of an example drive."""
    path = Path(name_or_path)
    return _FOLDER / path if not path.exists() and str(name_or_path) in example_drives() else path
