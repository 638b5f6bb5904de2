"""The default engine: a pool of threads."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Protocol, Self, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class Engine(Protocol):
    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], at_once: int | None = None
    ) -> Iterator[Result]:
        """Results in the order of the items, so that sums do not depend on the workers.

        at_once limits how many calls share one machine's memory.
        """

    @property
    def local(self) -> "Threads":
        """The engine for data in this process's memory."""


class Threads:
    def __init__(self, count: int) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(count, thread_name_prefix="streammix")

    @property
    def local(self) -> "Threads":
        return self

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], at_once: int | None = None
    ) -> Iterator[Result]:
        items = list(items)
        if min(self.count, at_once or self.count, len(items)) <= 1:
            yield from map(function, items)
            return
        ahead = at_once if at_once and at_once < self.count else 4 * self.count
        pending: deque[Future[Result]] = deque()
        try:
            for item in items:
                if len(pending) == ahead:
                    yield pending.popleft().result()
                pending.append(self._pool.submit(function, item))
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()
            wait(pending)  # Or they would write into a folder that the caller is about to remove.

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)
