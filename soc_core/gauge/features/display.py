"""A SOC to show to a person."""

from typing import Any, Final

from codegen.language import HALF, ONE, ZERO, Record, bits, clamp, f32, kernel, maximum, minimum, u32
from soc_core.gauge.charge_end import TOLD_SHORT_SOC, charged_soc
from soc_core.gauge.features.feature import Feature, Status, Usage
from soc_core.gauge.wiring import IDLE_C
from soc_core.method import flags
from soc_core.method.core import Core
from soc_core.method.counter import Counter
from soc_core.method.settings import Setup

NEARLY_FULL = f32(0.99)  # until the charge ends
TAPER_SOC_PER_S = f32(0.0003)

# After a start, a sleep or a change of battery the estimate may move far, and the display jumps with it.
SETTLING_S = f32(60.0)
SWAP_SETTLING_S = f32(300.0)
LARGEST_SETTLING_ERROR = f32(0.05)

# An error is worked off over this time, and also over this much SOC, or half of what is left if that is less.
CATCH_UP_S = f32(120.0)
CATCH_UP_SOC = f32(0.1)
MOST_CATCH_UP_PER_S = f32(0.002)
SLOWEST_PACE = f32(0.1)
# With no clear current. It rises more slowly than it falls, since a cell that has just run flat is of little use.
RISING_S = f32(600.0)
REST_SLACK = f32(0.01)
FAR_ERROR = f32(0.05)  # only this moves it against the current that is read

# In the cold a pulse can reach the cut-off in a full cell. That is a lack of power, not of charge.
CUT_OFF_HOLD_S = f32(60.0)
NEARLY_EMPTY, NEARLY_EMPTY_HOLD_S = f32(0.15), f32(3.0)
ALL_BUT_EMPTY = f32(0.03)


class DisplayOutput(Record):
    display_soc: f32  # smooth, never rising under a discharge, 1 when a charge ends and 0 at the cut-off


