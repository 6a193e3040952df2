"""The header and the source file of a gauge: which kernels are public, and under what names."""

import re
import zlib
from dataclasses import dataclass
from string import Template

import numpy as np

from codegen.c import support, text
from codegen.c.soft_float import soft_float_source
from codegen.c.unit import Unit
from codegen.errors import CellgaugeError
from codegen.front.translator import Translator
from codegen.language.record import word_count
from codegen.runtime.runner import Interpreter
from codegen.tree import ArrayType, RecordType, Scalar
from soc_core.catalogue import split_method
from soc_core.design import Design
from soc_core.estimator import SOC_UNKNOWN
from soc_core.gauge.selftest import Selftest
from soc_core.gauge.snapshots import Snapshots
from soc_core.method import flags

# Every gauge has these. For each later call, such as cg_adopt, the header defines a macro, such as CG_HAS_ADOPT.
FIRST_CALLS = frozenset({"init", "step", "set_soc", "sleep", "save", "restore", "selftest"})

_HEADER = """\
$banner
#ifndef ${P}_CELLGAUGE_H
#define ${P}_CELLGAUGE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define ${P}_STEP_S $step_s /* Call ${p}_step this often. */
#define ${P}_SERIES $series /* The number of cell voltages that ${p}_step takes. */
#define ${P}_SOC_UNKNOWN ($soc_unknown) /* For ${p}_init, when there is no guess. */
#define ${P}_SNAPSHOT_SIZE ${snapshot_size}U /* The bytes that ${p}_save writes. */

/* The calls that a gauge from an earlier release may lack. */
$later_calls

$flags
$records
$init_doc
void ${p}_init(${p}_state_t *state, float soc);

$prototypes
/* Take up a snapshot, in place of ${p}_init or after it. `size` is the number of bytes that were saved.
 * False, with the state untouched, if it is damaged or was made for another cell, method, step or pack.
 */
bool ${p}_restore(${p}_state_t *state, const uint8_t *snapshot, size_t size);

/* Like ${p}_restore, for a snapshot of this very battery from other firmware: any cell file, method, step or release.
 * False, with the state untouched, if it is damaged or is of another number of cells.
 */
bool ${p}_adopt(${p}_state_t *state, const uint8_t *snapshot, size_t size);

/* True if this compiler and FPU reproduce the reference bits. It keeps a state and an output on the stack. */
bool ${p}_selftest(void);

#ifdef __cplusplus
}
#endif

#endif
"""

_INCLUDE = """\
/* The header may lie beside this file, on the include path, or where it was generated. */
#if !defined(__has_include)
#include "cellgauge.h"
#elif __has_include("cellgauge.h")
#include "cellgauge.h"
#endif
#ifndef ${P}_CELLGAUGE_H /* none was found, or that of another gauge */
#include "../include/cellgauge.h"
#endif"""

_SOURCE = """\
$banner

$guards
$include

$body
/* The name that this calls holds a digest of the C above, by which `verify --elf` knows a stale build. */
void ${p}_init(${p}_state_t *state, float soc)
{
    $init(state, soc);
}

/* Snapshots take the state as 32-bit words, so it must have no padding. */
bool ${p}_restore(${p}_state_t *state, const uint8_t *snapshot, size_t size)
{
    return (sizeof(*state) == ${state_bytes}U) && (size <= ${longest}U)
        && $take(state, snapshot, (uint32_t)size, false);
}

bool ${p}_adopt(${p}_state_t *state, const uint8_t *snapshot, size_t size)
{
    return (sizeof(*state) == ${state_bytes}U) && (size <= ${longest}U)
        && $take(state, snapshot, (uint32_t)size, true);
}

bool ${p}_selftest(void)
{
    ${p}_state_t state;
    ${p}_output_t out;
    return (sizeof(state) == ${state_bytes}U) && ($digest(&state, &out) == $expected);
}

$soft_float"""


@dataclass(frozen=True)
class Library:
    header: str
    source: str
    kernels: dict[str, str]  # the Python name of each C function


