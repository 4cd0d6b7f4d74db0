"""Compiling a kernel with no more work than it needs.

Numba optimises each function several times, turns it into machine code and wraps it for Python, and then does that
again in every caller. Here a kernel that another calls is only translated, and the outermost caller is optimised once.
This reaches into Numba, whose version pyproject.toml therefore bounds, and tests/system holds that it takes effect.
"""

import gc
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numba
from llvmlite import binding
from numba.core import codegen, compiler, registry
from numba.core.types.functions import BaseFunction

from twinpace.system.structs import packed


def compile_lazily(function: Callable[..., Any], **options: Any) -> Any:
    """As ``numba.njit``."""
    dispatcher = numba.njit(function, pipeline_class=_KernelCompiler, no_cfunc_wrapper=True, **options)
    if isinstance(dispatcher, registry.CPUDispatcher):  # unless NUMBA_DISABLE_JIT is set
        dispatcher.__class__ = _Kernel
        dispatcher._compiler.compile = _old_objects_left_alone()(dispatcher._compiler.compile)
        unwrapped = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True}
        dispatcher.as_callee = numba.njit(function, pipeline_class=_CalleeCompiler, **unwrapped, **options)
        dispatcher.as_callee.__class__ = _Callee
    return dispatcher


class _Kernel(registry.CPUDispatcher):  # type: ignore[misc]
    as_callee: Any

    def __call__(self, *arguments: Any) -> Any:
        return super().__call__(*map(packed, arguments))

    @property
    def _numba_type_(self) -> Any:
        """What another kernel finds under this one's name."""
        return numba.types.Dispatcher(self.as_callee)


class _Callee(registry.CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Numba would compile it once more for each constant that it is called with."""
        return super().get_call_template(tuple(map(numba.types.unliteral, arguments)), keywords)


class _KernelLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """It links the code of each callee once, however many ways lead there."""

    _final_module: Any

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.callees: dict[_CalleeLibrary, None] = {}  # each before those that it calls

    def add_linking_library(self, library: Any) -> None:
        if isinstance(library, _CalleeLibrary):
            for callee in (library, *library.callees):
                self.callees[callee] = self.callees.pop(callee, None)
        else:
            super().add_linking_library(library)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        for callee in self.callees:
            self._final_module.link_in(binding.parse_bitcode(callee.bitcode))
        tuning = binding.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization = tuning.loop_unrolling = tuning.loop_interleaving = True
        tuning.slp_vectorization = False
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)

    def _get_module_for_linking(self) -> Any:
        """Numba caches this beside the machine code, and parses it at each start. It needs only the names."""
        symbols = *self._final_module.functions, *self._final_module.global_variables
        names = [symbol.name for symbol in symbols if symbol.name and not symbol.is_declaration]
        return binding.parse_assembly("\n".join(f'@"{name}" = global i8 0' for name in names))


class _CalleeLibrary(_KernelLibrary):
    """It keeps its code as bitcode. Only the variables that hold Numba's environments go to the execution engine."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.external:
                function.linkage = "linkonce_odr"
        self.bitcode = self._final_module.as_bitcode()
        variables = [str(own) for own in self._final_module.global_variables if "NumbaEnv" in own.name]
        empty = str(self._codegen._create_empty_module(self.name))
        self._final_module = binding.parse_assembly("\n".join([empty, *variables]))
        super()._finalize_final_module()


class _KernelCompiler(compiler.Compiler):  # type: ignore[misc]
    library = _KernelLibrary

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        library = self.library(target.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(typing, target, library, *rest)

    def compile_extra(self, function: Any) -> Any:
        _announce()
        flags = self.state.flags
        with _remembering_overloads(bool(flags.fastmath)):
            result = super().compile_extra(function)
        return result._replace(type_annotation=None, metadata=None)  # they hold all of Numba's intermediate code


class _CalleeCompiler(_KernelCompiler):
    library = _CalleeLibrary


@cache
def _announce() -> None:
    logging.getLogger(__name__).warning(
        "twinpace is compiling for this machine. That takes some seconds, or minutes on small hardware."
    )


@contextmanager
def _old_objects_left_alone() -> Iterator[None]:
    """The compiler makes so much garbage that Python would search every imported module for more, again and again."""
    if gc.get_freeze_count():
        yield
        return
    gc.freeze()
    try:
        yield
    finally:
        gc.collect()
        gc.unfreeze()


_Function: Any = BaseFunction
_find_overload = _Function.get_call_type
_overloads: dict[tuple[Any, ...], tuple[Any, Any]] = {}


@contextmanager
def _remembering_overloads(fastmath: bool) -> Iterator[None]:
    """Numba tries every overload of an operator at each use. It holds its lock, so only our kernels compile here."""

    def find(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        key = fastmath, function, tuple(arguments), tuple(dict(keywords).items())
        if key not in _overloads:
            signature = _find_overload(function, context, arguments, keywords)
            _overloads[key] = signature, function._impl_keys[signature.args]
        signature, implementation = _overloads[key]
        function._impl_keys[signature.args] = implementation
        return signature

    before, _Function.get_call_type = _Function.get_call_type, find
    try:
        yield
    finally:
        _Function.get_call_type = before
