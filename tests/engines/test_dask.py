import subprocess
import sys

import pytest
from distributed import Client, LocalCluster
from polars.testing import assert_frame_equal

from streammix.engines.dask import DaskEngine
from streammix.fitting import race
from streammix.store import changes
from support import design_log, refusal, run, shop_log


@pytest.fixture(scope="module")
def cluster():
    """A scheduler, and two workers that are processes of their own."""
    quiet = {"dashboard_address": None, "host": "127.0.0.1", "processes": True}
    with LocalCluster(n_workers=0, **quiet) as scheduler, Client(scheduler) as client:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            yield scheduler.scheduler_address, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_cluster_gives_the_local_result_even_if_a_worker_dies(tmp_path, cluster, monkeypatch):
    monkeypatch.setattr(changes, "_SMALLEST_CHUNK", 15_000)
    monkeypatch.setattr(race, "_ENTRIES_IN_MEMORY", 60_000)  # So that the last passes use shards.
    log, (address, workers) = design_log("2A", 6000), cluster
    log.write_parquet(tmp_path / "logs", partition_by="true_cluster")
    options = {"model": {"clusters": "2-3", "criterion": "heldout"}, "fit": {"starts": 4}}
    local = run(tmp_path / "local", tmp_path / "logs", **options)
    assert "'stat'" in refusal(
        tmp_path / "bad",
        tmp_path / "logs",
        input={"state": "stat"},
        resources={"scheduler": address},
    )
    spread, passes = DaskEngine.map, []

    def counting(self, function, items, at_once=None):
        results = spread(self, function, items, at_once)
        yield next(results)
        passes.extend([1] * (getattr(function, "__name__", "") == "_run"))
        if name == "killed" and len(passes) == 8:
            workers[0].kill()
        yield from results

    monkeypatch.setattr(DaskEngine, "map", counting)
    for name in ("whole", "killed"):
        passes.clear()
        found = run(tmp_path / name, tmp_path / "logs", resources={"scheduler": address}, **options)
        assert len(passes) > 12
        assert found.model == local.model
        assert_frame_equal(found.assignments, local.assignments, check_exact=True)
    assert workers[0].wait() == -9


def test_without_dask_the_message_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    message = refusal(tmp_path, shop_log(5), resources={"scheduler": "tcp://127.0.0.1:8786"})
    assert "streammix[dask]" in message
