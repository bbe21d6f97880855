"""Compiles kernels with numba, and keeps them on disk between runs."""

import contextlib
import functools
import gc
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba.core import caching, event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from metercast.models._kernels.runtime.interpreted import INTERPRETED, interpret
from metercast.models._kernels.runtime.linking import callee_type

Function = TypeVar("Function", bound=Callable[..., Any])

# No reference counting: it costs more than most of these recursions. No fastmath: a meter must give
# the same bits on whichever machine takes it over.
# Releasing the interpreter at each reading lets a worker's I/O threads run without a wait of 5 ms.
_OPTIONS = {"nopython": True, "nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def kernel(function: Function) -> Function:
    """Compile a function on first use. It may not allocate, or return an array to Python."""
    if INTERPRETED:
        return cast(Function, interpret(function))
    return cast(Function, _Kernel(function, targetoptions=dict(_OPTIONS)))


def inlined(function: Function) -> Function:
    """A kernel that is compiled into each of its callers. For short ones that are called at every lead."""
    compiled: Any = kernel(function)
    if not INTERPRETED:
        compiled._numba_type_ = callee_type(function, _OPTIONS | {"forceinline": True})
    return cast(Function, compiled)


def on_compile(callback: Callable[[], None]) -> None:
    """Call back whenever a kernel is not in the cache, and its compilation begins."""

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _event: object) -> None:
            callback()

        def on_end(self, _event: object) -> None:
            pass

    event.register("numba:compile", Listener())


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    def compile(self, signature: object) -> Any:
        """Only the few kernels that Python calls get this far, and need a cache."""
        self._cache = _Cache(self.py_func)
        # The compiler keeps most of what it makes, so looking for garbage as often as usual is wasted.
        with global_compiler_lock:
            usual = gc.get_threshold()
            gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, *usual[1:])
            try:
                return super().compile(signature)
            finally:
                gc.set_threshold(*usual)

    @functools.cached_property
    def _numba_type_(self) -> Any:
        """What other kernels see when they call this one."""
        return callee_type(self.py_func, _OPTIONS)


@functools.cache
def cache_folder() -> Path:
    """Named after all the kernels' source and weights: numba alone misses a change in a kernel's callee."""
    digest = hashlib.sha256()
    for path in sorted(
        each for kind in ("py", "npz") for each in Path(__file__).parents[1].rglob(f"*.{kind}")
    ):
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
        """numba would first load all that it takes to compile, which is most of a second's work."""
        with contextlib.suppress(OSError):
            return self._load_overload(signature, context)
        return None

    def save_overload(self, signature: object, compiled: object) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)
