"""The core of `robust`: count every step, and every few seconds correct the count by the mean voltage."""

from typing import Any, Final

from codegen.language import HALF, ONE, ZERO, Array, Record, f32, kernel, maximum, minimum, sqrt, u32, zeros
from soc_core.cell.calibrated import SETTLED_S, CalibratedModel, Prediction
from soc_core.method import flags
from soc_core.method.core import UNKNOWN_VARIANCE, Battery, Core, Health, Method, Sample, pulse_ohm
from soc_core.method.counter import Counter
from soc_core.method.reading import SLEEP_VARIANCE_PER_S
from soc_core.method.settings import Setting, Setup
from soc_core.robust.causes import CauseFilter
from soc_core.robust.drift import CURVE_ERROR, GAIN, HISTORY, LOAD_ERROR, OFFSET, SEEN, SOC, Drift
from soc_core.robust.resistance import ResistanceTracker
from soc_core.robust.search import Found, search
from soc_core.robust.window import Window

# What the first usable sample has to settle: the load before it, an SOC to find, a guess to help, an SOC to check.
NO_HISTORY, LOST, GUESSED, HELD = u32(1), u32(2), u32(4), u32(8)

REPEATING_VARIANCE = f32(0.0035**2)  # the model makes the same errors every cycle, so they never average out
NEARLY_FULL = f32(0.99)
FULL_VARIANCE = f32(0.002**2)
GUESS_ODDS = f32(1.0)
THREE_SQUARED = f32(9.0)
IDLE_C = 0.025  # a start at less than this is more likely after a rest than in a pause
SEARCH_WIDENING = f32(5.0)
SIDE_TRUST = f32(0.8)  # in a guess at the side of the hysteresis

SENSOR_ERROR_V = f32(0.001)
# The scatter of a window's voltage, as multiples of the model's error and of its voltage drop.
ERROR_SCATTER, LOAD_SCATTER = f32(2.3), f32(0.2)
# The OCV's slope is a secant over this much SOC to either side.
REACH_PER_STD, LEAST_REACH = f32(0.6), f32(0.01)
LEAST_STRETCH = f32(0.95)
DOUBT_PER_V = f32(20.0)
RESISTANCE_FLOOR_VARIANCE = f32(0.05**2)  # the scale also takes up the model's error at this SOC and temperature
MOST_DEVIATIONS = f32(4.0)
RECOVERY_VARIANCE = f32(0.05**2)


class AdaptiveReport(Record):
    """The model's voltage before it saw the measured one, and what has been learned."""

    predicted_voltage_v: f32
    r0_ohm: f32  # at the present SOC and temperature
    current_offset_a: f32  # what the sensor reads at no current
    capacity_ah: f32  # like the resistance, that of all the cells in parallel


