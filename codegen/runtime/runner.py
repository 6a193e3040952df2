"""Call kernels the same way in plain CPython and compiled."""

from typing import Any, get_type_hints

import numpy as np
from numpy.typing import NDArray

from codegen.language.record import Record, words
from codegen.language.values import u32
from codegen.runtime.layout import Packed, layout_of, slots_of


class Interpreter:
    """Runs kernels as they are, on the records themselves, so that a debugger can step through them."""

    def hold(self, record: Record) -> Any:
        """What to pass to `call` for this record."""
        return record

    def words(self, held: Any) -> NDArray[u32]:
        return words(held)

    def call(self, function: Any, *arguments: Any) -> Any:
        with np.errstate(all="ignore"):  # overflow and NaN are ordinary results, as they are in C
            return function(*arguments)


class Compiler:
    """Runs kernels through numba, on packed copies of the records."""

    def __init__(self) -> None:
        self._entries: dict[Any, Any] = {}

    def hold(self, record: Record) -> Any:
        return Packed(record)

    def words(self, held: Any) -> NDArray[u32]:
        return np.array(held.words)

    def call(self, function: Any, *arguments: Any) -> Any:
        from codegen.runtime.machine_code import entry_point

        # A record's layout is slow to hash, so repeated calls go by the held object.
        key = (function, *(each if isinstance(each, Packed) else layout_of(each) for each in arguments))
        if key not in self._entries:
            layouts = tuple(each.layout if isinstance(each, Packed) else each for each in key[1:])
            self._entries[key] = entry_point(function, layouts), get_type_hints(function)["return"]
        entry, returned = self._entries[key]
        slots = np.array([slot for each in arguments for slot in slots_of(each)], np.uint64)
        result = np.zeros(1, np.uint64)
        entry(slots.ctypes.data, result.ctypes.data)
        return None if returned is type(None) else result.view(returned)[0]
