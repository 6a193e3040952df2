"""Images and board folders."""

import json
import shutil
import struct
import subprocess

import pytest

from codegen.errors import CellgaugeError
from firmware.board import BOARDS_DIR, load_board
from firmware.image import build_image
from tests.support.compilers import toolchain_or_skip
from tests.support.devices import edit_source, make_gauge
from tests.support.needs import needs_tools

STRICT = ["-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-Werror"]


@pytest.fixture(scope="module")
def gauge(tmp_path_factory):
    # A board's own names start with this prefix too.
    return make_gauge(tmp_path_factory.mktemp("a gauge, with {odd} $characters"), "coulomb", prefix="board")


def changed_board(folder, old, new):
    shutil.copytree(BOARDS_DIR / "microbit", folder / "mine")
    file = folder / "mine" / "board.toml"
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))
    return folder / "mine"


@pytest.mark.parametrize("compiler", ["gcc", "zig"])
@pytest.mark.parametrize(
    ("board", "flash_origin", "ram_end"),
    [
        ("nucleo-f446re", 0x0800_0000, 0x2002_0000),
        ("nucleo-f411re", 0x0800_0000, 0x2002_0000),
        ("microbit", 0, 0x2000_4000),
    ],
)
def test_an_image_starts_with_the_stack_and_a_thumb_reset_vector(cli, gauge, compiler, board, flash_origin, ram_end):
    toolchain_or_skip("cortex-m0", compiler)
    finished = cli(
        "build", gauge.path, "--board", board, "--compiler", compiler, "--cflags", " ".join(STRICT), "--json"
    )
    assert finished.status == 0, finished.err
    folder = gauge.path / "build" / board
    binary = (folder / "hil.bin").read_bytes()
    stack, reset = struct.unpack_from("<II", binary)
    assert stack == ram_end
    assert reset % 2 == 1
    assert flash_origin + 64 < reset < flash_origin + len(binary)
    assert json.loads(finished.out)["flash_bytes"] == len(binary)
    assert "board_step" in (folder / "hil.map").read_text()


@needs_tools("arm-none-eabi-gcc", "arm-none-eabi-objcopy")
def test_hex_and_bin_hold_what_objcopy_finds(gauge, tmp_path):
    folder = changed_board(tmp_path, '["board.c"]', '["board.c", "data.c"]')
    (folder / "data.c").write_text("int with_a_value[2] = {0x12345678, 9};")
    image = build_image(gauge, load_board(folder), cflags=["-Wl,--undefined=with_a_value"])
    assert struct.pack("<II", 0x12345678, 9) in image.bin.read_bytes()
    for source, kind in ((image.elf, "elf32-littlearm"), (image.hex, "ihex")):
        subprocess.run(["arm-none-eabi-objcopy", "-I", kind, "-O", "binary", source, tmp_path / "copy"], check=True)
        assert (tmp_path / "copy").read_bytes() == image.bin.read_bytes()


@pytest.mark.afresh
def test_building_again_gives_the_same_bytes(gauge):
    toolchain_or_skip("cortex-m0")
    first, second = (build_image(gauge, load_board("microbit")).bin.read_bytes() for _ in range(2))
    assert first == second


@pytest.mark.parametrize(
    ("old", "new", "words"), [("0x4000 }", "0x400 }", "too little RAM"), ("0x4_0000", "0x400", "FLASH")]
)
def test_an_image_that_does_not_fit_is_refused(gauge, tmp_path, old, new, words):
    toolchain_or_skip("cortex-m0")
    with pytest.raises(CellgaugeError, match=words):
        build_image(gauge, load_board(changed_board(tmp_path, old, new)))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("clock_hz", "clock_mhz", "clock_mhz"),
        ("format = 1", "format = 2", "format"),
        ("115_200", "true", "baud"),
        ("cortex-m0", "avr", "cortex-m4f"),
        ('"board.c"', '"lost.c"', "lost.c"),
        ('"microbit"', '"microbit,accel=kvm"', "qemu_machine"),
        ("baud =", "baud", "line 4"),
        ("baud =", 'reserved = [{ address = 0x400, bytes = "F" }]\nbaud =', "reserved.0.bytes"),
        ("baud =", 'reserved = [{ address = 0x3C, bytes = "FF" }]\nbaud =', "after the first 64"),
        ("baud =", 'reserved = [{ address = 0x3FFFF, bytes = "FF FF" }]\nbaud =', "in flash"),
        ("baud =", 'reserved = [{ address = 99, bytes = "0000" }, { address = 100, bytes = "00" }]\nbaud =', "overlap"),
    ],
)
def test_a_faulty_board_file_is_refused_with_the_key(tmp_path, old, new, words):
    with pytest.raises(CellgaugeError, match=f"(?s)board.toml.*{words}"):
        load_board(changed_board(tmp_path, old, new))


def test_an_edited_gauge_is_built_with_a_warning(cli, tmp_path):
    edit_source(make_gauge(tmp_path, "coulomb"), "out->soc = ", "out->soc = 0.5f * ")
    finished = cli("build", tmp_path, "--link-only")
    assert finished.status == 0
    assert "src/cellgauge.c as edited" in finished.err


def test_an_unknown_board_lists_the_known(cli, gauge):
    finished = cli("build", gauge.path, "--board", "nucleo")
    assert finished.status == 2
    assert "microbit, nucleo-f411re, nucleo-f446re" in finished.err


@needs_tools("g++")
def test_the_exported_link_stands_alone_and_its_header_is_cpp(cli, gauge):
    assert cli("build", gauge.path, "--link-only").status == 0
    link = gauge.path / "build" / "link"
    for language, file in (("c", "hil_link.c"), ("c++", "hil_link.h")):
        subprocess.run(
            ["g++", "-x", language, *STRICT, "-fsyntax-only", "-I", gauge.include_dir, link / file], check=True
        )
