"""How functions are compiled. This uses numba's private API, so numba's version is bounded.

Compiled functions never allocate: callers hand them their arrays. That lets numba leave out reference
counting, which would otherwise cost more than the arithmetic.

Three overrides of numba are worth their use of private API. `python -m benchmarks compiler` times two.

- `_ForLinking` and `_AsWholeProgram` link and optimise each kernel once, as a whole. Numba would do that for
  every inner function as well, with all that it calls. Without them, compilation takes several times as long,
  and the search is markedly slower.
- `direct` and `bound` call a kernel without looking up its arguments' types. A control cycle makes many short
  calls with many arrays, so the look-ups would be a noticeable part of its time.
- `entry_point` leaves LLVM's form of the code out of the cache. Loading it would add an eighth to a daemon's
  memory, which `python -m benchmarks daemon` measures.
"""

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite.binding import parse_assembly
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import register_jitable

from ems.jit.cache import enable_caching

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def inner(function: F) -> F:
    """Compile a function that only other compiled functions call."""
    return _compiled(function, no_cpython_wrapper=True, pipeline_class=_ForLinking)


def kernel(function: F) -> F:
    """Compile a function that Python calls. The machine code is cached between runs."""
    return _cached(function, _AsWholeProgram)


def entry_point(function: F) -> F:
    """A large `kernel` that no compiled function calls. Loading it from the cache takes far less memory."""
    return _cached(function, _AsEntryPoint)


def _cached(function: F, pipeline: type) -> F:
    compiled = _compiled(function, nogil=True, pipeline_class=pipeline)
    if not numba.config.DISABLE_JIT:
        enable_caching(compiled)
    return compiled


def shared(function: F) -> F:
    """A plain Python function that compiled functions can call too."""
    return cast(F, register_jitable(**_OPTIONS, pipeline_class=_ForLinking)(function))


def direct(compiled: F) -> F:
    """Call a kernel without looking its arguments' types up each time, which can take as long as the call.

    The caller must always pass the same types, with every array contiguous.
    """
    entry: Callable[..., Any] | None = None

    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None:
            entry = compiled.compile(tuple(map(numba.typeof, arguments)))  # type: ignore[attr-defined]
        return entry(*arguments)

    return compiled if numba.config.DISABLE_JIT else cast(F, call)


def bound(compiled: Callable[..., None], *leading: Any) -> Callable[..., None]:
    """Like `direct`, for a kernel whose leading arguments are always the very same arrays and records."""
    entry: Callable[..., None] | None = None

    def call(*arguments: Any) -> None:
        nonlocal entry
        if entry is None:
            types = tuple(map(numba.typeof, (*leading, *arguments)))
            entry = partial(compiled.compile(types), *_ready_to_pass(leading))  # type: ignore[attr-defined]
        entry(*arguments)

    return partial(compiled, *leading) if numba.config.DISABLE_JIT else call


def _ready_to_pass(argument: Any) -> Any:
    """Numba takes a record by its `data`, for which numpy would describe every field at each call."""
    if isinstance(argument, tuple):
        return tuple(map(_ready_to_pass, argument))
    return SimpleNamespace(data=argument.data) if isinstance(argument, np.void) else argument


def _compiled(function: F, **options: Any) -> F:
    if numba.config.DISABLE_JIT:
        return function
    return cast(F, numba.njit(**_OPTIONS, **options)(function))


class _AsWholeProgram(Compiler):  # type: ignore[misc]
    """Link in each inner function once, and tell LLVM that only this kernel calls it.

    It may then drop the arguments that they do not use, and need keep no copy of those that it inlines.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _WholeLibrary(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()


class _WholeLibrary(JITCodeLibrary):  # type: ignore[misc]
    def finalize(self) -> None:
        # Callers come first, since LLVM leaves out a function that nothing calls yet.
        self._linking_libraries = list(reversed(_callees_first(self, {})))
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr":  # numba's mark on what it has linked in
                function.linkage = "internal"
        super()._optimize_final_module()


class _AsEntryPoint(Compiler):  # type: ignore[misc]
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _EntryLibrary(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()


class _EntryLibrary(_WholeLibrary):
    def _get_module_for_linking(self) -> Any:
        """Numba caches LLVM's form of the code beside the machine code, for compiled callers to link.

        With no such callers, numba reads only the names of the functions from it.
        """
        functions = self._final_module.functions
        names = [one.name for one in functions if one.linkage.name == "external" and not one.is_declaration]
        return parse_assembly("\n".join(f'define void @"{name}"() {{ ret void }}' for name in names))


def _callees_first(library: Any, found: dict[Any, None]) -> dict[Any, None]:
    """All the libraries that one needs. A finished one already holds those that it needs itself."""
    for callee in library._linking_libraries:
        if callee not in found:
            if isinstance(callee, _UnfinishedLibrary):
                _callees_first(callee, found)
            found[callee] = None
    return found


class _ForLinking(Compiler):  # type: ignore[misc]
    """Numba would link each function with all that it calls, optimise it, and make machine code of it.

    An inner function is only ever linked into a kernel, so that work is left to be done once, there.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _UnfinishedLibrary(self.state.targetctx.codegen(), "inner")


class _UnfinishedLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return _WithoutEnvironment(self._codegen)


class _WithoutEnvironment:
    """A code generator that does not write a function's environment into machine code, as there is none."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: object) -> None:
        pass
