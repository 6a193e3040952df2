"""Forgetting-factor recursive least squares, and the papers' variations on it."""

from typing import ClassVar, Final

from codegen.errors import CellgaugeError
from codegen.language import ZERO, f32, kernel, zeros
from soc_core.method.core import Sample
from soc_core.method.settings import Setting, Setup
from soc_core.published.identifiers.circuit_regressions import FirstOrder, FirstOrderWithOcv, SecondOrder
from soc_core.published.identifiers.combined_regression import CombinedRegression
from soc_core.published.identifiers.identifier import Identifier
from soc_core.published.identifiers.regression import Regression
from soc_core.published.identifiers.rls import Rls
from soc_core.published.models.circuit import OneRc, TwoRc
from soc_core.published.models.combined import Combined
from soc_core.published.models.model import CellModel


class Ffrls(Identifier):
    """Recursive least squares with a forgetting factor."""

    settings: ClassVar[tuple[Setting, ...]] = (
        Setting("forgetting", 0.99, 0.5, 1.0, "The weight that a sample keeps after 1 s, or after a longer step"),
        Setting("rls_noise_v", 0.005, 1e-6, 10.0, "The regression's noise; more of it holds to the calibration longer"),
        Setting("rls_clip_v", 0.1, 1e-4, 10.0, "The largest prediction error that is learned from in full"),
        Setting("excitation_c", 0.05, 0.0, 10.0, "The change of C-rate that starts a minute of learning"),
        Setting("high_pass_s", 300.0, 0.0, 1e5, "Keeps SOC error out of a circuit's fit, bar OcvFfrls; 0 is off"),
        Setting("low_pass_s", 10.0, 0.0, 1e3, "Keeps sensor noise out of a circuit's fit; 0 is off"),
    )

    clip_v: Final[f32]

    regression: Regression
    rls: Rls

    def __init__(self, setup: Setup, model: CellModel) -> None:
        self.clip_v = f32(setup["rls_clip_v"])
        self.regression = self.new_regression(setup, model)
        seconds = min(setup.step_s, 1.0)
        variances = [(deviation / setup["rls_noise_v"]) ** 2 * seconds for deviation in self.regression.deviations()]
        self.rls = Rls(self.forgetting(setup) ** seconds, variances)

    def forgetting(self, setup: Setup) -> float:
        return setup["forgetting"]

    def new_regression(self, setup: Setup, model: CellModel) -> Regression:
        if isinstance(model, OneRc):
            return FirstOrder(setup)
        if isinstance(model, TwoRc):
            return SecondOrder(setup)
        if isinstance(model, Combined):
            return CombinedRegression(setup)
        raise CellgaugeError(
            f"{type(self).__name__} has no regression for the model {type(model).__name__}. "
            "Derive the model from a built-in one, or give the method another identifier or none."
        )

    @kernel
    def restart(self, model: CellModel) -> None:
        self.regression.seed(model, self.rls.coefficients)
        self.rls.restart()
        self.pause()

    @kernel
    def update(self, model: CellModel, sample: Sample, error_v: f32, learn: bool) -> bool:
        regressors = zeros(len(self.rls.coefficients))
        target_v = self.regression.observe(model, sample, regressors)
        if self.regression.excited_s <= ZERO:
            self.regression.idle(self.rls, regressors, target_v)
            return True
        self.prepare()
        if not learn:
            self.rls.skip()
            return True
        miss_v = self.shape(target_v - self.rls.predict(regressors), error_v)
        if abs(miss_v) > self.clip_v:
            miss_v = self.clip_v if miss_v > ZERO else -self.clip_v
        return self.rls.update(regressors, miss_v)

    @kernel
    def pause(self) -> None:
        self.regression.excited_s = ZERO
        self.regression.interrupt()

    @kernel
    def tune(self, model: CellModel, temperature_c: f32) -> None:
        self.regression.recover(model, self.rls.coefficients)

    # What a variation may replace.

    @kernel
    def prepare(self) -> None:
        """Act on the covariance, once a step while the load excites the cell."""

    @kernel
    def shape(self, miss_v: f32, error_v: f32) -> f32:
        """The error to learn from, given the regression's and the whole model's."""
        return miss_v


class OcvFfrls(Ffrls):
    """FFRLS with the open-circuit voltage as a fourth coefficient, which takes up any error in the SOC."""

    settings = (Setting("ocv_along_curve", 1, 0, 1, "1 expects the OCV to follow its curve; 0 expects it to stay"),)

    def new_regression(self, setup: Setup, model: CellModel) -> Regression:
        if not isinstance(model, OneRc):
            raise CellgaugeError(f"{type(self).__name__} identifies only OneRc, not {type(model).__name__}. Use Ffrls.")
        return FirstOrderWithOcv(setup)


class ProportionalFfrls(Ffrls):
    """FFRLS whose error also holds a share of the whole model's voltage error."""

    settings = (Setting("proportional_gain", 0.004, 0.0, 1.0, "The share of the model's voltage error in the RLS's"),)

    gain: Final[f32]

    def __init__(self, setup: Setup, model: CellModel) -> None:
        super().__init__(setup, model)
        self.gain = f32(setup["proportional_gain"])

    @kernel
    def shape(self, miss_v: f32, error_v: f32) -> f32:
        return miss_v + self.gain * error_v


class FadingRls(Ffrls):
    """Fading-memory RLS. Each old sample is scaled by `forgetting`, so its squared error fades by the square."""

    def forgetting(self, setup: Setup) -> float:
        return setup["forgetting"] ** 2


class NoiseRls(Ffrls):
    """RLS with process and measurement noise, which makes it a Kalman filter on the coefficients."""

    settings = (
        Setting("rls_drift", 1e-3, 0.0, 1.0, "Process noise of each coefficient after 1 s, over its prior deviation"),
    )

    drift_share: Final[f32]

    def __init__(self, setup: Setup, model: CellModel) -> None:
        super().__init__(setup, model)
        self.drift_share = f32(min(setup["rls_drift"] ** 2 * setup.step_s, 1.0))

    @kernel
    def prepare(self) -> None:
        self.rls.wander(self.drift_share)
