"""The cell file: TOML that a person can read and edit."""

import codecs
import re
import textwrap
import tomllib
from pathlib import Path

import numpy as np

from codegen.errors import CellgaugeError
from codegen.files import write_whole
from soc_core.cell.description import (
    MAX_PAIRS,
    UNSEEN_CHARGE_ERROR,
    UNSEEN_HYSTERESIS_ERROR,
    UNSEEN_REST_ERROR_V,
    USUAL_ACTIVATION_K,
    Cell,
    OcvPolynomial,
    OcvTable,
    Pair,
    Row,
    Table,
)
from soc_core.cell.section import Section

FORMAT = 2
MAX_FILE_BYTES = 2_000_000
MAX_OCV_POINTS = 10_001
MAX_COEFFICIENTS = 21
MAX_SOCS = 201
MAX_TEMPERATURES = 32

CAPACITY_AH = (1e-4, 1e5)
VOLTAGE_V = (0.1, 6.0)
_RESISTANCE_OHM = (0.0, 1e5)
_FORMAT_2_KEYS = ("charge_error", "rest_error_v", "hysteresis_error")
_TOP_KEYS = (
    "format", "name", "capacity_ah", "min_voltage_v", "max_voltage_v", "coulombic_efficiency",
    "capacity_error", "resistance_error", *_FORMAT_2_KEYS, "ocv", "tables", "pair",
)  # fmt: skip
_TABLE_KEYS = (
    "soc", "temperature_c", "activation_k", "r0_ohm", "transfer_ohm", "transfer_knee_a", "ocv_shift_v",
    "hysteresis_v", "hysteresis_soc", "error_v",
)  # fmt: skip


