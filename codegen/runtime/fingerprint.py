"""Hashes of all that a verdict or machine code depends on, so that the cache cannot serve a stale one."""

import hashlib
from collections.abc import Iterator
from enum import Enum
from functools import cache, lru_cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from codegen import tree
from codegen.language.primitives import is_kernel
from codegen.runtime.layout import Layout, Layouts, RecordLayout
from codegen.source import code_facts


def digest(*parts: object) -> str:
    return hashlib.sha256(repr((_COMPILER, parts)).encode()).hexdigest()


def source_fingerprint(function: Any, layouts: tuple[Layout, ...], state: list[Any]) -> str:
    """Of the Python: each kernel that could be reached, what it names, and the layouts. `state` holds arrays."""
    classes = [cls for layout in layouts for cls in _classes(layout)]
    methods = {cls: _methods(cls) for cls in dict.fromkeys(classes)}
    kernels = list(dict.fromkeys([function, *(method for own in methods.values() for method in own.values())]))
    number = {each: k for k, each in enumerate(kernels)}

    def describe(value: Any) -> object:
        if is_kernel(value):
            if value not in number:
                number[value] = len(kernels)
                kernels.append(value)
            return "kernel", number[value]
        if isinstance(value, np.ndarray):
            return value.dtype.str, value.shape, value.tobytes(), any(np.may_share_memory(value, a) for a in state)
        if isinstance(value, np.generic):
            return value.dtype.str, value.tobytes()
        if isinstance(value, type) and issubclass(value, tuple):
            return describe_tuple(value)
        if callable(value) and hasattr(value, "__qualname__"):
            return getattr(value, "__module__", ""), value.__qualname__
        return value if type(value) in (bool, int, float, str) else type(value).__name__

    @cache
    def describe_tuple(cls: type) -> str:
        return digest(cls.__qualname__, [(k, describe(v)) for k, v in getattr(cls, "__annotations__", {}).items()])

    parts: list[object] = [layouts, [{name: number[each] for name, each in methods[cls].items()} for cls in classes]]
    for each in kernels:  # grows as it goes
        if isinstance(each, FunctionType):
            named = [(name, describe(value)) for name, value in (*each.__annotations__.items(), *_named(each))]
            parts.append((_code_digest(each.__code__), vars(each)["is_rare"], each.__defaults__ is None, named))
        else:
            parts.append(type(each).__name__)
    return digest(parts)


class TreeFingerprints:
    """Of checked functions. Names and proved ranges are left out, since the machine code does not use them."""

    def __init__(self, layouts: Layouts) -> None:
        self._layouts = layouts
        self._known: dict[tree.Function, str] = {}

    def of(self, function: tree.Function) -> str:
        if function not in self._known:
            parts = list(function.parameters.items()), function.result, function.body, function.rare
            self._known[function] = digest(self._describe(parts, {}))
        return self._known[function]

    def _describe(self, node: Any, variables: dict[tree.Variable, int]) -> object:
        match node:
            case None | str() | int() | Enum():
                return node
            case list() | tuple():
                return [self._describe(each, variables) for each in node]
            case tree.Function():
                return self.of(node)
            case tree.Variable():
                return variables.setdefault(node, len(variables)), self._describe(node.type, variables)
            case tree.IntType() | tree.RecordType():
                return type(node).__name__
            case tree.ArrayType():
                return node.element, node.symmetric, len(node.shape) if node.sizes_are_data else node.shape
            case tree.TupleType():
                return self._describe(node.fields, variables)
            case tree.Member(operands=[tree.Expression(tree.RecordType(record)) as owner]):
                placed = self._layouts[record].by_name[node.name]
                return placed.constant, placed.word, placed.slot, self._describe((node.type, owner), variables)
            case np.ndarray() | np.generic():
                return node.dtype.str, node.shape, node.tobytes()
        parts = [value for name, value in vars(node).items() if name not in tree.FOR_READERS]
        return type(node).__name__, self._describe(parts, variables)


@lru_cache(maxsize=4096)
def _code_digest(code: CodeType) -> str:
    return digest(code_facts(code))


def _classes(layout: Layout) -> Iterator[type]:
    if isinstance(layout, RecordLayout):
        yield layout.cls
        for _, placed in layout.fields:
            yield from _classes(placed.layout)


def _methods(cls: type) -> dict[str, Any]:
    written = (item for base in cls.__mro__ for item in vars(base).items())
    return {name: value for name, value in written if is_kernel(value) and getattr(cls, name) is value}


def _named(function: Any) -> list[tuple[str, Any]]:
    """What a kernel takes from its closure, from its module, and from modules that it names."""
    code = function.__code__
    named = [
        (name, cell.cell_contents) for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True)
    ]
    named += [(name, function.__globals__[name]) for name in code.co_names if name in function.__globals__]
    seen = set()
    for _, value in named:  # grows as it goes, to follow package.module.name
        if isinstance(value, ModuleType) and value not in seen:
            seen.add(value)
            named += [(name, vars(value)[name]) for name in code.co_names if name in vars(value)]
    return named


def _compiler_hash() -> str:
    package = Path(__file__).parents[1]
    sources = sorted(path for path in package.rglob("*.py") if path.parent.name != "c")
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


_COMPILER = _compiler_hash()
