"""The functions that a gauge's header offers. They are read from it, so that those of every release are known."""

import re
from enum import Enum
from typing import NamedTuple

from codegen.errors import CellgaugeError
from firmware.gauge.folder import GaugeFolder


class Parameter(Enum):
    """Each kind, with how the header declares it."""

    STATE = r"(const )?\w+_state_t \* \w+"
    OUTPUT = r"\w+_output_t \* \w+"
    FLOAT = r"float \w+"
    VOLTAGES = r"const float \w+ \[ \w+ \]"
    BYTES_IN = r"const uint8_t \* \w+"
    SIZE = r"size_t \w+"
    BYTES_OUT = r"uint8_t \w+ \[ \w+ \]"


class Prototype(NamedTuple):
    parameters: tuple[Parameter, ...]
    returns_bool: bool


class Interface(NamedTuple):
    functions: dict[str, Prototype]  # by their names without the prefix
    snapshot_bytes: int


def read_interface(gauge: GaugeFolder) -> Interface:
    path = gauge.include_dir / "cellgauge.h"
    code = re.sub(r"/\*.*?\*/|//[^\n]*", " ", path.read_text("utf-8", "replace"), flags=re.DOTALL)
    words = " ".join(re.findall(r"\w+|\S", code))  # whatever a formatter has done
    damaged = CellgaugeError(f"{path} is not as it was generated. Run `cellgauge generate` again.")

    def parameter(declaration: str) -> Parameter:
        for kind in Parameter:
            if re.fullmatch(kind.value, declaration):
                return kind
        raise damaged

    functions = {
        name: Prototype(() if listed == "void" else tuple(map(parameter, listed.split(" , "))), returned == "bool")
        for returned, name, listed in re.findall(rf"\b(void|bool) {gauge.prefix}_(\w+) \( ([^()]*) \) ;", words)
    }
    size = re.search(rf"define {gauge.prefix.upper()}_SNAPSHOT_SIZE (\d+)", words)
    if not size or not {"init", "step"} <= functions.keys():
        raise damaged
    return Interface(functions, int(size[1]))
