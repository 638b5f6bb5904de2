"""The engine for a Dask cluster. Its workers share only the output: a bucket, or a folder."""

import logging
import math
import pickle
import queue
import re
import secrets
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from streammix.engines import worker
from streammix.engines.placement import Placement
from streammix.engines.roster import Roster
from streammix.engines.threads import Item, Result, Threads
from streammix.errors import ConfigError, SchedulerError, StreammixError
from streammix.storage import Storage
from streammix.version import __version__

_TASK_SECONDS = 1.0  # Scheduling a task takes some 10 ms; a new worker waits no longer for work.
_POLL_SECONDS = 0.25
_CONNECT_SECONDS = 15
_MARK = "visit-"
_STALE_MARK_SECONDS = 7 * 86400


@dataclass
class Traffic:
    """Bytes."""

    sent: int = 0
    received: int = 0
    fetched: int = 0
    """By workers, from a store in a bucket."""


class DaskEngine:
    def __init__(self, client: Any, local: Threads, visit: worker.Visit) -> None:
        self.client, self.local, self.visit = client, local, visit
        self.roster, self.placement, self.traffic = Roster(client), Placement(), Traffic()
        self.seconds_an_item: dict[object, float] = {}
        """By kind of work, as last measured."""

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], at_once: int | None = None
    ) -> Iterator[Result]:
        dispatch = _Dispatch(self, function, list(items))
        try:
            for number in range(len(dispatch.items)):
                while number not in dispatch.results:
                    dispatch.step()
                yield dispatch.results.pop(number)
        finally:
            dispatch.cancel()


class _Batch(NamedTuple):
    worker: str
    numbers: list[int]


