"""Where the SOC may be at a start: within the range that one voltage allows, and more likely near a guess."""

from typing import NamedTuple

from codegen.language import HALF, ONE, ZERO, exp, f32, kernel, sqrt

# All are fitted.
STD_PER_WIDTH = f32(0.42)  # of a hypothesis, against the part of the range that it covers
GUESS_VARIANCE, GUESS_ODDS = f32(0.1**2), f32(1.3)  # the odds that a guess says anything at all
# Many products start full and rested. Firmware that knows nothing also guesses "full", so that says nothing else.
FULL_ODDS, GUESSED_FULL_ODDS, NEARLY_FULL = f32(0.43), f32(0.6), f32(0.028)
FULL_SOC, FULL_VARIANCE = f32(0.999), f32(0.0066**2)
ROOT_TWO_PI = f32(2.5066283)


class Candidate(NamedTuple):
    weight: f32
    soc: f32
    variance: f32


@kernel
def fullness(guess: f32) -> f32:
    """How nearly a guess says "full", from 0 to 1. A guess below 0 is none."""
    short = (ONE - guess) / NEARLY_FULL
    return ONE / (ONE + short * short) if guess >= ZERO else ZERO


@kernel
def full_and_rested(guess: f32) -> Candidate:
    return Candidate(FULL_ODDS + GUESSED_FULL_ODDS * fullness(guess), FULL_SOC, FULL_VARIANCE)


@kernel(rare=True)
def anywhere_within(lowest_soc: f32, width: f32, guess: f32) -> Candidate:
    """A Gaussian over a part of the range, times a prior that is either flat or a Gaussian about the guess."""
    soc = lowest_soc + HALF * width
    variance = STD_PER_WIDTH * STD_PER_WIDTH * width * width
    odds = GUESS_ODDS * (ONE - fullness(guess)) if guess >= ZERO else ZERO
    spread = variance + GUESS_VARIANCE
    miss = guess - soc
    support = odds * exp(-HALF * miss * miss / spread) / (ROOT_TWO_PI * sqrt(spread))
    share = support / (ONE + support)
    pull = variance / spread
    move = pull * miss
    variance += share * ((ONE - share) * move * move - pull * variance)
    return Candidate(width * (ONE + support) / (ONE + odds), soc + share * move, variance)
