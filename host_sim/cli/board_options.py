"""The options of the commands that work on a board."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from host_sim.cli.console import warn

if TYPE_CHECKING:
    from firmware.gauge.folder import GaugeFolder

BOARD_HELP = "nucleo-f446re, nucleo-f411re, microbit, or a board folder of your own."

GaugeArgument = Annotated[Path, typer.Argument(metavar="GAUGE", help="The folder that `generate` wrote.")]
BoardOption = Annotated[str | None, typer.Option("--board", metavar="NAME", help=BOARD_HELP)]
ExampleFlag = Annotated[bool, typer.Option("--example", help="The example of production use, in place of the link.")]


def load_gauge(path: Path) -> "GaugeFolder":
    """Open a gauge as it stands, and warn if that is not as it was generated."""
    from firmware.gauge.folder import open_gauge

    gauge = open_gauge(path)
    if edited := gauge.edited_files():
        warn(f"using {', '.join(edited)} as edited. `cellgauge generate` writes the gauge's files afresh.")
    return gauge
