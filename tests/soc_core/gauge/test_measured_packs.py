"""Nissan Leaf packs: six groups on a cycler, and a day in a car."""

import numpy as np
import pytest

from benchmarks.packs import CAR_DAY, DISCHARGES, LEAF, replay, score
from soc_core.method import flags

pytestmark = pytest.mark.skipif(not LEAF.is_dir(), reason="needs the measured packs in ../shared/cells")


@pytest.mark.parametrize("rate", DISCHARGES)
def test_the_weakest_cell_and_the_charge_that_is_left(rate):
    found = score(DISCHARGES[rate])
    assert found.weakest_right >= 0.9
    assert found.rmse < 3
    assert not found.flags


def test_a_day_in_a_car_raises_no_false_flag_and_nothing_moves_in_its_gaps():
    car = replay(CAR_DAY)
    known = np.isfinite(car.log.current_a)
    assert 16_000 < np.count_nonzero(~known) < 18_000
    # In one row the load changed while the cells were being read, so that they are 215 mV apart. That is an outlier.
    flagged = np.flatnonzero(car.outputs["flags"] * known)
    assert (car.outputs["flags"][flagged] == flags.OUTLIER).all() and (np.abs(flagged - 285) < 10).all()

    # The samples before a gap are taken in up to a minute late.
    unknown_for_long = np.convolve(known, np.ones(90))[: len(known)] == 0
    for name in ("soc", "pack_soc"):
        moved = np.abs(np.diff(car.outputs[name]))
        assert moved[~known[1:]].sum() < 0.01 and moved[unknown_for_long[1:]].sum() < 1e-5, name
