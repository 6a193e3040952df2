from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from codegen.errors import CellgaugeError
from codegen.files import refuse_overwrite
from host_sim.cli import design_options as options
from host_sim.cli.console import JsonFlag, note, print_json, print_table, warn
from host_sim.cli.log_options import LogOptions, load_log, with_log_options
from host_sim.cli.report_option import ReportOption


@with_log_options
def estimate(
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help="The logs to run the estimator over.")],
    cell: options.CellOption,
    output: Annotated[Path | None, typer.Option(metavar="F.csv", help="Where to write one log's estimate.")] = None,
    out_dir: Annotated[Path | None, typer.Option(metavar="D", help="A folder for each log's estimate.")] = None,
    method: options.MethodOption = "robust",
    step: options.StepOption = 1.0,
    settings: options.SetOption = None,
    features: options.WithOption = None,
    series: Annotated[int | None, typer.Option(metavar="N", help="Cells in series.  [default: as the log has]")] = None,
    parallel: options.ParallelOption = 1,
    initial_soc: options.InitialSocOption = None,
    initial_soc_std: options.InitialSocStdOption = None,
    settle: Annotated[float, typer.Option(metavar="SECONDS", min=0, help="Leave this long out of the errors.")] = 0.0,
    jobs: Annotated[int, typer.Option(metavar="N", min=1, help="Work on this many logs at once.")] = 1,
    report: ReportOption = None,
    as_json: JsonFlag = False,
    *,
    log_options: LogOptions,
) -> None:
    """Estimate the SOC through logs, and print the error where they have a reference."""
    from concurrent.futures import ThreadPoolExecutor

    from host_sim import replay
    from host_sim.logs.writer import write_csv
    from soc_core.catalogue import split_method
    from soc_core.estimator import check_start

    outputs = _outputs(logs, output, out_dir)
    refuse_overwrite([*outputs, report], [*logs, cell, split_method(method)[0]])
    check_start(initial_soc, initial_soc_std)
    design = options.load_design(cell, method, step, settings, features, 1 if series is None else series, parallel)

    reported: dict[Path, replay.Estimate] = {}  # kept only for a report, since they are large

    def run(path: Path, destination: Path) -> dict[str, Any]:
        try:
            log = load_log(path, log_options)
            fitted = design if series else replace(design, series=log.cells)
            result = replay.estimate(fitted, log, initial_soc=initial_soc, initial_soc_std=initial_soc_std)
            write_csv(destination, result.columns())
        except CellgaugeError as error:  # one bad file must not cost the others' results
            note(f"error: {error}")
            return {"log": path, "error": str(error)}
        for message in result.notes():
            warn(message)
        if report:
            reported[destination] = result
        errors = result.errors(settle)
        if errors is None and result.log.soc_ref is not None:
            warn(f"{path} has no reference SOC from {settle:g} s on, so it has no errors.")
        return {
            "log": path,
            "output": destination,
            "steps": len(result.log),
            "final_soc": float(result.outputs["soc"][-1]),
            "error_points": errors and asdict(errors),
            "flags": result.flag_counts(),
        }

    if jobs == 1:  # in this thread, so that Ctrl-C stops it at once
        results = list(map(run, logs, outputs))
    else:
        with ThreadPoolExecutor(jobs) as pool:  # the reader and the compiled kernels let go of the GIL
            results = list(pool.map(run, logs, outputs))
    if as_json:
        print_json({"method": method, "logs": results})
    else:
        _print([result for result in results if "error" not in result])
    failures = [result["error"] for result in results if "error" in result]
    if report and reported:
        from host_sim.reports.estimate import write_estimate_report

        write_estimate_report([reported[path] for path in outputs if path in reported], report, settle, failures)
    if failures:
        raise typer.Exit(2)


def _outputs(logs: list[Path], output: Path | None, out_dir: Path | None) -> list[Path]:
    if output and not out_dir and len(logs) == 1:
        return [output]
    if output or not out_dir:
        raise CellgaugeError("Give either --output, for one log, or --out-dir, for any number.")
    stems = [Path(log.stem).stem if log.suffix.lower() == ".gz" else log.stem for log in logs]
    # Some file systems ignore case. A numbered name must not take that of a later log.
    reserved, taken, names = {stem.casefold() for stem in stems}, set(), []
    for log, stem in zip(logs, stems, strict=True):
        name, count = stem, 1
        while name.casefold() in taken or (count > 1 and name.casefold() in reserved):
            count += 1
            name = f"{stem}_{count}"
        if count > 1:
            warn(f"{log} has the name of another log, so its estimate is {name}.csv.")
        taken.add(name.casefold())
        names.append(out_dir / f"{name}.csv")
    return names


def _print(results: list[dict[str, Any]]) -> None:
    scored = any(result["error_points"] for result in results)
    rows = [
        [str(result["output"]), f"{result['steps']:,}", f"{100 * result['final_soc']:.1f} %"]
        + (
            [f"{value:.2f}" for value in result["error_points"].values()]
            if result["error_points"]
            else ["-"] * 3 * scored
        )
        for result in results
    ]
    if rows:
        print_table(["estimate", "steps", "final SOC"] + ["RMSE, points", "mean", "max"] * scored, rows)
