"""The default method: the accuracy reached on measured cells, and what it learns on a simulated one."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.accuracy import unlabelled
from benchmarks.scoring import CELLS, calibrated, calibration_logs, facts, score
from host_sim.calibration.calibrate import calibrate
from host_sim.logs.reader import read_log
from host_sim.logs.resample import resample
from soc_core.cell.generic import generic_cell
from soc_core.design import Design
from soc_core.estimator import Estimator
from soc_core.method import flags
from tests.support.bench_cell import Bench
from tests.support.cells import nmc_cell
from tests.support.needs import DATA, needs_data


def rmse_points(design, log, soc):
    out = Estimator(design, soc=soc).run(log.current_a, log.voltage_v, log.temperature_c)
    return 100 * np.sqrt(np.mean((out["soc"] - log.soc_ref)[log.time_s - log.time_s[0] >= 300] ** 2))


@needs_data
@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize(("name", "most_mean"), [("NCA", 1.0), ("NMC", 0.5), ("LFP", 0.75)])
def test_it_keeps_its_accuracy_on_measured_cells(name, most_mean, seed):
    figures = score(Design(calibrated(CELLS[name])), CELLS[name], seed)
    assert figures["mean"] <= most_mean
    assert figures["worst_rmse"] <= 6
    assert figures["covered_%"] >= 90
    assert figures["band"] <= 4


@needs_data
@pytest.mark.parametrize("name", CELLS)
def test_calibrating_without_a_reference_costs_little(name):
    drives, slow = calibration_logs(CELLS[name])
    cell = calibrate(unlabelled(drives), unlabelled([slow]), **facts(CELLS[name])).cell
    assert score(Design(cell), CELLS[name])["mean"] < score(Design(calibrated(CELLS[name])), CELLS[name])["mean"] + 0.2


@needs_data
def test_a_wrong_start_under_a_hard_load_in_the_cold_never_locks_in():
    design, log = Design(calibrated(CELLS["NCA"])), read_log(CELLS["NCA"] / "test/us06_m20c.csv")
    columns = ("time_s", "current_a", "voltage_v", "temperature_c", "soc_ref")
    for first in np.searchsorted(-log.soc_ref, -np.linspace(0.5, 0.7, 60)):
        assert rmse_points(design, replace(log, **{name: getattr(log, name)[first:] for name in columns}), 0.95) < 8


@needs_data
def test_raw_cycler_files_alone_give_a_usable_cell():
    pulses, slow, raw = (read_log(DATA / f"raw/digatron_{test}_25c.mat") for test in ("hppc", "c20", "us06"))
    design = Design(calibrate([pulses], [slow]).cell)
    cleaned = rmse_points(design, read_log(CELLS["NCA"] / "test/us06_25c.csv"), 1.0)
    raw = resample(replace(raw, soc_ref=1 - (raw.counter_ah - raw.counter_ah[0]) / 2.997), 1.0)
    assert cleaned < 1
    assert rmse_points(design, raw, 1.0) == pytest.approx(cleaned, abs=0.2)


@needs_data
def test_a_generic_cell_owns_up_to_its_error_on_another_cell():
    figures = score(Design(generic_cell("nca", **facts(CELLS["NMC"]))), CELLS["NMC"])
    assert figures["mean"] < 3.5
    assert figures["covered_%"] >= 90


@pytest.mark.parametrize("step_s", [0.1, 1.0, 10.0])
def test_one_discharge_shows_the_sensor_offset_and_the_lost_capacity(step_s):
    aged = replace(nmc_cell(50 / 1.25), capacity_ah=42.0)
    bench = Bench(aged, 1.0, step_s).hold(0.5, 1200).hold(0, 3600).drive(9000)
    out = Estimator(Design(nmc_cell(50), step_s=step_s), soc=1.0).run(bench.current_a + 0.75, bench.voltage_v)
    assert out["current_offset_a"][-1] == pytest.approx(0.75, abs=0.15)
    assert out["capacity_ah"][-1] == pytest.approx(42, rel=0.03)
    assert out["soc"][-1] == pytest.approx(bench.soc[-1], abs=0.01)


def test_an_error_of_soc_does_not_leak_into_the_resistance():
    bench = Bench(nmc_cell(), 0.9).drive(3000)
    out = bench.replay(Estimator(Design(nmc_cell()), soc=0.6, soc_std=0.001))
    assert out["r0_ohm"] == pytest.approx(0.06 / 2.5, rel=0.05)


def test_a_trusted_soc_that_is_far_wrong_is_overruled_in_the_end():
    bench = Bench(nmc_cell(), 0.8).hold(0, 4 * 3600)
    assert bench.replay(Estimator(Design(nmc_cell()), soc=0.5, soc_std=0.001))["soc"][-1] == pytest.approx(
        0.8, abs=0.04
    )


@pytest.mark.parametrize(("soc", "believed"), [(1.0, True), (0.85, False)])
def test_a_guess_of_full_is_exact_only_if_the_voltage_allows_it(soc, believed):
    out = Bench(nmc_cell(), soc).hold(0, 120).replay(Estimator(Design(nmc_cell()), soc=1.0))
    assert out["soc"][-1] == pytest.approx(soc, abs=0.002 if believed else 0.02)
    assert (out["soc_std"][0] < 0.005) == believed


def test_spikes_of_voltage_are_flagged_and_do_not_move_it():
    bench = Bench(nmc_cell(), 0.9).drive(1800)
    spiky_v = bench.voltage_v - 0.8 * (np.arange(1800) % 50 == 25)
    clean, spiky = (Estimator(Design(nmc_cell())).run(bench.current_a, v) for v in (bench.voltage_v, spiky_v))
    assert (spiky["flags"][25::50] & flags.OUTLIER).all()
    assert not (clean["flags"][5:] & flags.OUTLIER).any()
    assert spiky["soc"][300:] == pytest.approx(clean["soc"][300:], abs=0.003)


def test_the_error_bar_is_wider_beyond_the_calibrated_temperatures():
    def band(temperature_c):
        bench = Bench(nmc_cell(), 0.8, temperature_c=temperature_c).drive(1800, c_rate=0.1)
        return bench.replay(Estimator(Design(nmc_cell())))["soc_std"][-1]

    assert band(0.0) > 2 * band(25.0)


@pytest.mark.parametrize(("chemistry", "most_rmse"), [("nca", 0.03), ("nmc", 0.03), ("lfp", 0.1)])
def test_a_first_boot_at_rest_assumes_no_load_before_it(chemistry, most_rmse):
    cell, errors = generic_cell(chemistry, 3.0), []
    estimator = Estimator(Design(cell))
    for soc in np.linspace(0.1, 0.9, 9):
        for side in (-1, 1):  # after a discharge, and after a charge
            estimator.start()
            voltage_v = cell.ocv_v(soc) + side * np.interp(soc, cell.socs, cell.hysteresis_v)
            out = estimator.run(np.zeros(60), np.full(60, voltage_v))
            errors.append(out["soc"][-1] - soc)
            assert abs(errors[-1]) < 2 * out["soc_std"][-1]
    assert np.sqrt(np.mean(np.square(errors))) < most_rmse
    assert abs(np.mean(errors)) < most_rmse / 3
