"""`cellgauge cell`."""

from pathlib import Path
from typing import Annotated

import typer

from codegen.errors import CellgaugeError
from host_sim.cli.console import JsonFlag, print_json, warn
from host_sim.cli.suffixes import writes

_LARGEST_USUAL_AH = 400


def cell(
    *,
    chemistry: Annotated[str, typer.Option(metavar="nmc|nca|lfp", help="The cathode.")],
    capacity: Annotated[float, typer.Option(metavar="AH", help="The nominal capacity.")],
    output: Annotated[Path, typer.Option(metavar="CELL", callback=writes(".toml"), help="The cell file to write.")],
    ocv_point: Annotated[
        list[str] | None, typer.Option(metavar="SOC=V", help="A rested voltage, such as 0.5=3.68. May be repeated.")
    ] = None,
    resistance: Annotated[
        float | None, typer.Option(metavar="OHM", help="The DC resistance to a 10 s pulse, at half charge and 25 °C.")
    ] = None,
    v_min: Annotated[float | None, typer.Option(metavar="V", help="The discharge cut-off.")] = None,
    v_max: Annotated[float | None, typer.Option(metavar="V", help="The charge voltage.")] = None,
    json: JsonFlag = False,
) -> None:
    """Write a generic cell file, from a datasheet and no logs."""
    from soc_core.cell.file import save_cell
    from soc_core.cell.generic import generic_cell, pulse_resistance_ohm

    points = _parse_points(ocv_point or [])
    made = generic_cell(chemistry, capacity, ocv_points=points, resistance_ohm=resistance, v_min=v_min, v_max=v_max)
    if capacity > _LARGEST_USUAL_AH:
        warn(f"{capacity:g} Ah is very large for one cell. If that is in mAh, give --capacity {capacity / 1000:g}.")
    save_cell(made, output)
    resistance_ohm = pulse_resistance_ohm(made)
    if json:
        limits = {"min_voltage_v": made.v_min, "max_voltage_v": made.v_max}
        print_json({"output": output, "capacity_ah": made.capacity_ah, **limits, "resistance_ohm": resistance_ohm})
    else:
        print(f"Wrote {output}: {made.name}, {made.v_min:g} to {made.v_max:g} V, {resistance_ohm:.3g} ohms.")
        print("Expect errors of several points. `cellgauge calibrate` on logs of your cell does far better.")


def _parse_points(texts: list[str]) -> dict[float, float]:
    points: dict[float, float] = {}
    for text in texts:
        try:
            soc, voltage_v = map(float, text.split("="))
        except ValueError:
            raise CellgaugeError(f"--ocv-point {text!r} is not SOC=V. Write it like 0.5=3.68.") from None
        if points.setdefault(soc, voltage_v) != voltage_v:
            raise CellgaugeError(f"--ocv-point gives two voltages for SOC {soc:g}. Keep one.")
    return points
