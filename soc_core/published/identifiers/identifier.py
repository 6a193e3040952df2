"""What the observer asks of an identifier."""

from codegen.language import f32, kernel
from soc_core.method.core import Sample
from soc_core.method.settings import Part, Setup
from soc_core.published.models.model import CellModel


class Identifier(Part):
    """What sets a model's parameters. This one learns nothing: it follows the calibration by temperature."""

    def __init__(self, setup: Setup, model: CellModel) -> None:
        """Raise `CellgaugeError` for a model that this cannot identify. Do not keep the model."""

    @kernel
    def restart(self, model: CellModel) -> None:
        """Start from the parameters that the model has."""

    @kernel
    def update(self, model: CellModel, sample: Sample, error_v: f32, learn: bool) -> bool:
        """Take a usable sample, whose voltage is `error_v` above the model's. Do costly work only if `learn`.

        Return False after repairing a fault of your own, which raises FILTER_RESET.
        """
        return True

    @kernel
    def pause(self) -> None:
        """The next sample will not follow on from the last."""

    @kernel
    def tune(self, model: CellModel, temperature_c: f32) -> None:
        """Give the model its parameters. It comes at least every 15 steps."""
        model.calibrate(temperature_c)
