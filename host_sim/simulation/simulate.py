"""A load profile run on a simulated cell, as a log."""

import math
from copy import copy

import numpy as np
from numpy.typing import NDArray

from codegen.errors import CellgaugeError
from host_sim.logs.log import Floats, Log
from host_sim.logs.resample import MAX_STEPS
from host_sim.simulation.plant import Plant
from host_sim.simulation.profiles import LoadProfile, load_profile
from soc_core.cell.description import Cell

BLOCK_STEPS = 8192


def simulate(
    cell: Cell,
    profile: str,
    *,
    c_rate: float = 1.0,
    initial_soc: float | None = None,
    temperature_c: float = 25.0,
    step_s: float = 1.0,
    duration_s: float | None = None,
    current_noise_a: float = 0.0,
    voltage_noise_v: float = 0.0,
    seed: int = 0,
) -> Log:
    """Run from rest until the voltage limit, an empty or full cell, or `duration_s`. `soc_ref` is the true SOC.

    The cell starts full, or empty for a charge. The noises are standard deviations of Gaussian sensor noise.
    """
    load = load_profile(profile, cell.capacity_ah, c_rate)
    plant = Plant(cell, step_s, float(c_rate >= 0) if initial_soc is None else initial_soc, temperature_c)
    if not (0 <= current_noise_a < math.inf and 0 <= voltage_noise_v < math.inf and seed >= 0):
        raise CellgaugeError("The noises and the seed cannot be negative. Give zero or more.")
    current_a, voltage_v, soc = _run(plant, load, _most_steps(cell, load, step_s, duration_s))
    if len(soc) < 2:
        raise CellgaugeError(
            f"At SOC {soc[0]:g}, the first step takes {cell.name} past its limits.\n"
            "Lower --c-rate or --step, or change --initial-soc."
        )
    time_s = np.round(np.arange(len(soc)) * float(step_s), 9)
    notes: tuple[str, ...] = ()
    if duration_s is not None and time_s[-1] < duration_s - step_s:
        notes = (f"the cell reached its limit after {time_s[-1]:g} s, so the log ends there.",)
    noise = np.random.default_rng(seed)
    return Log(
        time_s,
        current_a + noise.normal(0, current_noise_a, len(soc)),
        voltage_v + noise.normal(0, voltage_noise_v, len(soc)),
        np.full(len(soc), float(temperature_c)),
        soc,
        name=f"simulated {profile}",
        notes=notes,
    )


def _most_steps(cell: Cell, load: LoadProfile, step_s: float, duration_s: float | None) -> int:
    if duration_s is not None and not duration_s >= step_s:
        raise CellgaugeError(f"--duration is {duration_s:g} s. Give at least one step, {step_s:g} s.")
    stored_a = abs(load.mean_a) * (cell.coulombic_efficiency if load.mean_a < 0 else 1)
    to_the_end_s = 3600 * cell.capacity_ah / stored_a + load.period_s if stored_a else math.inf
    steps = min(to_the_end_s, duration_s or math.inf) / step_s
    if steps > MAX_STEPS:
        raise CellgaugeError(f"That could take more than {MAX_STEPS:,} steps. Give a --duration, or a longer --step.")
    return math.floor(steps + 1e-6)


def _run(plant: Plant, load: LoadProfile, steps: int) -> tuple[Floats, Floats, Floats]:
    cell, at_rest = plant.cell, np.zeros(1)
    blocks = [np.array([at_rest, *plant.run(at_rest)])]
    for first_step in range(0, steps, BLOCK_STEPS):
        current_a = load.currents_a(plant.step_s, min(BLOCK_STEPS, steps - first_step), first_step)
        if load.mean_a > 0:
            _refuse_overcharge(plant, current_a)
        voltage_v, soc = plant.run(current_a)
        past = _overcharges(cell, current_a, voltage_v, soc) | (current_a > 0) & ((voltage_v < cell.v_min) | (soc < 0))
        blocks.append(np.array([current_a, voltage_v, soc])[:, : past.argmax() if past.any() else None])
        if past.any():
            break
    current_a, voltage_v, soc = np.hstack(blocks)
    return current_a, voltage_v, soc


def _overcharges(cell: Cell, current_a: Floats, voltage_v: Floats, soc: Floats) -> NDArray[np.bool_]:
    return (current_a < 0) & ((voltage_v > cell.v_max) | (soc > 1))


def _refuse_overcharge(plant: Plant, current_a: Floats) -> None:
    """Cut short, in place, each charge pulse that would pass the upper limit, as a BMS does with braking."""
    while (over := _overcharges(plant.cell, current_a, *copy(plant).run(current_a))).any():
        rest = current_a[over.argmax() :]
        rest[np.logical_and.accumulate(rest < 0)] = 0
