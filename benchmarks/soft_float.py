"""Our soft float against the host's FPU: `python -m benchmarks.soft_float [PAIRS]`.

The generated C is built for a Cortex-M0+ and emulated. It is reached as a gauge reaches it, through C's operators.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import unicorn
from elftools.elf.elffile import ELFFile
from unicorn import arm_const

from codegen.c.soft_float import soft_float_source
from firmware.toolchains import Toolchain, find_toolchain
from tests.support.float_pairs import OPERATORS, disagreements, hard_pairs

BATCH = 100_000
CODE, DATA, STOP = 0x0, 0x2000_0000, 0xFF00
DRIVER = """
#include <stdbool.h>
#include <stdint.h>

__attribute__((used, section(".text.evaluate")))
void evaluate(const float *a, const float *b, float *results, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++) {
        float *const numbers = &results[9 * i];
        uint32_t *const tests = (uint32_t *)&numbers[4];
        const float x = a[i], y = b[i];
        numbers[0] = x + y, numbers[1] = x - y, numbers[2] = x * y, numbers[3] = x / y;
        tests[0] = x == y, tests[1] = x < y, tests[2] = x <= y, tests[3] = x > y, tests[4] = x >= y;
    }
}
"""
SCRIPT = "SECTIONS { .text 0x100 : { KEEP(*(.text.evaluate)) *(.text*) *(.rodata*) } /DISCARD/ : { *(.ARM.exidx*) } }"


class EmulatedArithmetic:
    def __init__(self, toolchain: Toolchain, folder: Path, flags: tuple[str, ...] = ()) -> None:
        source, script, image = folder / "arithmetic.c", folder / "arithmetic.ld", folder / "arithmetic.elf"
        source.write_text(DRIVER + soft_float_source("cg"))
        script.write_text(SCRIPT)
        toolchain.build([source], image, linker_script=script, flags=flags)
        self.engine = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
        self.engine.mem_map(CODE, 1 << 16, unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC)
        self.engine.mem_map(DATA, 1 << 23, unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE)
        with image.open("rb") as file:
            elf = ELFFile(file)
            text = elf.get_section_by_name(".text")
            self.engine.mem_write(text["sh_addr"], text.data())
            self.symbols = {each.name: each["st_value"] for each in elf.get_section_by_name(".symtab").iter_symbols()}

    def results(self, pairs: np.ndarray) -> np.ndarray:
        """A row for each operator."""
        count = pairs.shape[1]
        self.engine.mem_write(DATA, pairs.tobytes())
        registers = {"R0": DATA, "R1": DATA + 4 * count, "R2": DATA + 8 * count, "R3": count}
        for name, value in (registers | {"SP": DATA + (1 << 23), "LR": STOP | 1}).items():
            self.engine.reg_write(getattr(arm_const, f"UC_ARM_REG_{name}"), value)
        self.engine.emu_start(self.symbols["evaluate"] | 1, STOP)
        stored = self.engine.mem_read(DATA + 8 * count, 4 * len(OPERATORS) * count)
        return np.frombuffer(stored, np.uint32).reshape(count, -1).T


def main(count: int = 10**8) -> int:
    with tempfile.TemporaryDirectory() as folder:
        arithmetic = EmulatedArithmetic(find_toolchain("cortex-m0plus"), Path(folder))
    seeds, wrong = range(-(-count // BATCH)), np.zeros(len(OPERATORS), int)
    for seed in seeds:
        pairs = hard_pairs(seed, BATCH)
        wrong += disagreements(pairs, arithmetic.results(pairs))
    for function, each in zip(OPERATORS, wrong, strict=True):
        print(f"{function.__name__:8} {each} of {len(seeds) * BATCH:,} pairs differ")
    return int(wrong.any())


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
