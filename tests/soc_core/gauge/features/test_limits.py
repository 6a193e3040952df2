"""Limits, energy and times, against what a simulated cell then does."""

from copy import copy
from dataclasses import replace

import numpy as np
import pytest

from codegen.errors import CellgaugeError
from soc_core.cell.description import as_table
from soc_core.design import Design
from soc_core.estimator import Estimator
from soc_core.gauge.features.selection import FEATURES
from tests.support.bench_cell import WHOLE_LFP, Bench
from tests.support.cells import lfp_cell, nmc_cell


def bent(cell):
    """With charge transfer and diffusion, so that the limit is not a matter of Ohm's law."""
    pairs = tuple(replace(pair, lag_s=(0.5 * pair.tau_s,) * len(pair.lag_s)) for pair in cell.pairs)
    return replace(cell, transfer_ohm=as_table(cell.r0_ohm), transfer_knee_a=cell.capacity_ah, pairs=pairs)


def gauge(cell, soc, **settings):
    return Estimator(Design(cell, features=FEATURES, settings=settings), soc=soc, soc_std=0.01)


@pytest.mark.parametrize("cell", [nmc_cell(), lfp_cell(hysteresis_v=0.02), bent(nmc_cell(40))])
@pytest.mark.parametrize(("temperature_c", "horizon_s"), [(25, 10), (-5, 10), (25, 2), (25, 60)])
def test_drawing_the_limit_for_its_time_ends_at_the_voltage_limit(cell, temperature_c, horizon_s):
    estimator, bench = gauge(cell, 0.95, limit_horizon_s=horizon_s), Bench(cell, 0.95, temperature_c=temperature_c)
    reached = 0
    for seconds in range(1001, 1011):
        bench.drive(seconds)
        out = estimator.run(bench.current_a[-seconds:], bench.voltage_v[-seconds:], temperature_c)
        for sign, name, limit_v in ((1, "discharge", cell.v_min), (-1, "charge", cell.v_max)):
            limit_a = out[f"{name}_limit_a"][-1]
            voltage_v, soc = copy(bench.plant).run(np.full(horizon_s, sign * float(limit_a)))
            assert (sign * (voltage_v - limit_v)).min() > -0.03
            if 0.01 < soc[-1] < 0.99:
                assert voltage_v[-1] == pytest.approx(limit_v, abs=0.03)
                assert out[f"{name}_limit_w"][-1] == pytest.approx(limit_a * voltage_v.min(), rel=0.12)
                reached += 1
    assert reached >= 10


def test_the_caps_hold():
    out = Bench(nmc_cell(), 0.5).hold(0, 5).replay(gauge(nmc_cell(), 0.5, most_discharge_c=2, most_charge_c=0.5))
    assert (out["discharge_limit_a"][-1], out["charge_limit_a"][-1]) == (5.0, 1.25)


@pytest.mark.parametrize("cell", [nmc_cell(), WHOLE_LFP])
def test_energy_and_time_to_empty_come_true(cell):
    bench = Bench(cell, 0.9).discharge_to_cut_off(2.0)
    out = bench.replay(gauge(cell, 0.9))
    assert out["time_to_empty_s"][600] == pytest.approx(len(bench) - 600, rel=0.03)
    assert out["energy_wh"][600] == pytest.approx((bench.current_a * bench.voltage_v)[600:].sum() / 3600, rel=0.03)
    assert out["time_to_full_s"][600] == -1


@pytest.mark.parametrize("cell", [nmc_cell(), WHOLE_LFP])
def test_time_to_full_includes_the_taper(cell):
    bench = Bench(cell, 0.3).charge(c_rate=1.0, taper_c=0.06)
    out = bench.replay(gauge(cell, 0.3))
    assert out["time_to_full_s"][600] == pytest.approx(len(bench) - 600, rel=0.1)
    assert out["time_to_empty_s"][600] == -1


def test_health_shows_an_aged_cell():
    aged = nmc_cell(2.5 * 0.85)
    bench = Bench(aged, 1.0).drive(9000).hold(0, 1800).hold(-0.5, 3600).hold(0, 1800).drive(5400)
    out = bench.replay(gauge(nmc_cell(2.5), 1.0))
    assert abs(out["capacity_ratio"][-1] - 0.85) < min(0.03, 3 * out["capacity_ratio_std"][-1])
    assert abs(out["resistance_ratio"][-1] - 1 / 0.85) < min(0.05, 3 * out["resistance_ratio_std"][-1])
    assert out["capacity_ratio_std"][-1] < out["capacity_ratio_std"][0] / 2


def test_health_is_refused_for_a_method_that_does_not_learn_it():
    with pytest.raises(CellgaugeError, match="does not learn"):
        Design(nmc_cell(), "ffrls-ekf", features=["health"]).build()
