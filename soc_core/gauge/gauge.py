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
from soc_core.gauge.sensors import Sensors
from soc_core.method import flags
from soc_core.method.core import UNKNOWN_VARIANCE, Core, Sample
from soc_core.method.settings import Setup

FULL_VARIANCE = f32(0.005**2)
# In the cold a charge tapers long before the cell is full.
COLDEST_FULL_C = f32(5.0)
FIRST_DOUBT = f32(0.001)
MOST_DOUBT = f32(0.05)
LONGEST_SLEEP_S = f32(1e9)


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

    unseen_soc: Final[f32]
    doubt_growth: Final[f32]
    doubt_decay: Final[f32]
    core_steps_blind: Final[bool]  # if it does not, one call to `step` keeps the C smaller

    core: Core
    sensors: Sensors
    charge_end: ChargeEnd
    doubt: f32  # added to the error bar during a sensor fault, and for a while after
    awake: u32
    cells: Record
    features: Features  # last, so that a snapshot can outlive a change of features

    def __init__(self, setup: Setup, core: Core, features: Features) -> None:
        self.unseen_soc = f32(setup.step_s / 3600)  # with no current to count, allow for 1C
        self.doubt_growth = f32(setup.step_s * 1e-5)
        self.doubt_decay = f32(setup.step_s * 1e-4)
        self.core_steps_blind = type(core).step_blind is not Core.step_blind
        self.core = core
        self.sensors = Sensors(setup)
        self.charge_end = ChargeEnd(setup)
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
            self.charge_end.held_steps = u32(0)
            self.awake = u32(0)

    @kernel
    def step(self, current_a: f32, voltage_v: f32, temperature_c: f32, out: Any) -> None:
        """Take one sample. The current is the mean since the last call, and is positive on discharge."""
        faults = self.sensors.check(current_a, voltage_v, temperature_c)
        sample = self.sensors.sample(faults)
        self.estimate(sample, faults, sample.voltage_v, ONE, out)
        extremes = Extremes(out.soc, sample.voltage_v, out.soc, sample.voltage_v, ONE)
        self.features.update(Status(sample, extremes, out.soc, out.flags), self.core, out)

    @kernel
    def step_row(self, row: Array, out: Any) -> None:
        self.step(row[0], row[1], row[2], out)

    @kernel
    def step_alike(self, current_a: f32, voltage_v: f32, temperature_c: f32, out: Any) -> None:
        """Step with every cell at about this voltage."""
        self.step(current_a, voltage_v, temperature_c, out)

    @kernel
    def estimate(self, sample: Sample, faults: u32, highest_v: f32, full_soc: f32, out: Any) -> None:
        """Run the estimator. `full_soc` is the SOC when the cell with the highest voltage is full."""
        if self.awake == 0 and sample.usable:
            self.core.wake(sample)
            self.awake = u32(1)
        if self.core_steps_blind and (faults & flags.CURRENT_INVALID) != 0:
            raised = self.core.step_blind(sample)
        else:
            raised = self.core.step(sample)
        if sample.usable:
            charging = self.charge_end.check(sample.current_a, highest_v)
            if charging == flags.FULL and sample.temperature_c >= COLDEST_FULL_C:
                self.core.finish_charge(full_soc, FULL_VARIANCE)
            raised |= charging
        self.weigh_faults(faults)
        out.soc = self.core.soc()
        out.soc_std = sqrt(self.core.soc_variance()) + self.doubt
        out.flags = faults | raised
        self.core.report(out.model)

    @kernel
    def weigh_faults(self, faults: u32) -> None:
        """Widen the error bar for as long as a sensor is at fault."""
        if faults != 0:
            self.doubt = clamp(self.doubt + self.doubt_growth, FIRST_DOUBT, MOST_DOUBT)
            variance = self.core.soc_variance()
            if (faults & flags.CURRENT_FAULTS) != 0 and variance < UNKNOWN_VARIANCE:
                # Unseen charge adds up step by step, so the deviation grows evenly, not the variance.
                self.core.widen(self.unseen_soc * (TWO * sqrt(variance) + self.unseen_soc))
        elif bits(self.doubt) != 0:
            self.doubt = maximum(self.doubt - self.doubt_decay, ZERO)
