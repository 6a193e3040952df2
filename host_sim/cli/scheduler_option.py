"""The option that sends the work to a cluster."""

from typing import Annotated

import typer

SchedulerOption = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Work on the Dask cluster of this scheduler, not with --jobs."),
]
