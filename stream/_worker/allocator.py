"""Tunes memory management for a process that makes and drops large batches."""

import ctypes
import gc
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's names for mallopt


def tune_allocator() -> None:
    """Call it once the libraries are loaded."""
    gc.freeze()  # numba alone leaves a few hundred thousand objects that never die
    if platform.libc_ver()[0] == "glibc":
        # Else each copy of a snapshot is returned to the system, and faulted in again page by page.
        libc = ctypes.CDLL(None)
        libc.mallopt(_MMAP_THRESHOLD, 32 << 20)
        libc.mallopt(_TRIM_THRESHOLD, 128 << 20)
