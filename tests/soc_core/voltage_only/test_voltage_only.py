"""`voltage-only` on simulated cells, whose current and SOC are known."""

from dataclasses import replace

import numpy as np
import pytest

from soc_core.cell.file import load_cell
from soc_core.cell.generic import generic_cell
from soc_core.design import Design
from soc_core.estimator import Estimator
from soc_core.method import flags
from tests.support.bench_cell import Bench
from tests.support.cells import lfp_cell, nmc_cell
from tests.support.needs import ROOT

DAY_S = 86400
# A measured cell, with every part of the model: charge transfer, lags and hysteresis.
NCA = load_cell(ROOT / "soc_core/cell/chemistries/nca.toml")


def gauge(cell=None, soc=None, soc_std=None, **design):
    return Estimator(Design(cell or nmc_cell(), "voltage-only", **design), soc=soc, soc_std=soc_std)


def run(estimator, bench, first=0, offset_v=0.0, noise_v=0.001, seed=0):
    voltage_v = bench.voltage_v[first:] + np.random.default_rng(seed).normal(offset_v, noise_v, len(bench) - first)
    out = estimator.run(np.full(len(voltage_v), np.nan), voltage_v, bench.plant.temperature_c)
    points = 100 * np.abs(out["soc"] - bench.soc[first:])
    return out | {"points": points, "covered": points <= 200 * out["soc_std"]}


@pytest.mark.parametrize("step_s", [0.1, 1, 10, 120])
@pytest.mark.parametrize(("cell", "temperature_c"), [(nmc_cell(50), 25), (NCA, 25), (NCA, 0)])
def test_the_current_of_a_cell_as_calibrated_is_found(cell, temperature_c, step_s):
    bench = Bench(cell, 0.8, step_s, temperature_c).hold(0, 240).hold(0.5, 1200).hold(-0.2, 600).hold(0.1, 600)
    estimator = gauge(cell, 0.8, 0.001, step_s=step_s, settings={"resistance_ratio": 1})
    out = run(estimator, bench, noise_v=0)
    assert np.median(np.abs(out["inferred_current_a"] - bench.current_a)) < 0.02 * cell.capacity_ah
    assert out["points"].max() < 1.5


def test_the_current_changes_nothing_and_raises_no_flag():
    bench = Bench(nmc_cell(), 0.9).drive(3000)
    currents = bench.current_a, -bench.current_a, np.zeros(3000), np.full(3000, np.nan), np.full(3000, 1e9)
    first, *others = (gauge(features=["display", "limits"]).run(each, bench.voltage_v) for each in currents)
    assert not first["flags"].any()
    assert all(np.array_equal(first[name], other[name]) for other in others for name in first)


@pytest.mark.parametrize("soc", [0.05, 0.3, 0.6, 1.0])
@pytest.mark.parametrize("guess", [None, 0.5, 1.0])
def test_a_rested_cell_is_read_whatever_the_guess(soc, guess):
    out = run(gauge(soc=guess), Bench(nmc_cell(), soc).hold(0, 1800))
    assert out["points"][300:].max() < 1.5
    assert out["covered"].all()
    assert out["soc_std"][-1] < 0.015


@pytest.mark.parametrize(
    "load", [lambda b: b.hold(0.5, 2400), lambda b: b.hold(-0.4, 2400), lambda b: b.drive(2400, 3.0)]
)
@pytest.mark.parametrize("cell", [nmc_cell(), NCA])
def test_a_start_under_load_beats_reading_the_voltage(cell, load):
    bench = load(Bench(cell, 0.7))
    out = run(gauge(cell), bench, first=900)
    as_read = np.interp(bench.voltage_v[1200:].reshape(-1, 60).mean(1), cell.ocv_v(np.linspace(0, 1, 101)), range(101))
    assert out["points"][300:].mean() < 0.4 * np.abs(as_read - 100 * bench.soc[1230::60]).mean()
    assert out["covered"].mean() > 0.95


@pytest.mark.parametrize("rest_s", [1, 5, 120])
@pytest.mark.parametrize("c_rate", [0.3, 1.0])
def test_one_sample_before_the_load_is_enough(rest_s, c_rate):
    assert run(gauge(NCA), Bench(NCA, 0.7).hold(0, rest_s).hold(c_rate, 1500))["points"].max() < 3.5


@pytest.mark.parametrize(("cell", "most_points"), [(nmc_cell(), 2), (lfp_cell(hysteresis_v=0.015), 12)])
def test_the_band_covers_random_units(cell, most_points):
    random, runs = np.random.default_rng(1), []
    for seed in range(12):
        resistance = random.normal(1.1, 0.15)
        unit = replace(cell.with_resistances(lambda table, k=resistance: k * table), capacity_ah=2.3)
        bench = Bench(unit, 0.95).drive(5400, random.uniform(0.5, 3)).hold(0, 1800).hold(-0.3, 1800)
        runs.append(run(gauge(cell), bench, random.integers(3000), random.normal(0, 0.003), 0.002, seed))
    assert np.mean([out["covered"].mean() for out in runs]) > 0.9
    assert np.mean([out["points"][300:].mean() for out in runs]) < most_points
    assert np.mean([out["soc_std"][300:].mean() for out in runs]) < most_points / 100 * 1.5


