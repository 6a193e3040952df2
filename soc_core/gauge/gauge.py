"""The gauge: what `cg_init`, `cg_step` and the rest of the C interface do."""

from functools import cache
from typing import Any, Final

from codegen.language import (
    HALF,
    ONE,
    TWO,
    ZERO,
    Array,
    Record,
    bits,
    clamp,
    f32,
    kernel,
    maximum,
    minimum,
    sqrt,
    u32,
)
from codegen.language.record import set_word, word_count
from soc_core.gauge.cells import OneCell
from soc_core.gauge.charge_end import ChargeEnd
from soc_core.gauge.features.feature import Extremes, Status
from soc_core.gauge.features.selection import Features
from soc_core.gauge.interval import LONGEST_INTERVAL_S, MOST_COUNTED_SOC, SHORTEST_INTERVAL_S, Interval, Uncounted
from soc_core.gauge.sensors import Sensors, VoltageSensors
from soc_core.method import flags
from soc_core.method.core import UNKNOWN_VARIANCE, Core, Sample
from soc_core.method.settings import Setup

FIRST_DOUBT = f32(0.001)
MOST_DOUBT = f32(0.05)
DOUBT_GROWTH_PER_S = f32(1e-5)
DOUBT_DECAY_PER_S = f32(1e-4)
UNSEEN_SOC_PER_S = f32(1 / 3600)  # with no current to count, allow for 1C
INFERRED_ERROR = f32(0.3)  # of a current that was inferred from the voltage
MOST_INFERRED_VARIANCE = f32(0.1**2)
LONGEST_SLEEP_S = f32(1e9)
# With no voltage and no current for this long, the battery may have been changed.
LEAST_ABSENCE_S = f32(3.0)
# In a sleep this long a fast charger could fill the cell, so after it every method takes any SOC to be possible.
SWAP_SLEEP_S = f32(1000.0)
NOTABLE_SOC = f32(0.002)  # with less charge than this in an update, it does not matter what happened first

# The values of `awake`. While ABSENT there has been neither a voltage nor a load, and while BLIND only no voltage.
# DROWSY is asleep while an update counts the charge, which must come before the voltage is held against the SOC.
ASLEEP, AWAKE, ABSENT, BLIND, DROWSY = u32(0), u32(1), u32(2), u32(3), u32(4)


class Output(Record):
    """The results of one step."""

    soc: f32  # 0 to 1
    soc_std: f32  # one standard deviation of its error
    flags: u32  # the FLAG bits that this step raised
    model: Record  # the method's predicted voltage and parameters


@cache
def _output_class(extras: tuple[type[Record], ...]) -> type[Output]:
    """One flat struct, with the fields of `Output` first."""
    return type("Output", (*reversed(extras), Output), {"__doc__": Output.__doc__, "__module__": __name__})