def translate(design: Design, prefix: str = "cg") -> Library:
    """The C of a design. Raises if any of its kernels is outside the language."""
    if not re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", prefix) or len(prefix) > 20:
        raise CellgaugeError(
            f"The prefix {prefix!r} cannot start a C name. Use up to 20 of a-z, 0-9 and _, such as bms1."
        )
    gauge = design.build()
    out, snapshots, selftest = gauge.new_output(), design.snapshots(gauge), Selftest(design.group())
    upper, number = prefix.upper(), Scalar.F32
    state_type, out_type, format_type = RecordType(gauge), RecordType(out), RecordType(snapshots)
    voltages = ArrayType((design.series,), size_name=f"{upper}_SERIES") if design.series > 1 else number
    saved = ArrayType((snapshots.size,), Scalar.U8, size_name=f"{upper}_SNAPSHOT_SIZE")

    translator, kernels = Translator(), type(gauge)
    init = translator.entry(kernels.init, state_type, number)
    entries = {
        "step": translator.entry(kernels.step, state_type, number, voltages, number, out_type),
        "set_soc": translator.entry(kernels.set_soc, state_type, number, number),
        "sleep": translator.entry(kernels.sleep, state_type, number),
        "charge_complete": translator.entry(kernels.charge_complete, state_type),
        "save": translator.entry(Snapshots.save, format_type, state_type, saved),
    }
    if gauge.has_update:
        entries["update"] = translator.entry(
            kernels.update, state_type, number, number, number, voltages, number, out_type
        )
    offered = ArrayType((snapshots.longest,), Scalar.U8)
    take = translator.entry(Snapshots.take, format_type, state_type, offered, Scalar.U32, Scalar.BOOL)
    digest = translator.entry(Selftest.digest, RecordType(selftest), state_type, out_type)

    public = {id(function): f"{prefix}_{name}" for name, function in entries.items()}
    public |= {id(gauge): f"{prefix}_state_t", id(out): f"{prefix}_output_t"}
    public |= {id(getattr(flags, name)): f"{upper}_FLAG_{name}" for name in flags.MEANINGS}
    unit = Unit(prefix, public)
    unit.file_names |= set(
        re.findall(rf"\b(?:{prefix}|{upper})_\w+", Template(_HEADER).safe_substitute(p=prefix, P=upper))
    )
    later_calls = [f"{upper}_HAS_{name.upper()}" for name in ("adopt", *entries) if name not in FIRST_CALLS]
    unit.file_names |= set(later_calls)
    unstamped = unit.function(init)
    for function in entries.values():
        unit.function(function)
    names = {"take": unit.function(take), "digest": unit.function(digest)}
    body = unit.source()
    names["init"] = f"{prefix}_{zlib.crc32(body.encode()):08x}_init"
    unit.kernels[names["init"]] = unit.kernels.pop(unstamped)

    values = names | {
        "p": prefix,
        "P": upper,
        "banner": "\n".join(text.comment(_describe(design))),
        "step_s": text.number(np.float32(design.step_s)),
        "series": design.series,
        "soc_unknown": text.number(SOC_UNKNOWN),
        "snapshot_size": snapshots.size,
        "longest": snapshots.longest,
        "state_bytes": 4 * word_count(gauge),
        "later_calls": "\n".join(f"#define {name} 1" for name in later_calls),
        "flags": "\n".join(_flag_lines(upper)),
        "records": "".join(unit.records),
        "prototypes": "\n".join(unit.prototypes.values()),
        "include": header_include(prefix),
        "guards": support.GUARDS,
        "init_doc": "\n".join(unit.doc(init)),
        "body": re.sub(rf"\b{unstamped}\(", f"{names['init']}(", body),
        "soft_float": soft_float_source(prefix),
        "expected": text.number(Interpreter().call(Selftest.digest, selftest, gauge, out)),
    }
    return Library(Template(_HEADER).substitute(values), Template(_SOURCE).substitute(values), unit.kernels)


def stamps(names: str, prefix: str) -> set[str]:
    """The digests of generated C that stand in this text, which is a source file or a firmware's symbols."""
    return set(re.findall(rf"\b{prefix}_([0-9a-f]{{8}})_init\b", names))


def header_include(prefix: str) -> str:
    """The lines by which a file of src/ finds the gauge's header, wherever a build has copied the two."""
    return Template(_INCLUDE).substitute(P=prefix.upper())


def _describe(design: Design) -> str:
    return (
        "A state-of-charge gauge, generated by cellgauge. Do not edit it: `cellgauge verify` would fail.\n\n"
        f"Cell: {' '.join(design.cell.name.split())}\n"
        f"Pack: {design.series} in series, {design.parallel} in parallel, {design.group().capacity_ah:g} Ah\n"
        f"Method: {split_method(design.method)[1]}"
    )


def _flag_lines(upper: str) -> list[str]:
    return [
        line
        for name, meaning in flags.MEANINGS.items()
        for line in (*text.comment(meaning), f"#define {upper}_FLAG_{name} 0x{int(getattr(flags, name)):04X}U")
    ]
