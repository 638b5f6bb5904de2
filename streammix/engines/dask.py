"""The engine for a Dask cluster whose workers share this machine's file system."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from streammix.engines.threads import Item, Result, Threads
from streammix.errors import ConfigError, SchedulerError
from streammix.version import __version__

_WAIT_SECONDS = 60
_TASKS_A_THREAD = 2  # A shard takes a millisecond, as does scheduling it; so a task takes several.


class DaskEngine:
    """Tasks carry paths and parameters, and hold no state, so any worker can redo a lost one."""

    def __init__(self, client: Any, local: Threads) -> None:
        self._client, self.local = client, local
        self._threads = sum(client.nthreads().values())

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], at_once: int | None = None
    ) -> Iterator[Result]:
        from distributed import KilledWorker

        items = list(items)
        size = max(1, math.ceil(len(items) / (_TASKS_A_THREAD * self._threads)))
        # Inside a partial, so that Dask does not search the arguments for tasks of its own.
        futures = [
            self._client.submit(
                partial(_run_all, function, items[first : first + size]), pure=False
            )
            for first in range(0, len(items), size)
        ]
        try:
            for future in futures:
                yield from future.result()
        except KilledWorker:
            raise SchedulerError(
                "A task keeps killing Dask's workers. Give each worker thread 1 GB of memory."
            ) from None
        finally:
            if unfinished := [future for future in futures if not future.done()]:
                self._client.cancel(unfinished)


@contextmanager
def connect(address: str, local: Threads, release: Callable[[], None]) -> Iterator[DaskEngine]:
    """release: called on each worker at the end, to let go of the store's files."""
    try:
        import distributed
    except ImportError:
        raise ConfigError(
            "resources.scheduler needs Dask. Install it with: pip install 'streammix[dask]'"
        ) from None
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError):
        raise SchedulerError(
            f"No Dask scheduler answers at {address}. Start one, or check resources.scheduler."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WAIT_SECONDS)
            versions = set(client.run(_version).values())
        except (TimeoutError, ImportError):
            versions = set()
        if versions != {__version__}:
            raise SchedulerError(
                f"The Dask cluster at {address} needs workers, all with streammix {__version__}."
            )
        try:
            yield DaskEngine(client, local)
        finally:
            with suppress(OSError):
                client.run(release, on_error="ignore")


def _run_all(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    return [function(item) for item in items]


def _version() -> str:
    return __version__
