"""The samples between two corrections. A model's errors last for minutes, so their means lose nothing."""

from typing import Final

from codegen.language import HALF, ONE, ZERO, Array, Record, f32, kernel, zeros
from soc_core.cell.calibrated import Dynamics
from soc_core.cell.description import MAX_PAIRS, Cell


class Means(Record):
    """What the voltage depends on, and the voltage: as sums in the open window, and as means in the closed one."""

    samples: f32
    seconds: f32
    counted_soc: f32  # for the calibrated capacity, with the learned offset taken off
    voltage_v: f32
    current_a: f32
    bent_a: f32
    pair_a: Array

    def __init__(self) -> None:
        self.pair_a = zeros(MAX_PAIRS)


class Windows(Record):
    """One window fills while the filters work through the one before."""

    middle_v: Final[f32]  # taken off the voltages, so that thousands of them add up well in float32

    open: Means
    closed: Means

    def __init__(self, cell: Cell) -> None:
        self.middle_v = f32(cell.ocv(0.5))
        self.open, self.closed = Means(), Means()

    @kernel
    def add(self, voltage_v: f32, current_a: f32, bent_a: f32, cell: Dynamics) -> None:
        self.open.samples += ONE
        self.open.voltage_v += voltage_v - self.middle_v
        self.open.current_a += current_a
        self.open.bent_a += bent_a
        for j in range(MAX_PAIRS):
            self.open.pair_a[j] += cell.pair_a[j]

    @kernel(rare=True)
    def drop_samples(self) -> None:
        """Forget the open window's samples, and keep its count."""
        self.open.samples = ZERO
        self.open.voltage_v = ZERO
        self.open.current_a = ZERO
        self.open.bent_a = ZERO
        for j in range(MAX_PAIRS):
            self.open.pair_a[j] = ZERO

    @kernel(rare=True)
    def clear(self) -> None:
        self.drop_samples()
        self.open.seconds = ZERO
        self.open.counted_soc = ZERO

    @kernel(rare=True)
    def close(self) -> None:
        share = ONE / self.open.samples if self.open.samples > ZERO else ZERO
        self.closed.samples = self.open.samples
        self.closed.seconds = self.open.seconds
        self.closed.counted_soc = self.open.counted_soc
        self.closed.voltage_v = self.middle_v + share * self.open.voltage_v
        self.closed.current_a = share * self.open.current_a
        self.closed.bent_a = share * self.open.bent_a
        for j in range(MAX_PAIRS):
            self.closed.pair_a[j] = share * self.open.pair_a[j]
        self.clear()


@kernel
def soc_since_middle(window: Means) -> f32:
    """What was counted after the mean time of the samples, each of which ends a step."""
    return HALF * window.counted_soc * (ONE - ONE / window.samples)
