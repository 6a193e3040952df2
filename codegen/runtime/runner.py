"""Call kernels the same way in plain CPython and compiled."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from codegen.language.record import Record, words
from codegen.language.values import u32
from codegen.runtime.layout import Packed, slots_of
from codegen.runtime.program import Program, signature
from codegen.source import hints_of


class Interpreter:
    """Runs kernels as they are, on the records themselves, so that a debugger can step through them."""

    def __init__(self, checked: bool = False) -> None:
        """With `checked`, it refuses what the other back ends would."""
        self._checked: set[object] | None = set() if checked else None

    def hold(self, record: Record) -> Any:
        """What to pass to `call` for this record."""
        return record

    def words(self, held: Any) -> NDArray[u32]:
        return words(held)

    def prepare(self, function: Any, *arguments: Any) -> None:
        """Raise now what a call would raise."""
        if self._checked is not None and (key := (function, *map(signature, arguments))) not in self._checked:
            from codegen.runtime.machine_code import check

            check(Program(function, tuple(Packed(each) if isinstance(each, Record) else each for each in arguments)))
            self._checked.add(key)

    def call(self, function: Any, *arguments: Any) -> Any:
        self.prepare(function, *arguments)
        with np.errstate(all="ignore"):  # overflow and NaN are ordinary results, as they are in C
            return function(*arguments)


class Compiler:
    """Checks kernels and runs their machine code, on packed copies of the records.

    The checker proves each index for the shapes of the arrays and the values of the ints that a call is given, so keep
    those the same from call to call, and pass a count that varies as a u32.
    """

    def __init__(self) -> None:
        self._entries: dict[object, tuple[Any, Any]] = {}

    def hold(self, record: Record) -> Any:
        return Packed(record)

    def words(self, held: Any) -> NDArray[u32]:
        return np.array(held.words)

    def prepare(self, function: Any, *arguments: Any) -> Any:
        """Raise now what a call would raise."""
        key = (function, *map(signature, arguments))
        if key not in self._entries:
            from codegen.runtime.machine_code import entry_point

            self._entries[key] = entry_point(Program(function, arguments)), hints_of(function)["return"]
        return self._entries[key]

    def call(self, function: Any, *arguments: Any) -> Any:
        entry, returned = self.prepare(function, *arguments)
        slots = np.array([slot for each in arguments for slot in slots_of(each)], np.uint64)
        result = np.zeros(1, np.uint64)
        entry(slots.ctypes.data, result.ctypes.data)
        return None if returned is type(None) else result.view(returned)[0]
