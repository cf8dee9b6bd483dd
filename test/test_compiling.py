"""The kernel decorators and their cache."""

import subprocess
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.numba_shortcuts import look_up_types_ourselves, typed_once


@inner_kernel
def weighted(values, index):
    return values[index] * (index + 1)


@inner_kernel
def first_two(values):
    return weighted(values, 0) + weighted(values, 1)


@numba.njit
def first_three(values):
    return first_two(values) + weighted(values, 2)


def test_an_inner_kernel_serves_kernels_and_python_alike():
    values = np.array([1.0, 10.0, 100.0])
    assert (first_three(values), first_two(values)) == (321.0, 21.0)


@pytest.mark.parametrize("files, share", [("*.nb?", 0.0), ("*.nbi", 0.5), ("*.nbc", 0.5)])
def test_a_cache_that_was_cut_off_is_made_anew(tmp_path, repository, monkeypatch, files, share):
    def run():
        code = "from pmbm_slam_ros.models.vectors import wrap; print(wrap(7.0), len(wrap.stats.cache_hits))"
        value, hits = subprocess.check_output([sys.executable, "-c", code], cwd=repository).split()
        assert float(value) == pytest.approx(7.0 - 2.0 * np.pi)
        return int(hits)

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert run() == 0
    for file in tmp_path.rglob(files):
        file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    assert [run(), run()] == [0, 1]


def test_our_own_look_up_types_a_long_tuple_once_and_tells_its_first_field_apart(monkeypatch):
    twice_first = numba.njit(lambda nested: 2 * nested[0][0][0])
    look_up_types_ourselves(twice_first)
    typed, compile_for = [], twice_first._compile_for_args
    monkeypatch.setattr(twice_first, "_compile_for_args", lambda *a: typed.append(a) or compile_for(*a))
    for value in (1, 1.5, 2, 2.5) * 3:
        assert twice_first(((np.array([value]), *[np.zeros(2)] * 20), True)) == 2 * value
    assert len(typed) == 2


class Account(NamedTuple):
    rate: float
    sums: np.ndarray
    last: np.void


@pytest.mark.parametrize("is_ours", [False, True])
def test_a_tuple_that_is_typed_once_shares_its_memory_and_the_plain_ones_kernel(is_ours):
    @numba.njit
    def pay(account, amount):
        account.sums[0] += account.rate * amount
        account.last["amount"] = amount

    if is_ours:
        look_up_types_ourselves(pay)
    plain = Account(0.5, np.zeros(1), np.zeros(1, [("amount", float)])[0])
    typed = typed_once(plain)
    for account, amount in ((typed, 2.0), (plain, 4.0), (typed, 8.0)):
        pay(account, amount)
    assert (plain.sums[0], plain.last["amount"], typed.last["amount"], typed.rate) == (7.0, 8.0, 8.0, 0.5)
    assert len(pay.signatures) == 1


def test_a_home_that_cannot_be_written_is_named_and_nothing_is_left_behind(tmp_path, repository, monkeypatch):
    (tmp_path / "home").touch()  # A file, since root may write to any folder.
    (tmp_path / "scratch").mkdir()
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("TMPDIR", str(tmp_path / "scratch"))
    code = "from pmbm_slam_ros.models.vectors import wrap; print(wrap(1.0))"
    done = subprocess.run([sys.executable, "-c", code], cwd=repository, capture_output=True, text=True)
    assert done.stdout == "1.0\n" and done.stderr.count("Set XDG_CACHE_HOME") == 1
    assert not list((tmp_path / "scratch").iterdir())


def install(folder, import_line, expression, factor):
    (folder / "demo" / "parts").mkdir(parents=True, exist_ok=True)
    header = "from pmbm_slam_ros.compiling import kernel\n"
    sources = {
        "__init__.py": "",
        "parts/__init__.py": "from demo.parts.inner import FACTOR, scaled\n",
        "parts/inner.py": f"{header}FACTOR = {factor}\n@kernel\ndef scaled(x):\n    return {factor} * x\n",
        "outer.py": f"{header}{import_line}\n@kernel\ndef outer(x):\n    return {expression}\n",
    }
    for name, text in sources.items():
        (folder / "demo" / name).write_text(text)