class Adaptive(Core):
    """A charge count that an EKF corrects, on the calibrated model with its resistance tracked by FFRLS."""

    settings = (
        Setting("window_s", 10.0, 0.0, 600.0, "The time between corrections; at least one step"),
        Setting("voltage_noise_v", 0.019, 0.0, 10.0, "The part of a 10 s mean voltage that is put down to chance"),
        Setting("model_error", 0.75, 0.0, 100.0, "A factor on the cell file's error_v"),
        Setting("load_error", 0.13, 0.0, 10.0, "The model's lasting error, as a share of its voltage drop"),
        Setting("outlier_v", 0.04, 0.001, 10.0, "The most that the voltage may jump in a step with no change of load"),
        Setting("recovery_v", 0.03, 0.0, 10.0, "A lasting error this far beyond the model's own shows a wrong SOC"),
        Setting("start_load_c", 0.15, -10.0, 10.0, "The likely C-rate before a start under load at an unknown SOC"),
        Setting("start_load_std_c", 0.6, 0.0, 10.0, "How far the C-rate before a start may be from the guess at it"),
    )

    capacity_ah: Final[f32]
    pulse_ohm: Final[f32]
    # The work of a correction is spread over three steps, so that none is long.
    predict_tick: Final[u32]
    measure_tick: Final[u32]
    conclude_tick: Final[u32]
    window_s: Final[f32]
    noise_steps: Final[f32]
    noise_v2: Final[f32]
    model_error: Final[f32]
    load_error: Final[f32]
    resistance_error: Final[f32]
    outlier_v: Final[f32]
    recovery_v: Final[f32]
    idle_a: Final[f32]
    start_load_a: Final[f32]
    history_std_c: Final[f32]

    counter: Counter
    model: CalibratedModel
    resistance: ResistanceTracker
    filter: CauseFilter
    window: Window
    tick: u32
    counted_soc: f32  # since the filter last predicted
    variance: f32
    offset_c: f32
    gain: f32
    predicted_v: f32
    r0_ohm: f32
    unsettled: u32

    def __init__(self, setup: Setup, method: Method) -> None:
        steps = max(1, round(setup["window_s"] / setup.step_s))
        self.capacity_ah = f32(setup.cell.capacity_ah)
        self.pulse_ohm = f32(pulse_ohm(setup.cell))
        self.predict_tick, self.measure_tick, self.conclude_tick = (u32(max(steps - k, 1)) for k in (2, 1, 0))
        self.window_s = f32(steps * setup.step_s)
        self.noise_steps = f32(max(10 / setup.step_s, 1 / 3))  # one sample is never worth more than 30 s of them
        self.noise_v2 = f32(setup["voltage_noise_v"] ** 2 + 1e-12)
        self.model_error, self.load_error = f32(setup["model_error"]), f32(setup["load_error"])
        self.resistance_error = f32(0.02 + 2 * setup.cell.resistance_error)
        self.outlier_v = f32(setup["outlier_v"])
        self.recovery_v = f32(setup["recovery_v"])
        self.idle_a = f32(IDLE_C * setup.cell.capacity_ah)
        self.start_load_a = f32(setup["start_load_c"] * setup.cell.capacity_ah)
        self.history_std_c = f32(setup["start_load_std_c"])
        self.counter = Counter(setup)
        self.model = (method.model or CalibratedModel)(setup.cell, setup.step_s)
        self.resistance = (method.identifier or ResistanceTracker)(setup)
        self.filter = (method.filter or CauseFilter)(setup)
        self.window = Window()

    def new_report(self) -> Record:
        return AdaptiveReport()

    @kernel
    def reset(self, soc: f32, known: bool) -> None:
        self.counter.soc = soc
        self.resistance.restart()
        self.filter.forget_drift()
        self.unsettled = NO_HISTORY | LOST
        if known:
            self.unsettled |= GUESSED
        variance = UNKNOWN_VARIANCE
        if soc >= NEARLY_FULL:  # a guess is weak evidence, but "full" is exact if the voltage allows it
            self.unsettled = NO_HISTORY | HELD
            variance = FULL_VARIANCE
            self.model.side = ONE
            self.model.age_s = SETTLED_S
        self.anchor(variance)

    @kernel
    def anchor(self, variance: f32) -> None:
        self.variance = variance
        self.counted_soc = ZERO
        self.window.clear()
        self.filter.anchor(variance)

    @kernel(rare=True)
    def wake(self, sample: Sample) -> None:
        """Keep an SOC that the voltage allows, or else search for one."""
        guess = self.counter.soc
        loaded = bool(abs(sample.current_a) > self.idle_a)
        history_std_c = self.history_std_c if loaded else HALF * self.history_std_c
        # The second round reads the model at about the right SOC, and with a guess at the history.
        for _ in range(2):
            expected = self.model.predict(self.counter.soc, sample.current_a, sample.temperature_c, ONE + self.gain)
            variance = self.variance
            if (self.unsettled & (LOST | HELD)) != 0:
                found = self.search(sample, expected, guess, history_std_c)
                miss = found.soc - expected.surface_soc
                if (self.unsettled & HELD) != 0 and miss * miss < THREE_SQUARED * (found.variance + variance):
                    break
                self.unsettled = NO_HISTORY | LOST | (self.unsettled & GUESSED)
                self.counter.soc = minimum(abs(self.counter.soc + miss), ONE)
                # The filter goes on to use the same voltage, with the same errors, so it starts wider.
                variance = minimum(SEARCH_WIDENING * found.variance, UNKNOWN_VARIANCE)
            if (self.unsettled & NO_HISTORY) != 0:
                earlier_a = self.start_load_a if loaded and (self.unsettled & LOST) != 0 else ZERO
                self.model.guess_history(sample.current_a, earlier_a)
                side_error = (ONE - SIDE_TRUST * abs(self.model.side)) * expected.hysteresis_v / expected.error_v
                self.anchor(variance)
                self.filter.covariance[HISTORY, HISTORY] = history_std_c * history_std_c
                self.filter.covariance[CURVE_ERROR, CURVE_ERROR] += side_error * side_error
        self.unsettled = u32(0)

    @kernel
    def search(self, sample: Sample, expected: Prediction, guess: f32, history_std_c: f32) -> Found:
        open_v = self.model.curve_v(expected.surface_soc) + sample.voltage_v - self.voltage_v(expected)
        history_v = history_std_c * self.capacity_ah * expected.memory_ohm
        doubt_v = expected.error_v + HALF * expected.hysteresis_v + LOAD_SCATTER * abs(expected.drop_v)
        guess_odds = GUESS_ODDS if (self.unsettled & GUESSED) != 0 else ZERO
        return search(self.model.ocv_v, open_v, doubt_v * doubt_v + history_v * history_v, guess, guess_odds)

    @kernel
    def voltage_v(self, expected: Prediction) -> f32:
        return expected.open_v - self.resistance.scale * expected.drop_v

    @kernel
    def step(self, sample: Sample) -> u32:
        current_a = sample.current_a - self.offset_c * self.capacity_ah
        jump_a = abs(current_a - self.model.pair_a[0])
        counted_soc = self.counter.change(current_a)
        self.counted_soc += counted_soc
        change = counted_soc + counted_soc * self.gain
        self.model.advance(current_a)
        expected = self.model.predict(self.counter.soc + change, current_a, sample.temperature_c, ONE + self.gain)
        self.predicted_v = self.voltage_v(expected)
        self.r0_ohm = self.resistance.scale * expected.r0_ohm

        raised = flags.NONE
        if sample.usable:
            limit_v = self.outlier_v + HALF * jump_a * expected.r0_ohm
            raised = self.window.add(sample.voltage_v - self.predicted_v, expected.drop_v, limit_v)
        self.tick = u32(self.tick + 1)
        if self.tick == self.predict_tick:
            self.filter.predict(self.window_s, self.counted_soc, Drift(self.offset_c, self.gain))
            self.counted_soc = ZERO
        if self.tick >= self.measure_tick:
            reach = REACH_PER_STD * sqrt(self.variance) + LEAST_REACH
            slope_v = self.model.slope_v(expected.surface_soc, reach)
            if self.tick == self.measure_tick and self.window.samples > ZERO:
                healthy = self.measure(expected, slope_v)
                if not healthy:
                    self.filter.forget_drift()
                    self.anchor(UNKNOWN_VARIANCE)
                    raised |= flags.FILTER_RESET
            if self.tick >= self.conclude_tick:
                correction = self.conclude(expected, slope_v, reach)
                change += correction
                self.tick = u32(0)
        self.counter.add(change)
        return raised

    @kernel(rare=True)
    def measure(self, expected: Prediction, slope_v: f32) -> bool:
        """Give the window's mean voltage to the identifier and to the filter."""
        share = ONE / self.window.samples
        drop_v = self.window.drop_sum_v * share
        residual_v = self.resistance.update(drop_v, self.window.residual_sum_v * share, expected.r0_ohm)
        self.window.clear()
        if expected.surface_soc >= ONE and residual_v > ZERO:
            return True  # the curve says nothing beyond full
        slopes = zeros(SEEN)
        slopes[SOC] = slope_v
        slopes[LOAD_ERROR] = -self.load_error * drop_v
        slopes[CURVE_ERROR] = self.model_error * expected.error_v + SENSOR_ERROR_V
        slopes[HISTORY] = -self.capacity_ah * (expected.memory_ohm + slope_v * expected.memory_soc_per_a)
        if self.model.age_s >= SETTLED_S:
            self.filter.scale(HISTORY, ZERO)
        if (abs(self.filter.state[CURVE_ERROR]) - MOST_DEVIATIONS) * slopes[CURVE_ERROR] > self.recovery_v:
            self.filter.anchor(RECOVERY_VARIANCE)  # no model is that wrong, so the SOC is
        model_v = ERROR_SCATTER * expected.error_v
        load_v = LOAD_SCATTER * drop_v
        noise_v2 = (self.noise_v2 + model_v * model_v + load_v * load_v) * self.noise_steps * share
        return self.filter.update(slopes, residual_v, noise_v2)

    @kernel
    def conclude(self, expected: Prediction, slope_v: f32, reach: f32) -> f32:
        """Take up the likeliest offset and gain, and return what to add to the SOC."""
        # A model that fits worse is less sure of the resistance too.
        doubt = self.resistance_error + expected.error_v * (ONE + DOUBT_PER_V * expected.error_v)
        verdict = self.filter.weigh(self.resistance.scale - ONE, doubt * doubt + self.resistance.variance)
        self.variance = minimum(abs(verdict.soc_variance) + REPEATING_VARIANCE, UNKNOWN_VARIANCE)
        self.offset_c = verdict.offset_c
        self.gain = verdict.gain
        change = verdict.soc_change
        self.filter.state[SOC] -= change
        # What the model missed so far, it missed from the old SOC.
        moved_v = slope_v * change
        self.resistance.residual_v -= moved_v
        self.window.residual_v -= moved_v
        self.window.residual_sum_v -= moved_v * self.window.samples
        # What is known of the SOC came from voltages, so its error stretches where the curve is flatter.
        # It shrinks only slowly, or one stride too far into a steep end would lock the SOC there.
        stretch = slope_v / self.model.slope_v(expected.surface_soc + change, reach)
        self.filter.stretch(maximum(stretch, LEAST_STRETCH))
        return change

    @kernel
    def report(self, out: Any) -> None:
        out.predicted_voltage_v = self.predicted_v
        out.r0_ohm = self.r0_ohm
        out.current_offset_a = self.offset_c * self.capacity_ah
        out.capacity_ah = self.capacity_ah / (ONE + self.gain)

    @kernel
    def soc(self) -> f32:
        return self.counter.soc

    @kernel
    def soc_variance(self) -> f32:
        return self.variance

    @kernel
    def set_soc(self, soc: f32, variance: f32) -> None:
        self.counter.set(soc)
        self.anchor(variance)
        self.unsettled &= NO_HISTORY

    @kernel(rare=True)
    def finish_charge(self, soc: f32, variance: f32) -> None:
        """How far the count is from full tells of the offset and the capacity."""
        self.filter.learn_from_soc(soc - self.counter.soc, variance)
        self.model.side = ONE
        self.set_soc(soc, variance)

    @kernel
    def widen(self, variance: f32) -> None:
        self.filter.covariance[SOC, SOC] += variance
        self.variance = minimum(self.variance + variance, UNKNOWN_VARIANCE)

    @kernel
    def sleep(self, seconds: f32) -> None:
        self.model.rest(seconds)
        self.widen(SLEEP_VARIANCE_PER_S * seconds)
        if (self.unsettled & LOST) == 0:
            self.unsettled |= HELD

    @kernel
    def health(self) -> Health:
        capacity = ONE / (ONE + self.gain)
        capacity_std = capacity * capacity * sqrt(self.filter.covariance[GAIN, GAIN])
        resistance_std = sqrt(self.resistance.variance + RESISTANCE_FLOOR_VARIANCE)
        return Health(capacity, capacity_std, self.resistance.scale, resistance_std)

    @kernel(rare=True)
    def battery(self) -> Battery:
        health = self.health()
        return Battery(
            soc=self.counter.soc,
            soc_std=sqrt(self.variance),
            capacity_ah=health.capacity * self.capacity_ah,
            capacity_std_ah=health.capacity_std * self.capacity_ah,
            resistance_ohm=health.resistance * self.pulse_ohm,
            resistance_std_ohm=health.resistance_std * self.pulse_ohm,
            offset_a=self.offset_c * self.capacity_ah,
            offset_std_a=sqrt(self.filter.covariance[OFFSET, OFFSET]) * self.capacity_ah,
            side=self.model.side,
        )

    @kernel(rare=True)
    def adopt(self, battery: Battery) -> None:
        if battery.capacity_std_ah > ZERO:
            stretch = self.capacity_ah / battery.capacity_ah
            gain_std = stretch * battery.capacity_std_ah / battery.capacity_ah
            self.gain = stretch - ONE
            self.filter.state[GAIN] = self.gain
            self.filter.covariance[GAIN, GAIN] = gain_std * gain_std
        if battery.resistance_std_ohm > ZERO:
            self.resistance.scale = battery.resistance_ohm / self.pulse_ohm
        if battery.offset_std_a > ZERO:
            offset_std_c = battery.offset_std_a / self.capacity_ah
            self.offset_c = battery.offset_a / self.capacity_ah
            self.filter.state[OFFSET] = self.offset_c
            self.filter.covariance[OFFSET, OFFSET] = offset_std_c * offset_std_c
        self.model.side = battery.side

    @kernel(rare=True)
    def recent_load(self, pair_a: Array) -> bool:
        for j in range(len(pair_a)):
            pair_a[j] = self.model.pair_a[j]
        return bool((self.unsettled & NO_HISTORY) == 0)

    @kernel(rare=True)
    def adopt_load(self, pair_a: Array) -> None:
        for j in range(len(pair_a)):
            self.model.pair_a[j] = pair_a[j]
        self.model.age_s = SETTLED_S
        self.unsettled &= LOST
