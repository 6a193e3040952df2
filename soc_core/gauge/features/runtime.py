"""How much energy is left, and how long until empty or full, at the recent load."""

from typing import Any, Final

import numpy as np

from codegen.language import ZERO, Array, Record, clamp, f32, kernel, log, maximum, minimum, snap, table
from soc_core.cell.calibrated import Dynamics
from soc_core.cell.curves import SOC_SPANS, SOCS, interpolate
from soc_core.gauge.charge_end import charged_soc, charger_voltage_v
from soc_core.gauge.features.feature import Status
from soc_core.method.settings import Setup

NOT_APPLICABLE = f32(-1.0)
HOUR_S = f32(3600.0)


class Runtime(Record):
    """The mean current, and the mean voltage that it costs."""

    capacity_ah: Final[f32]
    series: Final[f32]
    empty_v: Final[f32]
    charger_v: Final[f32]
    charged_soc: Final[f32]
    idle_a: Final[f32]
    taper_a: Final[f32]
    average_s: Final[f32]
    energies_v: Final[Array]  # the integral of the OCV from empty

    averaged_s: f32
    current_a: f32
    drop_v: f32

    def __init__(self, setup: Setup, series: int) -> None:
        cell = setup.cell
        self.capacity_ah, self.series = f32(cell.capacity_ah), f32(series)
        self.empty_v, self.charger_v = f32(cell.v_min), f32(charger_voltage_v(setup))
        self.charged_soc = f32(charged_soc(setup))
        self.idle_a = f32(cell.capacity_ah / 1000)
        self.taper_a = f32(max(setup["taper_c"], 0.001) * cell.capacity_ah)
        self.average_s = f32(setup["load_average_s"])
        self.energies_v = table(np.r_[0, np.cumsum(cell.ocv((SOCS[1:] + SOCS[:-1]) / 2) * np.diff(SOCS))])

    @kernel
    def update(self, status: Status, cell: Dynamics, capacity_ratio: f32, r0_ohm: f32, out: Any) -> None:
        low_soc = status.extremes.low_soc
        if status.sample.usable:
            self.averaged_s = clamp(self.average_s, status.elapsed_s, self.averaged_s + status.elapsed_s)
            share = status.elapsed_s / self.averaged_s
            drop_v = cell.curve_v(out.soc) - status.sample.voltage_v
            drop_v += r0_ohm * (status.mean_a - status.sample.current_a)
            self.current_a = snap(self.current_a + share * (status.mean_a - self.current_a))
            self.drop_v = snap(self.drop_v + share * (drop_v - self.drop_v))
        capacity_ah = self.capacity_ah * capacity_ratio
        discharging = self.current_a > self.idle_a
        loss_v = maximum(self.drop_v, ZERO) if discharging else ZERO
        # Under load the cut-off comes early. The weakest cell decides how far all the others get.
        usable_soc = clamp(low_soc - cell.soc_at(self.empty_v + loss_v), ZERO, out.soc)
        energy_v = self.energy_v(out.soc) - self.energy_v(out.soc - usable_soc) - loss_v * usable_soc
        out.energy_wh = maximum(energy_v, ZERO) * capacity_ah * self.series
        out.time_to_empty_s = HOUR_S * usable_soc * capacity_ah / self.current_a if discharging else NOT_APPLICABLE
        out.time_to_full_s = NOT_APPLICABLE
        if self.current_a < -self.idle_a:
            charge_ah = capacity_ah * self.charge_to_full(cell, status.extremes.high_soc)
            out.time_to_full_s = HOUR_S * charge_ah / -self.current_a

    @kernel
    def energy_v(self, soc: f32) -> f32:
        return interpolate(self.energies_v, soc * SOC_SPANS)

    @kernel
    def charge_to_full(self, cell: Dynamics, soc: f32) -> f32:
        """The SOC that the present current would add in the time that the charge will take."""
        # The current holds until the charger's voltage. From there it decays exponentially, down to the taper.
        held_soc = maximum(cell.soc_at(self.charger_v + minimum(self.drop_v, ZERO)), soc)
        tapered_soc = maximum(self.charged_soc - held_soc, ZERO)
        return (held_soc - soc) + tapered_soc * maximum(log(-self.current_a / self.taper_a), ZERO)
