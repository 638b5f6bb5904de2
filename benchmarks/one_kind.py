"""Logs that no mixture describes: one chain with a real log's memory and dwells, and the like."""

from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.workloads import PUBLIC_DATA, msnbc

_LONGEST = 500
_SOURCES = {
    "ga_hits": ("ga_hits.csv", ["fullVisitorId", "visitId"], "contentGroup2", "time"),
    "receipt": ("receipt.csv", ["case:concept:name"], "concept:name", "time:timestamp"),
}


def real_visits(name: str, root: Path) -> pl.DataFrame:
    """session, state and dwell, in order. MSNBC has no times, so it borrows ga_hits' dwells."""
    if name == "MSNBC":
        events = (
            pl.read_parquet(msnbc(root).logs).sort("position").rename({"session_id": "session"})
        )
        visits = _merged(events.select("session", "state", ms=0))
        dwells = (
            real_visits("ga_hits", root)["dwell"]
            .drop_nulls()
            .sample(visits.height, with_replacement=True, seed=0)
        )
        return visits.with_columns(dwell=dwells * (1 + pl.col("state").cast(int) % 3))
    file, ids, state, time = _SOURCES[name]
    table = pl.read_csv(PUBLIC_DATA / file, infer_schema=False)
    clock = (
        pl.col(time).cast(int)
        if name == "ga_hits"
        else pl.col(time).str.to_datetime(time_zone="UTC").dt.epoch("ms")
    )
    events = table.select(session=pl.concat_str(ids, separator="/"), state=state, ms=clock)
    return _merged(events.sort("session", "ms", maintain_order=True))


def twin(visits: pl.DataFrame, order: int, sessions: int, seed: int) -> pl.DataFrame:
    """Each next state, or the end, is redrawn from the log's own, given the last one or two."""
    random, names = np.random.default_rng(seed), visits["state"].unique().sort()
    size, state = len(names) + 1, names.search_sorted(visits["state"]).to_numpy().astype(int) + 1
    first = (visits["session"] != visits["session"].shift()).fill_null(True).to_numpy()
    before = np.where(first, 0, np.roll(state, 1)) * (order > 1)
    following = _Urn(before * size + state, np.where(np.roll(first, -1), 0, np.roll(state, -1)))
    known = visits["dwell"].is_not_null().to_numpy()
    # A state that is only ever the last has no dwell, and needs none.
    dwells = _Urn(np.append(state[known], size), np.append(visits["dwell"].to_numpy()[known], 0))
    alive, now, steps = np.arange(sessions), random.choice(state[first], sessions), []
    last = np.zeros(sessions, int)
    while alive.size and len(steps) < _LONGEST:
        steps.append(
            pl.DataFrame({"session": alive, "state": now, "dwell": dwells.draw(now, random)})
        )
        last, now = now * (order > 1), following.draw(last * size + now, random)
        alive, last, now = alive[now > 0], last[now > 0], now[now > 0]
    drawn = pl.concat(steps).sort("session", maintain_order=True)
    return as_log(drawn.with_columns(state=names.gather(drawn["state"] - 1)), random)


def with_real_shape(log: pl.DataFrame, means: np.ndarray, root: Path, seed: int) -> pl.DataFrame:
    """A simulated log, with dwells of ga_hits' shape around these means."""
    random, real = np.random.default_rng(seed), real_visits("ga_hits", root).drop_nulls()
    shape = real.select(pl.col("dwell") / pl.col("dwell").mean().over("state"))["dwell"].drop_nans()
    dwell = means * random.choice(shape.to_numpy(), log.height)
    return as_log(log.select("state", session="session_id", dwell=dwell), random)


def as_log(visits: pl.DataFrame, random: np.random.Generator) -> pl.DataFrame:
    """From session, state and dwell, with each session's visits together; timed in milliseconds."""
    number = visits["session"].rle_id().to_numpy()
    starts = 1_735_689_600_000 + random.integers(0, 30 * 86_400_000, number[-1] + 1)
    ms = np.rint(visits["dwell"].to_numpy() * 1000).astype(int)
    before = ms.cumsum() - ms
    starts -= before[np.flatnonzero(np.diff(number, prepend=-1))]
    timestamp = pl.Series(before + starts[number]).cast(pl.Datetime("ms", "UTC"))
    return visits.select(
        session_id=pl.col("session").cast(pl.String), state="state", timestamp=timestamp
    )


def _merged(events: pl.DataFrame) -> pl.DataFrame:
    visits = events.filter(
        (pl.col("state") != pl.col("state").shift().over("session")).fill_null(True)
    )
    dwell = (pl.col("ms").shift(-1) - pl.col("ms")).over("session") / 1000
    return visits.select("session", "state", dwell=dwell)


class _Urn:
    """Values by key, to draw from with replacement."""

    def __init__(self, keys: np.ndarray, values: np.ndarray) -> None:
        order = np.argsort(keys, kind="stable")
        self._bounds, self._values = (
            keys[order].searchsorted(np.arange(keys.max() + 2)),
            values[order],
        )

    def draw(self, keys: np.ndarray, random: np.random.Generator) -> np.ndarray:
        low, high = self._bounds[keys], self._bounds[keys + 1]
        return self._values[low + (random.random(keys.size) * (high - low)).astype(int)]
