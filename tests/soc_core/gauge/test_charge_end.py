"""Chargers that stop short, and the count of cycles, on simulated cells. The number is a field case."""

from dataclasses import replace

import numpy as np
import pytest

from codegen.errors import CellgaugeError
from soc_core.estimator import Estimator
from soc_core.method import flags
from tests.support.bench_cell import WHOLE_LFP, Bench
from tests.support.cells import nmc_cell
from tests.support.designs import DESIGNS

CHARGERS = [(nmc_cell(), 4.1), (nmc_cell(50), 4.0), (WHOLE_LFP, 3.45)]


def gauge(cell, soc=0.5, **settings):
    return Estimator(replace(DESIGNS["features"], cell=cell, settings=settings), soc=soc)


def cycled(cell, count=3, **charger):
    """The bench, and the step that follows each charge."""
    bench, ends = Bench(cell, 0.5), []
    for _ in range(count):
        ends.append(len(bench.charge(**charger)))
        bench.hold(0, 1200).hold(0.7, 2400).hold(0, 300)
    return bench, np.array(ends)


@pytest.mark.parametrize(("cell", "charger_v"), CHARGERS)
def test_31_the_display_is_full_at_the_chargers_voltage_and_the_rest_stays_true(cell, charger_v):
    bench, ends = cycled(cell, 2, top_v=charger_v)
    out = bench.replay(gauge(cell, charger_voltage_v=charger_v))
    assert (out["display_soc"][[ends, ends + 1190]] == 1).all()
    assert np.abs(np.diff(out["display_soc"][100:])).max() < 0.015
    assert out["soc"][ends + 600] == pytest.approx(bench.soc[ends], abs=0.015)
    assert out["capacity_ratio"][-1] == pytest.approx(1, abs=0.03)
    assert out["time_to_full_s"][ends[-1] - 2000] == pytest.approx(2000, rel=0.25)
    assert bench.replay(gauge(cell))["display_soc"].max() < 0.995


@pytest.mark.parametrize(("cell", "charger_v"), CHARGERS)
def test_the_chargers_word_does_as_much_with_no_setting(cell, charger_v):
    bench, (end,) = cycled(cell, 1, top_v=charger_v)
    estimator = gauge(cell)
    estimator.run(bench.current_a[:end], bench.voltage_v[:end])
    estimator.charge_complete()
    out = estimator.run(bench.current_a[end:], bench.voltage_v[end:])
    assert out["flags"][0] & flags.FULL
    assert (out["display_soc"][:1200] == 1).all()
    assert np.abs(out["soc"] - bench.soc[end:]).max() < 0.02
    assert out["display_soc"][-1] == pytest.approx(bench.soc[-1] / bench.soc[end], abs=0.02)


@pytest.mark.parametrize("cell", [nmc_cell(), WHOLE_LFP])
def test_the_chargers_word_is_not_taken_for_a_nearly_empty_cell(cell):
    bench, estimator = Bench(cell, 0.15).hold(0, 120), gauge(cell, 0.15)
    bench.replay(estimator)
    estimator.charge_complete()
    out = bench.replay(estimator)
    assert not out["flags"].any()
    assert out["display_soc"].max() < 0.2


@pytest.mark.parametrize("cell", [nmc_cell(), WHOLE_LFP])
@pytest.mark.parametrize(("taper_c", "gain"), [(0.2, 1.0), (0.05, 0.995), (0.15, 0.995)])
def test_an_early_taper_or_a_low_sensor_still_reads_full(cell, taper_c, gain):
    bench, ends = cycled(cell, 1, taper_c=taper_c)
    out = gauge(cell).run(bench.current_a, gain * bench.voltage_v)
    assert (out["display_soc"][ends + 5] == 1).all()
    assert out["soc"][ends + 600] == pytest.approx(bench.soc[ends], abs=0.03)


@pytest.mark.parametrize("cell", [nmc_cell(), WHOLE_LFP])
def test_a_charge_that_is_broken_off_is_not_full(cell):
    out = Bench(cell, 0.5).hold(-1, 1200).hold(0, 600).replay(gauge(cell))
    assert not (out["flags"] & flags.FULL).any()


@pytest.mark.parametrize("charger_v", [3.0, 16.4])
def test_a_chargers_voltage_that_cannot_be_one_cells_is_refused(charger_v):
    with pytest.raises(CellgaugeError, match="for one cell"):
        gauge(nmc_cell(), charger_voltage_v=charger_v)


def test_cycles_are_counted_and_outlive_an_update_of_the_firmware():
    cell = nmc_cell()
    bench, _ = cycled(cell)
    old, new = gauge(cell), gauge(nmc_cell(2.4))
    assert bench.replay(old)["equivalent_full_cycles"][-1] == pytest.approx(3 * 0.7 * 2400 / 3600, rel=0.005)
    assert new.adopt(old.save())
    assert new.step(0.0, bench.voltage_v[-1])["equivalent_full_cycles"] == pytest.approx(1.4, rel=0.005)


def test_a_sensors_offset_is_not_counted_as_cycles():
    cell, steps = nmc_cell(), 10 * 86400
    out = gauge(cell).run(np.full(steps, cell.capacity_ah / 100), np.full(steps, cell.ocv_v(0.5)))
    assert out["equivalent_full_cycles"][-1] < 0.05  # the count alone would be 2.4
