"""Parts that can work together do, and the rest are refused with the reason."""

import numpy as np
import pytest

from cellgauge import parts
from cellgauge.parts import CellModel, Combined, Ekf, Ffrls, Method, Observer, OcvFfrls, OneRc, Pngv, TwoRc, Ukf
from codegen.errors import CellgaugeError
from soc_core.method.settings import Setup
from soc_core.published.counting import Counting
from tests.support.circuits import CELL, Circuit, drive, observer, pulses


class PidUkf(parts.PidFeedback, Ukf):
    pass


class SageHusaUkf(parts.SageHusaAekf, Ukf):
    pass


@pytest.mark.parametrize("model", [OneRc, TwoRc, Pngv, Combined])
@pytest.mark.parametrize(
    ("identifier", "filter_"),
    [
        (None, PidUkf),
        (parts.NoiseRls, SageHusaUkf),
        (parts.FadingRls, parts.PidAekf),
        (parts.ProportionalFfrls, Ukf),
    ],
)
def test_combinations_that_no_paper_has_correct_a_wrong_soc(model, identifier, filter_):
    current_a = pulses(120, mean_a=0, peak_a=1)
    voltage_v, soc = Circuit().run(current_a, 0.65)
    core = observer(model, filter_, identifier, initial_rc_std_v=0.005)
    list(drive(core, current_a, voltage_v, 0.8, 0.2))
    assert np.abs(core.soc() - soc[-1]) < 0.03


@pytest.mark.parametrize(
    ("method", "reason"),
    [
        (Method(core=Observer, model=TwoRc), "filter is None"),
        (Method(core=Observer, model=Ekf, filter=Ekf), "model is Ekf.*subclass of CellModel"),
        (Method(core=Observer, model=TwoRc, identifier=Ukf, filter=Ekf), "identifier is Ukf"),
        (Method(core=Observer, model=TwoRc, identifier=OcvFfrls, filter=Ekf), "only OneRc, not TwoRc"),
        (Method(core=Observer, model=CellModel, identifier=Ffrls, filter=Ekf), "no regression for the model"),
        (Method(core=Observer, model=CellModel, filter=Ukf), "needs the kernel voltage_change"),
        (Method(core=Counting, filter=Ekf), "runs no model"),
    ],
)
def test_a_combination_that_cannot_work_is_refused(method, reason):
    setup = Setup(CELL, 1.0, {name: setting.default for name, setting in method.settings().items()})
    with pytest.raises(CellgaugeError, match=reason):
        method.core(setup, method)
