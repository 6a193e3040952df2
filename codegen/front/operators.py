"""The type rules of operators and conversions, and constant folding.

Each rule admits only what NumPy, numba and C compute alike.
"""

import ast
import operator
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from codegen.language import f32, u32
from codegen.language.values import u8
from codegen.source import Refusal
from codegen.tree import Cast, Choice, Expression, IntType, Literal, Operation, Scalar, TupleType, Type

F32, U32, UNWRAPPED, BOOL = Scalar.F32, Scalar.U32, Scalar.UNWRAPPED, Scalar.BOOL
SCALARS: dict[type, Scalar] = {f32: F32, u32: U32, u8: Scalar.U8, bool: BOOL}
INT_MAX = 2**31 - 1

Rule = tuple[str, Callable[[Any, Any], Any]]
_ARITHMETIC: dict[type, Rule] = {
    ast.Add: ("+", operator.add),
    ast.Sub: ("-", operator.sub),
    ast.Mult: ("*", operator.mul),
    ast.Div: ("/", operator.truediv),
    ast.FloorDiv: ("/", operator.floordiv),
    ast.Mod: ("%", operator.mod),
    ast.BitAnd: ("&", operator.and_),
    ast.BitOr: ("|", operator.or_),
    ast.BitXor: ("^", operator.xor),
    ast.LShift: ("<<", operator.lshift),
    ast.RShift: (">>", operator.rshift),
}
_COMPARISONS: dict[type, Rule] = {
    ast.Lt: ("<", operator.lt),
    ast.LtE: ("<=", operator.le),
    ast.Gt: (">", operator.gt),
    ast.GtE: (">=", operator.ge),
    ast.Eq: ("==", operator.eq),
    ast.NotEq: ("!=", operator.ne),
}
_RING = ast.Add, ast.Sub, ast.Mult


def int_type(low: int, high: int) -> IntType:
    if not -INT_MAX <= low <= high <= INT_MAX:
        raise Refusal(f"this int could be from {low} to {high}, which does not fit 32 bits. Use u32")
    return IntType(low, high)


def type_of(value: Any) -> Type:
    if type(value) is int:
        return int_type(value, value)
    if type(value) not in SCALARS:
        remedy = f". Write f32({value!r}), since a bare one is a float64" if isinstance(value, float) else ""
        raise Refusal(f"a value of type {type(value).__name__} is not in the kernel language{remedy}")
    if not np.isfinite(value):
        raise Refusal("a constant must be finite in float32")
    return SCALARS[type(value)]


def literal(value: Any) -> Literal:
    return Literal(type_of(value), value=value)


def fold(node: Expression, compute: Callable[..., Any]) -> Expression:
    """Compute what is known, in the operands' own types. A named constant keeps its name in the C."""
    if any(operand.value is None for operand in node.operands):
        return node
    with np.errstate(all="ignore"):
        value = compute(*(operand.value for operand in node.operands))
    if node.type is BOOL:
        return literal(bool(value))
    if not np.isfinite(value):
        raise Refusal("this constant expression is not finite in float32")
    if all(isinstance(operand, Literal) for operand in node.operands):
        return Literal(node.type, value=value)
    return replace(node, value=value)


def binary(op: ast.operator, left: Expression, right: Expression) -> Expression:
    if type(op) not in _ARITHMETIC:
        raise Refusal("this operator is not in the kernel language. For a power, multiply, or use exp and log")
    symbol, compute = _ARITHMETIC[type(op)]
    result: Type
    if F32 in (left.type, right.type):
        _require_both_f32(left, right)
        if not isinstance(op, (*_RING, ast.Div)):
            raise Refusal("f32 has only + - * and /")
        result = F32
    elif isinstance(left.type, IntType) and isinstance(right.type, IntType):
        result = _int_result(op, compute, left.type, right.type)
        if isinstance(op, ast.Add | ast.Sub) and isinstance(right, Literal) and right.value == 0:
            return left
        if isinstance(op, ast.Add) and isinstance(left, Literal) and left.value == 0:
            return right
    else:
        result = _u32_result(op, left, right)
        left, right = _as_u32(left), _as_u32(right)
        if isinstance(op, ast.RShift) and right.value == 0:
            return left
    return fold(Operation(result, (left, right), operator=symbol), compute)


def _require_both_f32(left: Expression, right: Expression) -> None:
    if left.type is not right.type:
        other = right if left.type is F32 else left
        raise Refusal(f"f32 does not mix with {other.type}, which would widen it to float64. Convert it with f32(...)")


def _int_result(op: ast.operator, compute: Callable[[int, int], int], left: IntType, right: IntType) -> IntType:
    if isinstance(op, ast.FloorDiv | ast.Mod):
        if left.low < 0 or right.low <= 0:
            raise Refusal("// and % need a value that cannot be negative and a divisor above zero, or C would differ")
        if isinstance(op, ast.Mod) and (left.low, right.low) != (left.high, right.high):
            return IntType(0, min(left.high, right.high - 1))
    elif not isinstance(op, _RING):
        raise Refusal("int has only + - * // and %. Use f32 to divide, and u32 for bits")
    corners = [compute(a, b) for a in (left.low, left.high) for b in (right.low, right.high)]
    return int_type(min(corners), max(corners))


