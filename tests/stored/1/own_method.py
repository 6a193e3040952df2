"""Methods of your own. Give one to any command, as in `--method examples/own_method.py:rint`."""

from typing import Any, Final

from cellgauge.kernels import ONE, ZERO, Array, Record, Sample, Setting, Setup, clamp, f32, kernel, zeros
from cellgauge.parts import (
    CellModel,
    Ekf,
    Ffrls,
    Identifier,
    Innovation,
    Method,
    Observer,
    OcvCurve,
    TwoRc,
    Ukf,
)

# 1. Built-in parts in a new combination.

two_rc_ukf = Method(core=Observer, model=TwoRc, identifier=Ffrls, filter=Ukf, defaults={"alpha": 1.0})


# 2. A built-in part with one kernel replaced.


class ClippedEkf(Ekf):
    """An EKF that a spike in the voltage cannot pull far."""

    settings = (Setting("clip_v", 0.05, 0.001, 1.0, "The largest innovation that is fed back in full"),)

    clip_v: Final[f32]

    def __init__(self, setup: Setup, model: CellModel) -> None:
        super().__init__(setup, model)
        self.clip_v = f32(setup["clip_v"])

    @kernel
    def feed_back(self, model: CellModel, gains: Array, innovation: Innovation) -> None:
        changes = zeros(len(self.covariance))
        error_v = clamp(innovation.error_v, -self.clip_v, self.clip_v)
        for i in range(len(changes)):
            changes[i] = gains[i] * error_v
        model.correct(changes)


clipped = Method(core=Observer, model=TwoRc, identifier=Ffrls, filter=ClippedEkf)


# 3. New parts: a model, and an identifier for it.


class RintReport(Record):
    """What `Rint` adds to the outputs."""

    r0_ohm: f32


class Rint(CellModel):
    """The open-circuit voltage behind one resistor. The SOC is its only state."""

    states = 1

    calibrated_ohm: Final[f32]
    ocv: OcvCurve
    r0_ohm: f32

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.calibrated_ohm = f32(setup.cell.circuit(1, 0.5, 25.0)[0])
        self.ocv = OcvCurve(setup.cell)

    def new_report(self) -> Record:
        return RintReport()

    @kernel
    def calibrate(self, temperature_c: f32) -> None:
        self.r0_ohm = self.calibrated_ohm

    @kernel
    def advance(self, current_a: f32, decays: Array) -> None:
        self.counter.add(self.counter.change(current_a))
        decays[0] = ONE

    @kernel
    def voltage(self, current_a: f32, slopes: Array) -> f32:
        ocv = self.ocv.tangent(self.counter.soc)
        slopes[0] = ocv.slope_v
        return ocv.voltage_v - self.r0_ohm * current_a

    @kernel
    def correct(self, changes: Array) -> None:
        self.counter.add(changes[0])

    @kernel
    def report(self, out: Any) -> None:
        out.r0_ohm = self.r0_ohm


class StepResistance(Identifier):
    """The resistance from the jump in voltage at each large change of current."""

    least_change_a: Final[f32]
    r0_ohm: f32
    last_a: f32
    last_v: f32  # zero when there is no last sample

    def __init__(self, setup: Setup, model: CellModel) -> None:
        self.least_change_a = f32(setup.cell.capacity_ah / 4)

    @kernel
    def restart(self, model: Any) -> None:
        self.r0_ohm = model.r0_ohm
        self.pause()

    @kernel
    def pause(self) -> None:
        self.last_v = ZERO

    @kernel
    def update(self, model: Any, sample: Sample, error_v: f32, learn: bool) -> bool:
        change_a = sample.current_a - self.last_a
        if self.last_v > ZERO and abs(change_a) > self.least_change_a:
            seen_ohm = clamp((self.last_v - sample.voltage_v) / change_a, ZERO, f32(20.0) * model.calibrated_ohm)
            self.r0_ohm += f32(0.1) * (seen_ohm - self.r0_ohm)
        self.last_a = sample.current_a
        self.last_v = sample.voltage_v
        return True

    @kernel
    def tune(self, model: Any, temperature_c: f32) -> None:
        model.r0_ohm = self.r0_ohm


rint = Method(core=Observer, model=Rint, identifier=StepResistance, filter=Ekf, summary="One resistor, and an EKF")
