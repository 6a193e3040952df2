"""Machine code for kernels, kept in the user's cache folder. A warm start does not even import numba."""

import ctypes
import hashlib
import logging
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
from platformdirs import user_cache_path

from codegen.errors import CellgaugeError
from codegen.files import write_whole
from codegen.runtime.fingerprint import fingerprint, reachable
from codegen.runtime.layout import Layout

ENTRY = "cellgauge_entry"
_DIGEST_BYTES = 32
_llvm_lock = threading.Lock()
_logger = logging.getLogger("cellgauge.compile")


def cache_folder() -> Path:
    return Path(os.environ.get("CELLGAUGE_CACHE") or user_cache_path("cellgauge"))


def entry_point(function: Any, layouts: tuple[Layout, ...]) -> Callable[[int, int], None]:
    """The kernel as a native function of the addresses of its argument slots and of its result."""
    with _llvm_lock:
        return _load(function, layouts)[0]


@cache
def _load(function: Any, layouts: tuple[Layout, ...]) -> tuple[Callable[[int, int], None], object]:
    key = hashlib.sha256(repr((fingerprint(function, layouts), _host(), version("numba"))).encode()).hexdigest()
    path = cache_folder() / f"{key[:40]}.kernel"
    code = _read(path)
    if code is None:
        _logger.info("Compiling with numba. The result is kept for next time.")
        code = _compile(function, layouts)
        with suppress(CellgaugeError):  # a cache that cannot be written costs time, and nothing else
            write_whole(path, hashlib.sha256(code).digest() + code)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(engine.get_function_address(ENTRY)), engine


def _read(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    digest, code = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
    return code if hashlib.sha256(code).digest() == digest else None


def _compile(function: Any, layouts: tuple[Layout, ...]) -> bytes:
    from codegen.runtime.numba_compiler import compile_module

    text, name = compile_module(function, layouts, reachable(function, layouts))
    module = llvm.parse_assembly(text)
    module.get_function(name).name = ENTRY
    for each in (*module.functions, *module.global_variables):
        if not each.is_declaration and each.name != ENTRY:
            each.linkage = "internal"
    machine = _target_machine()
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
    builder.getModulePassManager().run(module, builder)
    # With no outside call there is no allocation, no exception and no maths library.
    outside = [each.name for each in module.functions if each.is_declaration and not each.name.startswith("llvm.")]
    if outside:
        raise CellgaugeError(f"{function.__qualname__} needs {', '.join(outside)}. Keep to the kernel language.")
    return bytes(machine.emit_object(module))


@cache
def _host() -> tuple[str, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _target_machine() -> Any:
    triple, cpu, features = _host()
    return llvm.Target.from_triple(triple).create_target_machine(cpu, features, opt=3, jit=True)
