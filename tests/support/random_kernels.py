"""Random programs: most in the kernel language, and some just outside it."""

import random

_MODULE = """
LIMITS = table([[-1.5, 0.1, 3e-39], [7.0, -0.0, 1e30]])
MASK = u32(0xF0F0A5A5)

class Pair(NamedTuple):
    value: f32
    at: int
    odd: bool

@kernel
def split(value: f32, word: u32) -> Pair:
    return Pair(value * HALF, index(word, 3), odd=(word & u32(1)) != 0)

@kernel
def mix(into: Array, source: Array) -> None:
    for i in range(len(into)):
        into[i] = source[i] * HALF - source[2 - i]

class Inner(Record):
    gain: Final[f32]
    total: f32

    def __init__(self, gain):
        self.gain = f32(gain)

    @kernel
    def add(self, value: f32) -> f32:
        self.total = snap(self.total + self.gain * value)
        return self.total

class Machine(Record):
    scale: Final[f32]
    enabled: Final[bool]
    count: Final[int]
    none: Final[int]
    points: Final[Array]
    first: Inner
    second: Inner
    word: u32
    vector: Array
    grid: Array
    matrix: Symmetric
    ring: Array
    result: f32

    def __init__(self):
        self.scale, self.enabled, self.count = f32(0.1), {enabled}, 3
        self.none = 0
        self.points = table([1 / 3, -2.5, 1e-20])
        self.first, self.second = Inner(0.3), Inner(-1.7)
        self.vector, self.grid, self.matrix, self.ring = zeros(3), zeros(2, 3), Symmetric(3), zeros(10)

    @kernel
    def run(self, a: f32, b: f32, w: u32) -> None:
        self.result = self.body(a, b, w)

    @kernel
    def body(self, a: f32, b: f32, w: u32) -> f32:
        return f32(2.0)
"""
_PROGRAM = """
class Program{k}(Machine):
    may_be_refused = {risky}

    def __init__(self):
        super().__init__()
        {setup}

    @kernel
    def body(self, a: f32, b: f32, w: u32) -> f32:
        {body}
"""
_SETUPS = [
    "self.vector = self.grid[1]", "self.points = self.vector", "self.second = self.first", "self.vector = LIMITS[0]",
    "self.vector = self.ring[2:5]", "self.ring = self.ring[::-1]", "self.grid = zeros(3, 2).T", "self.body = self.run",
    "self.points = self.matrix.elements[:3]", "self.points = LIMITS[1]", "self.vector = zeros(7)[2:5]",
    "self.count = 4", "self.scale = 0.1", "self.none = 2", "self.points = table([1, 2, 3, 4, 5, 6])[::2]",
    "self.enabled = 1",
]  # fmt: skip
_ODDITIES = [
    "0.5", "1", "-1", "3", "True", "None", "'text'", "2**40", "4294967296", "f32(2**70)", "f32(1 / 2**70)", "u32(7)",
    "w + w", "~w", "pair", "pair.odd", "row", "self", "self.first", "self.matrix", "self.points", "LIMITS", "LIMITS(1)",
    "zeros(3)", "(a, b)", "[a]", "nowhere", "split", "Pair", "f32", "mix(row, row)", "self.first.add(a)",
    "self.first.add", "len(row)", "len(self.matrix)", "a < b", "u32(a)", "f32(a < b)", "bool(w)", "index(a, 0)",
    "index(w, w)", "abs(w)", "+a", "-w", "self.matrix[0]", "self.grid[0][1]", "row[w]", "a[0]", "pair[0]",
    "Pair(a, w, True)", "self.missing", "w - 1",
]  # fmt: skip
_MISSTEPS = [
    "x = {}", "self.word = {}", "self.vector[{}] = a", "{}", "self.scale = {}", "z = {}", "row = {}", "pair = {}",
    "x += {}", "self.word ^= {}", "return {}", "pair.value = {}", "x = y = {}", "mix(self.points, {})", "mix(row, {})",
    "w = {}", "self.points[0] = {}", "self.first = {}", "z = zeros({})", "self.word >>= {}",
]  # fmt: skip
_NUMBERS = ["0.0", "-0.0", "1.0", "0.1", "-3.3", "1e-45", "1e-38", "16777217.0", "1 / 3", "7"]


