"""How `robust` finds its SOC: at a start, after a sleep, and when it is told."""

from codegen.language import HALF, ONE, TWO, ZERO, f32, kernel, maximum, minimum, sqrt, u32, zeros
from soc_core.cell.calibrated import COLUMNS, FIRST_PAIR_OHM, drop_v
from soc_core.cell.description import MAX_PAIRS
from soc_core.cell.tables import FIRST_LAG
from soc_core.method.core import UNKNOWN_VARIANCE, Sample
from soc_core.method.reading import SLEEP_VARIANCE_PER_S
from soc_core.robust.candidates import Candidate, anywhere_within, full_and_rested
from soc_core.robust.hypothesis import PAST, SOC, Hypothesis, copy
from soc_core.robust.predictor import MISSING
from soc_core.robust.tracking import FULL_NOW, GUESSED, KEPT, LOST, NO_PAST, SEARCHED, SLEPT, WOKEN, Tracking

# One voltage allows the SOCs within this many of its errors, which are the model's and these. All are fitted.
RANGE_ERRORS, RANGE_V, RANGE_PER_DROP, LEAST_RANGE_SOC = f32(3.3), f32(0.004), f32(0.3), f32(0.06)
HARD_LOAD_C = f32(3.0)  # after such a load, the surface that gives the voltage is emptier than the cell
# An SOC outlasts a sleep within this share of those errors. Beyond, it has these odds against the others.
KEPT_SHARE, KEPT_ODDS = f32(0.6), f32(0.2)
WIDEST_KEPT_STD = f32(0.05)  # one EKF cannot move further than this along a bent curve and stay honest
RESTED_VARIANCE = f32(0.001**2)
RECENT_S = f32(10.0)  # the first current is taken to have flowed for about this long


class Starting(Tracking):
    """The calls that break into the running."""

    @kernel(rare=True)
    def reset(self, soc: f32, known: bool) -> None:
        self.counter.soc = soc
        self.predictor.scale = ONE
        self.predictor.series_ohm = self.errors.wiring_ohm
        self.gain_variance = self.errors.gain_variance
        self.least_gain = self.errors.least_new_gain
        self.voltmeter.temperature_c = f32(25.0)
        self.status = NO_PAST | LOST | (GUESSED if known else u32(0))
        self.past.restart()
        self.start_filters(UNKNOWN_VARIANCE)

    @kernel(rare=True)
    def wake(self, sample: Sample) -> None:
        """Keep an SOC that is trusted or that the voltage allows, or else search for one."""
        current_a = sample.current_a - self.offset_a
        if (self.status & NO_PAST) != 0:
            for j in range(MAX_PAIRS):
                self.cell.pair_a[j] = current_a * RECENT_S / (RECENT_S + self.cell.taus_s[j])
        self.voltmeter.temperature_c = sample.temperature_c
        lost = bool((self.status & LOST) != 0)
        held_soc = self.soc()
        soc = HALF if lost else held_soc
        level = self.read_at(soc - self.windows.open.counted_soc, sample.temperature_c)
        calibrated_v = drop_v(self.predictor.ohms, current_a, self.cell.bent_a(), self.cell.pair_a)
        miss_v = sample.voltage_v - self.predictor.predict(calibrated_v, current_a, self.windows.open.counted_soc)
        margin_v = RANGE_ERRORS * (level.error_v + level.hysteresis_v + RANGE_V + RANGE_PER_DROP * abs(calibrated_v))

        # What the model missed before a short sleep, it still misses.
        strange_v = minimum(abs(miss_v), abs(miss_v - self.predictor.residual_v))
        doubt_v = TWO * self.predictor.slope_v * minimum(sqrt(self.variance), WIDEST_KEPT_STD)
        if lost or ((self.status & SLEPT) != 0 and strange_v > KEPT_SHARE * margin_v + doubt_v):
            self.search(held_soc, self.cell.curve_v(soc) + miss_v, margin_v)
            self.read_at(self.counter.soc, sample.temperature_c)
        self.predictor.last = MISSING
        self.status &= KEPT
        self.hurry()

    @kernel(rare=True)
    def search(self, held_soc: f32, curve_v: f32, margin_v: f32) -> None:
        """Share the SOCs that a voltage allows between two hypotheses, beside a favourite."""
        warm = zeros(COLUMNS)
        self.cell.read_warm(self.voltmeter.temperature_c, warm)
        past_v = ZERO  # for each C before the start
        past_soc = ZERO
        for j in range(1, MAX_PAIRS):
            past_v += self.capacity_ah * self.predictor.ohms[FIRST_PAIR_OHM + j]
            past_soc += self.capacity_ah * warm[FIRST_LAG + j]
        middle_v = curve_v + self.past.usual_c * past_v
        reach_v = margin_v + RANGE_ERRORS * sqrt(self.errors.past_variance) * past_v
        lowest_soc = self.cell.soc_at(middle_v - reach_v)
        highest_soc = minimum(self.cell.soc_at(middle_v + reach_v) + HARD_LOAD_C * past_soc, ONE)
        width = HALF * maximum(highest_soc - lowest_soc, LEAST_RANGE_SOC)
        middle_soc = HALF * (lowest_soc + highest_soc)

        lost = bool((self.status & LOST) != 0)
        guess = held_soc if (self.status & GUESSED) != 0 else -ONE
        favourite = full_and_rested(guess) if lost else Candidate(KEPT_ODDS, held_soc, self.variance)
        soc = held_soc
        if lost:
            soc = guess if lowest_soc <= guess <= highest_soc else self.cell.soc_at(curve_v)
        self.settle(soc, minimum(width * width + (middle_soc - soc) * (middle_soc - soc), UNKNOWN_VARIANCE))

        self.past.restart()
        self.bank.first.assume(PAST, ZERO, self.errors.past_variance)
        copy(self.bank.second, self.bank.first)
        copy(self.bank.third, self.bank.first)
        self.propose(self.bank.first, favourite)
        self.propose(self.bank.second, anywhere_within(middle_soc - width, width, guess))
        self.propose(self.bank.third, anywhere_within(middle_soc, width, guess))
        self.bank.first.restate(PAST, ZERO, RESTED_VARIANCE)
        self.full = ONE if lost else ZERO
        self.status |= SEARCHED
        self.stage = WOKEN

    @kernel(rare=True)
    def propose(self, hypothesis: Hypothesis, candidate: Candidate) -> None:
        hypothesis.weight = candidate.weight
        hypothesis.restate(SOC, candidate.soc - self.counter.soc, candidate.variance)

    @kernel(rare=True)
    def set_soc(self, soc: f32, variance: f32) -> None:
        self.settle(soc, variance)
        self.status &= NO_PAST

    @kernel(rare=True)
    def finish_charge(self, soc: f32, variance: f32) -> None:
        """The count is set at once. The filters learn only when the charge is over, since it ends alike each time."""
        self.move(soc - self.counter.soc - self.windows.open.counted_soc * (ONE + self.gain))
        self.past.know_side(ONE)
        self.variance = variance
        self.repeating_variance = ZERO
        self.adaptation.trust_soc()
        self.status |= FULL_NOW

    @kernel(rare=True)
    def sleep(self, seconds: f32) -> None:
        self.cell.rest(seconds)
        self.past.grow_older(seconds)
        self.windows.drop_samples()
        self.widen(SLEEP_VARIANCE_PER_S * seconds)
        self.status |= SLEPT
