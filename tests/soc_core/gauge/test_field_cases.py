"""Failures that users of battery gauges have met, on simulated cells. The numbers in the names are the cases'."""

from dataclasses import replace

import numpy as np
import pytest

from soc_core.catalogue import find_method, method_names
from soc_core.design import Design
from soc_core.estimator import Estimator
from soc_core.method import flags
from tests.support.bench_cell import WHOLE_LFP, Bench
from tests.support.cells import lfp_cell, nmc_cell

COUNTING = [name for name in method_names() if find_method(name).core.needs_current]
every_method = pytest.mark.parametrize("method", COUNTING)
every_filter = pytest.mark.parametrize("method", [name for name in method_names() if name != "coulomb"])
DAY_S = 86400


def points(soc, true_soc):
    return 100 * np.abs(soc - true_soc)


def assert_sane(estimator, outputs):
    assert all(np.isfinite(column).all() for column in outputs.values())
    assert np.isfinite(list(estimator.state().values())).all()
    assert 0 <= outputs["soc"].min() <= outputs["soc"].max() <= 1


@pytest.mark.parametrize(("capacity_ah", "sign", "step_s"), [(2.5, 1, 1.0), (100, -1, 10.0)])
def test_1_a_month_parked_with_a_sensor_offset(capacity_ah, sign, step_s):
    cell, steps = nmc_cell(capacity_ah), round(30 * DAY_S / step_s)
    estimator = Estimator(Design(cell, step_s=step_s), soc=0.6)
    soc = estimator.run(np.full(steps, sign * capacity_ah / 1000), np.full(steps, cell.ocv_v(0.6)))["soc"]
    assert points(soc, 0.6).max() < 2


@every_method
def test_2_a_tiny_current_is_counted(method):
    steps = 10 * DAY_S
    estimator = Estimator(Design(nmc_cell(100), method, step_s=0.1), soc=0.8, soc_std=0.0)
    soc = estimator.run(np.full(steps, 0.05), np.full(steps, np.nan))["soc"]
    assert soc[-1] == pytest.approx(0.788, abs=1e-4)


@every_method
def test_2_and_the_voltage_does_not_spoil_the_count(method):
    bench = Bench(nmc_cell(100), 0.8, step_s=0.1).hold(0.0005, DAY_S)
    soc = bench.replay(Estimator(Design(nmc_cell(100), method, step_s=0.1), soc=0.8))["soc"]
    assert soc[-1] == pytest.approx(0.788, abs=1e-4 if method in ("coulomb", "robust") else 2e-3)


@pytest.mark.parametrize(("soc", "c_rate", "lead_s"), [(0.9, -0.5, 0), (0.9, -0.5, 1800), (0.4, 0.5, 600)])
def test_5_first_boot_under_load(soc, c_rate, lead_s):
    bench = Bench(nmc_cell(), soc + c_rate * lead_s / 3600).hold(c_rate, lead_s + 60)
    found = Estimator(Design(nmc_cell())).run(bench.current_a[lead_s:], bench.voltage_v[lead_s:])["soc"]
    assert points(found[-1], bench.soc[-1]) < 5


@pytest.mark.parametrize("error_v", [0.01, -0.01])
@pytest.mark.parametrize("hysteresis_v", [0.0, 0.02])
def test_6_lfp_is_not_moved_by_a_voltage_offset(error_v, hysteresis_v):
    cell = lfp_cell(hysteresis_v=hysteresis_v)
    out = Estimator(Design(cell), soc=0.5, soc_std=0.005).run(
        np.zeros(DAY_S), np.full(DAY_S, cell.ocv_v(0.5) + error_v)
    )
    assert points(out["soc"], 0.5).max() < 3
    assert (np.abs(out["soc"] - 0.5) <= 2 * out["soc_std"]).all()


@pytest.mark.parametrize("method", ["robust", "coulomb", "ffrls-ekf"])
@pytest.mark.parametrize(("cell", "taper_c"), [(nmc_cell(), 0.05), (nmc_cell(50), 0.1), (WHOLE_LFP, 0.02)])
def test_7_the_end_of_a_charge_reads_full(method, cell, taper_c):
    bench = Bench(cell, 0.7).charge(taper_c=taper_c).hold(0, 1)
    out = bench.replay(Estimator(Design(cell, method), soc=0.66, soc_std=0.001))
    assert out["soc"][-1] == pytest.approx(1, abs=0.005)
    assert (out["flags"] & flags.FULL).any()
    assert not (out["flags"][bench.soc < 0.97] & flags.FULL).any()
    assert not (out["flags"] & flags.SENSOR_FAULTS).any()


@pytest.mark.parametrize("method", ["robust", "coulomb"])
def test_8_charge_after_full_is_not_kept(method):
    cell = nmc_cell()
    charge, after = Bench(cell, 0.9).charge(), Bench(cell, 1.0).hold(0.2, 180)
    estimator = Estimator(Design(cell, method), soc=0.9)
    charge.replay(estimator)
    assert estimator.run(np.full(3600, -0.1 * cell.capacity_ah), np.full(3600, cell.v_max))["soc"].max() <= 1
    assert after.replay(estimator)["soc"][-1] == pytest.approx(0.99, abs=0.002 if method == "coulomb" else 0.004)


