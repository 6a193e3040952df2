"""IEEE 754 arithmetic on bit patterns, rounded to nearest with ties to even, for cores with no FPU.

Each operation has a short path for ordinary numbers, and leaves the rest to a rare one. A significand here is 24 bits
with the leading one in place. A wide one has 8 more bits below, to round by.
"""

from typing import NamedTuple

from codegen.language.primitives import index, kernel
from codegen.language.values import u32

SIGN = u32(0x80000000)
INFINITE = u32(0x7F800000)
MINUS_INFINITE = u32(0xFF800000)
QUIET_NAN = u32(0x7FC00000)
# Added to exponents on the rare paths, so that those of tiny numbers stay above zero.
LIFT = u32(256)


class Unpacked(NamedTuple):
    """A finite number above zero."""

    exponent: u32  # lifted
    significand: u32


@kernel
def exponent_of(pattern: u32) -> u32:
    return u32(pattern << 1) >> 24


@kernel
def wide_significand(pattern: u32) -> u32:
    return u32(pattern << 8) | SIGN


@kernel
def rounded(wide: u32) -> u32:
    """The lowest bit of `wide` must be set if any below it was lost."""
    nearest = u32((wide >> 7) + 1) >> 1
    return nearest if (wide & u32(0xFF)) != 0x80 else u32((nearest >> 1) << 1)


@kernel
def shifted(wide: u32, places: u32) -> u32:
    """Shift down, and set the lowest bit if any that is lost was set."""
    count = index(places, 32)
    kept = wide >> count
    return kept if u32(kept << count) == wide else kept | u32(1)


@kernel(rare=True)
def unpack(pattern: u32) -> Unpacked:
    exponent = u32(exponent_of(pattern) + LIFT)
    wide = wide_significand(pattern) if exponent > LIFT else u32(pattern << 9)
    for _ in range(23):
        if wide >= SIGN:
            break
        wide = u32(wide << 1)
        exponent = u32(exponent - 1)
    return Unpacked(exponent, wide >> 8)


@kernel(rare=True)
def pack(lifted: u32, unscaled: u32) -> u32:
    """The nearest float, which may be subnormal or infinite. `lifted` is the exponent of the top bit of `unscaled`."""
    exponent = lifted
    wide = unscaled
    for _ in range(31):
        if wide >= SIGN:
            break
        wide = u32(wide << 1)
        exponent = u32(exponent - 1)
    if exponent <= LIFT:
        return rounded(shifted(wide, u32(LIFT + 1 - exponent)))
    return u32(((exponent - LIFT - 1) << 23) + rounded(wide)) if exponent < u32(LIFT + 255) else INFINITE


@kernel(rare=True)
def add_rarely(large: u32, small: u32) -> u32:
    opposed = bool((large ^ small) >= SIGN)
    if exponent_of(large) == 255:
        return QUIET_NAN if (large ^ small) == SIGN else large
    if u32(small << 1) == 0:
        return large if u32(large << 1) != 0 else large & small
    first = unpack(large)
    second = unpack(small)
    aligned = shifted(u32(second.significand << 7), u32(first.exponent - second.exponent))
    wide = u32((first.significand << 7) - aligned) if opposed else u32((first.significand << 7) + aligned)
    return (large & SIGN) | pack(u32(first.exponent + 1), wide) if wide != 0 else u32(0)


@kernel
def add(a: u32, b: u32) -> u32:
    large = a
    small = b
    if u32(a << 1) < u32(b << 1):
        large = b
        small = a

    # Within these exponents the sum can neither overflow nor be subnormal.
    if exponent_of(small) < 25 or exponent_of(large) > 253:
        return add_rarely(large, small)
    places = u32(exponent_of(large) - exponent_of(small))
    if places > 25:
        return large

    aligned = shifted(wide_significand(small) >> 1, places)
    wide = wide_significand(large) >> 1
    head = large >> 23  # the sign and the exponent
    if (large ^ small) < SIGN:
        wide = u32(wide + aligned)
    else:
        wide = u32(wide - aligned)
        if wide == 0:
            return wide
        for _ in range(30):
            if u32(wide << 1) >= SIGN:
                break
            wide = u32(wide << 1)
            head = u32(head - 1)
    if wide < SIGN:
        wide = u32(wide << 1)
        head = u32(head - 1)

    # The leading one adds 1 to the exponent.
    return u32((head << 23) + rounded(wide))


@kernel
def subtract(a: u32, b: u32) -> u32:
    return add(a, b ^ SIGN)


@kernel
def product(first: u32, second: u32) -> u32:
    """The top 32 of the 48 bits, a byte of `second` at a time. The lowest is set if any below it was."""
    low = u32(first * (second & u32(0xFF)))
    middle = u32((low >> 8) + first * ((second >> 8) & u32(0xFF)))
    high = u32((middle >> 8) + first * (second >> 16))
    return high if ((low | middle) & u32(0xFF)) == 0 else high | u32(1)


