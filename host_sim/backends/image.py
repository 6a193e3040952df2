"""Reading the ELF image that was linked for an emulated core."""

import io
import os
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import capstone
from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile

from host_sim.backends.processors import Architecture
from host_sim.backends.timing import Instruction

# As in image.ld.
FLASH_START, RAM_START, REGION_BYTES = 0x0800_0000, 0x2000_0000, 1 << 20

# Linked into the image, but no cost of the gauge: the harness, and what any firmware has already.
_NOT_THE_GAUGES = ("any_gauge_", "memcpy", "memset", "__aeabi_mem")


class SourceSpan(NamedTuple):
    """The code from `start` up to `end` came from this line."""

    start: int
    end: int
    path: Path
    line: int


class Image:
    def __init__(self, path: Path) -> None:
        self._elf = ELFFile(io.BytesIO(path.read_bytes()))
        self._sections = [section for section in self._elf.iter_sections() if section["sh_flags"] & SH_FLAGS.SHF_ALLOC]
        table = self._elf.get_section_by_name(".symtab")
        self._symbols = list(table.iter_symbols()) if table else []
        self._functions = [symbol for symbol in self._symbols if symbol["st_info"]["type"] == "STT_FUNC"]
        self.functions: dict[str, int] = {symbol.name: symbol["st_value"] & ~1 for symbol in self._functions}

    def contents(self) -> list[tuple[int, bytes]]:
        return [(section["sh_addr"], section.data()) for section in self._sections]

    def flash_bytes(self) -> int:
        """The gauge's code and tables, with the compiler's helpers that it needs, such as soft float."""
        stored = sum(section["sh_size"] for section in self._sections if section["sh_type"] != "SHT_NOBITS")
        others = {s["st_value"]: s["st_size"] for s in self._functions if s.name.startswith(_NOT_THE_GAUGES)}
        return int(stored - sum(others.values()))

    def instructions(self, architecture: Architecture) -> Iterator[tuple[int, Instruction]]:
        """Every instruction with its address, in order."""
        decoder = capstone.Cs(*architecture.capstone)
        decoder.skipdata = True
        for start, code in self._code_runs():
            for address, _size, mnemonic, operands in decoder.disasm_lite(code, start):
                yield address, Instruction(mnemonic, operands)

    def _code_runs(self) -> Iterator[tuple[int, bytes]]:
        """Thumb keeps constants among the code; the symbols $d and $t mark where they begin and end."""
        marks = {s["st_value"]: s.name.startswith("$d") for s in self._symbols if s.name.startswith(("$d", "$t", "$x"))}
        for section in self._sections:
            if section["sh_flags"] & SH_FLAGS.SHF_EXECINSTR:
                base, data = section["sh_addr"], section.data()
                inside = (address for address in marks if base < address < base + len(data))
                for start, end in pairwise([base, *sorted(inside), base + len(data)]):
                    if not marks.get(start):
                        yield start, data[start - base : end - base]

    def source_spans(self, sources: Sequence[Path]) -> Iterator[SourceSpan]:
        """Where the code compiled from `sources` lies, by the DWARF line tables."""
        dwarf = self._elf.get_dwarf_info()
        wanted = {source.resolve() for source in sources}
        for unit in dwarf.iter_CUs():
            if Path(unit.get_top_DIE().get_full_path()).resolve() not in wanted:
                continue
            program = dwarf.line_program_for_CU(unit)
            rows = [entry.state for entry in program.get_entries() if entry.state]
            paths = _file_table(program.header)
            for row, following in pairwise(rows):
                if row.line:  # 0 marks code that serves several lines; it stays with the line before
                    place = paths[row.file], row.line
                if not row.end_sequence and FLASH_START <= row.address < following.address:
                    yield SourceSpan(row.address, following.address, *place)


def _file_table(header: Any) -> dict[int, Path]:
    first = 0 if header["version"] >= 5 else 1  # older tables leave out entry 0, the unit's own file and folder
    folders = dict(enumerate(map(os.fsdecode, header["include_directory"]), first))
    return {
        index: Path(folders.get(0, ""), folders.get(entry.dir_index, ""), os.fsdecode(entry.name))
        for index, entry in enumerate(header["file_entry"], first)
    }
