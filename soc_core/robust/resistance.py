"""FFRLS on changes of voltage and of load, which an error of SOC cannot leak into."""

from typing import Final

from codegen.language import ONE, clamp, f32, kernel, minimum
from soc_core.method.settings import Part, Setting, Setup

SCATTER_VARIANCE = f32(0.12**2)  # of one change of voltage about its prediction, as a share of it
LARGEST_MISS = f32(0.3)
LEAST_SCALE, MOST_SCALE = f32(0.2), f32(8.0)


class ResistanceTracker(Part):
    """The cell's resistance over its calibration's: one factor on the model's whole voltage drop."""

    settings = (
        Setting("forgetting", 0.996, 0.5, 1.0, "The FFRLS forgetting factor, for each clear change of load"),
        Setting("resistance_std", 0.03, 0.0, 1.0, "The FFRLS's first and widest deviation, as a share of resistance"),
    )

    growth: Final[f32]
    most_variance: Final[f32]
    clear_change_a: Final[f32]

    scale: f32
    variance: f32
    drop_v: f32
    residual_v: f32

    def __init__(self, setup: Setup) -> None:
        self.growth = f32(1 / setup["forgetting"])
        self.most_variance = f32(setup["resistance_std"] ** 2 + setup.cell.resistance_error**2)
        self.clear_change_a = f32(0.3 * setup.cell.capacity_ah)

    @kernel
    def restart(self) -> None:
        self.scale = ONE
        self.variance = self.most_variance

    @kernel
    def update(self, drop_v: f32, residual_v: f32, r0_ohm: f32) -> f32:
        """Learn from the model's unscaled drop and the voltage that it missed. Return what it misses now."""
        before = self.scale
        predicted_v = drop_v - self.drop_v
        missed_v = self.residual_v - residual_v
        # Noise on one sensor alone is no change of load, so both must show it. Without one, nothing is forgotten.
        if minimum(abs(predicted_v), abs(before * predicted_v + missed_v)) > self.clear_change_a * r0_ohm:
            # The scatter grows with the change. Dividing by the change evens it, and leaves a regressor of 1.
            gain = self.variance / (self.variance + SCATTER_VARIANCE)
            miss = clamp(missed_v / predicted_v, -LARGEST_MISS, LARGEST_MISS)
            self.scale = clamp(before + gain * miss, LEAST_SCALE, MOST_SCALE)
            self.variance = minimum(gain * SCATTER_VARIANCE * self.growth, self.most_variance)
        self.drop_v = drop_v
        self.residual_v = residual_v + (self.scale - before) * drop_v
        return self.residual_v
