"""What the cell can give and take."""

from typing import Any, Final

from codegen.language import ONE, ZERO, Record, clamp, f32, kernel, snap
from soc_core.gauge.features.feature import Feature, Status
from soc_core.gauge.features.forecast import Condition, Forecast, Limit
from soc_core.gauge.features.runtime import Runtime
from soc_core.method.core import Core
from soc_core.method.settings import Setting, Setup

BIAS_TAU_S = f32(2.0)
LARGEST_BIAS_STEP_V = f32(0.1)  # so that one wild sample does little


class LimitsOutput(Record):
    discharge_limit_a: f32  # can be held for limit_horizon_s within the voltage limits
    charge_limit_a: f32  # likewise; positive
    discharge_limit_w: f32
    charge_limit_w: f32
    energy_wh: f32  # to the cut-off, at the recent load
    time_to_empty_s: f32  # -1 unless discharging
    time_to_full_s: f32  # -1 unless charging


class Limits(Feature):
    """The forecast, tied to the measured voltage of the lowest cell and of the highest."""

    outputs = LimitsOutput
    settings = (
        Setting("limit_horizon_s", 10.0, 0.01, 3600.0, "How long a current or power limit can be held"),
        Setting("most_discharge_c", 100.0, 0.0, 1000.0, "A cap on the discharge limit, as a C-rate"),
        Setting("most_charge_c", 100.0, 0.0, 1000.0, "A cap on the charge limit, as a C-rate"),
        Setting("load_average_s", 120.0, 0.0, 86400.0, "The time over which the load is averaged, for what is left"),
    )

    series: Final[f32]

    forecast: Forecast
    discharge: Limit
    charge: Limit
    runtime: Runtime
    low_bias_v: f32
    high_bias_v: f32

    def __init__(self, setup: Setup, core: Core, series: int) -> None:
        cell = setup.cell
        self.discharge = Limit(1, cell.v_min, setup["most_discharge_c"] * cell.capacity_ah)
        self.charge = Limit(-1, cell.v_max, setup["most_charge_c"] * cell.capacity_ah)
        self.series = f32(series)
        self.forecast = Forecast(setup, setup["limit_horizon_s"])
        self.runtime = Runtime(setup, series)

    @kernel
    def update(self, status: Status, core: Core, out: Any) -> None:
        current_a = status.sample.current_a
        self.forecast.advance(status.elapsed_s, status.mean_a, current_a)
        low = self.forecast.now(self.condition(status, core, True), current_a)
        high = self.forecast.now(self.condition(status, core, False), current_a) if self.series > ONE else low
        if status.sample.usable:
            rate = status.elapsed_s / (status.elapsed_s + BIAS_TAU_S)
            self.low_bias_v = self.follow(self.low_bias_v, rate, status.extremes.low_v - low.voltage_v)
            self.high_bias_v = self.follow(self.high_bias_v, rate, status.extremes.high_v - high.voltage_v)
        self.discharge.search(self.forecast, self.condition(status, core, True), low.r0_ohm)
        self.charge.search(self.forecast, self.condition(status, core, False), high.r0_ohm)
        out.discharge_limit_a = self.discharge.current_a
        out.charge_limit_a = self.charge.current_a
        # A steady power draws most current where the voltage is lowest: as a discharge ends, and as a charge begins.
        start_v = clamp(low.voltage_v + low.r0_ohm * (current_a + self.charge.current_a), ZERO, self.charge.end_v)
        out.discharge_limit_w = self.discharge.current_a * self.discharge.end_v * self.series
        out.charge_limit_w = self.charge.current_a * start_v * self.series
        self.runtime.update(status, core.health().capacity, low.r0_ohm, out)

    @kernel
    def condition(self, status: Status, core: Core, lowest: bool) -> Condition:
        health = core.health()
        return Condition(
            soc=status.extremes.low_soc if lowest else status.extremes.high_soc,
            temperature_c=status.sample.temperature_c,
            charge_gain=ONE / health.capacity,
            resistance=health.resistance * status.extremes.resistance,
            bias_v=self.low_bias_v if lowest else self.high_bias_v,
        )

    @kernel
    def follow(self, bias_v: f32, rate: f32, miss_v: f32) -> f32:
        moved_v = bias_v + rate * clamp(miss_v, -LARGEST_BIAS_STEP_V, LARGEST_BIAS_STEP_V)
        return snap(clamp(moved_v, -ONE, ONE))

    @kernel
    def sleep(self, seconds: f32) -> None:
        self.forecast.model.rest(seconds)
        self.runtime.averaged_s = ZERO
