"""Python source: its syntax tree, its comments, and errors that point into it."""

import ast
import inspect
import io
import linecache
import tokenize
from functools import cache
from typing import Any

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
        self._own_line: dict[int, str] = {}
        self._trailing: dict[int, str] = {}
        for token in tokenize.generate_tokens(io.StringIO(text).readline):
            remark = token.string.lstrip("#").strip()
            if token.type == tokenize.COMMENT and not remark.startswith(("noqa", "type:", "fmt:")):
                alone = token.line.lstrip().startswith("#")
                (self._own_line if alone else self._trailing)[token.start[0]] = remark

    def comment(self, statement: ast.stmt) -> str:
        """The comment lines just above a statement, and any at the end of its own."""
        first = statement.lineno
        while first - 1 in self._own_line:
            first -= 1
        last = statement.lineno if hasattr(statement, "body") else statement.end_lineno or statement.lineno
        found = (self._own_line.get(line) or self._trailing.get(line) for line in range(first, last + 1))
        return "\n".join(filter(None, found))

    def comment_on(self, name: str, scope: str = "") -> str:
        """The comment on a module's constant, or on a field of the class named `scope`."""
        classes = (node for node in ast.walk(self.tree) if isinstance(node, ast.ClassDef) and node.name == scope)
        for statement in next(classes, self.tree).body:
            if isinstance(statement, ast.Assign | ast.AnnAssign):
                target = statement.targets[0] if isinstance(statement, ast.Assign) else statement.target
                if isinstance(target, ast.Name) and target.id == name:
                    return self.comment(statement)
        return ""

    def error(self, node: ast.stmt | ast.expr, reason: object) -> KernelError:
        return KernelError(f"{self.path}, line {node.lineno}: {reason}.")


_parse = cache(Source)


def source_of(path: str) -> Source:
    linecache.checkcache(path)
    return _parse(path, "".join(linecache.getlines(path)))


def definition(function: Any) -> tuple[Source, ast.FunctionDef]:
    code = function.__code__
    source = source_of(code.co_filename)
    for node in ast.walk(source.tree):
        if isinstance(node, ast.FunctionDef) and _first_line(node) == code.co_firstlineno:
            return source, node
    raise KernelError(
        f"The source of the kernel {function.__qualname__} cannot be found. Keep it in a file, unchanged."
    )


def _first_line(node: ast.FunctionDef) -> int:
    return node.decorator_list[0].lineno if node.decorator_list else node.lineno


def field_comment(cls: type, name: str) -> str:
    owner = next(base for base in cls.__mro__ if name in inspect.get_annotations(base))
    return source_of(getattr(inspect.getmodule(owner), "__file__", "")).comment_on(name, owner.__name__)
