"""Has numba optimise the kernels once, all together. It needs the private classes of its compiler.

By itself numba optimises each function and makes its machine code, and then does so again within every caller.
"""

from graphlib import TopologicalSorter
from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from calib._progress import count


class _Part(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(self.codegen.target_data)

    def finalize(self) -> None:
        self._finalized = True


class _Whole(JITCodeLibrary):
    _linking_libraries: list[Any]
    private_prefix: str

    def finalize(self) -> None:
        callees: dict[Any, list[Any]] = {}
        pending: list[Any] = [self]
        while pending:
            if (library := pending.pop()) not in callees:
                callees[library] = library._linking_libraries if isinstance(library, _Part | _Whole) else []
                pending += callees[library]
        # A function is linked only if one before it calls it.
        self._linking_libraries = list(TopologicalSorter(callees).static_order())[-2::-1]
        super().finalize()

    def _optimize_final_module(self) -> None:
        # LLVM drops the unused arguments of private functions, and a kernel's arrays make dozens.
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr and function.name.startswith(
                self.private_prefix
            ):
                function.linkage = llvm.Linkage.internal
        super()._optimize_final_module()


class PartCompiler(Compiler):
    """For a function that only other kernels call."""

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.library = library = _Part(state.targetctx.codegen(), function.__qualname__)
        state.flags.no_compile = state.flags.no_rewrites = (
            True  # The rewrites are of whole-array expressions.
        )
        result = super().compile_extra(function)
        entry: Any = [].append  # Numba files each function under a built-in one, which is never called.
        state.targetctx.insert_user_function(entry, result.fndesc, [library])
        count(1)
        return result._replace(entry_point=entry)


class WholeCompiler(Compiler):
    """For an entry point."""

    private_prefix = "_ZN5calib"  # Of the mangled names of functions that no other code is to see.

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Whole(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.private_prefix = self.private_prefix
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class SealedCompiler(WholeCompiler):
    """For a user's function. Of two functions with one name, as before and after an edit, numba runs the first."""

    private_prefix = "_ZN"
