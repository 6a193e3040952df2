"""Equivalent circuits: the open-circuit voltage, a resistor and RC pairs in series."""

from typing import Any, ClassVar, Final, Literal

import numpy as np

from codegen.language import HALF, ONE, Array, Record, f32, kernel, log, snap, table, zeros
from codegen.language.maths import TINY
from soc_core.cell.curves import TEMPERATURES_C, OcvCurve, Tangent, interpolate, temperature_position
from soc_core.method.settings import Setup
from soc_core.published.models.model import CellModel

# A pair that settles within one step still needs a decay with a logarithm.
FASTEST_RATE = f32(0.999)
SLOWEST_RATE = f32(1e-6)


class Circuit(CellModel):
    """V = OCV(SOC) - R0 i - the voltages of the RC pairs."""

    pairs: ClassVar[Literal[1, 2]]

    step_s: Final[f32]
    # The calibration at half charge, by temperature.
    calibrated_r0_ohm: Final[Array]
    calibrated_pair_ohm: Final[Array]  # a row for each pair, and a column for each 10 C from -35 C
    calibrated_rates: Final[Array]  # 1 - exp(-step / tau), in the same rows and columns

    ocv: OcvCurve
    pair_v: Array
    r0_ohm: f32
    pair_ohm: Array
    rates: Array  # the share of the way to R i that a pair goes in a step: 1 - exp(-step / tau)
    tau_s: Array
    ocv_shift_v: f32
    ocv_slope_v: f32

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        r0_ohm, pairs = zip(*(setup.cell.circuit(self.pairs, 0.5, t) for t in TEMPERATURES_C), strict=True)
        pair_ohm, tau_s = np.transpose(pairs)
        self.step_s = f32(setup.step_s)
        self.calibrated_r0_ohm = table(r0_ohm)
        self.calibrated_pair_ohm = table(pair_ohm)
        self.calibrated_rates = table(np.clip(-np.expm1(-setup.step_s / tau_s), SLOWEST_RATE, FASTEST_RATE))
        self.ocv = OcvCurve(setup.cell)
        self.pair_v, self.pair_ohm, self.rates, self.tau_s = (zeros(self.pairs) for _ in range(4))

    @kernel
    def calibrate(self, temperature_c: f32) -> None:
        position = temperature_position(temperature_c)
        self.r0_ohm = interpolate(self.calibrated_r0_ohm, position)
        for pair in range(len(self.pair_v)):
            self.pair_ohm[pair] = interpolate(self.calibrated_pair_ohm[pair], position)
            self.rates[pair] = interpolate(self.calibrated_rates[pair], position)

    @kernel
    def settle(self, current_a: f32) -> None:
        for pair in range(len(self.pair_v)):
            self.pair_v[pair] = snap(HALF * self.pair_ohm[pair] * current_a)

    @kernel
    def rest(self, seconds: f32) -> None:
        for pair in range(len(self.pair_v)):
            taus = seconds * self.rates[pair] / self.step_s
            # The start of the series of exp is near enough, and much less code.
            self.pair_v[pair] = snap(self.pair_v[pair] / (ONE + taus * (ONE + HALF * taus)))

    @kernel
    def refresh(self, temperature_c: f32) -> None:
        self.ocv_shift_v = self.ocv.shift_v(self.counter.soc, temperature_c)
        for pair in range(len(self.pair_v)):
            self.tau_s[pair] = -self.step_s / log(ONE - self.rates[pair])

    @kernel
    def advance(self, current_a: f32, decays: Array) -> None:
        self.counter.add(self.counter.change(current_a))
        decays[0] = ONE
        for pair in range(len(self.pair_v)):
            # Settling at TINY, not at zero, keeps the voltage from going subnormal.
            settled_v = self.pair_ohm[pair] * current_a + TINY
            self.pair_v[pair] += self.rates[pair] * (settled_v - self.pair_v[pair])
            decays[pair + 1] = ONE - self.rates[pair]

    @kernel
    def open_circuit(self, current_a: f32) -> Tangent:
        return self.ocv.tangent(self.counter.soc)

    @kernel
    def voltage(self, current_a: f32, slopes: Array) -> f32:
        ocv = self.open_circuit(current_a)
        self.ocv_slope_v = ocv.slope_v
        slopes[0] = ocv.slope_v
        voltage_v = ocv.voltage_v + self.ocv_shift_v - self.r0_ohm * current_a
        for pair in range(len(self.pair_v)):
            voltage_v -= self.pair_v[pair]
            slopes[pair + 1] = -ONE
        return voltage_v

    @kernel
    def voltage_change(self, offsets: Array) -> f32:
        here = self.ocv.tangent(self.counter.soc)
        there = self.ocv.tangent(self.counter.soc + offsets[0])
        # Within one span of the table, the slope gives a small change with less rounding.
        change_v = here.slope_v * offsets[0] if there.slope_v == here.slope_v else there.voltage_v - here.voltage_v
        for pair in range(len(self.pair_v)):
            change_v -= offsets[pair + 1]
        return change_v

    @kernel
    def correct(self, changes: Array) -> None:
        self.counter.add(changes[0])
        for pair in range(len(self.pair_v)):
            self.pair_v[pair] += changes[pair + 1]


class OneRcReport(Record):
    """The parameters of a circuit with one RC pair."""

    r0_ohm: f32
    r1_ohm: f32
    tau1_s: f32


class TwoRcReport(OneRcReport):
    """The parameters of a circuit with a fast and a slow RC pair."""

    r2_ohm: f32
    tau2_s: f32


@kernel
def report_first_pair(circuit: Circuit, out: Any) -> None:
    out.r0_ohm = circuit.r0_ohm
    out.r1_ohm = circuit.pair_ohm[0]
    out.tau1_s = circuit.tau_s[0]


@kernel
def report_both_pairs(circuit: Circuit, out: Any) -> None:
    report_first_pair(circuit, out)
    out.r2_ohm = circuit.pair_ohm[1]
    out.tau2_s = circuit.tau_s[1]


class OneRc(Circuit):
    """The Thevenin circuit: a resistor and one RC pair."""

    pairs = 1
    states = 2

    def new_report(self) -> Record:
        return OneRcReport()

    @kernel
    def report(self, out: Any) -> None:
        report_first_pair(self, out)


class TwoRc(Circuit):
    """A resistor, a fast RC pair and a slow one."""

    pairs = 2
    states = 3

    def new_report(self) -> Record:
        return TwoRcReport()

    @kernel
    def report(self, out: Any) -> None:
        report_both_pairs(self, out)
