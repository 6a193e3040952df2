"""The options that say where the work is done."""

from typing import Annotated

import typer

JobsOption = Annotated[int, typer.Option("--jobs", metavar="N", min=1, help="Work in this many processes at once.")]
SchedulerOption = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Work on the Dask cluster of this scheduler, not with --jobs."),
]
