"""Checks on the measurements, before any estimator sees them."""

from typing import Final

from codegen.language import HALF, ONE, ZERO, f32, kernel, maximum, minimum, u32
from soc_core.cell.description import Cell
from soc_core.method import flags
from soc_core.method.core import Sample
from soc_core.method.settings import Part, Setting, Setup

ROOM_C = f32(25.0)
# Valid temperatures are -60 to 120 C.
MIDDLE_C = f32(30.0)
HALF_SPAN_C = f32(90.0)
# A change of voltage that is well above a sensor's noise and resolution.
CLEAR_CHANGE_V = f32(0.02)
STUCK_STEPS = u32(3)
STUCK_SWINGS = f32(8.0)
LATE_VOTES = u32(12)
MOST_LATE_VOTES = u32(24)


def voltage_range_v(cell: Cell) -> tuple[float, float]:
    """What a cell's voltage can be, even when it is abused."""
    return 0.5 * cell.v_min, 1.2 * cell.v_max


class Sensors(Part):
    """The last good measurements, and the evidence against each sensor."""

    settings = (Setting("current_range_a", 0.0, 0.0, 1e6, "Where the current sensor saturates; 0 means at 50C"),)

    range_a: Final[f32]
    middle_v: Final[f32]
    half_span_v: Final[f32]
    clear_change_a: Final[f32]
    swing_leak: Final[f32]

    current_a: f32
    voltage_v: f32
    temperature_c: f32
    moved_at_a: f32  # the current when the voltage last moved
    change_a: f32  # the change of current that went with that move
    frozen_steps: u32
    swings: f32  # its sign is the direction of the last swing
    late_votes: u32

    def __init__(self, setup: Setup) -> None:
        self.range_a = f32(setup["current_range_a"] or 50 * setup.cell.capacity_ah)
        lowest_v, highest_v = voltage_range_v(setup.cell)
        self.middle_v = f32((lowest_v + highest_v) / 2)
        self.half_span_v = f32((highest_v - lowest_v) / 2)
        self.clear_change_a = f32(float(CLEAR_CHANGE_V) / setup.cell.circuit(1, 0.5, 25.0)[0])
        self.swing_leak = f32(0.05 * min(setup.step_s, 1.0))

    @kernel
    def reset(self) -> None:
        self.voltage_v = self.middle_v
        self.temperature_c = ROOM_C

    @kernel
    def is_possible(self, voltage_v: f32) -> bool:
        return bool(abs(voltage_v - self.middle_v) <= self.half_span_v)

    @kernel
    def check(self, current_a: f32, voltage_v: f32, temperature_c: f32) -> u32:
        """Keep what is valid, and return the faults."""
        faults = flags.NONE
        if abs(temperature_c - MIDDLE_C) <= HALF_SPAN_C:
            self.temperature_c = temperature_c
        else:
            faults = flags.TEMPERATURE_INVALID
        counted_a = current_a
        if not abs(current_a) < self.range_a:
            if abs(current_a) * HALF <= self.range_a:
                faults |= flags.CURRENT_SATURATED
            else:
                faults |= flags.CURRENT_INVALID
                counted_a = ZERO
        if not self.is_possible(voltage_v):
            faults |= flags.VOLTAGE_INVALID
        elif voltage_v == self.voltage_v:
            frozen = self.check_frozen(counted_a)
            faults |= frozen
        else:
            moved = self.check_move(counted_a, voltage_v - self.voltage_v)
            faults |= moved
            self.voltage_v = voltage_v
        self.current_a = counted_a
        return faults

    @kernel
    def check_frozen(self, current_a: f32) -> u32:
        """The voltage has not moved. It is stuck if the load has, unless a charger is holding it."""
        tapering = self.moved_at_a < self.current_a <= current_a < ZERO
        if tapering and current_a - self.current_a < self.clear_change_a:
            self.moved_at_a = self.current_a
        if self.frozen_steps < STUCK_STEPS and abs(current_a - self.moved_at_a) > self.clear_change_a:
            self.frozen_steps = u32(self.frozen_steps + 1)
        return flags.VOLTAGE_STUCK if self.frozen_steps >= STUCK_STEPS else flags.NONE

    @kernel
    def check_move(self, current_a: f32, change_v: f32) -> u32:
        """The voltage has moved. The current should have moved with it: not earlier, and not never."""
        change_a = current_a - self.current_a
        clear = abs(change_v) > CLEAR_CHANGE_V
        faults = flags.NONE
        if change_a != ZERO:
            self.swings = ZERO
        else:
            # A steady load moves the voltage one way, so only turns count.
            swings = maximum(abs(self.swings) - self.swing_leak, ZERO)
            rising = self.swings > ZERO
            if clear and change_v * self.swings <= ZERO:
                swings = minimum(swings + ONE, STUCK_SWINGS + STUCK_SWINGS)
                rising = change_v > ZERO
            self.swings = swings if rising else -swings
            if swings > STUCK_SWINGS:
                faults = flags.CURRENT_STUCK
        if clear:
            # The voltage falls as the current rises. Which change of current explains this move better?
            if change_v * (change_a - HALF * self.change_a) > ZERO:
                self.late_votes = u32(self.late_votes + 1) if self.late_votes < MOST_LATE_VOTES else MOST_LATE_VOTES
            else:
                self.late_votes = u32(self.late_votes - 2) if self.late_votes > 2 else u32(0)
        if self.late_votes > LATE_VOTES:
            faults |= flags.VOLTAGE_LATE
        self.change_a = change_a
        self.moved_at_a = current_a
        self.frozen_steps = u32(0)
        return faults

    @kernel
    def sample(self, faults: u32) -> Sample:
        return Sample(self.current_a, self.voltage_v, self.temperature_c, bool((faults & flags.UNUSABLE) == 0))
