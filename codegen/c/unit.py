"""One C file in the making: each type, constant and function, named and printed once, when first needed."""

import inspect
import re
from collections import Counter
from string import Template
from typing import Any

from codegen import tree
from codegen.c import support, text
from codegen.c.constants import Constants
from codegen.c.function import FunctionPrinter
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
            *(f"{prefix.upper()}_{name}" for name in ("AT", "SHARED", "RARE", "FLASH")),
        }
        self.local_names: set[str] = set()
        self.share_large_functions = True
        self._public = public
        self._names: dict[object, str] = {}
        self._constants = Constants(self)
        self._fields: dict[object, dict[str, str]] = {}
        self._uses_flash = False
        self._tuples: list[str] = []
        self._functions: list[str] = []
        self._sizes: dict[str, int] = {}

    def source(self) -> str:
        """Everything but the records, ready to follow the header."""
        code, upper = "\n".join(self._functions), self.prefix.upper()
        mentions = Counter(re.findall(r"\b(\w+)\(", code))
        for name, size in self._sizes.items() if self.share_large_functions else ():
            if size >= _LARGE and mentions[name] > 2:  # its definition and two calls
                code = re.sub(rf"^static inline(?= \w+ {name}\()", f"{upper}_SHARED static", code, flags=re.M)
        macros = [support.ATTRIBUTES] * bool(re.search(rf"{upper}_(SHARED|RARE)\b", code))
        macros += [support.FLASH] * self._uses_flash
        sections = ["\n".join(map(self._fill, macros)), self._constants.source(), *self._tuples, "\n", code]
        return "".join(sections).lstrip("\n")

    def claim(self, *wanted: str, ending: str = "") -> str:
        """The first of these names that is free. Failing that, the last with a number."""
        taken, names = self.file_names | self.local_names, [text.identifier(each) for each in wanted]
        free = (name + ending for name in names if name + ending not in taken)
        name = next(free, None) or text.unused(names[-1], taken, ending)
        self.file_names.add(name)
        return name

    def flash(self) -> str:
        """The qualifier of a table, and of what a pointer to one points at."""
        self._uses_flash = True
        return f"{self.prefix.upper()}_FLASH"

    def field(self, owner: Type, name: str) -> str:
        """`x` keeps its name beside `_x`, which would have the same one in C."""
        if owner not in self._fields:
            found = members(owner.record) if isinstance(owner, RecordType) else getattr(owner, "fields", ())
            names = self._fields[owner] = {}
            for each in sorted((each[0] for each in found), key=lambda each: text.identifier(each) != each):
                names[each] = text.unused(text.identifier(each), names.values())
        return self._fields[owner][name]

    def type(self, kind: Type) -> str:
        if isinstance(kind, RecordType):
            return self._record(kind.record)
        if isinstance(kind, TupleType):
            fields = [(name, inner, field_comment(kind.cls, name)) for name, inner in kind.fields]
            return self._struct(kind, kind.cls, fields, self._tuples)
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
            self._names[record] = self._struct(RecordType(record), type(record), fields, self.records)
        return self._names[record]

    def _struct(self, owner: Type, cls: Any, fields: list[tuple[str, Type, str]], into: list[str]) -> str:
        doc = inspect.cleandoc(vars(cls).get("__doc__") or "")
        lines = [*text.comment("" if doc.startswith(f"{cls.__name__}(") else doc), "typedef struct {"]
        for field, kind, remark in fields:
            self.local_names.add(self.field(owner, field))
            lines += text.remarked(f"{self.declare(kind, self.field(owner, field))};", remark, text.INDENT)
        public = self._public.get(id(owner.record)) if isinstance(owner, RecordType) else None
        key = cls, public, *lines
        if key not in self._names:
            plain = f"{self.prefix}_{text.snake_case(cls.__name__)}"
            sized = (f"{plain}_of_{kind.shape[0]}" for _, kind, _ in fields if isinstance(kind, ArrayType))
            self._names[key] = public or self.claim(plain, next(sized, plain), ending="_t")
            into.append("\n".join(["", *lines, f"}} {self._names[key]};", ""]))
        return self._names[key]

    def constant(self, constant: tree.Constant) -> str:
        return self._public.get(id(constant.value)) or self._constants.name(constant)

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

    def doc(self, function: tree.Function) -> list[str]:
        """Its docstring as a C comment, with the macros that it names under this prefix."""
        return text.comment(re.sub(r"\bCG_", f"{self.prefix.upper()}_", function.doc))

    def function(self, function: tree.Function) -> str:
        if function not in self._names:
            name = self._public.get(id(function))
            signature, body = FunctionPrinter(self, function, public=bool(name)).print(name or _NAME)
            doc = self.doc(function)
            rare = f"{self.prefix.upper()}_RARE " * function.rare
            if name:
                self.prototypes[name] = "\n".join([*doc, *text.wrap(signature + ";"), ""])
                self._functions.append("\n".join([*text.wrap(rare + signature), *body, ""]))
            else:
                key = function.name, signature, *body
                if key not in self._names:
                    self._names[key] = self.claim(*self._function_names(function, body))
                    opening = f"{rare}static " if rare else "static inline "
                    head = text.wrap(opening + signature.replace(_NAME, self._names[key]))
                    self._functions.append("\n".join([*doc, *head, *body, ""]))
                name = self._names[key]
                self._sizes[name] = tree.size(function)
            self._names[function] = name
            self.kernels[name] = function.name
        return self._names[function]

    def _function_names(self, function: tree.Function, body: list[str]) -> list[str]:
        """The plain name, then some that tell apart the copies of one kernel: by its record, or by its arguments."""
        names = [text.snake_case(function.name if "." in function.name else f"{self.prefix}_{function.name}")]
        if function.holder:
            holder = text.identifier(function.holder)
            uses_its_own = re.search(rf"\b({self.prefix}_)?{holder}_", "\n".join(body), re.IGNORECASE)
            names = [*names * (not uses_its_own), f"{holder}_{function.name.partition('.')[2]}"]
        arrays = [each.type for each in function.parameters.values() if isinstance(each.type, ArrayType)]
        sizes = ["x".join(map(str, kind.shape)) for kind in arrays]
        names += [f"{names[-1]}_of_{'_'.join(sizes[:count])}" for count in range(1, len(arrays) + 1)]
        others = [each.type for each in function.parameters.values() if each.name != "self"]
        names += [f"{names[0]}_of_{text.snake_case(str(kind))}" for kind in others if isinstance(kind, RecordType)]
        return names + [f"{names[0]}_of_table"] * any(kind.constant for kind in arrays)
