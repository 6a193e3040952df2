"""The core that runs a cell model, an identifier and a filter."""

from typing import Any, Final, TypeVar

from codegen.errors import CellgaugeError
from codegen.language import ONE, ZERO, Record, f32, kernel, minimum, u32
from soc_core.gauge.sensors import ROOM_C
from soc_core.method import flags
from soc_core.method.core import UNKNOWN_VARIANCE, Core, Method, Sample
from soc_core.method.reading import FOR_EVER_S, SLEEP_VARIANCE_PER_S, VoltageReader, rules_out
from soc_core.method.settings import Part, Setting, Setup
from soc_core.published.bias import Bias
from soc_core.published.filters.filter import Filter
from soc_core.published.identifiers.identifier import Identifier
from soc_core.published.models.model import CellModel

Kind = TypeVar("Kind", bound=Part)

# After this long the temperature may have changed, so what was identified no longer holds.
LONG_SLEEP_S = f32(600.0)
LONGEST_SPREAD_STEP_S = 2.0
# A round has an odd number of ticks, so that a periodic load does not always change on a step that is passed over.
TUNE_TICK = u32(0)
BIAS_TICK = u32(4)
REFRESH_TICK = u32(8)
LAST_TICK = u32(14)


class ObserverReport(Record):
    """The model's voltage before it saw the measured one, and its parameters."""

    predicted_voltage_v: f32
    parameters: Record

    def __init__(self, parameters: Record) -> None:
        self.parameters = parameters


class Observer(Core):
    """Each step the model predicts the voltage, the filter corrects its state, and the identifier its parameters."""

    settings = (
        Setting("initial_soc_std", 0.05, 1e-5, 0.25, "The standard deviation of a guess that the voltage allows"),
        Setting("spread_work", 1, 0, 1, "1 spreads identification over steps of up to 2 s; 0 does it all every step"),
    )

    guess_variance: Final[f32]
    spread: Final[bool]

    model: CellModel
    identifier: Identifier
    filter: Filter
    reader: VoltageReader
    soc_bias: Bias
    predicted_v: f32
    asleep_s: f32
    trusted: u32  # whether the SOC has been set since the last reset or sleep
    tick: u32

    def __init__(self, setup: Setup, method: Method) -> None:
        self.guess_variance = f32(setup["initial_soc_std"] ** 2)
        self.spread = bool(setup["spread_work"]) and setup.step_s <= LONGEST_SPREAD_STEP_S
        self.model = _checked(method.model, CellModel, "model")(setup)
        self.identifier = _checked(method.identifier or Identifier, Identifier, "identifier")(setup, self.model)
        self.filter = _checked(method.filter, Filter, "filter")(setup, self.model)
        self.reader = VoltageReader(setup.cell)
        self.soc_bias = Bias(setup, (int(LAST_TICK) + 1) * setup.step_s)

    def new_report(self) -> Record:
        return ObserverReport(self.model.new_report())

    @kernel
    def reset(self, soc: f32, known: bool) -> None:
        self.model.counter.set(soc)
        self.restart(ZERO, ROOM_C, self.guess_variance if known else UNKNOWN_VARIANCE)
        self.asleep_s = FOR_EVER_S

    @kernel(rare=True)
    def restart(self, current_a: f32, temperature_c: f32, soc_variance: f32) -> None:
        """Go back to the calibration, and keep only the SOC."""
        self.model.calibrate(temperature_c)
        self.model.settle(current_a)
        self.identifier.restart(self.model)
        self.filter.restart(soc_variance)
        self.tick = REFRESH_TICK

    @kernel
    def wake(self, sample: Sample) -> None:
        variance = self.filter.soc_variance()
        stale = bool(self.asleep_s > LONG_SLEEP_S)
        if self.trusted == 0:
            reading = self.reader.read(sample, self.asleep_s)
            if variance >= UNKNOWN_VARIANCE or rules_out(reading, self.model.counter.soc, self.asleep_s):
                self.model.counter.set(reading.soc)
                variance = reading.variance
                stale = True
            variance = minimum(variance, reading.variance)
            if stale:  # the filter now leans on the voltage, so it takes on the voltage's error at once
                self.soc_bias.follow(self.model.counter.soc, sample.temperature_c, ONE)
        if stale:
            self.restart(sample.current_a, sample.temperature_c, variance)
        self.asleep_s = ZERO

    @kernel
    def step(self, sample: Sample) -> u32:
        # Slow work takes turns, so that no step is long: learning on odd ticks, and the rest on three even ones.
        tick = self.tick
        self.tick = u32(tick + 1) if tick < LAST_TICK else u32(0)
        if tick == TUNE_TICK or not self.spread:
            self.identifier.tune(self.model, sample.temperature_c)
        if tick == REFRESH_TICK or not self.spread:
            self.model.refresh(sample.temperature_c)
        if tick == BIAS_TICK:
            self.soc_bias.follow(self.model.counter.soc, sample.temperature_c, self.soc_bias.rate)
        self.filter.predict(self.model, sample.current_a)
        self.predicted_v = self.filter.update(self.model, sample)
        healthy = self.filter.is_healthy()
        if not healthy:
            self.restart(sample.current_a, sample.temperature_c, self.guess_variance)
        elif sample.usable:
            learn = bool((tick & u32(1)) != 0) or not self.spread
            healthy = self.identifier.update(self.model, sample, sample.voltage_v - self.predicted_v, learn)
        else:
            self.identifier.pause()
        return flags.NONE if healthy else flags.FILTER_RESET

    @kernel
    def report(self, out: Any) -> None:
        out.predicted_voltage_v = self.predicted_v
        self.model.report(out.parameters)

    @kernel
    def soc(self) -> f32:
        return self.filter.soc(self.model)

    @kernel
    def soc_variance(self) -> f32:
        return self.filter.soc_variance()

    @kernel
    def reported_variance(self) -> f32:
        return self.soc_variance() + self.soc_bias.variance

    @kernel
    def set_soc(self, soc: f32, variance: f32) -> None:
        self.model.counter.set(soc)
        self.filter.set_soc_variance(variance)
        self.soc_bias.variance = ZERO
        self.trusted = u32(1)

    @kernel
    def widen(self, variance: f32) -> None:
        self.filter.widen(variance)

    @kernel(rare=True)
    def sleep(self, seconds: f32) -> None:
        self.model.rest(seconds)
        self.identifier.pause()
        self.filter.widen(SLEEP_VARIANCE_PER_S * seconds)
        self.asleep_s = minimum(self.asleep_s + seconds, FOR_EVER_S)
        self.trusted = u32(0)


def _checked(part: type[Any] | None, kind: type[Kind], role: str) -> type[Kind]:
    if not (isinstance(part, type) and issubclass(part, kind)):
        given = getattr(part, "__name__", part)
        raise CellgaugeError(f"The method's {role} is {given}. Observer needs a subclass of {kind.__name__} there.")
    return part
