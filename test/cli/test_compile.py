"""`pmbm-slam compile`."""

import pytest

from pmbm_slam_ros import compiling
from pmbm_slam_ros.slam import slam


@pytest.fixture
def compiled(monkeypatch):
    """The filters that were warmed up, and whether with their rare kernels."""
    calls = []
    monkeypatch.setattr(
        slam, "warm_up", lambda parameters, rare_too: calls.append((parameters.filter, rare_too))
    )
    return calls


def test_it_compiles_the_default_filter_and_names_the_cache(command, compiled):
    status, output, _ = command("compile")
    assert (status, compiled) == (0, [("joint", True)])
    assert str(compiling.cache_folder()) in output


def test_it_compiles_a_files_filter_before_the_map_exists(command, compiled, tmp_path):
    (tmp_path / "car.yaml").write_text(
        "filter: mpmb\nmode: localization\nmap: {load_path: missing.json}\n"
        "base_stations: {bs0: {position: [0.0, 0.0, 8.0]}}\n"
    )
    assert command("compile", "--params", tmp_path / "car.yaml")[0] == 0
    assert command("compile", "--params", tmp_path / "car.yaml", "-p", "filter:=phd")[0] == 0
    assert compiled == [("mpmb", True), ("phd", True)]


def test_it_refuses_a_cache_that_would_not_last(refusal, compiled, monkeypatch, tmp_path):
    monkeypatch.setattr(compiling, "cache_folder", lambda: tmp_path)
    assert "XDG_CACHE_HOME" in refusal("compile") and not compiled
