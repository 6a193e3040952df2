"""The words that every format of snapshot is made of, and the figures that it holds of the battery."""

from typing import NamedTuple

from codegen.language import f32, from_bits, index, kernel, u32
from codegen.language.values import Bytes, u8

MOST_WORDS = 8192  # five times what 192 cells need
CRC_POLYNOMIAL = u32(0xEDB88320)  # as in Ethernet and zip

# The figures in their stored order, which is fixed. A later release may add more at the end.
SOC, SOC_STD = 0, 1
CAPACITY_AH, CAPACITY_STD_AH = 2, 3
RESISTANCE_OHM, RESISTANCE_STD_OHM = 4, 5
OFFSET_A, OFFSET_STD_A = 6, 7
SIDE, SHOWN_SOC, CYCLES, ASLEEP = 8, 9, 10, 11
RATED_AH, RATED_OHM = 12, 13
CELL_SOC_STD, CELL_CAPACITY_STD, CELL_RESISTANCE_STD = 14, 15, 16
LOAD_A, LOAD_TAU_S = 17, 21  # the current through four low-pass filters, and their time constants; 0 s if not known
LOADS = 4
FIGURES = 25
CELL_COLUMNS = 3  # the fields of a `Difference`, each for all the cells in turn


class Contents(NamedTuple):
    """Where the parts of a snapshot lie, in words."""

    columns_at: u32  # 0 if the snapshot does not fit this gauge
    exact_at: u32
    exact_words: u32  # those of this gauge's state that it gives
    first_layout: bool  # whether its words lie as in the first release


@kernel
def refused() -> Contents:
    return Contents(u32(0), u32(0), u32(0), False)


@kernel(rare=True)
def read_word(data: Bytes, at: u32) -> u32:
    """Four bytes, the lowest first. `at` counts words."""
    first = 4 * index(at, MOST_WORDS)
    word = u32(0)
    for i in range(4):
        word |= u32(u32(data[first + i]) << (8 * i))
    return word


@kernel(rare=True)
def read_float(data: Bytes, at: u32) -> f32:
    return from_bits(read_word(data, at))


@kernel(rare=True)
def write_word(data: Bytes, at: int, word: u32) -> None:
    """Four bytes, the lowest first. `at` counts words."""
    for i in range(4):
        data[4 * at + i] = u8(word >> (8 * i))


@kernel(rare=True)
def crc32(data: Bytes, count: int) -> u32:
    crc = u32(0xFFFFFFFF)
    for i in range(count):
        crc ^= u32(data[i])
        for _ in range(8):
            crc = (crc >> 1) ^ (CRC_POLYNOMIAL if (crc & u32(1)) != 0 else u32(0))
    return u32(~crc)
