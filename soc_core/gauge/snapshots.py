"""Snapshots of the state. docs/formats.md gives the layout."""

import zlib
from typing import Any, Final

from codegen.language import Record, index, kernel, u32
from codegen.language.record import fields, get_word, set_word, word_count
from codegen.language.values import Bytes, u8

FORMAT = 1
MAGIC = u32(int.from_bytes(b"CG" + FORMAT.to_bytes(2, "little"), "little"))  # "CG", then the format's version
HEADER_BYTES = 12
CRC_BYTES = 4
MOST_FEATURE_BYTES = 256
CRC_POLYNOMIAL = u32(0xEDB88320)  # as in Ethernet and zip


@kernel(rare=True)
def read_word(data: Bytes, at: int) -> u32:
    """Four bytes, the lowest first."""
    word = u32(data[at])
    for i in range(1, 4):
        word |= u32(u32(data[at + i]) << (8 * i))
    return word


@kernel(rare=True)
def write_word(data: Bytes, at: int, word: u32) -> None:
    """Four bytes, the lowest first."""
    for i in range(4):
        data[at + i] = u8(word >> (8 * i))


@kernel(rare=True)
def crc32(data: Bytes, count: int) -> u32:
    crc = u32(0xFFFFFFFF)
    for i in range(count):
        crc ^= u32(data[i])
        for _ in range(8):
            crc = (crc >> 1) ^ (CRC_POLYNOMIAL if (crc & u32(1)) != 0 else u32(0))
    return u32(~crc)


class Snapshots(Record):
    """The snapshot format of one gauge."""

    identity: Final[u32]  # of the cell, the method, the step and the pack
    features_identity: Final[u32]
    learned_words: Final[int]  # those that come before the features' own
    size: Final[int]
    longest: Final[int]

    def __init__(self, gauge: Any, identity: bytes) -> None:
        names = [field.name for field in fields(gauge)]
        self.learned_words = len(names) - word_count(gauge.features)
        self.identity = u32(zlib.crc32(" ".join(names[: self.learned_words]).encode(), zlib.crc32(identity)))
        self.features_identity = u32(zlib.crc32(" ".join(names[self.learned_words :]).encode()))
        self.size = HEADER_BYTES + 4 * len(names) + CRC_BYTES
        self.longest = HEADER_BYTES + 4 * self.learned_words + MOST_FEATURE_BYTES + CRC_BYTES

    @kernel(rare=True)
    def save(self, state: Any, snapshot: Bytes) -> None:
        """Write the state as bytes that any target can restore. Keep them across a power cycle."""
        write_word(snapshot, 0, MAGIC)
        write_word(snapshot, 4, self.identity)
        write_word(snapshot, 8, self.features_identity)
        for word in range(word_count(state)):
            write_word(snapshot, HEADER_BYTES + 4 * word, get_word(state, word))
        write_word(snapshot, self.size - CRC_BYTES, crc32(snapshot, self.size - CRC_BYTES))

    @kernel(rare=True)
    def restore(self, state: Any, snapshot: Bytes, size: u32) -> bool:
        """Check the whole snapshot before any of the state is touched."""
        if not HEADER_BYTES + 4 * self.learned_words + CRC_BYTES <= size <= self.longest:
            return False
        checked = index(u32(size - CRC_BYTES), self.longest - CRC_BYTES + 1)
        if read_word(snapshot, checked) != crc32(snapshot, checked):
            return False
        if read_word(snapshot, 0) != MAGIC or read_word(snapshot, 4) != self.identity:
            return False
        # Other features start afresh, and what the estimator has learned is kept.
        same_features = read_word(snapshot, 8) == self.features_identity and size == self.size
        for word in range(word_count(state)):
            kept = same_features or word < self.learned_words
            set_word(state, word, read_word(snapshot, HEADER_BYTES + 4 * word) if kept else u32(0))
        return True