class _Dispatch:
    """Hands out items a batch at a time, so that workers may come and go during a map."""

    def __init__(self, engine: DaskEngine, function: Callable[..., Any], items: Sequence[Any]):
        import cloudpickle

        self._engine, self.items = engine, items
        self.results: dict[int, Any] = {}
        self._function: bytes = cloudpickle.dumps(function)
        named = getattr(function, "func", function)
        self._kind = getattr(named, "__qualname__", type(named))
        self._workers: dict[str, int] = {}
        self._waiting = {"": deque(range(len(items)))}
        self._running: dict[Any, _Batch] = {}
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def step(self) -> None:
        if (workers := self._engine.roster.working()) != self._workers and workers:
            self._share_among(workers)
        self._hand_out(workers)
        with suppress(queue.Empty):
            self._collect(*self._finished.get(timeout=_POLL_SECONDS))
            self._hand_out(workers)

    def cancel(self) -> None:
        if self._running and self._engine.client.status == "running":
            with suppress(OSError):
                self._engine.client.cancel(list(self._running))

    def _share_among(self, workers: dict[str, int]) -> None:
        """Dask itself gives a lost worker's tasks to others, but not those of a paused one."""
        self._workers, placement = workers, self._engine.placement
        placement.share_among(workers)
        waiting = sorted(number for own in self._waiting.values() for number in own)
        self._waiting = {name: deque() for name in workers}
        for number in waiting:
            self._waiting[placement.owner(number, len(self.items))].append(number)

    def _hand_out(self, workers: dict[str, int]) -> None:
        for future in self._engine.roster.stuck({f: b.worker for f, b in self._running.items()}):
            self._waiting[next(iter(self._waiting))].extend(self._running.pop(future).numbers)
            future.cancel()
        for name, threads in workers.items():
            busy = sum(batch.worker == name for batch in self._running.values())
            for free in range(threads - busy, 0, -1):
                if numbers := self._next_for(name, free):
                    self._submit(_Batch(name, numbers))

    def _next_for(self, name: str, free_threads: int) -> list[int]:
        own, seconds = self._waiting[name], self._engine.seconds_an_item.get(self._kind)
        if not own:  # Another's items may cost a download, so take them only to save real time.
            other = max(self._waiting.values(), key=len)
            if seconds and len(other) * seconds > 2 * _TASK_SECONDS:
                own.extendleft([other.pop() for _ in range(-(-len(other) // 3))])
        most = math.ceil(_TASK_SECONDS / seconds) if seconds else 1
        return [own.popleft() for _ in range(min(most, math.ceil(len(own) / free_threads)))]

    def _submit(self, batch: _Batch) -> None:
        engine = self._engine
        items = pickle.dumps([self.items[number] for number in batch.numbers], protocol=5)
        engine.traffic.sent += len(self._function) + len(items)
        with engine.roster.watching():
            future = engine.client.submit(
                # Inside a partial, so that Dask does not search the arguments for its own tasks.
                partial(worker.run_batch, engine.visit, self._function, items),
                key=f"streammix-{secrets.token_hex(12)}",
                workers=[batch.worker],
                allow_other_workers=True,
            )
        self._running[future] = batch
        engine.client.loop.add_callback(_fetch, engine.client, future, self._finished)

    def _collect(self, future: Any, done: worker.Done | BaseException) -> None:
        if not (batch := self._running.pop(future, None)):
            return
        engine = self._engine
        if isinstance(done, BaseException):
            with engine.roster.watching():
                raise done
        self.results.update(zip(batch.numbers, pickle.loads(done.results), strict=True))
        engine.seconds_an_item[self._kind] = max(done.seconds / len(batch.numbers), 1e-6)
        engine.traffic.received += len(done.results)
        engine.traffic.fetched += done.fetched


async def _fetch(client: Any, future: Any, finished: "queue.SimpleQueue[Any]") -> None:
    """On Dask's own thread. It waits on if the result is lost and made again."""
    try:
        finished.put((future, await client.gather(future, asynchronous=True)))
    except BaseException as error:
        finished.put((future, error))


@contextmanager
def connect(
    address: str,
    local: Threads,
    release: Callable[[], object],
    store: Storage | None = None,
    cache_bytes: int = 0,
) -> Iterator[DaskEngine]:
    """release: called on each worker at the end, to let go of the store's files."""
    try:
        import distributed
    except ImportError:
        raise ConfigError(
            "resources.scheduler needs Dask. Install it with: pip install 'streammix[dask]'"
        ) from None
    with ExitStack() as stack:
        stack.enter_context(_quiet())
        try:
            client = distributed.Client(address, set_as_default=False, timeout=_CONNECT_SECONDS)
        except (OSError, ValueError):
            raise SchedulerError(
                f"No Dask scheduler answers at {address}. Start one, or check resources.scheduler."
            ) from None
        stack.callback(_close, client, release)
        mark = stack.enter_context(_marking(store)) if store else ""
        visit = worker.Visit(secrets.token_hex(8), cache_bytes, store, mark)
        engine = DaskEngine(client, local, visit)
        with engine.roster.watching():
            versions = client.run(worker.version, on_error="return").values()
        if any(each != __version__ and not isinstance(each, OSError) for each in versions):
            raise SchedulerError(
                f"The Dask cluster at {address} needs workers, all with streammix {__version__}."
            )
        yield engine


@contextmanager
def _marking(store: Storage) -> Iterator[str]:
    now = int(time.time())
    stale = f"{_MARK}{now - _STALE_MARK_SECONDS if store.is_remote else now + 1}"
    marks = filter(re.compile(rf"{_MARK}\d+-[0-9a-f]{{16}}").fullmatch, store.sizes())
    store.delete([name for name in marks if name < stale])
    store.write(mark := f"{_MARK}{now}-{secrets.token_hex(8)}", b"in use\n")
    try:
        yield mark
    finally:
        with suppress(OSError, StreammixError):
            store.delete([mark])


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs a traceback for each fault that the engine reports in a sentence."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _close(client: Any, release: Callable[[], object]) -> None:
    async def end() -> None:
        await client.run(worker.end_visit, release, on_error="ignore")

    with suppress(Exception):
        if client.status == "running":
            client.sync(end, callback_timeout=5)
    with suppress(Exception):
        client.close(timeout=2)
