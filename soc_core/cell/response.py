"""The cell's voltage for a given current, in float64 over whole arrays: for calibration, simulation and reports."""

import numpy as np
from numpy.typing import ArrayLike

from soc_core.cell.curves import SOCS
from soc_core.cell.description import Cell, Floats, bend
from soc_core.cell.tables import FIRST_LAG, HYSTERESIS, MEAN_SHIFT, R0, SHIFT, factorise


def count_soc(cell: Cell, current_a: Floats, step_s: ArrayLike, initial_soc: float) -> Floats:
    """The SOC at the end of each step."""
    stored_a = np.where(current_a < 0, cell.coulombic_efficiency * current_a, current_a)
    return np.asarray(initial_soc - np.cumsum(stored_a * np.asarray(step_s)) / (3600 * cell.capacity_ah))


def terminal_voltage(cell: Cell, current_a: Floats, temperature_c: ArrayLike, soc: Floats, step_s: ArrayLike) -> Floats:
    """The voltage at the end of each step, from a rested start. `step_s` is one length, or each step's own."""
    pair_currents_a = [low_pass(current_a, step_s, pair.tau_s) for pair in cell.pairs]
    return voltage_at(cell, current_a, temperature_c, soc, pair_currents_a, hysteresis(soc, cell.hysteresis_soc))


def voltage_at(
    cell: Cell, current_a: Floats, temperature_c: ArrayLike, soc: Floats, pair_currents_a: list[Floats], side: Floats
) -> Floats:
    """The voltage in given states, from the very curves that the chip stores. `side` is the hysteresis state."""
    surface = surface_soc(cell, temperature_c, soc, pair_currents_a)
    drop_v = sum(drops_v(cell, current_a, temperature_c, surface, pair_currents_a))
    return np.asarray(open_voltage(cell, temperature_c, surface, side) - drop_v)


def open_voltage(cell: Cell, temperature_c: ArrayLike, surface: Floats, side: Floats) -> Floats:
    factors = factorise(cell)
    shift_v = factors.at_temperature(MEAN_SHIFT, temperature_c) + factors.product(SHIFT, surface, temperature_c)
    hysteresis_v = factors.product(HYSTERESIS, surface, temperature_c)
    return np.asarray(np.interp(surface, SOCS, cell.ocv(SOCS)) + shift_v + side * hysteresis_v)


def drops_v(
    cell: Cell, current_a: Floats, temperature_c: ArrayLike, surface: Floats, pair_currents_a: list[Floats]
) -> list[Floats]:
    """The drop over R0, over the charge transfer, and over each pair."""
    factors = factorise(cell)
    currents_a = [current_a, bend(pair_currents_a[0], cell.transfer_knee_a), *pair_currents_a]
    return [factors.product(k, surface, temperature_c) * through_a for k, through_a in enumerate(currents_a, R0)]


def surface_soc(cell: Cell, temperature_c: ArrayLike, soc: Floats, pair_currents_a: list[Floats]) -> Floats:
    factors = factorise(cell)
    lags = (factors.at_temperature(k, temperature_c) * each_a for k, each_a in enumerate(pair_currents_a, FIRST_LAG))
    return np.asarray(soc - sum(lags))


def low_pass(current_a: Floats, step_s: ArrayLike, tau_s: float) -> Floats:
    """The current through the resistor of an RC pair, found by joining spans of steps that double in length."""
    keep = np.exp(-np.broadcast_to(step_s, current_a.shape) / tau_s)
    through_a = (1 - keep) * current_a
    span = 1
    while span < len(through_a):
        through_a[span:] += keep[span:] * through_a[:-span]
        keep[span:] = keep[span:] * keep[:-span]
        span *= 2
    return np.asarray(through_a)


def hysteresis(soc: Floats, span_soc: float, start: float | None = None) -> Floats:
    """The side of the hysteresis loop: 1 after a charge, −1 after a discharge.

    It follows the net charge, so that neither brief pulses nor sensor noise wear it away.
    """
    if start is None:
        start = min(max(2 * float(soc[0]) - 1, -1.0), 1.0)  # a full cell has just been charged
    sides = [side := start]
    for move in (2 / span_soc * np.diff(soc)).tolist():
        side += move
        side = 1.0 if side > 1.0 else -1.0 if side < -1.0 else side  # min and max would slow a calibration
        sides.append(side)
    return np.array(sides, float)
