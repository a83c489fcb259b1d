"""Where compiled code is cached, and when it is stale. This uses numba's private API."""

import contextlib
import hashlib
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any

import numba
from numba.core import caching

_IMPORT = re.compile(r"^\s*from ([\w.]+) import (\([^)]*\)|.*)|^\s*import ([\w.]+)", re.MULTILINE)


def source_stamp(module: str) -> bytes:
    """A hash of a module and of all that it imports, however indirectly, from `ems` or its own package.

    Numba checks only the file of a cached function. It would keep stale copies of the functions that it
    calls, and of the constants that it reads.
    """
    packages = {"ems", module.partition(".")[0]}
    found = {module}
    waiting = [module]
    while waiting:
        for imported in _imports(waiting.pop()):
            if imported.partition(".")[0] in packages and imported not in found:
                found.add(imported)
                waiting.append(imported)
    sources = [_source(name) for name in sorted(found)]
    return hashlib.sha256("".join(sources).encode()).digest()


@cache
def _imports(module: str) -> list[str]:
    """Some are the names of things in a module, which have no source of their own."""
    imported = []
    for parent, names, plain in _IMPORT.findall(_source(module)):
        imported.append(parent or plain)
        imported += [f"{parent}.{name}" for name in re.findall(r"\b[a-z_]\w*", names)]
    return imported


@cache
def _source(module: str) -> str:
    return next((file.read_text(encoding="utf-8") for file in _files_for(module) if file.is_file()), "")


def _files_for(module: str) -> Iterator[Traversable]:
    package, *path = module.split(".")
    if hasattr(sys.modules.get(package), "__path__"):
        yield files(package).joinpath(*path, "__init__.py")
        yield files(package).joinpath("/".join(path) + ".py")


class _StampedByImports:
    def __init__(self, function: Callable[..., Any], file: str) -> None:
        super().__init__(function, file)  # type: ignore[call-arg]
        self._module = function.__module__

    def get_source_stamp(self) -> bytes:
        return source_stamp(self._module)


class _MayBeReadOnly:
    """A cache that the user names may have been filled when an image was built."""

    def ensure_cache_path(self) -> None:
        with contextlib.suppress(OSError):
            super().ensure_cache_path()  # type: ignore[misc]


class NamedByUser(_StampedByImports, _MayBeReadOnly, caching.UserProvidedCacheLocator):  # type: ignore[misc]
    """In NUMBA_CACHE_DIR."""


class BesideSource(_StampedByImports, caching.InTreeCacheLocator):  # type: ignore[misc]
    """In `__pycache__`."""


class InUserCache(_StampedByImports, caching.UserWideCacheLocator):  # type: ignore[misc]
    """In the user's cache folder."""


def enable_caching(dispatcher: Any) -> None:
    """In the first place that can be written. With none, or with a full disk, it compiles at every start."""
    theirs = numba.config.CACHE_LOCATOR_CLASSES
    ours = [f"{__name__}.{locator.__name__}" for locator in (NamedByUser, BesideSource, InUserCache)]
    numba.config.CACHE_LOCATOR_CLASSES = ",".join(ours)
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        return
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = theirs
    save = dispatcher._cache.save_overload

    def try_to_save(*arguments: Any) -> None:
        with contextlib.suppress(OSError):
            save(*arguments)

    dispatcher._cache.save_overload = try_to_save
    load_index = dispatcher._cache._cache_file._load_index

    def index_if_readable() -> Any:
        """The index of another release may name types that are gone, and a damaged one is no pickle."""
        try:
            return load_index()
        except (AttributeError, ImportError, EOFError, pickle.UnpicklingError):
            return {}

    dispatcher._cache._cache_file._load_index = index_if_readable

    def load_alone(*arguments: Any) -> Any:
        """Numba would first import all that it can compile, and SciPy, which cached kernels do not need."""
        with dispatcher._cache._guard_against_spurious_io_errors():
            return dispatcher._cache._load_overload(*arguments)

    dispatcher._cache.load_overload = load_alone
