"""The published methods on measured logs."""

import numpy as np
import pytest

from benchmarks.published_methods import CELLS, PAPERS, measured
from host_sim.comparison.compare import compare
from host_sim.comparison.scenarios import SCENARIOS
from soc_core.design import Design
from soc_core.estimator import Estimator
from tests.support.circuits import CELL
from tests.support.needs import needs_data


def quick_design(cell, method):
    return Design(cell, method, settings={"draws": 16} if method == "pcffrls-mcaekf" else {})


@pytest.mark.parametrize("method", PAPERS)
def test_the_papers_own_settings_are_allowed(method):
    settings = PAPERS[method][1]
    assert Design(CELL, method, settings=settings).values().items() >= settings.items()


@needs_data
@pytest.mark.parametrize("method", PAPERS)
def test_accuracy_on_the_samsung_cell(method):
    cell, logs = measured("NMC")
    (entry,) = compare({method: quick_design(cell, method)}, logs, faults=True, instructions=False).entries
    for scenario, limit in (("clean", 2.0), ("wrong_start", 3.5)):
        at_25_c = [run.score.rmse for run in entry.runs if run.scenario == scenario and "25c" in run.log]
        assert len(at_25_c) == 3
        assert np.mean(at_25_c) <= limit
        if method in ("ffrls-ekf", "ffrls-aekf"):
            assert entry.score(scenario).rmse <= limit


@needs_data
@pytest.mark.parametrize("chemistry", CELLS)
def test_every_output_is_finite_on_every_log_in_every_scenario(chemistry):
    cell, logs = measured(chemistry)
    rng = np.random.default_rng(0)
    trials = [scenario(log, cell.capacity_ah, rng) for log in logs for scenario in SCENARIOS.values()]
    for method in ["coulomb", *PAPERS]:
        estimator = Estimator(quick_design(cell, method))
        for trial in trials:
            estimator.start(trial.initial_soc)
            outputs = estimator.run(trial.sensed.current_a, trial.sensed.voltage_v, trial.sensed.temperature_c)
            assert all(np.isfinite(column).all() for column in outputs.values()), (method, trial.truth.name)
