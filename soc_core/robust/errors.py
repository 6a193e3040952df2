"""The error model of `robust`: every way in which a unit and its voltage differ from the calibrated cell.

With i the measured current, Q the calibrated capacity, and OCV, M, D and L the cell file's open-circuit voltage,
hysteresis, voltage drop and lag of the surface SOC (soc_core/cell/description.py):

    d(soc)/dt = -(1 + g) (i / Q - o)
    z = soc - (1 + g + k) L
    V = OCV(z) + M(z) h - (1 + k + 0.64 g) D(z) - (r - 0.47 g) R i + B b + C c + noise

    state        is                                               changes by
    g  GAIN      Q over the present capacity, less 1               a random walk, with use
    o  OFFSET    the current sensor's offset, as a C-rate          a random walk, with time
    r  SERIES    added series resistance, in units of R            a random walk, with use
    k  SCALE     the error of the resistances and lags, a share    fading and being renewed, with use
    b  BIAS      the voltage error that stays, in units of B       nothing
    c  CURVE     the error of the OCV here, in units of C          fading and being renewed, with use
    p  PAST      the C-rate before the start, which is in D and L  nothing; its effect dies away

R is R0 at half charge and 25 C. "Use" is the change of SOC and of temperature, so a day of rest counts as one
measurement and not as thousands. B, C and the noise are sized in `Voltmeter.compare`.

A constant marked "fitted" was found by minimising the error and the miscoverage of random units on measured logs of
seven cells; docs/accuracy.md gives the method. Each is a standard deviation unless its name says otherwise.
"""

import math
from typing import ClassVar, Final

from codegen.language import ONE, ZERO, Array, f32, kernel, minimum
from soc_core.method.hardware import USUAL_GAIN_ERROR, USUAL_OFFSET_C
from soc_core.method.settings import Part, Retired, Setting, Setup
from soc_core.robust.hypothesis import BIAS, CURVE, GAIN, OFFSET, PAST, SCALE, SERIES, SOC, Hypothesis

# A cell that has lost active material has more resistance everywhere but in its conductors. Both are fitted.
DROP_PER_GAIN = f32(0.64)
SERIES_PER_GAIN = f32(0.47)

# The filter's priors are those of a poor unit. `Causes` narrows them where a good unit explains the samples.
POOR_OFFSET = 3.4  # in deviations of the stated offset; fitted
LEAST_OFFSET_C = 0.0003  # self-discharge and a monitor's own supply, which no sensor sees
GAIN_PER_FADE = 0.69  # against the most fade that is stated; fitted
SERIES_STD = 0.34  # ageing and contacts; fitted
WIRING_ERROR = 0.3  # a share of the stated wiring: copper from -40 to 85 C
SCALE_PER_C = 0.028  # the Arrhenius law at 25 C, for the usual activation temperature of 2500 K

# The count's random errors, in SOC over an hour and (`count_std`) over a discharge, are for the default hardware. A
# quarter of each is the cell's own, and the rest goes with the sensor's stated offset and gain error. Fitted.
COUNT_STD_PER_HOUR, CELLS_SHARE = 0.00075, 0.25
OFFSET_DRIFT = 0.05  # in a day, in deviations of the stated offset; fitted
SERIES_VARIANCE_PER_USE = f32(0.014**2)  # fitted
USE_PER_C = f32(0.016)  # a degree renews the errors as this much SOC does; fitted
USE_PER_SIDE = f32(0.05)  # and so does half a crossing of the hysteresis loop; fitted
# The use over which each error becomes a new one. Both are fitted.
SCALE_SPAN, CURVE_SPAN = f32(3.6), f32(0.33)
HOURS_PER_S = f32(1 / 3600)
MOST_SOC_VARIANCE = f32(0.1)  # a little over that of an SOC that could be anywhere


def wander(sensor_error: float) -> float:
    """The factor on a random error of the count, for a sensor with this many times the default error."""
    return CELLS_SHARE + (1 - CELLS_SHARE) * sensor_error


def offset_variance(setup: Setup, deviations: float) -> float:
    return (deviations * setup["current_offset_error_a"] / setup.cell.capacity_ah) ** 2 + LEAST_OFFSET_C**2


def new_gain_variance(setup: Setup) -> float:
    """To the count, an error of the sensor's gain is one of capacity."""
    return setup["capacity_spread"] ** 2 + setup["current_gain_error"] ** 2 + setup.cell.capacity_error**2 + 1e-6


def worn_gain_variance(setup: Setup) -> float:
    return (GAIN_PER_FADE * setup["capacity_fade"]) ** 2 + 2 * new_gain_variance(setup)


