"""Numbers that are no readings: error codes, dead channels, and currents that overflowed their field."""

import re

import numpy as np
from numpy.typing import NDArray

from host_sim.logs.log import Floats, typical

Mask = NDArray[np.bool_]

# The digits of the ends of 16-, 24- and 32-bit fields, and rows of nines. The decimal point may stand anywhere.
ERROR_DIGITS = r"6553[2-6]?|3276[78]|1677721[56]|838860[78]|21474836\d*|42949673?\d*|9{3,}"
NO_READING = 1e9  # in any unit but time's. Instruments give 9.9e37 for an overload
NO_CURRENT_A = 1e5
LARGE_A = 30.0  # any battery's voltage answers a step of this size


def is_error_code(value: float) -> bool:
    return bool(re.fullmatch(ERROR_DIGITS, f"{abs(value):.7e}".partition("e")[0].replace(".", "").rstrip("0")))


def error_codes(values: Floats) -> Mask:
    """The rows that hold an error code well beyond every other value. 3.2767 among other volts is a reading."""
    size = np.abs(values)
    peak = np.max(size, where=size < NO_READING, initial=0)
    for _ in range(8):
        if not is_error_code(peak):
            break
        peak = np.max(size, where=size < peak, initial=0)
    # With nothing else to go by, only a code too large for a cell's volts or amps is one.
    return size > (1.2 * peak if peak else 60)


def failed_voltages(voltage_v: Floats, level_v: float) -> Mask:
    """Far above the usual level, or at about nothing with no reading on the way down, as a half cell would have."""
    if not level_v > 0:
        return np.zeros(len(voltage_v), bool)
    dropped = level_v > 1 and ((voltage_v >= level_v / 20) & (voltage_v < level_v / 2)).sum() < 2
    return (voltage_v > max(4 * level_v, 20)) | (voltage_v < (level_v / 20 if dropped else -0.5))


def failed_currents(values: Floats, unit_a: float, voltage_v: Floats) -> Mask:
    """Error codes and rare spikes, far beyond the other currents, that the voltage does not answer."""
    size = np.abs(values)
    coded = error_codes(values) & (size >= 30)
    failed = (size * unit_a >= NO_CURRENT_A) | (coded & (size * unit_a >= 100 * LARGE_A))
    size[failed] = np.nan
    usual = np.where(coded, 0, np.nan_to_num(size))
    rare = min(len(size) - 1, 1 + len(size) // 50)
    usual.partition(-1 - rare)
    spikes = (size > 10 * usual[-1 - rare]) & (size * unit_a >= LARGE_A) & (usual[-1 - rare] > 0)
    for suspects in (coded & ~failed, spikes & ~coded):
        if suspects.any() and not _is_answered(suspects, size, voltage_v):
            failed |= suspects
            size[suspects] = np.nan
    return failed


def _is_answered(rows: Mask, size: Floats, voltage_v: Floats) -> bool:
    """Whether the voltage moves where these rows begin and end, by enough for a current so far beyond the others."""
    moves_v = np.abs(np.diff(voltage_v))
    edges = np.flatnonzero(np.diff(rows))
    around = np.add.outer(edges, [-1, 0, 1]).clip(0, len(moves_v) - 1)  # a logger may read the voltage a row apart
    moved_v = typical(np.fmax.reduce(moves_v[around], axis=1))
    moves_v[edges] = np.nan
    moves_v[around[np.diff(size)[around] == 0]] = np.nan  # these belong to the suspects too
    times_larger = typical(size[rows]) / np.fmax.reduce(size[~rows], initial=0)
    usual_v = np.fmax.reduce(moves_v, initial=0) * min(1.2, times_larger / 5)
    return not moved_v <= max(usual_v, 4e-4 * typical(voltage_v))


def unwrapped(values: Floats, voltage_v: Floats) -> Floats | None:
    """The current as it was before it overflowed a 16- or 32-bit field, if the voltage answers that one better."""
    low, high = np.nanmin(values), np.nanmax(values)
    for span in (2**bits / 10**decimals for bits in (16, 32) for decimals in range(4)):
        if low >= 0 and 0.6 * span < high < span:  # a negative number in a field with no sign
            shifts = [-span * (values > span / 2)]
        elif 0.45 * span < min(-low, high) <= max(-low, high) <= span / 2:  # a field with a sign, and too small
            shifts = [span * (values < -span / 4), -span * (values > span / 4)]
        else:
            continue
        shift = min(shifts, key=lambda shift: _unexplained(values + shift, voltage_v))
        before, after = _unexplained(values, voltage_v), _unexplained(values + shift, voltage_v)
        # Under one load alone both fit as well. Then only a current of over 600 at the field's very end is doubted.
        at_the_end = span > 600 and values[shift != 0].min() > 0.98 * span
        if after < 0.8 * before - 1e-6 or (at_the_end and after < before + 0.01):
            return np.asarray(values + shift).round(6)
    return None


def _unexplained(current: Floats, voltage_v: Floats) -> float:
    """The share of the voltage's changes that a resistance does not explain. Over two rows, in case one is late."""
    changes = np.array([values[2:] - values[:-2] for values in (current, voltage_v)])
    changes = changes[:, np.isfinite(changes).all(axis=0)]
    power = np.square(changes).sum(axis=1).prod()
    return float(1 - (changes[0] @ changes[1]) ** 2 / power) if power else 1.0
