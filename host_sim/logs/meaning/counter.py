"""The cycler's own count of charge, which may be one column or two, of either sign, and set back at each step."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from host_sim.logs.log import Floats
from host_sim.logs.meaning.failures import error_codes
from host_sim.logs.meaning.units import convert, hold
from host_sim.logs.parsing.header import Column
from host_sim.logs.parsing.names import OWN, PYBAMM, UNITS
from host_sim.logs.parsing.table import Table


class Count(NamedTuple):
    steps_ah: Floats  # each row's charge out; NaN where the counter cannot tell
    whole: bool  # it is never set back and tells the two directions apart, so a gap can hide nothing from it


def read_counter(
    table: Table, time_s: Floats, current_a: Floats, gaps: NDArray[np.intp], instants: bool
) -> Count | None:
    """None unless the log has a counter that fits its current. If the rows are `instants`, our own column need not."""
    charged, discharged, net = (
        column if (column := table.header.one(quantity)) and not np.isnan(table.values[column]).all() else None
        for quantity in ("charged", "discharged", "counter")
    )
    columns = [charged, discharged] if charged and discharged else [c for c in (net, discharged, charged) if c][:1]
    if not columns:
        return None
    logged_ah = np.nan_to_num(np.diff(time_s, prepend=time_s[0]) * current_a / 3600)
    logged_ah[gaps] = 0
    counts = [_changes(table, column, logged_ah, gaps) for column in columns]
    readings = _readings(counts, current_a, gaps)
    passed_ah, counted_ah = np.abs(logged_ah).sum(), sum(np.nansum(np.abs(count.steps_ah)) for count in counts)
    if passed_ah == 0 and (len(counts) == 2 or table.header.layout is OWN or counted_ah == 0):
        return readings[0]
    for reading in readings:
        if passed_ah > 0 and _fits(reading.steps_ah, logged_ah):
            return reading
    if instants and table.header.layout is OWN and columns[0].label == "counter_ah":
        table.note("counter_ah differs from what the rows' currents add up to. Took it as the net Ah out all the same.")
        return readings[0]
    for column in columns:
        del table.units[column]
    if instants or len(gaps) or counted_ah > 20 * passed_ah > 0 or 0 < counted_ah < passed_ah / 20:
        label = columns[-1].label
        table.note(f"ignored {label!r}, which does not fit the current. Check the units of both, and of time.")
    return None


def _changes(table: Table, column: Column, logged_ah: Floats, gaps: NDArray[np.intp]) -> Count:
    """One column's rise at each row."""
    table.values[column][error_codes(table.values[column])] = np.nan
    counter_ah = convert(table, column, column.unit if column.unit in UNITS["counter"] else "ah")
    missing = np.isnan(counter_ah)
    counter_ah = hold(counter_ah)
    steps_ah = np.diff(counter_ah, prepend=counter_ah[0])
    if table.header.layout is OWN and column.label == "counter_ah":
        reset = np.zeros(len(steps_ah), bool)
    elif column.quantity != "counter" and table.header.layout is not PYBAMM:  # PyBaMM's "discharge capacity" is net
        reset = steps_ah < -0.01 * np.abs(counter_ah)  # a smaller fall is rounding
    else:
        near_zero = np.abs(counter_ah) <= np.maximum(2 * np.abs(logged_ah), 0.02 * np.abs(steps_ah))
        reset = near_zero & (np.abs(steps_ah) > 2 * np.abs(logged_ah)) & (steps_ah * (counter_ah - steps_ah) < 0)
    steps_ah[reset] = counter_ah[reset]
    steps_ah[gaps[reset[gaps] | missing[gaps] | missing[gaps - 1]]] = np.nan
    return Count(steps_ah, whole=not reset.any())


def _readings(counts: list[Count], current_a: Floats, gaps: NDArray[np.intp]) -> list[Count]:
    """What the columns might mean. A lone one may rise on discharge, on charge, or on both."""
    if len(counts) == 2:
        charged, discharged = counts
        return [Count(discharged.steps_ah - charged.steps_ah, charged.whole and discharged.whole)]
    ((steps_ah, whole),) = counts
    direction = np.sign(current_a)
    direction[gaps[(direction[gaps] * direction[gaps - 1] < 0) | (steps_ah[gaps] < 0)]] = 0
    direction[(direction == 0) & (steps_ah != 0)] = np.nan
    return [Count(steps_ah, whole), Count(-steps_ah, whole), Count(steps_ah * direction, whole=False)]


def _fits(counted_ah: Floats, logged_ah: Floats) -> bool:
    """Closely over the whole log, and roughly in each direction, so that a one-way count is not taken as net."""
    counted, logged = (
        np.array([np.nansum(ah[logged_ah > 0]), -np.nansum(ah[logged_ah < 0])]) for ah in (counted_ah, logged_ah)
    )
    each_way = np.abs(counted - logged) < 0.5 * logged + 0.005 * logged.sum()
    return bool(abs(counted.sum() / logged.sum() - 1) < 0.15 and each_way.all())
