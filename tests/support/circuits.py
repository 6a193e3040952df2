"""A float64 RC circuit with known parameters, and observers to run on it in plain CPython."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from codegen.language import f32
from soc_core.method.core import Method, Sample
from soc_core.method.hardware import Hardware
from soc_core.method.settings import Setup, settings_of
from soc_core.published.observer import Observer
from tests.support.cells import nmc_cell

CELL = nmc_cell()


@dataclass(frozen=True)
class Circuit:
    """By default, the circuit that `CELL` describes."""

    r0_ohm: float = 0.024
    pairs: tuple = ((0.012, 10.0), (0.016, 200.0))  # resistance and time constant

    def run(self, current_a, soc, step_s=1.0, cell=CELL):
        """The voltage and the SOC after each step, from rest."""
        socs = soc - np.cumsum(current_a) * step_s / (3600 * cell.capacity_ah)
        voltage_v = cell.ocv_v(socs) - self.r0_ohm * current_a
        for r_ohm, tau_s in self.pairs:
            keep = np.exp(-step_s / tau_s)
            voltage_v -= lfilter([r_ohm * (1 - keep)], [1, -keep], current_a)
        return voltage_v, socs


def pulses(steps, seed=0, longest=30, mean_a=0.3, peak_a=4.0):
    """A step at rest, and then pulses of random size and length."""
    rng = np.random.default_rng(seed)
    levels = np.repeat(mean_a + rng.uniform(-peak_a, peak_a, steps), rng.integers(1, longest, steps))
    return np.append(0.0, levels[: steps - 1])


def observer(model, filter_, identifier=None, *, cell=CELL, step_s=1.0, **settings):
    method = Method(core=Observer, model=model, identifier=identifier, filter=filter_)
    known = settings_of(Hardware) | method.settings()
    assert settings.keys() <= known.keys()
    values = {name: setting.check(settings.get(name, setting.default)) for name, setting in known.items()}
    return Observer(Setup(cell, step_s, values), method)


def drive(core, current_a, voltage_v, soc, soc_std):
    """Start from a trusted SOC, and yield after each step."""
    core.reset(f32(soc), True)
    core.set_soc(f32(soc), f32(soc_std**2))
    samples = [Sample(f32(i), f32(v), f32(25.0), True) for i, v in zip(current_a, voltage_v, strict=True)]
    core.wake(samples[0])
    for sample in samples:
        assert core.step(sample) == 0
        yield sample