class Gauge(Record):
    """The whole state of the gauge. Its fields are private, and may change between releases."""

    step_s: Final[f32]
    core_infers: Final[bool]  # the current, which is then not read
    has_update: Final[bool]

    core: Core
    sensors: Sensors
    charge_end: ChargeEnd
    uncounted: Uncounted
    doubt: f32  # added to the error bar during a sensor fault, and for a while after
    awake: u32
    calm: u32  # 1 while awake with no doubt
    absent_s: f32
    cells: OneCell
    features: Features  # last, so that a snapshot can outlive a change of features

    def __init__(self, setup: Setup, core: Core, features: Features) -> None:
        self.step_s = f32(setup.step_s)
        self.core_infers = not core.needs_current
        self.has_update = core.has_update()
        self.core = core
        self.sensors = VoltageSensors(setup) if self.core_infers else Sensors(setup)
        self.charge_end = ChargeEnd(setup, core.needs_current)
        self.uncounted = Uncounted(setup)
        self.cells = OneCell()
        self.features = features

    def new_output(self, *extras: type[Record]) -> Any:
        out = _output_class((*extras, *self.features.outputs()))()  # type: ignore[arg-type]
        out.model = self.core.new_report()
        return out

    @kernel(rare=True)
    def init(self, soc: f32) -> None:
        """Start afresh, from a guess of the SOC (0 to 1) or from CG_SOC_UNKNOWN. The voltage can overrule a guess."""
        for word in range(word_count(self)):
            set_word(self, word, u32(0))
        known = bool(ZERO <= soc <= ONE)
        self.sensors.reset()
        self.cells.reset()
        self.core.reset(soc if known else HALF, known)

    @kernel(rare=True)
    def set_soc(self, soc: f32, soc_std: f32) -> None:
        """Set an SOC that you trust, with its standard deviation. Ignored unless both are within 0 to 1."""
        if ZERO <= soc <= ONE and ZERO <= soc_std <= ONE:
            self.core.set_soc(soc, clamp(soc_std * soc_std, f32(1e-10), UNKNOWN_VARIANCE))

    @kernel(rare=True)
    def sleep(self, seconds: f32) -> None:
        """Say that time has passed with no samples and no load. Ignored unless `seconds` is above zero."""
        if seconds > ZERO:
            held_s = minimum(seconds, LONGEST_SLEEP_S)
            self.core.sleep(held_s)
            self.features.sleep(held_s)
            self.cells.sleep(held_s)
            self.sensors.wiring.interrupt()
            self.charge_end.let_go()
            self.awake = ASLEEP
            self.calm = u32(0)

    @kernel(rare=True)
    def charge_complete(self) -> None:
        """Say that the charger has finished. The next sample takes it in, unless its voltage rules that out."""
        self.charge_end.tell()
        self.features.charge_complete()

    @kernel
    def step(self, current_a: f32, voltage_v: f32, temperature_c: f32, out: Any) -> None:
        """Take one sample. The current is the mean since the last call, and is positive on discharge."""
        self.advance(self.step_s, current_a, current_a, voltage_v, temperature_c, out)

    @kernel(rare=True)
    def update(
        self, elapsed_s: f32, mean_current_a: f32, current_a: f32, voltage_v: f32, temperature_c: f32, out: Any
    ) -> None:
        """Take one sample in place of a step, `elapsed_s` after the last. Positive currents discharge.

        The mean current over that time comes from a charge counter, or is NaN. The rest are all of this instant.
        """
        interval = self.check_interval(elapsed_s, mean_current_a, current_a)
        if self.awake == DROWSY:
            self.advance(interval.elapsed_s, interval.mean_a, interval.current_a, voltage_v, temperature_c, out)
            interval = self.rouse(interval)
        self.advance(interval.elapsed_s, interval.mean_a, interval.current_a, voltage_v, temperature_c, out)
        out.flags |= interval.faults

    @kernel
    def check_interval(self, elapsed_s: f32, mean_current_a: f32, current_a: f32) -> Interval:
        """Settle how much time has passed and how much charge has flowed, whatever the caller says."""
        faults = flags.NONE
        seconds = maximum(elapsed_s, SHORTEST_INTERVAL_S)
        if not ZERO <= elapsed_s <= LONGEST_INTERVAL_S:
            faults = flags.INTERVAL_INVALID
            seconds = SHORTEST_INTERVAL_S
        if self.core_infers:
            return Interval(seconds, ZERO, ZERO, faults)

        mean_a = mean_current_a
        now_a = current_a
        counted = self.sensors.is_countable(mean_a)
        if not self.sensors.is_countable(now_a):
            faults |= flags.CURRENT_INVALID
            if not counted:
                return Interval(seconds, ZERO, now_a, faults)
            now_a = mean_a
        elif not counted:
            before_a = now_a if self.awake == ASLEEP else self.sensors.current_a
            mean_a = self.uncounted.guess_a(seconds, before_a, now_a, self.core)

        drawn_soc = mean_a * (self.uncounted.soc_per_as * seconds)
        if abs(drawn_soc) > MOST_COUNTED_SOC:
            # The count is of no use. As after a sleep, the voltage must show what has happened.
            faults |= flags.INTERVAL_INVALID if counted else flags.NONE
            self.sleep(seconds)
            seconds = SHORTEST_INTERVAL_S
            mean_a = now_a
        elif self.awake == ASLEEP and abs(drawn_soc) > NOTABLE_SOC:
            self.awake = DROWSY
        elif drawn_soc > NOTABLE_SOC:  # a charge that ended meanwhile no longer shows the SOC
            self.charge_end.let_go()
        self.sensors.allow_for(seconds, mean_a - now_a)
        return Interval(seconds, mean_a, now_a, faults)

    @kernel
    def rouse(self, counted: Interval) -> Interval:
        """The charge has been counted, so the same sample can now wake the core."""
        self.awake = ASLEEP
        self.calm = u32(0)
        return Interval(SHORTEST_INTERVAL_S, counted.current_a, counted.current_a, counted.faults)

    @kernel
    def advance(
        self, elapsed_s: f32, mean_a: f32, current_a: f32, voltage_v: f32, temperature_c: f32, out: Any
    ) -> None:
        """What a step and an update share."""
        faults = self.sensors.check(elapsed_s, current_a, voltage_v, temperature_c)
        sample = self.admit(elapsed_s, faults, self.sensors.voltage_v)
        self.estimate(elapsed_s, mean_a, sample, faults, sample.voltage_v, ZERO, out)
        if self.core_infers:
            sample = self.core.inferred(sample)
        flowed_a = self.flowed_a(mean_a, sample, faults)
        extremes = Extremes(out.soc, sample.voltage_v, out.soc, sample.voltage_v, ONE)
        self.features.update(Status(elapsed_s, flowed_a, sample, extremes, out.soc, out.flags), self.core, out)

    @kernel
    def take_row(self, row: Array, timed: bool, out: Any) -> None:
        """The row has the arguments of an update, of which a step takes the last."""
        if self.has_update and timed:
            self.update(row[0], row[1], row[2], row[3], row[4], out)
        else:
            self.step(row[2], row[3], row[4], out)

    @kernel
    def take_alike(self, timed: bool, given: Interval, voltage_v: f32, temperature_c: f32, out: Any) -> None:
        """Step or update with every cell at about this voltage."""
        if self.has_update and timed:
            self.update(given.elapsed_s, given.mean_a, given.current_a, voltage_v, temperature_c, out)
        else:
            self.step(given.current_a, voltage_v, temperature_c, out)

    @kernel
    def admit(self, elapsed_s: f32, faults: u32, voltage_v: f32) -> Sample:
        """The sample for the core."""
        if faults == 0 and self.calm != 0:
            return Sample(self.sensors.current_a, voltage_v, self.sensors.temperature_c, True)
        usable = bool((faults & flags.UNUSABLE) == 0 and not (self.has_update and self.awake == DROWSY))
        read = Sample(self.sensors.current_a, voltage_v, self.sensors.temperature_c, usable)
        current_a = self.weigh_faults(elapsed_s, read, faults)
        return Sample(current_a, voltage_v, read.temperature_c, read.usable)

    @kernel
    def flowed_a(self, mean_a: f32, sample: Sample, faults: u32) -> f32:
        """The mean current. A counter is of the same sensor, so it is set aside whenever the sample's current is."""
        set_aside = (faults & (flags.CURRENT_INVALID | flags.CURRENT_INFERRED)) != 0
        return mean_a if self.has_update and not self.core_infers and not set_aside else sample.current_a

    @kernel
    def estimate(
        self, elapsed_s: f32, mean_a: f32, sample: Sample, faults: u32, highest_v: f32, lead_soc: f32, out: Any
    ) -> None:
        """Run the estimator. A pack's first cell fills `lead_soc` before the mean cell."""
        if self.has_update:
            blind = (faults & flags.CURRENT_INVALID) != 0
            counted_a = self.core.idle_a() if blind else self.flowed_a(mean_a, sample, faults)
            raised = self.core.update(elapsed_s, counted_a, sample)
        else:
            raised = self.core.step(sample)
        if self.charge_end.is_near(highest_v) and sample.usable:
            loaded = self.core.inferred(sample) if self.core_infers else sample
            charging = self.charge_end.follow(elapsed_s, loaded, highest_v, lead_soc, self.core)
            raised |= charging

        out.soc = self.core.soc()
        out.soc_std = sqrt(self.core.reported_variance()) + self.doubt
        out.flags = faults | raised
        self.core.report(out.model)

    @kernel(rare=True)
    def weigh_faults(self, elapsed_s: f32, sample: Sample, faults: u32) -> f32:
        """Wake the core if that is due, and widen the error bar during a fault. Return the current to count."""
        if sample.usable:
            self.wake(sample)
        elif (faults & flags.VOLTAGE_INVALID) != 0 and AWAKE <= self.awake <= BLIND:
            self.watch_absence(elapsed_s, sample.current_a)
        if faults == 0:
            self.doubt = maximum(self.doubt - DOUBT_DECAY_PER_S * elapsed_s, ZERO)
            self.calm = u32(1) if bits(self.doubt) == 0 else u32(0)
            return sample.current_a

        self.calm = u32(0)
        self.sensors.conclude()
        self.doubt = clamp(self.doubt + DOUBT_GROWTH_PER_S * elapsed_s, FIRST_DOUBT, MOST_DOUBT)
        current_a = sample.current_a
        unseen_soc = UNSEEN_SOC_PER_S * elapsed_s
        most_variance = UNKNOWN_VARIANCE
        if (faults & flags.CURRENT_INFERRED) != 0:
            current_a = ZERO
            if (faults & (flags.VOLTAGE_FAULTS | flags.CURRENT_INVALID)) == 0:
                cell = self.sensors.wiring.cell
                current_a = cell.current_a(self.core.soc(), sample, elapsed_s)
                unseen_soc = INFERRED_ERROR * abs(current_a) * cell.soc_per_as * elapsed_s
                most_variance = MOST_INFERRED_VARIANCE
        variance = self.core.soc_variance()
        if (faults & flags.CURRENT_FAULTS) != 0 and variance < most_variance:
            # Unseen charge adds up step by step, so the deviation grows evenly, not the variance.
            self.core.widen(unseen_soc * (TWO * sqrt(variance) + unseen_soc))
        return current_a

    @kernel
    def watch_absence(self, elapsed_s: f32, current_a: f32) -> None:
        """The voltage is invalid. If a current flows meanwhile, the battery is still there, and the count holds."""
        loaded = abs(current_a) > TWO * self.sensors.wiring.idle_a
        if self.awake == AWAKE:  # the battery may have left within this step
            self.awake = ABSENT
            self.absent_s = ZERO
        elif loaded:
            self.awake = BLIND
        if not loaded:
            self.absent_s = minimum(self.absent_s + elapsed_s, LEAST_ABSENCE_S)

    @kernel
    def wake(self, sample: Sample) -> None:
        swapped = self.awake == ABSENT and self.absent_s >= LEAST_ABSENCE_S
        if swapped:
            self.core.sleep(SWAP_SLEEP_S)
            self.cells.reset()
            self.features.swap()
            self.charge_end.let_go()
        if swapped or self.awake == ASLEEP:
            self.core.wake(sample)
        if swapped:  # on a plateau, the voltage cannot tell this battery from one with quite another SOC
            hidden_variance = self.sensors.wiring.cell.hidden_variance(self.core.soc())
            self.core.widen(maximum(hidden_variance - self.core.soc_variance(), ZERO))
        self.awake = AWAKE
