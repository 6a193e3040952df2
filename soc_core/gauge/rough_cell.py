"""The cell as an OCV curve behind one resistance, for the checks that must not lean on any method. It is kept small."""

from typing import Final

import numpy as np

from codegen.language import HALF, Array, Record, clamp, f32, index, kernel, maximum, table
from soc_core.cell.description import Cell
from soc_core.method.core import Sample

SPANS = 32
COLD_C, ROOM_C = -5.0, 25.0  # the resistance is fitted at these
LEAST_ROOT = f32(0.25)  # so that no cold makes it over 16 times as high
ALIKE_V = f32(0.02)  # two standard deviations of what one sample says of the OCV


def settled_ohm(cell: Cell, temperature_c: float) -> float:
    """The resistance to a load that has lasted some minutes, at half charge."""
    r0_ohm, pairs = cell.circuit(1, 0.5, temperature_c)
    return r0_ohm + pairs[0][0]


class RoughCell(Record):
    """V = OCV(z) ± hysteresis − R(T)·i, where 1/√R is straight in T."""

    ocv_v: Final[Array]
    room_ohm: Final[f32]
    root_at_zero: Final[f32]
    root_per_c: Final[f32]
    hysteresis_v: Final[f32]
    soc_per_as: Final[f32]
    steepest_ohm_per_s: Final[f32]

    def __init__(self, cell: Cell) -> None:
        self.ocv_v = table(np.maximum.accumulate(cell.ocv_v(np.linspace(0, 1, SPANS + 1))))
        self.room_ohm = f32(settled_ohm(cell, ROOM_C))
        per_c = max(1 - np.sqrt(self.room_ohm / settled_ohm(cell, COLD_C)), 0) / (ROOM_C - COLD_C)
        self.root_per_c, self.root_at_zero = f32(per_c), f32(1 - per_c * ROOM_C)
        self.hysteresis_v = f32(np.median(cell.hysteresis_v))
        self.soc_per_as = f32(1 / (3600 * cell.capacity_ah))
        self.steepest_ohm_per_s = f32(np.diff(self.ocv_v).max() * SPANS * self.soc_per_as)

    @kernel(rare=True)
    def resistance_ohm(self, temperature_c: f32) -> f32:
        root = maximum(self.root_at_zero + self.root_per_c * temperature_c, LEAST_ROOT)
        return self.room_ohm / (root * root)

    @kernel(rare=True)
    def open_v(self, soc: f32) -> f32:
        position = soc * f32(SPANS)
        below = index(position, SPANS)
        open_v: f32 = self.ocv_v[below] + (position - f32(below)) * (self.ocv_v[below + 1] - self.ocv_v[below])
        return open_v

    @kernel(rare=True)
    def soc_at(self, open_v: f32) -> f32:
        """By bisection, to a tenth of a point."""
        soc = HALF
        stride = HALF
        for _ in range(9):
            stride *= HALF
            soc += stride if self.open_v(soc) < open_v else -stride
        return soc

    @kernel
    def hidden_variance(self, soc: f32) -> f32:
        """Of the SOCs whose voltage looks like this one's."""
        open_v = self.open_v(soc)
        deviation = f32(0.25) * (self.soc_at(open_v + ALIKE_V) - self.soc_at(open_v - ALIKE_V))
        return deviation * deviation

    @kernel
    def current_a(self, soc: f32, sample: Sample, elapsed_s: f32) -> f32:
        """The current that explains a voltage. Counting it brings the SOC to the one that the voltage shows."""
        drop_v = self.open_v(soc) - sample.voltage_v
        # The OCV moves within the step too, so that a long step could overshoot in a knee.
        ohm = maximum(self.resistance_ohm(sample.temperature_c), HALF * self.steepest_ohm_per_s * elapsed_s)
        return (drop_v - clamp(drop_v, -self.hysteresis_v, self.hysteresis_v)) / ohm