class Display(Feature):
    """Counts charge, faster or slower, so as to meet the estimate without a jump."""

    outputs = DisplayOutput

    idle_a: Final[f32]
    soc_per_as: Final[f32]
    charged_soc: Final[f32]
    cut_off_v: Final[f32]
    nearness_per_v: Final[f32]

    shown: Counter
    top_soc: f32  # the usable SOC that reads 1: where the last charge ended. 0 until something has been shown
    unsettled_s: f32
    nearness: f32  # of the last voltage to the cut-off, from 0 when far to 1 when there
    cut_off_s: f32
    told: u32

    def __init__(self, setup: Setup, core: Core, series: int) -> None:
        self.idle_a = f32(IDLE_C * setup.cell.capacity_ah)
        self.soc_per_as = f32(1 / (3600 * setup.cell.capacity_ah))
        self.charged_soc = f32(charged_soc(setup))
        self.cut_off_v = f32(setup.cell.v_min + 0.01)
        self.nearness_per_v = f32(1 / (0.3 * (setup.cell.v_max - setup.cell.v_min)))
        self.shown = Counter(setup)

    @kernel
    def update(self, status: Status, core: Core, out: Any) -> None:
        if bits(self.top_soc) == 0 or bits(self.unsettled_s) != 0:
            self.settle(status)
        if ((status.flags & flags.FULL) | self.told) != 0:
            self.end_charge(status)
        current_a = status.mean_a
        if status.usable_soc > self.top_soc and (current_a < ZERO or self.shown.soc == ONE):
            self.top_soc = status.usable_soc
        estimate = minimum(status.usable_soc / self.top_soc, ONE)

        # A voltage near the cut-off counts only if the one before was near it too.
        nearness = self.nearness_to_cut_off(status)
        witnessed = minimum(nearness, self.nearness)
        self.nearness = nearness

        tapering = (status.flags & flags.TAPERING) != 0
        if current_a > self.idle_a:
            if bits(self.shown.soc) == bits(ONE):  # the estimate has settled a little since the charge ended
                self.top_soc = maximum(status.usable_soc, self.top_soc * (ONE - REST_SLACK))
            # Under load the cut-off comes before the cell is empty, so aim lower as the voltage nears it.
            target = estimate - estimate * witnessed
            change = -self.stride(status, self.shown.soc - target, target)
        elif tapering or (current_a < -self.idle_a and self.shown.soc < estimate + FAR_ERROR):
            change = self.stride(status, estimate - self.shown.soc, ONE - estimate)
            if tapering:
                change = maximum(change, TAPER_SOC_PER_S * status.elapsed_s)
            change = clamp(NEARLY_FULL - self.shown.soc, ZERO, change)
        else:
            change = self.drift(status, estimate - self.shown.soc)
        self.shown.add(change)

        if nearness < ONE:
            self.cut_off_s = ZERO
        else:
            self.reach_cut_off(status.elapsed_s, witnessed, out)
        out.display_soc = self.shown.soc

    @kernel
    def stride(self, status: Status, behind: f32, left: f32) -> f32:
        """How far to move with the current, given how far the estimate is ahead, and how far it has left to go."""
        counted = abs(status.mean_a) * (self.soc_per_as * status.elapsed_s)
        share = counted / clamp(HALF * left, f32(0.001), CATCH_UP_SOC) + status.elapsed_s / CATCH_UP_S
        extra = minimum((behind - counted) * minimum(share, ONE), MOST_CATCH_UP_PER_S * status.elapsed_s)
        return maximum(counted + extra, SLOWEST_PACE * counted)

    @kernel
    def drift(self, status: Status, ahead: f32) -> f32:
        """How far to move towards the estimate with no help from the current."""
        drawing = status.mean_a > ZERO
        if ahead < ZERO:
            beyond = minimum(ahead if drawing else ahead + REST_SLACK, ZERO)
            change = beyond * status.elapsed_s / (status.elapsed_s + CATCH_UP_S)
            return maximum(change, -MOST_CATCH_UP_PER_S * status.elapsed_s)
        beyond = maximum(ahead - (FAR_ERROR if drawing else REST_SLACK), ZERO)
        return beyond * status.elapsed_s / (status.elapsed_s + RISING_S)

    @kernel
    def nearness_to_cut_off(self, status: Status) -> f32:
        if status.sample.current_a <= ZERO or (status.flags & flags.VOLTAGE_FAULTS) != 0:
            return ZERO
        return clamp(ONE - (status.extremes.low_v - self.cut_off_v) * self.nearness_per_v, ZERO, ONE)

    @kernel(rare=True)
    def reach_cut_off(self, elapsed_s: f32, witnessed: f32, out: Any) -> None:
        """The more that is still shown, the longer the voltage must stay there."""
        self.cut_off_s = minimum(self.cut_off_s + elapsed_s, CUT_OFF_HOLD_S)
        hold_s = NEARLY_EMPTY_HOLD_S if self.shown.soc < NEARLY_EMPTY else CUT_OFF_HOLD_S
        if (witnessed >= ONE and self.cut_off_s >= hold_s) or (witnessed > HALF and self.shown.soc < ALL_BUT_EMPTY):
            self.shown.set(ZERO)
            out.flags |= flags.EMPTY

    @kernel(rare=True)
    def end_charge(self, status: Status) -> None:
        if (status.flags & flags.FULL) != 0:
            if status.usable_soc >= self.charged_soc - TOLD_SHORT_SOC:
                self.top_soc = status.usable_soc
            if self.told != 0 or status.sample.current_a <= self.idle_a:
                self.shown.set(ONE)
        if status.sample.usable:
            self.told = u32(0)

    @kernel(rare=True)
    def settle(self, status: Status) -> None:
        """Take up the estimate if nothing has been shown, or if it is far from what was."""
        never_shown = self.top_soc == ZERO
        if never_shown:
            self.top_soc = self.charged_soc
            self.unsettled_s = SETTLING_S
        estimate = minimum(status.usable_soc / self.top_soc, ONE)
        if never_shown or abs(estimate - self.shown.soc) > LARGEST_SETTLING_ERROR:
            self.shown.set(estimate)
        if (status.flags & flags.VOLTAGE_FAULTS) == 0:
            self.unsettled_s = maximum(self.unsettled_s - status.elapsed_s, ZERO)

    @kernel
    def sleep(self, seconds: f32) -> None:
        self.unsettled_s = SETTLING_S
        self.nearness = ZERO

    @kernel
    def swap(self) -> None:
        self.unsettled_s = SWAP_SETTLING_S

    @kernel
    def charge_complete(self) -> None:
        self.told = u32(1)

    @kernel
    def usage(self, others: Usage) -> Usage:
        return Usage(-ONE if self.top_soc == ZERO else self.shown.soc, others.cycles)

    @kernel
    def adopt(self, usage: Usage) -> None:
        if usage.shown_soc >= ZERO:
            self.shown.set(usage.shown_soc)
            self.top_soc = self.charged_soc
