"""Runs kernels as plain Python when NUMBA_DISABLE_JIT=1, so that a debugger can step through them."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import config

INTERPRETED = bool(config.DISABLE_JIT)


def interpret(function: Callable[..., Any]) -> Callable[..., Any]:
    """Give a kernel what numba would: silent overflow, and the fields of records as attributes."""

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*map(as_kernels_see, arguments))

    return call


def as_kernels_see(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.void) and value.dtype.names:
        return _RecordFields(value)
    return np.float64(value) if type(value) is float else value  # which may be divided by zero


class _RecordFields:
    """Unlike numpy's own records, it has no attributes that a field's name could clash with."""

    _record: Any

    def __init__(self, record: Any) -> None:
        vars(self)["_record"] = record

    def __getitem__(self, key: Any) -> Any:
        return as_kernels_see(self._record[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        self._record[key] = value

    __getattr__, __setattr__ = __getitem__, __setitem__
