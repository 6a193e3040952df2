"""The cache of machine code is never stale, and never needed."""

import logging

import numpy as np
import pytest

from codegen.errors import CellgaugeError
from codegen.language import f32
from codegen.runtime import machine_code
from codegen.runtime.runner import Compiler
from tests.support.kernel_files import load

SCALER = """
class Scaler(Record):
    points: Final[Array]

    def __init__(self, points):
        self.points = table(points)

    @kernel
    def run(self, x: f32) -> f32:
        return helper(x) * self.points[len(self.points) - 1]
"""


@pytest.fixture
def run(tmp_path, monkeypatch, caplog):
    """Run a kernel as a new process would, and say whether it had to be compiled."""
    monkeypatch.setenv("CELLGAUGE_CACHE", str(tmp_path / "cache"))
    caplog.set_level(logging.INFO, "cellgauge.compile")
    module = load(tmp_path, SCALER)

    def run(helper, points=(1,)):
        module.helper = helper
        machine_code._load.cache_clear()
        caplog.clear()
        runner = Compiler()
        return runner.call(module.Scaler.run, runner.hold(module.Scaler(points)), f32(1)), "Compiling" in caplog.text

    return run


def helper(folder, body="x + OFFSET", offset=1, captured=1):
    text = f"""
    OFFSET = f32({offset})
    def make(captured):
        @kernel
        def helper(x: f32) -> f32:
            return ({body}) * captured
        return helper
    """
    return load(folder, text).make(f32(captured))


def test_new_constants_do_not_recompile(run, tmp_path):
    assert run(helper(tmp_path)) == (2, True)
    assert run(helper(tmp_path), points=(0, 0, 5)) == (10, False)


def test_a_change_in_a_callee_its_module_or_its_closure_is_seen(tmp_path):
    from codegen.runtime.fingerprint import fingerprint
    from codegen.runtime.layout import layout_of

    module, prints = load(tmp_path, SCALER), []
    for change in ({}, {}, {"body": "x - OFFSET"}, {"offset": 2}, {"captured": 2}):
        module.helper = helper(tmp_path, **change)
        prints.append(fingerprint(module.Scaler.run, (layout_of(module.Scaler([1])), layout_of(f32(1)))))
    assert prints[0] == prints[1]
    assert len(set(prints)) == 4


def test_a_damaged_cache_is_rebuilt(run, tmp_path):
    run(helper(tmp_path))
    (stored,) = (tmp_path / "cache").iterdir()
    stored.write_bytes(stored.read_bytes()[:-100])
    assert run(helper(tmp_path)) == (2, True)


def test_it_works_with_nowhere_to_write(run, tmp_path):
    (tmp_path / "cache").write_text("a file, where the folder should be")
    assert run(helper(tmp_path)) == (2, True)


def test_a_kernel_that_would_allocate_does_not_compile(tmp_path):
    module = load(tmp_path, "import numpy\n@kernel\ndef run(x: Array) -> f32:\n    return numpy.ones(len(x), f32)[0]")
    with pytest.raises(CellgaugeError, match="cannot compile"):
        Compiler().call(module.run, np.zeros(3, f32))
