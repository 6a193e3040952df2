"""Each identifier against a circuit with known parameters, or its paper's equations in float64."""

import numpy as np
import pytest

from codegen.language import f32
from soc_core.published.filters.ekf import Ekf
from soc_core.published.identifiers.ffrls import FadingRls, Ffrls, NoiseRls, OcvFfrls, ProportionalFfrls
from soc_core.published.models.circuit import OneRc, TwoRc
from soc_core.published.models.combined import Combined
from soc_core.published.models.pngv import Pngv
from tests.support.circuits import CELL, Circuit, drive, observer, pulses

# Neither is the circuit that the cell file describes.
ONE_PAIR = Circuit(0.035, ((0.02, 25.0),))
TWO_PAIRS = Circuit(0.035, ((0.02, 6.0), (0.025, 70.0)))
UNFILTERED = {"high_pass_s": 0, "low_pass_s": 0, "excitation_c": 0, "spread_work": 0, "rls_clip_v": 10}
COUNTING = {"soc_noise": 0, "voltage_noise_v": 10}


def identified(core, circuit, *, steps=1500, step_s=1.0, soc_error=0.0):
    current_a = np.repeat(pulses(round(steps * step_s)), round(1 / step_s))
    for _ in drive(core, current_a, circuit.run(current_a, 0.78, step_s)[0], 0.78 + soc_error, 1e-4):
        pass
    core.model.refresh(f32(25.0))
    return [core.model.r0_ohm, *np.column_stack([core.model.pair_ohm, core.model.tau_s]).ravel()]


def parameters(circuit):
    return [circuit.r0_ohm, *np.ravel(circuit.pairs)]


@pytest.mark.parametrize(
    ("model", "identifier", "circuit"),
    [
        (OneRc, Ffrls, ONE_PAIR),
        (OneRc, NoiseRls, ONE_PAIR),
        (OneRc, OcvFfrls, ONE_PAIR),
        (TwoRc, Ffrls, TWO_PAIRS),
        (TwoRc, ProportionalFfrls, TWO_PAIRS),
        (Pngv, FadingRls, TWO_PAIRS),
    ],
)
def test_recovers_known_parameters_within_2_percent(model, identifier, circuit):
    assert identified(observer(model, Ekf, identifier), circuit) == pytest.approx(parameters(circuit), rel=0.02)


def test_recovers_them_at_a_short_step_where_the_poles_are_near_1():
    found = identified(observer(TwoRc, Ekf, Ffrls, step_s=0.1), TWO_PAIRS, steps=9000, step_s=0.1)
    assert found == pytest.approx(parameters(TWO_PAIRS), rel=0.05)


def test_the_high_pass_keeps_an_soc_error_out_of_the_parameters():
    def found(**settings):
        return identified(observer(TwoRc, Ekf, Ffrls, **COUNTING, **settings), TWO_PAIRS, soc_error=0.08)

    assert found() == pytest.approx(parameters(TWO_PAIRS), rel=0.02)
    assert found(high_pass_s=0) != pytest.approx(parameters(TWO_PAIRS), rel=0.2)


def test_a_steady_load_teaches_nothing():
    core, current_a = observer(TwoRc, Ekf, Ffrls), np.ones(300)
    seen = {core.identifier.rls.coefficients.tobytes() for _ in drive(core, current_a, 3.9 * current_a, 0.5, 0.01)}
    assert len(seen) == 1


def test_a_circuit_that_is_not_physical_is_not_taken():
    core, current_a = observer(OneRc, Ekf, Ffrls), pulses(600)
    for _ in drive(core, current_a, Circuit(-0.02, ((-0.02, 20.0),)).run(current_a, 0.7)[0], 0.7, 0.01):
        assert min(core.model.r0_ohm, *core.model.pair_ohm, *core.model.rates) > 0
    assert core.identifier.rls.coefficients[0] < 0


def noisy(circuit, steps):
    current_a = pulses(steps, longest=6)
    voltage_v, soc = circuit.run(current_a, 0.78)
    return current_a, voltage_v + np.random.default_rng(0).normal(0, 1e-3, steps), soc


def weighted_least_squares(columns, target, forgetting):
    weights = np.sqrt(forgetting ** np.arange(len(target))[::-1])
    return np.linalg.lstsq(np.column_stack(columns) * weights[:, None], target * weights)[0]


