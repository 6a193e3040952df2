"""How records lie in memory for compiled kernels.

State lies as in the C struct. Constants lie apart, one 8-byte slot each, so that a new cell or setting is new
data for the same machine code. An array's slots hold its address and its sizes.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from codegen.language.record import Record, members, words
from codegen.language.values import Symmetric


@dataclass(frozen=True)
class ScalarLayout:
    dtype: str


@dataclass(frozen=True)
class ArrayLayout:
    dtype: str
    shape: tuple[int | None, ...]  # None where the size is data
    symmetric: bool = False


@dataclass(frozen=True)
class Placed:
    layout: "Layout"
    constant: bool
    word: int
    slot: int


@dataclass(frozen=True)
class RecordLayout:
    cls: type
    fields: tuple[tuple[str, Placed], ...]
    word_count: int
    slot_count: int

    @cached_property
    def by_name(self) -> dict[str, Placed]:
        return dict(self.fields)


Layout = ScalarLayout | ArrayLayout | RecordLayout


def layout_of(value: Any, sized: bool = False) -> Layout:
    """`sized` makes an array's shape part of the machine code, as it is for state."""
    if isinstance(value, Symmetric):
        return ArrayLayout(value.elements.dtype.str, (len(value), len(value)), symmetric=True)
    if isinstance(value, np.ndarray):
        return ArrayLayout(value.dtype.str, value.shape if sized else (None,) * value.ndim)
    if not isinstance(value, Record):
        return ScalarLayout(type(value).__name__)
    placed, word, slot = [], 0, 0
    for name, member, constant in members(value):
        layout = layout_of(member, sized=not constant)
        placed.append((name, Placed(layout, constant, word, slot)))
        if isinstance(layout, RecordLayout):
            word, slot = word + layout.word_count, slot + layout.slot_count
        elif constant:
            slot += slot_count(layout)
        else:
            word += member.elements.size if isinstance(member, Symmetric) else member.size
    return RecordLayout(type(value), tuple(placed), word, slot)


class Layouts(dict[Record, RecordLayout]):
    """Each record's layout, worked out once."""

    def __missing__(self, record: Record) -> Any:
        return self.setdefault(record, cast(RecordLayout, layout_of(record)))


def slot_count(layout: Layout) -> int:
    """The slots that a constant or an argument takes. A record argument is its two addresses."""
    if isinstance(layout, ArrayLayout):
        return 1 + len(layout.shape)
    return 2 if isinstance(layout, RecordLayout) else 1


class Packed:
    """A copy of a record that compiled kernels can work on."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self.layout = layout_of(record)
        self.words = words(record)
        self._constants = list(_constants(record))  # kept alive, because the slots hold the tables' addresses
        self.ranges = [each if type(each) in (int, bool, np.bool_) else np.shape(each) for each in self._constants]
        self.values = b"".join(np.asarray(each).tobytes() for each in self._constants)
        self._slots = np.array([slot for each in self._constants for slot in slots_of(each)], np.uint64)
        self.slots = [self.words.ctypes.data, self._slots.ctypes.data]


def _constants(record: Record) -> Iterator[Any]:
    for _, value, constant in members(record):
        if isinstance(value, Record):
            yield from _constants(value)
        elif constant:
            yield np.array(value, order="C") if isinstance(value, np.ndarray) else value


def slots_of(value: Any) -> list[int]:
    if isinstance(value, Packed):
        return value.slots
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise ValueError("a kernel takes only C-contiguous arrays")
        return [value.ctypes.data, *value.shape]
    return [int.from_bytes(np.asarray(value).tobytes().ljust(8, b"\0"), sys.byteorder)]
