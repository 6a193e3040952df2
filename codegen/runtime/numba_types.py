"""Teach numba records and fixed-size arrays as bare pointers, with no reference count and no heap."""

import math
import operator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, njit, types
from numba.core import cgutils
from numba.core.imputils import lower_builtin, lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global, signature
from numba.extending import models, register_model

from codegen.language.primitives import is_kernel
from codegen.runtime.layout import ArrayLayout, Layout, RecordLayout, ScalarLayout
from codegen.runtime.numba_pipeline import KERNEL_OPTIONS

INT = ir.IntType(64)


class Reference(types.Type):
    """A record as the addresses of its state and constants, or an array as its address and sizes."""

    def __init__(self, layout: RecordLayout | ArrayLayout) -> None:
        self.layout: Any = layout
        title = layout.cls.__name__ if isinstance(layout, RecordLayout) else "array"
        super().__init__(f"{title}_{abs(hash(layout)):x}")


class RecordType(Reference):
    pass


class ArrayType(Reference):
    pass


@register_model(RecordType)
@register_model(ArrayType)
class _ReferenceModel(models.StructModel):
    def __init__(self, manager: Any, reference: Reference) -> None:
        if isinstance(reference, RecordType):
            rest = [("constants", types.voidptr)]
        else:
            rest = [(f"size{k}", types.int64) for k in range(len(reference.layout.shape))]
        super().__init__(manager, reference, [("data", types.voidptr), *rest])


@cache
def numba_type(layout: Layout) -> Any:
    if isinstance(layout, ScalarLayout):
        return from_dtype(np.dtype(layout.dtype))
    return RecordType(layout) if isinstance(layout, RecordLayout) else ArrayType(layout)


def offset(builder: Any, address: Any, byte_count: int) -> Any:
    return builder.gep(address, [INT(byte_count)], inbounds=True)


def pointer_to(context: Any, builder: Any, address: Any, element: Any) -> Any:
    return builder.bitcast(address, context.get_data_type(element).as_pointer())


def make_array(builder: Any, layout: ArrayLayout, address: Any) -> Any:
    """An array whose sizes are in its layout."""
    return cgutils.make_anonymous_struct(builder, [address, *map(INT, layout.shape)])


def load_slots(context: Any, builder: Any, layout: Layout, address: Any) -> Any:
    """Read a constant or an argument."""
    if isinstance(layout, ScalarLayout):
        parts = [numba_type(layout)]
    elif isinstance(layout, ArrayLayout):
        parts = [types.voidptr, *[types.int64] * len(layout.shape)]
    else:
        parts = [types.voidptr, types.voidptr]
    values = []
    for k, part in enumerate(parts):
        loaded = builder.load(pointer_to(context, builder, offset(builder, address, 8 * k), part))
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))  # no store to state changes it
        values.append(context.data_model_manager[part].from_data(builder, loaded))
    return values[0] if isinstance(layout, ScalarLayout) else cgutils.make_anonymous_struct(builder, values)


