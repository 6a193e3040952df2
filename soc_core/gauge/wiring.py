"""Holding the counted charge against the voltage, about once a minute, to find a current that is reversed or dead."""

from typing import Final

from codegen.language import HALF, ONE, ZERO, Record, bits, f32, kernel, maximum, u32
from soc_core.gauge.rough_cell import RoughCell
from soc_core.method import flags
from soc_core.method.settings import Setup

WINDOW_S = 60.0
# A step's current is a mean and its voltage is one instant. Only their means over many steps belong together.
LEAST_STEPS = f32(16.0)
IDLE_C = 1 / 40  # more than a sensor's offset

# A change of voltage that is well above a sensor's noise and resolution.
CLEAR_CHANGE_V = f32(0.02)
USUAL_SLOPE_V = f32(0.5)  # of an OCV curve; it serves only to tell which way the voltage should go
REVERSED_VOTES = u32(4)
MOST_VOTES = u32(6)

# After a charge a resting voltage sinks, by up to this much each time that the rest grows by a factor of e.
SINKING_V = f32(0.03)
LONG_REST_WINDOWS = f32(1e4)
# A resting voltage may fall by this much with no charge drawn: hysteresis, and a change of temperature.
REST_MARGIN_V = f32(0.03)
REST_MARGIN_V_PER_C = f32(0.002)
LEAST_UNSEEN_SOC = f32(0.04)
UNSEEN_PER_COUNTED = f32(5.0)


class Wiring(Record):
    """The means of one window, and what earlier windows have shown."""

    window_s: Final[f32]
    idle_a: Final[f32]
    cell: RoughCell

    summed_s: f32
    charge_as: f32
    voltage_vs: f32
    # Since the voltage last moved clearly. A `moved_v` of 0 means that it is not known.
    moved_v: f32
    moved_drop_v: f32
    moved_soc: f32
    reversed_votes: u32
    # Since the current last read as a load or a charge.
    rest_windows: f32
    rest_v: f32  # the highest, less what it may have sunk since
    rest_c: f32
    rest_soc: f32  # counted out
    dead: u32  # CURRENT_DEAD, or 0

    def __init__(self, setup: Setup) -> None:
        self.window_s = f32(max(WINDOW_S, float(LEAST_STEPS) * setup.step_s))
        self.idle_a = f32(IDLE_C * setup.cell.capacity_ah)
        self.cell = RoughCell(setup.cell)

    @kernel
    def add(self, elapsed_s: f32, current_a: f32, voltage_v: f32) -> bool:
        """Return whether the window is over."""
        self.charge_as += current_a * elapsed_s
        self.voltage_vs += voltage_v * elapsed_s
        self.summed_s += elapsed_s
        return bool(bits(self.summed_s) >= bits(self.window_s))

    @kernel(rare=True)
    def judge(self, elapsed_s: f32, temperature_c: f32) -> None:
        current_a = self.charge_as / self.summed_s
        voltage_v = self.voltage_vs / self.summed_s
        drawn_soc = self.charge_as * self.cell.soc_per_as
        if HALF * LEAST_STEPS * elapsed_s <= self.summed_s:
            self.vote(voltage_v, current_a * self.cell.resistance_ohm(temperature_c), drawn_soc)
        if abs(current_a) <= self.idle_a:
            self.watch_rest(voltage_v, temperature_c, drawn_soc)
        else:
            self.dead = flags.NONE
            self.rest_soc = ZERO
            self.rest_v = ZERO
            self.rest_windows = LONG_REST_WINDOWS if current_a > ZERO else ZERO  # after a discharge it does not sink
        self.clear()

    @kernel
    def vote(self, voltage_v: f32, drop_v: f32, drawn_soc: f32) -> None:
        """More load and more charge drawn both lower the voltage. With the sign reversed, both seem to raise it."""
        self.moved_soc += drawn_soc
        change_v = voltage_v - self.moved_v
        if abs(change_v) < CLEAR_CHANGE_V:
            return
        by_load_v = self.moved_drop_v - drop_v
        by_charge_v = -USUAL_SLOPE_V * self.moved_soc
        expected_v = by_load_v + by_charge_v
        if self.moved_v > ZERO and abs(expected_v) > HALF * maximum(abs(by_load_v) + abs(by_charge_v), CLEAR_CHANGE_V):
            if change_v * expected_v > ZERO:
                self.reversed_votes = u32(self.reversed_votes - 2) if self.reversed_votes > 2 else u32(0)
            elif self.reversed_votes < MOST_VOTES:
                self.reversed_votes = u32(self.reversed_votes + 1)
        self.moved_v = voltage_v
        self.moved_drop_v = drop_v
        self.moved_soc = ZERO

    @kernel
    def watch_rest(self, voltage_v: f32, temperature_c: f32, drawn_soc: f32) -> None:
        """The current reads about 0. It is dead if the voltage shows far more charge gone than was counted."""
        self.rest_windows += ONE
        self.rest_soc += drawn_soc
        self.rest_v -= SINKING_V / self.rest_windows
        # In its first window a voltage sinks faster than any such rule allows.
        if voltage_v >= self.rest_v or self.rest_windows <= f32(2.0):
            self.rest_v = voltage_v
            self.rest_c = temperature_c
        lowest_v = self.rest_v - REST_MARGIN_V - REST_MARGIN_V_PER_C * abs(temperature_c - self.rest_c)
        if voltage_v < lowest_v and self.dead == 0:
            gone_soc = self.cell.soc_at(lowest_v) - self.cell.soc_at(voltage_v)
            if gone_soc > LEAST_UNSEEN_SOC + UNSEEN_PER_COUNTED * maximum(self.rest_soc, ZERO):
                self.dead = flags.CURRENT_DEAD

    @kernel
    def clear(self) -> None:
        self.summed_s = ZERO
        self.charge_as = ZERO
        self.voltage_vs = ZERO

    @kernel(rare=True)
    def interrupt(self) -> None:
        """Charge may have flowed unseen, so no later voltage can be held against an earlier one."""
        self.moved_v = ZERO
        self.rest_windows = ZERO
        self.clear()
