"""What every published method must do, compiled and in its gauge."""

import numpy as np
import pytest

from soc_core.catalogue import find_method, method_names
from soc_core.design import Design
from soc_core.estimator import Estimator
from soc_core.method import flags
from tests.support.cells import lfp_cell
from tests.support.circuits import CELL, Circuit, pulses

METHODS = [name for name in method_names() if name not in ("robust", "voltage-only")]
FILTERED = [name for name in METHODS if name != "coulomb"]


def estimator(method, cell=CELL, step_s=1.0, settings=None, **start):
    """Settings that the method lacks are left out."""
    known = find_method(method).settings()
    chosen = {name: value for name, value in ({"draws": 16} | (settings or {})).items() if name in known}
    return Estimator(Design(cell, method, step_s=step_s, settings=chosen), **start)


def run(gauge, current_a, soc, circuit=Circuit()):  # noqa: B008
    voltage_v, true_soc = circuit.run(current_a, soc)
    outputs = gauge.run(current_a, voltage_v)
    return outputs | {"error": outputs["soc"] - true_soc}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("soc", [0.15, 0.55, 0.93])
def test_an_unknown_start_is_taken_from_the_first_usable_voltage(method, soc):
    found = estimator(method).run([0.0, 0.0], [np.nan, CELL.ocv_v(soc)])["soc"]
    assert found[-1] == pytest.approx(soc, abs=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_only_counting_believes_a_guess_that_the_voltage_rules_out(method):
    error = run(estimator(method, soc=0.95), pulses(600), 0.6)["error"]
    assert error[-1] == pytest.approx(0.35 if method == "coulomb" else 0, abs=0.02)


@pytest.mark.parametrize("method", METHODS)
def test_worse_hardware_widens_the_error_bar_and_moves_no_bit_of_the_soc(method):
    poor = {"capacity_spread": 0.2, "wiring_ohm": 0.05}
    usual, worse = (
        run(Estimator(Design(CELL, method, settings=each), soc=0.9, soc_std=0.001), pulses(1800), 0.9)
        for each in ({}, poor)
    )
    assert usual["soc"].tobytes() == worse["soc"].tobytes()
    assert worse["soc_std"][0] < 0.002
    assert worse["soc_std"][-1] > 1.2 * usual["soc_std"][-1]


def test_countings_error_bar_holds_a_guess_that_the_voltage_rules_out():
    outputs = run(estimator("coulomb", soc=0.95), pulses(600), 0.6)
    assert outputs["soc_std"] == pytest.approx(outputs["error"], abs=0.03)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("charged", [0.05, 0.5])
def test_a_charge_during_sleep_is_noticed(method, charged):
    gauge = estimator(method, soc=0.4, soc_std=0.002)
    run(gauge, np.zeros(3000), 0.4)
    gauge.sleep(7 * 86400)
    assert abs(run(gauge, pulses(60), 0.4 + charged)["error"][-1]) < 0.02


@pytest.mark.parametrize("method", METHODS)
def test_a_sleep_on_a_plateau_keeps_a_known_soc(method):
    cell = lfp_cell()
    gauge = estimator(method, cell, soc=0.5, soc_std=0.005)
    gauge.sleep(86400)
    assert gauge.step(0.0, cell.ocv_v(0.5) + 0.005)["soc"] == pytest.approx(0.5, abs=0.005)


@pytest.mark.parametrize("method", METHODS)
def test_polarisation_after_a_short_sleep_is_not_taken_for_a_change_of_soc(method):
    gauge = estimator(method, soc=0.7, soc_std=0.001)
    gauge.step(0.0, CELL.ocv_v(0.7))
    gauge.sleep(2)
    assert gauge.step(0.0, CELL.ocv_v(0.7) - 0.3)["soc"] == pytest.approx(0.7, abs=0.005)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("step_s", [0.1, 5.0, 60.0])
def test_an_amp_for_an_hour_is_an_amp_hour_at_any_step(method, step_s):
    current_a = np.append(0, np.ones(round(3600 / step_s)))
    voltage_v = Circuit().run(current_a, 0.9, step_s)[0]
    soc = estimator(method, step_s=step_s, soc=0.9, soc_std=0.001).run(current_a, voltage_v)["soc"]
    assert (0.9 - soc[-1]) * 2.5 == pytest.approx(1, abs=1e-5 if method == "coulomb" else 0.03)


def test_a_short_sleep_keeps_what_was_identified():
    gauge, current_a = estimator("ffrls-ekf"), pulses(900)
    voltage_v = Circuit(r0_ohm=0.04).run(np.append(current_a, np.zeros(6)), 0.7)[0]
    gauge.run(current_a, voltage_v[:900])
    gauge.sleep(5)
    woken = gauge.step(0.0, voltage_v[-1])
    assert woken["r0_ohm"] == pytest.approx(0.04, rel=0.02)
    assert woken["predicted_voltage_v"] == pytest.approx(voltage_v[-1], abs=0.003)


@pytest.mark.parametrize("method", METHODS)
def test_charge_that_flowed_unseen_is_found(method):
    current_a = np.concatenate([pulses(1800), np.full(600, 2.5), pulses(900, seed=1)])
    voltage_v, soc = Circuit().run(current_a, 0.8)
    current_a[1800:2400] = np.nan
    error = estimator(method, soc=0.8).run(current_a, voltage_v)["soc"] - soc
    assert error[2399] > 0.14
    assert abs(error[-1]) < (0.1 if method == "coulomb" else 0.03)  # counting reads one voltage, under load


@pytest.mark.parametrize("method", FILTERED)
def test_a_covariance_with_no_noise_to_hold_it_up_is_repaired(method):
    none = dict.fromkeys(["soc_noise", "rc_noise_v", "voltage_noise_v", "least_noise_v"], 0.0)
    outputs = run(estimator(method, settings=none, soc=0.7), np.append(pulses(600), np.zeros(1500)), 0.7)
    assert (outputs["flags"] & flags.FILTER_RESET).any()
    assert abs(outputs["error"][-1]) < 0.03


@pytest.mark.parametrize("method", [name for name in FILTERED if name != "ekf"])
@pytest.mark.parametrize("steady_a", [0.0, 0.004])
def test_r0_is_found_after_a_million_steps_of_steady_load(method, steady_a):
    circuit = Circuit(r0_ohm=0.04)
    outputs = run(estimator(method), np.append(np.full(1_000_000, steady_a), pulses(600, longest=4)), 0.9, circuit)
    assert not (outputs["flags"] & flags.FILTER_RESET).any()
    assert outputs["r0_ohm"][-1] == pytest.approx(0.04, rel=0.1)


def hostile_samples(rng, steps):
    """Anything that the sensor checks let through, held for a step or for long."""

    def column(choices):
        values = np.where(rng.random(steps) < 0.5, rng.choice(choices, steps), rng.uniform(*choices[:2], steps))
        return np.repeat(values, rng.choice([1, 1, 1, 2, 5, rng.integers(1, 400)], steps))[:steps]

    return np.column_stack(
        [column([-124.0, 124.0, 0, 1e-30, 1]), column([1.41, 5.03, 3.7, np.nan]), column([-60.0, 120.0, 25])]
    )


@pytest.mark.parametrize("method", METHODS)
def test_any_samples_and_settings_leave_the_state_finite(method):
    rng = np.random.default_rng(0)
    for _ in range(12):
        known = find_method(method).settings().values()
        settings = {s.name: rng.choice([s.low, s.default, s.high]) for s in known if s.name != "draws"}
        gauge = estimator(method, step_s=rng.choice([0.001, 1.0, 600.0]), settings=settings)
        for seconds in (1e-3, 1e9):
            trace = gauge.trace(hostile_samples(rng, 4000))
            for words, fields in zip(trace, (gauge.output_fields, gauge.state_fields), strict=True):
                for column, (name, dtype) in zip(words.T, fields, strict=True):
                    assert np.isfinite(column.view(dtype)).all(), (name, gauge.design.step_s, settings)
            soc = trace.outputs[:, 0].view(np.float32)
            assert 0 <= soc.min() <= soc.max() <= 1
            gauge.sleep(seconds)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("voltage", ["measured", "lost"])
def test_a_long_rest_leaves_no_subnormal_in_the_state(method, voltage):
    gauge, current_a = estimator(method), np.append(pulses(300), np.zeros(60_000))
    voltage_v = Circuit().run(current_a, 0.7)[0]
    if voltage == "lost":
        voltage_v[300:] = np.nan
    states = gauge.trace(np.column_stack([current_a, voltage_v, np.full(len(current_a), 25)])).states
    for column, (name, dtype) in zip(states.T, gauge.state_fields, strict=True):
        size = np.abs(column.view(dtype))
        assert not ((size > 0) & (size < np.finfo(np.float32).tiny)).any(), name
