"""How each cell of a pack differs from the mean cell.

    V_i − V_mean = OCV(z + d_i) − OCV(z) − r_i·(OCV(z) − V_mean)        d_i grows by c_i for each unit of z

A Kalman filter follows d, c and r for each cell. All the cells carry one current at nearly one SOC, so they can
share one covariance and one set of gains, and a cell costs only a look-up and three products.
"""

from typing import Any, Final, NamedTuple

from codegen.language import (
    HALF,
    ONE,
    TWO,
    ZERO,
    Array,
    Record,
    Symmetric,
    clamp,
    f32,
    index,
    kernel,
    maximum,
    minimum,
    snap,
    sqrt,
    table,
    u32,
    zeros,
)
from soc_core.cell.curves import OcvCurve
from soc_core.gauge.sensors import Sensors
from soc_core.method.core import Sample
from soc_core.method.kalman import condition, has_positive_diagonal, project, set_diagonal, set_variance
from soc_core.method.settings import Setup

SOC, RATE, RESISTANCE = 0, 1, 2
# How much the cells of a pack may differ, before anything is known.
SPREAD_VARIANCES = table([0.05**2, 0.04**2, 0.1**2])
RELAXATION_S = 100.0
SLOPE_SPAN = f32(0.04)
SENSOR_VARIANCE = f32(0.002**2)
MISMATCH = f32(0.05)  # the share of the overpotential that one resistance ratio does not explain
# Towards empty the resistance itself climbs as the SOC falls, so there a cell under load says little.
LOW_MISMATCH = f32(15.0)


class PackOutput(Record):
    pack_soc: f32  # 0 when the first cell is empty, and 1 when the first is full
    weakest_cell: u32  # the one with the least charge left, counted from 0
    cell_soc: Array
    balance_ah: Array  # the charge to bleed from each cell, so that all become full together


class Span(NamedTuple):
    """The charge in the cell that will empty first, and in the one that will fill first, as SOC of the mean cell."""

    low_soc: f32
    high_soc: f32


class Difference(NamedTuple):
    """A cell against the mean cell, or one standard deviation of the error in that. It outlives the firmware."""

    soc: f32
    capacity_loss: f32  # the share by which its capacity is less
    resistance_rise: f32  # the share by which its resistance is more


class OneCell(Record):
    """Stands in for `Cells` where there is no pack."""

    @kernel
    def difference(self, cell: int) -> Difference:
        return Difference(ZERO, ZERO, ZERO)

    @kernel
    def adopt_difference(self, cell: int, difference: Difference) -> None:
        pass

    @kernel
    def difference_std(self) -> Difference:
        return Difference(ZERO, ZERO, ZERO)

    @kernel
    def adopt_difference_std(self, std: Difference) -> None:
        pass


