"""What must not change a result."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from streammix.engines import passes
from streammix.store import changes
from support import design_log, run

MODEL = {"clusters": "2-3"}


@pytest.fixture(scope="module")
def log():
    return design_log("2A", 9000)


@pytest.fixture(autouse=True)
def many_shards(monkeypatch):
    monkeypatch.setattr(changes, "_SMALLEST_CHUNK", 20_000)
    monkeypatch.setattr(passes, "_SMALLEST_THREADED_WORK", 0)


@pytest.mark.parametrize("fit", [{"starts": 6}, {"starts": 6, "search": "emem"}], ids=str)
def test_threads_memory_and_layout(tmp_path, log, fit):
    base = run(tmp_path / "base", log, model=MODEL, fit=fit, resources={"threads": 1})
    shuffled = log.sample(fraction=1, shuffle=True, seed=1).with_columns(part=pl.row_index() % 5)
    shuffled.write_parquet(tmp_path / "split", partition_by="part")
    for name, source, resources in [
        ("threads", log, {"threads": 5}),
        ("memory", log, {"threads": 2, "memory": "20MB"}),
        ("layout", tmp_path / "split", {"threads": 3}),
    ]:
        other = run(tmp_path / name, source, model=MODEL, fit=fit, resources=resources)
        assert other.model == base.model
        assert other.summary["candidates"] == base.summary["candidates"]
        assert_frame_equal(other.assignments, base.assignments, check_exact=True)


@pytest.mark.parametrize("dwell", ["exponential", "lognormal", "gamma"])
def test_the_unit_of_time(tmp_path, dwell):
    log = design_log("2A", 400)
    log = log.with_columns(
        pl.when(pl.row_index() % 50 == 0).then(0.0).otherwise("dwell").alias("dwell")
    )
    options = {"input": {"time": None, "dwell": "dwell"}, "model": {"clusters": 3, "dwell": dwell}}
    base = run(tmp_path / "base", log, **options)
    for factor in (1e-6, 1e6):
        other = run(tmp_path / str(factor), log.with_columns(pl.col("dwell") * factor), **options)
        assert other.assignments["cluster"].equals(base.assignments["cluster"])
        shift = -log.height * np.log(factor)
        assert other.log_likelihood == pytest.approx(base.log_likelihood + shift, abs=0.02)
