"""A cell's tables in the form that costs least on a chip: a curve by SOC times a curve by temperature.

That is exact for the tables that `calibrate` writes, and the nearest such form for any others. Calibration,
simulation and reports read the same curves, in float64.
"""

from functools import lru_cache
from itertools import pairwise
from typing import Final, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from codegen.language import ONE, ZERO, Array, Record, clamp, f32, kernel, table, u32
from soc_core.cell.description import COLDEST_C, HOTTEST_C, MAX_PAIRS, USUAL_ACTIVATION_K, Cell, Floats, arrhenius

# Columns of both curves, to be multiplied. The resistance of pair j is at FIRST_PAIR + j.
SHIFT, ERROR, HYSTERESIS, R0, TRANSFER, FIRST_PAIR = range(6)
PRODUCTS = FIRST_PAIR + MAX_PAIRS
# Further columns by temperature alone: the mean shift, and the lag of each pair.
MEAN_SHIFT, FIRST_LAG = PRODUCTS, PRODUCTS + 1

_UNSEEN_ERROR_V_PER_C = 0.0008
_TEMPERATURE_KNOTS = 16  # each takes 60 bytes of flash

_SOC_LEGENDS = {
    "knots": "SOCs, from 0 to 1.",
    "columns": "A row for each SOC. In volts: the OCV's shift, the model's error, and the hysteresis.\n"
    f"In ohms: R0, the charge transfer, and each of {MAX_PAIRS} pairs.",
}
_TEMPERATURE_LEGENDS = {
    "knots": "Temperatures, in degrees C.",
    "columns": f"A row for each temperature. The first {PRODUCTS} columns are factors on those by SOC.\n"
    f"Then the OCV's mean shift in volts, and the lag of each of {MAX_PAIRS} pairs in SOC per ampere.",
}


class Factors(NamedTuple):
    """The columns of both curves, in float64. Each is straight between its knots, and held beyond them."""

    socs: Floats
    by_soc: list[Floats]
    temperatures_c: Floats
    by_temperature: list[Floats]

    def at_temperature(self, column: int, temperature_c: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.asarray(temperature_c, float), self.temperatures_c, self.by_temperature[column]))

    def product(self, column: int, soc: Floats, temperature_c: ArrayLike) -> Floats:
        return np.asarray(np.interp(soc, self.socs, self.by_soc[column]) * self.at_temperature(column, temperature_c))


class Curves(Record):
    """Several curves on the same rising knots."""

    knots: Final[Array]
    columns: Final[Array]

    def __init__(self, knots: ArrayLike, columns: list[Floats], legends: dict[str, str]) -> None:
        self._legends = legends
        self.knots = table(knots)
        self.columns = table(np.column_stack(columns))

    def table_legend(self, name: str) -> str:
        return self._legends[name]

    @kernel
    def span(self, at: f32) -> u32:
        """The knot that starts the span nearest to `at`."""
        middle = (len(self.knots) - 1) // 2
        first = middle if at >= self.knots[middle] else 0
        for below in range(first, len(self.knots) - 2):
            if at < self.knots[below + 1]:
                return u32(below)
        return u32(len(self.knots) - 2)

    @kernel
    def share(self, below: int, at: f32) -> f32:
        """How far along its span `at` is, from 0 to 1."""
        return clamp((at - self.knots[below]) / (self.knots[below + 1] - self.knots[below]), ZERO, ONE)


@kernel
def between(below: Array, above: Array, share: f32, column: int) -> f32:
    value: f32 = below[column] + share * (above[column] - below[column])
    return value


def split_tables(cell: Cell) -> tuple[Curves, Curves]:
    """The curves by SOC and the curves by temperature, as the chip stores them."""
    socs, by_soc, knots_c, by_temperature = factorise(cell)
    return Curves(socs, by_soc, _SOC_LEGENDS), Curves(knots_c, by_temperature, _TEMPERATURE_LEGENDS)