@pytest.mark.parametrize(("identifier", "weight"), [(Ffrls, 0.98), (FadingRls, 0.98**2)])
def test_unfiltered_it_solves_the_papers_second_order_arx_regression(identifier, weight):
    current_a, voltage_v, soc = noisy(TWO_PAIRS, 600)
    core = observer(TwoRc, Ekf, identifier, forgetting=0.98, rls_noise_v=1e-4, **UNFILTERED, **COUNTING)
    list(drive(core, current_a, voltage_v, 0.78, 1e-5))
    y, i = CELL.ocv_v(soc) - voltage_v, current_a
    expected = weighted_least_squares([y[1:-1], y[:-2], i[2:], i[1:-1], i[:-2]], y[2:], weight)
    b2, b1, b0, s, m = core.identifier.rls.coefficients.astype(float)
    np.testing.assert_allclose([2 - s, s - 1 - m, b2, b1 - 2 * b2, b2 - b1 + b0], expected, rtol=5e-3, atol=2e-5)


def test_with_the_ocv_as_a_coefficient_it_solves_the_regression_of_liu_z():
    i, v, _ = noisy(ONE_PAIR, 600)
    core = observer(OneRc, Ekf, OcvFfrls, forgetting=0.98, rls_noise_v=1e-4, ocv_along_curve=0, **UNFILTERED)
    list(drive(core, i, v, 0.5, 1e-5))  # it needs no SOC
    a1, a2, a3, constant = weighted_least_squares([v[:-1], i[1:], i[:-1], np.ones(len(i) - 1)], v[1:], 0.98)
    b1, b0, a, offset = core.identifier.rls.coefficients.astype(float)
    np.testing.assert_allclose([1 - a, -b1, b1 - b0], [a1, a2, a3], rtol=2e-3)
    assert v[0] + offset / a == pytest.approx(constant / (1 - a1), abs=1e-4)


@pytest.mark.parametrize(
    ("identifier", "settings"),
    [(NoiseRls, {"rls_drift": 2e-3}), (ProportionalFfrls, {"proportional_gain": 0.5})],
)
def test_variations_follow_their_equations_in_matrices(identifier, settings):
    current_a, voltage_v, soc = noisy(ONE_PAIR, 200)
    core = observer(OneRc, Ekf, identifier, forgetting=0.999, **settings, **UNFILTERED, **COUNTING)
    steps, rls = drive(core, current_a, voltage_v, 0.78, 1e-5), core.identifier.rls
    next(steps)
    theta, p = rls.coefficients.astype(float), np.array(rls.covariance, float) / rls.fading
    q = settings.get("rls_drift", 0) ** 2 * np.diag(rls.prior_variances)
    y, u = voltage_v - CELL.ocv_v(soc), -current_a
    for k, _ in enumerate(steps, 1):
        phi = np.array([u[k] - u[k - 1], u[k - 1], -y[k - 1]])
        error = y[k] - y[k - 1] - phi @ theta + settings.get("proportional_gain", 0) * (voltage_v[k] - core.predicted_v)
        p = (p + q) / 0.999
        gain = p @ phi / (phi @ p @ phi + 1)
        theta, p = theta + gain * error, p - np.outer(gain, phi @ p)
    np.testing.assert_allclose(rls.coefficients, theta, rtol=2e-3)


def test_the_combined_model_is_found_from_its_own_voltage():
    current_a = pulses(1200, mean_a=6.0)
    z = 0.2 + 0.6 * (0.95 - np.cumsum(current_a) / 9000)
    voltage_v = 3.4 - 0.03 * current_a + 0.6 * z - 0.02 / z + 0.05 * np.log(z) - 0.04 * np.log(1 - z)
    core = observer(Combined, Ekf, Ffrls, forgetting=0.95, curve_std_v=0.01, spread_work=0, **COUNTING)
    errors_v = [sample.voltage_v - core.predicted_v for sample in drive(core, current_a, voltage_v, 0.95, 1e-5)]
    assert abs(errors_v[0]) > 0.05
    assert np.sqrt(np.mean(np.square(errors_v[200:]))) < 2e-3
    assert core.model.coefficients[1] == pytest.approx(0.03, rel=0.03)
