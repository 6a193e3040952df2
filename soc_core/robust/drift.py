"""An EKF on what makes a charge count drift, and on what makes the voltage mislead."""

from typing import ClassVar, Final, NamedTuple

from codegen.language import ONE, ZERO, Array, Symmetric, f32, kernel, minimum, sqrt, zeros
from soc_core.method.kalman import condition, dot, project
from soc_core.method.settings import Part, Setting, Setup

SOC = 0  # the filter's SOC less the reported one
LOAD_ERROR = 1  # the model's error that grows with the load, in standard deviations
CURVE_ERROR = 2  # the model's error that stays at rest, likewise
HISTORY = 3  # the C-rate before the start, less the model's guess at it
OFFSET = 4  # of the current sensor, as a C-rate
GAIN = 5  # the calibrated capacity over the present one, less 1
SEEN, STATES = 4, 6  # the voltage depends on the first four

# These are wide, so that the states say what the samples show. What is likely is weighed afterwards.
OFFSET_STD = f32(0.08)
GAIN_STD = f32(0.2)

PER_HOUR = f32(1 / 3600)
ERROR_SPAN_SOC = f32(0.75)  # the change of SOC over which the model's errors become new ones
SELF_DISCHARGE_VARIANCE_PER_S = f32(0.0005**2 / 3600)
MOST_SOC_VARIANCE = f32(0.25)


class Drift(NamedTuple):
    """The corrections that the charge count runs with."""

    offset_c: f32
    gain: f32


class DriftFilter(Part):
    """Six states and their covariance. Nothing becomes certain by waiting: errors fade only as the cell is used."""

    settings: ClassVar[tuple[Setting, ...]] = (
        Setting("count_std", 0.0045, 0.0, 1.0, "The random error of the charge count, in SOC over one discharge"),
        Setting("offset_drift_c", 0.0005, 0.0, 1.0, "How far the current sensor's offset wanders in a day"),
        Setting("capacity_drift", 0.002, 0.0, 1.0, "How far the capacity wanders over one discharge, as a share"),
    )

    count_variance: Final[f32]
    offset_variance_per_s: Final[f32]
    gain_variance: Final[f32]

    state: Array
    covariance: Symmetric

    def __init__(self, setup: Setup) -> None:
        self.count_variance = f32(setup["count_std"] ** 2)
        self.offset_variance_per_s = f32(setup["offset_drift_c"] ** 2 / 86400)
        self.gain_variance = f32(setup["capacity_drift"] ** 2)
        self.state = zeros(STATES)
        self.covariance = Symmetric(STATES)

    @kernel
    def forget_drift(self) -> None:
        """Know nothing of the offset and the gain. `anchor` must follow."""
        self.state[OFFSET] = ZERO
        self.state[GAIN] = ZERO
        self.covariance[OFFSET, OFFSET] = OFFSET_STD * OFFSET_STD
        self.covariance[OFFSET, GAIN] = ZERO
        self.covariance[GAIN, GAIN] = GAIN_STD * GAIN_STD

    @kernel
    def anchor(self, soc_variance: f32) -> None:
        """Start afresh at the reported SOC, and keep what is known of the offset and the gain."""
        p = self.covariance
        for i in range(SEEN):
            self.state[i] = ZERO
            for j in range(i, STATES):
                p[i, j] = ZERO
        p[SOC, SOC] = soc_variance
        p[LOAD_ERROR, LOAD_ERROR] = ONE
        p[CURVE_ERROR, CURVE_ERROR] = ONE

    @kernel
    def learn_from_soc(self, change: f32, variance: f32) -> None:
        """Take in that the SOC is `change` above the reported one, for the offset and gain. `anchor` must follow."""
        p = self.covariance
        weight = ONE / (abs(p[SOC, SOC]) + variance)
        for i in range(OFFSET, STATES):
            self.state[i] += p[SOC, i] * weight * (change - self.state[SOC])
            for j in range(OFFSET, i + 1):
                p[i, j] -= p[SOC, i] * weight * p[SOC, j]

    @kernel
    def predict(self, seconds: f32, counted_soc: f32, drift: Drift) -> None:
        """Follow a count that moved by `counted_soc`, before its gain, with the corrections in `drift`."""
        p = self.covariance
        by_offset = seconds * PER_HOUR * (ONE + drift.gain)
        self.state[SOC] += by_offset * (self.state[OFFSET] - drift.offset_c)
        self.state[SOC] += counted_soc * (self.state[GAIN] - drift.gain)
        # P = F P F', where F is the identity but for those two slopes in its first row.
        p[SOC, SOC] += by_offset * p[SOC, OFFSET] + counted_soc * p[SOC, GAIN]
        for j in range(1, STATES):
            p[SOC, j] += by_offset * p[OFFSET, j] + counted_soc * p[GAIN, j]
        p[SOC, SOC] += by_offset * p[SOC, OFFSET] + counted_soc * p[SOC, GAIN]

        moved_soc = abs(counted_soc)
        p[SOC, SOC] += self.count_variance * moved_soc + SELF_DISCHARGE_VARIANCE_PER_S * seconds
        p[OFFSET, OFFSET] += self.offset_variance_per_s * seconds
        p[GAIN, GAIN] += self.gain_variance * moved_soc
        keep = ERROR_SPAN_SOC / (ERROR_SPAN_SOC + moved_soc)
        for error in range(LOAD_ERROR, CURVE_ERROR + 1):
            self.scale(error, keep)
            p[error, error] += ONE - keep * keep

    @kernel
    def scale(self, state: int, factor: f32) -> None:
        self.state[state] *= factor
        self.covariance[state, state] *= factor
        for j in range(STATES):
            self.covariance[state, j] *= factor

    @kernel
    def stretch(self, factor: f32) -> None:
        """Scale the error of the SOC, but never beyond the whole range."""
        self.scale(SOC, minimum(factor, sqrt(MOST_SOC_VARIANCE / self.covariance[SOC, SOC])))

    @kernel
    def update(self, slopes: Array, residual_v: f32, noise_v2: f32) -> bool:
        """Take in one voltage. Return False if the filter has gone bad."""
        p = self.covariance
        cross = zeros(STATES)
        gains = zeros(STATES)
        innovation_v = residual_v - dot(slopes, self.state)
        spread_v2 = project(p, slopes, cross)
        condition(p, cross, spread_v2 + noise_v2, gains)
        least = minimum(minimum(spread_v2, p[SOC, SOC]), minimum(p[OFFSET, OFFSET], p[GAIN, GAIN]))
        for i in range(STATES):
            self.state[i] += gains[i] * innovation_v
        return bool(least >= ZERO and dot(self.state, self.state) < f32(1e6))
