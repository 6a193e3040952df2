"""The papers' cell models against closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from codegen.language import f32, zeros
from soc_core.cell.curves import OcvCurve
from soc_core.cell.description import OcvPolynomial, as_table
from soc_core.published.filters.ekf import Ekf
from soc_core.published.models.circuit import OneRc, TwoRc
from soc_core.published.models.combined import Combined
from soc_core.published.models.pngv import Pngv
from tests.support.cells import lfp_cell
from tests.support.circuits import CELL, observer

ZHU_OCV = (3.514, -1.854, 21.07, -79.27, 140.5, -116.2, 36.39)


def started(kind, soc, temperature_c=25.0, **keywords):
    model = observer(kind, Ekf, **keywords).model
    model.counter.set(f32(soc))
    model.calibrate(f32(temperature_c))
    model.refresh(f32(temperature_c))
    return model


def step(model, current_a):
    model.advance(f32(current_a), zeros(model.states))
    return model.voltage(f32(current_a), zeros(model.states))


def reported(model):
    out = model.new_report()
    model.report(out)
    return out


@pytest.mark.parametrize("step_s", [0.5, 5.0, 60.0])
@pytest.mark.parametrize("kind", [OneRc, TwoRc, Pngv])
def test_a_step_of_current_gives_the_circuits_exponentials(kind, step_s):
    pairs = [(0.028, 10 ** (3 / 7) * 200 ** (4 / 7))] if kind is OneRc else [(0.012, 10), (0.016, 200)]
    time_s = np.arange(step_s, 300, step_s)
    drop_v = 2 * (0.024 + sum(r_ohm * -np.expm1(-time_s / tau_s) for r_ohm, tau_s in pairs))
    model = started(kind, 0.79, step_s=step_s)
    found = [step(model, 2.0) for _ in time_s]
    np.testing.assert_allclose(found, CELL.ocv_v(0.79 - 2 * time_s / 9000) - drop_v, atol=2e-5)
    assert reported(model).tau1_s == pytest.approx(pairs[0][1], rel=1e-3)


def test_the_series_capacitor_is_charge_over_the_change_of_ocv():
    model = started(Pngv, 0.75)
    step(model, 1.0)
    assert reported(model).bulk_capacitance_f == pytest.approx(0.1 * 9000 / (4.0 - 3.91), rel=1e-3)


def test_charging_stores_only_the_coulombic_efficiency():
    model = started(OneRc, 0.5, cell=replace(CELL, coulombic_efficiency=0.9), step_s=90.0)
    step(model, -10.0)
    assert model.counter.soc == pytest.approx(0.59)


def test_a_polynomial_ocv_is_followed_within_a_millivolt():
    curve = OcvCurve(replace(CELL, ocv=OcvPolynomial(ZHU_OCV)))
    socs = np.linspace(0.17, 1, 40)
    found = [curve.tangent(f32(soc)).voltage_v for soc in socs]
    np.testing.assert_allclose(found, np.polyval(ZHU_OCV[::-1], socs), atol=1e-3)


def test_the_calibration_follows_the_temperature():
    cell = replace(CELL, activation_k=3000.0, ocv_shift_v=as_table(0 * np.array(CELL.ocv_shift_v)))
    expected_ohm = 0.024 * np.exp(3000 * (1 / 273.15 - 1 / 298.15))
    assert started(TwoRc, 0.5, 0.0, cell=cell).r0_ohm == pytest.approx(expected_ohm, rel=0.03)


def test_the_inverse_of_the_curve_gives_the_soc_back():
    curve = OcvCurve(CELL)
    for soc in [0.0, 0.013, 0.5, 0.777, 1.0]:
        assert curve.soc_at(f32(CELL.ocv_v(soc))) == pytest.approx(soc, abs=1e-4)


def test_the_combined_model_is_fitted_to_a_curve_of_its_own_form():
    socs = np.linspace(0, 1, 101)
    z = 0.2 + 0.6 * socs
    ocv_v = 3.4 + 0.6 * z - 0.02 / z + 0.05 * np.log(z) - 0.04 * np.log(1 - z)
    cell = replace(CELL, ocv=type(CELL.ocv)(tuple(socs), tuple(ocv_v)))
    out = reported(started(Combined, 0.5, cell=cell))
    assert [out.k0_v, out.k1_v, out.k2_v, out.k3_v, out.k4_v] == pytest.approx([3.4, -0.6, -0.02, 0.05, 0.04], abs=1e-4)


@pytest.mark.parametrize("margin", [0.001, 0.2])
def test_the_combined_model_rises_even_where_it_cannot_follow_a_plateau(margin):
    model, voltages_v = started(Combined, 0, cell=lfp_cell(), soc_margin=margin), []
    for soc in np.linspace(0, 1, 101):
        model.counter.set(f32(soc))
        voltages_v.append(step(model, 0.0))
    assert np.diff(voltages_v).min() > 0
