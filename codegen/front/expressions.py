"""Python expressions to typed ones: names, fields, elements and calls."""

import ast
import builtins
import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from types import ModuleType
from typing import Any, get_type_hints

import numpy as np

from codegen import tree
from codegen.front import operators, primitives
from codegen.front.source import Refusal, Source, field_comment, source_of
from codegen.language import HALF, ONE, TWO, ZERO, Record, Symmetric, f32, u32
from codegen.language.primitives import is_kernel
from codegen.language.record import members
from codegen.tree import ArrayType, Expression, IntType, RecordType, Scalar, TupleType, Type

Specialise = Callable[[Any, tuple[Type, ...]], tree.Function]
_NOT_STATIC = object()
_PLAIN_ARITHMETIC = ast.Constant, ast.BinOp, ast.UnaryOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub


def state_type(value: Any) -> Type:
    if isinstance(value, Record):
        return RecordType(value)
    if isinstance(value, Symmetric):
        return ArrayType((len(value), len(value)), symmetric=True)
    return ArrayType(value.shape) if isinstance(value, np.ndarray) else operators.SCALARS[type(value)]


def check_declared(what: str, declared: Any, actual: Type) -> None:
    """Hold a scalar or a tuple to its annotation. A record or an array is whatever it is."""
    if isinstance(actual, RecordType | ArrayType):
        matches = declared not in (*operators.SCALARS, int)
    elif isinstance(actual, TupleType):
        matches = declared is actual.cls
    elif isinstance(actual, IntType):
        matches = declared is int
    else:
        matches = (operators.SCALARS | {type(None): Scalar.NONE}).get(declared) is actual
    if not matches:
        raise Refusal(f"{what} is declared {getattr(declared, '__name__', declared)} but is {actual}")


class Expressions:
    """Translates the expressions of one kernel. `scope` holds the locals that are sure to have a value."""

    def __init__(self, kernel: Any, source: Source, specialise: Specialise) -> None:
        self.scope: dict[str, Expression] = {}
        self._source = source
        self._specialise = specialise
        self._locals = kernel.__code__.co_varnames
        self._outer = vars(builtins) | kernel.__globals__ | dict(inspect.getclosurevars(kernel).nonlocals)

    def translate(self, node: ast.expr, alone: bool = False) -> Expression:
        """`alone` says that nothing else in the statement is evaluated, so a call may change state."""
        try:
            result = self._translate(node)
            if tree.changed(result) and not alone:
                raise Refusal("this call changes state, and C leaves the order of operands open. Give it its own line")
        except Refusal as refusal:
            raise self._source.error(node, refusal) from None
        return result

    def static(self, node: ast.expr) -> Any:
        """The Python object that a name outside the kernel stands for."""
        if isinstance(node, ast.Name) and node.id not in self._locals:
            if node.id not in self._outer:
                raise Refusal(f"{node.id} is not defined")
            return self._outer[node.id]
        if isinstance(node, ast.Attribute) and isinstance(module := self.static(node.value), ModuleType):
            if not hasattr(module, node.attr):
                raise Refusal(f"{module.__name__} has no {node.attr}")
            return getattr(module, node.attr)
        return _NOT_STATIC

    def _translate(self, node: ast.expr) -> Expression:
        if (value := self.static(node)) is not _NOT_STATIC:
            return self._module_constant(node, value)
        match node:
            case ast.Constant(value):
                return replace(operators.literal(value), known_to_numba=True)
            case ast.Name(name):
                if name not in self.scope:
                    raise Refusal(f"{name} may have no value here. Assign it before the branch or the loop")
                return self.scope[name]
            case ast.Attribute(owner, name):
                return self._member(self.translate(owner), name)
            case ast.Subscript(array, at):
                indices = at.elts if isinstance(at, ast.Tuple) else [at]
                return _element(self.translate(array), [self.translate(each) for each in indices])
            case ast.BinOp(left, op, right):
                return operators.binary(op, self.translate(left), self.translate(right))
            case ast.UnaryOp(op, operand):
                return operators.unary(op, self.translate(operand))
            case ast.Compare(left, ops, rest):
                values = [self.translate(each) for each in (left, *rest)]
                tests = map(operators.compare, ops, values, values[1:])
                return reduce(lambda a, b: operators.join_conditions("&&", a, b), tests)
            case ast.BoolOp(op, operands):
                symbol = "&&" if isinstance(op, ast.And) else "||"
                return reduce(lambda a, b: operators.join_conditions(symbol, a, b), map(self.translate, operands))
            case ast.IfExp(test, chosen, otherwise):
                condition = operators.condition(self.translate(test))
                if condition.value is not None:
                    return self.translate(chosen if condition.value else otherwise)
                return operators.choose(condition, self.translate(chosen), self.translate(otherwise))
            case ast.Call():
                return self._call(node)
        raise Refusal(f"`{ast.unparse(node)}` is not in the kernel language")

    def _module_constant(self, node: ast.expr, value: Any) -> Expression:
        if any(value is number for number in (ZERO, HALF, ONE, TWO)):
            return operators.literal(value)
        source, name = self._source, ast.unparse(node)
        if isinstance(node, ast.Attribute):
            source, name = source_of(getattr(self.static(node.value), "__file__", "")), node.attr
        constant = _constant(ast.unparse(node).replace(".", "_"), value, source.comment_on(name))
        return replace(constant, known_to_numba=True)

    def _member(self, owner: Expression, name: str) -> Expression:
        if isinstance(owner.type, TupleType) and name in dict(owner.type.fields):
            return tree.Member(dict(owner.type.fields)[name], (owner,), name=name)
        if isinstance(owner.type, RecordType):
            cls = type(owner.type.record)
            for member in members(owner.type.record):
                if member.name == name and member.constant:
                    return _constant(f"{cls.__name__}_{name}", member.value, field_comment(cls, name))
                if member.name == name:
                    return tree.Member(state_type(member.value), (owner,), name=name)
        raise Refusal(f"{owner.type} has no field {name}. Kernels see only annotated fields")

    def _call(self, node: ast.Call) -> Expression:
        callee = self.static(node.func)
        if isinstance(callee, type) and issubclass(callee, tuple) and hasattr(callee, "_fields"):
            return self._make_tuple(callee, node)
        if node.keywords:
            raise Refusal("pass a kernel's arguments by position")
        if callee in (f32, u32) and len(node.args) == 1 and (number := _plain_number(callee, node.args[0])):
            return number
        arguments = [self.translate(argument) for argument in node.args]
        if callee is _NOT_STATIC and isinstance(node.func, ast.Attribute):
            arguments.insert(0, owner := self.translate(node.func.value))
            record = owner.type.record if isinstance(owner.type, RecordType) else None
            callee = getattr(type(record), node.func.attr, None)
        if is_kernel(callee):
            function = self._specialise(callee, tuple(argument.type for argument in arguments))
            return tree.Call(function.result, tuple(arguments[k] for k in function.parameters), function=function)
        if inspect.isfunction(callee) and not callee.__module__.startswith("codegen.language"):
            raise Refusal(f"{callee.__qualname__} is not a kernel. Put @kernel above it")
        return primitives.call(ast.unparse(node.func), callee, arguments, self._specialise)

    def _make_tuple(self, cls: type, node: ast.Call) -> Expression:
        declared = get_type_hints(cls)
        given = dict(zip(declared, node.args, strict=False)) | {str(each.arg): each.value for each in node.keywords}
        if given.keys() != declared.keys() or len(node.args) + len(node.keywords) != len(declared):
            raise Refusal(f"give {cls.__name__} each of its fields once: {', '.join(declared)}")
        values = {name: self.translate(given[name]) for name in declared}
        for name, value in values.items():
            if isinstance(value.type, RecordType | ArrayType):
                raise Refusal("a tuple holds only scalars and tuples")
            check_declared(f"{cls.__name__}.{name}", declared[name], value.type)
        result = TupleType(cls, tuple((name, value.type) for name, value in values.items()))
        return tree.MakeTuple(result, tuple(values.values()))


