"""The combined model's regression. The model is linear in its coefficients as it stands."""

from typing import Any

from codegen.language import ZERO, Array, f32, kernel
from soc_core.method.core import Sample
from soc_core.method.settings import Setup
from soc_core.published.identifiers.regression import Regression
from soc_core.published.models.combined import TERMS


class CombinedRegression(Regression):
    """The voltage on the model's own terms.

    A curve that is free to move fits any SOC. Its prior is tight, so that the filter takes an error first.
    """

    last_a: f32

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.curve_std_v = setup["curve_std_v"]
        self.typical_ohm = setup.cell.circuit(1, 0.5, 25.0)[0]

    def deviations(self) -> list[float]:
        return [self.curve_std_v, self.typical_ohm] + 4 * [self.curve_std_v]

    @kernel
    def seed(self, model: Any, coefficients: Array) -> None:
        for term in range(TERMS):
            coefficients[term] = model.coefficients[term]

    @kernel
    def recover(self, model: Any, coefficients: Array) -> None:
        if coefficients[1] > ZERO and model.slope_v(coefficients) > ZERO:
            for term in range(TERMS):
                model.coefficients[term] = coefficients[term]

    @kernel
    def observe(self, model: Any, sample: Sample, regressors: Array) -> f32:
        model.fill_terms(sample.current_a, regressors)
        change_a = sample.current_a - self.last_a
        if abs(change_a) >= self.least_change_a:
            self.last_a = sample.current_a
        self.note_change(change_a)
        return sample.voltage_v
