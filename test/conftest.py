"""What all tests share: the optional data beside the repository, and repeatable property tests."""

import sys
from pathlib import Path

import pytest

try:
    from hypothesis import HealthCheck, settings
except ImportError:
    pass  # Only the tests that use hypothesis need it.
else:
    settings.register_profile(
        "seeded",
        derandomize=True,
        database=None,
        deadline=None,
        max_examples=50,
        suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
    )
    settings.load_profile("seeded")

REPOSITORY = Path(__file__).resolve().parents[1]
# Not pytest's own `pythonpath`, which Humble's 6.2 ignores.
sys.path[:0] = [str(REPOSITORY), str(REPOSITORY / "test")]


@pytest.fixture(scope="session")
def repository():
    return REPOSITORY


@pytest.fixture(scope="session")
def shared():
    """The folder of drives and public data sets that are not shipped."""
    folder = REPOSITORY.parent / "shared"
    if not (folder / "drives").is_dir():
        pytest.skip("needs the drives and data sets in ../shared, which are not shipped")
    return folder
