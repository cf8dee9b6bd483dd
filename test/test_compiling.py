"""The kernel decorators."""

import numba
import numpy as np
import pytest

from pmbm_slam_ros.compiling import inner_kernel


@inner_kernel
def weighted(values, index):
    return values[index] * (index + 1)


@inner_kernel
def first_two(values):
    return weighted(values, 0) + weighted(values, 1)


@numba.njit
def first_three(values):
    return first_two(values) + weighted(values, 2)


def test_an_inner_kernel_is_compiled_once_for_all_its_constants():
    assert first_three(np.array([1.0, 10.0, 100.0])) == 321.0
    assert len(weighted.signatures) == 1


def test_python_is_refused_an_inner_kernel_even_once_it_is_compiled():
    values = np.ones(3)
    first_three(values)
    with pytest.raises(TypeError, match="Only kernels can call first_two"):
        first_two(values)
