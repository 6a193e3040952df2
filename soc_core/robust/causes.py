"""Weighing the causes of a drift against each other.

A Gaussian prior on offset and capacity is either too narrow for a poor unit, or so wide that the model's errors spoil
a good count. So the filters run with a poor unit's, and their result is narrowed afterwards in four ways: not at all,
for a good sensor, for a new cell, and for both. Each narrowing is one more measurement, with a likelihood.
"""

from typing import Final, NamedTuple

import numpy as np

from codegen.language import HALF, ONE, ZERO, Array, exp, f32, kernel, minimum, sqrt, table, zeros
from codegen.language.maths import TINY
from soc_core.method.settings import Part, Retired, Setting, Setup
from soc_core.robust.bank import MOMENTS, Bank
from soc_core.robust.errors import POOR_OFFSET, new_gain_variance, offset_variance, worn_gain_variance
from soc_core.robust.hypothesis import GAIN, OFFSET, SOC

GOOD_OFFSET = 0.15  # in deviations of the stated offset; fitted
NEW_CELL_ODDS = 0.85  # against a worn one; fitted
WEAR_SKEW = f32(0.9)  # leaves a gain of capacity a twentieth of the odds of a loss
MOST_SURPRISE = f32(30.0)  # keeps a weight out of the subnormals


class Verdict(NamedTuple):
    soc: f32
    soc_variance: f32
    gain: f32
    gain_variance: f32
    offset_c: f32


class Causes(Part):
    """The priors of a good sensor and of a new cell."""

    settings = (Setting("offset_odds", 1.5, 0.0, 1e6, "The odds of a poor current sensor against a good one"),)
    retired = (
        Retired("offset_std_c", "current_offset_error_a", lambda poor_c: poor_c / POOR_OFFSET),
        Retired("ageing_odds"),
        Retired("other_odds"),
    )

    variances: Final[Array]  # of the measurement of 0 that narrows each state's prior
    odds: Final[Array]

    def __init__(self, setup: Setup) -> None:
        narrow, wide, odds = np.ones((3, MOMENTS))
        narrow[GAIN], wide[GAIN], odds[GAIN] = new_gain_variance(setup), worn_gain_variance(setup), NEW_CELL_ODDS
        narrow[OFFSET], wide[OFFSET] = offset_variance(setup, GOOD_OFFSET), offset_variance(setup, POOR_OFFSET)
        odds[OFFSET] = 1 / max(setup["offset_odds"], 1e-6)
        variances = 1 / np.maximum(1 / narrow - 1 / wide, 0.01 / wide)
        self.variances = table(variances)
        self.odds = table(odds * np.sqrt(wide + variances))  # over the likelihood before any sample

    @kernel(rare=True)
    def weigh(self, bank: Bank) -> Verdict:
        """The mixture of the four causes."""
        mean = zeros(MOMENTS)
        covariance = zeros(MOMENTS, MOMENTS)
        sums = zeros(MOMENTS)
        squares = zeros(MOMENTS)
        total = ZERO
        for good_sensor in range(2):
            bank.moments(mean, covariance)
            weight = ONE
            if good_sensor == 1:
                weight = self.narrow(OFFSET, mean, covariance)
            for new_cell in range(2):
                if new_cell == 1:
                    share = self.narrow(GAIN, mean, covariance)
                else:  # wear takes capacity, and seldom adds it
                    share = ONE + WEAR_SKEW * mean[GAIN] / sqrt(mean[GAIN] * mean[GAIN] + covariance[GAIN, GAIN] + TINY)
                share *= weight
                total += share
                for i in range(MOMENTS):
                    sums[i] += share * mean[i]
                    squares[i] += share * (mean[i] * mean[i] + covariance[i, i])
        for i in range(MOMENTS):
            sums[i] /= total
            squares[i] = abs(squares[i] / total - sums[i] * sums[i])
        return Verdict(sums[SOC], squares[SOC], sums[GAIN], squares[GAIN], sums[OFFSET])

    @kernel(rare=True)
    def narrow(self, state: int, mean: Array, covariance: Array) -> f32:
        """Measure one state to be 0, and return the odds for that."""
        inverse = ONE / (abs(covariance[state, state]) + self.variances[state])
        miss = mean[state]
        cross = zeros(MOMENTS)
        for i in range(MOMENTS):
            cross[i] = covariance[state, i]
        for i in range(MOMENTS):
            gain = cross[i] * inverse
            mean[i] -= gain * miss
            for j in range(MOMENTS):
                covariance[i, j] -= gain * cross[j]
        odds: f32 = self.odds[state] * sqrt(inverse) * exp(-minimum(HALF * miss * miss * inverse, MOST_SURPRISE))
        return odds
