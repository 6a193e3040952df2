"""The options of every command that compiles a gauge."""

import shlex
from typing import Annotated

import typer

from codegen.errors import CellgaugeError

CompilerOption = Annotated[
    str | None,
    typer.Option("--compiler", metavar="gcc|clang|zig", help="Default: GCC where it is on the PATH, or else another."),
]
OptOption = Annotated[str, typer.Option("--opt", metavar="0|1|2|3|s", help="The optimisation level.")]
CflagsOption = Annotated[
    str, typer.Option("--cflags", metavar="FLAGS", help="More compiler options, in quotes. They override ours.")
]


def split_cflags(cflags: str) -> tuple[str, ...]:
    """Split at spaces outside quotes. A backslash stays, as Windows paths need."""
    words = shlex.shlex(cflags, posix=True)
    words.whitespace_split, words.escape, words.commenters = True, "", ""
    try:
        return tuple(words)
    except ValueError as error:
        raise CellgaugeError(f"--cflags {cflags}: a quotation mark is not closed. Close it.") from error
