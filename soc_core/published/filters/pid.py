"""The PID innovation feedback of Liu Z. et al. (2021)."""

from typing import ClassVar, Final

from codegen.language import ZERO, Array, f32, kernel, snap, zeros
from soc_core.method.settings import Setting, Setup
from soc_core.published.filters.ekf import Ekf, Innovation
from soc_core.published.filters.windowed import WindowedAekf
from soc_core.published.models.model import CellModel


class PidFeedback(Ekf):
    """An incremental PID controller on the innovation. Name it before another Kalman filter to add it to that one."""

    settings: ClassVar[tuple[Setting, ...]] = (
        Setting("pid_limit", 0.1, 0.0, 1.0, "A correction is not repeated if it removes more than this of the error"),
    )

    pid_limit: Final[f32]
    last_changes: Array
    older_changes: Array

    def __init__(self, setup: Setup, model: CellModel) -> None:
        super().__init__(setup, model)
        self.pid_limit = f32(setup["pid_limit"])
        self.last_changes, self.older_changes = zeros(model.states), zeros(model.states)

    @kernel
    def restart_feedback(self) -> None:
        for i in range(len(self.last_changes)):
            self.last_changes[i] = ZERO
            self.older_changes[i] = ZERO

    @kernel
    def feed_back(self, model: CellModel, gains: Array, innovation: Innovation) -> None:
        """With the paper's gains, the P, I and D terms add up to K e of this step and of the two before."""
        changes = zeros(len(self.last_changes))
        # Three times a large correction would overshoot.
        repeat = innovation.state_variance <= self.pid_limit * innovation.variance
        for i in range(len(changes)):
            change = snap(gains[i] * innovation.error_v)
            changes[i] = change + self.last_changes[i] + self.older_changes[i]
            self.older_changes[i] = self.last_changes[i]
            self.last_changes[i] = change if repeat else ZERO
        model.correct(changes)


class PidAekf(PidFeedback, WindowedAekf):
    """The windowed adaptive EKF with PID feedback."""
