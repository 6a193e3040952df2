"""Each filter against filterpy, or its paper's equations in float64 matrices. The SOC agrees within 2e-5."""

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter

from soc_core.published.filters.ekf import Ekf
from soc_core.published.filters.monte_carlo import MonteCarloAekf
from soc_core.published.filters.pid import PidAekf
from soc_core.published.filters.sage_husa import SageHusaAekf
from soc_core.published.filters.ukf import Ukf
from soc_core.published.filters.windowed import WindowedAekf
from soc_core.published.models.circuit import TwoRc
from soc_core.published.models.combined import Combined
from tests.support.circuits import CELL, Circuit, drive, observer, pulses

CURRENT_A = pulses(250, mean_a=3.0)
VOLTAGE_V = Circuit().run(CURRENT_A, 0.51)[0] + np.random.default_rng(0).normal(0, 0.01, len(CURRENT_A))
GUESS, GUESS_STD = 0.56, 0.02
NOISE = {"soc_noise": 1e-4, "rc_noise_v": 1e-3, "voltage_noise_v": 0.02, "initial_rc_std_v": 0.01}

KEEP = np.exp(-1 / np.array([10.0, 200.0]))
A = np.diag([1, *KEEP])
B = np.array([-1 / 9000, *(np.array([0.012, 0.016]) * (1 - KEEP))])
X0, P0 = np.array([GUESS, 0, 0]), np.diag([GUESS_STD, 0.01, 0.01]) ** 2
Q0, R0 = np.diag([1e-4, 1e-3, 1e-3]) ** 2, 0.02**2


def voltage(x, current_a):
    return CELL.ocv_v(x[0]) - x[1] - x[2] - 0.024 * current_a


def jacobian(x):
    return np.array([(CELL.ocv_v(x[0] + 1e-9) - CELL.ocv_v(x[0])) / 1e-9, -1, -1])


def ours(filter_, model=TwoRc, **settings):
    core = observer(model, filter_, **NOISE | settings)
    return np.array([(core.soc(), core.soc_variance()) for _ in drive(core, CURRENT_A, VOLTAGE_V, GUESS, GUESS_STD)])


def assert_same(found, expected, soc_tolerance=2e-5):
    np.testing.assert_allclose(found[:, 0], np.array(expected)[:, 0], atol=soc_tolerance, rtol=0)
    np.testing.assert_allclose(found[:, 1], np.array(expected)[:, 1], rtol=2e-3)


def test_the_ekf_agrees_with_filterpy():
    ekf, expected = ExtendedKalmanFilter(3, 1), []
    ekf.x, ekf.P, ekf.F, ekf.B, ekf.Q, ekf.R = X0, P0, A, B, Q0, R0
    for i, v in zip(CURRENT_A, VOLTAGE_V, strict=True):
        ekf.predict(i)
        ekf.update(np.array([v]), lambda x: jacobian(x)[None], lambda x, i=i: np.array([voltage(x, i)]))
        expected.append((ekf.x[0], ekf.P[0, 0]))
    assert_same(ours(Ekf), expected)


def unscented(alpha, x, p, q, transition, measurement):
    points = MerweScaledSigmaPoints(len(x), alpha, beta=2.0, kappa=2.0)
    ukf = UnscentedKalmanFilter(len(x), 1, 1.0, hx=lambda x, i: [measurement(x, i)], fx=transition, points=points)
    ukf.x, ukf.P, ukf.Q, ukf.R = x, p, q, R0
    for i, v in zip(CURRENT_A, VOLTAGE_V, strict=True):
        ukf.predict(i=i)
        ukf.sigmas_f = points.sigma_points(ukf.x, ukf.P)  # drawn again, so that they hold the process noise
        ukf.update(np.array([v]), i=i)
        yield ukf.x[0], ukf.P[0, 0]


def test_the_ukf_agrees_with_filterpy_on_a_circuit():
    expected = list(unscented(1.0, X0, P0, Q0, lambda x, dt, i: A @ x + B * i, voltage))
    assert_same(ours(Ukf, alpha=1.0), expected)
    assert np.abs(ours(Ekf)[:, 0] - np.array(expected)[:, 0]).max() > 1e-4


@pytest.mark.parametrize("alpha", [0.001, 0.01, 1.0])
def test_the_ukf_agrees_with_filterpy_on_the_combined_model_even_with_huge_weights(alpha):
    model = observer(Combined, Ukf).model
    model.calibrate(np.float32(25))
    k0, r, k1, k2, k3, k4 = model.coefficients.astype(float)

    def combined(x, i):
        z = 0.2 + 0.6 * x[0]
        return k0 - r * i - k1 * z + k2 / z + k3 * np.log(z) - k4 * np.log(1 - z)

    expected = list(unscented(alpha, X0[:1], P0[:1, :1], Q0[:1, :1], lambda x, dt, i: x + B[0] * i, combined))
    assert_same(ours(Ukf, Combined, alpha=alpha), expected)


