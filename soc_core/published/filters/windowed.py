"""The adaptive EKF of Liu Z. et al. (2021)."""

from typing import ClassVar, Final

from codegen.language import ZERO, Array, f32, index, kernel, maximum, snap, u32, zeros
from soc_core.method.settings import Setting, Setup
from soc_core.published.filters.ekf import Ekf, Innovation
from soc_core.published.models.model import CellModel

WINDOW_CAPACITY = 32


class WindowedAekf(Ekf):
    """An EKF that matches its noise covariances to the innovations in a moving window."""

    settings: ClassVar[tuple[Setting, ...]] = (
        Setting("window_steps", 20, 1, WINDOW_CAPACITY, "How many innovations the noise is estimated from"),
        Setting("least_noise_v", 0.03, 0.0, 10.0, "The floor under the estimated noise of the voltage"),
    )

    window_steps: Final[int]
    least_variance: Final[f32]

    squares: Array  # of the innovations in the window
    oldest: u32
    mean_square: f32
    noise_variance: f32
    gains: Array

    def __init__(self, setup: Setup, model: CellModel) -> None:
        super().__init__(setup, model)
        self.window_steps = int(setup["window_steps"])
        self.least_variance = f32(setup["least_noise_v"] ** 2 / min(setup.step_s, 1.0))
        self.squares = zeros(WINDOW_CAPACITY)
        self.gains = zeros(model.states)

    @kernel
    def restart_noise(self) -> None:
        for i in range(self.window_steps):
            self.squares[i] = ZERO
        self.mean_square = ZERO
        self.noise_variance = self.voltage_variance

    @kernel
    def add_process_noise(self, model: CellModel) -> None:
        """Q = K F K', once for each measurement, on top of the fixed noise."""
        for i in range(len(self.covariance)):
            self.covariance[i, i] += self.process_variances[i]
            for j in range(i + 1):
                self.covariance[i, j] += self.gains[i] * self.mean_square * self.gains[j]
        self.mean_square = ZERO

    @kernel
    def measurement_variance(self) -> f32:
        return self.noise_variance

    @kernel
    def adapt(self, gains: Array, innovation: Innovation) -> None:
        """F = the mean of e^2 over the window, and R = F - H P H'."""
        self.squares[index(self.oldest, self.window_steps)] = snap(innovation.error_v * innovation.error_v)
        self.oldest = u32(self.oldest + 1)
        if self.oldest >= u32(self.window_steps):
            self.oldest = u32(0)
        total = ZERO  # summed afresh, because a running sum would keep the rounding of one large error for ever
        for i in range(self.window_steps):
            total += self.squares[i]
        self.mean_square = total / f32(self.window_steps)
        self.noise_variance = maximum(self.mean_square - innovation.state_variance, self.least_variance)
        for i in range(len(self.gains)):
            self.gains[i] = gains[i]