@lru_cache(maxsize=8)  # a simulated cell asks at every step
def factorise(cell: Cell) -> Factors:
    socs = np.array(cell.socs if len(cell.socs) > 1 else (0.0, 1.0))
    known_c = np.array(cell.temperatures_c)
    knots_c = _temperature_knots(known_c)

    def on_knots(row: ArrayLike) -> Floats:
        return np.asarray(np.interp(knots_c, known_c, np.asarray(row, float)))

    def sampled(entries: ArrayLike) -> Floats:
        return cell.look_up(entries, socs, known_c[:, np.newaxis])

    # The shift is its mean at each temperature, plus one shape by SOC that grows with temperature.
    shift_v = sampled(cell.ocv_shift_v)
    shape_v = shift_v - shift_v.mean(axis=1, keepdims=True)
    strongest_v = shape_v[np.argmax(np.abs(shape_v).sum(axis=1))]
    strength = (shape_v * strongest_v).sum(axis=1) / ((strongest_v**2).sum() or 1.0)
    factors = [(strongest_v, on_knots(strength))]

    log_error = np.log(sampled(cell.error_v))
    usual_v = np.exp(np.median(log_error))
    unseen_v = unseen_temperature_error_v(knots_c, on_knots(known_c))
    widening = np.hypot(on_knots(np.exp(log_error.mean(axis=1) - log_error.mean())), unseen_v / usual_v)
    factors.append((np.exp(log_error.mean(axis=0)), widening))
    factors.append((np.interp(socs, cell.socs, cell.hysteresis_v), np.ones(len(knots_c))))

    spare_pairs = MAX_PAIRS - len(cell.pairs)
    for entries in [cell.r0_ohm, cell.transfer_ohm, *(pair.r_ohm for pair in cell.pairs)]:
        ohm = sampled(entries) / arrhenius(cell.activation_k, known_c)[:, np.newaxis]
        growth = on_knots(ohm.mean(axis=1) / (ohm.mean() or 1.0)) * arrhenius(cell.activation_k, knots_c)
        factors.append((ohm.mean(axis=0), growth))
    factors += [(np.zeros(len(socs)), np.zeros(len(knots_c)))] * spare_pairs

    by_soc, by_temperature = zip(*factors, strict=True)
    lags_soc_per_a = [on_knots(pair.lag_s) / (3600 * cell.capacity_ah) for pair in cell.pairs]
    lags_soc_per_a += [np.zeros(len(knots_c))] * spare_pairs
    return Factors(socs, list(by_soc), knots_c, [*by_temperature, on_knots(shift_v.mean(axis=1)), *lags_soc_per_a])


def unseen_temperature_error_v(temperature_c: Floats, nearest_known_c: Floats) -> Floats:
    """The error added beyond the calibrated temperatures. It grows in the cold as resistance does."""
    growth = arrhenius(USUAL_ACTIVATION_K, temperature_c)
    return np.asarray(_UNSEEN_ERROR_V_PER_C * np.abs(temperature_c - nearest_known_c) * growth)


def _temperature_knots(known_c: Floats) -> Floats:
    """The cell's temperatures, and more between and beyond them, so that straight lines follow the Arrhenius law."""
    edges_c = np.union1d(known_c, [COLDEST_C, HOTTEST_C])
    # A chord misses the law by the square of its width, and by more volts in the cold.
    growth = arrhenius(USUAL_ACTIVATION_K, edges_c)
    widths = -np.diff(np.log(growth)) * growth[:-1] ** 0.25
    parts = np.ones(len(widths), int)
    for _ in range(_TEMPERATURE_KNOTS - len(edges_c)):
        parts[np.argmax(widths / parts)] += 1
    spans = [np.linspace(*ends, count + 1) for ends, count in zip(pairwise(edges_c), parts, strict=True)]
    return np.unique(np.concatenate(spans))
