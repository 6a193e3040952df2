"""What the observer asks of a filter."""

from codegen.language import f32, kernel
from soc_core.method.core import Sample
from soc_core.method.settings import Part, Setup
from soc_core.published.models.model import CellModel


class Filter(Part):
    """What corrects a model's state from the measured voltage, and knows how sure the SOC is."""

    def __init__(self, setup: Setup, model: CellModel) -> None:
        """Size the state by `model.states`. Do not keep the model: each kernel that needs it is given it."""

    @kernel
    def restart(self, soc_variance: f32) -> None:
        """Forget all but how sure the SOC is."""
        raise NotImplementedError

    @kernel
    def predict(self, model: CellModel, current_a: f32) -> None:
        """Advance the model by one step."""
        raise NotImplementedError

    @kernel
    def update(self, model: CellModel, sample: Sample) -> f32:
        """Return the voltage that the model expects, and correct the model if the sample is usable."""
        raise NotImplementedError

    @kernel
    def is_healthy(self) -> bool:
        """False makes the observer restart every part and raise FILTER_RESET."""
        return True

    @kernel
    def soc(self, model: CellModel) -> f32:
        return model.counter.soc

    @kernel
    def soc_variance(self) -> f32:
        raise NotImplementedError

    @kernel
    def set_soc_variance(self, variance: f32) -> None:
        """The SOC has been replaced with a value that is this sure."""
        raise NotImplementedError

    @kernel
    def widen(self, variance: f32) -> None:
        """Add to the variance of the SOC."""
        raise NotImplementedError
