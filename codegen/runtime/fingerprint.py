"""Everything that a kernel's machine code depends on, so that the cache cannot serve stale code."""

import hashlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from codegen.language.primitives import is_kernel
from codegen.runtime.layout import Layout, RecordLayout


def reachable(function: Any, layouts: tuple[Layout, ...]) -> list[Any]:
    """The kernel, the methods of the records that it is given, and all the kernels that those name."""
    found = dict.fromkeys([function, *(method for layout in layouts for _, method in _methods(layout))])
    pending = list(found)
    while pending:
        for _, value in _named(pending.pop()):
            if is_kernel(value) and value not in found:
                found[value] = None
                pending.append(value)
    return list(found)


def fingerprint(function: Any, layouts: tuple[Layout, ...]) -> str:
    """A hash of the kernels' code, the constants that they name, the layouts, and the language itself."""
    kernels = reachable(function, layouts)
    number = {each: k for k, each in enumerate(kernels)}

    def describe(value: Any) -> object:
        if isinstance(value, np.ndarray | np.generic):
            return value.dtype.name, value.shape, value.tobytes()
        if isinstance(value, FunctionType | type):
            return number.get(value), value.__qualname__, getattr(value, "_fields", None)
        return value if isinstance(value, int | float | tuple) else None

    parts: list[object] = [_language_hash(), layouts]
    parts += [(name, number[method]) for layout in layouts for name, method in _methods(layout)]
    for each in kernels:
        code = each.__code__
        parts += [code.co_code, code.co_consts, code.co_names, [(name, describe(v)) for name, v in _named(each)]]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _methods(layout: Layout) -> Iterator[tuple[str, Any]]:
    if isinstance(layout, RecordLayout):
        yield from (
            (name, getattr(layout.cls, name)) for name in dir(layout.cls) if is_kernel(getattr(layout.cls, name, None))
        )
        for _, placed in layout.fields:
            yield from _methods(placed.layout)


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


@cache
def _language_hash() -> str:
    package = Path(__file__).parents[1]
    sources = sorted([*package.glob("language/*.py"), *package.glob("runtime/*.py")])
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
