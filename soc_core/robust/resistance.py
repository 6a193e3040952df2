"""The FFRLS: the resistance to a step of current, from changes between samples.

An error of SOC is the same in both samples, so it cannot leak in. It has one parameter, so it is kept in information
form: two sums that fade. They fade only when a window adds to them, so rest does not wind it up.
"""

from typing import Final

from codegen.language import ONE, ZERO, Array, f32, kernel, minimum, u32, zeros
from soc_core.method.settings import Part, Retired, Setting, Setup
from soc_core.robust.errors import Errors
from soc_core.robust.hypothesis import GAIN, SCALE, SERIES, STATES, Hypothesis

# Noise on one sensor alone is no change of load, so both must show one of this size, in the right direction. Fitted.
CLEAR_CHANGE_C = 0.29
MOST_RATIO = f32(4.0)  # of one change's resistance to the known one, so that a spike cannot outweigh the rest
# The error of the result, as shares of the model's resistance: what stays, and that of one change of 1C. Both fitted.
LASTING_ERROR, CHANGE_ERROR = f32(0.125), f32(0.16)
SCATTER_WEIGHT = f32(3.5)  # fitted
SURPRISE = f32(50.0)  # a squared miss of more variances than this is a changed contact, not chance; fitted
WORTH_LEARNING = f32(1.2)  # the filter takes the result only when its own variance is this much larger
MOST_INFORMATION = f32(1e4)


class ResistanceTracker(Part):
    """Sums over clear changes: of the current's squared, and of it times the measured and the model's drop's."""

    settings = (Setting("forgetting", 0.95, 0.5, 1.0, "The FFRLS forgetting factor, for each window of changing load"),)
    retired = (Retired("resistance_std"),)

    forgetting: Final[f32]
    clear_change_a: Final[f32]
    one_c_a2: Final[f32]

    information_a2: f32
    measured_va: f32
    model_va: f32
    fresh: u32

    def __init__(self, setup: Setup) -> None:
        self.forgetting = f32(setup["forgetting"])
        self.clear_change_a = f32(CLEAR_CHANGE_C * setup.cell.capacity_ah)
        self.one_c_a2 = f32(setup.cell.capacity_ah**2)

    @kernel
    def add(self, change_a: f32, measured_v: f32, model_v: f32, ohm: f32) -> None:
        """Take in the changes of the current, of the measured drop and of the calibrated one."""
        if abs(change_a) > self.clear_change_a:
            product_va = change_a * measured_v
            if product_va > abs(change_a) * self.clear_change_a * ohm:
                self.information_a2 += change_a * change_a
                self.measured_va += minimum(product_va, MOST_RATIO * ohm * change_a * change_a)
                self.model_va += change_a * model_v
                self.fresh = u32(1)

    @kernel(rare=True)
    def forget(self) -> None:
        if self.fresh != 0:
            keep = self.forgetting if self.information_a2 < MOST_INFORMATION * self.one_c_a2 else f32(0.5)
            self.information_a2 *= keep
            self.measured_va *= keep
            self.model_va *= keep
            self.fresh = u32(0)

    @kernel
    def relative_variance(self) -> f32:
        """Of the result, as a share of the model's resistance. It is finite even before the first change."""
        changes = self.information_a2 / self.one_c_a2 + f32(0.001)
        return LASTING_ERROR * LASTING_ERROR + CHANGE_ERROR * CHANGE_ERROR / changes

    @kernel(rare=True)
    def teach(self, hypothesis: Hypothesis, errors: Errors, scatter_v2: f32) -> None:
        """Make the filter as sure of the resistance as this is, and no surer: its results share their samples."""
        if self.fresh == 0:
            return
        model_ohm = self.model_va / self.information_a2
        variance = model_ohm * model_ohm * self.relative_variance() + SCATTER_WEIGHT * scatter_v2 / self.information_a2
        slopes = zeros(STATES)
        cross = zeros(STATES)
        errors.drop_slopes(slopes, model_ohm, ONE)
        miss_ohm = model_ohm - self.measured_va / self.information_a2
        for state in range(GAIN, SCALE + 1):
            miss_ohm -= slopes[state] * hypothesis.state[state]
        spread = hypothesis.spread(slopes, cross)

        jump = miss_ohm * miss_ohm - SURPRISE * (spread + variance)
        if jump > ZERO:
            widen_series(hypothesis, cross, jump, errors.unit_ohm)
            spread += jump
        if spread > WORTH_LEARNING * variance:
            hypothesis.learn(cross, miss_ohm, spread * (spread / (spread - variance)))


@kernel
def widen_series(hypothesis: Hypothesis, cross: Array, variance_ohm2: f32, unit_ohm: f32) -> None:
    hypothesis.widen(SERIES, variance_ohm2 / (unit_ohm * unit_ohm))
    cross[SERIES] -= variance_ohm2 / unit_ohm
