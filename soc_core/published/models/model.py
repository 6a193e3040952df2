"""What a filter and an identifier ask of a cell model."""

from typing import Any, ClassVar

from codegen.language import Array, Record, f32, kernel
from soc_core.method.counter import Counter
from soc_core.method.settings import Part, Setup


class CellModel(Part):
    """A cell's state and its parameters.

    State 0 is the SOC, which `counter` holds. Any others are in volts, and each decays on its own.
    Every array that a kernel here takes has one element for each state.
    """

    states: ClassVar[int] = 1

    counter: Counter

    def __init__(self, setup: Setup) -> None:
        self.counter = Counter(setup)

    def new_report(self) -> Record:
        """The record that `report` fills. Its fields become outputs and CSV columns."""
        return Record()

    @kernel
    def calibrate(self, temperature_c: f32) -> None:
        """Set the parameters to their calibrated values."""

    @kernel
    def settle(self, current_a: f32) -> None:
        """Set the states other than the SOC, for a cell under this load whose past is unknown."""

    @kernel
    def rest(self, seconds: f32) -> None:
        """Let time pass with no load."""

    @kernel
    def refresh(self, temperature_c: f32) -> None:
        """Do work that need not be done every step. It comes first, and then at least every 15 steps."""

    @kernel
    def advance(self, current_a: f32, decays: Array) -> None:
        """Move the state on by one step, and fill `decays` with the share of each state that it kept."""
        raise NotImplementedError

    @kernel
    def voltage(self, current_a: f32, slopes: Array) -> f32:
        """Return the terminal voltage, and fill `slopes` with its derivative by each state."""
        raise NotImplementedError

    @kernel
    def voltage_change(self, offsets: Array) -> f32:
        """What adding `offsets` to the state would add to the voltage. Only `Ukf` needs it."""
        raise NotImplementedError

    @kernel
    def correct(self, changes: Array) -> None:
        """Add to the state."""
        raise NotImplementedError

    @kernel
    def report(self, out: Any) -> None:
        pass
