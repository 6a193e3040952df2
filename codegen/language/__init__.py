"""The kernel language: the typed subset of Python that CPython, numba and the C generator agree on."""

from codegen.language.maths import clamp, exp, is_finite, log, maximum, minimum, snap, sqrt
from codegen.language.primitives import HALF, ONE, TWO, ZERO, bits, from_bits, index, kernel
from codegen.language.record import Record
from codegen.language.values import Array, Symmetric, f32, table, u32, zeros

__all__ = [
    "HALF", "ONE", "TWO", "ZERO", "Array", "Record", "Symmetric", "bits", "clamp", "exp", "f32", "from_bits", "index",
    "is_finite", "kernel", "log", "maximum", "minimum", "snap", "sqrt", "table", "u32", "zeros",
]  # fmt: skip