def load_cell(path: Path | str) -> Cell:
    """Read and check a cell file."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise CellgaugeError(
            f"{path}: cannot read it: {error.strerror or error}. `cellgauge calibrate` makes a cell file."
        ) from error
    if len(content) > MAX_FILE_BYTES:
        raise CellgaugeError(f"{path}: is over {MAX_FILE_BYTES:,} bytes, the limit for a cell file. Is it a log?")
    return parse_cell(_decode(content, path), str(path))


def save_cell(cell: Cell, path: Path | str) -> None:
    write_whole(Path(path), dump_cell(cell))


def parse_cell(text: str, name: str = "cell file") -> Cell:
    """Check the text of a cell file. `name` stands for the file in messages."""
    try:
        entries = tomllib.loads(re.sub(r"\r\n?", "\n", text.removeprefix("\ufeff").replace("\xa0", " ")))
    except (ValueError, RecursionError) as error:
        raise CellgaugeError(
            f"{name}: is not TOML: {error}. A cell file has lines like `capacity_ah = 2.5`, with decimal points."
        ) from error
    if not entries:
        raise CellgaugeError(f"{name}: is empty. `cellgauge calibrate` makes a cell file.")
    version = entries.get("format")
    if type(version) is int and version > FORMAT:
        raise CellgaugeError(f"{name}: has format = {version}, and this cellgauge reads {FORMAT}. Upgrade cellgauge.")
    top = Section(name, "", entries, _TOP_KEYS)
    if type(version) is not int or version < 1:
        top.refuse("format", f"must be 1 or {FORMAT}. Start the file with `format = {FORMAT}`.")
    for key in _FORMAT_2_KEYS:
        if version == 1 and key in top:
            top.refuse(key, "is not a key of format 1. Start the file with `format = 2`.")
    if not isinstance(top.get("name", ""), str):
        top.refuse("name", "must be text in quotes.")
    capacity_ah = top.number("capacity_ah", CAPACITY_AH)
    v_min, v_max = top.number("min_voltage_v", VOLTAGE_V), top.number("max_voltage_v", VOLTAGE_V)
    if v_max <= v_min:
        top.refuse("max_voltage_v", f"is {v_max:g}, but must be above min_voltage_v, {v_min:g}.")

    tables = Section(name, "tables", top.get("tables"), _TABLE_KEYS)
    socs = tables.axis("soc", (0.0, 1.0), MAX_SOCS, [0.5])
    temperatures_c = tables.axis("temperature_c", (-60.0, 100.0), MAX_TEMPERATURES, [25.0])
    shape = len(temperatures_c), len(socs)
    return Cell(
        name=top.get("name", "cell"),
        capacity_ah=capacity_ah,
        v_min=v_min,
        v_max=v_max,
        coulombic_efficiency=top.number("coulombic_efficiency", (0.5, 1.0), 1.0),
        ocv=_parse_ocv(Section(name, "ocv", top.get("ocv"), ("soc", "voltage_v", "polynomial_v"))),
        socs=socs,
        temperatures_c=temperatures_c,
        activation_k=tables.number("activation_k", (0.0, 10_000.0), USUAL_ACTIVATION_K),
        r0_ohm=tables.table("r0_ohm", (1e-9, _RESISTANCE_OHM[1]), shape),
        pairs=_parse_pairs(name, top, shape),
        transfer_ohm=tables.table("transfer_ohm", _RESISTANCE_OHM, shape, 0.0),
        transfer_knee_a=tables.number("transfer_knee_a", (1e-6, 1e7), capacity_ah),
        ocv_shift_v=tables.table("ocv_shift_v", (-1.0, 1.0), shape, 0.0),
        hysteresis_v=tables.row("hysteresis_v", (0.0, 0.5), len(socs), "tables.soc", 0.0),
        hysteresis_soc=tables.number("hysteresis_soc", (1e-3, 1.0), 0.05),
        error_v=tables.table("error_v", (1e-4, 1.0), shape, 0.02),
        capacity_error=top.number("capacity_error", (0.0, 0.3), 0.0),
        resistance_error=top.number("resistance_error", (0.0, 1.0), 0.0),
        charge_error=top.number("charge_error", (0.0, 2.0), UNSEEN_CHARGE_ERROR),
        rest_error_v=top.number("rest_error_v", (0.0, 0.5), UNSEEN_REST_ERROR_V),
        hysteresis_error=top.number("hysteresis_error", (0.0, 10.0), UNSEEN_HYSTERESIS_ERROR),
    )


def dump_cell(cell: Cell) -> str:
    """The text that `parse_cell` reads back as the same cell.

    It is in the oldest format that holds the cell, since gauge folders keep a digest of this text.
    """
    since_format_1 = []
    if (cell.charge_error, cell.rest_error_v) != (UNSEEN_CHARGE_ERROR, UNSEEN_REST_ERROR_V):
        since_format_1 = [
            "# The model's error beyond error_v: under a sustained charge, as a share of its drop; after a long rest.",
            f"charge_error = {float(cell.charge_error)}",
            f"rest_error_v = {float(cell.rest_error_v)}",
        ]
    if cell.hysteresis_error != UNSEEN_HYSTERESIS_ERROR:
        since_format_1.append(f"hysteresis_error = {float(cell.hysteresis_error)}  # as a share of it")
    if isinstance(cell.ocv, OcvTable):
        ocv = [f"soc = {_list(cell.ocv.socs)}", f"voltage_v = {_list(cell.ocv.voltages_v)}"]
    else:
        ocv = [f"polynomial_v = {_list(cell.ocv.coefficients_v)}  # the constant first"]
    lines = [
        f"format = {FORMAT if since_format_1 else 1}",
        f"name = {_quoted(cell.name)}",
        f"capacity_ah = {float(cell.capacity_ah)}",
        f"min_voltage_v = {float(cell.v_min)}",
        f"max_voltage_v = {float(cell.v_max)}",
        f"coulombic_efficiency = {float(cell.coulombic_efficiency)}",
        "# How far the capacity and the resistances may be off, as shares. 0 means that they were measured.",
        f"capacity_error = {float(cell.capacity_error)}",
        f"resistance_error = {float(cell.resistance_error)}",
        *since_format_1,
        "\n[ocv]",
        *ocv,
        "\n# A table is one number, one row by SOC, or such a row for each temperature.",
        "[tables]",
        f"soc = {_list(cell.socs)}",
        f"temperature_c = {_list(cell.temperatures_c)}",
        f"activation_k = {float(cell.activation_k)}  # how resistance goes between and beyond those temperatures",
        f"r0_ohm = {_table(cell.r0_ohm)}",
        "# Charge transfer: a resistance whose voltage levels off above the knee.",
        f"transfer_ohm = {_table(cell.transfer_ohm)}",
        f"transfer_knee_a = {float(cell.transfer_knee_a)}",
        "# Added to the OCV.",
        f"ocv_shift_v = {_table(cell.ocv_shift_v)}",
        "# Half the gap between the OCV after charge and after discharge, and the change of SOC that crosses it.",
        f"hysteresis_v = {_row(cell.hysteresis_v)}",
        f"hysteresis_soc = {float(cell.hysteresis_soc)}",
        "# How far off this model is expected to be, as one standard deviation.",
        f"error_v = {_table(cell.error_v)}",
    ]
    for pair in cell.pairs:
        lines += ["\n[[pair]]", f"tau_s = {float(pair.tau_s)}", f"r_ohm = {_table(pair.r_ohm)}"]
        lines.append(f"lag_s = {_row(pair.lag_s)}  # diffusion, by temperature")
    return "\n".join(lines) + "\n"


def _decode(content: bytes, path: Path | str) -> str:
    """Read any Unicode encoding. In another, only the comments may hold more than ASCII."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32", "replace")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    if 0 in content[:2]:
        return content.decode("utf-16-le" if content[0] else "utf-16-be", "replace")
    try:
        return content.decode()
    except UnicodeDecodeError as error:
        text = content.decode("ascii", "replace")
        if re.search(r"^[^#\n]*\ufffd", text, re.MULTILINE):
            raise CellgaugeError(f"{path}: its encoding is not UTF-8 or UTF-16. Save it as UTF-8.") from error
        return text


