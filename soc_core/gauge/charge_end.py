"""Seeing a constant-current, constant-voltage charge come to its end."""

import math
from typing import Final

from codegen.language import TWO, f32, kernel, u32
from soc_core.method import flags
from soc_core.method.settings import Part, Setting, Setup

FULL_MARGIN_V = 0.015  # chargers and sensors are not exact
TAPER_HOLD_S = 30  # longer than a pulse of braking


class ChargeEnd(Part):
    """How long the cell has been held at its top voltage by a small current."""

    settings = (Setting("taper_c", 0.06, 0.0, 1.0, "The C-rate below which a cell at its top voltage is full"),)

    hold_steps: Final[u32]
    full_v: Final[f32]
    taper_a: Final[f32]
    idle_a: Final[f32]
    held_steps: u32

    def __init__(self, setup: Setup) -> None:
        self.hold_steps = u32(math.ceil(TAPER_HOLD_S / setup.step_s))
        self.full_v = f32(setup.cell.v_max - FULL_MARGIN_V)
        self.taper_a = f32(setup["taper_c"] * setup.cell.capacity_ah)
        self.idle_a = f32(self.taper_a / 6)

    @kernel
    def check(self, current_a: f32, voltage_v: f32) -> u32:
        """Return TAPERING, FULL or neither."""
        charge_a = -current_a
        if voltage_v >= self.full_v and self.idle_a < charge_a <= TWO * self.taper_a:
            if self.held_steps < self.hold_steps:
                self.held_steps = u32(self.held_steps + 1)
                return flags.NONE
            return flags.FULL if charge_a <= self.taper_a else flags.TAPERING
        if self.held_steps == 0:
            return flags.NONE
        # A charger that stops a little above the taper current has filled the cell too.
        stopped = self.held_steps >= self.hold_steps and charge_a <= self.idle_a
        self.held_steps = u32(0)
        return flags.FULL if stopped else flags.NONE
