"""Settings of the whole process, which a command may choose and a library may not."""

from __future__ import annotations

import ctypes
import gc
import os
import platform
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # from malloc.h


def tune_for_imports() -> None:
    """Beam and Great Expectations make millions of objects as they load, and collecting among them costs seconds.

    The arrays that matter are freed by reference counts.
    """
    gc.set_threshold(200_000, 20, 20)


def tune_for_arrays() -> None:
    """Call it before Arrow is imported."""
    sys.setswitchinterval(0.0005)  # a worker is soon done with the interpreter, and should not wait for an import
    if platform.libc_ver()[0] == "glibc":
        # One heap for NumPy and Arrow, which keeps what is freed. Fresh pages cost a sixth of a backfill's time.
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
        for setting, value in {_ARENA_MAX: 1, _MMAP_THRESHOLD: 32 << 20, _TRIM_THRESHOLD: 256 << 20}.items():
            ctypes.CDLL(None).mallopt(setting, value)
