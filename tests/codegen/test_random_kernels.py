"""Random kernels on hard inputs give the same bits in CPython, numba and C."""

import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from codegen.language import f32, u32
from codegen.language.record import fields, load_words
from codegen.runtime.runner import Compiler, Interpreter
from codegen.tree import RecordType, Scalar
from tests.support.kernel_files import load, to_library
from tests.support.random_kernels import random_module

HARD = [0.0, -0.0, 1e-45, -1e-45, 1.1754942e-38, 1.17549435e-38, 3.4028235e38, -3.4028235e38, np.inf, -np.inf, np.nan]
floats = st.one_of(st.sampled_from(HARD), st.floats(width=32), st.floats(-4, 4, width=32))
words = st.one_of(st.sampled_from([0, 1, 2**31, 2**32 - 1]), st.integers(0, 2**32 - 1))


@pytest.mark.parametrize("seed", range(int(os.environ.get("CELLGAUGE_RANDOM_PROGRAMS", "3"))))
def test_three_back_ends_agree(seed, tmp_path):
    machine = load(tmp_path, random_module(seed, count=5)).Machine
    types = RecordType(machine()), Scalar.F32, Scalar.F32, Scalar.U32
    ffi, library = to_library(tmp_path, machine.run, *types)
    is_float = np.array([field.dtype is f32 for field in fields(machine())])
    python, numba = Interpreter(), Compiler()
    plain, packed = python.hold(machine()), numba.hold(machine())
    results = set()

    def canonical(patterns):  # the bits of a NaN are outside the promise
        return np.where(is_float & np.isnan(patterns.view(f32)), u32(0x7FC00000), patterns).tolist()

    @given(st.integers(0, 1000), st.lists(st.tuples(floats, floats, words), min_size=4, max_size=4))
    def check(state_seed, calls):
        state = np.random.default_rng(state_seed).normal(size=len(is_float)).astype(f32).view(u32)
        load_words(plain, state)
        packed.words[:] = state
        for a, b, w in calls:
            arguments = f32(a), f32(b), u32(w)
            python.call(machine.run, plain, *arguments)
            numba.call(machine.run, packed, *arguments)
            library.entry(ffi.cast("k_machine_t *", state.ctypes.data), a, b, w)
            assert canonical(python.words(plain)) == canonical(numba.words(packed)) == canonical(state)
            results.add(tuple(canonical(state)))

    check()
    assert len(results) > 30
