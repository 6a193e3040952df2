"""What a tree of records must be, for CPython to treat it as numba and C do."""

import difflib
import inspect
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.array_utils import byte_bounds

from codegen.language.primitives import MENTIONED, is_kernel
from codegen.language.record import Record, members, word_count
from codegen.language.values import Symmetric
from codegen.source import KernelError, definition, field_error, field_place

_ALIKE = 0.8  # two letters swapped in a word of five


class HeldArray(NamedTuple):
    owner: type
    name: str
    array: Any
    constant: bool


def check_records(records: Iterable[Record]) -> list[HeldArray]:
    """Refuse what only Python could share or replace. Returns the arrays of state."""
    seen: set[Record] = set()
    arrays = [held for record in dict.fromkeys(records) for held in _walk(record, seen)]
    state = sorted((held for held in arrays if not held.constant), key=lambda held: byte_bounds(held.array))
    tables = [held for held in arrays if held.constant]
    for first, second in (*pairwise(state), *((each, table) for each in state for table in tables)):
        if np.may_share_memory(first.array, second.array):
            other = f"{first.owner.__name__}.{first.name}"
            reason = f"shares its memory with {other}, and C would keep them apart. Give each its own array"
            raise field_error(second.owner, second.name, reason)
    return state


def _walk(record: Record, seen: set[Record]) -> Iterator[HeldArray]:
    cls: type = type(record)
    seen.add(record)
    _check_overrides(cls)
    for name in vars(record):
        if is_kernel(replaced := getattr(cls, name, None)):
            source, node = definition(replaced)
            reason = f"a {cls.__name__} has its own attribute {name}, but numba and C call the class's kernel"
            raise source.error(node, f"{reason}. Choose with a subclass, or with a Final[bool]")
    for name, value, constant in members(record):
        if isinstance(value, Record):
            if value not in seen:
                yield from _walk(value, seen)
            elif word_count(value):
                reason = f"is a {type(value).__name__} with state that is held by two records. Give it one owner"
                raise field_error(cls, name, reason)
        elif isinstance(value, np.ndarray | Symmetric):
            yield HeldArray(cls, name, value.elements if isinstance(value, Symmetric) else value, constant)


@cache
def _check_overrides(cls: type) -> None:
    """A method that nothing calls, with nearly the name of an inherited kernel, was meant to replace it."""
    kernels: dict[str, Any] = {name: value for name in dir(cls) if is_kernel(value := getattr(cls, name, None))}
    for base in cls.__mro__:
        for name, method in vars(base).items():
            if not inspect.isfunction(method) or name in MENTIONED or name.startswith("__"):
                continue
            if sum(name in vars(each) for each in cls.__mro__) > 1:
                continue
            later = cls.__mro__[cls.__mro__.index(base) + 1 :]
            inherited = [
                other
                for other, value in kernels.items()
                if any(vars(each).get(other) is value for each in later)
                and inspect.unwrap(value).__code__.co_argcount == method.__code__.co_argcount
            ]
            for meant in difflib.get_close_matches(name, inherited, 1, _ALIKE):
                if is_kernel(method) or not definition(method)[0].mentions(name):
                    raise KernelError(
                        f"{field_place(base, name)}: nothing calls {base.__name__}.{name}, and it replaces no kernel. "
                        f"Did you mean {meant}? If not, give it a name that is less alike."
                    )
