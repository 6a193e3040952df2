"""A kernel with its arguments, on its way through the checker. There is no other way to machine code."""

from contextlib import suppress
from typing import Any

import numpy as np

from codegen import tree
from codegen.errors import CellgaugeError
from codegen.front.operators import SCALARS
from codegen.front.records import check_records
from codegen.front.translator import Translator
from codegen.language.record import Record
from codegen.runtime.fingerprint import digest, source_fingerprint
from codegen.runtime.layout import Packed, layout_of
from codegen.source import KernelError


class Program:
    """Constants are data wherever the checker can prove the kernel without their values. Else they are folded in."""

    def __init__(self, function: Any, arguments: tuple[Any, ...]) -> None:
        self.function = function
        self.layouts = tuple(each.layout if isinstance(each, Packed) else layout_of(each) for each in arguments)
        self._arguments = arguments
        self._held = [each for each in arguments if isinstance(each, Packed)]
        state = [held.array for held in check_records(each.record for each in self._held)]
        ranges = [each.ranges if isinstance(each, Packed) else signature(each) for each in arguments]
        # The first key stands for every value of the constants that are not bools, ints or sizes.
        self.general_key = digest(source_fingerprint(function, self.layouts, state), ranges)
        self.exact_key = digest(self.general_key, [each.values for each in self._held])

    def check(self) -> tuple[str, tree.Function]:
        """The checked function, and the key that it holds for."""
        for each in self._held:
            now = Packed(each.record)
            if (now.layout, now.ranges, now.values) != (each.layout, each.ranges, each.values):
                raise CellgaugeError(f"The constants of a {type(each.record).__name__} changed while it was in use.")
        with suppress(KernelError):
            return self.general_key, self._translate(constants_are_data=True)
        return self.exact_key, self._translate(constants_are_data=False)

    def _translate(self, constants_are_data: bool) -> tree.Function:
        types = [_type(each, constants_are_data) for each in self._arguments]
        return Translator(constants_are_data).entry(self.function, *types)


def signature(argument: Any) -> object:
    """All that the checker knows of an argument."""
    if isinstance(argument, np.ndarray):
        return argument.dtype.char, argument.shape, argument.flags.writeable
    return argument if isinstance(argument, Packed | Record) or type(argument) is int else type(argument).__name__


def _type(argument: Any, sizes_are_data: bool) -> tree.Type:
    if isinstance(argument, Packed):
        return tree.RecordType(argument.record)
    if type(argument) is int:
        return tree.IntType(argument, argument)
    if isinstance(argument, np.ndarray) and argument.dtype.type in SCALARS:
        element, constant = SCALARS[argument.dtype.type], not argument.flags.writeable
        return tree.ArrayType(argument.shape, element, constant=constant, sizes_are_data=sizes_are_data)
    if type(argument) not in (*SCALARS, np.bool_):
        raise TypeError(f"a kernel cannot take a {type(argument).__name__}")
    return SCALARS.get(type(argument), tree.Scalar.BOOL)
