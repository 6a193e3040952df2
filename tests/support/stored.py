"""What earlier releases stored, and ways to tamper with a snapshot."""

import json
import zlib
from typing import NamedTuple

from soc_core.cell.file import load_cell
from soc_core.design import Design
from tests.support.needs import ROOT

STORED = ROOT / "tests" / "stored"


class Saved(NamedTuple):
    """A snapshot, the sample that came next, and what the release that saved it then gave."""

    label: str
    design: Design
    snapshot: bytes
    sample: list
    outputs: dict


def saved(version, name):
    folder, found = STORED / str(version), []
    for entry in json.loads((folder / f"{name}.json").read_text()):
        choices, cell = dict(entry["design"]), entry.get("cell", "gauge/cell.toml")
        label = "-".join(map(str, [version, choices["method"], choices.get("series", 1), entry.get("moment", "new")]))
        if ".py:" in choices["method"]:
            choices["method"] = str(folder / choices["method"])
        design = Design(load_cell(folder / cell), **choices)
        found.append(Saved(label, design, bytes.fromhex(entry["snapshot"]), entry["sample"], entry["outputs"]))
    return found


def with_crc(body):
    return bytes(body) + zlib.crc32(body).to_bytes(4, "little")


def with_word(snapshot, at, word):
    """With a valid CRC. `word` is four bytes."""
    return with_crc(snapshot[: 4 * at] + word + snapshot[4 * at + 4 : -4])
