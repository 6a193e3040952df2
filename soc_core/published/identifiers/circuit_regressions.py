"""The difference equations of the RC circuits.

With y = V − OCV, u the current into the cell, and d the change over one step, a circuit is exactly

    y = b u + Σ g_j / (d + a_j) u,    a_j = 1 − exp(−step / τ_j),  g_j = R_j a_j (1 − a_j),  b = R0 + Σ R_j a_j

Clearing the fractions gives the papers' ARX equation, written in differences so that float32 keeps its digits
when the poles are near 1. The equation still holds after y and u pass through the same filter. A high-pass keeps an
SOC error out of it, and a low-pass keeps sensor noise from biasing it. d, a and g are in units of the low-pass's rate.
"""

import math
from typing import Any, Final

from codegen.language import HALF, ONE, ZERO, Array, f32, kernel, snap, sqrt, zeros
from soc_core.method.core import Sample
from soc_core.method.settings import Setup
from soc_core.published.identifiers.regression import Regression
from soc_core.published.identifiers.rls import Rls
from soc_core.published.models.circuit import FASTEST_RATE

SLOWEST_TAU_S = 1000.0
MOST_OHM_RATIO = 30.0  # of any resistance to the whole circuit's at 25 °C


class CircuitRegression(Regression):
    """The filtered overpotential and current of a circuit."""

    high_pass: Final[bool]
    keep: Final[f32]
    lag_rate: Final[f32]
    slowest_rate: Final[f32]
    most_ohm: Final[f32]

    last_v: f32  # zero when there is no last sample
    last_a: f32
    over_v: f32
    inflow_a: f32
    lagged_v: Array
    lagged_a: Array

    def __init__(self, setup: Setup, order: int) -> None:
        super().__init__(setup)
        high_pass_s, low_pass_s = setup["high_pass_s"], setup["low_pass_s"]
        r0_ohm, [(pair_ohm, _)] = setup.cell.circuit(1, 0.5, 25.0)
        self.typical_ohm = r0_ohm + pair_ohm
        self.high_pass = high_pass_s > 0
        self.keep = f32(math.exp(-setup.step_s / high_pass_s) if high_pass_s else 1)
        self.lag_rate = f32(-math.expm1(-setup.step_s / low_pass_s) if low_pass_s else 1)
        self.slowest_rate = f32(-math.expm1(-setup.step_s / SLOWEST_TAU_S))
        self.most_ohm = f32(MOST_OHM_RATIO * self.typical_ohm)
        self.lagged_v, self.lagged_a = zeros(order), zeros(order)

    @kernel
    def interrupt(self) -> None:
        self.last_v = ZERO

    @kernel
    def take(self, model: Any, sample: Sample) -> None:
        """Follow on from the last sample. If there is none, take the cell to have been as it is now."""
        first = bool(self.last_v == ZERO)
        if first:
            self.last_v = sample.voltage_v
            self.last_a = sample.current_a
            self.over_v = ZERO
            self.inflow_a = ZERO
        self.follow(model, sample)
        if first:
            for stage in range(len(self.lagged_v)):
                self.lagged_v[stage] = self.over_v
                self.lagged_a[stage] = self.inflow_a

    @kernel
    def follow(self, model: Any, sample: Sample) -> None:
        """Bring the overpotential and the current up to this sample."""
        if self.high_pass:
            # The OCV moves by the counted charge alone, so neither an SOC error nor its correction shows here.
            ocv_change_v = model.ocv_slope_v * model.counter.change(sample.current_a)
            self.over_v = self.keep * self.over_v + (sample.voltage_v - self.last_v - ocv_change_v)
            self.inflow_a = self.keep * self.inflow_a + (self.last_a - sample.current_a)
            self.last_v = sample.voltage_v
            self.last_a = sample.current_a
        else:
            self.over_v = sample.voltage_v - self.reference_v(model, sample)
            self.inflow_a = -sample.current_a

    @kernel
    def reference_v(self, model: Any, sample: Sample) -> f32:
        """What the voltage counts from, when there is no high-pass."""
        ocv = model.open_circuit(sample.current_a)
        voltage_v: f32 = ocv.voltage_v + model.ocv_shift_v
        return voltage_v

    @kernel
    def lag(self, stages: Array, stage: int, value: f32) -> f32:
        """Move one stage of the low-pass towards a value, and return how far behind it was."""
        gap: f32 = value - stages[stage]
        stages[stage] += self.lag_rate * gap
        return gap

    @kernel
    def flush(self) -> None:
        """Keep signals that are dying away from going subnormal."""
        self.over_v = snap(self.over_v)
        self.inflow_a = snap(self.inflow_a)
        for stage in range(len(self.lagged_v)):
            self.lagged_v[stage] = snap(self.lagged_v[stage])
            self.lagged_a[stage] = snap(self.lagged_a[stage])

    @kernel
    def idle(self, rls: Rls, regressors: Array, target_v: f32) -> None:
        self.flush()

    @kernel
    def recover(self, model: Any, coefficients: Array) -> None:
        """Pairs that are not physical are not taken. R0 is far better known, and is taken on its own merit."""
        self.recover_pairs(model, coefficients)
        r0_ohm = coefficients[0]
        for pair in range(len(self.lagged_v)):
            r0_ohm -= model.pair_ohm[pair] * model.rates[pair]
        if self.is_resistance(r0_ohm):
            model.r0_ohm = r0_ohm

    @kernel
    def recover_pairs(self, model: Any, coefficients: Array) -> None:
        raise NotImplementedError

    @kernel
    def is_resistance(self, ohm: f32) -> bool:
        return bool(ZERO < ohm < self.most_ohm)


