"""Charge counting."""

from typing import Final

from codegen.language import ONE, ZERO, Record, bits, f32, kernel
from soc_core.method.settings import Setup


class Counter(Record):
    """An SOC that no step is too small to move."""

    soc_per_a: Final[f32]
    charge_soc_per_a: Final[f32]
    soc: f32
    carry: f32

    def __init__(self, setup: Setup) -> None:
        soc_per_a = setup.step_s / (3600 * setup.cell.capacity_ah)
        self.soc_per_a = f32(soc_per_a)
        self.charge_soc_per_a = f32(soc_per_a * setup.cell.coulombic_efficiency)

    @kernel
    def change(self, current_a: f32) -> f32:
        """What one step at this current adds to the SOC."""
        return -current_a * (self.charge_soc_per_a if current_a < ZERO else self.soc_per_a)

    @kernel
    def add(self, delta_soc: f32) -> None:
        """Add to the SOC, carrying what float32 would round away, and stop at 0 and at 1."""
        step = delta_soc - self.carry
        total = self.soc + step
        if bits(total) < bits(ONE):  # one test for both ends, since negative floats have the higher patterns
            self.carry = (total - self.soc) - step
            self.soc = total
        elif total >= ONE:
            self.set(ONE)
        elif total <= ZERO:  # NaN passes no test, and so changes nothing
            self.set(ZERO)

    @kernel
    def set(self, soc: f32) -> None:
        self.soc = soc
        self.carry = ZERO
