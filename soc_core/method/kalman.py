"""The covariance algebra of a Kalman filter with a diagonal transition and one measurement."""

from codegen.language import ONE, ZERO, Array, Symmetric, f32, kernel
from codegen.language.maths import TINY


@kernel
def dot(left: Array, right: Array) -> f32:
    total: f32 = left[0] * right[0]
    for i in range(1, len(left)):
        total += left[i] * right[i]
    return total


@kernel
def set_diagonal(covariance: Symmetric, variances: Array) -> None:
    """P = diag(variances)"""
    for i in range(len(covariance)):
        for j in range(i):
            covariance[i, j] = ZERO
        covariance[i, i] = variances[i]


@kernel
def set_variance(covariance: Symmetric, state: int, variance: f32) -> None:
    """Make one state independent of the others."""
    for i in range(len(covariance)):
        covariance[i, state] = ZERO
    covariance[state, state] = variance


@kernel
def propagate(covariance: Symmetric, scales: Array) -> None:
    """P = A P A', where A = diag(scales)"""
    for i in range(len(covariance)):
        for j in range(i + 1):
            covariance[i, j] *= scales[i] * scales[j]


@kernel
def project(covariance: Symmetric, slopes: Array, cross: Array) -> f32:
    """Fill `cross` with P H' and return H P H', where H is `slopes`, and zero beyond its end."""
    for i in range(len(covariance)):
        total = covariance[i, 0] * slopes[0]
        for j in range(1, len(slopes)):
            total += covariance[i, j] * slopes[j]
        cross[i] = total
    return dot(slopes, cross)


@kernel
def condition(covariance: Symmetric, cross: Array, innovation_variance: f32, gains: Array) -> None:
    """Fill `gains` with K = P H' / S, and take the measurement in: P = P - K H P."""
    weight = ONE / innovation_variance
    for i in range(len(covariance)):
        gains[i] = cross[i] * weight
        for j in range(i + 1):
            covariance[i, j] -= gains[i] * cross[j]


@kernel
def has_positive_diagonal(covariance: Symmetric) -> bool:
    """False once rounding has made a variance vanish, go negative or become NaN."""
    positive = True
    for i in range(len(covariance)):
        positive = positive and bool(covariance[i, i] > TINY)
    return positive
