"""Maths from the four operations and comparisons, so that no maths library can change a bit."""

import math

from codegen.language.primitives import HALF, ONE, TWO, ZERO, bits, from_bits, index, kernel, positive_root
from codegen.language.values import f32, u32

FLOAT_MAX = f32(3.4028235e38)
FLOAT_MIN = f32(2.0**-126)
# Small enough to mean nothing, and large enough that the product of two is not subnormal.
TINY = f32(1e-18)

FRACTION_MASK = u32(0x007FFFFF)
LOG2_E = f32(1 / math.log(2))
# ln 2 in two parts. The first has so few bits that its product with an exponent is exact.
LN2_HIGH = f32(355 / 512)
LN2_LOW = f32(math.log(2) - 355 / 512)
SQRT_TWO = f32(math.sqrt(2))


@kernel
def minimum(a: f32, b: f32) -> f32:
    """The smaller; `b` if either is NaN."""
    return a if a < b else b


@kernel
def maximum(a: f32, b: f32) -> f32:
    """The larger; `b` if either is NaN."""
    return a if a > b else b


@kernel
def clamp(value: f32, low: f32, high: f32) -> f32:
    """The nearest value within the bounds; `low` for NaN."""
    return minimum(maximum(value, low), high)


@kernel
def is_finite(value: f32) -> bool:
    return bool(abs(value) <= FLOAT_MAX)


@kernel
def snap(value: f32) -> f32:
    """Zero for NaN, and for a value on its way to the subnormals, which are slow or flushed."""
    return value if abs(value) > TINY else ZERO


@kernel
def sqrt(value: f32) -> f32:
    """The correctly rounded square root; zero for NaN and below zero."""
    return positive_root(value) if value > ZERO else ZERO


@kernel
def soft_root(value: f32) -> f32:
    """`positive_root` for cores with no square-root instruction, in whole numbers."""
    pattern = bits(value)
    if pattern >= 0x7F800000:
        return value
    exponent = u32((pattern >> 23) + 127)
    if pattern <= FRACTION_MASK:  # a subnormal, which 2^24 makes normal
        pattern = bits(value * f32(16777216.0))
        exponent = u32((pattern >> 23) + 103)

    # x is from 1 to 4, times 2^23: an odd exponent gives it one factor of two.
    x = (pattern & FRACTION_MASK) | u32(0x00800000)
    inverse = u32(41418 - (u32((x >> 8) * 18766) >> 16))
    if (exponent & u32(1)) != 0:
        x = u32(x << 1)
        inverse = u32(inverse * 46341) >> 16

    # From that straight line, Newton's method gives 2^15 over the root of x.
    for _ in range(2):
        square = u32((u32(inverse * (x >> 9)) >> 14) * inverse)
        inverse = u32(inverse * (u32(u32(0xC0000000) - square) >> 15)) >> 16

    # The root times 2^14, then times 2^24. Each is a little short, so that what remains of x is not negative.
    coarse = u32((u32((x >> 9) * inverse) >> 15) - 1)
    root = u32((coarse << 10) + (u32((u32((x << 5) - coarse * coarse) >> 3) * inverse) >> 17) - 1)
    remainder = u32((x << 25) - root * root)
    for _ in range(3):
        if remainder <= u32(root << 1):
            break
        remainder = u32(remainder - (root << 1) - 1)
        root = u32(root + 1)

    # A root never lies halfway between two floats, so its 25th bit alone decides the rounding.
    return from_bits(u32((((exponent >> 1) - 1) << 23) + (u32(root + 1) >> 1)))


@kernel
def exp(x: f32) -> f32:
    """e to the x, within 2 units in the last place. x is held within -87 to 88, where the result is normal."""
    held = clamp(x, f32(-87.0), f32(88.0))
    # e^x = 2^n * e^r, with n whole and |r| <= ln(2) / 2
    biased = index(held * LOG2_E + f32(127.5), 255)
    n = f32(biased - 127)
    r = (held - n * LN2_HIGH) - n * LN2_LOW
    tail = f32(1 / 24) + r * (f32(1 / 120) + r * (f32(1 / 720) + r * f32(1 / 5040)))
    series = ONE + (r + r * r * (HALF + r * (f32(1 / 6) + r * tail)))
    return series * from_bits(u32(u32(biased) << 23))


@kernel
def log(x: f32) -> f32:
    """The natural logarithm, within 2 units in the last place. x is held within the positive normal floats."""
    # x = 2^n * m, with m within a factor of sqrt(2) of 1
    pattern = bits(clamp(x, FLOAT_MIN, FLOAT_MAX))
    n = f32(pattern >> 23) - f32(127.0)
    m = from_bits((pattern & FRACTION_MASK) | u32(0x3F800000))
    if m > SQRT_TWO:
        m *= HALF
        n += ONE
    # ln m = 2 atanh(s), and 2 s = f - s f keeps the leading term exact
    f = m - ONE
    s = f / (TWO + f)
    square = s * s
    tail = square * (f32(2 / 3) + square * (f32(2 / 5) + square * (f32(2 / 7) + square * f32(2 / 9))))
    return n * LN2_HIGH + (f - (s * (f - tail) - n * LN2_LOW))
