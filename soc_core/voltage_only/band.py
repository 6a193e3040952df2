"""The error bar. An SOC that is off by e infers a current that is off too, and so comes back:

    de/dt = (error_v - (OCV(z + e) - OCV(z))) / (R Q)

Each edge of the band follows this with a voltage error of two deviations, one upwards and one downwards. They close
in on a steep curve, and drift apart on a plateau.
"""

import math
from typing import Final

from codegen.language import HALF, ONE, TWO, ZERO, Record, clamp, f32, kernel, maximum, minimum, snap, sqrt
from soc_core.method.core import UNKNOWN_VARIANCE
from soc_core.method.settings import Setup
from soc_core.voltage_only.inverse import InverseModel

LEAST_VARIANCE = f32(0.005**2)
# The share of a fit's error that lasts long enough to move the SOC, and is not put down to the resistance. Fitted.
LASTING_SHARE = 0.4
RESISTANCE_PER_C = 0.028  # the Arrhenius law at 25 C, for the usual activation temperature of 2500 K


class Band(Record):
    """How far the SOC may be above the estimate, and below it."""

    fixed_v2: Final[f32]
    model_share: Final[f32]
    discharge_error: Final[f32]  # as a share of the voltage that the load costs
    charge_error: Final[f32]

    above: f32
    below: f32

    def __init__(self, setup: Setup) -> None:
        cell = setup.cell
        self.fixed_v2 = f32(setup["voltage_error_v"] ** 2 + (LASTING_SHARE * cell.rest_error_v) ** 2)
        # In a cell that was not measured, the error is in the OCV, and all of it lasts.
        self.model_share = f32(1 if cell.resistance_error else LASTING_SHARE)
        by_temperature = RESISTANCE_PER_C * setup["temperature_error_c"]
        loss_error = math.hypot(setup["resistance_std"], by_temperature, cell.resistance_error, cell.capacity_error)
        self.discharge_error = f32(loss_error)
        self.charge_error = f32(math.hypot(loss_error, cell.charge_error))

    @kernel
    def variance(self) -> f32:
        deviation = HALF * maximum(self.above, self.below)
        return clamp(deviation * deviation, LEAST_VARIANCE, UNKNOWN_VARIANCE)

    @kernel(rare=True)
    def set(self, variance: f32) -> None:
        self.above = TWO * sqrt(variance)
        self.below = self.above

    @kernel(rare=True)
    def widen(self, variance: f32) -> None:
        self.above = minimum(sqrt(self.above * self.above + f32(4.0) * variance), ONE)
        self.below = minimum(sqrt(self.below * self.below + f32(4.0) * variance), ONE)

    @kernel
    def error_v2(self, model: InverseModel, loss_v: f32) -> f32:
        """The variance of the voltage's lasting error: the sensor's, the model's, and the resistance's under load."""
        model_v = self.model_share * model.error_v
        load_v = loss_v * (self.charge_error if loss_v < ZERO else self.discharge_error)
        return self.fixed_v2 + model_v * model_v + load_v * load_v

    @kernel(rare=True)
    def follow(self, model: InverseModel, soc: f32, error_v: f32, soc_per_v: f32) -> None:
        """`soc_per_v` is the charge that one volt of error would have miscounted in the time that has passed."""
        surface_soc = model.surface_soc(soc)
        above = self.moved(model, surface_soc, self.above, TWO * error_v, soc_per_v)
        below = -self.moved(model, surface_soc, -self.below, -TWO * error_v, soc_per_v)
        self.above = snap(clamp(above, ZERO, ONE - soc))
        self.below = snap(clamp(below, ZERO, soc))

    @kernel(rare=True)
    def moved(self, model: InverseModel, surface_soc: f32, edge: f32, error_v: f32, soc_per_v: f32) -> f32:
        """An implicit step, with the slope taken up to where the edge would settle, so that it never overshoots."""
        settled_v = model.curve_v(surface_soc) + error_v
        edge_soc = clamp(surface_soc + edge, ZERO, ONE)
        pull_v = settled_v - model.curve_v(edge_soc)
        # An error lasts longest in the unit with the most resistance.
        pace = soc_per_v / (ONE + TWO * self.discharge_error) if pull_v * error_v < ZERO else soc_per_v
        return edge + pull_v * pace / (ONE + model.slope_v(edge_soc, model.soc_at(settled_v)) * pace)
