"""A cell model rewritten as `target = regressors . coefficients`, for least squares."""

from typing import Any, Final

from codegen.language import ZERO, Array, Record, f32, kernel
from soc_core.method.core import Sample
from soc_core.method.settings import Setup
from soc_core.published.identifiers.rls import Rls

# The slow pair shows itself in the relaxation after a change of load, so learning outlasts the change.
EXCITED_S = f32(60.0)


class Regression(Record):
    """The signals that a regression needs, and the way between its coefficients and the model's parameters."""

    step_s: Final[f32]
    least_change_a: Final[f32]
    excited_s: f32  # how much longer the samples are worth learning from

    def __init__(self, setup: Setup) -> None:
        self.step_s = f32(setup.step_s)
        self.least_change_a = f32(setup["excitation_c"] * setup.cell.capacity_ah)

    def deviations(self) -> list[float]:
        """How far each coefficient may plausibly be from its calibrated value."""
        raise NotImplementedError

    @kernel
    def seed(self, model: Any, coefficients: Array) -> None:
        """Set the coefficients from the model's parameters."""
        raise NotImplementedError

    @kernel
    def recover(self, model: Any, coefficients: Array) -> None:
        """Set the model's parameters from the coefficients, unless they are not physical."""
        raise NotImplementedError

    @kernel
    def interrupt(self) -> None:
        """Start the signals afresh at the next sample."""

    @kernel
    def observe(self, model: Any, sample: Sample, regressors: Array) -> f32:
        """Fill the regressors and return the target, which rises with the voltage."""
        raise NotImplementedError

    @kernel
    def idle(self, rls: Rls, regressors: Array, target_v: f32) -> None:
        """Take a sample that is not worth learning from."""

    @kernel
    def note_change(self, change_a: f32) -> None:
        """Start the time of learning if the load has changed, and otherwise let it run down."""
        if abs(change_a) >= self.least_change_a:
            self.excited_s = EXCITED_S
        elif self.excited_s > ZERO:
            self.excited_s -= self.step_s
