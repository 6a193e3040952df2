"""The voltage after a steady current, and the most current that keeps it within a limit."""

from typing import Final, NamedTuple

import numpy as np

from codegen.language import HALF, ONE, TWO, ZERO, Array, Record, clamp, f32, kernel, maximum, minimum, table, zeros
from soc_core.cell.calibrated import CalibratedModel
from soc_core.cell.description import MAX_PAIRS
from soc_core.method.settings import Setup

MOST_TRIALS = 8
TOLERANCE_V = f32(0.003)


class Condition(NamedTuple):
    """One cell, as it is now."""

    soc: f32
    temperature_c: f32
    charge_gain: f32  # the calibrated capacity over the present one
    resistance: f32  # against the calibration
    bias_v: f32  # how far above the model its voltage has been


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

    def __init__(self, setup: Setup, horizon_s: float) -> None:
        self.model = CalibratedModel(setup.cell, setup.step_s)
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
    def now(self, cell: Condition, current_a: f32) -> Response:
        expected = self.model.predict(cell.soc, current_a, cell.temperature_c, cell.charge_gain)
        voltage_v = expected.open_v - cell.resistance * expected.drop_v + cell.bias_v
        return Response(voltage_v, cell.resistance * expected.r0_ohm)

    @kernel
    def voltage_ahead(self, cell: Condition, current_a: f32) -> f32:
        """The voltage if this current flows from now until the horizon."""
        present_a = zeros(MAX_PAIRS)
        for j in range(MAX_PAIRS):
            present_a[j] = self.model.pair_a[j]
            self.model.pair_a[j] += self.horizon_rates[j] * (current_a - present_a[j])
        side = self.model.side
        self.model.side = clamp(side - self.horizon_side_per_a * current_a, -ONE, ONE)
        soc = cell.soc - self.horizon_soc_per_a * cell.charge_gain * current_a
        later = Condition(soc, cell.temperature_c, cell.charge_gain, cell.resistance, cell.bias_v)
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
    end_v: f32  # the voltage at the horizon

    def __init__(self, sign: int, limit_v: float, cap_a: float) -> None:
        self.sign, self.limit_v, self.cap_a = f32(sign), f32(limit_v), f32(cap_a)

    @kernel
    def search(self, forecast: Forecast, cell: Condition, r0_ohm: f32) -> None:
        """The secant method, with bisection where that would leave the currents already tried."""
        room_soc = cell.soc if self.sign > ZERO else ONE - cell.soc
        cap_a = clamp(room_soc / (forecast.horizon_soc_per_a * cell.charge_gain), ZERO, self.cap_a)
        trial_a = minimum(self.current_a, cap_a)
        safe_a = -ONE
        unsafe_a = cap_a + ONE
        slope_ohm = TWO * r0_ohm
        last_a = ZERO
        last_margin_v = ZERO
        self.current_a = ZERO
        for attempt in range(MOST_TRIALS):
            end_v = forecast.voltage_ahead(cell, self.sign * trial_a)
            margin_v = self.sign * (end_v - self.limit_v)
            if margin_v > -TOLERANCE_V:
                safe_a = trial_a
                self.current_a = trial_a
                self.end_v = maximum(end_v, ZERO)
                if margin_v < TOLERANCE_V or trial_a >= cap_a:
                    break
            else:
                unsafe_a = trial_a
                if trial_a <= ZERO:
                    break
            if attempt > 0:
                slope_ohm = maximum((last_margin_v - margin_v) / (trial_a - last_a), r0_ohm)
            last_a = trial_a
            last_margin_v = margin_v
            trial_a = clamp(trial_a + margin_v / slope_ohm, ZERO, cap_a)
            if not safe_a < trial_a < unsafe_a:
                trial_a = HALF * (maximum(safe_a, ZERO) + minimum(unsafe_a, cap_a))
