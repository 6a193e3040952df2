"""The core that only counts charge."""

from typing import Final

from codegen.errors import CellgaugeError
from codegen.language import ZERO, f32, kernel, maximum, minimum, sqrt, u32
from soc_core.method import flags
from soc_core.method.core import UNKNOWN_VARIANCE, Core, Method, Sample
from soc_core.method.counter import Counter
from soc_core.method.reading import FOR_EVER_S, SLEEP_VARIANCE_PER_S, VoltageReader, rules_out
from soc_core.method.settings import Setting, Setup
from soc_core.published.bias import capacity_error


class Counting(Core):
    """Charge counting. It believes a guess, and reads the voltage only when it has lost count."""

    settings = (
        Setting("initial_soc_std", 0.02, 0.0, 0.25, "The standard deviation of a guess of the SOC"),
        Setting("count_error", 0.01, 0.0, 1.0, "The share of the counted charge that is added to the error bar"),
    )

    step_s: Final[f32]
    guess_std: Final[f32]
    count_error: Final[f32]
    capacity_error: Final[f32]
    offset_soc: Final[f32]  # what the sensor's offset may add in a step

    counter: Counter
    reader: VoltageReader
    deviation: Counter  # it grows in steps as small as those of the SOC
    unseen_variance: f32  # from charge that may have flowed since the last usable sample
    asleep_s: f32
    # These only widen the error bar.
    counted_from: f32  # the SOC that was last set
    drift: Counter  # what the offset may have added since
    guess_variance: f32  # from a guess that the voltage disagreed with
    guessed: u32  # whether a guess has yet to meet the voltage

    def __init__(self, setup: Setup, method: Method) -> None:
        if method.model or method.identifier or method.filter:
            raise CellgaugeError("Counting runs no model, identifier or filter. Give the method the core Observer.")
        self.step_s = f32(setup.step_s)
        self.guess_std = f32(setup["initial_soc_std"])
        self.count_error = f32(setup["count_error"])
        self.counter = Counter(setup)
        self.reader = VoltageReader(setup.cell)
        self.deviation = Counter(setup)
        self.drift = Counter(setup)
        self.capacity_error = f32(capacity_error(setup))
        self.offset_soc = f32(setup["current_offset_error_a"] * self.counter.soc_per_a)

    @kernel
    def reset(self, soc: f32, known: bool) -> None:
        self.counter.set(soc)
        self.deviation.set(self.guess_std)
        self.counted_from = soc
        self.guessed = u32(1) if known else u32(0)
        if not known:
            self.widen(UNKNOWN_VARIANCE)

    @kernel
    def wake(self, sample: Sample) -> None:
        if self.guessed != 0:  # it is believed, but doubted by as much as the voltage disagrees
            gap = self.reader.read(sample, FOR_EVER_S).soc - self.counter.soc
            self.guess_variance = gap * gap
            self.guessed = u32(0)
        if self.asleep_s > ZERO:
            reading = self.reader.read(sample, self.asleep_s)
            if rules_out(reading, self.counter.soc, self.asleep_s):
                self.set_soc(reading.soc, reading.variance)
            self.asleep_s = ZERO

    @kernel
    def update(self, elapsed_s: f32, mean_current_a: f32, sample: Sample) -> u32:
        steps = elapsed_s / self.step_s
        change = self.counter.change(mean_current_a) * steps
        self.counter.add(change)
        self.deviation.add(self.count_error * abs(change))
        self.drift.add(self.offset_soc * steps)
        if sample.usable and self.unseen_variance > ZERO:
            reading = self.reader.read(sample, FOR_EVER_S)
            if reading.variance <= self.unseen_variance:
                self.set_soc(reading.soc, reading.variance)
            self.unseen_variance = ZERO
        return flags.NONE

    @kernel
    def soc(self) -> f32:
        return self.counter.soc

    @kernel
    def soc_variance(self) -> f32:
        return minimum(self.deviation.soc * self.deviation.soc, UNKNOWN_VARIANCE)

    @kernel
    def reported_variance(self) -> f32:
        """A wrong capacity acts on the net charge since the start, and an offset on the time."""
        misjudged = self.capacity_error * (self.counter.soc - self.counted_from)
        counted = self.soc_variance() + misjudged * misjudged + self.drift.soc * self.drift.soc
        return maximum(minimum(counted, UNKNOWN_VARIANCE), self.guess_variance)

    @kernel
    def set_soc(self, soc: f32, variance: f32) -> None:
        self.counter.set(soc)
        self.deviation.set(sqrt(variance))
        self.unseen_variance = ZERO
        self.asleep_s = ZERO
        self.counted_from = soc
        self.drift.set(ZERO)
        self.guess_variance = ZERO
        self.guessed = u32(0)

    @kernel
    def widen(self, variance: f32) -> None:
        self.deviation.set(sqrt(self.soc_variance() + variance))
        self.unseen_variance = minimum(self.unseen_variance + variance, UNKNOWN_VARIANCE)

    @kernel
    def doubt_count(self, elapsed_s: f32, variance: f32) -> None:
        """A guess is counted like any current: one voltage under load would often be further off."""
        self.deviation.set(sqrt(self.soc_variance() + variance))

    @kernel
    def sleep(self, seconds: f32) -> None:
        self.deviation.set(sqrt(self.soc_variance() + SLEEP_VARIANCE_PER_S * seconds))
        self.asleep_s = minimum(self.asleep_s + seconds, FOR_EVER_S)
