"""The example drives that come with the package."""

from pathlib import Path


def drive_path(name_or_path: str | Path) -> Path:
    """The path itself, unless nothing is there and it is the name of an example drive."""
    path = Path(name_or_path)
    example = Path(__file__).parent / path.name
    if not path.exists() and str(name_or_path) == path.name and (example / "paths.csv").is_file():
        return example
    return path
