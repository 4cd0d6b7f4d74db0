"""Kernels that are called by other kernels are compiled only as a part of their caller.

Numba optimises each function, turns it into machine code and wraps it for Python, and then does the first two again in
every caller. Leaving that to the outermost caller halves the time of a first start, and saves 100 MB. This reaches into
Numba, whose version pyproject.toml therefore bounds, and tests/system holds that it still takes effect.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding
from numba.core import codegen, compiler, registry


def compile_lazily(function: Callable[..., Any], **options: Any) -> Any:
    """As ``numba.njit``."""
    dispatcher = numba.njit(function, no_cfunc_wrapper=True, **options)
    if isinstance(dispatcher, registry.CPUDispatcher):  # unless NUMBA_DISABLE_JIT is set
        dispatcher.__class__ = _Kernel
        unwrapped = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True}
        dispatcher.as_callee = numba.njit(function, pipeline_class=_CalleeCompiler, **unwrapped, **options)
    return dispatcher


class _Kernel(registry.CPUDispatcher):  # type: ignore[misc]
    as_callee: Any

    @property
    def _numba_type_(self) -> Any:
        """What another kernel finds under this one's name."""
        return numba.types.Dispatcher(self.as_callee)


class _CalleeCompiler(compiler.Compiler):  # type: ignore[misc]
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, _CalleeLibrary(target.codegen(), "callee"), *rest)


class _CalleeLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """It keeps its code for linking. Only the variables that hold Numba's environments go to the execution engine."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        variables = [str(own) for own in self._get_module_for_linking().global_variables if "NumbaEnv" in own.name]
        empty = str(self._codegen._create_empty_module(self.name))
        self._final_module = binding.parse_assembly("\n".join([empty, *variables]))
        super()._finalize_final_module()