def _u32_result(op: ast.operator, left: Expression, right: Expression) -> Scalar:
    unsigned = [operand.type in (U32, UNWRAPPED) for operand in (left, right)]
    if isinstance(op, _RING) and any(unsigned):
        return UNWRAPPED
    if isinstance(op, ast.BitAnd | ast.BitOr | ast.BitXor) and all(unsigned):
        return U32 if left.type is right.type is U32 else UNWRAPPED
    if isinstance(op, ast.LShift | ast.RShift) and unsigned[0]:
        if not (isinstance(right.type, IntType) and right.type.low >= 0 and right.type.high < 32):
            raise Refusal("shift by an int from 0 to 31")
        if isinstance(op, ast.LShift):
            return UNWRAPPED
        if left.type is U32:
            return U32
    if isinstance(op, ast.FloorDiv | ast.Mod) and left.type is right.type is U32:
        if not right.value:
            raise Refusal("divide a u32 only by a constant above zero")
        return U32
    raise Refusal(f"this operator does not take {left.type} and {right.type}")


def _as_u32(operand: Expression) -> Expression:
    return operand if operand.type in (U32, UNWRAPPED) else convert(u32, operand)


def unary(op: ast.unaryop, operand: Expression) -> Expression:
    if isinstance(op, ast.Not):
        return fold(Operation(BOOL, (condition(operand),), operator="!"), operator.not_)
    if isinstance(op, ast.Invert) and operand.type in (U32, UNWRAPPED):
        return fold(Operation(UNWRAPPED, (operand,), operator="~"), operator.invert)
    if isinstance(op, ast.USub) and (operand.type is F32 or isinstance(operand.type, IntType)):
        result = IntType(-operand.type.high, -operand.type.low) if isinstance(operand.type, IntType) else F32
        return fold(Operation(result, (operand,), operator="-"), operator.neg)
    raise Refusal(f"this operator does not take {operand.type}")


def compare(op: ast.cmpop, left: Expression, right: Expression) -> Expression:
    if type(op) not in _COMPARISONS:
        raise Refusal("compare with < <= > >= == or !=")
    symbol, compute = _COMPARISONS[type(op)]
    kinds = {str(left.type), str(right.type)}
    if "f32" in kinds:
        _require_both_f32(left, right)
    elif kinds == {"u32", "int"}:
        left, right = _as_u32(left), _as_u32(right)
    elif kinds not in ({"u32"}, {"int"}) and not (kinds == {"bool"} and symbol in ("==", "!=")):
        raise Refusal(f"{left.type} and {right.type} cannot be compared")
    return fold(Operation(BOOL, (left, right), operator=symbol), compute)


def condition(test: Expression) -> Expression:
    if test.type is not BOOL:
        raise Refusal(f"a condition must be a bool, not {test.type}. Write the comparison out")
    return test


def join_conditions(symbol: str, left: Expression, right: Expression) -> Expression:
    """`&&` or `||`. Neither side has an effect, so a known side settles it or drops out."""
    for known, other in ((condition(left), condition(right)), (right, left)):
        if known.value is not None:
            return known if known.value == (symbol == "||") else other
    return Operation(BOOL, (left, right), operator=symbol)


def choose(test: Expression, chosen: Expression, otherwise: Expression) -> Expression:
    return Choice(join(chosen.type, otherwise.type), (test, chosen, otherwise))


def join(first: Type, second: Type) -> Type:
    """The type of a value that is one or the other."""
    if isinstance(first, IntType) and isinstance(second, IntType):
        return IntType(min(first.low, second.low), max(first.high, second.high))
    if isinstance(first, TupleType) and isinstance(second, TupleType) and first.cls is second.cls:
        pairs = zip(first.fields, second.fields, strict=True)
        return TupleType(first.cls, tuple((name, join(a, b)) for (name, a), (_, b) in pairs))
    if first is not second or not isinstance(first, Scalar) or first is UNWRAPPED:
        raise Refusal(f"the two values must be scalars or tuples of one type, not {first} and {second}")
    return first


def convert(target: type, operand: Expression) -> Expression:
    result, source = SCALARS[target], operand.type
    if source is result:
        return operand
    if result is U32 and source is UNWRAPPED:  # C has wrapped it already
        return replace(operand, type=U32)
    if result is U32 and isinstance(source, IntType) and source.low < 0:
        raise Refusal(f"this int could be {source.low}, which a u32 cannot hold")
    allowed = {F32: ("int", "u32"), U32: ("int", "u8"), Scalar.U8: ("u32",), BOOL: ()}[result]
    if str(source) not in allowed:
        remedy = ". Use index(x, count), which stays in range" if source is F32 and result is not BOOL else ""
        raise Refusal(f"{source} cannot be converted to {result}{remedy}")
    return fold(Cast(result, (operand,)), target)
