"""Compiling a kernel only as far as its callers need it.

Numba links a copy of each callee into its caller, and then optimises the whole and turns it into
machine code. Left alone, it does both again at every level of a chain of calls. No kernel is ever
entered from Python, so here both are left to the function at the top of the chain.

Numba has no option for this, so `_Linkable` overrides two steps of its code library. They are
internal to Numba, so `pyproject.toml` bounds its version. Run the tests before raising that bound.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Linkable(JITCodeLibrary):
    """A code library that keeps its LLVM code for callers to link, and has no machine code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # which keeps a copy
        for function in self.get_defined_functions():
            function.linkage = "available_externally"  # for which LLVM emits nothing
        super()._finalize_final_module()


class KernelCompiler(Compiler):
    """Numba's compiler, which builds a function into a `_Linkable` library."""

    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        library = _Linkable(target.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(typing, target, library, *others)