class Cells(Record):
    """How each cell differs from the mean cell."""

    soc_per_a: Final[f32]
    capacity_ah: Final[f32]
    drift_variances: Final[Array]
    noise_scale: Final[f32]
    strain_keep: Final[f32]
    ocv: OcvCurve

    covariance: Symmetric
    common_v: f32  # the part of the residuals that all cells share, which is the mean estimator's business
    full_soc: f32  # the mean SOC when the first cell is full
    strain_v: f32  # the recent peak of the overpotential, which passes through zero long before the cells relax
    turn: u32
    most_resistive: u32
    soc_offset: Array
    rate_offset: Array  # how much faster its SOC moves, because its capacity is less
    resistance_offset: Array

    def __init__(self, setup: Setup, series: int) -> None:
        self.soc_per_a = f32(setup.step_s / (3600 * setup.cell.capacity_ah))
        self.capacity_ah = f32(setup.cell.capacity_ah)
        # In an hour: balancing and self-discharge, uneven ageing, and uneven warming.
        self.drift_variances = table([drift**2 * setup.step_s / 3600 for drift in (0.0007, 0.0005, 0.02)])
        # The errors of the model last about half a minute, so samples closer than that are not independent.
        self.noise_scale = f32(max(30 / setup.step_s, 1))
        self.strain_keep = f32(RELAXATION_S / (RELAXATION_S + setup.step_s))
        self.ocv = OcvCurve(setup.cell)
        self.covariance = Symmetric(3)
        self.soc_offset, self.rate_offset, self.resistance_offset = zeros(series), zeros(series), zeros(series)

    @kernel(rare=True)
    def wake(self) -> None:
        """Cells may have drifted apart unseen."""
        if not has_positive_diagonal(self.covariance):
            set_diagonal(self.covariance, SPREAD_VARIANCES)
            self.full_soc = ONE
        set_variance(self.covariance, SOC, maximum(self.covariance[SOC, SOC], f32(1e-4)))

    @kernel
    def update(self, sample: Sample, voltage_v: Array, sensors: Sensors, out: Any) -> Span:
        mean_soc = out.soc
        moved = -sample.current_a * self.soc_per_a
        overpotential_v = self.ocv.tangent(mean_soc).voltage_v - sample.voltage_v
        gains = zeros(3)
        self.spread(moved)
        if sample.usable:
            self.weigh(mean_soc, overpotential_v, gains)
        baseline_v = self.common_v - overpotential_v
        total_v = ZERO
        least_charge = TWO
        least_room = TWO
        most_room = ZERO
        weakest = u32(0)
        for i in range(len(self.soc_offset)):
            rate = self.rate_offset[i]
            offset = self.soc_offset[i] + rate * moved
            soc = clamp(mean_soc + offset, ZERO, ONE)
            if sensors.is_possible(voltage_v[i]):
                predicted_v = self.ocv.tangent(soc).voltage_v - self.resistance_offset[i] * overpotential_v
                residual_v = voltage_v[i] - (predicted_v + baseline_v)
                total_v += residual_v
                offset += gains[SOC] * residual_v
                self.rate_offset[i] = rate + gains[RATE] * residual_v
                self.resistance_offset[i] += gains[RESISTANCE] * residual_v
            self.soc_offset[i] = offset
            capacity = ONE - rate
            charge = soc * capacity
            room = capacity - charge
            if charge < least_charge:
                least_charge = charge
                weakest = u32(i)
            least_room = minimum(room, least_room)
            most_room = maximum(room, most_room)
            out.cell_soc[i] = soc
            out.balance_ah[i] = room
        for i in range(len(self.soc_offset)):
            out.balance_ah[i] = (most_room - out.balance_ah[i]) * self.capacity_ah
        self.common_v = snap(clamp(self.common_v + total_v / f32(len(self.soc_offset)), -ONE, ONE))
        self.full_soc = clamp(mean_soc + least_room, HALF, ONE)
        self.visit_one()
        out.pack_soc = clamp(least_charge / (least_charge + least_room), ZERO, ONE)
        out.weakest_cell = weakest
        return Span(clamp(least_charge, ZERO, ONE), clamp(ONE - least_room, ZERO, ONE))

    @kernel
    def spread(self, moved: f32) -> None:
        """P = A P A' + Q, where A adds `moved` times the rate to the SOC."""
        p = self.covariance
        shared = p[SOC, RATE] + moved * p[RATE, RATE]
        p[SOC, SOC] += moved * (p[SOC, RATE] + shared)
        p[SOC, RATE] = snap(shared)
        p[SOC, RESISTANCE] = snap(p[SOC, RESISTANCE] + moved * p[RATE, RESISTANCE])
        for k in range(len(p)):
            if p[k, k] < SPREAD_VARIANCES[k]:
                p[k, k] += self.drift_variances[k]
        if not (has_positive_diagonal(p) and p[SOC, SOC] < ONE):
            set_diagonal(p, SPREAD_VARIANCES)

    @kernel
    def weigh(self, mean_soc: f32, overpotential_v: f32, gains: Array) -> None:
        """Find the gains that all the cells share."""
        low_soc = clamp(mean_soc - SLOPE_SPAN, ZERO, ONE - TWO * SLOPE_SPAN)
        rise_v = self.ocv.tangent(low_soc + TWO * SLOPE_SPAN).voltage_v - self.ocv.tangent(low_soc).voltage_v
        slopes = zeros(3)
        slopes[SOC] = rise_v / (TWO * SLOPE_SPAN)
        slopes[RESISTANCE] = -overpotential_v
        cross = zeros(3)
        explained = project(self.covariance, slopes, cross)
        self.strain_v = maximum(abs(overpotential_v), snap(self.strain_keep * self.strain_v))
        mismatch_v = (MISMATCH + LOW_MISMATCH * maximum(HALF - mean_soc, ZERO)) * self.strain_v
        noise = (SENSOR_VARIANCE + mismatch_v * mismatch_v) * self.noise_scale
        # A cell's own slope may be far from the shared one, so no step trusts the line with all of the error.
        condition(self.covariance, cross, f32(4.0) * abs(explained) + noise, gains)

    @kernel
    def highest_resistance_offset(self) -> f32:
        return clamp(self.resistance_offset[index(self.most_resistive, len(self.soc_offset))], ZERO, TWO)

    @kernel
    def visit_one(self) -> None:
        """Bound one cell's state, and rank its resistance. Doing all at each step would cost a quarter more."""
        i = index(self.turn, len(self.soc_offset))
        self.soc_offset[i] = snap(clamp(self.soc_offset[i], -ONE, ONE))
        self.rate_offset[i] = snap(clamp(self.rate_offset[i], -HALF, HALF))
        self.resistance_offset[i] = snap(clamp(self.resistance_offset[i], -ONE, TWO))
        if self.resistance_offset[i] > self.highest_resistance_offset():
            self.most_resistive = self.turn
        self.turn = u32(i + 1) if i + 1 < len(self.soc_offset) else u32(0)

    @kernel
    def difference(self, cell: int) -> Difference:
        return Difference(self.soc_offset[cell], self.rate_offset[cell], self.resistance_offset[cell])

    @kernel
    def adopt_difference(self, cell: int, difference: Difference) -> None:
        self.soc_offset[cell] = difference.soc
        self.rate_offset[cell] = difference.capacity_loss
        self.resistance_offset[cell] = difference.resistance_rise

    @kernel(rare=True)
    def difference_std(self) -> Difference:
        """All 0 while nothing is known."""
        p = self.covariance
        return Difference(sqrt(p[SOC, SOC]), sqrt(p[RATE, RATE]), sqrt(p[RESISTANCE, RESISTANCE]))

    @kernel
    def adopt_difference_std(self, std: Difference) -> None:
        """It comes after each cell's difference, into a fresh state. `wake` follows."""
        self.covariance[SOC, SOC] = std.soc * std.soc
        self.covariance[RATE, RATE] = std.capacity_loss * std.capacity_loss
        self.covariance[RESISTANCE, RESISTANCE] = std.resistance_rise * std.resistance_rise
        self.full_soc = ONE
