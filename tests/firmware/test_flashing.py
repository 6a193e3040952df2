"""Flashing, as far as the real tools go without a board. No test here reaches for a probe."""

import io
import json
import subprocess
from types import SimpleNamespace
from unittest.mock import MagicMock

import pytest

from codegen.errors import CellgaugeError
from firmware import flashing
from firmware.board import load_board
from firmware.flashing import plan_flash, run_flash
from firmware.image import build_image
from tests.support.compilers import toolchain_or_skip
from tests.support.devices import make_gauge
from tests.support.needs import needs_tools

PROBES = [{"unique_id": "066DFF01", "info": "STLink one"}, {"unique_id": "066EAA02", "info": "STLink two"}]


@pytest.fixture(scope="module")
def gauge(tmp_path_factory):
    toolchain_or_skip("cortex-m0")
    return make_gauge(tmp_path_factory.mktemp("a [gauge] {with $odd; characters"), "coulomb")


@pytest.fixture(scope="module")
def images(gauge):
    return {name: build_image(gauge, load_board(name)) for name in ("microbit", "nucleo-f446re")}


@pytest.fixture
def bench(monkeypatch):
    """pyOCD as installed with no pack, the probes in `.probes`, and commands that give `.status` and `.printed`."""
    bench = SimpleNamespace(probes=PROBES[:1], status=0, printed="", ran=[])

    def run(command, cwd):
        bench.ran.append(command)
        return subprocess.CompletedProcess(command, bench.status, bench.printed, "")

    monkeypatch.setattr(flashing, "_pyocd", lambda: ["pyocd"])
    monkeypatch.setattr(flashing, "_ask_pyocd", lambda of, key: bench.probes if of == "probes" else [{"name": "nrf51"}])
    monkeypatch.setattr(flashing, "_run", run)
    monkeypatch.setattr(flashing.shutil, "which", lambda name: name)
    return bench


@pytest.fixture(scope="module")
def pyocd_plan(images):
    pytest.importorskip("pyocd")
    return plan_flash(images["microbit"], "pyocd", "9900")


def pyocd_arguments(command):
    from pyocd.__main__ import PyOCDTool

    return PyOCDTool().build_parser().parse_args(command[command.index("pyocd") + 1 :])


def test_pyocd_accepts_our_options_and_may_not_unlock(pyocd_plan):
    from pyocd.utility.cmdline import convert_session_options

    load, commander = map(pyocd_arguments, pyocd_plan.commands)
    for arguments in (load, commander):
        assert (arguments.target_override, arguments.unique_id, arguments.no_wait) == ("nrf51", "9900", True)
        assert convert_session_options(arguments.options) == {"auto_unlock": False}
    assert load.file == ["hil.hex"]
    assert commander.commands[-1] == ["reset"]


@pytest.mark.parametrize("damaged", [False, True])
def test_pyocds_own_comparison_gives_the_proof_only_for_equal_flash(pyocd_plan, monkeypatch, damaged):
    from pyocd.commands.execution_context import CommandExecutionContext

    flash = bytearray(pyocd_plan.image.bin.read_bytes())
    flash[-1] ^= damaged
    printed = io.StringIO()
    context = CommandExecutionContext(output_stream=printed)
    context.command_set.add_command_group("standard")
    target = SimpleNamespace(memory_map=SimpleNamespace(get_region_for_address=lambda address: None))
    port = SimpleNamespace(read_memory_block8=lambda address, size: flash[address : address + size])
    chip = {"session": MagicMock(target=target), "selected_ap": port, "peripherals": {}, "elf": None}
    for name, part in chip.items():
        monkeypatch.setattr(CommandExecutionContext, name, part)
    monkeypatch.chdir(pyocd_plan.image.bin.parent)
    context.process_command_line(*pyocd_arguments(pyocd_plan.commands[1]).commands[0])
    assert (pyocd_plan.proof in printed.getvalue()) != damaged


def run_openocd(plan, cpuid=0x410CC200):
    """OpenOCD's own `program` runs, with the steps that need a probe replaced by ones that only say their name."""
    (command,) = plan.commands
    steps = ("init", "reset", "flash", "verify_image", "poll")
    spies = "".join(f"proc {name} args {{echo [concat DID {name} $args]}};" for name in steps)
    spies += f"proc read_memory args {{return {cpuid:#x}}}"
    command = [*command[:-2], "--command", f"echo [target names]; {spies}", *command[-2:]]
    return subprocess.run(command, cwd=plan.image.hex.parent, capture_output=True, text=True, timeout=60)


