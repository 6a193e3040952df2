"""How the tree's types are held in numba's code: records and arrays as bare pointers, with no heap."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types

from codegen.tree import ArrayType, RecordType, Scalar, TupleType, Type

INT, WORD, FLOAT = ir.IntType(64), ir.IntType(32), ir.FloatType()

_SCALARS = {
    Scalar.F32: (types.float32, FLOAT),
    Scalar.U32: (types.uint32, WORD),
    Scalar.UNWRAPPED: (types.uint32, WORD),
    Scalar.U8: (types.uint8, ir.IntType(8)),
    Scalar.BOOL: (types.boolean, ir.IntType(1)),
    Scalar.NONE: (types.none, ir.VoidType()),
}


class RecordValue(NamedTuple):
    words: Any
    slots: Any


class ArrayValue(NamedTuple):
    elements: Any
    sizes: list[Any]


def numba_type(kind: Type) -> Any:
    return _SCALARS[kind][0] if isinstance(kind, Scalar) else types.int64


def value_type(kind: Type) -> Any:
    """Of a scalar or a tuple."""
    if isinstance(kind, TupleType):
        return ir.LiteralStructType([value_type(inner) for _, inner in kind.fields])
    return _SCALARS[kind][1] if isinstance(kind, Scalar) else INT


def part_types(kind: Type) -> list[Any]:
    """What a value is passed as."""
    if isinstance(kind, RecordType):
        return [WORD.as_pointer(), INT.as_pointer()]
    if isinstance(kind, ArrayType):
        return [value_type(kind.element).as_pointer(), *[INT] * (len(kind.shape) * kind.sizes_are_data)]
    return [value_type(kind)]


def flatten(kind: Type, value: Any) -> list[Any]:
    if isinstance(kind, ArrayType):
        return [value.elements, *(value.sizes if kind.sizes_are_data else ())]
    return list(value) if isinstance(kind, RecordType) else [value]


def assemble(kind: Type, parts: Iterator[Any]) -> Any:
    """The inverse of `flatten`."""
    if isinstance(kind, ArrayType):
        return ArrayValue(next(parts), [next(parts) if kind.sizes_are_data else INT(size) for size in kind.shape])
    return RecordValue(next(parts), next(parts)) if isinstance(kind, RecordType) else next(parts)


def load_slots(builder: Any, kind: Type, first: Any) -> Any:
    """Read a constant or an argument."""
    parts = []
    for k, part in enumerate([_SCALARS[Scalar.U8][1]] if kind is Scalar.BOOL else part_types(kind)):
        slot = builder.gep(first, [INT(k)], inbounds=True) if k else first
        parts.append(builder.load(builder.bitcast(slot, part.as_pointer())))
        parts[-1].set_metadata("invariant.load", builder.module.add_metadata([]))  # no store to state changes it
    return builder.trunc(parts[0], value_type(kind)) if kind is Scalar.BOOL else assemble(kind, iter(parts))


def constant(kind: Type, value: Any) -> Any:
    return value_type(kind)(float(value) if kind is Scalar.F32 else int(value))
