"""What is outside the kernel language is refused, with its file, its line and the reason."""

import re
import textwrap

import pytest

from codegen.errors import CellgaugeError
from codegen.tree import RecordType, Scalar
from tests.support.kernel_files import load, to_c

MODULE = """
import math
GAIN, POINTS = 0.5, table([1, 2])

def plain(x):
    return x

@kernel
def loops(x: f32) -> f32:
    return loops(x)  # here

class Part(Record):
    limit: Final[f32]
    points: Final[Array]
    count: u32
    value: f32
    vector: Array

    def __init__(self):
        self.limit, self.points, self.vector, self.hidden = f32(2), table([1, 2]), zeros(3), f32(1)

    @staticmethod
    @kernel
    def helper(x: f32) -> f32:
        return x

    @kernel
    def bump(self) -> f32:
        self.value += ONE
        return self.value

    @kernel
    def run(self, x: f32, n: u32) -> f32:
{body}
        return x
"""

REFUSED = [
    ("x = x * 0.5", r"Write f32\(0.5\), since a bare one is a float64"),
    ("x = x * GAIN", r"Write f32\(0.5\)"),
    ("x = x * 2", "f32 does not mix with int"),
    ("x = x + n", "f32 does not mix with u32"),
    ("x = ONE if x > 0 else x", "would widen"),
    ("x = x ** TWO", "operator is not in the kernel language"),
    ("x = x // TWO", "f32 has only"),
    ("x = x % TWO", "f32 has only"),
    ("x = f32(1e39)", "finite"),
    ("x = f32(1 / 0)", "division by zero"),
    ("x = ONE / (self.limit - TWO)", "not finite"),
    ("x = math.exp(x)", "math.exp is not a kernel"),
    ("x = plain(x)", "plain is not a kernel. Put @kernel"),
    ("x = min(x, ONE)", "Use minimum"),
    ("i = int(x)", r"Use index\(x, count\)"),
    ("n = u32(x)", r"Use index\(x, count\)"),
    ("n = u32(-1)", "cannot hold -1"),
    ("n = n + u32(1)", "not yet wrapped"),
    ("self.count += u32(1)", "not yet wrapped"),
    ("n = u32((n + n) >> 1)", "does not take"),
    ("n = n >> 32", "from 0 to 31"),
    ("n = n // self.count", "constant above zero"),
    ("x = self.vector[-1]", "from -1 to -1, outside 0 to 2"),
    ("x = self.vector[index(x, 4)]", "from 0 to 3, outside 0 to 2"),
    ("x = self.vector[n]", "must be an int"),
    ("x = self.vector[0:1]", "not in the kernel language"),
    ("i = (index(x, 3) - 1) // 2", "cannot be negative"),
    ("i = (index(x, 3) - 1) % 2", "cannot be negative"),
    ("i = index(x, 100000) * index(x, 100000)", "does not fit 32 bits"),
    ("i = 0\ni += 1  # here", "assigned once"),
    ("while x > ONE:\n    x *= HALF", "fixed bound"),
    ("for v in self.vector:\n    x += v", "fixed bound"),
    ("for i in range(n):\n    x += ONE", "range takes ints"),
    ("for i in range(3):\n    y = x\nx = y  # here", "y may have no value"),
    ("for i in range(3):\n    x += ONE\nx = f32(i)  # here", "i may have no value"),
    ("if x > ONE:\n    y = x\nx = y  # here", "y may have no value"),
    ("if n:\n    x = ONE", "must be a bool"),
    ("x = n", "holds f32, and cannot take u32"),
    ("x = self.value + self.bump()", "order of operands"),
    ("self.value += self.bump()", "order of operands"),
    ("self.vector[index(self.value, 3)] = self.bump()", "could change the index"),
    ("self.limit = x", "is a constant"),
    ("self.points[0] = x", "is a constant"),
    ("self.vector = self.points", "cannot be replaced"),
    ("x = self.hidden", "only annotated fields"),
    ("y = zeros(index(x, 3) + 1)", "size must be a constant"),
    ("x = self.points(1)", "Part has no kernel points"),
    ("x = POINTS(1)", "is a table. Index it"),
    ("x = self.helper(x)", "must be a plain method"),
    ("for i in range(9):\n    if i > 0:\n        x = self.vector[i - 1]  # here", "from 0 to 7, outside 0 to 2"),
    ("i = index(x, 4)\nif i < 3:\n    x = ONE\nx = self.vector[i]  # here", "from 0 to 3"),
    ("i = index(x, 4)\nif i < 3 or n == 0:\n    x = self.vector[i]  # here", "from 0 to 3"),
    ("y = [x, x]", "not in the kernel language"),
    ("x, y = x, x", "not in the kernel language"),
    ("x = clamp(x, low=ZERO, high=ONE)", "by position"),
    ("x = clamp(x, ONE)", "takes 3 arguments, not 2"),
    ("x = snap(n)", "declared float32 but is u32"),
    ("return n", "declared float32 but is u32"),
    ("x = nowhere", "nowhere is not defined"),
    ("assert x > ZERO", "not in the kernel language"),
]


