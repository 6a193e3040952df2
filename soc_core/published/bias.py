"""The part of a filter's SOC error that its covariance leaves out.

A Kalman filter takes the voltage's error to be white noise, which averages away. Most of it does not: the hysteresis,
the slow polarisation that a small model lacks, and the errors of the calibration and of the sensors. A filter settles
at the SOC whose OCV is off by that much, however small its covariance.
"""

import math
from typing import Final

import numpy as np

from codegen.language import HALF, Array, Record, f32, index, kernel, table
from soc_core.cell.curves import COARSE_SOC_SPANS, COARSE_SOCS, SOCS, TEMPERATURES_C, interpolate, temperature_position
from soc_core.cell.description import Floats
from soc_core.cell.response import voltage_at
from soc_core.cell.tables import ERROR, HYSTERESIS, R0, factorise
from soc_core.method.settings import Setup

USUAL_C_RATE = 0.5
# What a filter misses of the polarisation at that rate, and of the ohmic drop. Round shares, checked on measured logs.
MISSED_POLARISATION, MISSED_OHMIC = 0.25, 0.1
SETTLING_S = 1800.0  # about how long these filters take to follow the voltage
LEAST_STD = 0.001  # a tenth of the OCV table's spacing


def capacity_error(setup: Setup) -> float:
    """The error of a counted charge, as a share. Most cells have lost far less than the most that one may have."""
    shares = setup["capacity_spread"], setup["capacity_fade"] / 3, setup["current_gain_error"]
    return math.hypot(*shares, setup.cell.capacity_error)


def lasting_error_v(setup: Setup, soc: Floats, temperature_c: float) -> Floats:
    """The error of a filter's voltage that does not average away, as one standard deviation."""
    cell, factors = setup.cell, factorise(setup.cell)

    def steady_v(current_a: float, at_c: float) -> Floats:
        held_a = np.full(len(soc), current_a)
        return voltage_at(cell, held_a, at_c, soc, [held_a] * len(cell.pairs), np.zeros(len(soc)))

    usual_a = USUAL_C_RATE * cell.capacity_ah
    loaded_v = steady_v(usual_a, temperature_c)
    ohmic_v = usual_a * factors.product(R0, soc, temperature_c)
    parts_v: list[Floats | float] = [
        factors.product(ERROR, soc, temperature_c),
        factors.product(HYSTERESIS, soc, temperature_c),
        MISSED_POLARISATION * (steady_v(0.0, temperature_c) - loaded_v - ohmic_v),
        math.hypot(MISSED_OHMIC, cell.resistance_error) * ohmic_v,
        setup["wiring_ohm"] * usual_a,  # the model starts without it
        steady_v(usual_a, temperature_c + setup["temperature_error_c"]) - loaded_v,
        setup["voltage_error_v"],
    ]
    return np.asarray(np.sqrt(sum(part_v**2 for part_v in parts_v)))


def settled_variances(setup: Setup, temperature_c: float) -> Floats:
    """For each of COARSE_SOCS as the estimate, its mean square distance from the SOCs that the voltage allows."""
    ocv_v, error_v = setup.cell.ocv_v(SOCS, temperature_c), lasting_error_v(setup, COARSE_SOCS, temperature_c)
    gaps_v = np.subtract.outer(setup.cell.ocv_v(COARSE_SOCS, temperature_c), ocv_v)
    chances = np.exp(-0.5 * (gaps_v / error_v[:, np.newaxis]) ** 2)
    from_voltage = np.average(np.subtract.outer(COARSE_SOCS, SOCS) ** 2, axis=1, weights=chances)
    # Meanwhile the count runs off.
    offset_c = setup["current_offset_error_a"] / setup.cell.capacity_ah
    from_count_c = math.hypot(USUAL_C_RATE * capacity_error(setup), offset_c)
    return np.asarray(from_voltage + (from_count_c * SETTLING_S / 3600) ** 2 + LEAST_STD**2)


class Bias(Record):
    """Its variance follows what the voltage leaves open, as slowly as the filter follows the voltage."""

    settled: Final[Array]  # variances of the SOC: a row for each 10 % of it, and a column for each 10 C from -35 C
    rate: Final[f32]  # the share of the way that one call goes

    variance: f32

    def __init__(self, setup: Setup, every_s: float) -> None:
        self.settled = table(np.column_stack([settled_variances(setup, each_c) for each_c in TEMPERATURES_C]))
        self.rate = f32(-math.expm1(-every_s / SETTLING_S))

    @kernel(rare=True)
    def follow(self, soc: f32, temperature_c: f32, share: f32) -> None:
        """Go this share of the way to the variance at which a filter settles here."""
        row = index(soc * COARSE_SOC_SPANS + HALF, len(self.settled))
        self.variance += share * (interpolate(self.settled[row], temperature_position(temperature_c)) - self.variance)
