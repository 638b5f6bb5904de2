"""Logs whose sessions have users and attributes, and independent queries on them."""

import numpy as np
import polars as pl

from support import shop_log

REDUCED = {
    "device": "first",
    "coupon": "last",
    "revenue": "sum",
    "bought": "any",
    "cheapest": {"column": "revenue", "reduce": "min"},
    "dearest": {"column": "revenue", "reduce": "max"},
    "basket": {"column": "revenue", "reduce": "mean"},
}


def people_log(sessions=400, users=90, seed=0, **options):
    """Shuffled events. Values change within sessions, and many are empty; so are some users."""
    log, random = shop_log(sessions, seed=seed, **options), np.random.default_rng(seed)
    log = log.select("session_id", "state", "timestamp", "true_cluster")
    session = log["session_id"].rle_id().to_numpy()

    def sometimes(values, chance):
        return pl.Series(values).set(pl.Series(random.random(log.height) > chance), None)

    return log.with_columns(
        user_id=sometimes(
            np.char.add("u", random.integers(users, size=sessions).astype(str))[session], 0.7
        ),
        device=sometimes(random.choice(["phone", "desktop", "=cmd"], log.height), 0.6),
        coupon=sometimes(random.integers(1, 10**6, log.height), 0.3),
        revenue=sometimes(random.integers(1, 10**4, log.height) / 8, 0.2),
        bought=sometimes(random.random(log.height) < 0.1, 0.9),
    ).sample(fraction=1, shuffle=True, seed=seed)


def by_session(log):
    time, known = (
        pl.col("timestamp").dt.cast_time_unit("ns"),
        lambda name: pl.col(name).drop_nulls(),
    )
    sessions = log.sort("timestamp").group_by("session_id")
    return sessions.agg(
        session_start=time.min(),
        session_end=time.max(),
        events=pl.len().cast(pl.Int32),
        duration=(time.max() - time.min()).dt.total_microseconds() / 1e6,
        entry_state=pl.col("state").first(),
        last_state=pl.col("state").last(),
        device=known("device").first(),
        coupon=known("coupon").last(),
        revenue=pl.col("revenue").sum(),
        bought=pl.col("bought").any(),
        cheapest=pl.col("revenue").min(),
        dearest=pl.col("revenue").max(),
        basket=pl.col("revenue").mean(),
        user_id=known("user_id").first(),
    ).sort("session_id")
