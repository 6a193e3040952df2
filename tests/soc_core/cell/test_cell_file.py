"""The cell file: what it reads, what it writes, and what it refuses."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from codegen.errors import CellgaugeError
from soc_core.cell.file import MAX_FILE_BYTES, dump_cell, load_cell, parse_cell
from soc_core.cell.generic import generic_cell
from tests.support.needs import ROOT

SMALLEST = """\
format = 1
name = "Zelle"
capacity_ah = 2.5  # at 25 °C
min_voltage_v = 3.0
max_voltage_v = 4.2
[ocv]
soc = [0, 0.5, 1]
voltage_v = [3.0, 3.7, 4.2]
[tables]
r0_ohm = 0.02
[[pair]]
tau_s = 30
r_ohm = 0.01
"""
OCV_TABLE = "soc = [0, 0.5, 1]\nvoltage_v = [3.0, 3.7, 4.2]"


def test_a_few_lines_describe_a_cell():
    cell = parse_cell(SMALLEST)
    assert (cell.capacity_ah, cell.v_min, cell.v_max, cell.coulombic_efficiency) == (2.5, 3.0, 4.2, 1.0)
    assert cell.ocv_v(0.25) == pytest.approx(3.35)
    assert cell.circuit(1, 0.5, 25.0) == (pytest.approx(0.02), [pytest.approx((0.01, 30.0))])


def test_a_file_that_does_not_state_its_error_on_a_charge_or_at_rest_gets_cautious_ones():
    cell = parse_cell(SMALLEST)
    assert (cell.charge_error, cell.rest_error_v, cell.hysteresis_error) == (0.3, 0.01, 1.0)


def test_an_error_of_the_hysteresis_alone_is_kept():
    cell = parse_cell(SMALLEST.replace("format = 1", "format = 2\nhysteresis_error = 0.4"))
    assert parse_cell(dump_cell(cell)).hysteresis_error == 0.4


def test_the_stored_file_of_format_2_opens_whole():
    cell = load_cell(ROOT / "tests" / "stored" / "2" / "cell.toml")
    assert (cell.capacity_ah, cell.charge_error, cell.rest_error_v) == (2.5, 0.12, 0.004)
    assert parse_cell(dump_cell(cell)) == cell
    assert cell.identity() == parse_cell(SMALLEST).identity()


def test_the_ocv_may_be_a_polynomial():
    cell = parse_cell(SMALLEST.replace(OCV_TABLE, "polynomial_v = [3.0, 1.0, 0.2]"))
    assert cell.ocv_v(0.5) == pytest.approx(3.55)
    assert parse_cell(dump_cell(cell)) == cell


@pytest.mark.parametrize("chemistry", ["nmc", "nca", "lfp"])
def test_a_cell_survives_writing_exactly(chemistry):
    cell = generic_cell(chemistry, 3.0).scaled(7)
    assert parse_cell(dump_cell(cell)) == cell


@given(st.text())
def test_any_name_stays_text(name):
    assert parse_cell(dump_cell(replace(parse_cell(SMALLEST), name=name))).name == name


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"])
def test_it_is_read_however_an_editor_saved_it(tmp_path, encoding, newline):
    (path := tmp_path / "cell.toml").write_bytes(SMALLEST.replace("\n", newline).encode(encoding))
    assert load_cell(path) == parse_cell(SMALLEST)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("capacity_ah = 2.5", "capacity_ah = 0", "capacity_ah holds 0"),
        ("capacity_ah = 2.5", "capacity_ah = nan", "capacity_ah holds nan"),
        ("capacity_ah = 2.5", 'capacity_ah = "2.5 Ah"', "capacity_ah .* not a number"),
        ("capacity_ah = 2.5", "capacity_ah = true", "capacity_ah .* not a number"),
        ("capacity_ah = 2.5", "capacity_ah = 2,5", "not TOML.*line 3"),
        ("capacity_ah = 2.5", "", "capacity_ah is missing"),
        ("capacity_ah", "capacty_ah", "capacty_ah is not a known key. Did you mean capacity_ah"),
        ("r0_ohm", "R0_ohms", "tables.R0_ohms is not a known key. Did you mean r0_ohm"),
        ("3.7, 4.2]", "4.3, 4.2]", "ocv.voltage_v falls after SOC 0.5"),
        ("[3.0, 3.7, 4.2]", "[3000, 3700, 4200]", "ocv.voltage_v .* Check its unit"),
        ("[3.0, 3.7, 4.2]", "[3.0, 4.2]", "ocv.voltage_v has 2 entries"),
        ("[0, 0.5, 1]", "[0, 50, 100]", "ocv.soc holds 50"),
        ("[0, 0.5, 1]", "[1, 0.5, 0]", "ocv.soc must rise"),
        ("[0, 0.5, 1]", "[0.1, 0.5, 1]", "ocv.soc runs from 0.1"),
        (OCV_TABLE, "polynomial_v = [3.0, 2.0, -1.5]", "ocv.polynomial_v falls"),
        ("r0_ohm = 0.02", "r0_ohm = -0.02", "tables.r0_ohm holds -0.02"),
        ("r0_ohm = 0.02", "r0_ohm = [[0.02], [0.03]]", "tables.r0_ohm has 2 rows"),
        ("r0_ohm = 0.02", f"r0_ohm = 0.02\ntemperature_c = {list(range(33))}", "temperature_c .* limit is 32"),
        ("r_ohm = 0.01", "r_ohm = -0.01", r"pair\[1\].r_ohm holds -0.01"),
        ("r_ohm = 0.01", "r_ohm = 0.01\n[[pair]]\ntau_s = 3\nr_ohm = 0.01", r"pair\[2\].tau_s must be longer"),
        ("[[pair]]", "[pair]", "pair must be 1 to 4"),
        ("max_voltage_v = 4.2", "max_voltage_v = 2.9", "max_voltage_v is 2.9"),
        ("format = 1", "format = 3\nnew_key = 1", "format = 3.*Upgrade"),
        ("format = 1", "format = 1\ncharge_error = 0.1", "charge_error is not a key of format 1"),
        ("format = 1", "format = 2\nrest_error_v = 10", "rest_error_v holds 10"),
        ("format = 1", "", "format must be 1"),
        (SMALLEST, "", "is empty"),
    ],
)
def test_15_a_bad_file_is_refused_by_its_key(old, new, message):
    with pytest.raises(CellgaugeError, match=f"^my.toml: .*{message}"):
        parse_cell(SMALLEST.replace(old, new), "my.toml")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "cannot read"),
        (b"#" * (MAX_FILE_BYTES + 1), "limit"),
        (SMALLEST.replace("Zelle", "Ячейка").encode("cp1251"), "Save it as UTF-8"),
    ],
    ids=["missing", "huge", "cp1251"],
)
def test_a_file_that_cannot_be_read_says_why(tmp_path, content, message):
    if content:
        (tmp_path / "cell.toml").write_bytes(content)
    with pytest.raises(CellgaugeError, match=message):
        load_cell(tmp_path / "cell.toml")
