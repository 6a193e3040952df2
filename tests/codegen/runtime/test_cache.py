"""The cache of machine code is never stale, and never needed."""

import logging
from pathlib import Path

import numpy as np
import pytest

from codegen.errors import CellgaugeError
from codegen.language import f32
from codegen.runtime import machine_code
from codegen.runtime.runner import Compiler, Interpreter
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
        machine_code._unwritten.clear()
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


def test_a_change_in_a_callee_its_module_or_its_closure_is_seen(run, tmp_path):
    changes = {}, {}, {"body": "x - OFFSET"}, {"offset": 2}, {"captured": 2}
    assert [run(helper(tmp_path, **each)) for each in changes] == [
        (2, True),
        (2, False),
        (0, True),
        (3, True),
        (4, True),
    ]


def test_two_classes_of_one_name_are_told_apart(tmp_path):
    text = """
    def part(gain):
        class Part(Record):
            @kernel
            def run(self, x: f32) -> f32:
                return x * gain
        return Part

    class Three(Record):
        first: Record
        second: Record
        third: Record

        def __init__(self, *parts):
            self.first, self.second, self.third = (each() for each in parts)

        @kernel
        def run(self, x: f32) -> f32:
            return self.third.run(x)
    """
    module, runner = load(tmp_path, text), Compiler()
    double, triple = module.part(f32(2)), module.part(f32(3))
    held = [runner.hold(module.Three(double, triple, third)) for third in (double, triple)]
    assert [runner.call(module.Three.run, each, f32(1)) for each in held] == [2, 3]


def test_a_warm_start_does_not_run_the_checker(run, tmp_path, monkeypatch):
    run(helper(tmp_path))
    monkeypatch.delattr("codegen.runtime.program.Translator")
    assert run(helper(tmp_path), points=(3,)) == (6, False)


REBOUND = """
GAIN = f32(2)

class Box(Record):
    count: Final[int]
    on: Final[bool]
    values: Array

    def __init__(self, count=1, on=True):
        self.count, self.on, self.values = count, on, zeros(2)

    @kernel
    def gain(self) -> f32:
        return GAIN

    @kernel
    def first(self) -> f32:
        return self.gain() + self.values[self.count]

    @kernel
    def second(self) -> f32:
        return self.gain() if self.on else 0.5
"""


def call(function, record):
    runner = Compiler()
    return runner.call(function, runner.hold(record))


def test_a_constant_rebound_in_a_live_process_reaches_every_entry_point(run, tmp_path):
    module = load(tmp_path, REBOUND)
    assert call(module.Box.first, module.Box()) == 2
    module.GAIN = f32(3)
    assert (call(module.Box.second, module.Box()), call(module.Box.first, module.Box())) == (3, 3)


def test_a_verdict_does_not_cover_other_constants(run, tmp_path):
    box = load(tmp_path, REBOUND).Box
    assert (call(box.first, box()), call(box.second, box())) == (2, 2)
    with pytest.raises(CellgaugeError, match="outside 0 to 1"):
        call(box.first, box(count=2))
    with pytest.raises(CellgaugeError, match="bare one"):
        call(box.second, box(on=False))
    with pytest.raises(CellgaugeError, match="outside 0 to 1"):
        Interpreter(checked=True).call(box.first, box(count=2))


def test_a_file_edited_since_its_import_is_not_compiled_under_the_old_key(run, tmp_path):
    module = load(tmp_path, REBOUND)
    path = Path(module.__file__)
    path.write_text(path.read_text().replace("return GAIN", "return GAIN * GAIN"))
    with pytest.raises(CellgaugeError, match="has changed since Python read it"):
        call(module.Box.first, module.Box())


def test_a_damaged_cache_is_rebuilt(run, tmp_path):
    run(helper(tmp_path))
    for stored in (tmp_path / "cache").iterdir():
        stored.write_bytes(stored.read_bytes()[:-100])
    assert run(helper(tmp_path)) == (2, True)


def test_it_works_with_nowhere_to_write(run, tmp_path):
    (tmp_path / "cache").write_text("a file, where the folder should be")
    assert run(helper(tmp_path)) == (2, True)


def test_a_kernel_that_would_allocate_does_not_compile(tmp_path):
    module = load(tmp_path, "import numpy\n@kernel\ndef run(x: Array) -> f32:\n    return numpy.ones(len(x), f32)[0]")
    with pytest.raises(CellgaugeError, match=r"line 6: numpy\.ones is not a kernel|line 6: a value of type type"):
        Compiler().call(module.run, np.zeros(3, f32))
