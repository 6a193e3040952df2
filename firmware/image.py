"""Building a gauge into a complete image for a board."""

import io
import struct
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from elftools.elf.elffile import ELFFile
from intelhex import IntelHex

from codegen.errors import CellgaugeError
from codegen.files import write_whole
from firmware.board import VECTOR_BYTES, Board
from firmware.gauge.folder import GaugeFolder
from firmware.security import check_security_field
from firmware.toolchains import RUNTIME_DIR, find_toolchain, prefix_flags

_HERE = Path(__file__).parent
_LINK_DIR = _HERE / "link"
_STARTUP_DIR = _HERE / "startup"

_GAUGE_HEADER = """\
/* Written by `cellgauge build`: which gauge the link serves. Build again whenever the gauge changes. */
#ifndef HIL_GAUGE_H
#define HIL_GAUGE_H

#ifndef ANY_GAUGE_LOWER
#define ANY_GAUGE_LOWER(name) {lower}_##name
#define ANY_GAUGE_UPPER(name) {upper}_##name
#endif
#include "any_gauge.h"

#define HIL_GAUGE_DIGEST {{{digest}}}

#endif
"""


@dataclass(frozen=True)
class Image:
    """One program in four files, which differ only in their suffix."""

    board: Board
    elf: Path
    compiler: str
    flash_bytes: int
    ram_bytes: int  # without the stack

    @property
    def hex(self) -> Path:
        return self.elf.with_suffix(".hex")

    @property
    def bin(self) -> Path:
        return self.elf.with_suffix(".bin")

    @property
    def map(self) -> Path:
        return self.elf.with_suffix(".map")

    def check_current(self) -> None:
        """Refuse an image that `generate` has since set aside."""
        if not self.elf.exists() and Path(f"{self.elf}.stale").exists():
            raise CellgaugeError(f"{self.elf} was built before its gauge was generated again. Build it again.")


def export_link(gauge: GaugeFolder, folder: Path | None = None) -> Path:
    """Write the device's side of the link for this gauge, by default to GAUGE/build/link, and return the folder."""
    folder = folder or gauge.path / "build" / "link"
    for source in (_LINK_DIR / "hil_link.c", _LINK_DIR / "hil_link.h", RUNTIME_DIR / "any_gauge.h"):
        write_whole(folder / source.name, source.read_bytes())
    digest = ", ".join(f"0x{word:08X}u" for word in struct.unpack("<8I", gauge.digest()))
    header = _GAUGE_HEADER.format(lower=gauge.prefix, upper=gauge.prefix.upper(), digest=digest)
    write_whole(folder / "hil_gauge.h", header)
    return folder


def build_image(
    gauge: GaugeFolder,
    board: Board,
    *,
    example: bool = False,
    compiler: str | None = None,
    opt: str = "2",
    cflags: Sequence[str] = (),
) -> Image:
    """Compile the gauge's C as it stands into GAUGE/build/BOARD/: with the link, or else with the example loop."""
    check_security_field(board)
    toolchain = find_toolchain(board.target, compiler)
    folder = gauge.path / "build" / board.name
    sources = [_STARTUP_DIR / "cortex_m.c", *(board.folder / name for name in board.sources), *gauge.sources]
    if example:
        sources.append(_HERE / "example" / "main.c")
    else:
        sources += [_LINK_DIR / "main.c", export_link(gauge, folder) / "hil_link.c"]
    write_whole(folder / "image.ld", _linker_script(board))

    with tempfile.TemporaryDirectory() as scratch:
        linked, mapped = Path(scratch, "image.elf"), Path(scratch, "image.map")
        printed = toolchain.build(
            sources,
            linked,
            include_dirs=[gauge.include_dir, folder, _STARTUP_DIR, board.folder],
            linker_script=folder / "image.ld",
            opt=opt,
            flags=[
                *prefix_flags(gauge.prefix),
                f"-DBOARD_CLOCK_HZ={board.clock_hz}u",
                f"-DBOARD_BAUD={board.baud}u",
                *("-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections"),
                "-Wl,--print-map" if toolchain.compiler == "zig" else f"-Wl,-Map={mapped.name}",  # zig has no -Map
                *cflags,
            ],
        )
        elf, link_map = linked.read_bytes(), mapped.read_bytes() if mapped.exists() else printed

    memory, ram_bytes = _contents(elf)
    for part in board.reserved:  # --cflags can move anything
        if memory.tobinstr(part.address, size=len(part.content)) != part.content:
            raise CellgaugeError(f"The linker put other bytes at the reserved {part.address:#x}. Check --cflags.")
    binary, hex_text = memory.tobinstr(), io.StringIO()
    memory.puts(memory.minaddr(), binary)  # the gaps too, so that flash can be compared with the BIN
    memory.write_hex_file(hex_text)
    image = Image(
        board, folder / ("example.elf" if example else "hil.elf"), toolchain.version(), len(binary), ram_bytes
    )
    write_whole(image.elf, elf)
    write_whole(image.hex, hex_text.getvalue())
    write_whole(image.bin, binary)
    write_whole(image.map, link_map)
    return image


def _linker_script(board: Board) -> str:
    """The program takes the largest stretch of flash that the reserved bytes leave."""
    start, end = max(board.free_flash(), key=lambda stretch: stretch[1] - stretch[0])
    regions = {
        "VECTORS (rx)": (board.flash.origin, VECTOR_BYTES),
        "FLASH (rx)": (start, max(end - start, 0)),
        "RAM (rw)": (board.ram.origin, board.ram.size_bytes),
    }
    sections = ["    .vectors : { KEEP(*(.vectors)) } > VECTORS\n"]
    for number, part in enumerate(board.reserved):
        regions[f"RESERVED_{number} (r)"] = part.address, len(part.content)
        content = " ".join(f"BYTE(0x{byte:02X})" for byte in part.content)
        sections.append(f"    .reserved_{number} : {{ {content} }} > RESERVED_{number}\n")
    memory = "".join(f"    {name} : ORIGIN = {at:#010x}, LENGTH = {size}\n" for name, (at, size) in regions.items())
    fixed = f"MEMORY\n{{\n{memory}}}\n\nSECTIONS\n{{\n{''.join(sections)}}}\n\n"
    return fixed + (_STARTUP_DIR / "cortex_m.ld").read_text(encoding="utf-8")


def _contents(elf_bytes: bytes) -> tuple[IntelHex, int]:
    """What goes into flash, and the bytes of RAM that variables take."""
    elf, memory = ELFFile(io.BytesIO(elf_bytes)), IntelHex()
    for segment in elf.iter_segments("PT_LOAD"):
        # Section by section, for a segment may also cover the file's own headers.
        for section in filter(segment.section_in_segment, elf.iter_sections()):
            if section["sh_type"] != "SHT_NOBITS" and section["sh_size"]:
                memory.puts(segment["p_paddr"] + section["sh_offset"] - segment["p_offset"], section.data())
    return memory, sum(section["sh_size"] for section in elf.iter_sections() if section.name in (".data", ".bss"))
