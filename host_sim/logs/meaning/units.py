"""Columns in amperes, volts, °C and whole SOC. A unit that the file leaves out is taken only where it is plain."""

from fractions import Fraction

import numpy as np

from codegen.errors import CellgaugeError
from host_sim.logs.log import Floats, typical
from host_sim.logs.options import LogOptions
from host_sim.logs.parsing.header import Column
from host_sim.logs.parsing.names import FREEZING, OWN, UNITS, fold
from host_sim.logs.parsing.table import Table

DEFAULT_TEMPERATURE_C = 25.0
CHOICES = {
    "time": ("s", "ms", "us", "ns", "min", "h", "d"),
    "current": ("A", "mA", "uA", "kA"),
    "voltage": ("V", "mV", "uV"),
    "temperature": ("C", "K", "F", "0.1C", "0.1K"),
}
SHOWN = {fold(unit): unit for units in CHOICES.values() for unit in units} | {"ah": "Ah", "mah": "mAh", "1": "0 to 1"}


def ask_for_unit(table: Table, quantity: str, cause: str) -> CellgaugeError:
    return table.error(cause, f"Give its unit with --{quantity}-unit: {', '.join(CHOICES[quantity])}.")


def scale(values: Floats, size: Fraction) -> Floats:
    """In place. Dividing by 1000 turns 3701 into 3.701 exactly as it would be read; multiplying by 0.001 does not."""
    if size != 1:
        values *= size.numerator
        values /= size.denominator
    return values


def convert(table: Table, column: Column, unit: str) -> Floats:
    sizes = UNITS[column.quantity]
    if unit not in sizes:
        raise ask_for_unit(table, column.quantity, f"{unit!r} is not a known unit for {column.label!r}.")
    table.units[column] = SHOWN.get(unit, unit)
    values = table.values[column]
    if unit in FREEZING:
        np.round(values - FREEZING[unit], 10, out=values)
    return scale(values, sizes[unit])


def is_whole(values: Floats) -> bool:
    return not (values % 1 > 0).any()


def voltage_in_volts(table: Table) -> Floats:
    columns = table.header.all("voltage")
    levels = [typical(table.values[column]) for column in columns]
    if np.isnan(levels).all():
        raise table.error(f"{columns[0].label!r} holds no numbers.", "Name the voltage with --voltage-column.")
    level = typical(np.array(levels))  # one for a whole pack, since any one cell's reading may have failed
    cells: list[Floats] = []
    for column in columns:
        unit = column.unit or ("mv" if level > 1500 else "v")
        if not column.unit and unit == "mv" and not cells:
            table.note(f"{column.label!r} has no unit, and reads about {level:g}: took it as mV. See --voltage-unit.")
        cells.append(convert(table, column, unit))
        if unit != "uv" and level * UNITS["voltage"][unit] > 1500:
            cause = f"{column.label!r} reads about {level:g}, which looks like millivolts labelled as volts."
            raise ask_for_unit(table, "voltage", cause)
        if 0 < level * UNITS["voltage"][unit] < 0.02:
            cause = f"{column.label!r} reads about {level:g} {table.units[column]}, which no cell does."
            raise table.error(
                cause, "Give its unit with --voltage-unit; or, if points mark thousands, --decimal comma."
            )
    return cells[0] if len(cells) == 1 else np.column_stack(cells)


def current_in_amperes(table: Table) -> Floats:
    (column,) = table.header.all("current")
    values = table.values[column]
    if np.isnan(values).all():
        raise table.error(f"{column.label!r} holds no numbers.", "Name the current with --current-column.")
    if not column.unit:
        peak = np.nanmax(np.abs(values))
        in_millivolts = table.units[table.header.all("voltage")[0]] == "mV"
        if peak > 1000 or (peak >= 100 and is_whole(values)) or (peak > 0 and in_millivolts):
            raise ask_for_unit(table, "current", f"{column.label!r} has no unit, and reaches {peak:g}: A or mA?")
    return convert(table, column, column.unit or "a")


def temperature_in_celsius(table: Table, options: LogOptions) -> Floats:
    own = table.header.layout is OWN  # there a failed or missing reading is meant to reach the estimator
    no_sensor = -np.inf if own else -200  # cyclers log -9999 and the like
    column = next((c for c in table.header.all("temperature") if (table.values[c] > no_sensor).any()), None)
    if column is None:
        if options.temperature is None:
            table.note(f"no temperature is logged: took {DEFAULT_TEMPERATURE_C:g} °C. Give another with --temperature.")
        return np.full(len(table.lines), DEFAULT_TEMPERATURE_C if options.temperature is None else options.temperature)
    if options.temperature is not None:
        table.note(f"used {column.label!r}, not --temperature. To ignore the column, add --temperature-column none.")
    unit, level = column.unit or "c", typical(table.values[column][table.values[column] > -200])
    if not column.unit and 230 < level < 350 and not is_whole(table.values[column]):
        unit = "k"
        table.note(f"{column.label!r} has no unit, and reads about {level:g}: took it as K. See --temperature-unit.")
    temperature_c = convert(table, column, unit)
    level_c = (level - FREEZING.get(unit, 0)) * UNITS["temperature"][unit]
    if level_c <= -100 or level_c >= (150 if column.unit else 65):
        cause = f"{column.label!r} reads about {level:g}, which is unlikely in {table.units[column]}."
        raise ask_for_unit(table, "temperature", cause)
    logged = ~np.isnan(temperature_c)
    if logged.mean() > 0.5 or (own and column.label == "temperature_c"):
        return temperature_c
    table.note(
        f"{column.label!r} has a value in only {logged.sum():,} of {len(logged):,} rows; each holds until the next."
    )
    return hold(temperature_c)


def soc_as_fraction(table: Table, options: LogOptions) -> Floats | None:
    column = table.header.one("soc")
    if column is None or np.isnan(table.values[column]).all():
        return None
    if not options.soc_column and fold(column.label).removesuffix(column.unit) in ("soc", "stateofcharge"):
        table.note(f"took {column.label!r} as the true SOC. If it is only an estimate, add --soc-column none.")
    in_percent = (table.values[column] > 1.5).sum() > 0.01 * np.isfinite(table.values[column]).sum()
    soc = convert(table, column, column.unit if column.unit in UNITS["soc"] else "%" if in_percent else "1")
    if typical(soc) > 1.5:
        raise table.error(f"{column.label!r} is neither a fraction nor in percent.", "Add --soc-column none.")
    return soc


def hold(values: Floats) -> Floats:
    """Fill each missing value with the one before; those at the start, with the first."""
    known = ~np.isnan(values)
    if known.all():
        return values
    return values[np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))]
