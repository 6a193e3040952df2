"""Calibration, in its stages."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from codegen.errors import CellgaugeError
from host_sim.calibration import outline as stages
from host_sim.calibration.coverage import coverage_notes
from host_sim.calibration.fit import UNSEEN_ERROR_V, Fit, fit_cell
from host_sim.calibration.recording import Recording, record
from host_sim.calibration.rows import Rows, draw_rows
from host_sim.calibration.slow_test import curve_from_legs, find_legs
from host_sim.calibration.unknowns import Outline, Unknowns
from host_sim.logs.log import Log
from soc_core.cell.description import Cell, Floats, arrhenius
from soc_core.cell.file import dump_cell, parse_cell
from soc_core.cell.generic import UNKNOWN_RESISTANCE
from soc_core.cell.response import terminal_voltage

_STEADY_PER_STEP_OHM = 2.5  # a cell's resistance to a steady current, over that to a step
_BAD_CONTACT = 0.15  # of the cell's resistance
_BAD_FIT_V = 0.05


@dataclass(frozen=True, eq=False)
class LogFit:
    """How the calibrated cell follows one log."""

    name: str
    time_s: Floats
    soc: Floats
    temperature_c: Floats
    measured_v: Floats
    fitted_v: Floats
    held_out_rmse_v: float  # each stretch predicted by a fit that did not see it
    rmse_v: float


@dataclass(frozen=True, eq=False)
class Calibration:
    cell: Cell
    logs: tuple[LogFit, ...]
    notes: tuple[str, ...]  # warnings for the user


def calibrate(
    logs: Sequence[Log],
    ocv_logs: Sequence[Log] = (),
    *,
    capacity_ah: float | None = None,
    v_min: float | None = None,
    v_max: float | None = None,
    name: str = "cell",
    progress: Callable[[float], None] = lambda done: None,
) -> Calibration:
    """Fit a cell to drive or pulse `logs` and slow `ocv_logs`. Either may be empty."""
    if not logs and not ocv_logs:
        raise CellgaugeError(
            "Give drive or pulse logs, a slow test with --ocv, or both. With no logs, see `cellgauge cell`."
        )
    notes: list[str] = []
    recordings, slow_tests = [record(log) for log in logs], [record(log) for log in ocv_logs]
    legs = find_legs(slow_tests) if slow_tests else []
    limits_v = stages.voltage_limits(slow_tests or recordings, v_min, v_max, notes)
    capacity_ah = stages.capacity_of(recordings + slow_tests, legs, capacity_ah, notes)
    resistance_ohm, activation_k = stages.usual_resistance(recordings, capacity_ah)
    curve = None
    if legs:
        steady_ohm = _STEADY_PER_STEP_OHM * resistance_ohm * float(arrhenius(activation_k, legs[0].temperature_c))
        curve = curve_from_legs(legs, capacity_ah, steady_ohm)
    recordings, curve = stages.place_on_soc(recordings, curve, capacity_ah, limits_v, notes)
    temperatures_c = stages.table_temperatures_c(recordings or slow_tests)
    outline = Outline(name, capacity_ah, *limits_v, curve, temperatures_c, resistance_ohm, activation_k)
    unknowns = Unknowns(outline, [recording.soc_std for recording in recordings])
    if not recordings:
        notes.append("With no drive or pulse log, the resistances are those of a typical cell of this capacity.")
        cell = replace(unknowns.cell(unknowns.mean, UNSEEN_ERROR_V), resistance_error=UNKNOWN_RESISTANCE)
        return Calibration(_checked(cell), (), tuple(notes))

    rows = draw_rows(recordings)
    fit = fit_cell(unknowns, rows, progress)
    fits = tuple(_log_fit(fit, rows, number, recording) for number, recording in enumerate(recordings))
    for recording, log_fit, contact_ohm in zip(recordings, fits, fit.contacts_ohm.max(axis=1), strict=True):
        notes += _doubts(recording, log_fit, contact_ohm / resistance_ohm)
    return Calibration(_checked(fit.cell), fits, (*notes, *coverage_notes(recordings)))


def _log_fit(fit: Fit, rows: Rows, number: int, recording: Recording) -> LogFit:
    soc = recording.known_soc + fit.soc_shifts[number]
    fitted_v = terminal_voltage(fit.cell, recording.current_a, recording.temperature_c, soc, recording.step_s)
    own = np.flatnonzero(rows.log[: rows.drawn] == number)

    def rms(error_v: Floats) -> float:
        return float(np.sqrt(np.average(error_v[own] ** 2, weights=(rows.stands_for * rows.step_s)[own])))

    return LogFit(
        recording.name,
        recording.time_s,
        soc,
        recording.temperature_c,
        recording.voltage_v,
        fitted_v,
        held_out_rmse_v=rms(fit.held_out_error_v),
        rmse_v=rms(fit.error_v),
    )


def _doubts(recording: Recording, fit: LogFit, contact: float) -> list[str]:
    doubts = []
    if recording.soc_std:
        doubts.append(f"has no soc_ref and no full charge. From its voltage, it starts at SOC {fit.soc[0]:.2f}.")
    if fit.soc.min() < -0.05 or fit.soc.max() > 1.05:
        doubts.append(f"its SOC runs from {fit.soc.min():.2f} to {fit.soc.max():.2f}. Check the capacity.")
    if contact > _BAD_CONTACT:
        doubts.append(
            f"shows up to {contact:.0%} more resistance than the other logs, which was put down to a contact."
        )
    usual_error_v = np.nanmedian(np.abs(fit.measured_v - fit.fitted_v))
    if usual_error_v > _BAD_FIT_V:
        doubts.append(f"the model mostly misses it by {1e3 * usual_error_v:.0f} mV. Check that it is of this cell.")
    return [f"{recording.name}: {doubt}" for doubt in doubts]


def _checked(cell: Cell) -> Cell:
    """Never hand back a cell that could not be read again."""
    return parse_cell(dump_cell(cell), "The logs do not give a plausible cell; check their units and columns")
