"""Compile a kernel with numba, from its own source, to an optimised LLVM module."""

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import cfunc, types
from numba.core.errors import NumbaError
from numba.core.imputils import lower_builtin
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, overload

from codegen.errors import CellgaugeError
from codegen.language import primitives, record, values
from codegen.runtime.layout import ArrayLayout, Layout, slot_count
from codegen.runtime.numba_pipeline import ENTRY_OPTIONS, KERNEL_OPTIONS
from codegen.runtime.numba_types import INT, load_slots, numba_type, offset, pointer_to, stack_array

_UNARY = ir.FunctionType(ir.FloatType(), [ir.FloatType()])


def _define(primitive: Any, typer: Callable[..., Any], lower: Callable[..., Any]) -> None:
    """Give numba a primitive: `typer` maps argument types to a signature, and `lower` emits its instructions."""

    @infer_global(primitive)
    class Template(AbstractTemplate):
        prefer_literal = True

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return typer(*arguments)

    lower_builtin(primitive, types.VarArg(types.Any))(lower)


def _reinterpret(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(called.return_type))


def _root(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
    return builder.call(builder.module.declare_intrinsic("llvm.sqrt", [arguments[0].type], _UNARY), arguments)


def _word(context: Any, builder: Any, arguments: Any) -> Any:
    return builder.gep(
        pointer_to(context, builder, builder.extract_value(arguments[0], 0), types.uint32), [arguments[1]]
    )


def _set_word(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
    builder.store(arguments[2], _word(context, builder, arguments))
    return context.get_dummy_value()


def _zeros_signature(*shape: Any) -> Any:
    if not all(isinstance(size, types.IntegerLiteral) for size in shape):
        return None
    return signature(numba_type(ArrayLayout("float32", tuple(size.literal_value for size in shape))), *shape)


_define(primitives.bits, lambda value: signature(types.uint32, types.float32), _reinterpret)
_define(primitives.from_bits, lambda pattern: signature(types.float32, types.uint32), _reinterpret)
_define(primitives.positive_root, lambda value: signature(types.float32, types.float32), _root)
_define(values.zeros, _zeros_signature, lambda _, builder, called, __: stack_array(builder, called.return_type.layout))
_define(
    record.word_count,
    lambda owner: signature(types.int64, owner),
    lambda _, __, called, ___: INT(called.args[0].layout.word_count),
)
_define(
    record.get_word,
    lambda owner, at: signature(types.uint32, owner, types.int64),
    lambda context, builder, _, arguments: builder.load(_word(context, builder, arguments)),
)
_define(record.set_word, lambda owner, at, pattern: signature(types.none, owner, types.int64, types.uint32), _set_word)


@cache
def _register(function: Any) -> None:
    """Let compiled code call a plain function, by compiling that too."""
    overload(function, jit_options=KERNEL_OPTIONS, strict=False)(lambda *arguments, **keywords: function)


def compile_module(function: Any, layouts: tuple[Layout, ...], callees: Iterable[Any]) -> tuple[str, str]:
    """The module's text, and the name of its `void entry(uint64_t *slots, void *result)`."""
    for callee in (function, primitives.index, *callees):
        _register(callee)
    starts = np.cumsum([0, *map(slot_count, layouts)]).tolist()

    @intrinsic
    def invoke(typing: Any, slots: Any, result: Any) -> Any:
        typing.refresh()
        callee = typing.resolve_value_type(function)
        called = callee.get_call_type(typing, tuple(map(numba_type, layouts)), {})

        def lower(context: Any, builder: Any, _: Any, pointers: Any) -> Any:
            context.refresh()
            arguments = [
                load_slots(context, builder, layout, offset(builder, pointers[0], 8 * start))
                for layout, start in zip(layouts, starts, strict=False)
            ]
            value = context.get_function(callee, called)(builder, arguments)
            if called.return_type != types.none:
                context.pack_value(
                    builder, called.return_type, value, pointer_to(context, builder, pointers[1], called.return_type)
                )
            return context.get_dummy_value()

        return types.none(slots, result), lower

    try:
        entry = cfunc(types.void(types.voidptr, types.voidptr), **ENTRY_OPTIONS)(
            lambda slots, result: invoke(slots, result)
        )
    except NumbaError as error:
        raise CellgaugeError(f"numba cannot compile {function.__qualname__}:\n{error}") from error
    return entry.inspect_llvm(), entry.native_name