def _parse_ocv(section: Section) -> OcvTable | OcvPolynomial:
    ocv: OcvTable | OcvPolynomial
    if "polynomial_v" in section:
        key = "polynomial_v"
        if "soc" in section or "voltage_v" in section:
            section.refuse(key, "cannot stand beside soc and voltage_v. Keep the polynomial or the table.")
        ocv = OcvPolynomial(section.numbers(key, (-1e12, 1e12), MAX_COEFFICIENTS))
        socs = np.linspace(0.0, 1.0, 1001)
    else:
        key = "voltage_v"
        ocv = OcvTable(section.axis("soc", (0.0, 1.0), MAX_OCV_POINTS), section.numbers(key, VOLTAGE_V, MAX_OCV_POINTS))
        socs = np.array(ocv.socs)
        if socs[0] != 0.0 or socs[-1] != 1.0:
            section.refuse("soc", f"runs from {socs[0]:g} to {socs[-1]:g}. Give the OCV from 0 to 1.")
        if len(ocv.voltages_v) != len(socs):
            section.refuse(key, f"has {len(ocv.voltages_v)} entries. Give one for each of the {len(socs)} in ocv.soc.")
    voltages_v = ocv(socs)
    falls = np.flatnonzero(np.diff(voltages_v) < 0)
    if falls.size:
        section.refuse(key, f"falls after SOC {socs[falls[0]]:g}. The OCV must rise with SOC.")
    if not VOLTAGE_V[0] <= voltages_v[0] < voltages_v[-1] <= VOLTAGE_V[1]:
        section.refuse(key, f"goes from {voltages_v[0]:g} to {voltages_v[-1]:g} V. Give one cell's rising OCV.")
    return ocv


def _parse_pairs(name: str, top: Section, shape: tuple[int, int]) -> tuple[Pair, ...]:
    entries = top.get("pair", [])
    if not isinstance(entries, list) or not 1 <= len(entries) <= MAX_PAIRS:
        top.refuse("pair", f"must be 1 to {MAX_PAIRS} RC pairs, each with its tau_s and r_ohm under a [[pair]] line.")
    pairs: list[Pair] = []
    for number, entry in enumerate(entries, 1):
        section = Section(name, f"pair[{number}]", entry, ("tau_s", "r_ohm", "lag_s"))
        tau_s = section.number("tau_s", (0.01, 1e6))
        if pairs and tau_s <= pairs[-1].tau_s:
            section.refuse("tau_s", "must be longer than that of the pair before. List the fastest pair first.")
        lag_s = section.row("lag_s", (0.0, 1e5), shape[0], "tables.temperature_c", 0.0)
        pairs.append(Pair(tau_s, section.table("r_ohm", _RESISTANCE_OHM, shape), lag_s))
    return tuple(pairs)


def _quoted(text: str) -> str:
    text = text.encode(errors="replace").decode()  # a file name may hold bytes that are no character
    return '"' + "".join(c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08X}" for c in text) + '"'


def _list(values: Row, indent: str = "") -> str:
    text = ", ".join(str(float(value)) for value in values)
    if len(text) <= 130:
        return f"[{text}]"
    lines = textwrap.wrap(text, 110, break_on_hyphens=False)
    return "[\n" + "".join(f"{indent}    {line}\n" for line in lines) + f"{indent}]"


def _row(values: Row) -> str:
    return str(float(values[0])) if len(set(values)) == 1 else _list(values)


def _table(rows: Table) -> str:
    if len(set(rows)) == 1:
        return _row(rows[0])
    return "[\n" + "".join(f"    {_list(row, '    ')},\n" for row in rows) + "]"
