"""users/ and the moves between clusters agree with a query on the assignments."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from people import people_log
from streammix.results import users
from streammix.store import changes
from support import run

THREE = {"model": {"clusters": 3}, "fit": {"starts": 4}}


@pytest.mark.parametrize("by_gap", [False, True])
def test_users_and_their_moves(tmp_path, monkeypatch, by_gap):
    monkeypatch.setattr(changes, "_SMALLEST_CHUNK", 500)
    monkeypatch.setattr(users, "_CELLS_A_GROUP", 1000)
    log = people_log(days=30)
    if by_gap:
        options = {"input": {"session": "user_id"}, "sessions": {"gap": "30min"}}
        results = run(tmp_path, log.drop_nulls("user_id"), **options, **THREE)
    else:
        results = run(tmp_path, log, input={"user": "user_id"}, **THREE)
    sessions = results.assignments.drop_nulls("user_id").sort("session_start")
    expected = sessions.group_by("user_id").agg(
        *(pl.col(f"p_{k}").mean().alias(f"share_{k}") for k in (1, 2, 3)),
        *((pl.col("cluster") == k).sum().alias(f"sessions_{k}") for k in (1, 2, 3)),
        sessions=pl.len(),
        first_cluster=pl.col("cluster").first(),
        last_cluster=pl.col("cluster").last(),
        first_seen=pl.col("session_start").min(),
        last_seen=pl.col("session_end").max(),
    )
    found = pl.read_parquet(results.folder / "users").sort("user_id")
    assert len(list((results.folder / "users").iterdir())) > 1
    assert_frame_equal(found[expected.columns], expected.sort("user_id"), check_dtypes=False)
    shares = found["share_1", "share_2", "share_3"].to_numpy()
    assert (found["cluster"].to_numpy() == shares.argmax(axis=1) + 1).all()
    moves = np.zeros((3, 3))
    pairs = sessions.select("cluster", next=pl.col("cluster").shift(-1).over("user_id"))
    for one, other in pairs.drop_nulls().rows():
        moves[one - 1, other - 1] += 1
    summary = results.summary["users"]
    assert summary["moves"] == moves.tolist()
    assert (summary["users"], summary["returning"]) == (found.height, (found["sessions"] > 1).sum())
    assert summary["sessions_without_user"] == results.assignments["user_id"].null_count()
    assert by_gap or summary["sessions_without_user"]


def test_an_id_that_stands_for_no_one_is_pointed_out(tmp_path):
    log = people_log(users=300).with_columns(pl.col("user_id").str.replace(r"^u2\d\d$", "guest"))
    assert "The user 'guest' has" in run(tmp_path, log, input={"user": "user_id"}).stderr
