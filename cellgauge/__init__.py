"""From cycler logs to a state-of-charge estimator in C that computes the same bits as the Python.

The names here, and those of `cellgauge.kernels` and `cellgauge.parts`, are the public Python interface.
"""

import importlib
from typing import TYPE_CHECKING, Any

from cellgauge._packages import refuse_hidden_packages

refuse_hidden_packages()

if TYPE_CHECKING:
    from cellgauge._public import *  # noqa: F403
else:
    # On first use, so that the command line and a method's file do not wait for SciPy and the emulators.
    def __getattr__(name: str) -> Any:
        if name in ("kernels", "parts", "_public"):
            return importlib.import_module(f"{__name__}.{name}")
        public = importlib.import_module(f"{__name__}._public")
        if name != "__all__" and name not in public.__all__:
            raise AttributeError(f"module 'cellgauge' has no attribute {name!r}")
        return getattr(public, name)

    def __dir__() -> list[str]:
        return __getattr__("__all__")
