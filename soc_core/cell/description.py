"""The description of one cell, which is all that an estimator knows about it.

    V = OCV(z, T) + M(z)·h − R0(z, T)·i − Σ R_j(z, T)·x_j − R_ct(z, T)·bend(x_1)

x_j is the current through a low-pass filter, h the hysteresis state, and z the SOC at the surface of the particles,
which lags the SOC of the whole cell. docs/cell-file.md gives the meaning of each entry.
"""

from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Row = tuple[float, ...]
Table = tuple[Row, ...]  # a row for each of `temperatures_c`, with an entry for each of `socs`

MAX_PAIRS = 4
ZERO_C_K = 273.15
REFERENCE_C = 25.0
USUAL_ACTIVATION_K = 2500.0
COLDEST_C, HOTTEST_C = -40.0, 70.0  # the Arrhenius law is not followed beyond these
# For a cell whose logs held no sustained charge, and no long rest.
UNSEEN_CHARGE_ERROR, UNSEEN_REST_ERROR_V = 0.3, 0.01
UNSEEN_HYSTERESIS_ERROR = 1.0  # for a cell with no slow charge and discharge to check it by
_FAST_TAU_S = 60.0
_SLOWEST_CIRCUIT_TAU_S = 600.0


@dataclass(frozen=True)
class OcvTable:
    socs: Row
    voltages_v: Row

    def __call__(self, soc: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.asarray(soc, float), self.socs, self.voltages_v))


@dataclass(frozen=True)
class OcvPolynomial:
    coefficients_v: Row  # the constant first

    def __call__(self, soc: ArrayLike) -> Floats:
        return np.asarray(np.polyval(self.coefficients_v[::-1], np.clip(np.asarray(soc, float), 0.0, 1.0)))


@dataclass(frozen=True)
class Pair:
    """An RC pair. The surface SOC lags by the charge that the pair's current moves in `lag_s`."""

    tau_s: float
    r_ohm: Table
    lag_s: Row  # by temperature


