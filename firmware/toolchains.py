"""Finding a C compiler for a target, and building with the options that keep the arithmetic exact."""

import importlib.util
import shutil
import subprocess
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from codegen.errors import CellgaugeError

RUNTIME_DIR = Path(__file__).parent / "runtime"
COMPILERS = ("gcc", "clang", "zig")
OPT_LEVELS = ("0", "1", "2", "3", "s")

_EXACT_FLAGS = ("-std=c99", "-ffp-contract=off", "-ffreestanding")
_BUILD_TIMEOUT_S = 600
_MESSAGE_LINES = 30


class _Target(NamedTuple):
    gcc: str
    debian_package: str
    gcc_flags: str
    zig_flags: str


def _arm(gcc_flags: str, zig_flags: str) -> _Target:
    return _Target("arm-none-eabi-gcc", "gcc-arm-none-eabi", f"-mthumb {gcc_flags}", zig_flags)


_TARGETS = {
    "host": _Target("gcc", "gcc", "", ""),
    "cortex-m4f": _arm(
        "-mcpu=cortex-m4 -mfpu=fpv4-sp-d16 -mfloat-abi=hard",
        "-target thumb-freestanding-eabihf -mcpu=cortex_m4+vfp4d16sp",
    ),
    "cortex-m0plus": _arm("-mcpu=cortex-m0plus", "-target thumb-freestanding-eabi -mcpu=cortex_m0plus"),
    "cortex-m0": _arm("-mcpu=cortex-m0", "-target thumb-freestanding-eabi -mcpu=cortex_m0"),
    "rv32imc": _Target(
        "riscv64-unknown-elf-gcc",
        "gcc-riscv64-unknown-elf",
        "-march=rv32imc -mabi=ilp32",
        "-target riscv32-freestanding -mcpu=generic_rv32+m+c",
    ),
}
TARGETS = tuple(_TARGETS)


class MissingCompilerError(CellgaugeError):
    """No compiler for the target is installed."""


@dataclass(frozen=True)
class Toolchain:
    """A compiler, set up for one target."""

    target: str
    compiler: str  # one of COMPILERS
    command: tuple[str, ...]

    def build(
        self,
        sources: Iterable[Path],
        output: Path,
        *,
        include_dirs: Iterable[Path] = (),
        linker_script: Path | None = None,
        opt: str = "2",
        flags: Sequence[str] = (),
    ) -> str:
        """Compile and link in the folder of `output`, and return what the compiler printed.

        With a linker script the result is a bare image, with no libc. `flags` come after our own, and so override them.
        """
        if opt not in OPT_LEVELS:
            raise CellgaugeError(f"There is no optimisation level {opt!r}. Choose from {', '.join(OPT_LEVELS)}.")
        # A path is made absolute so that no name is taken for an option.
        arguments = [f"-O{opt}", "-g", *_EXACT_FLAGS, *flags]
        for folder in (*include_dirs, RUNTIME_DIR):
            arguments += ["-I", str(folder.absolute())]
        arguments += [str(source.absolute()) for source in sources]
        if linker_script:
            arguments += [str(RUNTIME_DIR / "memory.c"), "-T", str(linker_script.absolute())]
            arguments += ["-nostdlib", "-lgcc"] if self.compiler == "gcc" else []
        return self.run([*arguments, "-o", str(output.absolute())], output.parent)

    def run(self, arguments: Sequence[str], folder: Path | None = None) -> str:
        """Run the compiler, and return what it printed."""
        # GCC picks the wrong libgcc if it is given, say, -mfloat-abi twice.
        overridden = tuple(word[: word.index("=") + 1] for word in arguments if word.startswith("-m") and "=" in word)
        command = [word for word in self.command if not word.startswith(overridden)]
        try:
            finished = subprocess.run(
                [*command, *arguments],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                errors="replace",
                timeout=_BUILD_TIMEOUT_S,
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise CellgaugeError(f"{self.compiler} did not run: {error}. Choose another with --compiler.") from error
        if finished.returncode:
            message = "\n".join(finished.stdout.splitlines()[:_MESSAGE_LINES])
            raise CellgaugeError(
                f"{self.compiler} could not build for {self.target}:\n{message}\n"
                "Correct the C or the options, or try another --compiler. `cellgauge generate` writes the C afresh."
            )
        return finished.stdout

    def version(self) -> str:
        """The compiler's own first line about itself."""
        return self.run(["--version"]).partition("\n")[0]


def find_toolchain(target: str, compiler: str | None = None) -> Toolchain:
    """The compiler asked for; or else GCC if it is on the PATH, then Clang for the host, then zig.

    Clang comes without the run-time library of a bare core, so there "clang" means the Clang inside zig.
    """
    if target not in _TARGETS:
        raise CellgaugeError(f"There is no C target {target!r}. Choose from {', '.join(TARGETS)}.")
    if compiler not in (None, *COMPILERS):
        raise CellgaugeError(f"There is no compiler {compiler!r}. Choose from {', '.join(COMPILERS)}.")
    if compiler == "clang" and target != "host":
        compiler = "zig"
    candidates = [compiler] if compiler else [name for name in COMPILERS if name != "clang" or target == "host"]
    for name in candidates:
        if command := _command(name, _TARGETS[target]):
            return Toolchain(target, name, command)
    program, package = _TARGETS[target][:2]
    remedies = {
        "gcc": f"put {program} on the PATH (Debian and Ubuntu: apt install {package})",
        "clang": "put clang on the PATH",
        "zig": "run `pip install ziglang`, which is cellgauge's `toolchain` extra",
    }
    raise MissingCompilerError(
        f"No C compiler for {target} was found. To get one, {', or '.join(remedies[name] for name in candidates)}."
    )


def prefix_flags(prefix: str) -> list[str]:
    """What runtime/any_gauge.h needs to find the names of a gauge."""
    return [f"-DANY_GAUGE_LOWER(name)={prefix}_##name", f"-DANY_GAUGE_UPPER(name)={prefix.upper()}_##name"]


def _command(compiler: str, target: _Target) -> tuple[str, ...] | None:
    if compiler == "zig":
        if importlib.util.find_spec("ziglang") is None:
            return None
        # Left alone, zig adds its undefined-behaviour checks at -O0.
        return (sys.executable, "-P", "-m", "ziglang", "cc", "-fno-sanitize=undefined", *target.zig_flags.split())
    program = shutil.which(target.gcc if compiler == "gcc" else "clang")
    return (str(Path(program).absolute()), *target.gcc_flags.split()) if program else None
