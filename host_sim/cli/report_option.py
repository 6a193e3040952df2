"""The option of each command that can write a report."""

from pathlib import Path
from typing import Annotated

import typer

from host_sim.cli.suffixes import writes

ReportOption = Annotated[
    Path | None,
    typer.Option(metavar="F.html", callback=writes(".html"), help="Write a report, as one offline HTML file."),
]
