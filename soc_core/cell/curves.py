"""The cell's calibration on even grids, where a look-up needs no search."""

from typing import Final, NamedTuple

import numpy as np

from codegen.language import HALF, ONE, ZERO, Array, Record, clamp, f32, index, kernel, table
from soc_core.cell.description import Cell

SOCS = np.linspace(0, 1, 101)
COARSE_SOCS = np.linspace(0, 1, 11)
TEMPERATURES_C = np.linspace(-35, 65, 11)
SOC_SPANS = f32(len(SOCS) - 1)
COARSE_SOC_SPANS = f32(len(COARSE_SOCS) - 1)
TEMPERATURE_SPANS = f32(len(TEMPERATURES_C) - 1)
COLDEST_C = f32(TEMPERATURES_C[0])
SPANS_PER_C = f32(1 / (TEMPERATURES_C[1] - TEMPERATURES_C[0]))
# A flat stretch would leave the inverse undefined and the SOC unobservable.
LEAST_RISE_V = 1e-5


class Tangent(NamedTuple):
    """A voltage, and its slope for a whole unit of SOC."""

    voltage_v: f32
    slope_v: f32


@kernel
def interpolate(values: Array, position: f32) -> f32:
    """The value at a position from 0 to the last index."""
    below = index(position, len(values) - 1)
    value: f32 = values[below] + (position - f32(below)) * (values[below + 1] - values[below])
    return value


@kernel
def temperature_position(temperature_c: f32) -> f32:
    """Where a temperature lies in a table that has a value for each of TEMPERATURES_C."""
    return clamp((temperature_c - COLDEST_C) * SPANS_PER_C, ZERO, TEMPERATURE_SPANS)


class OcvCurve(Record):
    """The open-circuit voltage at 25 C, and its shift at other temperatures."""

    voltages_v: Final[Array]  # at each 1 % of SOC
    shifts_v: Final[Array]  # a row for each 10 % of SOC, and a column for each 10 C from -35 C

    def __init__(self, cell: Cell) -> None:
        ramp_v = LEAST_RISE_V * np.arange(len(SOCS))
        self.voltages_v = table(np.maximum.accumulate(cell.ocv_v(SOCS) - ramp_v) + ramp_v)
        rows = COARSE_SOCS[:, np.newaxis]
        self.shifts_v = table(cell.ocv_v(rows, TEMPERATURES_C) - cell.ocv_v(rows))

    @kernel
    def tangent(self, soc: f32) -> Tangent:
        """The curve at 25 C. It goes straight on beyond 0 and 1."""
        position = soc * SOC_SPANS
        below = index(position, len(self.voltages_v) - 1)
        rise_v = self.voltages_v[below + 1] - self.voltages_v[below]
        return Tangent(self.voltages_v[below] + (position - f32(below)) * rise_v, rise_v * SOC_SPANS)

    @kernel
    def shift_v(self, soc: f32, temperature_c: f32) -> f32:
        """What to add to the curve at this temperature. It changes little with the SOC, so the nearest row serves."""
        row = index(soc * COARSE_SOC_SPANS + HALF, len(self.shifts_v))
        return interpolate(self.shifts_v[row], temperature_position(temperature_c))

    @kernel(rare=True)
    def soc_at(self, voltage_v: f32) -> f32:
        """The inverse of the curve at 25 C, by bisection."""
        soc = HALF
        stride = HALF
        for _ in range(14):
            stride *= HALF
            soc += stride if interpolate(self.voltages_v, soc * SOC_SPANS) < voltage_v else -stride
        return ONE if voltage_v >= self.voltages_v[len(self.voltages_v) - 1] else soc
