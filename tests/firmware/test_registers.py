"""The boards' registers against the vendors' SVD files, which pyOCD ships. QEMU would forgive a wrong one."""

import re
import subprocess
import zipfile
from importlib.resources import files
from xml.etree import ElementTree

import pytest

from firmware.board import BOARDS_DIR
from tests.support.compilers import toolchain_or_skip

# From the Armv7-M architecture: the core's registers are in no vendor's file.
CORE = {
    "DEMCR": 0xE000EDFC,
    "DEMCR_TRCENA": 24,
    "DWT_CTRL": 0xE0001000,
    "DWT_CTRL_CYCCNTENA": 0,
    "DWT_CYCCNT": 0xE0001004,
    "DWT_LAR": 0xE0001FB0,
}


def vendor_numbers(svd):
    """The address of each PERIPHERAL_REGISTER, and the position of each PERIPHERAL_REGISTER_FIELD."""
    pytest.importorskip("pyocd")
    with zipfile.ZipFile(files("pyocd") / "debug" / "svd" / "svd_data.zip") as archive:
        device = ElementTree.fromstring(archive.read(svd))
    peripherals = {peripheral.findtext("name"): peripheral for peripheral in device.iter("peripheral")}
    numbers = {}
    for name, peripheral in peripherals.items():
        for register in peripherals[peripheral.get("derivedFrom", name)].iter("register"):
            full_name = f"{name}_{register.findtext('name').removesuffix('[%s]')}"
            numbers[full_name] = int(peripheral.findtext("baseAddress"), 0) + int(register.findtext("addressOffset"), 0)
            for field in register.iter("field"):
                numbers[f"{full_name}_{field.findtext('name')}"] = int(
                    field.findtext("bitOffset") or field.findtext("lsb")
                )
    return numbers


@pytest.mark.parametrize(("board", "svd"), [("nucleo-f446re", "STM32F41x.svd"), ("microbit", "nrf51.svd")])
def test_every_address_and_bit_is_the_vendors(board, svd):
    source = (BOARDS_DIR / board / "board.c").read_text()
    defined = re.findall(r"#define (\w+)(?:\(pin\))? (?:REGISTER\(|\(1u << )(0x[0-9A-F]+|\d+)", source)
    ours = {name.replace("USART_", "USART2_"): int(number, 0) for name, number in defined}
    theirs = vendor_numbers(svd) | CORE
    assert len(ours) >= 20
    assert ours == {name: theirs[name] for name in ours}


@pytest.mark.parametrize(("status", "reads_data", "has_byte"), [(0, 0, 0), (0x20, 1, 1), (0x28, 1, 1), (0x08, 1, 0)])
def test_the_nucleo_clears_an_overrun_with_or_without_a_byte_waiting(tmp_path, status, reads_data, has_byte):
    """In USART_SR, 0x20 is a byte and 0x08 an overrun, which only a read of the data register clears."""
    (tmp_path / "main.c").write_text(
        f"#define BOARD_H\n#include <stdbool.h>\n#include <stdint.h>\nstatic uint32_t flags = {status}, data, reads;\n"
        "#define REGISTER(address) (*((address) == 0x40004400u ? &flags : (reads++, &data)))\n"
        '#include "board.c"\nint main(void) { uint8_t byte; int got = board_read_byte(&byte); return 2 * reads + got; }'
    )
    folders = [BOARDS_DIR / "nucleo-f446re", BOARDS_DIR.parent / "startup"]
    flags = ["-DBOARD_CLOCK_HZ=1u", "-DBOARD_BAUD=1u"]
    toolchain_or_skip("host").build([tmp_path / "main.c"], tmp_path / "main.exe", include_dirs=folders, flags=flags)
    assert subprocess.run([tmp_path / "main.exe"]).returncode == 2 * reads_data + has_byte
