"""Weighing the causes of a drift against each other.

A Gaussian prior on offset and capacity is either too narrow for a bad sensor, or so wide that the model's errors spoil
a good count. So the filter runs with a wide one, and each cause narrows it afterwards, as one more measurement.
"""

from typing import Final, NamedTuple

import numpy as np

from codegen.language import HALF, ONE, ZERO, Array, clamp, f32, kernel, maximum, minimum, sqrt, table
from soc_core.method.settings import Setting, Setup
from soc_core.robust.drift import GAIN, GAIN_STD, OFFSET, OFFSET_STD, SOC, Drift, DriftFilter

AGED = 2
GOOD_OFFSET_C, NEW_GAIN = 0.0005, 0.0025
AGED_GAIN, ANY_GAIN = 0.146, 0.3
# A cell whose resistance has grown has probably lost capacity too.
GAIN_PER_GROWTH = f32(1.6)
MOST_EXPECTED_GAIN = f32(0.24)
MOST_EVIDENCE = f32(10.0)


class Verdict(NamedTuple):
    """What to add to the reported SOC, the variance of the sum, and the corrections to count with from now on."""

    soc_change: f32
    soc_variance: f32
    offset_c: f32
    gain: f32


class CauseFilter(DriftFilter):
    """The drift filter, weighed over four causes: none, a sensor offset, an aged cell, and both."""

    settings = (
        Setting("offset_std_c", 0.02, 0.0, 1.0, "The offset of a poor current sensor, as a C-rate"),
        Setting("offset_odds", 0.34, 0.0, 1e6, "The odds of a poor current sensor against a good one"),
        Setting("ageing_odds", 12.0, 0.0, 1e6, "The odds of lost capacity, once the resistance has just clearly grown"),
        Setting("other_odds", 0.3, 1e-6, 1e9, "The odds that both offset and capacity could be anything"),
    )

    offset_variances: Final[Array]
    gain_variances: Final[Array]
    odds: Final[Array]
    ageing_odds: Final[Array]  # added, for each unit of evidence squared

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        poor_c = max(setup["offset_std_c"], GOOD_OFFSET_C)
        offset_variances = np.square([GOOD_OFFSET_C, poor_c, GOOD_OFFSET_C, poor_c])
        gain_variances = np.square([NEW_GAIN, NEW_GAIN, AGED_GAIN, ANY_GAIN]) + setup.cell.capacity_error**2
        odds = np.array([1.0, setup["offset_odds"], 0.0, setup["other_odds"]])
        ageing_odds = setup["ageing_odds"] * np.array([0.0, 0.0, 1.0, setup["offset_odds"]])
        self.offset_variances, self.gain_variances = table(offset_variances), table(gain_variances)
        # Over the density that each cause had before any sample, so that these are its odds then.
        spread = np.sqrt((offset_variances + OFFSET_STD**2) * (gain_variances + GAIN_STD**2))
        self.odds, self.ageing_odds = table(odds * spread), table(ageing_odds * spread)

    @kernel(rare=True)
    def weigh(self, growth: f32, growth_variance: f32) -> Verdict:
        """`growth` is how far the resistance is above its calibration, as a share."""
        p = self.covariance
        evidence = clamp(growth * abs(growth) / growth_variance, ZERO, MOST_EVIDENCE)
        aged_gain = minimum(GAIN_PER_GROWTH * growth, MOST_EXPECTED_GAIN)
        total = ZERO
        soc = ZERO
        soc_square = ZERO
        drift = Drift(ZERO, ZERO)
        for cause in range(len(self.odds)):
            weight = self.odds[cause] + evidence * evidence * self.ageing_odds[cause]
            expected_gain = aged_gain if cause == AGED else ZERO
            # S = P + the cause's variances, over offset and gain; u = inverse(S) (state - what the cause expects)
            s_offset = p[OFFSET, OFFSET] + self.offset_variances[cause]
            s_gain = p[GAIN, GAIN] + self.gain_variances[cause]
            inverse = ONE / maximum(s_offset * s_gain - p[OFFSET, GAIN] * p[OFFSET, GAIN], f32(1e-12))
            gain_miss = self.state[GAIN] - expected_gain
            u_offset = (s_gain * self.state[OFFSET] - p[OFFSET, GAIN] * gain_miss) * inverse
            u_gain = (s_offset * gain_miss - p[OFFSET, GAIN] * self.state[OFFSET]) * inverse
            weight *= sqrt(inverse) * decay(HALF * (u_offset * self.state[OFFSET] + u_gain * gain_miss))

            change = -(p[SOC, OFFSET] * u_offset + p[SOC, GAIN] * u_gain)
            by_offset = s_gain * p[SOC, OFFSET] - p[OFFSET, GAIN] * p[SOC, GAIN]
            by_gain = s_offset * p[SOC, GAIN] - p[OFFSET, GAIN] * p[SOC, OFFSET]
            explained = (by_offset * p[SOC, OFFSET] + by_gain * p[SOC, GAIN]) * inverse
            total += weight
            soc += weight * change
            soc_square += weight * (change * change - explained)
            drift = Drift(
                drift.offset_c + weight * self.offset_variances[cause] * u_offset,
                drift.gain + weight * (expected_gain + self.gain_variances[cause] * u_gain),
            )
        share = ONE / total
        soc *= share
        return Verdict(
            self.state[SOC] + soc,
            p[SOC, SOC] + soc_square * share - soc * soc,
            clamp(drift.offset_c * share, f32(-0.2), f32(0.2)),
            clamp(drift.gain * share, f32(-0.5), f32(2.0)),
        )


@kernel
def decay(x: f32) -> f32:
    """Close to exp(-x) for x from 0, and never so small as to be subnormal."""
    value = ONE / (ONE + clamp(x, ZERO, f32(64.0)) * f32(1 / 16))
    for _ in range(4):
        value *= value
    return value