def translate(folder, body):
    module = load(folder, MODULE.format(body=textwrap.indent(body, " " * 8)))
    return to_c(module.Part.run, RecordType(module.Part()), Scalar.F32, Scalar.U32)


def test_the_module_itself_is_in_the_language(tmp_path):
    assert "part_bump(state)" in translate(tmp_path, "x = self.bump()")[1]


@pytest.mark.parametrize(("body", "reason"), REFUSED)
def test_refused(tmp_path, body, reason):
    with pytest.raises(CellgaugeError, match=reason) as refused:
        translate(tmp_path, body)
    path, line = re.match(r"(.*), line (\d+): ", str(refused.value)).groups()
    culprit = next((each for each in body.splitlines() if "# here" in each), body.splitlines()[0])
    assert (tmp_path / path).read_text().splitlines()[int(line) - 1].strip() == culprit.strip()


def test_recursion_is_refused(tmp_path):
    with pytest.raises(CellgaugeError, match=r"line 11: loops calls itself.*\n  in loops\n  in Part.run"):
        translate(tmp_path, "x = loops(x)")


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("def run(x) -> f32:\n    return x", "annotate x"),
        ("def run(x: f32):\n    return x", "annotate return"),
        ("def run(x: f32 = ONE) -> f32:\n    return x", "no defaults"),
        ("def run(x: f32) -> f32:\n    if x > ONE:\n        return x", "can end without returning"),
    ],
)
def test_a_bad_signature_is_refused(tmp_path, source, reason):
    with pytest.raises(CellgaugeError, match=f"line 4: .*{reason}"):
        to_c(load(tmp_path, f"@kernel\n{source}").run, Scalar.F32)


@pytest.mark.parametrize(
    ("fields", "setup", "reason"),
    [
        ("gain: Final[f32]", "self.gain = 0.5", "gain is declared float32 but holds float"),
        ("gain: Final[f32]", "pass", "gain has no value"),
        ("count: int", "self.count = 0", "not a type of state"),
        ("gain: Final[f32]", "self.gain = f32('inf')", "not finite"),
        ("a: Leaf; b: Leaf", "self.a = self.b = Leaf()", "held by two records"),
        ("a: Array; b: Array", "self.a = self.b = zeros(2)", "shares its memory with Part.a"),
        ("a: Array; b: Array", "self.a = zeros(2, 2); self.b = self.a[1]", "shares its memory with Part.a"),
        ("a: Symmetric; b: Final[Array]", "self.a = Symmetric(2); self.b = self.a.elements", "shares its memory"),
        ("a: Array", "self.a = table([0, 0])", "holds a table or a view"),
        ("a: Array", "self.a = zeros(2, 3).T", "holds a table or a view"),
        ("gain: f32 = ONE", "pass", "takes no default"),
        ("a: Array = zeros(2)", "pass", "takes no default"),
        ("a: Leaf = Leaf()", "pass", "takes no default"),
        ("count: Final[int]", "self.count = 2**70", "does not fit 32 bits"),
    ],
)
def test_a_bad_record_is_refused(tmp_path, fields, setup, reason):
    module = load(
        tmp_path,
        f"""
        class Leaf(Record):
            value: f32

        class Part(Record):
            {fields}
            def __init__(self):
                {setup}
            @kernel
            def run(self) -> None:
                pass
        """,
    )
    with pytest.raises(CellgaugeError, match=rf"\.py, line 7: Part\..*{reason}"):
        to_c(module.Part.run, RecordType(module.Part()))


FAMILY = """
class Base(Record):
    total: f32 = ZERO

    @kernel
    def restart(self) -> None:
        pass

    @kernel
    def run(self) -> None:
        self.restart()

class Child(Base):
    {mark}
    def {name}(self) -> None:
        self.total = ONE
"""


@pytest.mark.parametrize("mark", ["@kernel", ""])
def test_a_misspelt_override_is_refused(tmp_path, mark):
    child = load(tmp_path, FAMILY.format(mark=mark, name="restrat")).Child
    with pytest.raises(CellgaugeError, match=r"line 16: nothing calls Child\.restrat.*Did you mean restart\?"):
        to_c(child.run, RecordType(child()))


@pytest.mark.parametrize(("name", "overrides"), [("restart", True), ("spare", False)])
def test_a_true_override_and_a_spare_kernel_are_accepted(tmp_path, name, overrides):
    child = load(tmp_path, FAMILY.format(mark="@kernel", name=name)).Child
    assert ("total = 1.0f" in to_c(child.run, RecordType(child()))[1]) == overrides


def test_a_kernel_replaced_on_one_record_is_refused(tmp_path):
    child = load(tmp_path, FAMILY.format(mark="@kernel", name="spare")).Child()
    child.restart = child.spare
    with pytest.raises(CellgaugeError, match="line 7: a Child has its own attribute restart"):
        to_c(type(child).run, RecordType(child))
