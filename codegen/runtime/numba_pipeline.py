"""numba's pipeline, stopped at LLVM text.

Left alone, numba would optimise the module and make machine code that lasts only as long as the process.
`machine_code` does both once, and keeps the result.
"""

import copy
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _TextLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _Pipeline(Compiler):
    def define_pipelines(self) -> Any:
        codegen = copy.copy(self.state.targetctx.codegen())
        codegen.set_env = lambda name, environment: None  # there is no machine code to attach it to
        self.state.library = _TextLibrary(codegen, self.state.func_id.func_qualname)
        return super().define_pipelines()


OPTIONS = {"pipeline_class": _Pipeline, "_nrt": False, "error_model": "numpy"}
