"""The voltage after a steady current, and the most current that keeps it within a limit."""

from typing import Final, NamedTuple

import numpy as np

from codegen.language import (
    HALF,
    ONE,
    ZERO,
    Array,
    Record,
    clamp,
    f32,
    kernel,
    maximum,
    minimum,
    snap,
    table,
    zeros,
)
from soc_core.cell.calibrated import COLUMNS, CalibratedModel
from soc_core.cell.description import MAX_PAIRS
from soc_core.cell.tables import R0
from soc_core.method.core import Sample
from soc_core.method.settings import Setup

MOST_TRIALS = 8
NEAR_V = f32(0.015)  # from this near the limit, one more step along the slope needs no check
STEEPEST = f32(1000.0)  # that slope, against R0
SAME_WARMTH_C = f32(0.1)  # changes a resistance by a few parts in a thousand
BIAS_TAU_S = f32(2.0)
LARGEST_BIAS_STEP_V = f32(0.1)  # so that one wild sample does little


class Condition(NamedTuple):
    """One cell, as it is now."""

    soc: f32
    charge_gain: f32  # the calibrated capacity over the present one
    resistance: f32  # against the calibration
    voltage_v: f32  # as measured


class Response(NamedTuple):
    voltage_v: f32
    r0_ohm: f32


class Forecast(Record):
    """The calibrated model, run one horizon ahead."""

    horizon_rates: Final[Array]  # the share of the way that each pair goes within the horizon
    horizon_soc_per_a: Final[f32]
    horizon_side_per_a: Final[f32]
    step_s: Final[f32]
    model: CalibratedModel
    warm: Array  # its curves by temperature
    warm_c: f32

    def __init__(self, setup: Setup, horizon_s: float) -> None:
        self.model = CalibratedModel(setup.cell, setup.step_s)
        self.warm = zeros(COLUMNS)
        self.horizon_rates = table(-np.expm1(-horizon_s / self.model.taus_s.astype(float)))
        self.horizon_soc_per_a = f32(horizon_s / (3600 * setup.cell.capacity_ah))
        self.step_s = f32(setup.step_s)
        self.horizon_side_per_a = f32(self.model.side_per_soc * self.horizon_soc_per_a)

    @kernel
    def advance(self, seconds: f32, mean_a: f32, now_a: f32) -> None:
        if seconds == self.step_s:
            self.model.advance(mean_a)
        else:
            self.model.follow_for(seconds, mean_a, now_a)
            self.model.side = self.model.turned(self.model.side, -self.model.soc_per_a * mean_a * seconds / self.step_s)

    @kernel
    def warm_to(self, temperature_c: f32) -> None:
        if abs(temperature_c - self.warm_c) > SAME_WARMTH_C or self.warm[R0] == ZERO:
            self.model.read_warm(temperature_c, self.warm)
            self.warm_c = temperature_c

    @kernel
    def now(self, cell: Condition, current_a: f32) -> Response:
        expected = self.model.predict_warm(self.warm, cell.soc, current_a, cell.charge_gain)
        return Response(expected.open_v - cell.resistance * expected.drop_v, cell.resistance * expected.r0_ohm)

    @kernel
    def voltage_ahead(self, cell: Condition, current_a: f32) -> f32:
        """The model's voltage if this current flows from now until the horizon."""
        present_a = zeros(MAX_PAIRS)
        for j in range(MAX_PAIRS):
            present_a[j] = self.model.pair_a[j]
            self.model.pair_a[j] += self.horizon_rates[j] * (current_a - present_a[j])
        side = self.model.side
        self.model.side = clamp(side - self.horizon_side_per_a * current_a, -ONE, ONE)
        soc = cell.soc - self.horizon_soc_per_a * cell.charge_gain * current_a
        later = Condition(soc, cell.charge_gain, cell.resistance, cell.voltage_v)
        voltage_v = self.now(later, current_a).voltage_v
        for j in range(MAX_PAIRS):
            self.model.pair_a[j] = present_a[j]
        self.model.side = side
        return voltage_v


class Limit(Record):
    """The most current in one direction. It changes slowly, so each search starts from the last one's result."""

    sign: Final[f32]  # 1 for a discharge, -1 for a charge
    limit_v: Final[f32]
    cap_a: Final[f32]
    current_a: f32
    power_w: f32  # of one cell
    bias_v: f32  # how far above the model the cell's voltage has been
    r0_ohm: f32
    slope_ohm: f32  # of the voltage at the horizon, against the current

    def __init__(self, sign: int, limit_v: float, cap_a: float) -> None:
        self.sign, self.limit_v, self.cap_a = f32(sign), f32(limit_v), f32(cap_a)

    @kernel
    def review(self, forecast: Forecast, cell: Condition, sample: Sample, since_s: f32) -> None:
        """Tie the model to the cell's measured voltage, and find the limit anew."""
        now = forecast.now(cell, sample.current_a)
        self.r0_ohm = now.r0_ohm
        if sample.usable:
            miss_v = clamp(cell.voltage_v - now.voltage_v - self.bias_v, -LARGEST_BIAS_STEP_V, LARGEST_BIAS_STEP_V)
            self.bias_v = snap(clamp(self.bias_v + miss_v * since_s / (since_s + BIAS_TAU_S), -ONE, ONE))
        end_v = self.search(forecast, cell, now.r0_ohm)
        # A steady power draws most current where the voltage is lowest: as a discharge ends, and as a charge begins.
        start_v = now.voltage_v + self.bias_v + now.r0_ohm * (sample.current_a - self.sign * self.current_a)
        self.power_w = self.current_a * maximum(minimum(start_v, end_v), ZERO)

    @kernel
    def search(self, forecast: Forecast, cell: Condition, r0_ohm: f32) -> f32:
        """Set the current, and return the voltage that it ends at.

        It is the secant method, with bisection where that would leave the currents already tried.
        """
        room_soc = cell.soc if self.sign > ZERO else ONE - cell.soc
        cap_a = clamp(room_soc / (forecast.horizon_soc_per_a * cell.charge_gain), ZERO, self.cap_a)
        trial_a = minimum(self.current_a, cap_a)
        safe_a = -ONE
        safe_v = ZERO
        unsafe_a = cap_a + ONE
        last_a = ZERO
        last_margin_v = ZERO
        self.current_a = ZERO
        self.slope_ohm = maximum(self.slope_ohm, r0_ohm)
        for attempt in range(MOST_TRIALS):
            end_v = forecast.voltage_ahead(cell, self.sign * trial_a)
            margin_v = self.sign * (end_v + self.bias_v - self.limit_v)
            if attempt > 0:
                self.slope_ohm = clamp((last_margin_v - margin_v) / (trial_a - last_a), r0_ohm, STEEPEST * r0_ohm)
            next_a = clamp(trial_a + margin_v / self.slope_ohm, ZERO, cap_a)
            if abs(margin_v) < NEAR_V:
                self.current_a = next_a
                return self.limit_v
            if margin_v > ZERO:
                safe_a = trial_a
                safe_v = end_v + self.bias_v
                self.current_a = trial_a
                if trial_a >= cap_a:
                    break
            else:
                unsafe_a = trial_a
                if trial_a <= ZERO:
                    break
            last_a = trial_a
            last_margin_v = margin_v
            trial_a = next_a
            if not safe_a < trial_a < unsafe_a:
                trial_a = HALF * (maximum(safe_a, ZERO) + minimum(unsafe_a, cap_a))
        return safe_v
