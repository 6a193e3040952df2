"""Kernels that once disagreed silently, or ended in a traceback."""

import re

import pytest

from codegen.errors import CellgaugeError
from codegen.language import f32, u32
from codegen.runtime.runner import Compiler, Interpreter
from codegen.tree import RecordType
from soc_core.design import Design
from soc_core.estimator import Estimator
from tests.support.cells import nmc_cell
from tests.support.kernel_files import PREAMBLE, load, to_c
from tests.support.needs import SHARED
from tests.support.three_ways import ARGUMENTS, differing_fields

FOLDER = SHARED / "inputs" / "kernels"
REFUSED = "alias_", "cached_kernel", "call_a_table", "instance_method_choice", "state_"


@pytest.mark.skipif(not FOLDER.is_dir(), reason="needs ../shared/inputs/kernels")
@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.py")) or [FOLDER], ids=lambda path: path.stem)
def test_each_agrees_or_is_refused_by_every_back_end(tmp_path, path):
    record = load(tmp_path, path.read_text(), preamble="").K
    if not path.stem.startswith(REFUSED):
        assert differing_fields(tmp_path, record, rounds=4) == []
        return
    with pytest.raises(CellgaugeError, match=r"\.py, line \d+: ") as refused:
        to_c(record.run, RecordType(record()), *ARGUMENTS)
    for runner in (Compiler(), Interpreter(checked=True)):
        with pytest.raises(CellgaugeError, match=re.escape(str(refused.value))):
            runner.call(record.run, runner.hold(record()), f32(1), f32(2), u32(3))


OFF_BY_ONE = """
from cellgauge.parts import Ekf, Method, Observer, OneRc

class Careless(Ekf):
    history: Array

    def __init__(self, setup, model):
        super().__init__(setup, model)
        self.history = zeros(3)

    @kernel
    def conclude(self) -> None:
        for i in range(len(self.history) + 1):
            self.history[i] = ONE

careless = Method(core=Observer, model=OneRc, filter=Careless)
"""


@pytest.mark.parametrize("compiled", [True, False])
def test_an_estimator_runs_nothing_unchecked(tmp_path, compiled):
    (tmp_path / "own.py").write_text(PREAMBLE + OFF_BY_ONE)
    with pytest.raises(CellgaugeError, match=r"own\.py, line 16: this index could be from 3 to 3, outside 0 to 2"):
        Estimator(Design(nmc_cell(), f"{tmp_path / 'own.py'}:careless"), compiled=compiled)
