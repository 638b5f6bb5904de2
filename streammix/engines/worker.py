"""What runs on a Dask worker. Tasks carry addresses and parameters, so any worker can redo one."""

import ctypes
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from streammix.errors import SchedulerError, StreammixError
from streammix.storage import Storage
from streammix.storage.cache import Cache, WorkerDisk
from streammix.storage.maps import MAPS
from streammix.version import __version__

# Dask pauses a worker at 80% of its memory, and counts mapped files. The libraries and one task's
# arrays need the first 700 MB; half of the rest can hold maps.
_UNMAPPED_BYTES, _MAPPED_SHARE, _FEWEST_MAPPED_BYTES = 700 * 10**6, 0.5, 64 * 10**6
_CROWDED = 0.5  # Of its memory: beyond this, a worker hands freed memory back after each task.
_USUAL_KEPT_BYTES, _KEPT_BYTES = 2**17, 2**27
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _MOST_MMAP_THRESHOLD = -1, -3, 2**25  # As in malloc.h.
_setting_up = threading.Lock()


@dataclass(frozen=True)
class Visit:
    """One command's use of a cluster."""

    name: str
    cache_bytes: int
    store: Storage | None = None
    mark: str = ""
    """A file that the command has put in the store, to tell whether a worker sees the same one."""
    version: str = __version__


class Done(NamedTuple):
    results: bytes
    seconds: float
    fetched: int
    """Bytes of bundles that the worker has downloaded since its last report."""


def run_batch(visit: Visit, function: bytes, items: bytes) -> Done:
    with _setting_up:
        limit = _set_up(visit)
    started = time.perf_counter()
    try:
        results = list(map(_unpickled(function), pickle.loads(items)))
    finally:
        _give_back_memory(limit)
    fetched = WorkerDisk.cache.take_fetched() if WorkerDisk.cache else 0
    return Done(pickle.dumps(results, protocol=5), time.perf_counter() - started, fetched)


def version() -> str:
    return __version__


def end_visit(release: Callable[[], object]) -> None:
    _unpickled.cache_clear()
    release()
    _keep_freed_memory(int(os.environ.get("MALLOC_TRIM_THRESHOLD_") or _USUAL_KEPT_BYTES))
    _give_back_memory(limit=1)


@lru_cache(maxsize=1)
def _unpickled(function: bytes) -> Any:
    return pickle.loads(function)


@lru_cache(maxsize=8)
def _set_up(visit: Visit) -> int:
    """Gives the worker's memory limit, or 0."""
    from distributed import get_worker

    worker = get_worker()
    if visit.version != __version__:
        raise SchedulerError(
            f"The Dask worker {worker.address} has streammix {__version__}. "
            f"Give all workers {visit.version}."
        )
    _check_sight(visit, worker.address)
    folder = Path(worker.local_directory, "streammix")
    if not (WorkerDisk.cache and WorkerDisk.cache.folder.is_dir()):
        WorkerDisk.cache = Cache(folder / "cache", visit.cache_bytes)
    WorkerDisk.cache.most_bytes, WorkerDisk.downloads = visit.cache_bytes, folder
    _keep_freed_memory(_KEPT_BYTES)
    if limit := int(worker.memory_manager.memory_limit or 0):
        spare = limit - _UNMAPPED_BYTES * worker.state.nthreads
        MAPS.most_bytes = max(int(_MAPPED_SHARE * spare), _FEWEST_MAPPED_BYTES)
    return limit


def _check_sight(visit: Visit, address: str) -> None:
    try:
        if not visit.store or visit.store.exists(visit.mark):
            return
        reason = ""
    except (OSError, StreammixError) as error:
        reason = f" ({error})"
    assert visit.store
    cure = (
        "Give the workers this machine's credentials and endpoint."
        if visit.store.is_remote
        else "The workers must share the output folder, at the same path; or set `output` to "
        "a bucket."
    )
    raise SchedulerError(f"The Dask worker {address} cannot see {visit.store}{reason}. {cure}")


def _keep_freed_memory(most_bytes: int) -> None:
    """Dask has glibc return every freed array at once, which makes reading half as slow again."""
    with suppress(OSError, AttributeError):
        set_option = ctypes.CDLL("libc.so.6").mallopt
        set_option(_M_TRIM_THRESHOLD, most_bytes)
        set_option(_M_MMAP_THRESHOLD, min(max(most_bytes, _USUAL_KEPT_BYTES), _MOST_MMAP_THRESHOLD))


def _give_back_memory(limit: int) -> None:
    """Allocators keep what a task has freed, and Dask would pause the worker for it."""
    import psutil

    if limit and psutil.Process().memory_info().rss > _CROWDED * limit:
        if arrow := sys.modules.get("pyarrow"):
            arrow.default_memory_pool().release_unused()
        with suppress(OSError, AttributeError):  # Only glibc has it, and only glibc needs it.
            ctypes.CDLL("libc.so.6").malloc_trim(0)