@dataclass(frozen=True)
class Cell:
    """Make one with `calibrate`, `load_cell` or `parse_cell`, which check it."""

    name: str
    capacity_ah: float
    v_min: float
    v_max: float
    coulombic_efficiency: float
    ocv: OcvTable | OcvPolynomial
    socs: Row
    temperatures_c: Row
    activation_k: float
    r0_ohm: Table
    pairs: tuple[Pair, ...]
    transfer_ohm: Table
    transfer_knee_a: float
    ocv_shift_v: Table
    hysteresis_v: Row  # by SOC
    hysteresis_soc: float
    error_v: Table
    # How far the capacity and all the resistances may be off, as shares, in a cell that was not measured.
    capacity_error: float = 0.0
    resistance_error: float = 0.0
    # The model's error beyond `error_v`, as one standard deviation.
    charge_error: float = UNSEEN_CHARGE_ERROR  # under a sustained charge, as a share of the voltage drop
    rest_error_v: float = UNSEEN_REST_ERROR_V  # after a long rest
    hysteresis_error: float = UNSEEN_HYSTERESIS_ERROR  # as a share of it, which shows after a charge

    def identity(self) -> tuple[object, ...]:
        """The figures that a snapshot belongs to: those of format 1, so that its snapshots stay valid."""
        _name, *figures, _charge_error, _rest_error_v, _hysteresis_error = astuple(self)
        return tuple(figures)

    def ocv_v(self, soc: ArrayLike, temperature_c: ArrayLike = REFERENCE_C) -> Floats:
        """The open-circuit voltage, midway between its values after a charge and after a discharge."""
        return self.ocv(soc) + self.look_up(self.ocv_shift_v, soc, temperature_c)

    def look_up(self, table: ArrayLike, soc: ArrayLike, temperature_c: ArrayLike) -> Floats:
        """Interpolate a table linearly, holding its edges."""
        soc, temperature_c = np.broadcast_arrays(np.asarray(soc, float), np.asarray(temperature_c, float))
        total = np.zeros(soc.shape)
        for row, unit in zip(np.asarray(table), np.eye(len(self.temperatures_c)), strict=True):
            total += np.interp(temperature_c, self.temperatures_c, unit) * np.interp(soc, self.socs, row)
        return total

    def resistance_ohm(self, table: Table, soc: ArrayLike, temperature_c: ArrayLike) -> Floats:
        """Interpolate a table of resistance, along the Arrhenius law between and beyond its temperatures."""
        at_reference = np.array(table) / arrhenius(self.activation_k, self.temperatures_c)[:, None]
        return self.look_up(at_reference, soc, temperature_c) * arrhenius(self.activation_k, temperature_c)

    def circuit(
        self, pairs: Literal[1, 2], soc: float, temperature_c: float
    ) -> tuple[float, list[tuple[float, float]]]:
        """The nearest plain circuit at about 1C: R0, and the resistance and time constant of each pair."""

        def ohm(table: Table) -> float:
            return float(self.resistance_ohm(table, soc, temperature_c))

        r0_ohm = ohm(self.r0_ohm)
        slope_v = float(self.ocv(0.8) - self.ocv(0.2)) / 0.6
        parts = []
        for pair in self.pairs:
            lag_s = float(np.interp(temperature_c, self.temperatures_c, pair.lag_s))
            r_ohm = ohm(pair.r_ohm) + slope_v * lag_s / (3600 * self.capacity_ah)
            if pair is self.pairs[0]:
                r_ohm += ohm(self.transfer_ohm) * float(bend(self.capacity_ah, self.transfer_knee_a)) / self.capacity_ah
            parts.append((max(r_ohm, 1e-3 * r0_ohm), pair.tau_s))
        if len(parts) == pairs:
            return r0_ohm, parts
        parts = [part for part in parts if part[1] <= _SLOWEST_CIRCUIT_TAU_S] or parts
        if pairs == 1:
            return r0_ohm, [_merge(parts)]
        fast = [part for part in parts if part[1] <= _FAST_TAU_S] or [(1e-3 * r0_ohm, _FAST_TAU_S / 6)]
        slow = [part for part in parts if part[1] > _FAST_TAU_S] or [(1e-3 * r0_ohm, _FAST_TAU_S * 4)]
        return r0_ohm, [_merge(fast), _merge(slow)]

    def scaled(self, parallel: float) -> "Cell":
        """The cell that `parallel` of these make, side by side."""
        shared = self.with_resistances(lambda table: table / parallel)
        return replace(shared, capacity_ah=self.capacity_ah * parallel, transfer_knee_a=self.transfer_knee_a * parallel)

    def with_resistances(self, change: Callable[[Floats], Floats]) -> "Cell":
        def changed(table: Table) -> Table:
            return as_table(change(np.array(table)))

        pairs = tuple(replace(pair, r_ohm=changed(pair.r_ohm)) for pair in self.pairs)
        return replace(self, r0_ohm=changed(self.r0_ohm), transfer_ohm=changed(self.transfer_ohm), pairs=pairs)


def arrhenius(activation_k: float, temperature_c: ArrayLike) -> Floats:
    """Resistance at a temperature over resistance at 25 °C."""
    temperature_k = np.clip(np.asarray(temperature_c, float), COLDEST_C, HOTTEST_C) + ZERO_C_K
    return np.asarray(np.exp(activation_k * (1 / temperature_k - 1 / (REFERENCE_C + ZERO_C_K))))


def bend(current_a: ArrayLike, knee_a: float) -> Floats:
    """A current that levels off at the knee. Beside a plain resistance it follows the Butler-Volmer law."""
    current_a = np.asarray(current_a, float)
    return np.asarray(current_a / (1 + np.abs(current_a) / knee_a))


def as_row(values: ArrayLike) -> Row:
    return tuple(np.asarray(values, float).tolist())


def as_table(values: ArrayLike) -> Table:
    return tuple(map(as_row, np.asarray(values, float)))


def rounded(values: Floats) -> Floats:
    """To four digits, so that a file is easy to read."""
    return np.reshape([float(f"{value:.4g}") for value in values.flat], values.shape)


def _merge(parts: list[tuple[float, float]]) -> tuple[float, float]:
    r_ohm, tau_s = np.transpose(parts)
    return float(r_ohm.sum()), float(np.exp(np.average(np.log(tau_s), weights=r_ohm)))
