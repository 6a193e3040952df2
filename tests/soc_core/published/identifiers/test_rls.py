"""The RLS kernel against padasip, and its guards."""

import numpy as np
import pytest
from padasip.filters import FilterRLS

from codegen.language import f32
from soc_core.published.identifiers.rls import Rls

TRUE = np.array([0.9, -0.4, 0.05, 2.0])


def started(forgetting, variance=100.0):
    rls = Rls(forgetting, [variance] * len(TRUE))
    rls.restart()
    return rls


def learn(rls, regressors, target):
    regressors = np.asarray(regressors, f32)
    return rls.update(regressors, f32(target) - rls.predict(regressors))


@pytest.mark.parametrize("forgetting", [1.0, 0.99, 0.9])
def test_agrees_with_padasip_to_float32_rounding(forgetting):
    rng = np.random.default_rng(0)
    ours, theirs = started(forgetting), FilterRLS(len(TRUE), mu=forgetting, eps=1 / 100, w="zeros")
    for regressors in rng.normal(size=(400, len(TRUE))):
        target = regressors @ TRUE + rng.normal(0, 0.1)
        assert learn(ours, regressors, target)
        theirs.adapt(target, regressors)
        np.testing.assert_allclose(ours.coefficients, theirs.w, atol=1e-4)
    np.testing.assert_allclose(np.array(ours.covariance) / ours.fading, theirs.R, atol=1e-5)


def test_a_skipped_sample_ages_the_others_as_an_empty_one_would():
    rng = np.random.default_rng(1)
    ours, theirs = started(0.95), FilterRLS(len(TRUE), mu=0.95, eps=1 / 100, w="zeros")
    for regressors, target in zip(rng.normal(size=(100, len(TRUE))), rng.normal(size=100), strict=True):
        learn(ours, regressors, target)
        ours.skip()
        theirs.adapt(target, regressors)
        theirs.adapt(0.0, 0 * regressors)
    np.testing.assert_allclose(ours.coefficients, theirs.w, atol=1e-4)


def test_directions_that_nothing_excites_do_not_wind_up_or_stop_the_others_forgetting():
    rls = started(0.9)  # unguarded, P would overflow float32 in 800 steps
    for target in [1.0] * 1500 + [2.0] * 100:
        assert learn(rls, [1, 0, 0, 0], target)
    assert np.array(rls.covariance).max() < 3 * 100
    assert rls.coefficients[0] == pytest.approx(2.0, abs=1e-3)


@pytest.mark.parametrize("damage", [1e6, 1e30, np.nan])
def test_an_indefinite_covariance_is_restarted_and_teaches_nothing(damage):
    rls = started(0.99)
    rls.covariance[1, 0] = f32(damage)
    with np.errstate(all="ignore"):
        assert not learn(rls, [1, 0, 0, 0], 1.0)
    np.testing.assert_array_equal(rls.covariance, 100 * np.eye(4))
    assert not rls.coefficients.any()
