from pathlib import Path
from typing import Annotated

import typer

from host_sim.cli import design_options as options
from host_sim.cli.console import JsonFlag, print_json


def generate(
    cell: options.CellOption,
    out_dir: Annotated[Path, typer.Option(metavar="GAUGE", help="The folder to write.")],
    method: options.MethodOption = "robust",
    step: options.StepOption = 1.0,
    settings: options.SetOption = None,
    features: options.WithOption = None,
    series: Annotated[int, typer.Option(metavar="N", help="Cells in series, up to 192.")] = 1,
    parallel: options.ParallelOption = 1,
    prefix: Annotated[str, typer.Option(metavar="NAME", help="What every C name starts with.")] = "cg",
    check: Annotated[bool, typer.Option("--check", help="Write nothing; exit 1 if the folder is stale.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Write a gauge as a folder of C99."""
    from codegen.language.record import word_count
    from firmware.gauge import folder

    design = options.load_design(cell, method, step, settings, features, series, parallel)
    if check:
        stale = folder.stale_files(design, out_dir, prefix=prefix)
        if as_json:
            print_json({"folder": out_dir, "stale": stale})
        else:
            print(f"{out_dir} is stale: {', '.join(stale)}." if stale else f"{out_dir} is up to date.")
        raise typer.Exit(1 if stale else 0)
    gauge = folder.generate(design, out_dir, prefix=prefix)
    state_bytes = 4 * word_count(design.build())
    if as_json:
        print_json({"folder": out_dir, "method": method, "sources": gauge.sources, "state_bytes": state_bytes})
    else:
        print(f"Wrote {out_dir}: {method}, a step every {step:g} s, {state_bytes} bytes of state.")
