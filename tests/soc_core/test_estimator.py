"""The Python estimator."""

import tracemalloc

import numpy as np
import pytest

from codegen.errors import CellgaugeError
from soc_core.design import Design
from soc_core.estimator import Estimator
from tests.support.cells import nmc_cell
from tests.support.designs import drive_samples

DESIGN = Design(nmc_cell())
SAMPLES = drive_samples(200)


def test_steps_one_by_one_give_the_bits_of_a_run_and_so_use_no_later_sample():
    whole = Estimator(DESIGN).run(*SAMPLES.T)
    for compiled in (True, False):
        estimator = Estimator(DESIGN, compiled=compiled)
        steps = [estimator.step(*sample) for sample in SAMPLES]
        assert {name: np.array([step[name] for step in steps]).tobytes() for name in whole} == {
            name: column.tobytes() for name, column in whole.items()
        }


def test_a_long_run_is_the_same_in_pieces():
    samples = np.tile(SAMPLES, (200, 1))
    pieces = Estimator(DESIGN)
    in_pieces = np.concatenate([pieces.run(*part.T)["soc"] for part in np.array_split(samples, 7)])
    assert np.array_equal(Estimator(DESIGN).run(*samples.T)["soc"], in_pieces)


def test_a_step_allocates_nothing():
    """numba's heap is switched off for kernels, which tests/codegen/runtime shows. This shows Python's untouched."""
    estimator = Estimator(DESIGN)

    def peak_beyond_results(steps):
        samples = np.resize(SAMPLES, (steps, 3)).T
        tracemalloc.start()
        results = estimator.run(*samples)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - sum(column.nbytes for column in results.values())

    peak_beyond_results(10)
    assert peak_beyond_results(1_000_000) < peak_beyond_results(100_000) + 10_000


@pytest.mark.parametrize(
    "samples", [([1, 2], [3.7]), ([1, 2], [[3.7, 3.7], [3.7, 3.7]]), ([1, 2], [3.7, 3.7], [25] * 3), (1, 3.7)]
)
def test_samples_of_the_wrong_shape_are_refused(samples):
    with pytest.raises(CellgaugeError, match="shapes"):
        Estimator(DESIGN, compiled=False).run(*samples)
