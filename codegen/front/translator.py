"""Kernels to typed functions: one for each set of argument types that a kernel is called with."""

import ast
import inspect
from typing import Any, get_type_hints

from codegen import tree
from codegen.errors import CellgaugeError
from codegen.front.expressions import Expressions, check_declared
from codegen.front.source import KernelError, Refusal, definition
from codegen.front.statements import Statements, ends, read
from codegen.language.record import Record, members, word_count
from codegen.prune import prune
from codegen.tree import RecordType, Scalar, Type, Variable


class Translator:
    def __init__(self) -> None:
        self._functions: dict[tuple[Any, tuple[Type, ...]], tree.Function] = {}
        self._active: list[Any] = []

    def entry(self, kernel: Any, *arguments: Type) -> tree.Function:
        """A kernel that C code will call, and so keeps all its parameters. Ask for it before its callers."""
        owned: set[Record] = set()
        for argument in arguments:
            if isinstance(argument, RecordType):
                _check_state(argument.record, owned)
        try:
            return self.specialise(kernel, arguments, keep_parameters=True)
        except Refusal as refusal:
            source, node = definition(kernel)
            raise source.error(node, refusal) from None

    def specialise(self, kernel: Any, arguments: tuple[Type, ...], keep_parameters: bool = False) -> tree.Function:
        if (kernel, arguments) not in self._functions:
            # One method may call itself on another record, such as a part that it wraps.
            identity = kernel, arguments[0] if arguments and isinstance(arguments[0], RecordType) else None
            if identity in self._active:
                raise Refusal(f"{kernel.__qualname__} calls itself. Recursion has no fixed bound")
            self._active.append(identity)
            try:
                self._functions[kernel, arguments] = self._translate(kernel, arguments, keep_parameters)
            except KernelError as error:
                # The line may be in one of our kernels, and the cause in the user's class that reached it.
                raise KernelError(f"{error}\n  in {_name(kernel, arguments)}") from None
            self._active.pop()
        return self._functions[kernel, arguments]

    def _translate(self, kernel: Any, arguments: tuple[Type, ...], keep_parameters: bool) -> tree.Function:
        source, node = definition(kernel)
        names = [argument.arg for argument in node.args.args]
        if len(names) != len(inspect.signature(kernel).parameters) or node.args.defaults:
            raise source.error(node, "a kernel takes only plain parameters, with no defaults")
        if len(names) != len(arguments):
            raise Refusal(f"{kernel.__qualname__} takes {len(names)} arguments, not {len(arguments)}")
        if ast.unparse(node.body[-1]) == "raise NotImplementedError" and names[:1] == ["self"]:
            raise Refusal(f"{arguments[0]} must supply the kernel {node.name}({', '.join(names)})")
        hints = get_type_hints(kernel)
        if missing := [name for name in (*names, "return") if name not in hints and name != "self"]:
            raise source.error(node, f"annotate {' and '.join(missing)}")
        for name, argument in zip(names, arguments, strict=True):
            check_declared(f"{kernel.__qualname__}'s argument {name}", hints.get(name), argument)

        parameters = [Variable(name, argument) for name, argument in zip(names, arguments, strict=True)]
        expressions = Expressions(kernel, source, self.specialise)
        expressions.scope = {parameter.name: read(parameter) for parameter in parameters}
        statements = Statements(source, expressions, hints["return"], unroll=not kernel.is_rare)
        body = statements.block(node.body)
        if not ends(body) and hints["return"] is not type(None):
            raise source.error(node, "this kernel can end without returning a value")

        name = _name(kernel, arguments)
        doc = ast.get_docstring(node) or ""
        function = tree.Function(
            name, doc, dict(enumerate(parameters)), statements.result or Scalar.NONE, body, kernel.is_rare
        )
        prune(function, keep_parameters)
        return function


def _name(kernel: Any, arguments: tuple[Type, ...]) -> str:
    """A method goes by the class of its record, which may only inherit it."""
    is_method = list(inspect.signature(kernel).parameters)[:1] == ["self"]
    return f"{arguments[0]}.{kernel.__name__}" if is_method else str(kernel.__name__)


def _check_state(record: Record, owned: set[Record]) -> None:
    """C and numba copy a record into each owner, where Python would share it."""
    if record in owned and word_count(record):
        raise CellgaugeError(f"One {type(record).__name__} with state is held by two records. Give it one owner.")
    owned.add(record)
    for member in members(record):
        if isinstance(member.value, Record):
            _check_state(member.value, owned)