class FirstOrder(CircuitRegression):
    """dy = b du + (a b + g) u - a y"""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, 1)

    def deviations(self) -> list[float]:
        return [self.typical_ohm, self.typical_ohm, 1.0]

    @kernel
    def observe(self, model: Any, sample: Sample, regressors: Array) -> f32:
        self.take(model, sample)
        return self.differentiate(regressors)

    @kernel
    def differentiate(self, regressors: Array) -> f32:
        regressors[1] = self.lagged_a[0]
        regressors[2] = -self.lagged_v[0]
        change_a = self.lag(self.lagged_a, 0, self.inflow_a)
        regressors[0] = change_a
        self.note_change(change_a)
        return self.lag(self.lagged_v, 0, self.over_v)

    @kernel
    def seed(self, model: Any, coefficients: Array) -> None:
        pole = model.rates[0] / self.lag_rate
        coefficients[0] = model.r0_ohm + model.pair_ohm[0] * model.rates[0]
        coefficients[1] = pole * (model.r0_ohm + model.pair_ohm[0])
        coefficients[2] = pole

    @kernel
    def recover_pairs(self, model: Any, coefficients: Array) -> None:
        rate = coefficients[2] * self.lag_rate
        if self.slowest_rate < rate < FASTEST_RATE:
            pair_ohm = (coefficients[1] / coefficients[2] - coefficients[0]) / (ONE - rate)
            if self.is_resistance(pair_ohm):
                model.pair_ohm[0] = pair_ohm
                model.rates[0] = rate


class FirstOrderWithOcv(FirstOrder):
    """The same with a fourth coefficient: a times the distance of the true OCV from the reference."""

    along_curve: Final[bool]

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.along_curve = bool(setup["ocv_along_curve"])

    def deviations(self) -> list[float]:
        return [*super().deviations(), 0.1]

    @kernel
    def follow(self, model: Any, sample: Sample) -> None:
        # A constant reference is the first voltage. From zero, y and the constant regressor would be all but parallel.
        reference_v = self.reference_v(model, sample) if self.along_curve else self.last_v
        self.over_v = sample.voltage_v - reference_v
        self.inflow_a = -sample.current_a

    @kernel
    def observe(self, model: Any, sample: Sample, regressors: Array) -> f32:
        self.take(model, sample)
        regressors[3] = ONE
        return self.differentiate(regressors)

    @kernel
    def idle(self, rls: Rls, regressors: Array, target_v: f32) -> None:
        """The OCV moves on under a steady load, so it alone keeps learning."""
        rls.coefficients[3] = snap(rls.coefficients[3] + self.lag_rate * (target_v - rls.predict(regressors)))
        self.flush()


class SecondOrder(CircuitRegression):
    """ddy = b ddu + (b s + g1 + g2) du + (b m + g1 a2 + g2 a1) u - s dy - m y, where s = a1 + a2 and m = a1 a2"""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, 2)

    def deviations(self) -> list[float]:
        return [self.typical_ohm, self.typical_ohm, 0.1 * self.typical_ohm, 1.0, 0.1]

    @kernel
    def observe(self, model: Any, sample: Sample, regressors: Array) -> f32:
        self.take(model, sample)
        regressors[2] = self.lagged_a[1]
        regressors[4] = -self.lagged_v[1]
        change_v = self.lag(self.lagged_v, 1, self.lagged_v[0])
        change_a = self.lag(self.lagged_a, 1, self.lagged_a[0])
        next_change_v = self.lag(self.lagged_v, 0, self.over_v)
        next_change_a = self.lag(self.lagged_a, 0, self.inflow_a)
        regressors[0] = next_change_a - change_a
        regressors[1] = change_a
        regressors[3] = -change_v
        self.note_change(next_change_a)
        return next_change_v - change_v

    @kernel
    def seed(self, model: Any, coefficients: Array) -> None:
        fast = model.rates[0] / self.lag_rate
        slow = model.rates[1] / self.lag_rate
        direct_ohm = model.r0_ohm + model.pair_ohm[0] * model.rates[0] + model.pair_ohm[1] * model.rates[1]
        fast_ohm = model.pair_ohm[0] * (ONE - model.rates[0])
        slow_ohm = model.pair_ohm[1] * (ONE - model.rates[1])
        coefficients[0] = direct_ohm
        coefficients[1] = fast * (direct_ohm + fast_ohm) + slow * (direct_ohm + slow_ohm)
        coefficients[2] = fast * slow * (direct_ohm + fast_ohm + slow_ohm)
        coefficients[3] = fast + slow
        coefficients[4] = fast * slow

    @kernel
    def recover_pairs(self, model: Any, coefficients: Array) -> None:
        # a1 and a2 are the roots of a quadratic. Complex roots give a gap of zero.
        gap = sqrt(coefficients[3] * coefficients[3] - f32(4.0) * coefficients[4])
        fast = HALF * (coefficients[3] + gap)
        slow = fast - gap
        fast_rate = fast * self.lag_rate
        slow_rate = slow * self.lag_rate
        if self.slowest_rate < slow_rate < fast_rate < FASTEST_RATE:
            # Partial fractions give g1 and g2.
            both = coefficients[1] - coefficients[0] * coefficients[3]
            fast_gain = (both * fast - (coefficients[2] - coefficients[0] * coefficients[4])) / gap
            fast_ohm = fast_gain / (fast * (ONE - fast_rate))
            slow_ohm = (both - fast_gain) / (slow * (ONE - slow_rate))
            if self.is_resistance(fast_ohm) and self.is_resistance(slow_ohm):
                model.pair_ohm[0] = fast_ohm
                model.pair_ohm[1] = slow_ohm
                model.rates[0] = fast_rate
                model.rates[1] = slow_rate
