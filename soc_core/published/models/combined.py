"""The Shepherd, Unnewehr and Nernst models combined, as in Feng et al."""

from typing import Any, Final

import numpy as np

from codegen.language import ONE, TWO, Array, Record, clamp, f32, kernel, log, table, zeros
from soc_core.cell.curves import LEAST_RISE_V, SOCS, TEMPERATURES_C, interpolate, temperature_position
from soc_core.cell.description import Cell, Floats
from soc_core.method.kalman import dot
from soc_core.method.settings import Setting, Setup
from soc_core.published.models.model import CellModel

TERMS = 6
FIT_SCALE_V = 0.02
POLE_GAP = f32(1e-4)


class CombinedReport(Record):
    """The resistance, and the five coefficients of the open-circuit voltage."""

    r0_ohm: f32
    k0_v: f32
    k1_v: f32
    k2_v: f32
    k3_v: f32
    k4_v: f32


@kernel
def log_one_plus(x: f32) -> f32:
    """ln(1 + x), without losing the digits of a small x."""
    if abs(x) > f32(0.05):
        return log(ONE + x)
    s = x / (TWO + x)
    return s * (TWO + s * s * (f32(2 / 3) + s * s * f32(2 / 5)))


class Combined(CellModel):
    """V = k0 - R i - k1 z + k2 / z + k3 ln z - k4 ln(1 - z), where z is the SOC drawn in from 0 and 1."""

    settings = (
        Setting("soc_margin", 0.2, 0.001, 0.25, "How far z stays from 0 and 1, where the model is singular"),
        Setting("curve_std_v", 2e-3, 1e-6, 10.0, "The prior deviation of k0 to k4; weighed against rls_noise_v"),
    )

    margin: Final[f32]
    span: Final[f32]
    calibrated: Final[Array]  # each coefficient, by temperature
    coefficients: Array  # k0, R, k1, k2, k3, k4

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        margin = setup["soc_margin"]
        self.margin, self.span = f32(margin), f32(1 - 2 * margin)
        self.calibrated = table(np.transpose([_fit(setup.cell, margin, t) for t in TEMPERATURES_C]))
        self.coefficients = zeros(TERMS)

    def new_report(self) -> Record:
        return CombinedReport()

    @kernel
    def calibrate(self, temperature_c: f32) -> None:
        position = temperature_position(temperature_c)
        for term in range(TERMS):
            self.coefficients[term] = interpolate(self.calibrated[term], position)

    @kernel
    def advance(self, current_a: f32, decays: Array) -> None:
        self.counter.add(self.counter.change(current_a))
        decays[0] = ONE

    @kernel
    def z(self) -> f32:
        return self.margin + self.span * self.counter.soc

    @kernel
    def fill_terms(self, current_a: f32, terms: Array) -> None:
        """What each coefficient multiplies."""
        z = self.z()
        terms[0] = ONE
        terms[1] = -current_a
        terms[2] = -z
        terms[3] = ONE / z
        terms[4] = log(z)
        terms[5] = -log(ONE - z)

    @kernel
    def slope_v(self, k: Array) -> f32:
        """The voltage's derivative by SOC, with these coefficients."""
        z = self.z()
        by_z_v: f32 = (k[4] - k[3] / z) / z + k[5] / (ONE - z) - k[2]
        return self.span * by_z_v

    @kernel
    def voltage(self, current_a: f32, slopes: Array) -> f32:
        terms = zeros(TERMS)
        self.fill_terms(current_a, terms)
        slopes[0] = self.slope_v(self.coefficients)
        return dot(terms, self.coefficients)

    @kernel
    def voltage_change(self, offsets: Array) -> f32:
        """Each term's own change, because the difference of two voltages would be mostly rounding."""
        k = self.coefficients
        z = self.z()
        step = clamp(self.span * offsets[0], POLE_GAP - z, ONE - POLE_GAP - z)
        logarithms_v = k[4] * log_one_plus(step / z) - k[5] * log_one_plus(-step / (ONE - z))
        change_v: f32 = logarithms_v - step * (k[2] + k[3] / (z * (z + step)))
        return change_v

    @kernel
    def correct(self, changes: Array) -> None:
        self.counter.add(changes[0])

    @kernel
    def report(self, out: Any) -> None:
        out.r0_ohm = self.coefficients[1]
        out.k0_v = self.coefficients[0]
        out.k1_v = self.coefficients[2]
        out.k2_v = self.coefficients[3]
        out.k3_v = self.coefficients[4]
        out.k4_v = self.coefficients[5]


def _fit(cell: Cell, margin: float, temperature_c: float) -> Floats:
    """The coefficients of a rising curve near the cell's OCV, by reweighted least squares."""
    z = margin + (1 - 2 * margin) * SOCS
    terms = np.column_stack([np.ones_like(z), -z, 1 / z, np.log(z), -np.log(1 - z)])
    ocv_v = cell.ocv_v(SOCS, temperature_c)
    least_rise_v = max(np.median(np.diff(ocv_v)) / 10, LEAST_RISE_V)
    rises, held = np.diff(terms, axis=0), np.zeros(len(z) - 1)
    weights = np.where(SOCS < 0.15, 1e-3, 1)
    for _ in range(30):
        rows = np.vstack([weights[:, np.newaxis] * terms, held[:, np.newaxis] * rises])
        curve = np.linalg.lstsq(rows, np.append(weights * ocv_v, held * 2 * least_rise_v))[0]
        # The knee near empty, which five terms cannot follow, must not bend the rest.
        weights = 1 / np.hypot(1, (terms @ curve - ocv_v) / FIT_SCALE_V)
        flattest = np.argmin(rises @ curve)
        if rises[flattest] @ curve < least_rise_v:
            held[flattest] = 1e3
    r0_ohm, [(pair_ohm, _)] = cell.circuit(1, 0.5, temperature_c)
    return np.insert(curve, 1, r0_ohm + pair_ohm)  # one resistor stands for the whole circuit