def test_sage_husa_follows_the_equations_of_zhu():
    x, p, q_mean, q, r_mean, r, expected = X0, P0, np.zeros(3), Q0, 0.0, R0, []
    for k, (i, v) in enumerate(zip(CURRENT_A, VOLTAGE_V, strict=True), 1):
        prior_x, prior_p = A @ x + B * i + q_mean, A @ p @ A.T + q
        c = jacobian(prior_x)
        e = v - voltage(prior_x, i) - r_mean
        gain = prior_p @ c / (c @ prior_p @ c + r)
        new_x, new_p = prior_x + gain * e, prior_p - np.outer(gain, c @ prior_p)
        d = (1 - 0.98) / (1 - 0.98 ** (k + 1))
        q_mean = (1 - d) * q_mean + d * (new_x - A @ x - B * i)
        q = (1 - d) * q + d * (np.outer(gain, gain) * e**2 + new_p - A @ p @ A.T)
        r_mean = (1 - d) * r_mean + d * (v - voltage(prior_x, i))
        r = (1 - d) * r + d * (e**2 - c @ prior_p @ c)
        q_mean = np.clip(q_mean, -0.5 * np.sqrt(np.diag(Q0)), 0.5 * np.sqrt(np.diag(Q0)))
        q = np.diag(np.clip(np.diag(q), np.diag(Q0), 100 * np.diag(Q0)))
        r_mean, r = np.clip(r_mean, -0.01, 0.01), max(r, 0.005**2)
        x, p = new_x, new_p
        expected.append((x[0], p[0, 0]))
    bounds = {"least_noise_v": 0.005, "most_noise_ratio": 10, "most_mean_ratio": 0.5, "most_bias_v": 0.01}
    assert_same(ours(SageHusaAekf, **bounds), expected)


@pytest.mark.parametrize(("filter_", "settings"), [(WindowedAekf, {}), (PidAekf, {"pid_limit": 1.0})])
def test_covariance_matching_and_pid_follow_the_equations_of_liu_z(filter_, settings):
    x, p, q, r, expected = X0, P0, Q0, R0, []
    errors, gains = [0.0] * 12, [np.zeros(3)] * 2
    for i, v in zip(CURRENT_A, VOLTAGE_V, strict=True):
        x, p = A @ x + B * i, A @ p @ A.T + q
        c = jacobian(x)
        errors.append(v - voltage(x, i))
        gains.append(p @ c / (c @ p @ c + r))
        (e2, e1, e0), (k2, k1, k0) = errors[-3:], gains[-3:]
        pid = (-2 * k2 - k1) * (e0 - e1) + (k0 + k1 + k2) * e0 + k2 * (e0 - 2 * e1 + e2)
        x = x + (pid if filter_ is PidAekf else k0 * e0)
        f = np.mean(np.square(errors[-12:]))
        r, q = max(f - c @ p @ c, 0.008**2), Q0 + np.outer(k0, k0) * f
        p = p - np.outer(k0, c @ p)
        expected.append((x[0], p[0, 0]))
    # Unguarded, the PID loop rings, which magnifies rounding.
    tolerance = 2e-4 if filter_ is PidAekf else 2e-5
    assert_same(ours(filter_, window_steps=12, least_noise_v=0.008, **settings), expected, tolerance)


def test_pid_does_not_repeat_a_large_correction():
    def lowest_soc(limit):
        core = observer(TwoRc, PidAekf, pid_limit=limit, initial_rc_std_v=1e-3, voltage_noise_v=0.03)
        return min(core.soc() for _ in drive(core, np.zeros(20), np.full(20, CELL.ocv_v(0.6)), 0.8, 0.2))

    assert lowest_soc(0.1) > 0.59
    assert lowest_soc(1.0) < 0.5


@pytest.mark.parametrize("draws", [1, 25])
def test_the_monte_carlo_mean_scatters_about_the_posterior_as_a_mean_of_normal_draws(draws):
    posterior = ours(SageHusaAekf)
    deviations = (ours(MonteCarloAekf, draws=draws)[:, 0] - posterior[:, 0]) / np.sqrt(posterior[:, 1] / draws)
    assert abs(deviations.mean()) < 3 / np.sqrt(len(deviations))
    assert deviations.std() == pytest.approx(1, abs=0.15)
