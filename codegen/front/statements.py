"""Python statements to typed ones. Known branches fold away, and short loops unroll."""

import ast
from dataclasses import replace
from typing import Any

from codegen import tree
from codegen.front import constants, operators, primitives
from codegen.front.expressions import Expressions, check_declared
from codegen.language import zeros
from codegen.source import Refusal, Source
from codegen.tree import ArrayType, Expression, IntType, RecordType, Scalar, Statement, TupleType, Type, Variable

# Unrolling makes indices constant, which pays for the small matrices of a filter. Longer loops cost too much flash.
MOST_UNROLLED = 8
_PARAGRAPH = 3  # an unrolled round of this many statements stands apart


def ends(block: list[Statement]) -> bool:
    """Whether control never runs past the block."""
    last = block[-1] if block else None
    if isinstance(last, tree.If):
        return ends(last.then) and ends(last.otherwise)
    return isinstance(last, tree.Return | tree.Jump)


def read(variable: Variable) -> Expression:
    return tree.Read(variable.type, variable=variable)


class Statements:
    """Translates the body of one kernel."""

    def __init__(self, source: Source, expressions: Expressions, declared_result: Any, unroll: bool) -> None:
        self.result: Type | None = None
        self._source = source
        self._expressions = expressions
        self._translate = expressions.translate
        self._declared_result = declared_result
        self._most_unrolled = MOST_UNROLLED if unroll else 1
        self._variables: dict[str, Variable] = {}  # shared by both branches of an `if`
        self._suffix = ""  # tells apart the locals of unrolled rounds
        self._commented: set[ast.stmt] = set()

    def block(self, nodes: list[ast.stmt]) -> list[Statement]:
        block: list[Statement] = []
        for node in nodes:
            try:
                new = self._statement(node)
            except Refusal as refusal:
                raise self._source.error(node, refusal) from None
            if new and node not in self._commented:
                self._commented.add(node)
                new[0].comment = "\n".join(filter(None, (self._source.comment(node), new[0].comment)))
            if new and block and self._source.starts_paragraph(node):
                new[0].paragraph = True
            block += new
            if ends(block):
                break
        return block

    def _statement(self, node: ast.stmt) -> list[Statement]:
        match node:
            case ast.Pass() | ast.Expr(ast.Constant(str())):
                return []
            case ast.Expr(ast.Call() as call):
                return [tree.Perform(self._translate(call, alone=True))]
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, ast.expr() as value):
                return self._assign_local(name, value)
            case ast.Assign([ast.Attribute() | ast.Subscript() as target], value):
                return [_store(self._translate(target), self._translate(value, alone=True))]
            case ast.AugAssign(target, op, value):
                place = self._translate(target)
                result = operators.binary(op, place, self._translate(value))
                stored = _store(place, result)
                if not isinstance(result, tree.Operation):  # it changes nothing
                    return []
                return [replace(stored, value=result.operands[1], operator=result.operator)]
            case ast.If(test, then, otherwise):
                return self._branch(operators.condition(self._translate(test)), then, otherwise)
            case ast.For(ast.Name(name), ast.Call(callee, bounds, []), body, []) if (
                self._expressions.static(callee) is range
            ):
                return self._loop(name, [self._translate(bound) for bound in bounds], body)
            case ast.For() | ast.While():
                raise Refusal("a loop must be `for name in range(...)`, so that it has a fixed bound")
            case ast.Break() | ast.Continue():
                return [tree.Jump(ast.unparse(node))]
            case ast.Return(value):
                returned = self._translate(value, alone=True) if value else None
                self.returns(returned.type if returned else Scalar.NONE)
                if returned and returned.type is Scalar.NONE:
                    return [tree.Perform(returned), tree.Return(None)]
                return [tree.Return(returned)]
        raise Refusal(f"`{ast.unparse(node).splitlines()[0]}` is not in the kernel language")

    def returns(self, kind: Type) -> None:
        if isinstance(kind, RecordType | ArrayType):
            raise Refusal("a kernel cannot return a record or an array. Pass one in, and fill it")
        check_declared("the result", self._declared_result, kind)
        self.result = operators.join(self.result or kind, kind)

    def _assign_local(self, name: str, node: ast.expr) -> list[Statement]:
        scope = self._expressions.scope
        if name in scope:
            return [_store(scope[name], self._translate(node, alone=True))]
        if isinstance(node, ast.Call) and self._expressions.static(node.func) is zeros and not node.keywords:
            array = Variable(name + self._suffix, primitives.array_type([self._translate(size) for size in node.args]))
            scope[name] = read(array)
            return [tree.NewArray(array)]
        value = self._translate(node, alone=True)
        if isinstance(value.type, RecordType | ArrayType) or (
            isinstance(value.type, IntType) and value.value is not None
        ):
            held: list[Statement] = []
            scope[name] = self._pin(value, f"{name}_at", held)
            return held
        if value.type in (Scalar.UNWRAPPED, Scalar.NONE):
            raise Refusal(f"a local cannot hold {value.type}")
        variable = self._variables.get(name)
        if variable is None or variable.type != value.type or _holds_int(value.type):
            variable = self._variables[name] = Variable(name + self._suffix, value.type)
        scope[name] = read(variable)
        return [tree.Assign(scope[name], value)]

    def _pin(self, value: Expression, name: str, held: list[Statement]) -> Expression:
        """Python evaluates a row's index or a loop's bound once. Keep in a local any that could change later."""
        if isinstance(value, tree.Element):
            return replace(value, operands=tuple(self._pin(operand, name, held) for operand in value.operands))
        if not isinstance(value.type, IntType) or _is_steady(value):
            return value
        local = read(Variable(name + self._suffix, value.type))
        held.append(tree.Assign(local, value))
        return local

    def _branch(self, test: Expression, then: list[ast.stmt], otherwise: list[ast.stmt]) -> list[Statement]:
        if test.value is not None:
            return self.block(then if test.value else otherwise)
        before, blocks, scopes = self._expressions.scope, [], []
        for outcome, nodes in ((True, then), (False, otherwise)):
            with self._expressions.assuming(test, outcome):
                blocks.append(self.block(nodes))
                if not ends(blocks[-1]):
                    scopes.append(self._expressions.scope)
        if scopes:
            # A new local outlives the branches if all that go on have assigned it. Arrays and other names do not.
            kept = {k: v for k, v in scopes[0].items() if all(self._is_local(k, scope.get(k)) for scope in scopes)}
            # What the test has shown of an int still holds if only one branch goes on.
            self._expressions.scope = kept | (before if len(scopes) > 1 else {k: scopes[0][k] for k in before})
        return [tree.If(test, *blocks)]

    def _is_local(self, name: str, value: Expression | None) -> bool:
        return isinstance(value, tree.Read) and value.variable is self._variables.get(name)

    def _loop(self, name: str, bounds: list[Expression], body: list[ast.stmt]) -> list[Statement]:
        if name in self._expressions.scope:
            raise Refusal(f"{name} already has a value. Give the loop's variable its own name")
        if not 1 <= len(bounds) <= 3:
            raise Refusal("range takes 1 to 3 arguments")
        start, stop = bounds[:2] if len(bounds) > 1 else (operators.literal(0), bounds[0])
        stride = bounds[2].value if len(bounds) == 3 else 1
        if not (isinstance(start.type, IntType) and isinstance(stop.type, IntType) and type(stride) is int and stride):
            raise Refusal("range takes ints, and a constant stride that is not zero. Use index(x, count) for a bound")
        if len(bounds) == 3 and not isinstance(bounds[2], tree.Literal):
            raise Refusal("the stride of range must be a literal")
        first, last = (start.type.low, stop.type.high) if stride > 0 else (start.type.high, stop.type.low)
        rounds = range(first, last, stride)
        if not rounds:
            return []
        if (
            start.value is not None
            and stop.value is not None
            and len(rounds) <= self._most_unrolled
            and _unrolls(name, body)
        ):
            return self._unrolled(name, [constants.counted(bounds, value) for value in rounds], body)
        final = rounds[-1] if start.value is not None else last - (1 if stride > 0 else -1)
        operators.int_type(*sorted((first, final + stride)))  # the counter must not overflow as it leaves
        counter = Variable("i" if name == "_" else name, IntType(*sorted((first, final))))
        held: list[Statement] = []
        stop = self._pin(stop, f"{counter.name}_stop", held)
        return [*held, tree.For(counter, start, stop, stride, self._round(name, read(counter), "", body))]

    def _unrolled(self, name: str, values: list[tree.Literal], body: list[ast.stmt]) -> list[Statement]:
        block: list[Statement] = []
        for value in values:
            if not ends(block):
                suffix = f"_{value.alias.name.lower() if value.alias else value.value}".replace("-", "m")
                new = self._round(name, value, suffix, body)
                if block and len(list(tree.walk(new))) >= _PARAGRAPH:
                    new[0].paragraph = True
                block += new
        return block

    def _round(self, name: str, value: Expression, suffix: str, body: list[ast.stmt]) -> list[Statement]:
        saved = self._expressions.scope, self._variables, self._suffix
        self._expressions.scope, self._variables, self._suffix = saved[0] | {name: value}, {}, saved[2] + suffix
        block = self.block(body)
        self._expressions.scope, self._variables, self._suffix = saved
        return block


