"""What makes the EKFs adaptive: how large the innovations have been, and what follows for the noise and the band."""

from codegen.language import ONE, ZERO, Array, Record, f32, kernel, minimum, snap, sqrt, zeros
from codegen.language.maths import TINY, clamp
from soc_core.robust.hypothesis import BIAS, CURVE, SOC, STATES, Hypothesis
from soc_core.robust.voltmeter import Comparison, square
from soc_core.robust.window import Means

# Every constant here is fitted.
NOISE_PER_SCATTER = f32(2.0)
TAIL_DEGREES = f32(9.0)  # the noise is a Student-t, so a large innovation is damped
# The variances of the curve's error and of the noise grow with the mean squared innovation.
MISFIT_GAIN, MISFIT_S, MOST_SURPRISE, MOST_MISFIT = f32(3.7), f32(1000.0), f32(3.7), f32(100.0)
# Two windows in a row that are this many variances off show that the SOC is wrong, and it is let go.
SHOCK, MOST_SHOCK_VARIANCE, LEAST_SLOPE_V = f32(4.0**2), f32(0.05), f32(0.05)
# The filter can explain a wrong SOC away as the voltage's errors. What those exceed is added to the band.
USUAL_DISCORD, MOST_DISCORD_VARIANCE, DISCORD_SLOPE_V, DISCORD_S = f32(1.2**2), f32(0.1**2), f32(0.09), f32(300.0)


class Adaptation(Record):
    """Takes each comparison into its hypothesis, and learns how well the model fits this unit."""

    surprise: f32  # the mean squared innovation, in variances
    last_surprise: f32
    discord_variance: f32  # of the SOC, for the band alone

    @kernel
    def misfit(self) -> f32:
        return minimum(ONE + MISFIT_GAIN * self.surprise, MOST_MISFIT)

    @kernel(rare=True)
    def correct(
        self, hypothesis: Hypothesis, slopes: Array, found: Comparison, scatter_v2: f32, window: Means, alone: bool
    ) -> None:
        """Correct the hypothesis, and weigh it unless it is `alone`."""
        cross = zeros(STATES)
        misfit = self.misfit()
        noise_v2 = misfit * found.noise_v2 + NOISE_PER_SCATTER * scatter_v2 / window.samples
        spread_v2 = hypothesis.spread(slopes, cross)
        surprise = square(found.innovation_v) / (spread_v2 + noise_v2)
        if alone:
            if minimum(surprise, self.last_surprise) > SHOCK:
                miss_soc = found.innovation_v / (found.ocv_slope_v + LEAST_SLOPE_V)
                variance = minimum(square(miss_soc), MOST_SHOCK_VARIANCE)
                hypothesis.widen(SOC, variance)
                cross[SOC] += variance * slopes[SOC]
                spread_v2 += variance * square(slopes[SOC])
            self.last_surprise = surprise
        hypothesis.learn(cross, found.innovation_v, spread_v2 + noise_v2 * (ONE + surprise / TAIL_DEGREES))

        weighed_s = hypothesis.weight * window.seconds
        share = weighed_s / (window.seconds + MISFIT_S)
        self.surprise = snap(self.surprise + share * (misfit * minimum(surprise, MOST_SURPRISE) - self.surprise))
        share = weighed_s / (window.seconds + DISCORD_S)
        self.discord_variance += share * (discord(hypothesis, slopes, found.ocv_slope_v) - self.discord_variance)
        if not alone:
            # The root of a Student-t likelihood with 7 degrees: neighbouring windows are not independent.
            tail = ONE + minimum(surprise, f32(1e6)) / f32(7.0)
            hypothesis.weight /= tail * tail * sqrt(sqrt(spread_v2 + noise_v2))

    @kernel
    def trust_soc(self) -> None:
        self.discord_variance = ZERO


@kernel
def discord(hypothesis: Hypothesis, slopes: Array, ocv_slope_v: f32) -> f32:
    """The variance of the SOC that a Gaussian model of the voltage's errors leaves out."""
    error_v = slopes[BIAS] * hypothesis.state[BIAS] + slopes[CURVE] * hypothesis.state[CURVE]
    usual_v2 = USUAL_DISCORD * (square(slopes[BIAS]) + square(slopes[CURVE]))
    return clamp((square(error_v) - usual_v2) / square(ocv_slope_v + DISCORD_SLOPE_V), TINY, MOST_DISCORD_VARIANCE)
