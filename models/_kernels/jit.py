"""Compiles kernels with numba, and keeps them on disk between runs."""

import contextlib
import functools
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function on first use. It may not allocate, or return an array."""
    # No reference counting: it costs more than most of these recursions. No fastmath: a meter
    # must give the same bits on whichever machine takes it over.
    compiled = numba.njit(function, _nrt=False, error_model="numpy", no_cfunc_wrapper=True)
    compiled._cache = _Cache(function)
    return cast(Function, compiled)


def inner_kernel(function: Function) -> Function:
    """A kernel that only other kernels call. With no entry from Python, it compiles much sooner."""
    return cast(Function, register_jitable(_nrt=False, error_model="numpy", forceinline=True)(function))


@functools.cache
def cache_folder() -> Path:
    """Named after all the kernels' source: numba alone misses a change in a kernel's callee."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    return Path(os.path.expanduser(root)) / "metercast" / digest.hexdigest()[:16]


class _Locator(caching.UserWideCacheLocator):  # type: ignore[misc]
    def get_cache_path(self) -> str:
        return str(cache_folder())

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        return cls(function, file)  # numba would pass over a folder that is read-only


class _CacheFormat(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """A cache that cannot be read or written costs a compilation, and is no error."""

    _impl_class = _CacheFormat

    def load_overload(self, signature: object, context: object) -> object:
        with contextlib.suppress(OSError):
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: object, compiled: object) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)