@pytest.fixture
def run_installed(tmp_path, repository, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("PYTHONPATH", str(repository))

    def run(folder):
        code = "from demo.outer import outer; print(outer(1), len(outer.stats.cache_hits))"
        return tuple(
            map(int, subprocess.check_output([sys.executable, "-B", "-c", code], cwd=folder).split())
        )

    return run


@pytest.mark.parametrize(
    ("import_line", "expression"),
    [("from demo.parts import inner", "inner.scaled(x)"), ("from .parts import FACTOR", "FACTOR * x")],
)
def test_a_change_to_an_imported_module_is_seen(tmp_path, run_installed, import_line, expression):
    for factor in (2, 3):
        install(tmp_path, import_line, expression, factor)
        assert run_installed(tmp_path) == (factor, 0)


def test_the_same_sources_in_another_folder_are_not_compiled_again(tmp_path, run_installed):
    for hits, name in enumerate(["first", "second"]):
        install(tmp_path / name, "from demo.parts import scaled", "scaled(x)", 2)
        assert run_installed(tmp_path / name) == (2, hits)


@pytest.fixture
def run_code(tmp_path, run_installed):
    """Runs code beside a package with the kernel `outer`, and returns the words that it prints."""
    install(tmp_path, "from demo.parts import scaled", "scaled(x)", 2)

    def run(code):
        done = subprocess.run(
            [sys.executable, "-B", "-c", code], cwd=tmp_path, capture_output=True, text=True
        )
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout.split()

    return run


CALL = "from demo.outer import outer; print(outer(1), len(outer.stats.cache_hits))"
ASIDE = """
import sys, time, numba
from demo.outer import outer
from pmbm_slam_ros import compile_helpers
compile_helpers.usable_cores = lambda: 2
"""


def test_a_helper_compiles_a_kernel_for_the_process_that_needs_it(run_code):
    code = """
with compile_helpers.compiling_aside([(outer, (1,))]):
    deadline = time.monotonic() + 300.0
    while not outer.is_ready((numba.int64,)) and time.monotonic() < deadline:
        time.sleep(0.1)
print(len(outer.signatures))
"""
    assert run_code(ASIDE + code + CALL) == ["1", "2", "1"]


@pytest.mark.parametrize("python", ["false", "no-such-python"])
def test_what_no_helper_compiles_is_compiled_all_the_same(run_code, python):
    code = f"""
sys.executable = {python!r}
with compile_helpers.compiling_aside([(outer, (1,))]):
    pass
print(len(outer.signatures))
"""
    assert run_code(ASIDE + code + CALL) == ["1", "2", "0"]


def test_a_kernel_that_another_has_begun_is_passed_over(run_code):
    code = """
with outer._cache.locked(wait=True):
    outer.compile((numba.int64,), wait=False)
print(len(outer.signatures))
outer.compile((numba.int64,), wait=False)
print(len(outer.signatures))
"""
    assert run_code(ASIDE + code) == ["0", "1"]


def test_the_working_clock_stands_still_while_a_kernel_compiles(run_code):
    code = """
from types import SimpleNamespace
from demo.outer import outer
from pmbm_slam_ros import numba_dispatchers
work = 1.0
numba_dispatchers.time = SimpleNamespace(perf_counter=lambda: work + 100.0 * len(outer.signatures))
for value in (1, 1.5):
    outer(value)
    work += 1.0
    print(numba_dispatchers.working_clock())
"""
    assert run_code(code) == ["2.0", "3.0"]


def test_a_cache_that_is_read_only_is_used(run_code):
    read_only = "import os; os.access = lambda *_: False\n"  # Root may write to any folder.
    assert [run_code(CALL), run_code(read_only + CALL)] == [["2", "0"], ["2", "1"]]


@pytest.mark.parametrize(("target", "hits"), [(None, "0"), ("generic", "1")])
def test_only_a_generic_cache_serves_another_processor(run_code, monkeypatch, target, hits):
    monkeypatch.delenv("NUMBA_CPU_NAME", raising=False)
    if target:
        monkeypatch.setenv("NUMBA_CPU_NAME", target)
    elsewhere = """
from llvmlite import binding
binding.get_host_cpu_name, binding.get_host_cpu_features = lambda: "generic", binding.FeatureMap
"""
    assert [run_code(CALL), run_code(elsewhere + CALL)] == [["2", "0"], ["2", hits]]


def test_other_numba_code_does_not_get_a_kernels_private_copy_of_a_function(tmp_path, run_code):
    """LLVM drops that copy's unused argument. The function is too long to be inlined."""
    (tmp_path / "demo" / "long.py").write_text(f"""
from math import sin
from pmbm_slam_ros.compiling import inner_kernel, kernel
@inner_kernel
def long(unused, x):
    return {" + ".join(f"sin({factor} * x)" for factor in range(1, 80))}
@kernel
def ours(x):
    return long(1.0, x) + long(2.0, 2.0 * x)
""")
    code = """
import numba
from demo.long import long, ours
theirs = numba.njit(lambda x: long(3.0, x) + long(4.0, 2.0 * x))
print(ours(0.3), theirs(0.3), long(0.0, 0.3) + long(0.0, 0.6))
"""
    ours, theirs, plain = map(float, run_code(code))
    assert ours == theirs == pytest.approx(plain)
