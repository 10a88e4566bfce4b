"""Settings of the whole process. The `quarterhour` command owns its process and may choose them; a library may not."""

from __future__ import annotations

import ctypes
import gc
import importlib
import logging
import os
import platform
import sys
from types import ModuleType

MIB = 1 << 20
OBJECTS_BETWEEN_COLLECTIONS = 200_000  # Python's default is 700
COLLECTIONS_PER_OLDER_GENERATION = 20  # Python's default is 10
THREAD_SWITCH_SECONDS = 0.0005  # Python's default is 0.005
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8  # the names of glibc's settings, from malloc.h
MALLOC_SETTINGS = {M_ARENA_MAX: 1, M_MMAP_THRESHOLD: 32 * MIB, M_TRIM_THRESHOLD: 256 * MIB}

# Great Expectations imports these for three expectations that the gate does not use. They are half of its import time.
RARELY_USED_MODULES = ("scipy.stats", "altair")


def quiet_library_loggers() -> None:
    """Hide what the libraries log: warnings about unneeded packages, and failures that Quarterhour reports itself."""
    for library in ("apache_beam", "great_expectations", "paramiko"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it warns if it has no home folder for its cache
    # Some of Beam's modules log straight to the root logger.
    logging.getLogger().addFilter(lambda record: "apache_beam" not in record.pathname)


def tune_for_imports() -> None:
    """Make Beam and Great Expectations load in about half the time.

    They make millions of objects as they load, and frequent garbage collections among those cost seconds. Rare
    collections do no harm, because the large arrays are freed by their reference counts.
    """
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS, COLLECTIONS_PER_OLDER_GENERATION, COLLECTIONS_PER_OLDER_GENERATION)
    for name in RARELY_USED_MODULES:
        sys.modules.setdefault(name, LazyModule(name))


def tune_for_arrays() -> None:
    """Tune the threads and the memory allocator for a backfill. Call this before Arrow is imported."""
    # A worker needs the interpreter only briefly, and should not wait long for a thread that is importing a library.
    sys.setswitchinterval(THREAD_SWITCH_SECONDS)
    if platform.libc_ver()[0] == "glibc":
        # NumPy and Arrow share one heap, which keeps the memory that they free. Getting fresh pages from the system
        # would cost a sixth of a backfill's time.
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
        for setting, value in MALLOC_SETTINGS.items():
            ctypes.CDLL(None).mallopt(setting, value)


class LazyModule(ModuleType):
    """Takes a module's place in `sys.modules`, and imports the real module when one of its names is first used."""

    def __getattr__(self, name: str) -> object:
        is_only_inspected = name.startswith("__") and name != "__path__"  # `__path__` is needed to import a submodule
        if is_only_inspected:
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            sys.modules.pop(self.__name__, None)
        return getattr(importlib.import_module(self.__name__), name)
