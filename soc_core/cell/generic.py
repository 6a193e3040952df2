"""A cell for those with no cycler: one of our fits, scaled, with wide errors and what a datasheet adds."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from codegen.errors import CellgaugeError
from soc_core.cell.description import REFERENCE_C, Cell, OcvTable, as_row, as_table, rounded
from soc_core.cell.file import CAPACITY_AH, VOLTAGE_V, dump_cell, load_cell, parse_cell
from soc_core.cell.response import terminal_voltage

# How far the OCV of another cell of the chemistry may be from ours.
CHEMISTRIES = {"nmc": 0.06, "nca": 0.05, "lfp": 0.025}
_POINT_ERROR_V = 0.02  # what is left at a datasheet's point: its rounding, and a hysteresis that it does not give
UNKNOWN_RESISTANCE, DATASHEET_RESISTANCE = 0.5, 0.25
NOMINAL_CAPACITY = 0.04
_POINT_REACH_SOC = 0.1  # a datasheet's point narrows the error this far to either side
_MOST_ABOVE_FULL_V = 0.4
_SOCS = np.arange(101) / 100


def generic_cell(
    chemistry: str,
    capacity_ah: float,
    *,
    ocv_points: Mapping[float, float] | None = None,
    resistance_ohm: float | None = None,
    v_min: float | None = None,
    v_max: float | None = None,
) -> Cell:
    """`ocv_points` maps SOC to volts. `resistance_ohm` is to a 10 s pulse of 1C, at half charge and 25 °C."""
    chemistry = chemistry.lower()
    if chemistry not in CHEMISTRIES:
        raise CellgaugeError(f"There is no chemistry {chemistry!r}. Choose from {', '.join(CHEMISTRIES)}.")
    if not CAPACITY_AH[0] <= capacity_ah <= CAPACITY_AH[1]:
        raise CellgaugeError(f"The capacity is {capacity_ah:g} Ah. Give {CAPACITY_AH[0]:g} to {CAPACITY_AH[1]:g} Ah.")
    fitted = load_cell(Path(__file__).with_name("chemistries") / f"{chemistry}.toml")
    cell = fitted.scaled(capacity_ah / fitted.capacity_ah)
    factor = 1.0 if resistance_ohm is None else resistance_ohm / pulse_resistance_ohm(cell)
    if not 0.02 <= factor <= 50:
        raise CellgaugeError(
            f"The resistance is {resistance_ohm:g} ohms, where a cell of this size has about "
            f"{pulse_resistance_ohm(cell):.2g}. Give it in ohms, not milliohms."
        )
    unknown_v = np.full(len(cell.socs), CHEMISTRIES[chemistry])
    if ocv_points:
        cell = replace(cell, ocv=_through(cell, ocv_points))
        gaps = np.abs(np.subtract.outer(cell.socs, list(ocv_points))).min(axis=1)
        unknown_v = np.interp(gaps, [0, _POINT_REACH_SOC], [_POINT_ERROR_V, CHEMISTRIES[chemistry]])
    cell = replace(
        cell.with_resistances(lambda table: rounded(factor * table)),
        name=f"generic {chemistry.upper()}, {capacity_ah:g} Ah",
        capacity_ah=capacity_ah,
        v_min=cell.v_min if v_min is None else v_min,
        v_max=cell.v_max if v_max is None else v_max,
        transfer_knee_a=float(f"{cell.transfer_knee_a:.4g}"),
        error_v=as_table(np.minimum(np.hypot(cell.error_v, unknown_v), 1.0).round(4)),
        capacity_error=NOMINAL_CAPACITY,
        resistance_error=UNKNOWN_RESISTANCE if resistance_ohm is None else DATASHEET_RESISTANCE,
    )
    if not cell.v_min < cell.ocv(0.5) < cell.v_max:
        raise CellgaugeError(
            f"The limits are {cell.v_min:g} to {cell.v_max:g} V, but half charge is {cell.ocv(0.5):.2f} V."
        )
    if cell.v_max > cell.ocv(1.0) + _MOST_ABOVE_FULL_V:
        raise CellgaugeError(
            f"The charge voltage is {cell.v_max:g} V, but a full {chemistry.upper()} cell rests at "
            f"{cell.ocv(1.0):.2f} V. Check the chemistry, or give the OCV when full as a point."
        )
    return parse_cell(dump_cell(cell), "The generic cell")


def pulse_resistance_ohm(cell: Cell) -> float:
    """The drop after 10 s at 1C, over the current, at half charge and 25 °C."""
    rest_v, pulse_v = terminal_voltage(cell, np.array([0.0, cell.capacity_ah]), REFERENCE_C, np.full(2, 0.5), 10.0)
    return float(rest_v - pulse_v) / cell.capacity_ah


def _through(cell: Cell, points: Mapping[float, float]) -> OcvTable:
    """The cell's curve, stretched between the points so that it passes through each and keeps its shape."""
    socs, voltages_v = np.transpose(sorted(points.items()))
    if not (np.all((socs >= 0) & (socs <= 1)) and np.all((voltages_v > VOLTAGE_V[0]) & (voltages_v < VOLTAGE_V[1]))):
        raise CellgaugeError("An OCV point is out of range. Give SOC from 0 to 1 and volts, such as 0.5=3.68.")
    if np.any(np.diff(voltages_v) <= 0):
        raise CellgaugeError("The OCV points must rise with SOC. Check their order and give more digits on a plateau.")
    # Beyond the points, go back to our curve's ends if the order allows it.
    ours_v, ends_v = cell.ocv(socs), cell.ocv([0.0, 1.0])
    if socs[0] > 0:
        ours_v, voltages_v = np.append(ends_v[0], ours_v), np.append(min(ends_v[0], voltages_v[0] - 0.01), voltages_v)
    if socs[-1] < 1:
        ours_v, voltages_v = np.append(ours_v, ends_v[1]), np.append(voltages_v, max(ends_v[1], voltages_v[-1] + 0.01))
    return OcvTable(as_row(_SOCS), as_row(np.interp(cell.ocv(_SOCS), ours_v, voltages_v).round(5)))
