"""Has LLVM optimize a kernel once, with all that it calls.

numba optimizes each function together with its callees and makes machine code of them, so a function ten
calls deep goes through LLVM ten times. Here an inner function stays LLVM's text until a kernel links it.
"""

from types import SimpleNamespace
from typing import Any

from llvmlite.binding import Linkage, parse_assembly
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _KernelLibrary(JITCodeLibrary):
    def _optimize_final_module(self: Any) -> None:
        # LLVM may drop the unused arguments of a private function, and most of a named tuple's are unused.
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
                function.name += ".private"  # Or the loader would hand it to other callers of that name.
        super()._optimize_final_module()

    def _get_module_for_linking(self: Any) -> Any:
        """What the cache keeps beside the machine code. Nothing links to it, so its names are enough."""
        public = [each for each in self._final_module.functions if each.linkage == Linkage.external]
        names = [each.name for each in public if not each.is_declaration]
        return parse_assembly("\n".join(f'define void @"{name}"() {{ ret void }}' for name in names))


class _InnerLibrary(JITCodeLibrary):
    @property
    def codegen(self) -> Any:
        """There is no machine code to hand an environment to."""
        return SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class KernelCompiler(Compiler):
    _library: type[JITCodeLibrary] = _KernelLibrary

    def compile_extra(self: Any, function: Any) -> Any:
        self.state.library = self._library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class InnerCompiler(KernelCompiler):
    _library = _InnerLibrary
