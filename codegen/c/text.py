"""C's spelling of names, numbers and comments. Users' text stays text in all of them."""

import re
import textwrap
import unicodedata
from collections.abc import Container
from itertools import accumulate
from typing import Any

import numpy as np

WIDTH = 120
INDENT = "    "

# C and C++, since the header serves both, and what the standard headers and the compilers define.
RESERVED = frozenset(
    """alignas alignof asm auto bitand bitor bool case catch char class compl const constexpr default delete do double
    enum explicit export extern false float friend goto inline int long mutable namespace new noexcept nullptr operator
    private protected public register restrict short signed sizeof static struct switch template this throw true typedef
    typeid typename typeof union unsigned using virtual void volatile xor NULL offsetof linux unix main""".split()  # noqa: SIM905
)
_STANDARD = (
    r"\w+_t|DECIMAL_DIG|(CR_DECIMAL|FLT\w*|L?DBL|DEC\d*|U?INT\w*|SIZE|WCHAR|WINT|PTRDIFF|SIG_ATOMIC)_[A-Z\d_]+|i386|AVR"
)
_BREAK = re.compile(r", | (?=[-+*/?:|&]+ )")
_PLAIN = str.maketrans({"−": "-", "–": "-", "—": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "≈": "~", "±": "+/-"})
_PLAIN |= str.maketrans({"°": "deg ", "²": "^2", "³": "^3", "ᵀ": "'", "’": "'", "→": "->", "√": "sqrt", "Ω": "ohm"})


def plain(text: str) -> str:
    """ASCII that reads the same, since not every embedded compiler takes more."""

    def spell(match: re.Match[str]) -> str:
        words = unicodedata.name(match[0], "").split()
        if words[:1] == ["GREEK"]:
            return words[-1].lower().replace("lamda", "lambda")
        bare = unicodedata.normalize("NFKD", match[0]).encode("ascii", "ignore").decode()
        return bare if bare and bare.isprintable() else f"<U+{ord(match[0]):04X}>"

    return re.sub(r"[^\n -~]", spell, text.translate(_PLAIN))


def identifier(name: str) -> str:
    """Avoid C's keywords, and the patterns that its standard keeps for itself."""
    name = re.sub(r"\W", "_", plain(name)).lstrip("_") or "unnamed"
    reserved = name in RESERVED or re.fullmatch(_STANDARD, name)
    return f"v_{name}" if name[0].isdigit() else f"{name}_" if reserved else name


def snake_case(name: str) -> str:
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z][a-z])|(?<=[a-z])(?=[A-Z])", "_", name).replace(".", "_").lower()


def unused(name: str, taken: Container[str], ending: str = "") -> str:
    candidates = (f"{name}_{k}{ending}" if k > 1 else name + ending for k in range(1, 1 << 30))
    return next(candidate for candidate in candidates if candidate not in taken)


def number(value: Any) -> str:
    """A literal that reads back as the same bits."""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, np.float32):
        if value == 0 or 1e-4 <= abs(value) < 1e9:
            return np.format_float_positional(value, trim="0") + "f"
        return np.format_float_scientific(value, trim="0") + "f"
    if isinstance(value, int):
        return str(value)
    return f"0x{int(value):08X}U" if value > 0xFFFF else f"{int(value)}U"


def comment(text: str, indent: str = "") -> list[str]:
    """A block comment that no text can end, nest or turn into a trigraph."""
    safe = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=[*/])|(?<=\?)(?=\?)", " ", plain(text))
    lines = [
        part
        for line in safe.strip().split("\n")
        for part in textwrap.wrap(line, WIDTH + 6 - len(indent), break_on_hyphens=False) or [""]
    ]
    if len(lines) == 1:
        return [f"{indent}/* {lines[0]} */"] if lines[0] else []
    return [f"{indent}/* {lines[0]}", *(f"{indent} * {line}".rstrip() for line in lines[1:]), f"{indent} */"]


def remarked(line: str, remark: str, indent: str = "") -> list[str]:
    """A declaration, with its comment beside it if that fits, else above."""
    lines = comment(remark, indent)
    if len(lines) == 1 and len(line) + len(lines[0]) < WIDTH:
        return [f"{indent}{line} {lines[0].strip()}"]
    return [*lines, indent + line]


def wrap(line: str) -> list[str]:
    """Break a long statement where it is least nested: after a comma if there is one, else before an operator."""
    indent = line[: len(line) - len(line.lstrip())] + 2 * INDENT
    lines = []
    while len(line) > WIDTH:
        depths = list(accumulate((mark in "([{") - (mark in ")]}") for mark in line))
        breaks = list(_BREAK.finditer(line, len(indent) + 16, WIDTH))
        if not breaks:
            break
        at = min(breaks, key=lambda match: (depths[match.start()], match[0] == " ", -match.end())).end()
        lines.append(line[:at].rstrip())
        line = indent + line[at:]
    return [*lines, line]
