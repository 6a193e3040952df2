"""How much load there was at a start, which one voltage cannot tell from a lower SOC.

A start that misses a load of m infers too little current from then on, by m f(t), where f fades from 1 as the SOC
finds its way. Three things show m. A steady load seems to creep as f fades. A load that varies has a mean in
proportion to its scatter. And a first sample that stays the lightest was taken at rest.

Currents here are C-rates. The constants are fitted to the logs of docs/methods.md.
"""

from typing import NamedTuple

from codegen.language import ONE, ZERO, Record, f32, kernel, maximum, minimum, snap, sqrt

FIRST_LOAD_STD_C = f32(1.5)  # at the instant of the first sample

# The creep.
LOAD_LASTS_S = f32(80.0)  # a varying load gives one independent sample in this time
CREEP_ERROR_C = f32(0.015)  # the model's own

# The proportion. A load that never turns to a charge is lowest when it is off. One that does has a low tail.
MEAN_PER_SCATTER = f32(0.7)
TAIL_SCATTERS = f32(2.0)
LIGHTER_WEIGHT = f32(3.0)  # a sample lighter than the first, by a third of the mean, shows that it was no rest
PROPORTION_ERROR = f32(0.4)  # in scatters
SCATTER_LEARNED_S = f32(10.0)
STEADY_LOAD_STD_C = f32(0.5)
CLEAR_SCATTER_C = f32(0.15)

# A load that leaves its pattern, such as one that starts after a rest, says no more of the start.
PATTERN_SET_S, PATTERN_SET_SAMPLES = f32(40.0), f32(10.0)
NEW_PATTERN_SQUARED = f32(5.0**2)
FAINT_C2 = f32(0.03**2)


class Window(NamedTuple):
    """The inferred current over some seconds."""

    seconds: f32
    samples: f32
    mean_c: f32
    variance_c2: f32
    lowest_c: f32


class Missed(NamedTuple):
    """The load that the start missed, and the mean load that may have flowed before it."""

    load_c: f32
    load_std_c: f32
    earlier_c: f32


class LoadHistory(Record):
    """The moments of f, and of the current as it would have been inferred with no correction."""

    seconds: f32
    samples: f32
    mean_c: f32
    variance_c2: f32
    lowest_c: f32
    mean_fade: f32
    fade_variance: f32
    covariance_c: f32

    @kernel
    def clear(self) -> None:
        self.seconds = ZERO
        self.samples = ZERO
        self.mean_c = ZERO
        self.variance_c2 = ZERO
        self.mean_fade = ZERO
        self.fade_variance = ZERO
        self.covariance_c = ZERO

    @kernel
    def fits(self, window: Window) -> bool:
        apart_c = window.mean_c - self.mean_c
        usual = window.variance_c2 + apart_c * apart_c < NEW_PATTERN_SQUARED * (self.variance_c2 + FAINT_C2)
        return bool(usual or self.seconds < PATTERN_SET_S or self.samples < PATTERN_SET_SAMPLES)

    @kernel
    def add(self, window: Window, fade: f32) -> None:
        self.lowest_c = minimum(window.lowest_c, self.lowest_c) if self.seconds > ZERO else window.lowest_c
        self.seconds += window.seconds
        self.samples += window.samples
        new = window.seconds / self.seconds
        old = ONE - new
        apart_c = window.mean_c - self.mean_c
        apart = fade - self.mean_fade
        self.mean_c = snap(self.mean_c + new * apart_c)
        self.mean_fade += new * apart
        self.variance_c2 = snap(old * (self.variance_c2 + new * apart_c * apart_c) + new * window.variance_c2)
        self.fade_variance = snap(old * (self.fade_variance + new * apart * apart))
        self.covariance_c = snap(old * (self.covariance_c + new * apart * apart_c))

    @kernel(rare=True)
    def missed(self) -> Missed:
        """By weighted least squares."""
        if self.seconds == ZERO:
            return Missed(ZERO, FIRST_LOAD_STD_C, ZERO)
        creep_c2 = self.covariance_c * self.covariance_c / (self.fade_variance + f32(1e-9))
        scatter_c2 = maximum(self.variance_c2 - creep_c2, ZERO)
        scatter_c = sqrt(scatter_c2)
        creep_error_c = CREEP_ERROR_C + STEADY_LOAD_STD_C / (self.samples * self.samples)  # a few always look steady
        noise_c2 = scatter_c2 * (LOAD_LASTS_S / self.seconds + ONE / self.samples)
        creep_weight = ONE / (noise_c2 + creep_error_c * creep_error_c)

        depth_c = self.mean_c - self.lowest_c
        tail = depth_c / (TAIL_SCATTERS * scatter_c + f32(1e-4))
        tail = minimum(tail, f32(10.0))
        tail *= tail * tail
        usual_c = MEAN_PER_SCATTER * scatter_c
        expected_c = usual_c + (depth_c - usual_c) / (ONE + tail * tail)
        # A first sample that is still the lightest was most likely taken at rest, and the load came later.
        later_c = maximum(self.mean_c + LIGHTER_WEIGHT * minimum(self.lowest_c, ZERO), ZERO)
        expected_c = maximum(expected_c, later_c)
        steady_c = STEADY_LOAD_STD_C * CLEAR_SCATTER_C / (CLEAR_SCATTER_C + scatter_c)
        spread = SCATTER_LEARNED_S / self.seconds + ONE / self.samples + PROPORTION_ERROR * PROPORTION_ERROR
        mean_weight = self.mean_fade / (scatter_c2 * spread + steady_c * steady_c)

        precision = ONE / (FIRST_LOAD_STD_C * FIRST_LOAD_STD_C)
        precision += creep_weight * self.fade_variance + mean_weight * self.mean_fade
        load_c = (mean_weight * (expected_c - self.mean_c) - creep_weight * self.covariance_c) / precision
        return Missed(load_c, sqrt(ONE / precision), self.mean_c + load_c * self.mean_fade - later_c)
