"""Named constants, with what a reader of the C needs: where each belongs, its comment, and the names of its fellows."""

import ast
import sys
from collections import defaultdict
from typing import Any

import numpy as np

from codegen import tree
from codegen.front import operators
from codegen.language import Record, f32
from codegen.language.record import members
from codegen.source import Refusal, Source, assigned_names, field_comment, source_of


def constant_type(value: Any) -> tree.Type:
    if not isinstance(value, np.ndarray):
        return operators.type_of(value)
    if value.dtype != f32 or not value.size or not 1 <= value.ndim <= 3 or not np.isfinite(value).all():
        raise Refusal("a table must hold finite float32 values, in 1 to 3 dimensions. Make it with table()")
    return tree.ArrayType(value.shape, constant=True)


def module_constant(namespace: dict[str, Any], name: str, value: Any) -> tree.Constant:
    """`name` in a module, traced back through imports to where it is written."""
    source = source_of(namespace.get("__file__") or "")
    for statement in source.tree.body:
        if isinstance(statement, ast.ImportFrom) and (module := sys.modules.get(statement.module or "")):
            for alias in statement.names:
                imported = (alias.asname or alias.name) == name and vars(module).get(alias.name) is value
                if imported and vars(module) is not namespace:
                    return module_constant(vars(module), alias.name, value)
    written = next((each for each in source.tree.body if name in assigned_names(each)), None)
    is_ours = "." in namespace.get("__name__", "")  # a user's file has no stable name
    stem = namespace["__name__"].rpartition(".")[2] if is_ours else "module"
    origin = tree.Origin(
        namespace.get("__name__", ""),
        _summary(namespace.get("__doc__")) or "Constants.",
        (written.lineno, assigned_names(written).index(name)) if written else (0, 0),
        stem,
        _series(source, namespace, written) if written and type(value) is int else (),
    )
    return tree.Constant(constant_type(value), value=value, name=name, comment=source.comment_on(name), origin=origin)


def _series(source: Source, namespace: dict[str, Any], written: ast.stmt) -> tuple[tuple[str, str], ...]:
    """The names, with their comments, that count 0, 1, 2 and so on. Their count may stand on the line below."""
    runs: list[list[tuple[str, ast.stmt]]] = [[]]
    for statement in source.tree.body:
        names = assigned_names(statement)
        values = [value if type(value := namespace.get(name)) is int else None for name in names]
        if not names or values != [len(runs[-1]) + k for k in range(len(names))]:
            runs.append([])
        if values == [len(runs[-1]) + k for k in range(len(names))]:
            runs[-1] += [(name, statement) for name in names]
    for run in (run for run in runs if len(run) > 1):
        if run[0][1].lineno <= written.lineno <= (run[-1][1].end_lineno or 0) + 1:
            return tuple((name, source.comment(at) if name == assigned_names(at)[0] else "") for name, at in run)
    return ()


def counted(bounds: list[tree.Expression], value: int) -> tree.Literal:
    """A round of an unrolled loop. It keeps its name if the loop's bounds are those of a series."""
    literal = operators.literal(value)
    for part in (part for bound in bounds for part in tree.parts(bound)):
        named = part.alias if isinstance(part, tree.Literal) else part
        if isinstance(named, tree.Constant) and 0 <= value < len(named.origin.series):
            name, comment = named.origin.series[value]
            alias = tree.Constant(literal.type, value=value, name=name, comment=comment, origin=named.origin)
            return tree.Literal(literal.type, value=value, alias=alias)
    return literal


class Holders:
    """Tells records of one class apart, by the fields that hold them."""

    def __init__(self) -> None:
        self._paths: dict[type, dict[Record, tuple[str, ...]]] = defaultdict(dict)

    def add(self, record: Record, path: tuple[str, ...] = ()) -> None:
        if record not in self._paths[type(record)]:
            self._paths[type(record)][record] = path
            for member in members(record):
                if isinstance(member.value, Record):
                    self.add(member.value, (*path, member.name))

    def name(self, record: Record) -> str:
        """The shortest end of its path that no other of its class has. Empty if it has no rival."""
        paths = self._paths[type(record)]
        own, others = paths.get(record, ()), [path for other, path in paths.items() if other is not record]
        ends = (own[-k:] for k in range(1, len(own) + 1) if all(path[-k:] != own[-k:] for path in others))
        return "_".join(next(ends, own)) if others else ""

    def constant(self, record: Record, name: str, value: Any) -> tree.Constant:
        """A Final field. It goes by its class, unless another of that class holds another value."""
        cls = type(record)
        differs = any(not np.array_equal(getattr(other, name), value) for other in self._paths[cls])
        owner = (differs and self.name(record)) or cls.__name__
        heading = ": ".join(filter(None, (owner, _summary(cls.__doc__))))
        place = [member.name for member in members(record)].index(name)
        comment = "\n".join(filter(None, (field_comment(cls, name), record.table_legend(name))))
        origin = tree.Origin(cls.__module__, heading, (place, 0), self.name(record))
        return tree.Constant(constant_type(value), value=value, name=f"{owner}_{name}", comment=comment, origin=origin)


def _summary(doc: str | None) -> str:
    return " ".join((doc or "").strip().partition("\n\n")[0].split())