@pytest.mark.parametrize("step_s", [0.1, 5, 60])
@pytest.mark.parametrize(("method", "tolerance_ah"), [("coulomb", 1e-5), ("robust", 0.005), ("ffrls-ekf", 0.02)])
def test_10_an_amp_for_an_hour(method, tolerance_ah, step_s):
    bench = Bench(nmc_cell(2.5), 0.9, step_s).hold(0.4, 3600)
    soc = bench.replay(Estimator(Design(nmc_cell(2.5), method, step_s=step_s), soc=0.9, soc_std=0.001))["soc"]
    assert (0.9 - soc[-1]) * 2.5 == pytest.approx(1, abs=tolerance_ah)


@pytest.mark.parametrize("method", [name for name in COUNTING if name not in ("coulomb", "ekf")])
@pytest.mark.parametrize("c_rate", [0.0, 0.001])
def test_11_identification_survives_a_million_idle_steps(method, c_rate):
    plant_cell = replace(nmc_cell(2.5 / 1.3), capacity_ah=2.5)
    bench = Bench(plant_cell, 0.9).hold(c_rate, 1_000_000).drive(3600, c_rate=1.5)
    estimator = Estimator(Design(nmc_cell(2.5), method), soc=0.9)
    out = bench.replay(estimator)
    assert_sane(estimator, out)
    assert max(abs(value) for value in estimator.state().values() if value.dtype == np.float32) < 1e10
    tolerance = 0.2 if method == "ffrls-ukf" else 0.1  # its model has no RC pair, so R0 takes up part of the first
    assert np.median(out["r0_ohm"][-600:]) == pytest.approx(1.3 * 0.06 / 2.5, rel=tolerance)


@every_filter
def test_12_settings_at_their_ends_leave_everything_finite(method):
    bench, known = Bench(nmc_cell(), 0.9).drive(1500), Design(nmc_cell(), method).known_settings()
    random = np.random.default_rng(0)
    for _ in range(12):
        settings = {name: random.choice([each.low, each.high, each.default]) for name, each in known.items()}
        settings |= {name: known[name].default for name in known if name == "draws"}
        settings["charger_voltage_v"] = random.choice([0, 3.67, 4.2])  # its ends depend on the cell
        estimator = Estimator(Design(nmc_cell(), method, settings=settings), soc=0.5)
        assert_sane(estimator, bench.replay(estimator))


FAULTS = [
    *[("voltage_v", value, flags.VOLTAGE_INVALID) for value in (np.nan, np.inf, -np.inf, 0.0, 65.535)],
    *[("current_a", value, flags.CURRENT_INVALID) for value in (np.nan, np.inf, -np.inf, 1e6)],
    *[("temperature_c", value, flags.TEMPERATURE_INVALID) for value in (np.nan, -273.0)],
]


@every_method
@pytest.mark.parametrize("length", [1, 600])
def test_13_a_bad_sample_is_flagged_and_survived(method, length):
    bench, start = Bench(nmc_cell(), 0.95).drive(7200), 1800
    design = Design(nmc_cell(), method)
    clean, during = bench.replay(Estimator(design, soc=0.95)), slice(start, start + length)
    assert not (clean["flags"] & flags.SENSOR_FAULTS).any()
    for name, value, flag in FAULTS:
        samples = {"current_a": bench.current_a.copy(), "voltage_v": bench.voltage_v.copy()}
        samples["temperature_c"] = np.full(len(bench), 25.0)
        samples[name][during] = value
        estimator = Estimator(design, soc=0.95)
        out = estimator.run(**samples)
        assert_sane(estimator, out)
        assert np.array_equal(np.flatnonzero(out["flags"] & flag), np.arange(len(bench))[during])
        last = start + length - 1
        assert out["soc_std"][last] > clean["soc_std"][last]
        if name == "voltage_v":
            counted = out["soc"][last] - out["soc"][start - 1]
            assert counted == pytest.approx(bench.soc[last] - bench.soc[start - 1], abs=0.004), (name, value)
        if name == "current_a":
            assert abs(out["soc"][last] - clean["soc"][last]) < 2 * out["soc_std"][last]
        if name != "current_a" or method != "coulomb":
            assert points(out["soc"][-1], clean["soc"][-1]) < 1.5, (name, value)


@every_method
def test_13_a_stuck_voltage_is_flagged_and_not_used(method):
    bench = Bench(nmc_cell(), 0.95).drive(5400)
    voltage_v = bench.voltage_v.copy()
    voltage_v[1800:3600] = voltage_v[1800]
    clean = bench.replay(Estimator(Design(nmc_cell(), method), soc=0.95))
    out = Estimator(Design(nmc_cell(), method), soc=0.95).run(bench.current_a, voltage_v)
    assert (out["flags"][1860:3600] & flags.VOLTAGE_STUCK).all()
    assert not (out["flags"][3600:] & flags.VOLTAGE_STUCK).any()
    assert out["soc_std"][3599] > clean["soc_std"][3599]
    assert points(out["soc"], clean["soc"])[[3599, -1]].max() < 1.5


@pytest.mark.parametrize("method", ["robust", "ffrls-ekf", "coulomb"])
@pytest.mark.parametrize(
    ("before", "after", "c_rate"), [(0.4, 0.95, 0.0), (0.4, 0.95, 0.5), (0.8, 0.3, 0.0), (0.6, 0.68, 0.0)]
)
def test_14_a_cell_charged_while_the_gauge_was_off(method, before, after, c_rate):
    design = Design(nmc_cell(), method)
    first = Estimator(design, soc=before + 0.1)
    Bench(nmc_cell(), before + 0.1).hold(0.5, 720).replay(first)
    second = Estimator(design)
    assert second.restore(first.save())
    second.sleep(7 * DAY_S)
    bench = Bench(nmc_cell(), after).hold(c_rate, 60)
    assert points(bench.replay(second)["soc"][-1], bench.soc[-1]) < 3
