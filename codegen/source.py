"""Python source: its syntax tree, its comments, and errors that point into it."""

import ast
import inspect
import io
import linecache
import tokenize
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property
from types import CodeType, FunctionType
from typing import Any, get_type_hints

from codegen.errors import CellgaugeError


class Refusal(Exception):
    """Why something is outside the language. The translator adds the file and the line."""


class KernelError(CellgaugeError):
    """A kernel is outside the language."""


class Source:
    """One Python file."""

    def __init__(self, path: str, text: str) -> None:
        self.path = path
        self.tree = ast.parse(text)
        self._text = text
        self._lines = text.split("\n")

    @cached_property
    def functions(self) -> dict[int, ast.FunctionDef]:
        """By the line that Python gives as their first."""
        found = (node for node in _statements(self.tree) if isinstance(node, ast.FunctionDef))
        return {node.decorator_list[0].lineno if node.decorator_list else node.lineno: node for node in found}

    @cached_property
    def _classes(self) -> list[ast.ClassDef]:
        return [node for node in _statements(self.tree) if isinstance(node, ast.ClassDef)]

    @cached_property
    def _comments(self) -> tuple[dict[int, str], dict[int, str]]:
        """By line: those that stand alone, and those that follow code."""
        own_line: dict[int, str] = {}
        trailing: dict[int, str] = {}
        for token in tokenize.generate_tokens(io.StringIO(self._text).readline):
            remark = token.string.lstrip("#").strip()
            if token.type == tokenize.COMMENT and not remark.startswith(("noqa", "type:", "fmt:")):
                (own_line if token.line.lstrip().startswith("#") else trailing)[token.start[0]] = remark
        return own_line, trailing

    @cached_property
    def _compiled(self) -> set[object]:
        return _compile(self.path, self.tree.body)

    def compiles_to(self, code: CodeType) -> bool:
        facts = code_facts(code)
        # A notebook compiles each statement alone, which can give other bytecode.
        return facts in self._compiled or any(facts in _compile(self.path, [each]) for each in self.tree.body)

    def mentions(self, attribute: str) -> bool:
        return any(isinstance(node, ast.Attribute) and node.attr == attribute for node in ast.walk(self.tree))

    def comment(self, statement: ast.stmt) -> str:
        """The comment lines just above a statement, and any at the end of its own."""
        own_line, trailing = self._comments
        first = statement.lineno
        while first - 1 in own_line:
            first -= 1
        last = statement.lineno if hasattr(statement, "body") else statement.end_lineno or statement.lineno
        found = (own_line.get(line) or trailing.get(line) for line in range(first, last + 1))
        return "\n".join(filter(None, found))

    def starts_paragraph(self, statement: ast.stmt) -> bool:
        """Whether a blank line or a comment stands above it."""
        above = self._lines[statement.lineno - 2].strip()
        return not above or statement.lineno - 1 in self._comments[0]

    def declaration(self, name: str, scope: str = "") -> ast.stmt | None:
        """Of a module's constant, or of a field or a method of the class named `scope`."""
        classes = (node for node in self._classes if node.name == scope)
        for statement in (each for body in (classes if scope else [self.tree]) for each in body.body):
            if name in assigned_names(statement) or (isinstance(statement, ast.FunctionDef) and statement.name == name):
                return statement
        return None

    def comment_on(self, name: str, scope: str = "") -> str:
        statement = self.declaration(name, scope)
        return self.comment(statement) if statement else ""

    def error(self, node: ast.stmt | ast.expr, reason: object) -> KernelError:
        return KernelError(f"{self.path}, line {node.lineno}: {reason}.")


_parse = cache(Source)


def source_of(path: str) -> Source:
    linecache.checkcache(path)
    return _parse(path, "".join(linecache.getlines(path)))


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.expr):
            yield child
            yield from _statements(child)


@cache  # each use of a constant searches its module
def assigned_names(statement: ast.stmt) -> tuple[str, ...]:
    match statement:
        case ast.Assign([target, *_]) | ast.AnnAssign(target):
            return tuple(each.id for each in ast.walk(target) if isinstance(each, ast.Name))
    return ()


def code_facts(code: CodeType) -> object:
    """What a function's code does, wherever it stands in its file."""
    constants = repr([None if isinstance(each, CodeType) else each for each in code.co_consts])
    return code.co_name, code.co_code, constants, code.co_names, code.co_varnames, code.co_argcount


def _compile(path: str, statements: list[ast.stmt]) -> set[object]:
    codes = []
    with suppress(SyntaxError):
        codes.append(compile(ast.Module(statements, []), path, "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT, True))
    for code in codes:  # grows as it goes
        codes += [each for each in code.co_consts if isinstance(each, CodeType)]
    return {code_facts(code) for code in codes}


def definition(function: Any) -> tuple[Source, ast.FunctionDef]:
    """The source of a function, which must be what CPython runs."""
    code = inspect.unwrap(function).__code__
    place = f"{code.co_filename}, line {code.co_firstlineno}"
    if not isinstance(function, FunctionType) or function.__code__ is not code:
        raise KernelError(f"{place}: {code.co_name} has another decorator, which only CPython would run. Remove it.")
    with suppress(SyntaxError):
        source = source_of(code.co_filename)
        node = source.functions.get(code.co_firstlineno)
        if node and node.name == code.co_name and source.compiles_to(code):
            return source, node
    raise KernelError(
        f"{place}: the source of {function.__qualname__} cannot be found, or has changed since Python read it. "
        "Keep a kernel in a file, and import it again after an edit."
    )


def hints_of(owner: Any) -> dict[str, Any]:
    """The annotations of a function or a class. A name that is imported only for mypy stands for any record."""
    missing: dict[str, Any] = {}
    while True:
        try:
            return get_type_hints(owner, localns=missing or None)
        except NameError as error:
            if not error.name or error.name in missing:
                raise
            missing[error.name] = type(error.name, (), {})


def _declared_in(cls: type, name: str) -> tuple[Source, str]:
    owner = next(base for base in cls.__mro__ if name in inspect.get_annotations(base) or name in vars(base))
    return source_of(getattr(inspect.getmodule(owner), "__file__", "")), owner.__name__


def field_comment(cls: type, name: str) -> str:
    source, scope = _declared_in(cls, name)
    return source.comment_on(name, scope)


def field_place(cls: type, name: str) -> str:
    """The file and the line of a field or a method."""
    source, scope = _declared_in(cls, name)
    statement = source.declaration(name, scope)
    return f"{source.path}, line {statement.lineno}" if statement else cls.__module__


def field_error(cls: type, name: str, reason: str) -> KernelError:
    return KernelError(f"{field_place(cls, name)}: {cls.__name__}.{name} {reason}.")
