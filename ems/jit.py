"""How the kernel is compiled.

Kernel functions never allocate: callers hand them their arrays. That lets numba leave out reference
counting, which would otherwise cost more than the arithmetic.
"""

import contextlib
import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core import caching
from numpy.typing import NDArray

Record: TypeAlias = Any
"""One element of a structured array. Compiled code reads its fields as attributes."""
Records: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]

_COMPILED = re.compile(rb"@inner|@kernel|record\(")

F = TypeVar("F", bound=Callable[..., Any])


def _compiled(function: F, **options: bool) -> F:
    dispatcher = numba.njit(_nrt=False, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    template = dispatcher.get_call_template
    # Numba would compile a function, and all that it calls, once more for each constant passed to it.
    dispatcher.get_call_template = lambda args, kws: template(tuple(map(numba.types.unliteral, args)), kws)
    return cast(F, dispatcher)


def inner(function: F) -> F:
    """Compile a function that only other compiled functions call."""
    return _compiled(function, no_cpython_wrapper=True)


def kernel(function: F) -> F:
    """Compile a function that Python calls. The machine code is cached between runs."""
    theirs = numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_LOCATOR_CLASSES = ",".join(f"{__name__}.{cls.__name__}" for cls in _LOCATORS)
    try:
        compiled = _compiled(function, cache=True, nogil=True)
        saving = compiled._cache  # type: ignore[attr-defined]
        saving.save_overload = _unless_the_disk_refuses(saving.save_overload)
        return compiled
    except RuntimeError:  # nowhere to write a cache: compile on every start
        return _compiled(function, nogil=True)
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = theirs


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


def _unless_the_disk_refuses(save: Callable[..., None]) -> Callable[..., None]:
    def try_to_save(*arguments: Any) -> None:
        with contextlib.suppress(OSError):
            save(*arguments)

    return try_to_save


def record(**fields: Any) -> np.dtype[np.void]:
    """A structured dtype from field names and their types."""
    return np.dtype(list(fields.items()), align=True)


@cache
def _digest(package: str) -> bytes:
    """A hash of every module in a package that holds compiled code or its records."""
    digest = hashlib.sha256()
    folders = [files(package)]
    while folders:
        for entry in sorted(folders.pop().iterdir(), key=lambda entry: entry.name):
            if entry.is_dir():
                folders.append(entry)
            elif entry.name.endswith(".py") and _COMPILED.search(source := entry.read_bytes()):
                digest.update(source)
    return digest.digest()


class _WholeKernelStamp:
    """Numba checks only the date of a cached function's file, and would keep stale copies of its callees.

    A kernel can call compiled code in `ems` and in its own package, so the stamp covers both.
    """

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        super().__init__(function, file)  # type: ignore[call-arg]
        self._package = function.__module__.partition(".")[0]

    def get_source_stamp(self) -> bytes:
        return _digest("ems") + _digest(self._package)


class _MayBeReadOnly:
    """A cache that the user names may have been filled when an image was built."""

    def ensure_cache_path(self) -> None:
        with contextlib.suppress(OSError):
            super().ensure_cache_path()  # type: ignore[misc]


_LOCATORS = [
    type(f"_{bases[-1].__name__}", (_WholeKernelStamp, *bases), {})
    for bases in (
        (_MayBeReadOnly, caching.UserProvidedCacheLocator),
        (caching.InTreeCacheLocator,),
        (caching.UserWideCacheLocator,),
    )
]
for _locator in _LOCATORS:
    setattr(sys.modules[__name__], _locator.__name__, _locator)
