"""Our own maths against NumPy's float64."""

import numpy as np
import pytest

from codegen.language import Array, clamp, exp, f32, index, kernel, log, maximum, minimum, snap, sqrt, u32
from codegen.language.maths import soft_root
from codegen.runtime.runner import Compiler


@kernel
def evaluate(values: Array, results: Array) -> None:
    for i in range(len(values)):
        results[0, i] = exp(values[i])
        results[1, i] = log(values[i])
        results[2, i] = soft_root(values[i])


@pytest.fixture(scope="module")
def table():
    """Every 997th positive float, every 7th from 1 to 4, and the negatives of the first."""
    spread = np.arange(1, 0x7F800000, 997, dtype=u32).view(f32)
    values = np.concatenate([spread, np.arange(0x3F800000, 0x40800000, 7, dtype=u32).view(f32), -spread])
    results = np.empty((3, len(values)), f32)
    Compiler().call(evaluate, values, results)
    return values, results


def ulps(actual, exact):
    return np.max(np.abs(actual - exact) / np.spacing(np.abs(exact).astype(f32)))


def test_exp_is_within_two_ulps(table):
    values, results = table
    inside = (values >= -87) & (values <= 88)
    assert 0.4 < ulps(results[0, inside], np.exp(values[inside].astype(float))) <= 2
    assert np.isfinite(results[0]).all()
    assert results[0].min() >= np.finfo(f32).tiny


def test_log_is_within_two_ulps(table):
    values, results = table
    inside = values >= np.finfo(f32).tiny
    assert 0.4 < ulps(results[1, inside], np.log(values[inside].astype(float))) <= 2
    assert np.isfinite(results[1]).all()


def test_the_soft_square_root_is_correctly_rounded(table):
    values, results = table
    assert np.array_equal(results[2, values > 0], np.sqrt(values[values > 0]))
    assert soft_root(f32(np.inf)) == np.inf


@kernel
def roots(values: Array, results: Array) -> None:
    for i in range(len(values)):
        results[i] = soft_root(values[i])


def test_the_soft_square_root_is_right_for_every_significand():
    values = np.arange(0x3F800000, 0x40800000, dtype=u32).view(f32)
    results = np.empty_like(values)
    Compiler().call(roots, values, results)
    assert np.array_equal(results, np.sqrt(values))


def test_nan_goes_no_further():
    nan, one, two = f32(np.nan), f32(1), f32(2)
    assert (minimum(nan, one), maximum(nan, one), clamp(nan, one, two)) == (1, 1, 1)
    assert (snap(nan), sqrt(nan), sqrt(-one), index(nan, 5)) == (0, 0, 0, 0)


def test_index_rounds_down_and_stays_in_range():
    assert [index(f32(x), 5) for x in (-np.inf, -1, 0.99, 1, 3.999, 4, 1e30)] == [0, 0, 0, 1, 3, 4, 4]


def test_snap_removes_only_what_is_tiny():
    assert (snap(f32(-1e-40)), snap(f32(1e-19)), snap(f32(-1e-12))) == (0, 0, f32(-1e-12))
