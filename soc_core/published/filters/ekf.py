"""The extended Kalman filter, with the places where its relatives differ as small kernels."""

from typing import ClassVar, Final, NamedTuple

from codegen.language import ONE, ZERO, Array, Symmetric, f32, kernel, snap, table, zeros
from codegen.language.maths import TINY
from soc_core.method.core import Sample
from soc_core.method.kalman import condition, has_positive_diagonal, project, propagate, set_diagonal, set_variance
from soc_core.method.settings import Setting, Setup
from soc_core.published.filters.filter import Filter
from soc_core.published.models.model import CellModel

# A model that is this far off has diverged.
LARGEST_INNOVATION_V = f32(5.0)


class Expectation(NamedTuple):
    """A predicted voltage, and the variance that the state's uncertainty gives it."""

    voltage_v: f32
    variance: f32


class Innovation(NamedTuple):
    """The measured voltage less the predicted one, its variance S, and the part of S that is H P H'."""

    error_v: f32
    variance: f32
    state_variance: f32


class Ekf(Filter):
    """The extended Kalman filter."""

    settings: ClassVar[tuple[Setting, ...]] = (
        Setting("soc_noise", 2e-5, 0.0, 1.0, "Process noise of the SOC: its standard deviation after 1 s"),
        Setting("rc_noise_v", 2e-3, 0.0, 1.0, "Process noise of each RC voltage: its standard deviation after 1 s"),
        Setting("voltage_noise_v", 0.1, 0.0, 10.0, "Standard deviation of the voltage's error, the model's included"),
        Setting("initial_rc_std_v", 0.05, 1e-4, 1.0, "Standard deviation of each RC voltage at the start"),
    )

    initial_variances: Final[Array]  # of each state, at a start
    process_variances: Final[Array]  # Q: added to each state in a step
    voltage_variance: Final[f32]

    covariance: Symmetric

    def __init__(self, setup: Setup, model: CellModel) -> None:
        others = model.states - 1
        self.initial_variances = table([1.0] + others * [setup["initial_rc_std_v"] ** 2])
        noises = [setup["soc_noise"]] + others * [setup["rc_noise_v"]]
        self.process_variances = table([noise**2 * setup.step_s for noise in noises])
        # Model error does not average out within a second, so faster samples each count for less.
        self.voltage_variance = f32(setup["voltage_noise_v"] ** 2 / min(setup.step_s, 1.0))
        self.covariance = Symmetric(model.states)

    @kernel
    def restart(self, soc_variance: f32) -> None:
        set_diagonal(self.covariance, self.initial_variances)
        self.covariance[0, 0] = soc_variance
        self.restart_noise()
        self.restart_feedback()

    @kernel
    def predict(self, model: CellModel, current_a: f32) -> None:
        decays = zeros(len(self.covariance))
        model.advance(current_a, decays)
        propagate(self.covariance, decays)
        self.add_process_noise(model)

    @kernel
    def update(self, model: CellModel, sample: Sample) -> f32:
        cross = zeros(len(self.covariance))
        gains = zeros(len(self.covariance))
        expected = self.expect(model, sample.current_a, cross)
        if not sample.usable:
            self.coast()
            return expected.voltage_v
        error_v = sample.voltage_v - expected.voltage_v - self.measurement_mean()
        innovation = Innovation(error_v, expected.variance + self.measurement_variance(), expected.variance)
        if innovation.variance > TINY and abs(error_v) < LARGEST_INNOVATION_V:
            condition(self.covariance, cross, innovation.variance, gains)
            self.feed_back(model, gains, innovation)
            self.adapt(gains, innovation)
            self.conclude()
        else:
            self.covariance[0, 0] = ZERO  # which is not healthy
        return expected.voltage_v

    @kernel
    def coast(self) -> None:
        """With no measurement, keep variances from growing without end and covariances from going subnormal."""
        self.widen(ZERO)
        for i in range(len(self.covariance)):
            for j in range(i):
                self.covariance[i, j] = snap(self.covariance[i, j])

    @kernel
    def is_healthy(self) -> bool:
        return has_positive_diagonal(self.covariance)

    @kernel
    def soc_variance(self) -> f32:
        return self.covariance[0, 0]

    @kernel
    def set_soc_variance(self, variance: f32) -> None:
        set_variance(self.covariance, 0, variance)

    @kernel
    def widen(self, variance: f32) -> None:
        self.covariance[0, 0] += variance
        if self.covariance[0, 0] > ONE:
            self.set_soc_variance(ONE)

    # What a relative may replace.

    @kernel
    def restart_noise(self) -> None:
        """Forget what `adapt` has learned."""

    @kernel
    def restart_feedback(self) -> None:
        """Forget what `feed_back` has kept."""

    @kernel
    def add_process_noise(self, model: CellModel) -> None:
        """P = P + Q"""
        for i in range(len(self.covariance)):
            self.covariance[i, i] += self.process_variances[i]

    @kernel
    def expect(self, model: CellModel, current_a: f32, cross: Array) -> Expectation:
        """Predict the voltage, and fill `cross` with its covariance with each state."""
        slopes = zeros(len(self.covariance))
        voltage_v = model.voltage(current_a, slopes)
        variance = project(self.covariance, slopes, cross)
        return Expectation(voltage_v, variance)

    @kernel
    def measurement_mean(self) -> f32:
        """r"""
        return ZERO

    @kernel
    def measurement_variance(self) -> f32:
        """R"""
        return self.voltage_variance

    @kernel
    def feed_back(self, model: CellModel, gains: Array, innovation: Innovation) -> None:
        """x = x + K e"""
        changes = zeros(len(self.covariance))
        for i in range(len(changes)):
            changes[i] = gains[i] * innovation.error_v
        model.correct(changes)

    @kernel
    def adapt(self, gains: Array, innovation: Innovation) -> None:
        """Learn the noise from an innovation."""

    @kernel
    def conclude(self) -> None:
        """Work on the posterior."""
