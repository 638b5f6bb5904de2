"""A fit whose store does not stay in the page cache, as when it is larger than memory."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.measuring import print_table, timed
from benchmarks.workloads import Workload
from streammix.engines.passes import ReadCount
from streammix.pipeline import jobs, workspace
from streammix.progress import Progress
from streammix.storage.maps import MAPS
from streammix.store.dataset import Dataset, open_dataset


class _Evicting(ReadCount):
    """Each read of the store is counted before it begins."""

    def __init__(self, store: Path) -> None:
        vars(self).update(store=store, times=0)

    def __setattr__(self, name: str, value: Any) -> None:
        _evict(self.store)
        vars(self)[name] = value


def fit(chosen: list[Workload], _: Path) -> None:
    def row(workload: Workload) -> list[object]:
        config, store = workload.config(), workload.folder / "out/store"
        jobs.fit(config, Progress())

        def opened(*arguments: Any) -> Dataset:
            _evict(store)
            return replace(open_dataset(*arguments), reads=_Evicting(store))

        def measured() -> tuple[float, float, float, int]:
            warm = jobs.fit(config, Progress()).summary.seconds["fit"]
            with mock.patch.object(workspace, "open_dataset", opened):
                cold = jobs.fit(config, Progress()).summary
            _evict(store)
            return timed(lambda: _read(store)), warm, cold.seconds["fit"], cold.store_reads

        once, warm, cold, reads = np.median([measured() for _ in range(3)], axis=0)
        size = sum(path.stat().st_size for path in store.iterdir()) / 1e6
        seconds = (f"{each:.2f}" for each in (once, warm, cold))
        return [workload.name, f"{size:.0f}", int(reads), *seconds, f"{cold / once:.0f}"]

    header = ["Log", "Store, MB", "Reads", "Reading it once, s", "Warm fit, s", "Cold fit, s"]
    print_table("A cold store", [*header, "Cold fit, in readings"], map(row, chosen))


def _evict(store: Path) -> None:
    MAPS.clear()  # The kernel keeps pages that are mapped.
    for path in store.glob("*.bin"):
        with path.open("rb") as file:
            os.fdatasync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _read(store: Path) -> None:
    for path in store.glob("*.bin"):
        with path.open("rb", buffering=0) as file:
            while file.read(2**22):
                pass