@kernel(rare=True)
def multiply_rarely(a: u32, b: u32) -> u32:
    sign = (a ^ b) & SIGN
    has_zero = bool(u32(a << 1) == 0 or u32(b << 1) == 0)
    if exponent_of(a) == 255 or exponent_of(b) == 255:
        return QUIET_NAN if has_zero or is_nan(a) or is_nan(b) else sign | INFINITE
    if has_zero:
        return sign
    first = unpack(a)
    second = unpack(b)
    exponent = u32(first.exponent + second.exponent - LIFT - 126)
    return sign | pack(exponent, product(first.significand, second.significand))


@kernel
def multiply(a: u32, b: u32) -> u32:
    # Within these exponents the product can neither overflow nor be subnormal.
    if u32(exponent_of(a) - 64) > 126 or u32(exponent_of(b) - 64) > 126:
        return multiply_rarely(a, b)

    # Signs add as they multiply, since the carry falls off the top.
    head = u32((a >> 23) + (b >> 23) - 127)
    wide = product(wide_significand(a) >> 8, wide_significand(b) >> 8)
    if wide < SIGN:
        wide = u32(wide << 1)
        head = u32(head - 1)
    return u32((head << 23) + rounded(wide))


@kernel
def reciprocal(significand: u32) -> u32:
    """Just under 2^39 over the significand: a straight line, then two steps of Newton's method."""
    divisor = u32((significand >> 8) + 1)
    line = u32(92521 - (u32(divisor * 61681) >> 16))
    closer = u32(line * (u32(u32(0) - line * divisor) >> 16)) >> 15
    return u32(closer * (u32(u32(0) - closer * divisor) >> 16)) >> 15


@kernel
def quotient(dividend: u32, divisor: u32) -> u32:
    """The wide significand of a ratio from 1 to 2, by long division with two digits of 12 bits."""
    inverse = reciprocal(divisor)

    # Each digit is right or 1 short, so each remainder is below twice the divisor and its lost top bits are zero.
    high = u32((dividend >> 9) * inverse) >> 18
    carried = u32((dividend << 12) - high * divisor)
    low = u32((carried >> 9) * inverse) >> 18
    remainder = u32((carried << 12) - low * divisor)
    if remainder >= divisor:
        remainder = u32(remainder - divisor)
        low = u32(low + 1)
    return u32(((high << 12) + low) << 7) | (u32(1) if remainder != 0 else u32(0))


@kernel(rare=True)
def divide_rarely(a: u32, b: u32) -> u32:
    sign = (a ^ b) & SIGN
    if is_nan(a) or is_nan(b):
        return QUIET_NAN
    if exponent_of(a) == 255 or u32(b << 1) == 0:
        return QUIET_NAN if u32(a << 1) == u32(b << 1) else sign | INFINITE
    if exponent_of(b) == 255 or u32(a << 1) == 0:
        return sign
    first = unpack(a)
    second = unpack(b)
    doubled = 1 if first.significand < second.significand else 0
    exponent = u32(first.exponent + LIFT + 127 - second.exponent - doubled)
    return sign | pack(exponent, quotient(u32(first.significand << doubled), second.significand))


@kernel
def divide(a: u32, b: u32) -> u32:
    # Within these exponents the quotient can neither overflow nor be subnormal.
    if u32(exponent_of(a) - 64) > 125 or u32(exponent_of(b) - 64) > 125:
        return divide_rarely(a, b)

    head = u32((a >> 23) - (b >> 23) + 126)
    dividend = wide_significand(a) >> 8
    divisor = wide_significand(b) >> 8
    if dividend < divisor:
        dividend = u32(dividend << 1)
        head = u32(head - 1)
    return u32((head << 23) + rounded(quotient(dividend, divisor)))


@kernel
def is_nan(pattern: u32) -> bool:
    return bool(u32(pattern << 1) > u32(INFINITE << 1))


@kernel
def equal(a: u32, b: u32) -> bool:
    return not is_nan(a) if a == b else bool(u32((a | b) << 1) == 0)


@kernel
def less(a: u32, b: u32) -> bool:
    """The patterns of positive floats are in order, and those of negative ones in reverse."""
    if a < SIGN:
        return bool(a < b <= INFINITE)
    return bool(a <= MINUS_INFINITE and (SIGN <= b < a or (b <= INFINITE and (a | b) != SIGN)))


@kernel
def less_or_equal(a: u32, b: u32) -> bool:
    if a < SIGN:
        return bool(a <= b <= INFINITE or (a == 0 and b == SIGN))
    return bool(a <= MINUS_INFINITE and (SIGN <= b <= a or b <= INFINITE))


@kernel
def greater(a: u32, b: u32) -> bool:
    return less(b, a)


@kernel
def greater_or_equal(a: u32, b: u32) -> bool:
    return less_or_equal(b, a)
