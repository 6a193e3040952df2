"""Designs that between them use every method, every feature, and a pack."""

import os

import numpy as np

from soc_core.catalogue import method_names
from soc_core.design import Design
from soc_core.gauge.features.selection import FEATURES
from tests.support.cells import nmc_cell

DESIGNS = {
    **{method: Design(nmc_cell(), method) for method in method_names()},
    "features": Design(nmc_cell(), features=tuple(FEATURES)),
    "pack": Design(nmc_cell(), features=tuple(FEATURES), series=4),
}
# The slowest checks take these, which between them have the gauge, the features, a pack and each kind of core.
THOROUGH = bool(os.environ.get("CELLGAUGE_THOROUGH"))
SAMPLED = list(DESIGNS) if THOROUGH else ["pack", "voltage-only", "ffrls-ukf", "pcffrls-mcaekf"]


def drive_samples(steps, series=1):
    """Pulses on something like `nmc_cell` while it warms, with two bad samples."""
    random = np.random.default_rng(2)
    current_a = np.repeat(random.normal(1.5, 3.0, steps), 3)[:steps] + random.normal(0, 0.01, steps)
    polarisation_v = np.convolve(current_a, 0.0012 * 0.9 ** np.arange(50))[:steps]
    voltage_v = 3.95 - np.cumsum(current_a) / 10_000 - 0.026 * current_a - polarisation_v
    voltages_v = voltage_v[:, None] + random.normal(0, 0.002, (steps, series))
    samples = np.column_stack([current_a, voltages_v, np.linspace(10, 30, steps)]).astype(np.float32)
    samples[steps // 2, 0], samples[steps // 3, 1] = np.nan, 0.0
    return samples


def write_drive(path, steps, series=1):
    voltages = ["voltage_v"] if series == 1 else [f"voltage_v_{k + 1}" for k in range(series)]
    table = np.column_stack([np.arange(1, steps + 1), drive_samples(steps, series)])
    header = ",".join(["time_s", "current_a", *voltages, "temperature_c"])
    np.savetxt(path, table, "%.9g", ",", header=header, comments="")
    return path
