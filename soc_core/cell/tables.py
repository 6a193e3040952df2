"""A cell's tables in the form that costs least on a chip: a curve by SOC times a curve by temperature.

That is exact for the resistances and the OCV shift that `calibrate` writes, and the nearest such form for any others.
"""

from typing import Final

import numpy as np
from numpy.typing import ArrayLike

from codegen.language import ONE, ZERO, Array, Record, clamp, f32, kernel, table, u32
from soc_core.cell.description import COLDEST_C, HOTTEST_C, MAX_PAIRS, USUAL_ACTIVATION_K, Cell, Floats, arrhenius

# Columns of both curves, to be multiplied. The resistance of pair j is at FIRST_PAIR + j.
SHIFT, ERROR, HYSTERESIS, R0, TRANSFER, FIRST_PAIR = range(6)
PRODUCTS = FIRST_PAIR + MAX_PAIRS
# Further columns by temperature alone: the mean shift, and the lag of each pair.
MEAN_SHIFT, FIRST_LAG = PRODUCTS, PRODUCTS + 1

# The error added for each degree beyond the calibrated temperatures. It grows in the cold as resistance does.
_UNSEEN_ERROR_V_PER_C = 0.0008


class Curves(Record):
    """Several curves on the same rising knots."""

    knots: Final[Array]
    columns: Final[Array]

    def __init__(self, knots: ArrayLike, columns: list[Floats]) -> None:
        self.knots = table(knots)
        self.columns = table(np.column_stack(columns))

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
    """The curves by SOC and the curves by temperature."""
    socs = np.array(cell.socs if len(cell.socs) > 1 else (0.0, 1.0))
    known_c = np.array(cell.temperatures_c)
    spare_c = np.linspace(COLDEST_C, HOTTEST_C, 8)
    knots_c = np.union1d(known_c, spare_c[np.abs(np.subtract.outer(spare_c, known_c)).min(axis=1) > 10])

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
    unseen_v = _UNSEEN_ERROR_V_PER_C * np.abs(knots_c - on_knots(known_c)) * arrhenius(USUAL_ACTIVATION_K, knots_c)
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
    return Curves(socs, list(by_soc)), Curves(
        knots_c, [*by_temperature, on_knots(shift_v.mean(axis=1)), *lags_soc_per_a]
    )
