"""Opening a file by what it holds, whatever its extension: text, Excel, MAT or Parquet, each also gzipped."""

import datetime
import gzip
import io
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import polars as pl

from codegen.errors import CellgaugeError
from host_sim.logs.options import LogOptions
from host_sim.logs.parsing.sheet import HEAD_ROWS, Sheet
from host_sim.logs.parsing.text import text_sheet

BLOCK_ROWS = 1 << 18


@contextmanager
def reading_errors(path: Path) -> Iterator[None]:
    """Turn what the system or gzip raises while a file is read into a message."""
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise CellgaugeError(f"{path}: the gzip file is damaged or cut short ({error}). Copy it again.") from error
    except OSError as error:
        raise CellgaugeError(f"{path}: cannot read it: {error.strerror or error}. Check the path.") from error


def open_sheets(path: Path, options: LogOptions) -> list[Sheet]:
    reopen = _opener(path)
    with reopen() as file:
        start = file.read(16)
        for magic, (kind, load) in BINARY.items():
            if start.startswith(magic):
                content = io.BytesIO(start + file.read())
                try:
                    return load(str(path), content)
                except CellgaugeError:
                    raise
                except (Exception, pl.exceptions.PanicException) as error:  # the libraries raise many kinds
                    raise CellgaugeError(
                        f"{path}: cannot read it as {kind}: {error}.\nCopy it again, or export it as CSV."
                    ) from error
    return [text_sheet(str(path), reopen, options)]


def _opener(path: Path) -> Callable[[], IO[bytes]]:
    piped = None if path.is_file() else path.read_bytes()  # a pipe can be read only once

    def plain() -> IO[bytes]:
        return path.open("rb") if piped is None else io.BytesIO(piped)

    def unzipped() -> Any:
        return gzip.open(path if piped is None else io.BytesIO(piped))

    with plain() as file:
        return unzipped if file.read(2) == b"\x1f\x8b" else plain


def _workbook(name: str, content: IO[bytes]) -> list[Sheet]:
    from python_calamine import CalamineWorkbook

    workbook = CalamineWorkbook.from_filelike(content)

    def sheet(title: str) -> Sheet:
        rows = workbook.get_sheet_by_name(title).to_python(skip_empty_area=False)

        def body(first_row: int, width: int, indexes: list[int]) -> Iterator[pl.DataFrame]:
            inside = [index for index in indexes if index < min(width, len(rows[0]))]
            cells = {str(index): [_cell_text(row[index]) or None for row in rows[first_row:]] for index in inside}
            yield _padded(pl.DataFrame(cells, schema=dict.fromkeys(cells, pl.String)), indexes)

        head = [list(map(_cell_text, row)) for row in rows[:HEAD_ROWS]]
        return Sheet(title, f"{name}, sheet {title!r}, row", head, body)

    return [sheet(title) for title in workbook.sheet_names]


def _cell_text(cell: object) -> str:
    if isinstance(cell, datetime.date) and cell.year <= 1900:  # a duration over 24 h, formatted as a date
        cell = datetime.datetime.fromisoformat(cell.isoformat()) - datetime.datetime(1899, 12, 31)
    return f"0:00:{cell.total_seconds():.6f}" if isinstance(cell, datetime.timedelta) else str(cell)


def _mat(name: str, content: IO[bytes]) -> list[Sheet]:
    from scipy.io import loadmat

    if content.read(10) == b"MATLAB 7.3":
        raise CellgaugeError(f"{name} is a version 7.3 MAT file. In MATLAB, save it again with save(..., '-v7').")
    content.seek(0)
    sheets = [_frame_sheet(name, title, frame) for title, frame in _vectors("", loadmat(content, simplify_cells=True))]
    if not sheets:
        raise CellgaugeError(
            f"{name} holds no vectors of time, current and voltage.\n"
            "Save each as a variable or a field of a struct; a MATLAB table needs table2struct(t, 'ToScalar', true)."
        )
    return sheets


def _vectors(title: str, value: object) -> Iterator[tuple[str, pl.DataFrame]]:
    """Each struct's vectors of one length, at any depth, under the struct's dotted name."""
    if isinstance(value, list):
        for number, item in enumerate(value, start=1):
            yield from _vectors(f"{title}({number})", item)
    if not isinstance(value, dict):
        return
    by_length: dict[int, list[pl.Series]] = {}
    for key, item in value.items():
        if isinstance(item, np.ndarray) and item.ndim == 1 and item.dtype.kind in "fiuOU":
            cells = item.astype(np.float64) if item.dtype.kind in "fiu" else list(map(str, item))
            by_length.setdefault(len(item), []).append(pl.Series(key, cells))
        else:
            yield from _vectors(f"{title}.{key}".lstrip("."), item)
    yield from ((title, pl.DataFrame(columns)) for columns in by_length.values() if len(columns) >= 3)


def _parquet(name: str, content: IO[bytes]) -> list[Sheet]:
    return [_frame_sheet(name, "", pl.read_parquet(content))]


def _frame_sheet(name: str, title: str, frame: pl.DataFrame) -> Sheet:
    def body(first_row: int, width: int, indexes: list[int]) -> Iterator[pl.DataFrame]:
        for block in frame.iter_slices(BLOCK_ROWS):
            columns = {str(index): _plain(block.to_series(index)) for index in indexes if index < width}
            yield _padded(pl.DataFrame(columns), indexes)

    return Sheet(title, f"{name}, {title + ', ' if title else ''}row", [frame.columns], body)


def _plain(column: pl.Series) -> pl.Series:
    if column.dtype == pl.Duration:
        return "0:00:" + (column.dt.total_microseconds() / 1e6).cast(pl.String)
    if column.dtype.is_nested():
        return column.clear(len(column)).is_null().cast(pl.String)
    return column.cast(pl.Float64 if column.dtype.is_numeric() else pl.String)


def _padded(block: pl.DataFrame, indexes: list[int]) -> pl.DataFrame:
    return block.with_columns(pl.lit(None, pl.String).alias(str(k)) for k in indexes if str(k) not in block.columns)


BINARY: dict[bytes, tuple[str, Callable[[str, IO[bytes]], list[Sheet]]]] = {
    b"PK\x03\x04": ("an Excel workbook", _workbook),
    b"\xd0\xcf\x11\xe0": ("an Excel workbook", _workbook),
    b"MATLAB 5": ("a MAT file", _mat),
    b"MATLAB 7": ("a MAT file", _mat),
    b"PAR1": ("Parquet", _parquet),
}
