"""Firmware as a user would build it, with its own start-up code and linker script, and QEMU to run it."""

import re
import shutil
import socket
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import pytest

from host_sim.backends.image import Image
from host_sim.debugger.packets import Connection
from host_sim.debugger.remote import Remote
from host_sim.elf.interface import read_interface
from tests.support.compilers import toolchain_or_skip

PATIENCE_S = 60  # an emulator on a busy computer may stall for a long time

_SOURCES = Path(__file__).with_name("product")


class Chip(NamedTuple):
    gcc: str
    clang: str  # as the Clang inside zig takes it
    rom: int = 0
    ram: int = 0x2000_0000
    machine: str = ""


def _arm(gcc, abi, clang, **rest):
    return Chip(f"arm-none-eabi-gcc -mthumb -mcpu={gcc}", f"-target thumb-freestanding-{abi} -mcpu={clang}", **rest)


def _riscv(arch, abi, clang):
    gcc = f"riscv64-unknown-elf-gcc -march={arch} -mabi={abi}"
    return Chip(gcc, f"-target riscv32-freestanding -mcpu={clang}", 0x2040_0000, 0x8000_0000, "sifive_e")


_HARD = "-mfloat-abi=hard"
CHIPS = {
    "m0plus": _arm("cortex-m0plus", "eabi", "cortex_m0plus", rom=0x1000_0100),
    "m3": _arm("cortex-m3", "eabi", "cortex_m3", machine="mps2-an385"),
    "m4f": _arm(f"cortex-m4 {_HARD}", "eabihf", "cortex_m4+vfp4d16sp", machine="mps2-an386"),
    "m4f-softfp": _arm("cortex-m4 -mfloat-abi=softfp", "", ""),
    "m7": _arm(f"cortex-m7 {_HARD}", "eabihf", "cortex_m7+fp_armv8d16", rom=0x0800_0000, ram=0x2400_0000),
    "m23": _arm("cortex-m23", "eabi", "cortex_m23"),
    "m33": _arm(
        f"cortex-m33 {_HARD}",
        "eabihf",
        "cortex_m33+fp_armv8d16sp",
        rom=0x1000_0000,
        ram=0x3800_0000,
        machine="mps2-an505",
    ),
    "m55": _arm(f"cortex-m55 {_HARD}", "", "", machine="mps3-an547"),
    "rv32": _riscv("rv32imac", "ilp32", "sifive_e31"),
    "rv32e": _riscv("rv32ec", "ilp32e", ""),
    "rv32f": _riscv("rv32imafc", "ilp32f", ""),
}


def build_product(gauge, elf, chip="m4f", compiler="gcc", flags=("-Os",), source=None, whole=True):
    """`source` stands in for the gauge's C. Unless `whole`, the linker drops all that the product does not call."""
    chip = CHIPS[chip]
    if compiler == "gcc":
        command, libraries = chip.gcc.split(), ["-nostdlib", "-lgcc"]
        if not shutil.which(command[0]):
            pytest.skip(f"needs {command[0]} on the PATH")
    else:
        toolchain_or_skip("cortex-m0", "zig")
        command, libraries = [sys.executable, "-m", "ziglang", "cc", *chip.clang.split()], []
    script = elf.with_suffix(".ld")
    script.write_text(
        f"MEMORY {{ ROM (rx) : ORIGIN = {chip.rom}, LENGTH = 256K\n SRAM (rw) : ORIGIN = {chip.ram}, LENGTH = 16K }}\n"
        + (_SOURCES / "sections.ld").read_text()
        + "".join(f"EXTERN({gauge.prefix}_{name})\n" for name in read_interface(gauge).functions if whole)
    )
    command += ["-ffreestanding", "-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections", *flags]
    command += ["-I", gauge.include_dir, _SOURCES / "start.c", _SOURCES / "main.c", source or gauge.sources[0]]
    subprocess.run([*command, "-T", script, *libraries, "-o", elf], check=True)
    return elf


def altered_source(gauge, folder, pattern, replacement):
    """A copy of the gauge's C with the first match replaced. The gauge's folder stays as it is."""
    text, count = re.subn(pattern, replacement, gauge.sources[0].read_text(), count=1, flags=re.DOTALL)
    assert count
    (folder / gauge.sources[0].name).write_text(text.replace("../include/", ""))
    return folder / gauge.sources[0].name


def source_with_step(gauge, folder, statement):
    """The step begins with this statement if the temperature is 77 degrees."""
    opening = r"(\nvoid cg_step\([^{]*\{)"
    return altered_source(gauge, folder, opening, rf"\1 if (temperature_c == 77.0f) {{ {statement} }}")


@contextmanager
def in_qemu(elf, chip, *options):
    """Yield the address of the stub of a QEMU that runs the image."""
    program = "qemu-system-riscv32" if chip.startswith("rv") else "qemu-system-arm"
    if not shutil.which(program):
        pytest.skip(f"needs {program} on the PATH")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        command = [program, "-M", CHIPS[chip].machine, "-nodefaults", "-display", "none", "-kernel", elf, *options]
        command += [
            "-chardev",
            f"socket,id=gdb,fd={listener.fileno()},server=on,wait=off,nodelay=on",
            "-gdb",
            "chardev:gdb",
        ]
        process = subprocess.Popen(command, pass_fds=[listener.fileno()], stderr=subprocess.DEVNULL)
        address = f"127.0.0.1:{listener.getsockname()[1]}"
    try:
        yield address
    finally:
        process.kill()
        process.wait()


def assert_runs_on(elf, address):
    """The product takes more steps, woken by its interrupt, and has found nothing of its own changed."""
    addresses = {symbol.name: symbol.address for symbol in Image(elf).symbols}
    with closing(Connection(address, PATIENCE_S)) as connection:
        remote = Remote(connection)
        before = remote.read_word(addresses["steps"])
        for _ in range(20 * PATIENCE_S):
            remote.run(0.02)
            if remote.read_word(addresses["steps"]) > before + 2:
                break
        else:
            pytest.fail("the product has stopped")
        assert remote.read_word(addresses["faults"]) == 0
        remote.let_go()
