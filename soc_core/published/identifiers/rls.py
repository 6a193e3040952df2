"""Recursive least squares with a forgetting factor, guarded for use in the field."""

from collections.abc import Sequence
from typing import Final

from codegen.language import HALF, ONE, ZERO, Array, Record, Symmetric, f32, kernel, snap, sqrt, table, zeros
from soc_core.method.kalman import condition, dot, has_positive_diagonal, project, propagate, set_diagonal

LEAST_FADING = f32(0.1)


class Rls(Record):
    """Coefficients that fit `target = regressors . coefficients`, with old samples weighing less.

    The textbook P is `covariance / fading`. Fading one number in place of the whole matrix gives the same
    estimates for less work. Each coefficient stops forgetting near its prior variance, so P cannot wind up.
    """

    forgetting: Final[f32]
    prior_variances: Final[Array]  # of each coefficient, at a start

    coefficients: Array
    covariance: Symmetric
    fading: f32

    def __init__(self, forgetting: float, prior_variances: Sequence[float]) -> None:
        """`forgetting` is 0.5 to 1, for each update. Variances are relative to that of the target's noise."""
        self.forgetting = f32(forgetting)
        self.prior_variances = table(prior_variances)
        self.coefficients = zeros(len(prior_variances))
        self.covariance = Symmetric(len(prior_variances))

    @kernel
    def restart(self) -> None:
        """Go back to the prior covariance, and keep the coefficients. Call it before the first update."""
        set_diagonal(self.covariance, self.prior_variances)
        self.fading = ONE

    @kernel
    def predict(self, regressors: Array) -> f32:
        return dot(regressors, self.coefficients)

    @kernel
    def update(self, regressors: Array, error: f32) -> bool:
        """Learn from a bounded prediction error. Return False if the covariance went bad and was restarted."""
        cross = zeros(len(self.coefficients))
        gains = zeros(len(self.coefficients))
        self.fading *= self.forgetting
        spread = project(self.covariance, regressors, cross)
        condition(self.covariance, cross, self.fading + abs(spread), gains)
        # An update only lowers the diagonal, so a positive trace bounds what it did to every element.
        trace = self.covariance[0, 0]
        for i in range(1, len(gains)):
            trace += self.covariance[i, i]
        healthy = bool(trace > ZERO)
        if healthy:
            for i in range(len(gains)):
                self.coefficients[i] += gains[i] * error
            if self.fading < HALF:
                healthy = self.forget()
        if not healthy:
            self.restart()
        return healthy

    @kernel
    def skip(self) -> None:
        """Let a sample go by, and still age the earlier ones."""
        if self.fading > LEAST_FADING:
            self.fading *= self.forgetting

    @kernel
    def forget(self) -> bool:
        """Move the fading into the covariance, but for coefficients that the samples have told nothing about."""
        scales = zeros(len(self.coefficients))
        growth = sqrt(ONE / self.fading)
        for i in range(len(scales)):
            scales[i] = growth if self.covariance[i, i] < self.prior_variances[i] else ONE
            self.coefficients[i] = snap(self.coefficients[i])
        propagate(self.covariance, scales)
        self.fading = ONE
        return has_positive_diagonal(self.covariance)

    @kernel
    def wander(self, share: f32) -> None:
        """Add process noise: this share of each prior variance."""
        for i in range(len(self.coefficients)):
            if self.covariance[i, i] < self.prior_variances[i]:
                self.covariance[i, i] += share * self.fading * self.prior_variances[i]
