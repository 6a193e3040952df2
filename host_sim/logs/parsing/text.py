"""Delimited text, in any common encoding, read a block at a time so that memory stays small."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator
from typing import IO

import polars as pl

from codegen.errors import CellgaugeError
from host_sim.logs.options import LogOptions
from host_sim.logs.parsing.header import is_header
from host_sim.logs.parsing.sheet import HEAD_ROWS, Sheet

BLOCK_CHARS = 1 << 22
HEAD_BYTES = 1 << 19
SEPARATORS = "\t;,| "
MARKED = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16"}
CODE_PAGES = ("cp1252", "gb18030", "cp932", "cp949", "cp850", "mac_roman")


def text_sheet(name: str, reopen: Callable[[], IO[bytes]], options: LogOptions) -> Sheet:
    with reopen() as file:
        start = file.read(HEAD_BYTES)
    encoding = _encoding(start)
    text = start.decode(encoding, "replace").replace("\0", "")
    if len(re.findall("[\x01-\x08\x0e-\x19]", text[:4096])) > 20:
        raise CellgaugeError(f"{name} is not text, Excel, MAT or Parquet. Export it from the cycler's software as CSV.")
    lines = re.split("\r\n|\r|\n", text, maxsplit=HEAD_ROWS)[:HEAD_ROWS]
    separator = _separator(lines, options)

    def body(first_row: int, width: int, indexes: list[int]) -> Iterator[pl.DataFrame]:
        with io.TextIOWrapper(reopen(), encoding, "replace") as file:
            for _ in range(first_row):
                file.readline()
            while block := file.read(BLOCK_CHARS) + file.readline(BLOCK_CHARS):
                yield _parse(_without_cut_line(block.replace("\0", ""), separator), separator, width, indexes)

    return Sheet("", f"{name}, line", [_split(line, separator) for line in lines], body)


def _encoding(start: bytes) -> str:
    for mark, encoding in MARKED.items():
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1:200:2]), ("utf-16-be", start[:200:2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        # Numbers are the same in every code page, so take the one in which the units and names make sense.
        sense = re.compile("°[CFK]|℃|[µμ][AVs]|电压|电流|时间")
        return max(CODE_PAGES, key=lambda page: len(sense.findall(start.decode(page, "replace"))))
    return "utf-8-sig"


def _separator(lines: list[str], options: LogOptions) -> str:
    """The one that makes a header of some line, and splits a line below as well. Failing that, the commonest."""
    cells = len(options.required)
    for number, line in enumerate(lines):
        for separator in SEPARATORS:
            below = lines[number + 1 : number + 50]
            splits = not any(below) or any(len(_split(row, separator)) >= cells for row in below if separator in row)
            if separator in line and splits and is_header(_split(line, separator), options):
                return separator
    return max(SEPARATORS, key=lambda separator: sum(separator in line for line in lines))


def _tabs_for_spaces(text: str) -> str:
    """A unit in brackets stays with its name."""
    return re.sub(r"[ \t]+(?![ \t(\[])", "\t", re.sub(r"(?m)^[ \t#%]+", "", text))


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line, separator = _tabs_for_spaces(line), "\t"
    return next(csv.reader([line[: csv.field_size_limit()]], delimiter=separator, skipinitialspace=True), [])


def _without_cut_line(block: str, separator: str) -> str:
    """A logger that lost power leaves part of a last line, whose last number may be cut short."""
    if block.endswith("\n"):
        return block
    before, _, last = block.rpartition("\n")
    if len(_split(last, separator)) < len(_split(before.rpartition("\n")[2], separator)) and last.strip():
        return f"{before}\ncut short\n"
    return block


def _parse(block: str, separator: str, width: int, indexes: list[int]) -> pl.DataFrame:
    if separator == " ":
        block, separator = _tabs_for_spaces(block), "\t"
    if '"' in block:
        block, separator = _unquoted(block, separator), "\x1f"
    names = separator.join(map(str, range(width + 1)))
    return pl.read_csv(
        f"{names}\n{block}".encode(),
        separator=separator,
        columns=list(map(str, indexes)),
        infer_schema=False,
        quote_char=None,
        truncate_ragged_lines=True,
    )


def _unquoted(block: str, separator: str) -> str:
    """Line by line, so that a stray quote cannot swallow the rows below it."""
    return "\n".join("\x1f".join(_split(line, separator)) for line in block.split("\n"))
