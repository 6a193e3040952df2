"""Kernels written as text: loading them, and translating them to a C library."""

import importlib.util
import sys
import textwrap
import zlib

import cffi

from codegen.c import support
from codegen.c.unit import Unit
from codegen.front.translator import Translator
from firmware.toolchains import find_toolchain

PREAMBLE = "from typing import Final, NamedTuple\nfrom cellgauge.kernels import *\n"
STRICT = ["-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Wdouble-promotion", "-Wshadow", "-Werror"]


def load(folder, text, preamble=PREAMBLE):
    """The module of this text, whose first line is line 3 of its file."""
    name = f"kernels_{zlib.crc32(f'{folder}{text}'.encode()):x}"
    path = folder / f"{name}.py"
    path.write_text(preamble + textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
    spec = importlib.util.spec_from_file_location(name, path)
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def to_c(kernel, *argument_types):
    """The declarations and the definitions, with the kernel named `entry`."""
    function = Translator().entry(kernel, *argument_types)
    unit = Unit("k", {id(function): "entry"})
    unit.function(function)
    return "".join(unit.records) + unit.prototypes["entry"], unit.source()


def to_library(folder, kernel, *argument_types, flags=()):
    declarations, definitions = to_c(kernel, *argument_types)
    source, library = folder / "kernel.c", folder / "kernel.so"
    source.write_text(f"{support.GUARDS}#include <stdbool.h>\n#include <stdint.h>\n{declarations}{definitions}")
    find_toolchain("host").build([source], library, flags=["-shared", "-fPIC", *flags])
    ffi = cffi.FFI()
    ffi.cdef(declarations)
    return ffi, ffi.dlopen(str(library))
