"""The bytes of flash that can lock an NXP Kinetis or S32K1 for good: its flash configuration field."""

import re

from codegen.errors import CellgaugeError
from firmware.board import Board

_FIELD = range(0x400, 0x410)
_UNSECURED = 0xFE
_SEC, _SEC_OFF, _MEEN, _MEEN_OFF = 0x03, 0x02, 0x30, 0x20  # bits of FSEC: the lock, and whether an erase may lift it

# As pyOCD, its packs and OpenOCD spell them: k64f, mkl25z128xxx4, s32k144, kx.cfg, frdm-kl25z.cfg. Not the S32K3.
_FAMILY = re.compile(
    r"(?<![a-z0-9])(kinetis|f?s32k(?!3)|mwct1|mcx(c|e2)|s9kea|s?kea[zn]?\d|kl?x\b|k32[lw]|m?k[elmsvw]?\d\d(?!\d{2})|ke\dx)",
    re.I,
)
_KE0X = re.compile(r"(?<![a-z0-9])(m?ke0|(s9?)?kea[zn]?\d|kinetis_ke)", re.I)  # these keep FSEC two bytes further on
_LOWER_SRAM = range(0x1FFC_0000, 0x2000_0000)


def check_security_field(board: Board) -> None:
    """Refuse a board that looks like such a chip, unless it reserves the field and leaves the chip open."""
    names = " ".join([board.name, board.pyocd_target or "", *board.openocd_scripts, *_own_scripts(board)])
    has_tool = board.pyocd_target or board.openocd_scripts
    looks_like_one = _FAMILY.search(names) or (not has_tool and board.ram.origin in _LOWER_SRAM)
    if not looks_like_one or board.flash.origin >= _FIELD.stop:
        return
    security_at = 0x40E if _KE0X.search(names) else 0x40C
    fixed = {at: byte for part in board.reserved for at, byte in enumerate(part.content, part.address)}
    if not fixed.keys() >= set(_FIELD):
        fault = "does not reserve them"
    elif fixed[security_at] & _SEC != _SEC_OFF or fixed[security_at] & _MEEN == _MEEN_OFF:
        fault = f"sets the byte at {security_at:#x} to 0x{fixed[security_at]:02X}, which locks it or forbids an erase"
    else:
        return
    safe = " ".join(f"{_UNSECURED if at == security_at else 0xFF:02X}" for at in _FIELD)
    raise CellgaugeError(
        f"{board.name} looks like an NXP Kinetis or S32K1, where flash bytes 0x400 to 0x40F can lock the chip for "
        f"good, and {board.file} {fault}. Check these against the chip's manual, and put them there:\n"
        f'  reserved = [{{ address = 0x400, bytes = "{safe}" }}]\nOn any other chip they do no harm.'
    )


def _own_scripts(board: Board) -> list[str]:
    """The commands of the OpenOCD scripts in the board's folder, which may name the chip where board.toml does not."""
    files = {*board.folder.glob("*.cfg"), *(board.folder / script for script in board.openocd_scripts)}
    return [re.sub("#.*", "", file.read_text("utf-8", "replace")) for file in files if file.is_file()]
