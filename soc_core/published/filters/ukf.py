"""The unscented Kalman filter of Feng et al."""

from typing import ClassVar, Final

from codegen.errors import CellgaugeError
from codegen.language import ONE, ZERO, Array, Symmetric, f32, kernel, sqrt, zeros
from codegen.language.maths import TINY
from soc_core.method.settings import Setting, Setup
from soc_core.published.filters.ekf import Ekf, Expectation
from soc_core.published.models.model import CellModel


@kernel
def factor(covariance: Symmetric, root: Array) -> None:
    """Fill the upper triangle of `root` so that root' root = P. A row whose pivot has vanished is left at zero."""
    for row in range(len(covariance)):
        pivot = covariance[row, row]
        for above in range(row):
            pivot -= root[above, row] * root[above, row]
        scale = ONE / sqrt(pivot) if pivot > TINY else ZERO
        root[row, row] = pivot * scale
        for column in range(row + 1, len(covariance)):
            rest = covariance[row, column]
            for above in range(row):
                rest -= root[above, row] * root[above, column]
            root[row, column] = rest * scale


class Ukf(Ekf):
    """The unscented Kalman filter. The state moves linearly, so only the voltage needs sigma points."""

    settings: ClassVar[tuple[Setting, ...]] = (
        Setting("alpha", 0.01, 1e-3, 1.0, "How far the sigma points spread"),
        Setting("beta", 2.0, 0.0, 10.0, "Extra weight of the centre point in the variance"),
        Setting("kappa", 2.0, 0.0, 10.0, "Added to the number of states in the spread"),
    )

    spread: Final[f32]
    point_weight: Final[f32]
    shift_weight: Final[f32]

    def __init__(self, setup: Setup, model: CellModel) -> None:
        super().__init__(setup, model)
        if type(model).voltage_change is CellModel.voltage_change:
            raise CellgaugeError(
                f"{type(self).__name__} needs the kernel voltage_change, which {type(model).__name__} lacks. "
                "Write it, or use Ekf."
            )
        scale = setup["alpha"] ** 2 * (model.states + setup["kappa"])
        self.spread = f32(scale**0.5)
        self.point_weight = f32(1 / (2 * scale))
        self.shift_weight = f32(setup["beta"] - setup["alpha"] ** 2)

    @kernel
    def expect(self, model: CellModel, current_a: f32, cross: Array) -> Expectation:
        """The unscented transform in differences from the centre point, where its huge weight drops out."""
        root = zeros(len(self.covariance), len(self.covariance))
        offsets = zeros(len(self.covariance))
        centre_v = model.voltage(current_a, offsets)
        factor(self.covariance, root)
        shift_v = ZERO
        variance = ZERO
        for row in range(len(offsets)):
            for i in range(len(offsets)):
                offsets[i] = -self.spread * root[row, i]
            below_v = model.voltage_change(offsets)
            for i in range(len(offsets)):
                offsets[i] = -offsets[i]
            above_v = model.voltage_change(offsets)
            shift_v += self.point_weight * (above_v + below_v)
            variance += self.point_weight * (above_v * above_v + below_v * below_v)
            for i in range(len(offsets)):
                cross[i] += self.point_weight * offsets[i] * (above_v - below_v)
        return Expectation(centre_v + shift_v, variance + self.shift_weight * shift_v * shift_v)
