"""The public names for writing kernels. docs/kernels.md describes the language."""

from codegen.language import (
    HALF,
    ONE,
    TWO,
    ZERO,
    Array,
    Record,
    Symmetric,
    bits,
    clamp,
    exp,
    f32,
    from_bits,
    index,
    is_finite,
    kernel,
    log,
    maximum,
    minimum,
    snap,
    sqrt,
    table,
    u32,
    zeros,
)
from soc_core.method.core import Sample
from soc_core.method.settings import Part, Setting, Setup

__all__ = [
    "HALF", "ONE", "TWO", "ZERO", "Array", "Part", "Record", "Sample", "Setting", "Setup", "Symmetric", "bits", "clamp",
    "exp", "f32", "from_bits", "index", "is_finite", "kernel", "log", "maximum", "minimum", "snap", "sqrt", "table",
    "u32", "zeros",
]  # fmt: skip
