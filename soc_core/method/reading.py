"""The SOC that one voltage sample shows, for a start or a wake."""

from typing import Final, NamedTuple

import numpy as np

from codegen.language import HALF, TWO, Array, Record, clamp, f32, kernel, table
from soc_core.cell.curves import TEMPERATURES_C, OcvCurve, interpolate, temperature_position
from soc_core.cell.description import Cell
from soc_core.method.core import UNKNOWN_VARIANCE, Sample

LEAST_VARIANCE = f32(0.005**2)
SENSOR_ERROR_V = 0.007
RESISTANCE_ERROR = f32(0.25)
# How much of the last load's polarisation may be left at once, and after how long half of that.
UNRESTED_V = f32(0.1)
RESTING_S = f32(300.0)
FOR_EVER_S = f32(1e9)
FASTEST_SOC_PER_S = f32(4 / 3600)  # a charge at 4C
# Self-discharge and standby loads: one point in a week.
SLEEP_VARIANCE_PER_S = f32(0.01**2 / (7 * 86400))


class Reading(NamedTuple):
    """An SOC with its variance, and the range of SOC that the voltage leaves open."""

    soc: f32
    variance: f32
    lowest_soc: f32
    highest_soc: f32


@kernel
def rules_out(reading: Reading, soc: f32, asleep_s: f32) -> bool:
    """A cell that a short sleep could not have moved so far is only polarised."""
    outside = soc < reading.lowest_soc or soc > reading.highest_soc
    return bool(outside and abs(reading.soc - soc) < FASTEST_SOC_PER_S * asleep_s)


class VoltageReader(Record):
    """The OCV curve read backwards, allowing for the load."""

    ocv: OcvCurve
    resistances_ohm: Final[Array]  # by temperature
    error_v: Final[f32]

    def __init__(self, cell: Cell) -> None:
        self.ocv = OcvCurve(cell)
        circuits = (cell.circuit(1, 0.5, temperature_c) for temperature_c in TEMPERATURES_C)
        # With no history, take the polarisation to be half built up.
        self.resistances_ohm = table([r0_ohm + pairs[0][0] / 2 for r0_ohm, pairs in circuits])
        self.error_v = f32(np.hypot(SENSOR_ERROR_V, np.median(cell.hysteresis_v)))

    @kernel
    def read(self, sample: Sample, rested_s: f32) -> Reading:
        """`rested_s` is how long the cell had been without load before this sample."""
        drop_v = sample.current_a * interpolate(self.resistances_ohm, temperature_position(sample.temperature_c))
        open_v = sample.voltage_v + drop_v
        open_v -= self.ocv.shift_v(self.ocv.soc_at(open_v), sample.temperature_c)
        margin_v = TWO * (self.error_v + RESISTANCE_ERROR * abs(drop_v))
        margin_v += UNRESTED_V * RESTING_S / (RESTING_S + rested_s)
        lowest_soc = self.ocv.soc_at(open_v - margin_v)
        highest_soc = self.ocv.soc_at(open_v + margin_v)
        deviation = HALF * (highest_soc - lowest_soc)
        variance = clamp(deviation * deviation, LEAST_VARIANCE, UNKNOWN_VARIANCE)
        return Reading(self.ocv.soc_at(open_v), variance, lowest_soc, highest_soc)
