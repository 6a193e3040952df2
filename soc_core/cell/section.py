"""Checked reading of the keys in one section of a cell file. Every refusal names its key."""

import difflib
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NoReturn

from codegen.errors import CellgaugeError
from soc_core.cell.description import Row, Table

Range = tuple[float, float]


class Section:
    def __init__(self, file_name: str, title: str, entries: object, known: Sequence[str]) -> None:
        self._prefix = f"{file_name}: {title}{'.' if title else ''}"
        if not isinstance(entries, dict):
            raise CellgaugeError(f"{file_name}: {title} must be a section, with its keys under a [{title}] line.")
        self._entries: dict[str, Any] = entries
        for key in entries:
            if key not in known:
                close = difflib.get_close_matches(key.lower(), known, n=1)
                remedy = f"Did you mean {close[0]}?" if close else f"The keys here are {', '.join(known)}."
                self.refuse(key if key.isprintable() else repr(key), f"is not a known key. {remedy}")

    def __contains__(self, key: str) -> bool:
        return key in self._entries

    def refuse(self, key: str, reason: str) -> NoReturn:
        raise CellgaugeError(f"{self._prefix}{key} {reason}")

    def get(self, key: str, default: object = None) -> Any:
        if key not in self._entries and default is None:
            self.refuse(key, "is missing. Add it.")
        return self._entries.get(key, default)

    def number(self, key: str, allowed: Range, default: float | None = None) -> float:
        return self._number(key, self.get(key, default), allowed)

    def numbers(self, key: str, allowed: Range, most: int, default: list[float] | None = None) -> Row:
        values = self.get(key, default)
        if not isinstance(values, list) or not values:
            self.refuse(key, "must be a list of numbers, such as [0.0, 0.5, 1.0].")
        if len(values) > most:
            self.refuse(key, f"has {len(values)} entries, and the limit is {most}. Use fewer.")
        return tuple(self._number(key, value, allowed) for value in values)

    def axis(self, key: str, allowed: Range, most: int, default: list[float] | None = None) -> Row:
        values = self.numbers(key, allowed, most, default)
        for before, after in pairwise(values):
            if after <= before:
                self.refuse(key, f"must rise, but {after:g} follows {before:g}. Put the entries in order, each once.")
        return values

    def row(self, key: str, allowed: Range, size: int, axis: str, default: float | None = None) -> Row:
        """One number for all of an axis, or one for each of its entries."""
        return self._row(key, self.get(key, default), allowed, size, axis)

    def table(self, key: str, allowed: Range, shape: tuple[int, int], default: float | None = None) -> Table:
        """One number, one row by SOC, or such a row for each temperature."""
        rows = self.get(key, default)
        if not (isinstance(rows, list) and any(isinstance(row, list) for row in rows)):
            rows = [rows] * shape[0]
        if len(rows) != shape[0]:
            self.refuse(key, f"has {len(rows)} rows. Give one for each of the {shape[0]} in tables.temperature_c.")
        return tuple(self._row(key, row, allowed, shape[1], "tables.soc") for row in rows)

    def _row(self, key: str, values: object, allowed: Range, size: int, axis: str) -> Row:
        if not isinstance(values, list):
            return (self._number(key, values, allowed),) * size
        if len(values) != size:
            self.refuse(key, f"has {len(values)} entries in a row. Give one for each of the {size} in {axis}.")
        return tuple(self._number(key, value, allowed) for value in values)

    def _number(self, key: str, value: object, allowed: Range) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float):
            self.refuse(key, f"holds {value!r:.40}, which is not a number. Write it like 2.5, with no quotes or unit.")
        if not allowed[0] <= value <= allowed[1]:
            self.refuse(key, f"holds {value!r:.40}, but must be from {allowed[0]:g} to {allowed[1]:g}. Check its unit.")
        return float(value)