def test_on_a_plateau_an_offset_moves_a_trusted_soc_and_the_band_says_so():
    bench = Bench(lfp_cell(), 0.5, 10.0).hold(0, DAY_S)
    out = run(gauge(lfp_cell(), 0.5, 0.005, step_s=10), bench, offset_v=0.008)
    assert out["points"][-1] > 8
    assert out["covered"].all()


def test_a_generic_cell_serves_with_a_wider_band():
    bench = Bench(nmc_cell(), 0.95).drive(7200)
    own, generic = run(gauge(), bench), run(gauge(generic_cell("nmc", 2.5)), bench)
    assert generic["points"][300:].max() < 8
    assert generic["covered"].all()
    assert generic["soc_std"][-1] > 2 * own["soc_std"][-1]


def test_stated_wiring_is_not_taken_for_load():
    bench = Bench(nmc_cell(), 0.9).hold(0.5, 3000)
    bench.voltage_v -= 0.04 * bench.current_a
    told, untold = (run(gauge(None, 0.9, 0.01, settings={"wiring_ohm": ohm}), bench)["points"] for ohm in (0.04, 0))
    assert told[-1] < 1 < 4 < untold[-1]


@pytest.mark.parametrize("step_s", [1, 20])
def test_a_spike_is_passed_over_and_a_new_load_is_not(step_s):
    bench = Bench(nmc_cell(), 0.7, step_s).hold(0.2, 100 * step_s).hold(6, 3 * step_s)
    clean = run(gauge(step_s=step_s), bench)
    bench.voltage_v[[30, 70]] += -1.0, 0.8
    out = run(gauge(step_s=step_s), bench)
    assert np.flatnonzero(out["flags"][:100]).tolist() == [30, 70]
    assert out["flags"][30] == flags.OUTLIER
    assert out["soc"][:100] == pytest.approx(clean["soc"][:100], abs=0.005)
    assert out["inferred_current_a"][101] > 4 * 2.5


@pytest.mark.parametrize("length", [1, 10, 600])
def test_a_lost_voltage_is_flagged_and_survived(length):
    bench = Bench(nmc_cell(), 0.95).drive(5400)
    clean = run(gauge(), bench)
    bench.voltage_v[1800 : 1800 + length] = np.nan
    out = run(gauge(), bench)
    assert np.flatnonzero(out["flags"] & flags.SENSOR_FAULTS).tolist() == list(range(1800, 1800 + length))
    assert out["soc_std"][1799 + length] > clean["soc_std"][1799 + length]
    assert out["covered"].all()
    assert out["points"][-1] < 1


@pytest.mark.parametrize(
    ("before", "after", "c_rate"), [(0.4, 0.95, 0), (0.4, 0.95, 0.5), (0.8, 0.3, 0), (0.6, 0.68, 0), (0.6, 0.6, 0.7)]
)
def test_after_a_sleep_a_charge_is_told_from_a_load(before, after, c_rate):
    estimator = gauge()
    run(estimator, Bench(nmc_cell(), before).hold(0, 1800))
    estimator.sleep(7 * DAY_S)
    out = run(estimator, Bench(nmc_cell(), after).hold(c_rate, 1200))
    assert out["points"][60] < (3 if c_rate == 0 or before == after else 6)
    assert out["points"][600:].max() < 2
    assert out["covered"].all()


def seen_at(estimator, bench, rows):
    nothing = np.full(len(rows), np.nan)
    elapsed_s = bench.plant.step_s * np.diff(rows, prepend=rows[0] - 1)
    out = estimator.run(nothing, bench.voltage_v[rows], elapsed_s=elapsed_s, mean_current_a=nothing)
    return out | {"points": 100 * np.abs(out["soc"] - bench.soc[rows])}


def test_an_update_of_one_step_is_a_step():
    bench = Bench(NCA, 0.9).drive(600)
    assert np.array_equal(seen_at(gauge(NCA), bench, np.arange(600))["soc"], run(gauge(NCA), bench, noise_v=0)["soc"])


@pytest.mark.parametrize("seed", range(3))
def test_a_drive_seen_at_random_moments(seed):
    bench = Bench(nmc_cell(), 0.95).drive(4 * 3600, 1.0).hold(0, 1800).hold(-0.3, 3600)
    rows = np.cumsum(np.random.default_rng(seed).integers(2, 120, 400))
    out = seen_at(gauge(), bench, rows[rows < len(bench)])
    assert out["points"][20:].mean() < 1.5
    assert np.mean(out["points"] <= 200 * out["soc_std"]) > 0.95
    assert not (out["flags"] & flags.SENSOR_FAULTS).any()


