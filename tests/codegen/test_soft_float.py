"""Our float arithmetic for Armv6-M against the host's FPU. benchmarks/soft_float.py runs 10^8 pairs."""

import numpy as np
import pytest
from elftools.elf.elffile import ELFFile

from benchmarks.soft_float import DRIVER, SCRIPT, EmulatedArithmetic
from codegen.c.soft_float import ROUTINES, soft_float_source
from codegen.language import soft_float, u32
from tests.support.compilers import toolchain_or_skip
from tests.support.float_pairs import disagreements, hard_pairs

THEIRS = {f"__aeabi_{name}" for name in ROUTINES}


@pytest.mark.parametrize(("compiler", "flags"), [("gcc", ()), ("gcc", ("-Os", "-flto")), ("zig", ())])
def test_it_has_the_hosts_bits_and_replaces_the_compilers_routines(tmp_path, compiler, flags):
    arithmetic = EmulatedArithmetic(toolchain_or_skip("cortex-m0plus", compiler), tmp_path, flags)
    pairs = hard_pairs(0, 50_000)
    results = arithmetic.results(pairs)
    assert disagreements(pairs, results) == [0] * 9
    assert all(disagreements(pairs, results ^ u32(1)))
    assert compiler == "zig" or not THEIRS & arithmetic.symbols.keys()


def test_each_digit_of_a_division_is_at_most_one_short():
    divisors = np.concatenate([np.arange(1 << 23, 1 << 24, 256, u32) + u32(low) for low in (0, 255)])
    shares = soft_float.reciprocal(divisors) * divisors.astype(float) / 2**39
    assert shares.max() <= 1
    # What the reciprocal lacks, of a digit below 2^13, and what is cut from the dividend. Rounding down takes 1 more.
    assert (2**13 * (1 - shares) + 2**21 / divisors).max() < 1


@pytest.mark.parametrize("flags", [(), ("-flto",)])
def test_two_gauges_link_beside_code_that_keeps_libgcc(tmp_path, flags):
    sources = {prefix: DRIVER.replace("evaluate", prefix) + soft_float_source(prefix) for prefix in ("one", "two")}
    sources["user"] = (
        "void one(float *, float *, float *, unsigned long), two(float *, float *, float *, unsigned long);\n"
        "void evaluate(float *x, unsigned long n) { one(x, x, x, n); two(x, x, x, n); x[0] *= x[1]; }\n"
    )
    for name, text in sources.items():
        (tmp_path / f"{name}.c").write_text(text)
    (tmp_path / "link.ld").write_text(SCRIPT)
    paths, image = [tmp_path / f"{name}.c" for name in sources], tmp_path / "image.elf"
    toolchain_or_skip("cortex-m0plus", "gcc").build(paths, image, linker_script=tmp_path / "link.ld", flags=flags)
    with image.open("rb") as file:
        names = {symbol.name for symbol in ELFFile(file).get_section_by_name(".symtab").iter_symbols()}
    assert {"one_soft_float_add", "two_soft_float_add"} <= names
    assert flags or THEIRS & names == {"__aeabi_fmul"}
