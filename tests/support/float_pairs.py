"""Pairs of floats that are hard to add, multiply, divide and compare, and the host's answers."""

import operator

import numpy as np

from codegen.language import f32, u32

# In the order of `codegen.c.soft_float.ROUTINES`.
OPERATORS = [operator.add, operator.sub, operator.mul, operator.truediv]
OPERATORS += [operator.eq, operator.lt, operator.le, operator.gt, operator.ge]

_EXPONENTS = [0, 0, 1, 2, 23, 24, 25, 26, 63, 64, 65, 126, 127, 128, 189, 190, 191, 252, 253, 254, 255]
_FRACTIONS = [0, 0, 1, 2, 0x3FFFFF, 0x400000, 0x400001, 0x7FFFFE, 0x7FFFFF]


def hard_pairs(seed, count):
    """Two rows of patterns. Short fractions make ties, and near exponents make cancellations."""
    random, shape = np.random.default_rng(seed), (2, count)

    def draw(high):
        return random.integers(0, high, shape, u32)

    def mix(*choices):
        return np.choose(draw(len(choices)), choices)

    def among(values):
        return np.array(values, u32)[draw(len(values))]

    any_fraction, cut = draw(1 << 23), draw(24)
    short = any_fraction >> cut << cut
    near = (any_fraction[0] + (draw(1 << 23) >> cut)) & 0x7FFFFF
    fractions = mix(any_fraction, any_fraction, short, short ^ 0x7FFFFF, near, among(_FRACTIONS))
    exponents = mix(draw(256), 64 + draw(128), among(_EXPONENTS))
    apart = draw(61)[0] - u32(30)
    # A product or a quotient at either end of the range, or a sum whose terms overlap.
    partners = [127 - exponents[0], 381 - exponents[0], exponents[0] + 127, *[exponents[0]] * 2]
    related = [exponents[1], exponents[1], exponents[0], *(each + apart for each in partners)]
    exponents[1] = np.choose(draw(len(related))[0], related) & 0xFF
    return draw(2) << 31 | exponents << 23 | fractions


def disagreements(pairs, results):
    """For each operator, how many results are not the host's. Any NaN will do for a NaN."""
    counts = []
    for function, actual in zip(OPERATORS, results, strict=True):
        with np.errstate(all="ignore"):
            expected = function(*pairs.view(f32))
        if expected.dtype == bool:
            counts.append(int((actual != expected).sum()))
        else:
            same = np.where(np.isnan(expected), np.isnan(actual.view(f32)), actual == expected.view(u32))
            counts.append(int((~same).sum()))
    return counts
