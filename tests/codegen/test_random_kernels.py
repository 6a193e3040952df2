"""A random kernel is refused with its line, or gives the same bits in CPython, numba and C.

CELLGAUGE_RANDOM_PROGRAMS=3000 makes the long run.
"""

import os
import re
from collections import defaultdict

import pytest

from codegen.front.translator import Translator
from codegen.language import Record, f32, kernel, u32
from codegen.source import KernelError
from codegen.tree import RecordType
from tests.support.kernel_files import load
from tests.support.random_kernels import random_module
from tests.support.three_ways import ARGUMENTS, differing_fields

BATCH = 50


def refusal(program, constants_are_data):
    try:
        Translator(constants_are_data).entry(program.run, RecordType(program()), *ARGUMENTS)
    except KernelError as error:
        return str(error)
    return None


class Chain(Record):
    """Many programs, to be compiled as one."""

    first: Record
    rest: Record

    def __init__(self, programs):
        self.first, self.rest = programs[0](), Chain(programs[1:]) if len(programs) > 2 else programs[-1]()

    @kernel
    def run(self, a: f32, b: f32, w: u32) -> None:
        self.first.run(a, b, w)
        self.rest.run(a, b, w)


@pytest.mark.filterwarnings("ignore::SyntaxWarning")
@pytest.mark.parametrize("seed", range(int(os.environ.get("CELLGAUGE_RANDOM_PROGRAMS", BATCH)) // BATCH))
def test_each_is_refused_or_agrees(seed, tmp_path, monkeypatch, record_property):
    monkeypatch.setenv("CELLGAUGE_CACHE", str(tmp_path / "cache"))
    module = load(tmp_path, random_module(seed, BATCH))
    verdicts = defaultdict(list)
    for program in module.PROGRAMS:
        if reason := refusal(program, constants_are_data=False):
            assert re.match(rf"{re.escape(str(tmp_path))}.*\.py, line \d+: \S", reason)
            assert program.may_be_refused or "not finite" in reason, reason
            verdicts["refused"].append(program)
        else:
            # Apart, or one that needs its constants folded in would have them folded for all.
            verdicts["folded" if refusal(program, constants_are_data=True) else "general"].append(program)
    for name, programs in verdicts.items():
        record_property(name, len(programs))
        if name != "refused":
            (tmp_path / name).mkdir()
            wrong = differing_fields(tmp_path / name, lambda programs=programs: Chain(programs))
            assert not wrong, programs[min(wrong[0].count("rest."), len(programs) - 1)]
    assert len(verdicts) == 3


def test_a_disagreement_is_seen(tmp_path, monkeypatch):
    program = load(tmp_path, random_module(0, 1)).Machine
    monkeypatch.setattr("codegen.c.text.number", lambda value: str(value + 1))
    assert differing_fields(tmp_path, program) == ["result"]
