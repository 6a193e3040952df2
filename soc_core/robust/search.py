"""The SOC that the first voltage shows, searched over the whole range."""

from typing import NamedTuple

from codegen.language import ONE, ZERO, Array, f32, kernel

GUESS_VARIANCE = f32(0.05**2)


class Found(NamedTuple):
    """The mean and variance of the SOCs that fit."""

    soc: f32
    variance: f32


@kernel
def search(ocv_v: Array, open_v: f32, variance_v2: f32, guess: f32, guess_odds: f32) -> Found:
    """Weigh each point of an OCV curve by its fit. A plateau gives a wide answer, in which a guess has a say."""
    spacing = ONE / f32(len(ocv_v) - 1)
    total = ZERO
    first = ZERO
    second = ZERO
    for k in range(len(ocv_v)):
        soc = f32(k) * spacing
        miss_v = open_v - ocv_v[k]
        off_guess = soc - guess
        near_guess = GUESS_VARIANCE / (GUESS_VARIANCE + off_guess * off_guess)
        # The fit falls by a power, not exponentially, so that a voltage beyond the curve still finds its end.
        fit = ONE / (ONE + miss_v * miss_v / (f32(8.0) * variance_v2))
        fit *= fit
        fit *= fit
        weight = (fit * fit + f32(1e-30)) * (ONE + guess_odds * near_guess * near_guess)
        total += weight
        first += weight * soc
        second += weight * soc * soc
    mean = first / total
    return Found(mean, abs(second / total - mean * mean) + spacing * spacing)
