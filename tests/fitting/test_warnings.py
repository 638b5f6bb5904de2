"""What is allowed, but probably not meant, is said."""

import polars as pl
import pytest

from support import run, shop_log

LOG = shop_log(40)


@pytest.mark.parametrize(
    ("log", "sections", "words"),
    [
        (LOG.with_columns(pl.col("timestamp").dt.date()), {}, "count as 43,200 s"),
        (LOG.with_columns(pl.col("timestamp").dt.truncate("10s")).reverse(), {}, "newest first"),
        (LOG, {"states": {"keep": ["home", "prodcut"]}}, "'prodcut'"),
        (LOG, {"model": {"clusters": 2, "names": {1: "most"}}}, "fit.start_from"),
        (LOG, {"input": {"before": "2025-01-05"}, "model": {"exit": True}}, "sessions.timeout"),
        (
            LOG.with_columns(label=pl.col("true_cluster").replace_strict({1: "a"}, default="A")),
            {"input": {"label": "label"}, "model": {"clusters": 2}},
            "labels 'A', 'a'",
        ),
    ],
    ids=["dates", "ties", "keep", "names", "cut", "labels"],
)
def test_a_likely_mistake_gets_a_warning(tmp_path, log, sections, words):
    assert words in "".join(run(tmp_path, log, **sections).summary["warnings"])


def test_a_sound_log_gets_none_in_either_order(tmp_path):
    assert run(tmp_path, LOG.reverse()).summary["warnings"] == []
