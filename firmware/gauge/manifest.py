"""gauge.toml: the record of what made a gauge folder, and of which files in it are ours."""

import hashlib
import re
import tomllib
from pathlib import Path, PurePosixPath, PureWindowsPath

import tomlkit
from pydantic import BaseModel, ConfigDict, ValidationError, field_validator

from codegen.errors import CellgaugeError

FORMAT = 1
MANIFEST_FILE = "gauge.toml"

_C_TOKEN = re.compile(r'/\*.*?\*/|//[^\n]*|\\\r?\n|("(?:\\.|[^"\\\n])*"|[\w.]+|\S)', re.DOTALL)


class Manifest(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)

    format: int
    generator: str
    prefix: str
    method: str
    step_s: float
    series: int
    parallel: int
    features: list[str]
    settings: dict[str, int | float]
    files: dict[str, str]  # each generated file, with its `file_digest`
    kernels: dict[str, str]

    @field_validator("files")
    @classmethod
    def _within_the_folder(cls, files: dict[str, str]) -> dict[str, str]:
        for name in files:
            if any(path.anchor or ".." in path.parts for path in (PurePosixPath(name), PureWindowsPath(name))):
                raise ValueError(f"{name} is outside the folder")
        return files

    def dump(self) -> str:
        return "# Written by `cellgauge generate`. To change anything here, run that again.\n" + tomlkit.dumps(
            self.model_dump()
        )


def read_manifest(folder: Path) -> Manifest:
    path, remedy = folder / MANIFEST_FILE, "Run `cellgauge generate` again."
    if not path.is_file():
        raise CellgaugeError(
            f"{folder} is not a gauge folder: it has no {MANIFEST_FILE}. Make one with `cellgauge generate`."
        )
    try:
        content = tomllib.loads(path.read_text("utf-8-sig"))
        if content.get("format") != FORMAT:
            raise CellgaugeError(
                f"{path} has format {content.get('format')}, and this release reads format {FORMAT}. Upgrade cellgauge."
            )
        return Manifest.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        raise CellgaugeError(f"{path}: {'.'.join(map(str, first['loc']))}: {first['msg']}. {remedy}") from error
    except ValueError as error:
        raise CellgaugeError(f"{path} is damaged: {error}. Delete it. {remedy}") from error


def is_c(name: str) -> bool:
    return name.endswith((".c", ".h"))


def file_digest(name: str, content: bytes) -> str:
    """The same whatever the line ends, and for C, whatever the comments and the spacing."""
    text = content.decode("utf-8-sig", "replace").replace("\r\n", "\n")
    essence = " ".join(filter(None, _C_TOKEN.findall(text))) if is_c(name) else text
    return hashlib.sha256(essence.encode()).hexdigest()[:32]
