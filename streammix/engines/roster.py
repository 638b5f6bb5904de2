"""Which of a cluster's workers can work, and a plain message when none can."""

import asyncio
import concurrent.futures
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from streammix.errors import SchedulerError

Task = TypeVar("Task")

_FRESH_SECONDS = 0.5
_ANSWER_SECONDS = 30  # A busy scheduler answers in a few.
_NO_WORKERS_SECONDS = 60  # Time for a lost worker to be started again.
_PAUSED_SECONDS = 15  # A pause that ends at all ends with the running task, or a collection.
_MEMORY_ADVICE = "Give each worker thread 1 GB of memory, or lower resources.memory."


class Roster:
    def __init__(self, client: Any) -> None:
        self._client, self._address = client, client.scheduler.address
        self._asked_at, self._staffed_at = -float("inf"), time.monotonic()
        self._threads: dict[str, int] = {}
        self._paused_since: dict[str, float] = {}

    def working(self) -> dict[str, int]:
        """Each worker's threads. Raises if there has been none for too long."""
        if self._client.status != "running":
            raise self._gone()
        if time.monotonic() - self._asked_at < _FRESH_SECONDS:
            return self._threads
        try:
            with self.watching():
                ask = self._client.scheduler.identity
                found = self._client.sync(ask, n_workers=-1, callback_timeout=_ANSWER_SECONDS)
        except OSError:
            raise self._gone() from None
        was_away = time.monotonic() - self._asked_at > 4 * _FRESH_SECONDS
        workers, self._asked_at = found["workers"], (now := time.monotonic())
        self._threads = {
            name: each["nthreads"] for name, each in workers.items() if each["status"] == "running"
        }
        # One that is paused may still be finishing the task that filled it.
        idle = (
            name
            for name, each in workers.items()
            if each["status"] == "paused" and not each["metrics"]["task_counts"].get("executing")
        )
        self._paused_since = {name: self._paused_since.get(name, now) for name in idle}
        if len(self._paused_since) < len(workers) or was_away:
            self._staffed_at = now
        if workers and now - self._staffed_at > _PAUSED_SECONDS:
            raise SchedulerError(
                f"Dask has paused all workers at {self._address}, as they are short of memory. "
                + _MEMORY_ADVICE
            )
        if now - self._staffed_at > _NO_WORKERS_SECONDS:
            raise SchedulerError(
                f"The Dask cluster at {self._address} has had no workers for "
                f"{_NO_WORKERS_SECONDS} seconds. Start some, and run again."
            )
        return self._threads

    def stuck(self, sent_to: Mapping[Task, str]) -> list[Task]:
        """The tasks that wait at a paused worker, while others could do them."""
        if not (self._threads and self._paused_since):
            return []
        long_ago = time.monotonic() - 4 * _FRESH_SECONDS
        paused = {name for name, since in self._paused_since.items() if since < long_ago}
        return [task for task, worker in sent_to.items() if worker in paused]

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Around calls to the cluster. A task's own error passes through."""
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        try:
            yield
        except KilledWorker:
            raise SchedulerError(f"A task keeps killing Dask's workers. {_MEMORY_ADVICE}") from None
        except ModuleNotFoundError as error:
            raise SchedulerError(
                f"The Dask cluster at {self._address} lacks {error.name}. Install streammix[dask] "
                "on the scheduler and on all workers."
            ) from None
        except (CommClosedError, asyncio.CancelledError, concurrent.futures.CancelledError):
            raise self._gone() from None
        except Exception:
            if self._client.status != "running":
                raise self._gone() from None
            raise

    def _gone(self) -> SchedulerError:
        return SchedulerError(
            f"The Dask scheduler at {self._address} has gone away, or has dropped the work. "
            "Run again when it is back; what was finished is kept."
        )
