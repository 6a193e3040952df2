"""The voltage model, against closed forms, and the kernel's model against it."""

from dataclasses import replace

import numpy as np
import pytest

from codegen.language import ONE, f32
from soc_core.cell.calibrated import CalibratedModel
from soc_core.cell.generic import generic_cell
from soc_core.cell.response import count_soc, hysteresis, terminal_voltage
from tests.support.cells import nmc_cell


def test_a_step_of_current_follows_the_circuit_at_any_spacing():
    cell, step_s = nmc_cell(1.0), np.random.default_rng(0).uniform(0.1, 20, 300)
    time_s = np.cumsum(step_s)
    voltage_v = terminal_voltage(cell, np.full(300, 2.0), 25.0, np.full(300, 0.5), step_s)
    expected_v = 3.73 - 2 * (0.06 + 0.03 * (1 - np.exp(-time_s / 10)) + 0.04 * (1 - np.exp(-time_s / 200)))
    assert voltage_v == pytest.approx(expected_v, abs=1e-9)


def test_resistance_follows_arrhenius_beyond_the_table():
    assert nmc_cell(1.0).circuit(2, 0.5, 0.0)[0] == pytest.approx(0.06 * np.exp(2500 * (1 / 273.15 - 1 / 298.15)))


def test_cells_in_parallel_share_the_current():
    cell, current_a, soc = generic_cell("nca", 3.0), np.linspace(0, 6, 50), np.linspace(0.6, 0.5, 50)
    group_v = terminal_voltage(cell.scaled(4), 4 * current_a, 0.0, soc, 10.0)
    assert group_v == pytest.approx(terminal_voltage(cell, current_a, 0.0, soc, 10.0))


def test_only_charge_is_subject_to_the_coulombic_efficiency():
    cell = replace(nmc_cell(1.0), coulombic_efficiency=0.9)
    assert count_soc(cell, np.array([0.5, -0.5]), 3600.0, 1.0) == pytest.approx([0.5, 0.95])


def test_hysteresis_crosses_over_its_span_and_a_brief_pulse_is_undone():
    assert hysteresis(np.array([1.0, 0.95, 0.8, 0.81, 0.8, 0.95]), 0.1) == pytest.approx([1, 0, -1, -0.8, -1, 1])


def largest_gap_v(cell, chips_cell):
    """Between the desk's model and the kernel's: from full to empty and back, at up to 5C, from -45 to 75 C."""
    random = np.random.default_rng(0)
    rates_c = np.repeat(random.uniform(-2, 5, 80), 5) * np.repeat([1, -1], 200)
    current_a = cell.capacity_ah * np.r_[np.zeros(5), rates_c]
    soc, temperature_c = count_soc(cell, current_a, 15.0, 1.0), random.uniform(-45, 75, len(current_a))
    assert soc.min() < 0
    model = CalibratedModel(chips_cell, 15.0)
    model.side = ONE
    found_v = []
    for sample in np.column_stack([soc, current_a, temperature_c]).astype(f32):
        model.advance(sample[1])
        expected = model.predict(*sample, ONE)
        found_v.append(expected.open_v - expected.drop_v)
    return np.abs(found_v - terminal_voltage(cell, current_a, temperature_c, soc, 15.0)).max()


@pytest.mark.parametrize("chemistry", ["nmc", "nca", "lfp"])
def test_the_kernel_is_within_1_mv_at_any_soc_temperature_and_current(chemistry):
    cell = generic_cell(chemistry, 3.0)
    assert largest_gap_v(cell, cell) < 0.001
    assert largest_gap_v(cell, cell.with_resistances(lambda table: 1.01 * table)) > 0.001


def test_and_so_it_is_for_an_edited_table_that_the_chip_cannot_hold_exactly():
    random = np.random.default_rng(1)
    cell = generic_cell("nca", 3.0).with_resistances(lambda table: table * random.uniform(0.5, 2, table.shape))
    assert largest_gap_v(cell, cell) < 0.001
