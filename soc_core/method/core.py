"""A method, and what the gauge asks of its core."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from codegen.errors import CellgaugeError
from codegen.language import ONE, Record, f32, kernel, u32
from soc_core.method.settings import Part, Setting, Setup, settings_of

# The variance of an SOC that could be anywhere from 0 to 1.
UNKNOWN_VARIANCE = f32(1 / 12)


class Sample(NamedTuple):
    """One step's measurements, after the sensor checks. All are finite and within the cell's range."""

    current_a: f32
    voltage_v: f32
    temperature_c: f32
    usable: bool  # False: only count the charge and let time pass; the voltage says nothing


class Health(NamedTuple):
    """The cell against its calibration, where 1 is as new."""

    capacity: f32
    capacity_std: f32
    resistance: f32
    resistance_std: f32


class Core(Part):
    """The estimator within a gauge. Its state must stay finite, and its SOC within 0 to 1, for any samples."""

    def __init__(self, setup: Setup, method: "Method") -> None:
        """Build the parts that the method names."""

    def new_report(self) -> Record:
        """The record that `report` fills, which becomes `out.model`."""
        return Record()

    @kernel
    def reset(self, soc: f32, known: bool) -> None:
        """Start from state that is all zero. `soc` is a guess; if not `known` it is 0.5 and means nothing."""
        raise NotImplementedError

    @kernel
    def wake(self, sample: Sample) -> None:
        """Take in the first usable sample after a reset or a sleep. `step` follows, with the same sample."""
        raise NotImplementedError

    @kernel
    def step(self, sample: Sample) -> u32:
        """Advance by one step, and return any flags."""
        raise NotImplementedError

    @kernel
    def step_blind(self, sample: Sample) -> u32:
        """Take the place of `step` while the current is unknown. The sample has 0 A, and is not usable.

        A core that corrects the current for an offset must replace this, or it would count that offset.
        """
        return self.step(sample)

    @kernel
    def report(self, out: Any) -> None:
        pass

    @kernel
    def soc(self) -> f32:
        raise NotImplementedError

    @kernel
    def soc_variance(self) -> f32:
        raise NotImplementedError

    @kernel
    def set_soc(self, soc: f32, variance: f32) -> None:
        """Replace the SOC with a trusted value."""
        raise NotImplementedError

    @kernel
    def finish_charge(self, soc: f32, variance: f32) -> None:
        """Take in the SOC that the end of a charge shows. It comes once a step for as long as the charge lasts."""
        self.set_soc(soc, variance)

    @kernel
    def widen(self, variance: f32) -> None:
        """Add to the variance of the SOC, because charge may have flowed unseen."""
        raise NotImplementedError

    @kernel
    def sleep(self, seconds: f32) -> None:
        """Let time pass with no load. The cell may have been charged meanwhile, which `wake` finds out."""
        raise NotImplementedError

    @kernel
    def health(self) -> Health:
        """A core that does not learn the cell's health takes it to be as new."""
        return Health(ONE, f32(0.1), ONE, f32(0.3))


@dataclass(frozen=True, kw_only=True)
class Method:
    """A cell model, an identifier and a filter. `core` builds them and runs them in order."""

    core: type[Core]
    model: type[Any] | None = None
    identifier: type[Any] | None = None
    filter: type[Any] | None = None
    defaults: Mapping[str, float] = field(default_factory=dict)
    summary: str = ""
    source: str = ""

    def settings(self) -> dict[str, Setting]:
        """The settings of its parts, with this method's defaults."""
        found = settings_of(self.core, self.model, self.identifier, self.filter)
        for name, value in self.defaults.items():
            if name not in found:
                raise CellgaugeError(f"The method gives a default for {name}, which none of its parts has.")
            found[name] = replace(found[name], default=found[name].check(value))
        return found