@infer_getattr
class _RecordAttributes(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:
        if name in record.layout.by_name:
            return numba_type(record.layout.by_name[name].layout)
        method = getattr(record.layout.cls, name, None)
        return types.BoundFunction(_method_template(method), record) if is_kernel(method) else None


@cache
def _method_template(method: Any) -> type:
    """Calls to a method go to the class that the record has, which is known when compiling."""
    dispatcher = njit(**KERNEL_OPTIONS)(method)
    compiled = types.Dispatcher(dispatcher)

    class Call(AbstractTemplate):
        key = compiled
        kept_alive = dispatcher  # the type holds only a weak reference

        def generic(self, arguments: Any, keywords: Any) -> Any:
            plain = (self.this, *map(types.unliteral, arguments))
            found = self.context.resolve_function_type(compiled, plain, keywords)
            return signature(found.return_type, *found.args[1:], recvr=self.this)

    @lower_builtin(compiled, RecordType, types.VarArg(types.Any))
    def call(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
        result = dispatcher.overloads[called.args]
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, result.signature, arguments)

    return Call


@lower_getattr_generic(RecordType)
def _get_field(context: Any, builder: Any, record: RecordType, value: Any, name: str) -> Any:
    placed = record.layout.by_name[name]
    state = offset(builder, builder.extract_value(value, 0), 4 * placed.word)
    constants = offset(builder, builder.extract_value(value, 1), 8 * placed.slot)
    if placed.constant:
        return load_slots(context, builder, placed.layout, constants)
    if isinstance(placed.layout, RecordLayout):
        return cgutils.make_anonymous_struct(builder, [state, constants])
    if isinstance(placed.layout, ArrayLayout):
        return make_array(builder, placed.layout, state)
    return builder.load(pointer_to(context, builder, state, numba_type(placed.layout)))


@lower_setattr_generic(RecordType)
def _set_field(context: Any, builder: Any, called: Any, arguments: Any, name: str) -> None:
    placed = called.args[0].layout.by_name[name]
    if placed.constant or not isinstance(placed.layout, ScalarLayout):
        raise TypeError(f"a kernel cannot assign to {name}")
    element = numba_type(placed.layout)
    address = offset(builder, builder.extract_value(arguments[0], 0), 4 * placed.word)
    value = context.cast(builder, arguments[1], called.args[1], element)
    builder.store(value, pointer_to(context, builder, address, element))


def _item_type(array: ArrayType, at: Any) -> Any:
    """An element, or the rest of the array when there are fewer indices than dimensions."""
    rest = array.layout.shape[len(at) if isinstance(at, types.BaseTuple) else 1 :]
    return numba_type(replace(array.layout, shape=rest) if rest else ScalarLayout(array.layout.dtype))


@infer_global(operator.getitem)
class _GetItem(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        return signature(_item_type(*arguments), *arguments) if isinstance(arguments[0], ArrayType) else None


@infer_global(operator.setitem)
class _SetItem(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        array, at, _ = arguments
        return signature(types.none, array, at, _item_type(array, at)) if isinstance(array, ArrayType) else None


@infer_global(len)
class _Length(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        if not isinstance(arguments[0], ArrayType):
            return None
        size = arguments[0].layout.shape[0]
        return signature(types.int64 if size is None else types.IntegerLiteral(size), *arguments)


def _sizes(builder: Any, array: ArrayType, value: Any) -> list[Any]:
    shape = array.layout.shape
    return [builder.extract_value(value, 1 + k) if size is None else INT(size) for k, size in enumerate(shape)]


def _locate(context: Any, builder: Any, called: Any, arguments: Any) -> tuple[Any, list[Any]]:
    """The pointer to an item, and the sizes that remain. The generator proves the indices in range."""
    array, at = called.args[:2]
    indices = cgutils.unpack_tuple(builder, arguments[1]) if isinstance(at, types.BaseTuple) else [arguments[1]]
    sizes = _sizes(builder, array, arguments[0])
    if array.layout.symmetric:
        lower = builder.icmp_signed(">", *indices)
        row, column = builder.select(lower, *indices), builder.select(lower, *reversed(indices))
        position = builder.add(builder.lshr(builder.mul(row, builder.add(row, INT(1))), INT(1)), column)
    else:
        position = INT(0)
        for k, size in enumerate(sizes):
            position = builder.add(builder.mul(position, size), indices[k] if k < len(indices) else INT(0))
    element = numba_type(ScalarLayout(array.layout.dtype))
    first = pointer_to(context, builder, builder.extract_value(arguments[0], 0), element)
    return builder.gep(first, [position], inbounds=True), sizes[len(indices) :]


@lower_builtin(operator.getitem, ArrayType, types.Any)
def _get_item(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
    pointer, rest = _locate(context, builder, called, arguments)
    if not rest:
        return builder.load(pointer)
    return cgutils.make_anonymous_struct(builder, [builder.bitcast(pointer, cgutils.voidptr_t), *rest])


@lower_builtin(operator.setitem, ArrayType, types.Any, types.Any)
def _set_item(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
    builder.store(arguments[2], _locate(context, builder, called, arguments)[0])
    return context.get_dummy_value()


@lower_builtin(len, ArrayType)
def _length(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
    return _sizes(builder, called.args[0], arguments[0])[0]


def stack_array(builder: Any, layout: ArrayLayout) -> Any:
    """A zeroed array in the calling kernel's frame."""
    storage = ir.ArrayType(ir.FloatType(), math.prod(size or 0 for size in layout.shape))
    pointer = cgutils.alloca_once(builder, storage)
    builder.store(storage(None), pointer)
    return make_array(builder, layout, builder.bitcast(pointer, cgutils.voidptr_t))
