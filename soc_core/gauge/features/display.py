"""A SOC to show to a person."""

from typing import Any, Final

from codegen.language import HALF, ONE, ZERO, Record, clamp, f32, kernel, maximum, minimum
from soc_core.gauge.features.feature import Feature, Status, Usage
from soc_core.method import flags
from soc_core.method.core import Core
from soc_core.method.counter import Counter
from soc_core.method.settings import Setup

NEARLY_FULL = f32(0.99)  # until the charge ends
NEARLY_EMPTY = f32(0.15)
# In the cold a pulse can reach the cut-off in a full cell. That is a lack of power, not of charge.
CUT_OFF_HOLD_S = f32(60.0)
SETTLING_S = f32(60.0)
LARGEST_SETTLING_ERROR = f32(0.05)
# An error is worked off over this much SOC, or over half of what is left if that is less.
CATCH_UP_SOC = f32(0.1)
SLOWEST_PACE = f32(0.1)
FASTEST_PACE = f32(10.0)


class DisplayOutput(Record):
    display_soc: f32  # smooth, never against the current, 1 when a charge ends and 0 at the cut-off


class Display(Feature):
    """Counts charge, faster or slower, so as to meet the estimate without a jump."""

    outputs = DisplayOutput

    step_s: Final[f32]
    rest_a: Final[f32]
    cut_off_v: Final[f32]
    headroom_per_v: Final[f32]
    taper_stride: Final[f32]
    longest_stride: Final[f32]

    shown: Counter
    awake_s: f32
    cut_off_s: f32

    def __init__(self, setup: Setup, core: Core, series: int) -> None:
        self.step_s = f32(setup.step_s)
        self.rest_a = f32(setup.cell.capacity_ah / 40)
        self.cut_off_v = f32(setup.cell.v_min + 0.01)
        self.headroom_per_v = f32(1 / (0.3 * (setup.cell.v_max - setup.cell.v_min)))
        self.taper_stride = f32(0.0003 * setup.step_s)
        self.longest_stride = f32(0.003 * setup.step_s)
        self.shown = Counter(setup)

    @kernel
    def update(self, status: Status, core: Core, out: Any) -> None:
        if self.awake_s < SETTLING_S:
            self.settle(status)
        if status.sample.current_a > ZERO:
            self.fall(status)
        else:
            self.rise(status)
        if (status.flags & flags.FULL) != 0 and status.sample.current_a <= self.rest_a:
            self.shown.set(ONE)
        empty = self.check_cut_off(status)
        if empty:
            self.shown.set(ZERO)
            out.flags |= flags.EMPTY
        out.display_soc = self.shown.soc

    @kernel
    def settle(self, status: Status) -> None:
        """After a start or a sleep, take up the estimate if it is far from what was shown."""
        never_shown = self.shown.soc == ZERO and self.awake_s == ZERO
        if never_shown or abs(status.usable_soc - self.shown.soc) > LARGEST_SETTLING_ERROR:
            self.shown.set(status.usable_soc)
        if status.sample.usable:
            self.awake_s += self.step_s

    @kernel
    def fall(self, status: Status) -> None:
        # Under load the cut-off comes before the cell is empty, so aim lower as the voltage nears it.
        headroom = clamp((status.extremes.low_v - self.cut_off_v) * self.headroom_per_v, ZERO, ONE)
        target = status.usable_soc * headroom if status.sample.usable else status.usable_soc
        counted = -self.shown.change(status.sample.current_a)
        self.shown.add(-self.stride(counted, self.shown.soc - target, target))

    @kernel
    def rise(self, status: Status) -> None:
        counted = self.shown.change(status.sample.current_a)
        stride = self.stride(counted, status.usable_soc - self.shown.soc, ONE - status.usable_soc)
        if (status.flags & flags.TAPERING) != 0:
            stride = maximum(stride, self.taper_stride)
        self.shown.add(clamp(NEARLY_FULL - self.shown.soc, ZERO, stride))

    @kernel
    def stride(self, counted: f32, behind: f32, left: f32) -> f32:
        """How far to move with the current, given how far the estimate is ahead, and how far it has left to go."""
        pace = clamp(ONE + behind / clamp(HALF * left, f32(0.001), CATCH_UP_SOC), SLOWEST_PACE, FASTEST_PACE)
        return minimum(pace * counted, counted + self.longest_stride)

    @kernel
    def check_cut_off(self, status: Status) -> bool:
        if status.sample.usable and status.sample.current_a > ZERO and status.extremes.low_v <= self.cut_off_v:
            self.cut_off_s = minimum(self.cut_off_s + self.step_s, CUT_OFF_HOLD_S)
            return bool(self.cut_off_s >= CUT_OFF_HOLD_S or self.shown.soc < NEARLY_EMPTY)
        self.cut_off_s = ZERO
        return False

    @kernel
    def sleep(self, seconds: f32) -> None:
        self.awake_s = ZERO

    @kernel
    def usage(self, others: Usage) -> Usage:
        never_shown = self.shown.soc == ZERO and self.awake_s == ZERO
        return Usage(-ONE if never_shown else self.shown.soc, others.cycles)

    @kernel
    def adopt(self, usage: Usage) -> None:
        if usage.shown_soc >= ZERO:
            self.shown.set(usage.shown_soc)
            self.awake_s = SETTLING_S
