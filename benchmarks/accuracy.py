"""The tables of docs/accuracy.md: python -m benchmarks.accuracy [TABLE]..."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.scoring import CELLS, SHARED, calibrated, calibration_logs, facts, score
from host_sim.calibration.calibrate import calibrate
from host_sim.logs.log import Log
from host_sim.logs.reader import read_log
from soc_core.catalogue import method_names
from soc_core.cell.description import as_row, as_table
from soc_core.cell.generic import generic_cell, pulse_resistance_ohm
from soc_core.design import Design
from tests.soc_core.robust.test_year import live_a_year

SEEDS = (0, 1, 2)
SIMULATED = Path("build/simulated-cells")  # written by benchmarks.simulated_cells
TUNED = (
    "voltage_noise_v", "model_error", "load_error", "start_load_c", "start_load_std_c", "resistance_std", "count_std",
    "offset_std_c", "offset_odds", "ageing_odds", "other_odds",
)  # fmt: skip
SWITCHED_OFF = {
    "Weighing the causes (one Gaussian prior)": {"other_odds": 1e9},
    "The FFRLS": {"resistance_std": 0.0},
    "Resistance as a sign of lost capacity": {"ageing_odds": 0.0},
    "The cause of a poor current sensor": {"offset_odds": 0.0},
    "The model's lasting error at rest": {"model_error": 0.0},
    "The model's lasting error under load": {"load_error": 0.0},
    "The state for the load before a start": {"start_load_std_c": 0.0},
    "The guess at that load": {"start_load_c": 0.0},
    "Cutting off spikes": {"outlier_v": 10.0},
    "The window (a correction every step)": {"window_s": 0.0},
}


def zeroed(table):
    return as_table(np.zeros_like(table))


LEFT_OUT = {
    "Hysteresis": lambda cell: replace(cell, hysteresis_v=as_row(np.zeros(len(cell.socs)))),
    "The diffusion lag": lambda cell: replace(
        cell, pairs=tuple(replace(pair, lag_s=as_row(np.zeros(len(pair.lag_s)))) for pair in cell.pairs)
    ),
    "The OCV's shift with temperature": lambda cell: replace(cell, ocv_shift_v=zeroed(cell.ocv_shift_v)),
    "The error table (20 mV throughout)": lambda cell: replace(
        cell, error_v=as_table(np.full_like(cell.error_v, 0.02))
    ),
}


def row(label, figures):
    print(f"| {label} | {' | '.join(figures)} |", flush=True)


def mean_rmse(design, folder, seeds=(0,)):
    return np.mean([score(design, folder, seed)["mean"] for seed in seeds])


def means(label, design_for, seeds=(0,)):
    row(label, [f"{mean_rmse(design_for(folder), folder, seeds):.2f}" for folder in CELLS.values()])


def full_row(label, design, folder, seed=0):
    figures = score(design, folder, seed)
    row(label, [f"{value:.{0 if name == 'covered_%' else 2}f}" for name, value in figures.items()])


def scenarios():
    for seed in SEEDS:
        for name, folder in CELLS.items():
            full_row(f"{name}, seed {seed}", Design(calibrated(folder)), folder, seed)


def methods():
    for method in method_names():
        means(f"`{method}`", lambda folder, method=method: Design(calibrated(folder), method))


def parts():
    means("Nothing", lambda folder: Design(calibrated(folder)), SEEDS)
    for label, settings in SWITCHED_OFF.items():
        means(label, lambda folder, settings=settings: Design(calibrated(folder), settings=settings), SEEDS)
    for label, change in LEFT_OUT.items():
        means(label, lambda folder, change=change: Design(change(calibrated(folder))), SEEDS)


def steps():
    for step_s in (0.1, 1.0, 5.0, 10.0, 60.0):
        means(f"{step_s:g} s", lambda folder, step_s=step_s: Design(calibrated(folder), step_s=step_s))


def discharge_leg(slow):
    rows = int(np.argmax(slow.charge_out_ah())) + 1
    return Log(slow.time_s[:rows], slow.current_a[:rows], slow.voltage_v[:rows], slow.temperature_c[:rows])


def warm_log(drives):
    return min(drives, key=lambda log: abs(log.temperature_c.mean() - 25))


def unlabelled(logs):
    return [replace(log, soc_ref=None) for log in logs]


FEWER_LOGS = {
    "No `soc_ref`": lambda drives, slow: (unlabelled(drives), unlabelled([slow])),
    "No slow test": lambda drives, slow: (drives, []),
    "No slow test and no `soc_ref`": lambda drives, slow: (unlabelled(drives), []),
    "One drive log at 25 °C and the slow discharge": lambda drives, slow: (
        unlabelled([warm_log(drives)]),
        [discharge_leg(slow)],
    ),
    "The slow test alone": lambda drives, slow: ([], [slow]),
}


def cell_from(choose, folder):
    return calibrate(*choose(*calibration_logs(folder)), **facts(folder)).cell


def logs():
    for label, choose in FEWER_LOGS.items():
        means(
            label,
            lambda folder, choose=choose: Design(cell_from(choose, folder)),
        )
    pulses, slow = (read_log(SHARED / f"data/raw/digatron_{test}_25c.mat") for test in ("hppc", "c20"))
    full_row("NCA from the raw HPPC and C/20 files", Design(calibrate([pulses], [slow]).cell), CELLS["NCA"])


def generic():
    """Each generic cell on a cell that it was not fitted to, and again with five OCV points and a resistance."""
    for chemistry, folder in [
        ("nca", CELLS["NMC"]),
        ("nmc", SIMULATED / "pybamm-nmc532"),
        ("lfp", SIMULATED / "pybamm-lfp"),
    ]:
        truth = calibrated(folder)
        points = {soc: float(truth.ocv_v(soc)) for soc in (0.1, 0.3, 0.5, 0.7, 0.9)}
        datasheet = {"ocv_points": points, "resistance_ohm": pulse_resistance_ohm(truth)}
        for label, known in [("", {}), (", with a datasheet", datasheet)]:
            cell = generic_cell(chemistry, **facts(folder), **known)
            full_row(f"`{chemistry}` on {folder.name}{label}", Design(cell), folder)


def simulated():
    for folder in sorted(SIMULATED.iterdir()):
        full_row(folder.name, Design(calibrated(folder)), folder)


def year():
    for name, full_every_days in [("NMC", 0), ("LFP", 7)]:
        for offset_c in (0.005, -0.002):
            errors, stds, capacities = live_a_year(name, offset_c, full_every_days)
            rmse, covered = np.sqrt(np.mean(errors**2)), np.mean(np.abs(errors) <= 2 * stds)
            row(
                f"{name}, {offset_c:+}C",
                [f"{100 * rmse:.2f}", f"{100 * covered:.0f}", f"{100 * (capacities[-1] - 1):+.1f}"],
            )


def third_cell():
    """Draw settings within a factor of 3 of the defaults, choose the best on two cells, and score it on the third."""
    known, random = Design(calibrated(CELLS["NCA"])).known_settings(), np.random.default_rng(0)
    draws = [{name: known[name].default * 3 ** random.uniform(-1, 1) for name in TUNED} for _ in range(30)]
    scores = np.array([[mean_rmse(Design(calibrated(f), settings=draw), f) for f in CELLS.values()] for draw in draws])
    others = np.log(scores).sum(axis=1, keepdims=True) - np.log(scores)
    row("Chosen on the other two cells", [f"{scores[best, k]:.2f}" for k, best in enumerate(others.argmin(axis=0))])
    row("The median draw", [f"{value:.2f}" for value in np.median(scores, axis=0)])
    row("The worst draw", [f"{value:.2f}" for value in scores.max(axis=0)])


TABLES = {
    table.__name__: table for table in (scenarios, methods, parts, steps, logs, generic, simulated, year, third_cell)
}

if __name__ == "__main__":
    for name in sys.argv[1:] or TABLES:
        print(f"\n{name}")
        TABLES[name]()
