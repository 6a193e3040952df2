"""What the outcome of a test shows of the ranges of ints, so that `if i > 0:` guards `a[i - 1]`."""

from collections.abc import Iterator
from dataclasses import replace

from codegen.tree import Expression, IntType, Operation, Read

_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}


def narrowed(scope: dict[str, Expression], test: Expression, outcome: bool) -> dict[str, Expression]:
    """A copy of the scope. An int is assigned once, so what a test shows of it stays true."""
    scope = dict(scope)
    for subject, symbol, other in _comparisons(test, outcome):
        for name, value in scope.items():
            if isinstance(value, Read) and value.variable is subject.variable and isinstance(value.type, IntType):
                scope[name] = replace(value, type=_within(value.type, symbol, other))
    return scope


def _comparisons(test: Expression, outcome: bool) -> Iterator[tuple[Read, str, IntType]]:
    """Those that hold, each with a variable on its left."""
    match test:
        case Operation(operator="!", operands=[inner]):
            yield from _comparisons(inner, not outcome)
        case Operation(operator="&&" | "||" as symbol) if outcome == (symbol == "&&"):
            for inner in test.operands:
                yield from _comparisons(inner, outcome)
        case Operation(operator=symbol, operands=[left, right]) if symbol in _OPPOSITE:
            symbol = symbol if outcome else _OPPOSITE[symbol]
            yield from _isolate(left, symbol, right.type)
            yield from _isolate(right, _MIRRORED[symbol], left.type)


def _isolate(side: Expression, symbol: str, other: object) -> Iterator[tuple[Read, str, IntType]]:
    match side, other:
        case Read(), IntType():
            yield side, symbol, other
        case Operation(operator="+", operands=[inner, Expression(IntType(low, high))]), IntType():
            yield from _isolate(inner, symbol, IntType(other.low - high, other.high - low))
        case Operation(operator="-", operands=[inner, Expression(IntType(low, high))]), IntType():
            yield from _isolate(inner, symbol, IntType(other.low + low, other.high + high))


def _within(own: IntType, symbol: str, other: IntType) -> IntType:
    low, high = own.low, own.high
    if symbol in ("<", "<=", "=="):
        high = min(high, other.high - (symbol == "<"))
    if symbol in (">", ">=", "=="):
        low = max(low, other.low + (symbol == ">"))
    if symbol == "!=" and other.low == other.high:
        low, high = low + (low == other.low), high - (high == other.low)
    return IntType(low, high) if low <= high else own  # then the branch never runs