@pytest.mark.parametrize("cell", [nmc_cell(), NCA])
@pytest.mark.parametrize("hours", [0.5, 8])
def test_a_product_that_wakes_for_a_burst_is_followed_to_empty(cell, hours):
    """Its first sample of each burst comes before the load."""
    bench, period = Bench(cell, 0.98, 10.0), round(360 * hours)
    for _ in range(25):
        bench.hold(0.02 / hours, 10 * period - 60).hold(1.0, 60)
    rows = np.flatnonzero(np.arange(len(bench)) % period >= period - 7)
    out = seen_at(gauge(cell), bench, rows)
    assert out["points"][14:].max() < 3
    assert (out["points"] <= 200 * out["soc_std"]).all()
    assert np.median(out["soc_std"]) < 0.06  # it cannot know that no sample was under load


@pytest.mark.parametrize("elapsed_s", [np.nan, -1.0, 0.0, 1e-40, 1e7, 1e9, np.inf])
def test_no_interval_does_harm(elapsed_s):
    bench, estimator = Bench(nmc_cell(), 0.6).hold(0, 1800), gauge()
    run(estimator, bench)
    estimator.update(elapsed_s, np.nan, np.nan, bench.voltage_v[-1])
    out = run(estimator, bench)
    assert out["points"].max() < 0.5
    assert out["soc_std"].max() < 0.02


def test_an_inferred_taper_does_not_pass_for_a_full_cell():
    bench = Bench(nmc_cell().with_resistances(lambda table: 1.3 * table), 0.5).hold(0, 600).charge(taper_c=0.02)
    out = run(gauge(settings={"taper_c": 0.1}), bench, noise_v=0)
    first = np.flatnonzero(out["flags"] & flags.FULL)[0]
    assert bench.soc[first] < 0.985
    assert out["covered"][first:].all()


def test_the_chargers_word_sets_the_soc():
    """On a plateau that says what the voltage cannot."""
    cell = lfp_cell()
    bench = Bench(cell, 0.96).hold(-0.02, 120)
    told, untold = (gauge(cell, 0.8, 0.1, settings={"charger_voltage_v": 3.36}) for _ in range(2))
    for estimator in (told, untold):
        run(estimator, bench)
    told.charge_complete()
    after = Bench(cell, 0.96).hold(-0.02, 1)
    assert run(told, after)["points"][0] < 5 < run(untold, after)["points"][0]


def test_a_swapped_battery_is_found():
    estimator = gauge()
    run(estimator, Bench(nmc_cell(), 0.4).drive(1200))
    estimator.run(np.zeros(20), np.zeros(20))
    assert run(estimator, Bench(nmc_cell(), 1.0).drive(300))["points"][-1] < 3


@pytest.mark.parametrize(("old", "new"), [("robust", "voltage-only"), ("voltage-only", "robust")])
def test_a_snapshot_crosses_between_methods_in_mid_discharge(old, new):
    bench = Bench(nmc_cell(), 0.95).hold(0, 600).hold(0.5, 4200)
    first, second = Estimator(Design(nmc_cell(), old)), Estimator(Design(nmc_cell(), new))
    first.run(bench.current_a[:3000], bench.voltage_v[:3000])
    assert not second.restore(first.save())
    assert second.adopt(first.save())
    soc = second.run(bench.current_a[3000:], bench.voltage_v[3000:])["soc"]
    assert soc == pytest.approx(bench.soc[3000:], abs=0.01)


@pytest.mark.parametrize("resistance", [0.85, 1.0, 1.4])
def test_the_display_runs_from_full_to_empty_and_back(resistance):
    unit = replace(nmc_cell().with_resistances(lambda table: resistance * table), v_min=3.0)
    bench = Bench(unit, 1.0).hold(0, 120).discharge_to_cut_off(0.5).hold(0.5, 5)
    empty = len(bench)
    bench.hold(0, 1200).charge().hold(0, 600)
    out = run(gauge(replace(nmc_cell(), v_min=3.0), features=["display", "limits"]), bench)
    shown = out["display_soc"]
    assert shown[100] > 0.98
    assert -0.002 < np.diff(shown[130:empty]).min() <= np.diff(shown[130:empty]).max() <= 0
    assert (shown[empty - 1], shown[empty:].max()) == (0, 1)
    assert shown[-1] > 0.99  # a cell that relaxes further than the model does seems to discharge a little
    assert bench.soc[out["flags"] & flags.FULL != 0].min() > 0.95
    assert out["time_to_empty_s"][2000] == pytest.approx(empty - 2000, rel=0.25)


def test_a_pack_finds_its_low_cell():
    benches = [Bench(nmc_cell(), soc).hold(0, 120).drive(5400) for soc in (0.9, 0.9, 0.8, 0.92)]
    voltage_v = np.column_stack([bench.voltage_v for bench in benches])
    out, told = (gauge(series=4).run(each, voltage_v) for each in (np.full(5520, np.nan), benches[0].current_a))
    assert all(np.array_equal(out[name], told[name]) for name in out)
    assert not out["flags"].any()
    assert out["weakest_cell"][-1] == 2
    assert [out[f"cell_soc_{k + 1}"][-1] for k in range(4)] == pytest.approx([b.soc[-1] for b in benches], abs=0.02)
