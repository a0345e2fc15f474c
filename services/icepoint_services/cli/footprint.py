"""Keeping the libraries' threads and memory in proportion to our small batches.

Their defaults are made for big analyses: a thread and a pool of freed memory for each core.
"""

import gc
import os
import sys
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from icepoint.errors import InputError

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_JEMALLOC = "narenas:1,muzzy_decay_ms:0"  # polars' allocator.
_THREADS_ARE_GIVEN = "POLARS_MAX_THREADS" in os.environ


def require_processor(cpuinfo: Path = Path("/proc/cpuinfo")) -> None:
    """Without AVX2, importing polars ends in an illegal instruction. Only x86 lists `flags`."""
    with suppress(OSError), cpuinfo.open() as lines:
        flags = next((line.split() for line in lines if line.startswith("flags")), ["avx2"])
        if "avx2" not in flags and not find_spec("_polars_runtime_compat"):
            raise InputError(
                "This processor lacks AVX2, which polars needs. Run `pip install "
                "'polars[rtcompat]'`, or give the virtual machine its host's processor type."
            )


def limit_libraries() -> None:
    """Call it before numpy and polars are imported."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("POLARS_MAX_THREADS", "2")
    os.environ.setdefault("POLARS_ROW_GROUP_PREFETCH_SIZE", "1")
    os.environ.setdefault("_RJEM_MALLOC_CONF", _JEMALLOC)
    # Modules and a plant's sensors are many objects and no garbage.
    gc.set_threshold(50_000)


def share_one_heap() -> None:
    """Call it before threads start, or glibc gives each a heap that keeps its own peak."""
    _tune_glibc(_M_ARENA_MAX, 1)
    # A batch's arrays are used again, and only a whole plant's go back to the system at once.
    _tune_glibc(_M_MMAP_THRESHOLD, 4 << 20)
    _tune_glibc(_M_TRIM_THRESHOLD, 16 << 20)


def tune_for_import() -> None:
    """An import is a chain of short steps, which a second thread makes dearer and no faster.

    And a fifth of its time would go to giving memory back and asking for it again.
    """
    if "polars" not in sys.modules and not _THREADS_ARE_GIVEN:
        os.environ["POLARS_MAX_THREADS"] = "1"
    if os.environ.get("_RJEM_MALLOC_CONF") == _JEMALLOC:
        os.environ["_RJEM_MALLOC_CONF"] += ",dirty_decay_ms:5000"
    _tune_glibc(_M_MMAP_THRESHOLD, 32 << 20)
    _tune_glibc(_M_TRIM_THRESHOLD, 96 << 20)


def _tune_glibc(option: int, value: int) -> None:
    import ctypes

    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(option, value)
