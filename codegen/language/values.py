"""The scalar and array types of kernels."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

f32: TypeAlias = np.float32
u32: TypeAlias = np.uint32
u8: TypeAlias = np.uint8
Array: TypeAlias = NDArray[np.float32]
Bytes: TypeAlias = NDArray[np.uint8]


def zeros(*shape: int) -> Array:
    """A fixed-size array: state when made in `__init__`, and stack space when made in a kernel."""
    return np.zeros(shape, f32)


def table(values: ArrayLike) -> Array:
    """A constant array, rounded once to float32."""
    rounded = np.array(values, f32, order="C")
    rounded.flags.writeable = False
    return rounded


class Symmetric:
    """A symmetric matrix that stores one triangle: `m[i, j]` and `m[j, i]` are the same element."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.elements = zeros(size * (size + 1) // 2)

    @staticmethod
    def position(i: int, j: int) -> int:
        """Where an element is stored: the lower triangle, row by row."""
        row, column = (i, j) if i > j else (j, i)
        return row * (row + 1) // 2 + column

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, at: tuple[int, int]) -> f32:
        element: f32 = self.elements[self.position(*at)]
        return element

    def __setitem__(self, at: tuple[int, int], value: f32) -> None:
        self.elements[self.position(*at)] = value

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.array([[self[i, j] for j in range(self.size)] for i in range(self.size)], dtype)
