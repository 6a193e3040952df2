"""The `kernel` mark, and the few operations that each back end supplies itself."""

from collections.abc import Callable
from typing import Any, TypeVar, overload

import numpy as np

from codegen.language.values import f32, u32

Function = TypeVar("Function", bound=Callable[..., Any])

# Every name that any kernel uses, to tell a method that nothing calls.
MENTIONED: set[str] = set()

ZERO = f32(0.0)
HALF = f32(0.5)
ONE = f32(1.0)
TWO = f32(2.0)


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(*, rare: bool) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, *, rare: bool = False) -> Any:
    """Mark a function or a method of a record for numba and the C generator. CPython runs it unchanged.

    `@kernel(rare=True)` asks for small C in place of fast C. The bits are the same.
    """

    def mark(marked: Function) -> Function:
        marked.__dict__.update(is_kernel=True, is_rare=rare)
        MENTIONED.update(getattr(getattr(marked, "__code__", None), "co_names", ()))
        return marked

    return mark if function is None else mark(function)


def is_kernel(value: object) -> bool:
    return getattr(value, "is_kernel", False) is True


def bits(value: f32) -> u32:
    """The IEEE 754 bit pattern of a float."""
    return value.view(u32)


def from_bits(pattern: u32) -> f32:
    """The float with this bit pattern."""
    return pattern.view(f32)


def index(position: f32 | u32, count: int) -> int:
    """Round down to an int within 0 to `count` − 1. NaN gives 0."""
    if position >= count - 1:
        return count - 1
    return int(position) if position > 0 else 0


def positive_root(value: f32) -> f32:
    """The correctly rounded square root of a value above zero."""
    root: f32 = np.sqrt(value)
    return root