def _constant(name: str, value: Any, comment: str) -> tree.Constant:
    if not isinstance(value, np.ndarray):
        return tree.Constant(operators.type_of(value), value=value, name=name, comment=comment)
    if value.dtype != f32 or not value.size or not np.isfinite(value).all():
        raise Refusal("a table must hold finite float32 values. Make it with table()")
    return tree.Constant(ArrayType(value.shape, constant=True), value=value, name=name, comment=comment)


def _plain_number(target: type, node: ast.expr) -> Expression | None:
    """`f32(0.25)` or `f32(1 / 6)`: computed in float64 and rounded once, by all back ends alike."""
    nodes = list(ast.walk(node))
    numbers = [each.value for each in nodes if isinstance(each, ast.Constant)]
    if not all(isinstance(each, _PLAIN_ARITHMETIC) for each in nodes) or {*map(type, numbers)} - {int, float}:
        return None
    try:
        number = eval(compile(ast.Expression(node), "literal", "eval"), {})
    except ArithmeticError as error:
        raise Refusal(f"this has no value: {error}") from None
    if isinstance(number, complex):
        raise Refusal("this has no real value")
    if any(type(each) is int and abs(each) > 2**53 for each in (number, *numbers)):
        raise Refusal("this int is too large. Write it as a float")
    if target is u32 and not (type(number) is int and 0 <= number < 2**32):
        raise Refusal(f"a u32 cannot hold {number}")
    with np.errstate(over="ignore"):
        return operators.literal(target(number))


def _element(array: Expression, indices: list[Expression]) -> Expression:
    kind = array.type
    if not isinstance(kind, ArrayType):
        raise Refusal(f"only an array can be indexed, not {kind}")
    if len(indices) > len(kind.shape) or (kind.symmetric and len(indices) != 2):
        raise Refusal(f"this array takes {len(kind.shape)} indices")
    for at, size in zip(indices, kind.shape, strict=False):
        if not isinstance(at.type, IntType):
            raise Refusal(f"an index must be an int, not {at.type}. Use index(x, count)")
        if at.type.low < 0 or at.type.high >= size:
            raise Refusal(f"this index could be from {at.type.low} to {at.type.high}, outside 0 to {size - 1}")
    rest = kind.shape[len(indices) :]
    known = array.value is not None and all(at.value is not None for at in indices)
    value = array.value[tuple(at.value for at in indices)] if known else None
    return tree.Element(replace(kind, shape=rest) if rest else kind.element, (array, *indices), value=value)
