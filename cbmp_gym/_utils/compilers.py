"""What shortens the first call of a kernel, and announces it.

Left alone, numba optimises each helper and turns it into machine code, and then does both again in
every caller. The overrides here only save that work: if numba stopped calling them, it would just
compile as usual.
"""

import gc
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import codegen, compiler, registry
from numba.core.types.misc import unliteral

from .errors import InputError, notify_once


class Kernel(registry.CPUDispatcher):  # type: ignore[misc]
    """A compiled function that is kept on disk if it can be, and works if it cannot."""

    def __init__(self, function: Any, pipeline_class: type, **options: Any) -> None:
        options |= {"nopython": True, "boundscheck": None}
        super().__init__(function, targetoptions=options, pipeline_class=pipeline_class)
        with suppress(RuntimeError):  # No folder is writable.
            self.enable_caching()

    def compile(self, signature: Any) -> Any:
        before = len(self.signatures)
        try:
            return super().compile(signature)
        except OSError as error:
            trouble = (
                f"Cannot keep compiled code on disk: {error.strerror or error}. "
                "Set NUMBA_CACHE_DIR to a writable folder with free space."
            )
            if len(self.signatures) == before:
                raise InputError(trouble) from error
            notify_once(trouble)
            # numba writes its index first, which may now name a file of an older source's code.
            for index in Path(self.stats.cache_path).glob(f"*.{self.py_func.__name__}*.nbi"):
                with suppress(OSError):
                    index.unlink()
            return super().compile(signature)  # It is in memory by now.


class KernelCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        notify_once("cbmp-gym is compiling. This takes some seconds, and later runs reuse it.")
        # The compiler makes millions of objects, and searching them for cycles is slow.
        collects = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collects:
                gc.enable()


class _InlinedFirst(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        # Loops over units must be unrolled, helpers and all, before those over rows can vectorise.
        plain = {"loop_vectorize": False, "slp_vectorize": False, "opt": 0}
        passes, builder = self.codegen._module_pass_manager(**plain)  # noqa: SLF001
        passes.run(self._final_module, builder)
        self._optimize_functions(self._final_module)
        super()._optimize_final_module()


class VectorisingCompiler(KernelCompiler):
    """For a kernel whose arrays never overlap."""

    def compile_extra(self, function: Any) -> Any:
        self.state.flags.noalias = True
        # The way to numba's passes changed with version 0.62. An older one just optimises less.
        if numba.version_info.short >= (0, 62):
            self.state.library = _InlinedFirst(self.state.targetctx.codegen(), function.__name__)
            self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _OnlyLinked(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(self.codegen.target_data)

    def _optimize_final_module(self) -> None:
        # Callers get a copy with the code, and the original then emits none.
        self._finalized = True
        self._get_module_for_linking()
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"


class HelperCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _OnlyLinked(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class Helper(registry.CPUDispatcher):  # type: ignore[misc]
    """A function for kernels alone to call."""

    def __init__(self, function: Any, **options: Any) -> None:
        options |= {"nopython": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=options, pipeline_class=HelperCompiler)

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        # One version serves every constant argument, since the caller folds it in anyway.
        return super().get_call_template(tuple(map(unliteral, arguments)), keywords)