def _store(place: Expression, value: Expression) -> tree.Assign:
    owner = place.operands[0].type if isinstance(place, tree.Member | tree.Element) else None
    if _holds_int(place.type):
        raise Refusal("an int is assigned once, so that its range is known. Use `a if c else b`, or count in a u32")
    if isinstance(place.type, RecordType | ArrayType):
        raise Refusal("a record or an array cannot be replaced. Assign to its fields or elements")
    constant = getattr(owner if isinstance(owner, ArrayType) else place, "constant", False)
    if tree.root(place) is None or isinstance(owner, TupleType) or constant:
        raise Refusal("this is a constant, and cannot be assigned to")
    if place.type != value.type:
        raise Refusal(f"this holds {place.type}, and cannot take {value.type}")
    if tree.changed(value) and not all(
        _is_steady(part) for part in tree.parts(place) if isinstance(part.type, IntType)
    ):
        raise Refusal("this call could change the index that its result goes to. Give it its own line")
    return tree.Assign(place, value)


def _holds_int(kind: Type) -> bool:
    if isinstance(kind, TupleType):
        return any(_holds_int(inner) for _, inner in kind.fields)
    return isinstance(kind, IntType)


def _is_steady(value: Expression) -> bool:
    """Whether an int is made only of constants and other ints, which are assigned once."""
    if value.value is not None or (isinstance(value.type, IntType) and value.type.low == value.type.high):
        return True
    return _holds_int(value.type) and all(map(_is_steady, value.operands))


def _unrolls(name: str, body: list[ast.stmt]) -> bool:
    nodes = [node for statement in body for node in ast.walk(statement)]
    counted = any(isinstance(node, ast.Name) and node.id == name for node in nodes)
    return counted and not any(isinstance(node, ast.Break | ast.Continue) for node in nodes)
