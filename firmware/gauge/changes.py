"""Saying what a new `generate` has changed in a folder."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from codegen.errors import CellgaugeError
from firmware.gauge.header import Header
from firmware.gauge.manifest import CELL_FILE, HEADER_FILE, MANIFEST_FILE, Manifest, is_c, read_manifest


class Outline(NamedTuple):
    """What a folder's user depends on."""

    manifest: Manifest
    calls: list[str]
    outputs: list[str]
    state_bytes: int
    snapshot_bytes: int


def outline(folder: Path) -> Outline | None:
    """None if the folder holds no gauge, or one too damaged to compare with."""
    if (folder / MANIFEST_FILE).is_file():
        with suppress(CellgaugeError, OSError):
            manifest = read_manifest(folder)
            header = Header(folder / HEADER_FILE, manifest.prefix)
            outputs = list(dict.fromkeys(field.name.partition("[")[0] for field in header.output_fields()))
            return Outline(manifest, header.calls(), outputs, 4 * len(header.state_fields()), header.snapshot_bytes())
    return None


def changes(old: Outline, new: Outline) -> Iterator[str]:
    """A sentence for each difference."""
    was, now = old.manifest, new.manifest
    if was.format < now.format or was.generator != now.generator:
        yield f"Upgraded from {was.generator}, format {was.format}, to {now.generator}, format {now.format}."
    for name in ("method", "step_s", "series", "parallel", "features", "prefix"):
        if getattr(was, name) != getattr(now, name):
            yield f"{name} was {getattr(was, name)}, and is {getattr(now, name)}."
    if was.files.get(CELL_FILE) != now.files[CELL_FILE]:
        yield "The cell has changed."
    if any(was.files.get(name) != digest for name, digest in now.files.items() if is_c(name) and "src/" in name):
        yield "The C has changed. Verify it, and flash it again."
    yield from _gained_and_lost("calls", *([f"{now.prefix}_{call}" for call in each.calls] for each in (old, new)))
    yield from _gained_and_lost("outputs", old.outputs, new.outputs)
    yield from _gained_and_lost("settings", was.settings, now.settings)
    for name, value in now.settings.items():
        if was.settings.get(name, value) != value:
            yield f"The setting {name} was {was.settings[name]:g}, and is {value:g}."
    if old.state_bytes != new.state_bytes:
        yield f"The state took {old.state_bytes} bytes, and takes {new.state_bytes}."
    if old.snapshot_bytes != new.snapshot_bytes:
        yield f"A snapshot took {old.snapshot_bytes} bytes, and takes {new.snapshot_bytes}. Make room to store it."
    if _snapshot_owner(was) != _snapshot_owner(now) and was.series == now.series:
        yield f"{now.prefix}_restore may refuse the snapshots in the field. {now.prefix}_adopt takes them."


def _gained_and_lost(kind: str, old: Collection[str], new: Collection[str]) -> Iterator[str]:
    for label, names, others in (("New", new, old), ("Removed", old, new)):
        if only := [name for name in names if name not in others]:
            yield f"{label} {kind}: {', '.join(only)}."


def _snapshot_owner(manifest: Manifest) -> tuple[object, ...]:
    return manifest.files.get(CELL_FILE), manifest.method, manifest.step_s, manifest.parallel
