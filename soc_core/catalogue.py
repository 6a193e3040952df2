"""Finding a method by its name."""

import hashlib
import importlib
import pkgutil
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType

from codegen.errors import CellgaugeError, did_you_mean
from soc_core.method.core import Method
from soc_core.published import methods
from soc_core.robust.method import ROBUST
from soc_core.voltage_only.method import VOLTAGE_ONLY

DEFAULT_METHOD = "robust"
_OURS = {DEFAULT_METHOD: ROBUST, "voltage-only": VOLTAGE_ONLY}


def method_names() -> list[str]:
    return sorted([*_OURS, *(module.name.replace("_", "-") for module in pkgutil.iter_modules(methods.__path__))])


def split_method(name: str) -> tuple[Path | None, str]:
    """The user's file, if `name` is `file.py:name`, and the name proper."""
    file, _, bare = name.rpartition(":")
    return (Path(file), bare) if file.endswith(".py") else (None, name)


def find_method(name: str) -> Method:
    """A built-in method, or `file.py:name` for a `Method` in a file of your own, which this runs."""
    path, bare = split_method(name)
    if path is None:
        if name not in method_names():
            known = ", ".join(method_names())
            guess = did_you_mean(name, method_names())
            raise CellgaugeError(f"There is no method {name!r}. {guess}Choose from {known}, or give file.py:name.")
        if name in _OURS:
            return _OURS[name]
        built_in: Method = importlib.import_module(f"{methods.__name__}.{name.replace('-', '_')}").METHOD
        return built_in
    try:
        module = _run_file(path.resolve(), path.read_bytes())
    except OSError as error:
        raise CellgaugeError(f"{path}: cannot read the method's file: {error.strerror}.") from error
    found = {key: value for key, value in vars(module).items() if isinstance(value, Method)}
    if bare not in found:
        raise CellgaugeError(f"{path} defines no Method named {bare!r}. It has: {', '.join(found) or 'none'}.")
    return found[bare]


@cache
def _run_file(path: Path, source: bytes) -> ModuleType:
    module = ModuleType(f"cellgauge_method_{hashlib.sha256(source).hexdigest()[:16]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    with blame(path):
        exec(compile(source, str(path), "exec"), vars(module))
    return module


@contextmanager
def blame(path: Path | None) -> Iterator[None]:
    """Turn an exception that arose in a user's file into a message with its line."""
    try:
        yield
    except Exception as error:
        name = str(path and path.resolve())
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == name]
        if isinstance(error, SyntaxError):
            lines.append(error.lineno)
        if not lines or isinstance(error, CellgaugeError):
            raise
        raise CellgaugeError(f"{path}, line {lines[-1]}: {type(error).__name__}: {error}") from error
