"""The adaptive EKF of Zhu et al. (2023)."""

from typing import ClassVar, Final

import numpy as np

from codegen.language import ONE, ZERO, Array, clamp, f32, kernel, maximum, snap, table, u32, zeros
from soc_core.method.settings import Setting, Setup
from soc_core.published.filters.ekf import Ekf, Innovation
from soc_core.published.models.model import CellModel


class SageHusaAekf(Ekf):
    """An EKF that estimates the means and variances of its noise. The bounds keep the means from hiding SOC error."""

    settings: ClassVar[tuple[Setting, ...]] = (
        Setting("noise_forgetting", 0.98, 0.5, 1.0, "The weight that the noise estimates keep at each step"),
        Setting("least_noise_v", 0.03, 0.0, 10.0, "The floor under the estimated noise of the voltage"),
        Setting("most_noise_ratio", 3.0, 1.0, 1e3, "How many times its setting a process noise may grow to"),
        Setting("most_mean_ratio", 0.01, 0.0, 1e3, "The bound on the mean of a process noise, over its setting"),
        Setting("most_bias_v", 0.002, 0.0, 1.0, "The bound on the mean of the voltage's noise"),
    )

    noise_forgetting: Final[f32]
    least_variance: Final[f32]
    most_variances: Final[Array]  # the bound on each state's learned noise
    most_means: Final[Array]  # the bound on its mean
    most_bias_v: Final[f32]

    weight: f32  # d
    state_means: Array  # q
    state_variances: Array  # the diagonal of Q
    bias_v: f32  # r
    noise_variance: f32  # R
    measured: u32

    def __init__(self, setup: Setup, model: CellModel) -> None:
        super().__init__(setup, model)
        self.noise_forgetting = f32(setup["noise_forgetting"])
        self.least_variance = f32(setup["least_noise_v"] ** 2 / min(setup.step_s, 1.0))
        self.most_variances = table(np.minimum(setup["most_noise_ratio"] ** 2 * self.process_variances, 1e3))
        self.most_means = table(setup["most_mean_ratio"] * np.sqrt(self.process_variances * setup.step_s))
        self.most_bias_v = f32(setup["most_bias_v"])
        self.state_means, self.state_variances = zeros(model.states), zeros(model.states)

    @kernel
    def restart_noise(self) -> None:
        self.weight = ONE
        for i in range(len(self.state_means)):
            self.state_means[i] = ZERO
            self.state_variances[i] = self.process_variances[i]
        self.bias_v = ZERO
        self.noise_variance = self.voltage_variance

    @kernel
    def add_process_noise(self, model: CellModel) -> None:
        """P = P + Q, and x = x + q for as long as measurements keep q in check."""
        for i in range(len(self.covariance)):
            self.covariance[i, i] += self.state_variances[i]
        if self.measured != 0:
            model.correct(self.state_means)
        self.measured = u32(0)

    @kernel
    def measurement_mean(self) -> f32:
        return self.bias_v

    @kernel
    def measurement_variance(self) -> f32:
        return self.noise_variance

    @kernel
    def adapt(self, gains: Array, innovation: Innovation) -> None:
        """Move each estimate by d of the way to what this step shows."""
        # d = (1 - b) / (1 - b^(k + 1)), from the last d
        self.weight /= self.weight + self.noise_forgetting
        surprise = innovation.error_v * innovation.error_v - innovation.variance
        for i in range(len(self.state_means)):
            # The step shows q + K e, and K e e K' + P - A P A', which is Q + K (e e - S) K'.
            mean = self.state_means[i] + self.weight * gains[i] * innovation.error_v
            variance = self.state_variances[i] + self.weight * gains[i] * gains[i] * surprise
            self.state_means[i] = snap(clamp(mean, -self.most_means[i], self.most_means[i]))
            self.state_variances[i] = clamp(variance, self.process_variances[i], self.most_variances[i])
        # It shows r + e, and e e - H P H', which is R + (e e - S).
        self.bias_v = snap(clamp(self.bias_v + self.weight * innovation.error_v, -self.most_bias_v, self.most_bias_v))
        self.noise_variance = snap(maximum(self.noise_variance + self.weight * surprise, self.least_variance))
        self.measured = u32(1)
