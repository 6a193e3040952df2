"""Designs: what needs a new compile, and mistakes in a method of the user's own."""

from dataclasses import replace

import pytest

from codegen.errors import CellgaugeError
from codegen.runtime.layout import layout_of
from soc_core.catalogue import method_names
from soc_core.cell.generic import generic_cell
from soc_core.design import Design
from tests.support.cells import nmc_cell

OWN = """
from cellgauge.kernels import Array, f32
from cellgauge.parts import Ekf, Method, Observer, OneRc

class Mine(Ekf):
    gain: f32
    def __init__(self, setup, model):
        super().__init__(setup, model)
        {line}

mine = Method(core=Observer, model=OneRc, filter=Mine)
"""


@pytest.mark.parametrize(
    ("line", "name", "message"),
    [
        ("self.gain = f32(2)", "mine", r"core\.filter\.gain is state, which every start clears"),
        ("setup['gain']", "mine", "reads the setting 'gain'"),
        ("setup.cell.capacity", "mine", r"own\.py, line 9: AttributeError"),
        ("pass\n    points: Array", "mine", r"Mine\.points has no value"),
        ("pass\n    settings = ('gain')", "mine", "must be a tuple of Setting"),
        ("pass", "yours", "no Method named 'yours'. It has: mine"),
        ("pass pass", "mine", r"own\.py, line 9: SyntaxError"),
    ],
)
def test_refused(tmp_path, line, name, message):
    (tmp_path / "own.py").write_text(OWN.format(line=line))
    with pytest.raises(CellgaugeError, match=message):
        Design(nmc_cell(), f"{tmp_path / 'own.py'}:{name}").build()


@pytest.mark.parametrize("method", method_names())
def test_a_new_cell_step_or_setting_is_data_for_the_same_machine_code(method):
    usual = Design(nmc_cell(), method)
    highest = {name: setting.high for name, setting in usual.known_settings().items()}
    highest["charger_voltage_v"] = 3.5  # its range depends on the cell
    other = Design(generic_cell("lfp", 100), method, step_s=10, settings=highest, parallel=2)
    assert layout_of(other.build()) == layout_of(usual.build())
    assert layout_of(replace(usual, series=2).build()) != layout_of(usual.build())
