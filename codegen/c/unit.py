"""One C file in the making: each type, constant and function, named and printed once, when first needed."""

import inspect
import re
import textwrap
from string import Template
from typing import Any

import numpy as np

from codegen import tree
from codegen.c import support, text
from codegen.c.function import FunctionPrinter
from codegen.errors import CellgaugeError
from codegen.front.expressions import state_type
from codegen.language.record import Record, members, word_count
from codegen.source import field_comment
from codegen.tree import ArrayType, IntType, RecordType, Scalar, TupleType, Type

_SCALARS = {
    Scalar.F32: "float",
    Scalar.U32: "uint32_t",
    Scalar.UNWRAPPED: "uint32_t",
    Scalar.U8: "uint8_t",
    Scalar.BOOL: "bool",
    Scalar.NONE: "void",
}
_LARGE = 20  # operations; a call costs about five instructions
_NAME = "\0"  # stands for a name that is chosen once the text is known to be new


class Unit:
    """`public` names the functions, records and constants (by `id`) that a header declares."""

    def __init__(self, prefix: str, public: dict[int, str]) -> None:
        self.prefix = prefix
        self.records: list[str] = []  # for the header
        self.prototypes: dict[str, str] = {}  # for the header
        self.kernels: dict[str, str] = {}  # C name to Python name
        self.file_names = {
            *public.values(),
            *(f"{prefix}_{name}" for name in support.PRIMITIVES),
            f"{prefix.upper()}_AT",
            f"{prefix.upper()}_SHARED",
            f"{prefix.upper()}_RARE",
        }
        self.local_names: set[str] = set()
        self._public = public
        self._names: dict[object, str] = {}
        self._macros: list[str] = []
        self._tables: list[str] = []
        self._tuples: list[str] = []
        self._functions: list[str] = []
        self._sizes: dict[str, int] = {}

    def source(self) -> str:
        """Everything but the records, ready to follow the header."""
        code, upper = "\n".join(self._functions), self.prefix.upper()
        for name, size in self._sizes.items():
            if size >= _LARGE and len(re.findall(rf"\b{name}\(", code)) > 2:  # its definition and two calls
                code = re.sub(rf"^static inline(?= \w+ {name}\()", f"{upper}_SHARED static", code, flags=re.M)
        attributes = self._fill(support.ATTRIBUTES) + "\n" if re.search(rf"{upper}_(SHARED|RARE)\b", code) else ""
        # By name, so that those of one part stand together.
        macros = sorted(self._macros, key=lambda macro: macro[macro.rindex("#define ") :])
        return "".join([attributes, *macros, *self._tuples, *self._tables, "\n", code])

    def _name(self, key: object, wanted: str, template: str, into: list[str], ending: str = "") -> str:
        """Add a definition, unless the same one is there already."""
        if key not in self._names:
            name = text.unused(text.identifier(wanted), self.file_names | self.local_names, ending)
            self._names[key] = name
            self.file_names.add(name)
            into.append(template.replace(_NAME, name))
        return self._names[key]

    def type(self, kind: Type) -> str:
        if isinstance(kind, RecordType):
            return self._record(kind.record)
        if isinstance(kind, TupleType):
            fields = [(name, inner, field_comment(kind.cls, name)) for name, inner in kind.fields]
            return self._struct(kind.cls, fields, self._tuples)
        if isinstance(kind, ArrayType):
            return _SCALARS[kind.element]
        return "int32_t" if isinstance(kind, IntType) else _SCALARS[kind]

    def declare(self, kind: Type, name: str) -> str:
        if not isinstance(kind, ArrayType):
            return f"{self.type(kind)} {name}"
        sizes = [kind.shape[0] * (kind.shape[0] + 1) // 2] if kind.symmetric else kind.shape
        return f"{self.type(kind)} {name}{''.join(f'[{kind.size_name or size}]' for size in sizes)}"

    def _record(self, record: Record) -> str:
        if record not in self._names:
            fields = [
                (name, state_type(value), field_comment(type(record), name))
                for name, value, constant in members(record)
                if not constant and not (isinstance(value, Record) and not word_count(value))
            ]
            self._names[record] = self._struct(type(record), fields, self.records, self._public.get(id(record)))
        return self._names[record]

    def _struct(self, cls: Any, fields: list[tuple[str, Type, str]], into: list[str], name: str | None = None) -> str:
        doc = inspect.cleandoc(vars(cls).get("__doc__") or "")
        lines = [*text.comment("" if doc.startswith(f"{cls.__name__}(") else doc), "typedef struct {"]
        names = [text.identifier(field) for field, _, _ in fields]
        if len(set(names)) < len(names):
            raise CellgaugeError(f"Two fields of {cls.__name__} would have the same name in C. Rename one.")
        self.local_names.update(names)
        for field, (_, kind, remark) in zip(names, fields, strict=True):
            lines += _remarked(f"{self.declare(kind, field)};", remark, text.INDENT)
        template = "\n".join(["", *lines, f"}} {_NAME};", ""])
        if name:
            into.append(template.replace(_NAME, name))
            return name
        return self._name((cls, template), f"{self.prefix}_{text.snake_case(cls.__name__)}", template, into, "_t")

    def constant(self, constant: tree.Constant) -> str:
        if id(constant.value) in self._public:
            return self._public[id(constant.value)]
        wanted = f"{self.prefix}_{text.snake_case(constant.name)}"
        if isinstance(constant.value, np.ndarray):
            head = f"static const {self.declare(constant.type, _NAME)} = "
            lines = ["", *text.comment(constant.comment), head + _initialiser(constant.value, "") + ";"]
            section = self._tables
        else:
            section = self._macros
            wanted, value = wanted.upper(), text.number(constant.value)
            lines = _remarked(f"#define {_NAME} {f'({value})' if value[0] == '-' else value}", constant.comment, "")
        key = wanted, np.shape(constant.value), np.asarray(constant.value).tobytes(), str(constant.type)
        return self._name(key, wanted, "\n".join([*lines, ""]), section)

    def symmetric_position(self, row: str, column: str) -> str:
        if "symmetric" not in self._names:
            self._names["symmetric"] = f"{self.prefix.upper()}_AT"
            self._tuples.insert(0, "\n" + self._fill(support.SYMMETRIC))
        return f"{self._names['symmetric']}({row}, {column})"

    def primitive(self, name: str, fallback: tree.Function | None = None) -> str:
        if name not in self._names:
            needs, template = support.PRIMITIVES[name]
            for other in needs:
                self.primitive(other)
            values = {}
            if fallback:
                values["fallback_name"] = self.function(fallback)
                values["fallback"] = self._functions.pop()  # it goes under the primitive's #else
            self._names[name] = f"{self.prefix}_{name}"
            self._functions.append(self._fill(template, **values))
        return self._names[name]

    def _fill(self, template: str, **values: str) -> str:
        return Template(template).substitute(values, p=self.prefix, P=self.prefix.upper())

    def function(self, function: tree.Function) -> str:
        if function not in self._names:
            name = self._public.get(id(function))
            signature, body = FunctionPrinter(self, function, public=bool(name)).print(name or _NAME)
            doc = text.comment(re.sub(r"\bCG_", f"{self.prefix.upper()}_", function.doc))
            rare = f"{self.prefix.upper()}_RARE " * function.rare
            if name:
                self.prototypes[name] = "\n".join([*doc, *text.wrap(signature + ";"), ""])
                self._functions.append("\n".join([*text.wrap(rare + signature), *body, ""]))
            else:
                wanted = text.snake_case(function.name if "." in function.name else f"{self.prefix}_{function.name}")
                if wanted in self.file_names and (size := _first_size(function)):
                    wanted += f"_of_{size}"  # the same kernel, unrolled for another size
                head = text.wrap((f"{rare}static " if rare else "static inline ") + signature.replace(_NAME, wanted))
                head[0] = head[0].replace(f" {wanted}(", f" {_NAME}(", 1)
                template = "\n".join([*doc, *head, *body, ""])
                name = self._name((function.name, signature, *body), wanted, template, self._functions)
                self._sizes[name] = tree.size(function)
            self._names[function] = name
            self.kernels[name] = function.name
        return self._names[function]


def _first_size(function: tree.Function) -> int | None:
    return next((each.type.shape[0] for each in function.parameters.values() if isinstance(each.type, ArrayType)), None)


def _remarked(line: str, remark: str, indent: str) -> list[str]:
    """A declaration, with its comment beside it if that fits, else above."""
    lines = text.comment(remark, indent)
    if len(lines) == 1 and len(line) + len(lines[0]) < text.WIDTH:
        return [f"{indent}{line} {lines[0].strip()}"]
    return [*lines, indent + line]


def _initialiser(values: Any, indent: str) -> str:
    inner = indent + text.INDENT
    if values.ndim > 1:
        return "{\n" + "".join(f"{inner}{_initialiser(row, inner)},\n" for row in values) + indent + "}"
    items = ", ".join(map(text.number, values))
    if len(items) < text.WIDTH - len(inner) and indent:
        return f"{{{items}}}"
    return (
        "{\n"
        + textwrap.fill(items, text.WIDTH, initial_indent=inner, subsequent_indent=inner, break_on_hyphens=False)
        + f"\n{indent}}}"
    )
