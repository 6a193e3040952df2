"""A gauge for cells in series: the full estimator follows their mean, and `Cells` follows how each differs."""

from typing import Any

from codegen.language import ONE, ZERO, Array, Record, f32, kernel, maximum, minimum, u32, zeros
from codegen.language.maths import FLOAT_MAX
from soc_core.gauge.cells import Cells, PackOutput
from soc_core.gauge.features.feature import Extremes, Status
from soc_core.gauge.features.selection import Features
from soc_core.gauge.gauge import Gauge
from soc_core.method import flags
from soc_core.method.core import Core
from soc_core.method.settings import Setup


class PackGauge(Gauge):
    """The whole state of the gauge. Its fields are private, and may change between releases."""

    cells: Cells

    def __init__(self, setup: Setup, core: Core, features: Features, series: int) -> None:
        super().__init__(setup, core, features)
        self.cells = Cells(setup, series)

    def new_output(self, *extras: type[Record]) -> Any:
        out = super().new_output(PackOutput, *extras)
        out.cell_soc, out.balance_ah = zeros(len(self.cells.soc_offset)), zeros(len(self.cells.soc_offset))
        return out

    @kernel
    def step(self, current_a: f32, voltage_v: Array, temperature_c: f32, out: Any) -> None:  # type: ignore[override]
        """Take one sample. The current is the mean since the last call, and is positive on discharge."""
        total_v = ZERO
        low_v = FLOAT_MAX
        high_v = ZERO
        valid = u32(0)
        for i in range(len(self.cells.soc_offset)):
            cell_v = voltage_v[i]
            if self.sensors.is_possible(cell_v):
                total_v += cell_v
                low_v = minimum(cell_v, low_v)
                high_v = maximum(cell_v, high_v)
                valid = u32(valid + 1)
        # With no valid cell the mean is 0 V, which is invalid too.
        faults = self.sensors.check(current_a, total_v / maximum(f32(valid), ONE), temperature_c)
        sample = self.sensors.sample(faults)
        if valid == 0:
            low_v = sample.voltage_v
            high_v = sample.voltage_v
        elif valid < len(self.cells.soc_offset):
            faults |= flags.CELL_INVALID
        if self.awake == 0:
            self.cells.wake()
        self.estimate(sample, faults, high_v, self.cells.full_soc, out)
        span = self.cells.update(sample, voltage_v, self.sensors, out)
        extremes = Extremes(span.low_soc, low_v, span.high_soc, high_v, ONE + self.cells.highest_resistance_offset())
        self.features.update(Status(sample, extremes, out.pack_soc, out.flags), self.core, out)

    @kernel
    def step_row(self, row: Array, out: Any) -> None:
        voltage_v = zeros(len(self.cells.soc_offset))
        for i in range(len(voltage_v)):
            voltage_v[i] = row[1 + i]
        self.step(row[0], voltage_v, row[1 + len(voltage_v)], out)

    @kernel
    def step_alike(self, current_a: f32, voltage_v: f32, temperature_c: f32, out: Any) -> None:
        """Step with every cell at about this voltage."""
        voltages_v = zeros(len(self.cells.soc_offset))
        for i in range(len(voltages_v)):
            voltages_v[i] = voltage_v + f32(0.003) * f32(i % 5)
        self.step(current_a, voltages_v, temperature_c, out)
