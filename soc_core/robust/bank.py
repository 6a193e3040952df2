"""Three hypotheses, for the times when the voltage allows SOCs that one Gaussian cannot cover."""

from codegen.language import ONE, ZERO, Array, Record, f32, kernel, minimum, sqrt
from soc_core.robust.hypothesis import SOC, STATES, Hypothesis, blend

LEAST_WEIGHT = f32(0.003)  # below this a hypothesis no longer moves the mean or the band
ALIKE = f32(0.3)  # the squared distance, in variances, within which two say the same
LARGEST_STATE = f32(1e4)  # far beyond any that a cell gives
MOMENTS = 3  # the SOC, the gain and the offset


class Bank(Record):
    """The first is always in use. It is the favourite at a start: a full and rested cell, or the SOC before a sleep."""

    first: Hypothesis
    second: Hypothesis
    third: Hypothesis

    def __init__(self) -> None:
        self.first, self.second, self.third = Hypothesis(), Hypothesis(), Hypothesis()

    @kernel(rare=True)
    def shift(self, change_soc: f32) -> None:
        self.first.state[SOC] += change_soc
        self.second.state[SOC] += change_soc
        self.third.state[SOC] += change_soc

    @kernel
    def widen(self, variance: f32) -> None:
        self.first.widen(SOC, variance)
        self.second.widen(SOC, variance)
        self.third.widen(SOC, variance)

    @kernel(rare=True)
    def mean(self, state: int) -> f32:
        total: f32 = self.first.weight * self.first.state[state] + self.second.weight * self.second.state[state]
        total += self.third.weight * self.third.state[state]
        weight: f32 = self.first.weight + self.second.weight + self.third.weight
        mean: f32 = total / weight
        return mean

    @kernel
    def is_alone(self) -> bool:
        return bool(self.second.weight + self.third.weight == ZERO)

    @kernel(rare=True)
    def thin(self, merge_all: bool) -> f32:
        """Drop the hopeless and merge the alike. Return the share that the old first has in the new one."""
        share = ONE / (self.first.weight + self.second.weight + self.third.weight)
        reweigh(self.first, share)
        reweigh(self.second, share)
        reweigh(self.third, share)
        weight = self.first.weight
        merge(self.second, self.third, merge_all)
        merge(self.first, self.second, merge_all)
        merge(self.first, self.third, merge_all)
        return weight / self.first.weight

    @kernel(rare=True)
    def moments(self, mean: Array, covariance: Array) -> None:
        """Those of the whole mixture."""
        for i in range(MOMENTS):
            mean[i] = self.first.state[i]
            for j in range(MOMENTS):
                covariance[i, j] = self.first.covariance(i, j)
        total = self.first.weight
        total = add_moments(self.second, total, mean, covariance)
        total = add_moments(self.third, total, mean, covariance)

    @kernel(rare=True)
    def is_sound(self) -> bool:
        return is_sound(self.first) and is_sound(self.second) and is_sound(self.third)


@kernel(rare=True)
def reweigh(hypothesis: Hypothesis, share: f32) -> None:
    weight = hypothesis.weight * share
    hypothesis.weight = weight if weight > LEAST_WEIGHT else ZERO


@kernel(rare=True)
def merge(kept: Hypothesis, other: Hypothesis, always: bool) -> None:
    """Move `other` into `kept`, if they are alike or `kept` is free."""
    if other.weight > ZERO:
        apart = other.state[SOC] - kept.state[SOC]
        wider = sqrt(other.variance(SOC)) - sqrt(kept.variance(SOC))
        near = ALIKE * minimum(other.variance(SOC), kept.variance(SOC))
        if always or kept.weight == ZERO or apart * apart + wider * wider < near:
            kept.weight += other.weight
            blend(kept, other, other.weight / kept.weight)
            other.weight = ZERO


@kernel(rare=True)
def add_moments(hypothesis: Hypothesis, weight: f32, mean: Array, covariance: Array) -> f32:
    """Mix a hypothesis into moments that have `weight` so far, and return their new weight."""
    total = weight + hypothesis.weight
    if hypothesis.weight > ZERO:
        share = hypothesis.weight / total
        for i in range(MOMENTS):
            between = share * (hypothesis.state[i] - mean[i])
            for j in range(MOMENTS):
                widened = covariance[i, j] + between * (hypothesis.state[j] - mean[j])
                covariance[i, j] = (ONE - share) * widened + share * hypothesis.covariance(i, j)
        for i in range(MOMENTS):
            mean[i] += share * (hypothesis.state[i] - mean[i])
    return total


@kernel(rare=True)
def is_sound(hypothesis: Hypothesis) -> bool:
    """False once rounding has made a variance negative, or a state has run away."""
    if hypothesis.weight > ZERO:
        for state in range(STATES):
            if not (hypothesis.variance(state) >= ZERO and abs(hypothesis.state[state]) < LARGEST_STATE):
                return False
    return True
