"""A scheduler and workers on the loopback address, each a process of its own."""

import os
import re
import sys
import time
from collections import Counter

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from benchmarks.clusters import cluster, kill
from buckets import latest_in, night, put
from people import REDUCED, people_log
from streammix.engines import roster
from streammix.engines.dask import DaskEngine, connect
from streammix.engines.placement import Placement
from streammix.engines.threads import Threads
from streammix.errors import SchedulerError
from streammix.fitting import ladder
from streammix.store import changes
from support import ROOT, command, design_log, refusal, run, shop_log, write_config

OPTIONS = {"model": {"clusters": "2-3", "criterion": "heldout"}, "fit": {"starts": 4}}


@pytest.fixture(scope="module")
def workers(tmp_path_factory, s3_server):
    """Started as the manual's recipe says, but for its host and folder."""
    recipe = re.search(
        r"(\w+)=(\w+) dask worker \S+ (.*)", (ROOT / "docs/operations.md").read_text()
    )
    variable, value, options = recipe.groups()
    with s3_server.in_use(), cluster(tmp_path_factory.mktemp("dask"), 0) as found:
        for _ in range(2):
            own = options.replace("/scratch", "scratch").split()
            found.start("worker", found.address, *own, **{variable: value})
        found.wait_for(2)
        yield found


@pytest.fixture
def many_shards(monkeypatch):
    monkeypatch.setattr(changes, "_SMALLEST_CHUNK", 3000)  # Enough for sums to be bunched.
    monkeypatch.setattr(ladder, "_ENTRIES_IN_MEMORY", 60_000)  # So that the last passes use shards.


def test_a_shared_folder_gives_the_local_result(tmp_path, workers, many_shards):
    design_log("2A", 4000).write_parquet(tmp_path / "logs", partition_by="true_cluster")
    spread = {"resources": {"scheduler": workers.address}}
    local = run(tmp_path / "local", tmp_path / "logs", **OPTIONS)
    found = run(tmp_path / "spread", tmp_path / "logs", **spread, **OPTIONS)
    assert found.model == local.model
    assert_frame_equal(found.assignments, local.assignments, check_exact=True)
    assert "'stat'" in refusal(tmp_path, tmp_path / "logs", input={"state": "stat"}, **spread)


def test_a_worker_that_cannot_see_the_output_is_named(tmp_path, workers, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Each process has its own working folder, so this path leads each to a place of its own.
    config = write_config(
        tmp_path,
        shop_log(5),
        output="/proc/self/cwd/out",
        resources={"scheduler": workers.address},
    )
    result = command("run", config)
    assert (result.exit_code, "must share the output folder" in result.stderr) == (1, True)


def test_only_a_bucket_is_shared_and_faults_change_nothing(
    tmp_path, workers, s3, bucket, many_shards, monkeypatch
):
    log = design_log("2A", 4000)
    for (kind,), events in log.group_by("true_cluster"):
        put(bucket, f"logs/{kind}.parquet", events)
    options = {"model": {"clusters": 3}, "fit": {"search": "emem", "starts": 2}}  # Many passes.
    local, spread, fetched = run(tmp_path, log, **options), DaskEngine.map, []

    def eventful(self, function, items, at_once=None):
        results, before = spread(self, function, items, at_once), self.traffic.fetched
        is_pass = getattr(function, "__name__", "") == "_run"
        for number, result in enumerate(results):
            if is_pass and len(fetched) == 4 and number == 0:
                kill(workers.processes[1])
                workers.add_worker("--no-nanny")
            yield result
        fetched.extend([self.traffic.fetched - before] * is_pass)

    monkeypatch.setattr(DaskEngine, "map", eventful)
    s3.fail(".", 0.05)
    night(tmp_path, bucket, resources={"scheduler": workers.address}, **options)
    found = latest_in(bucket, tmp_path)
    assert found.model == local.model
    assert_frame_equal(found.assignments, local.assignments, check_exact=True)
    assert len(fetched) > 8
    assert any(fetched[4:])  # The lost worker's shards.
    assert Counter(map(bool, fetched))[False] > len(fetched) / 2


def test_users_attributes_and_covariates_need_only_the_bucket(
    tmp_path, workers, bucket, many_shards
):
    log = people_log(1200, users=300)
    ages = pl.DataFrame({"user_id": [f"u{number}" for number in range(250)], "age": range(250)})
    put(bucket, "logs/1.parquet", log)
    put(bucket, "ages.parquet", ages)
    ages.write_parquet(tmp_path / "ages.parquet")

    def options(table):
        source = {"user": "user_id", "attributes": REDUCED}
        return {
            "input": source | {"attribute_tables": {"path": table, "attributes": "age"}},
            "model": {"clusters": 2, "per": "user", "covariates": ["age", "device"]},
            "fit": {"starts": 4},
        }

    local = run(tmp_path, log, **options("ages.parquet"))
    spread = {"resources": {"scheduler": workers.address}}
    night(tmp_path, bucket, **spread, **options(f"{bucket}/ages.parquet"))
    found = latest_in(bucket, tmp_path)
    assert found.model == local.model
    assert_frame_equal(found.assignments, local.assignments, check_exact=True)
    for key in ("profiles", "users", "covariates"):
        assert found.summary[key] == local.summary[key]
    shards = [name for name in bucket.child("out/store").sizes() if name.startswith("shard")]
    assert len(shards) == len(list(tmp_path.glob("out/store/shard*"))) == 4


def _who(_):
    time.sleep(0.1)
    return os.getpid()


def test_late_workers_are_used_and_a_lost_cluster_is_reported(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(roster, "_PAUSED_SECONDS", 1)
    with cluster(tmp_path, 0) as own, connect(own.address, Threads(1), int) as engine:
        own.add_worker("--no-nanny", "--memory-limit", "10MB")
        with pytest.raises(SchedulerError, match="paused all workers"):
            list(engine.map(_who, range(100)))
        kill(own.processes[1])
        while engine.client.nthreads():
            time.sleep(0.05)
        own.add_worker("--no-nanny")
        results, seen = engine.map(_who, range(2000)), set()
        assert next(results) == own.processes[2].pid
        late = own.add_worker("--no-nanny")
        while len(seen) < 2:
            seen = {name for name, log in engine.client.run(_work_done).items() if log}
            next(results)
        assert late.poll() is None
        kill(own.processes[0])
        with pytest.raises(SchedulerError, match="has gone away"):
            list(results)
    assert "Traceback" not in capfd.readouterr().err


def _work_done(dask_worker):
    return dask_worker.state.executed_count + dask_worker.state.executing_count


def test_few_items_change_hands_when_workers_come_and_go():
    placement = Placement()

    def owners(**threads):
        placement.share_among(threads)
        return pl.Series([placement.owner(item, 300) for item in range(300)])

    three = owners(a=1, b=1, c=1)
    assert three.rle().struct.field("len").to_list() == [100, 100, 100]
    two = owners(a=1, c=1)
    assert set(three.filter(three != two)) == {"b"}
    more = owners(a=1, c=1, d=2)
    assert set(more.filter(more != two)) == {"d"}
    assert Counter(more) == pytest.approx({"a": 75, "c": 75, "d": 150}, abs=2)


def test_without_dask_the_message_says_how_to_get_it(tmp_path, s3, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    message = refusal(tmp_path, shop_log(5), resources={"scheduler": f"127.0.0.1:{s3.port}"})
    assert "streammix[dask]" in message
