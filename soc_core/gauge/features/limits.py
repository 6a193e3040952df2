"""What the cell can give and take."""

from typing import Any, Final

from codegen.language import ONE, TWO, ZERO, Record, f32, kernel, maximum, u32
from soc_core.gauge.features.feature import Feature, Status
from soc_core.gauge.features.forecast import Condition, Forecast, Limit
from soc_core.gauge.features.runtime import Runtime
from soc_core.method.core import Core, Health
from soc_core.method.settings import Setting, Setup

LONGEST_TURN_S = f32(1.0)
LEAST_RESISTANCE = f32(0.5)  # against the calibration; a faulty current sensor can teach a method less

# Whose turn it is.
BOTH, DISCHARGE, CHARGE = u32(0), u32(1), u32(2)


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
    turn: u32

    def __init__(self, setup: Setup, core: Core, series: int) -> None:
        cell = setup.cell
        self.discharge = Limit(1, cell.v_min, setup["most_discharge_c"] * cell.capacity_ah)
        self.charge = Limit(-1, cell.v_max, setup["most_charge_c"] * cell.capacity_ah)
        self.series = f32(series)
        self.forecast = Forecast(setup, setup["limit_horizon_s"])
        self.runtime = Runtime(setup, series)

    @kernel
    def update(self, status: Status, core: Core, out: Any) -> None:
        self.forecast.advance(status.elapsed_s, status.mean_a, status.sample.current_a)
        self.forecast.warm_to(status.sample.temperature_c)

        # The two directions take turns, unless that would leave one out of date.
        health = core.health()
        both = self.turn == BOTH or status.elapsed_s > LONGEST_TURN_S
        since_s = status.elapsed_s if both else TWO * status.elapsed_s
        if both or self.turn == DISCHARGE:
            self.discharge.review(self.forecast, self.condition(status, health, True), status.sample, since_s)
        if both or self.turn == CHARGE:
            self.charge.review(self.forecast, self.condition(status, health, False), status.sample, since_s)
        self.turn = CHARGE if self.turn == DISCHARGE else DISCHARGE

        out.discharge_limit_a = self.discharge.current_a
        out.charge_limit_a = self.charge.current_a
        out.discharge_limit_w = self.discharge.power_w * self.series
        out.charge_limit_w = self.charge.power_w * self.series
        self.runtime.update(status, self.forecast.model, health.capacity, self.discharge.r0_ohm, out)

    @kernel
    def condition(self, status: Status, health: Health, lowest: bool) -> Condition:
        return Condition(
            soc=status.extremes.low_soc if lowest else status.extremes.high_soc,
            charge_gain=ONE / health.capacity,
            resistance=maximum(health.resistance, LEAST_RESISTANCE) * status.extremes.resistance,
            voltage_v=status.extremes.low_v if lowest else status.extremes.high_v,
        )

    @kernel
    def sleep(self, seconds: f32) -> None:
        self.forecast.model.rest(seconds)
        self.runtime.averaged_s = ZERO
        self.turn = BOTH
