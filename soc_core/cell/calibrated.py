"""The whole calibrated model, as soc_core/cell/description.py defines it, one step at a time."""

from typing import Final, NamedTuple

import numpy as np

from codegen.language import HALF, ONE, ZERO, Array, Record, clamp, f32, index, kernel, maximum, table, zeros
from soc_core.cell.curves import SOC_SPANS, SOCS, interpolate
from soc_core.cell.description import MAX_PAIRS, Cell
from soc_core.cell.tables import (
    ERROR,
    FIRST_LAG,
    FIRST_PAIR,
    HYSTERESIS,
    MEAN_SHIFT,
    PRODUCTS,
    R0,
    SHIFT,
    TRANSFER,
    Curves,
    between,
    split_tables,
)

# The load before a start is unknown. Until the model has settled, the mean load since then stands in for it.
SETTLED_S = f32(10_000.0)
HEAD_START_S = f32(170.0)  # what the first guess at that load is worth
SIDE_CATCH_UP = f32(3.0)
RECENT_S = f32(10.0)  # the first current is taken to have flowed for about this long
TRICKLE_A = f32(1e-15)  # keeps a pair's current out of the subnormals


class Prediction(NamedTuple):
    """The voltage is `open_v - drop_v`."""

    open_v: f32
    drop_v: f32
    error_v: f32  # how far off the model is expected to be
    hysteresis_v: f32
    surface_soc: f32
    r0_ohm: f32
    # What is left of each ampere that flowed before the start: as a voltage, and as a lag of the surface SOC.
    memory_ohm: f32
    memory_soc_per_a: f32


class CalibratedModel(Record):
    """The states that follow from the current alone, and so need no covariance."""

    step_s: Final[f32]
    taus_s: Final[Array]
    rates: Final[Array]
    knee_a: Final[f32]
    side_per_a: Final[f32]
    faint_a: Final[f32]
    ocv_v: Final[Array]

    by_soc: Curves
    by_temperature: Curves
    pair_a: Array  # the current through each pair's resistor
    side: f32  # of the hysteresis loop: 1 after a charge, -1 after a discharge
    age_s: f32  # since the history was last unknown

    def __init__(self, cell: Cell, step_s: float) -> None:
        taus_s = np.full(MAX_PAIRS, max(cell.pairs[-1].tau_s, 900.0))  # spare pairs have no resistance
        taus_s[: len(cell.pairs)] = [pair.tau_s for pair in cell.pairs]
        self.step_s = f32(step_s)
        self.taus_s = table(taus_s)
        self.rates = table(-np.expm1(-step_s / taus_s))
        self.knee_a = f32(cell.transfer_knee_a)
        self.side_per_a = f32(2 * step_s / (3600 * cell.capacity_ah * cell.hysteresis_soc))
        self.faint_a = f32(0.003 * cell.capacity_ah)
        self.ocv_v = table(cell.ocv(SOCS))
        self.by_soc, self.by_temperature = split_tables(cell)
        self.pair_a = zeros(MAX_PAIRS)

    @kernel(rare=True)
    def guess_history(self, current_a: f32, earlier_a: f32) -> None:
        """Start as if `earlier_a` had flowed for long, and `current_a` for a moment."""
        for j in range(MAX_PAIRS):
            self.pair_a[j] = earlier_a + (current_a - earlier_a) * (RECENT_S / (RECENT_S + self.taus_s[j]))
        self.side = -self.direction()
        self.age_s = ZERO

    @kernel
    def direction(self) -> f32:
        """Near 1 if the cell has mostly been discharging, near -1 if charging, and 0 at rest."""
        slowest_a: f32 = self.pair_a[MAX_PAIRS - 1]
        return slowest_a / (abs(slowest_a) + self.faint_a)

    @kernel
    def advance(self, current_a: f32) -> None:
        side = self.side - self.side_per_a * current_a
        catch_up = ZERO
        if self.age_s < SETTLED_S:
            self.age_s += self.step_s
            catch_up = self.step_s / (self.age_s + HEAD_START_S)
            direction = self.direction()
            side -= SIDE_CATCH_UP * catch_up * (direction + abs(direction) * side)
        self.side = clamp(side, -ONE, ONE)
        for j in range(MAX_PAIRS):
            self.pair_a[j] += maximum(self.rates[j], catch_up) * (current_a + TRICKLE_A - self.pair_a[j])

    @kernel(rare=True)
    def rest(self, seconds: f32) -> None:
        for j in range(MAX_PAIRS):
            fading = self.taus_s[j] / (self.taus_s[j] + HALF * seconds)
            self.pair_a[j] = TRICKLE_A + self.pair_a[j] * fading * fading
        if self.age_s < SETTLED_S:
            self.age_s += seconds

    @kernel(rare=True)  # not rare, but one small copy saves flash
    def curve_v(self, soc: f32) -> f32:
        """The OCV curve at an SOC from 0 to 1, without its shift and hysteresis."""
        return interpolate(self.ocv_v, soc * SOC_SPANS)

    @kernel(rare=True)
    def slope_v(self, soc: f32, reach: f32) -> f32:
        """The secant of the OCV curve over `reach` to either side. On a plateau, a tangent would miss the ends."""
        middle = clamp(soc, reach, ONE - reach)
        return (self.curve_v(middle + reach) - self.curve_v(middle - reach)) / (reach + reach) + f32(0.001)

    @kernel
    def predict(self, soc: f32, current_a: f32, temperature_c: f32, charge_gain: f32) -> Prediction:
        """`charge_gain` is the calibrated capacity over the present one."""
        row = index(self.by_temperature.span(temperature_c), len(self.by_temperature.knots) - 1)
        colder = self.by_temperature.columns[row]
        warmer = self.by_temperature.columns[row + 1]
        warmth = self.by_temperature.share(row, temperature_c)
        lag_soc = ZERO
        memory_soc_per_a = ZERO
        memory = zeros(MAX_PAIRS)
        for j in range(MAX_PAIRS):
            fading = self.taus_s[j] / (self.taus_s[j] + f32(0.75) * self.age_s)
            memory[j] = fading * fading
            lag_soc_per_a = between(colder, warmer, warmth, FIRST_LAG + j)
            lag_soc += lag_soc_per_a * self.pair_a[j]
            memory_soc_per_a += lag_soc_per_a * memory[j]
        surface_soc = clamp(soc - charge_gain * lag_soc, ZERO, ONE)

        column = index(self.by_soc.span(surface_soc), len(self.by_soc.knots) - 1)
        emptier = self.by_soc.columns[column]
        fuller = self.by_soc.columns[column + 1]
        fullness = self.by_soc.share(column, surface_soc)
        values = zeros(PRODUCTS)
        for k in range(PRODUCTS):
            values[k] = between(colder, warmer, warmth, k) * between(emptier, fuller, fullness, k)

        bent_a = self.pair_a[0] * self.knee_a / (self.knee_a + abs(self.pair_a[0]))
        drop_v = values[R0] * current_a + values[TRANSFER] * bent_a
        memory_ohm = ZERO
        for j in range(MAX_PAIRS):
            drop_v += values[FIRST_PAIR + j] * self.pair_a[j]
            memory_ohm += values[FIRST_PAIR + j] * memory[j]
        hysteresis_v = values[HYSTERESIS]
        shift_v = between(colder, warmer, warmth, MEAN_SHIFT) + values[SHIFT]
        open_v = self.curve_v(surface_soc) + shift_v + hysteresis_v * self.side
        return Prediction(
            open_v, drop_v, values[ERROR], hysteresis_v, surface_soc, values[R0], memory_ohm, memory_soc_per_a
        )
