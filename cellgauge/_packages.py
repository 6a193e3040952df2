"""Our other packages have plain names, which a user's own file may have too."""

import sys
from importlib.util import find_spec
from pathlib import Path

_PACKAGES = ("codegen", "soc_core", "firmware", "host_sim")


def refuse_hidden_packages() -> None:
    if _hidden() and sys.argv[:1] == ["-m"] and "cellgauge" in sys.orig_argv:
        sys.path.append(sys.path.pop(0))  # `python -m` puts the working folder first, and the command has no use for it
    for name, origin in _hidden().items():
        raise ImportError(f"{origin} hides cellgauge's own package {name}. Rename it, or move it to another folder.")


def _hidden() -> dict[str, str]:
    root = Path(__file__).resolve().parents[1]
    origins = {name: spec.origin for name in _PACKAGES if (spec := find_spec(name)) and spec.origin}
    return {name: origin for name, origin in origins.items() if Path(origin).resolve().parent != root / name}