class _Writer:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.indices = []
        self.names = 0
        self.risk = 0.0  # the chance that an operand is of any type
        self.risky = False

    def stray(self):
        """Now and then, something that may not belong here."""
        if self.random.random() >= self.risk:
            return None
        self.risky = True
        return f"({self.anything()})"

    def anything(self):
        typed = [lambda: self.number(1), lambda: self.word(1), self.at, lambda: self.test(0)]
        return self.pick(*typed, *[lambda: self.random.choice(_ODDITIES)] * 4)

    def pick(self, *choices):
        return self.random.choice(choices)()

    def at(self):
        plain = [*self.indices * 3, "0", "2", "index(a, 3)", "index(w, self.count)", "pair.at"]
        if self.random.random() < 0.15:
            return f"index({self.word(1) if self.random.randrange(2) else 'self.word % u32(5)'}, len(self.points))"
        return self.stray() or self.random.choice(plain)

    def place(self):
        return self.pick(
            lambda: self.random.choice("xy"),
            lambda: f"self.vector[{self.at()}]",
            lambda: f"self.grid[{self.at()} % 2, {self.at()}]",
            lambda: f"self.matrix[{self.at()}, 2 - {self.at()}]",
            lambda: f"scratch[{self.at()}]",
            lambda: f"row[({self.at()} + 2) // 2]",
        )

    def number(self, depth):
        if depth == 0:
            return self.stray() or self.pick(
                self.place,
                *[lambda: self.random.choice(["a", "b"])] * 3,
                lambda: self.random.choice(["pair.value", f"self.points[{self.at()}]", f"LIMITS[1, {self.at()}]"]),
            )
        x, y = self.number(depth - 1), self.number(self.random.randrange(depth))
        constant = self.random.choice(["self.scale", "(self.scale * f32(3.7))", f"f32({self.random.choice(_NUMBERS)})"])
        return self.pick(
            *[lambda: f"({x} {self.random.choice('+-*/')} {y})"] * 5,
            lambda: f"({x} {self.random.choice('+-*/')} {constant})",
            lambda: f"({constant} - {x} + {y} * {x})",
            lambda: f"(-{x})",
            lambda: f"{self.random.choice(['abs', 'sqrt', 'exp', 'log', 'snap'])}({x})",
            lambda: f"{self.random.choice(['minimum', 'maximum'])}({x}, {y})",
            lambda: f"({x} if {self.test(depth - 1)} else {y})",
            lambda: f"f32({self.word(depth - 1)})",
            lambda: f"({x} * f32({self.at()} - 1))",
        )

    def word(self, depth):
        if depth == 0:
            return self.stray() or self.random.choice(["w", "self.word", "bits(snap(a))"])
        x, y = self.word(depth - 1), self.word(self.random.randrange(depth))
        return self.pick(
            lambda: f"u32({x} {self.random.choice('+-*')} {y} * 1664525)",
            lambda: f"({x} {self.random.choice('&|^')} {self.random.choice([y, 'MASK'])})",
            lambda: f"u32(~{x} << {self.random.randrange(32)})",
            lambda: f"({x} >> ({self.at()} * 15))",
            lambda: f"({x} {self.random.choice(['//', '%'])} u32(1000))",
        )

    def test(self, depth):
        order = self.random.choice(["<", "<=", ">", ">=", "==", "!="])
        simple = [
            lambda: f"{self.number(depth)} {order} {self.number(0)}",
            lambda: f"{self.number(0)} < {self.number(0)} {order} {self.number(0)}",
            lambda: f"{self.word(depth)} {order} {self.random.choice(['7', self.word(0)])}",
            lambda: self.random.choice(["pair.odd", "self.enabled", f"{self.at()} {order} 1"]),
        ]
        nested = [lambda: f"(not {self.test(0)} {self.random.choice(['and', 'or'])} {self.test(depth - 1)})"]
        return self.stray() or self.pick(*simple, *nested * 2 * (depth > 0))

    def block(self, depth):
        return [f"    {line}" for _ in range(self.random.randint(1, 3)) for line in self.statement(depth)]

    def loop(self, depth):
        self.names += 1
        name = f"i{self.names}"
        bounds = self.random.choice(["3", "2, -1, -1", "0, 3, 2", f"{self.at()}, 3", f"{self.at()}", "index(x, 4)"])
        self.indices.append(name)
        jump = [f"    if {self.test(0)}:", f"        {self.random.choice(['break', 'continue'])}"]
        body = [*jump * self.random.randrange(2), *self.block(depth - 1)]
        self.indices.pop()
        return [f"for {name} in range({bounds}):", *body]

    def misstep(self):
        return [self.random.choice(_MISSTEPS).format(self.anything())]

    def dead(self):
        """Code that a constant cuts off, which need not be in the language."""
        risky, self.risk, risk = self.risky, 0.3, self.risk
        wrong, operand = self.misstep()[0], self.anything()
        self.risky, self.risk = risky, risk
        return self.pick(
            lambda: ["if self.count < 2:", f"    {wrong}"],
            lambda: ["if self.scale > ZERO:", *self.block(0), "else:", f"    {wrong}"],
            lambda: ["for _ in range(self.none):", f"    {wrong}"],
            lambda: [f"x = {self.number(1)} if len(self.points) == 3 else ({operand})"],
            lambda: [f"if self.none != 0 and ({operand}):", f"    {wrong}"],
        )

    def guarded(self):
        """An index that only a test keeps in range, or now and then does not."""
        self.names += 1
        name, step = f"j{self.names}", self.random.randint(1, 3)
        slack = self.random.choice([-1, 1]) if self.risk else 0
        self.risky |= bool(slack)
        low, high = step + slack, 10 - step + slack
        holds, fails, at = self.random.choice(
            [
                (f"{name} >= {low}", f"{name} < {low}", f"{name} - {step}"),
                (f"{low - 1} < {name}", f"not {name} > {low - 1}", f"{name} - {step}"),
                (f"{name} + {step} < {10 + slack}", f"{high} <= {name}", f"{name} + {step}"),
                (f"{name} - 1 <= {high - 2} and a < b", f"a < b or {name} > {high - 1}", f"{name} + {step}"),
                (f"{name} != {max(slack, 0)}", f"{name} == {max(slack, 0)}", f"{name} - 1"),
            ]
        )
        shift = f"self.ring[{at}] = self.ring[{name}] + a"
        loop, computed = f"for {name} in range(len(self.ring)):", f"{name} = index(w % u32(11), 10)"
        return self.random.choice(
            [
                [loop, f"    if {holds}:", f"        {shift}"],
                [loop, f"    if {fails}:", "        continue", f"    {shift}"],
                [computed, f"if {fails}:", "    y = a", "else:", f"    {shift}"],
                [computed, f"x = self.ring[{at}] if {holds} else b"],
                [computed, f"if {holds} and self.ring[{at}] > x:", "    y = x"],
            ]
        )

    def aliased(self):
        arrays = ["row", "scratch", "self.vector", f"self.grid[{self.at()} % 2]"]
        sources = [*arrays, "self.points", "LIMITS[0]"]
        return [f"mix({self.random.choice(arrays)}, {self.random.choice(sources)})"]

    def statement(self, depth):
        simple = [
            lambda: [f"{self.place()} = {self.number(3)}"],
            lambda: [f"{self.place()} {self.random.choice('+-*/')}= {self.number(2)}"],
            lambda: [f"self.word = {self.word(2)}"],
            lambda: [f"y = self.{self.random.choice(['first', 'second'])}.add({self.number(1)})"],
            lambda: [f"pair = split({self.number(1)}, w)" if self.stray() else f"x = split(y, {self.word(1)}).value"],
            self.guarded,
            self.aliased,
        ]
        nested = [
            lambda: [f"if {self.test(1)}:", *self.block(depth - 1), "else:", *self.block(depth - 1)],
            lambda: [f"if {self.test(1)}:", *self.block(0), f"elif {self.test(0)}:", f"    return {self.number(1)}"],
            lambda: self.loop(depth),
            lambda: self.loop(depth),
            self.dead,
        ]
        return self.pick(*simple, *nested * (depth > 0))


def _program(writer, k):
    kind = writer.random.choice(["sound"] * 4 + ["stray"] * 3 + ["misstep", "setup"])
    writer.risk, writer.risky = 0.03 * (kind == "stray"), kind in ("misstep", "setup")
    start = ["x = a", "y = b", "pair = split(b, w)", "scratch = zeros(3)", "row = self.grid[index(self.word, 2)]"]
    middle = [*writer.statement(2), *(writer.misstep() if kind == "misstep" else ()), *writer.statement(1)]
    body = "\n        ".join([*start, *middle, f"return x + y + scratch[1] + {writer.number(1)}"])
    setup = writer.random.choice(_SETUPS) if kind == "setup" else "pass"
    return _PROGRAM.format(k=k, risky=writer.risky, setup=setup, body=body)


def random_module(seed, count):
    """`PROGRAMS` lists `count` random subclasses of `Machine`, which is itself a simple one."""
    writer = _Writer(seed)
    programs = "".join(_program(writer, k) for k in range(count))
    return f"{_MODULE.format(enabled=bool(seed % 2))}{programs}\nPROGRAMS = Machine.__subclasses__()\n"
