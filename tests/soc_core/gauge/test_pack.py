"""Simulated packs, whose cells each have their own capacity, resistance and SOC."""

from dataclasses import replace

import numpy as np
import pytest

from soc_core.design import Design
from soc_core.estimator import Estimator
from soc_core.method import flags
from tests.support.bench_cell import Bench
from tests.support.cells import nmc_cell

CELLS = 96
SETTLED = 3600


def cell_columns(out, name):
    return np.column_stack([out[f"{name}_{k + 1}"] for k in range(CELLS)])


@pytest.fixture(scope="module")
def pack():
    random, cell = np.random.default_rng(0), nmc_cell(hysteresis_v=0.005)
    capacities_ah = 2.5 * random.uniform(0.95, 1.05, CELLS)
    load_a = Bench(cell, 0.9).drive(8000).hold(0, 600).hold(-0.5, 3600).drive(3600).current_a
    benches = [
        Bench(replace(cell.scaled(1 / random.uniform(0.9, 1.1)), capacity_ah=ah), random.uniform(0.8, 0.9)).draw(load_a)
        for ah in capacities_ah
    ]
    voltage_v = np.column_stack([bench.voltage_v for bench in benches])
    voltage_v = np.round(voltage_v + random.normal(0, 0.001, voltage_v.shape), 3)
    return Design(cell, series=CELLS), load_a, voltage_v, np.column_stack([each.soc for each in benches]), capacities_ah


def test_each_cell_the_usable_charge_and_the_balance_are_found(pack):
    design, current_a, voltage_v, soc, capacities_ah = pack
    out = Estimator(design).run(current_a, voltage_v)
    assert np.abs(cell_columns(out, "cell_soc") - soc)[SETTLED:].max() < 0.02
    assert np.abs(out["soc"][:, None] - soc)[SETTLED:].max() > 0.06  # the mean alone would not do

    charge_ah, room_ah = soc * capacities_ah, (1 - soc) * capacities_ah
    usable = charge_ah.min(axis=1) / (charge_ah.min(axis=1) + room_ah.min(axis=1))
    assert np.abs(out["pack_soc"] - usable)[SETTLED:].max() < 0.025
    assert charge_ah[-1, out["weakest_cell"][-1]] - charge_ah[-1].min() < 0.01 * 2.5
    assert cell_columns(out, "balance_ah")[-1] == pytest.approx(room_ah[-1].max() - room_ah[-1], abs=0.015 * 2.5)


def test_a_dead_channel_is_flagged_and_harms_no_other_cell(pack):
    design, current_a, voltage_v, soc, _ = pack
    voltage_v = voltage_v.copy()
    voltage_v[5000:6000, 3], voltage_v[5000:6000, 7], voltage_v[9000:9100] = 0.0, np.nan, np.nan
    out = Estimator(design).run(current_a, voltage_v)
    assert np.array_equal(np.flatnonzero(out["flags"] & flags.CELL_INVALID), np.arange(5000, 6000))
    assert np.array_equal(np.flatnonzero(out["flags"] & flags.VOLTAGE_INVALID), np.arange(9000, 9100))
    assert np.abs(cell_columns(out, "cell_soc") - soc)[SETTLED:].max() < 0.02


def test_cells_in_parallel_are_one_larger_cell():
    bench = Bench(nmc_cell(), 0.9).drive(1000)
    single = bench.replay(Estimator(Design(nmc_cell())))
    group = Estimator(Design(nmc_cell(), parallel=3)).run(3 * bench.current_a, bench.voltage_v)
    assert group["soc"] == pytest.approx(single["soc"], abs=1e-4)
