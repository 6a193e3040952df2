from pathlib import Path
from typing import Annotated

import typer

from codegen.errors import CellgaugeError
from codegen.files import refuse_overwrite
from host_sim.cli import design_options as options
from host_sim.cli.console import JsonFlag, note, print_json, print_table, progress_bar
from host_sim.cli.log_options import LogOptions, load_log, with_log_options
from host_sim.cli.report_option import ReportOption


@with_log_options
def compare(
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help="Logs that have a reference SOC.")],
    cell: options.CellOption,
    methods: Annotated[
        list[str] | None,
        typer.Option("--method", metavar="NAME", help="A method, or file.py:name. May be repeated.  [default: all]"),
    ] = None,
    faults: Annotated[
        bool, typer.Option("--faults", help="Run six scenarios: reboots, wrong starts, poor sensors and ageing.")
    ] = False,
    sweeps: Annotated[
        list[str] | None,
        typer.Option("--sweep", metavar="SETTING=A,B,C", help="Try each value of a setting. May be repeated."),
    ] = None,
    step: options.StepOption = 1.0,
    settings: options.SetOption = None,
    parallel: options.ParallelOption = 1,
    initial_soc: options.InitialSocOption = None,
    initial_soc_std: options.InitialSocStdOption = None,
    settle: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", min=0, help="Leave this long out of the errors.  [default: 0; faults: 300]"),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Draws other faults.")] = 0,
    instructions: Annotated[bool, typer.Option(help="Count instructions on an emulated Cortex-M4F.")] = True,
    report: ReportOption = None,
    as_json: JsonFlag = False,
    *,
    log_options: LogOptions,
) -> None:
    """Run several methods over the same logs, and print their errors and their cost."""
    from host_sim.comparison.candidates import candidates
    from host_sim.comparison.compare import compare as run_comparison
    from soc_core.catalogue import split_method
    from soc_core.cell.file import load_cell

    refuse_overwrite([report], [*logs, cell, *(split_method(method)[0] for method in methods or ())])
    loaded = [load_log(path, log_options) for path in logs]
    designs = candidates(
        load_cell(cell),
        methods or (),
        settings=options.parse_settings(settings),
        sweeps=_parse_sweeps(sweeps or []),
        step_s=step,
        series=loaded[0].cells,
        parallel=parallel,
    )
    with progress_bar("Comparing") as progress:
        comparison = run_comparison(
            designs,
            loaded,
            faults=faults,
            initial_soc=initial_soc,
            initial_soc_std=initial_soc_std,
            settle_s=settle,
            seed=seed,
            instructions=instructions,
            progress=progress,
        )
    if as_json:
        print_json(comparison.summary())
    else:
        print_table(*comparison.table())
        note(f"SOC errors are in points, from {comparison.settle_s:g} s on. Instructions are a step's, emulated.")
    if instructions and all(entry.instructions is None for entry in comparison.entries):
        note("To count instructions, install arm-none-eabi-gcc or cellgauge[toolchain].")
    if report:
        from host_sim.reports.comparison import write_comparison_report

        write_comparison_report(comparison, report)


def _parse_sweeps(assignments: list[str]) -> dict[str, list[float]]:
    sweeps: dict[str, list[float]] = {}
    for assignment in assignments:
        name, _, values = assignment.partition("=")
        try:
            sweeps.setdefault(name.strip(), []).extend(float(value) for value in values.split(","))
        except ValueError:
            raise CellgaugeError(f"--sweep {assignment}: write it as SETTING=NUMBER,NUMBER.") from None
    return sweeps