class Errors(Part):
    """What the states may be at first, and how they change."""

    settings: ClassVar[tuple[Setting, ...]] = (
        Setting("count_std", 0.0135, 0.0, 1.0, "The random error of the charge count, in SOC over one discharge"),
        Setting("capacity_drift", 0.0034, 0.0, 1.0, "How far the capacity wanders over one discharge, as a share"),
        Setting("load_error", 0.19, 0.0, 10.0, "The model's lasting error, as a share of its voltage drop"),
        Setting("start_load_std_c", 0.28, 0.0, 10.0, "How far the C-rate before a start may be from the guess at it"),
    )
    retired = (Retired("offset_drift_c"),)

    unit_ohm: Final[f32]  # R
    wiring_ohm: Final[f32]
    gain_variance: Final[f32]
    least_new_gain: Final[f32]
    offset_variance: Final[f32]
    series_mean: Final[f32]
    series_variance: Final[f32]
    scale_variance: Final[f32]
    past_variance: Final[f32]
    soc_variance_per_soc: Final[f32]
    soc_variance_per_s: Final[f32]
    gain_variance_per_soc: Final[f32]
    offset_variance_per_s: Final[f32]

    def __init__(self, setup: Setup) -> None:
        cell = setup.cell
        unit_ohm = float(cell.resistance_ohm(cell.r0_ohm, 0.5, 25.0))
        wiring = setup["wiring_ohm"] / unit_ohm
        self.unit_ohm, self.wiring_ohm = f32(unit_ohm), f32(setup["wiring_ohm"])
        self.gain_variance = f32(worn_gain_variance(setup))
        self.least_new_gain = f32(-3 * math.sqrt(new_gain_variance(setup)))
        self.offset_variance = f32(offset_variance(setup, POOR_OFFSET))
        self.series_mean = f32(wiring)
        self.series_variance = f32(math.hypot(SERIES_STD, cell.resistance_error, WIRING_ERROR * wiring) ** 2)
        by_temperature = SCALE_PER_C * setup["temperature_error_c"]
        self.scale_variance = f32(math.hypot(setup["load_error"], cell.resistance_error, by_temperature) ** 2)
        self.past_variance = f32(setup["start_load_std_c"] ** 2 + 1e-6)
        offset_c = setup["current_offset_error_a"] / cell.capacity_ah
        self.soc_variance_per_soc = f32(
            (setup["count_std"] * wander(setup["current_gain_error"] / USUAL_GAIN_ERROR)) ** 2
        )
        self.soc_variance_per_s = f32((COUNT_STD_PER_HOUR * wander(offset_c / USUAL_OFFSET_C)) ** 2 / 3600)
        self.gain_variance_per_soc = f32(setup["capacity_drift"] ** 2)
        self.offset_variance_per_s = f32(offset_variance(setup, OFFSET_DRIFT) / 86400)

    @kernel(rare=True)
    def forget_unit(self, hypothesis: Hypothesis) -> None:
        """Know nothing of this unit but what is stated."""
        hypothesis.assume(GAIN, ZERO, self.gain_variance)
        hypothesis.assume(OFFSET, ZERO, self.offset_variance)
        hypothesis.assume(SERIES, self.series_mean, self.series_variance)
        hypothesis.assume(SCALE, ZERO, self.scale_variance)

    @kernel(rare=True)
    def place(self, hypothesis: Hypothesis, soc: f32, variance: f32) -> None:
        """Start at another SOC. The voltage's errors were learned at the old one, so they are forgotten."""
        hypothesis.assume(SOC, soc, variance)
        hypothesis.assume(BIAS, ZERO, ONE)
        hypothesis.assume(CURVE, ZERO, ONE)

    @kernel(rare=True)
    def drift(self, hypothesis: Hypothesis, seconds: f32, moved_soc: f32, use: f32, misfit: f32) -> None:
        """Let the errors change. `misfit` scales the variance of the curve's."""
        hypothesis.widen(SOC, self.soc_variance_per_soc * moved_soc + self.soc_variance_per_s * seconds)
        if hypothesis.variance(SOC) > MOST_SOC_VARIANCE:
            hypothesis.scale(SOC, MOST_SOC_VARIANCE / hypothesis.variance(SOC))
        hypothesis.widen(GAIN, self.gain_variance_per_soc * moved_soc)
        hypothesis.widen(
            OFFSET, minimum(self.offset_variance_per_s * seconds, self.offset_variance - hypothesis.variance(OFFSET))
        )
        hypothesis.widen(SERIES, SERIES_VARIANCE_PER_USE * use)
        hypothesis.renew(SCALE, SCALE_SPAN, use, self.scale_variance)
        hypothesis.renew(CURVE, CURVE_SPAN, use, misfit)

    @kernel(rare=True)
    def expect_past(self, hypothesis: Hypothesis, change_c: f32) -> None:
        """Move the prior mean of the past load, as if it had been there from the start."""
        share = change_c / self.past_variance
        for state in range(len(hypothesis.state)):
            hypothesis.state[state] += hypothesis.covariance(state, PAST) * share

    @kernel
    def drop_slopes(self, slopes: Array, drop_v: f32, current_a: f32) -> None:
        """Fill in how the voltage depends on k, r and g, where the calibrated cell would drop `drop_v`."""
        series_v = self.unit_ohm * current_a
        slopes[SCALE] = -drop_v
        slopes[SERIES] = -series_v
        slopes[GAIN] = SERIES_PER_GAIN * series_v - DROP_PER_GAIN * drop_v