@needs_tools("openocd")
@pytest.mark.parametrize(("board", "chip"), [("microbit", "nrf51.cpu"), ("nucleo-f446re", "stm32f4x.cpu")])
def test_openocd_reads_our_scripts_and_programs_verifies_and_resets(images, board, chip):
    plan = plan_flash(images[board], "openocd", "066DFF01")
    finished = run_openocd(plan)
    assert finished.returncode == 0, finished.stderr
    assert chip in finished.stderr
    assert plan.proof in finished.stderr
    assert [line[4:].strip() for line in finished.stderr.splitlines() if line.startswith("DID ")] == [
        *["init"] * (board == "microbit"),
        *("init", "reset init", "flash write_image erase hil.hex", "verify_image hil.hex", "poll off", "reset run"),
    ]


@needs_tools("openocd")
def test_openocd_writes_nothing_to_a_microbit_v2(images):
    finished = run_openocd(plan_flash(images["microbit"], "openocd"), cpuid=0x410FC241)  # a Cortex-M4
    assert finished.returncode != 0
    assert "micro:bit v2" in finished.stderr
    assert "DID flash" not in finished.stderr


def test_pyocd_writes_to_a_microbit_v1_and_not_to_a_v2(images, bench):
    board_ids = pytest.importorskip("pyocd.board.board_ids").BOARD_ID_TO_INFO
    plan = plan_flash(images["microbit"])
    v1, v2 = ({"unique_id": id, "info": board_ids[id].name, "target": board_ids[id].target} for id in ("9901", "9904"))
    bench.probes, bench.printed = [v2], plan.proof
    with pytest.raises(CellgaugeError, match=r"micro:bit v2 \(nrf52833\)"):
        run_flash(plan)
    assert bench.ran == []
    bench.probes = [v1]
    run_flash(plan)
    assert bench.ran == plan.commands


def test_pyocds_own_error_is_shown(pyocd_plan, monkeypatch):
    from pyocd.tools import lists

    monkeypatch.setattr(lists.ConnectHelper, "get_all_connected_probes", MagicMock(side_effect=OSError("No libusb")))
    printed = json.dumps(lists.ListGenerator.list_probes())
    monkeypatch.setattr(flashing, "_run", lambda command: subprocess.CompletedProcess(command, 0, printed, ""))
    with pytest.raises(CellgaugeError, match="could not list its probes: No libusb"):
        run_flash(pyocd_plan)


def test_without_the_pack_openocd_is_used_or_the_pack_is_named(images, bench):
    assert plan_flash(images["microbit"]).tool == "pyocd"
    assert plan_flash(images["nucleo-f446re"]).tool == "openocd"
    with pytest.raises(CellgaugeError, match="pyocd pack install stm32f446retx"):
        plan_flash(images["nucleo-f446re"], "pyocd")


def test_with_no_tool_both_remedies_are_given(images, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(flashing.importlib.util, "find_spec", lambda name: None)
    with pytest.raises(CellgaugeError, match=r"(?s)pip install pyocd.*apt install openocd"):
        plan_flash(images["microbit"])


@pytest.mark.parametrize(
    ("probes", "wanted", "words"),
    [([], None, "no debug probe"), (PROBES, None, "(?s)--probe.*066DFF01.*066EAA02"), (PROBES, "77", "0 probes")],
)
def test_nothing_is_written_unless_there_is_one_probe_to_use(images, bench, probes, wanted, words):
    bench.probes = probes
    with pytest.raises(CellgaugeError, match=words):
        run_flash(plan_flash(images["microbit"], probe=wanted))
    assert bench.ran == []


def test_a_probe_is_picked_by_part_of_its_serial_number(images, bench):
    plan = plan_flash(images["microbit"], probe="aa02")
    bench.probes, bench.printed = PROBES, plan.proof
    run_flash(plan)
    assert bench.ran == plan.commands


@pytest.mark.parametrize(
    ("tool", "status", "printed", "words"),
    [
        ("pyocd", 0, "Mismatched byte at 0x00000004", "Mismatched byte"),
        ("openocd", 1, "** Verify Failed **", "Verify Failed"),
        ("openocd", 1, "Error: open failed", "no debug probe"),
        ("openocd", 1, "Error: unable to find a matching CMSIS-DAP device", "no debug probe"),
    ],
)
def test_a_tools_failure_is_never_taken_for_success(images, bench, tool, status, printed, words):
    bench.status, bench.printed = status, printed
    with pytest.raises(CellgaugeError, match=words):
        run_flash(plan_flash(images["microbit"], tool))


def test_a_probes_name_cannot_carry_a_command(images):
    with pytest.raises(CellgaugeError, match="serial number"):
        plan_flash(images["microbit"], "openocd", "1; echo more")


@needs_tools("openocd")
def test_a_dry_run_prints_the_command_and_runs_nothing(cli, gauge, monkeypatch):
    monkeypatch.setattr(flashing, "_run", None)
    finished = cli("flash", gauge.path, "--board", "nucleo-f411re", "--tool", "openocd", "--dry-run")
    assert finished.status == 0
    assert "program hil.hex verify reset exit" in finished.out
