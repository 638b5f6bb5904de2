"""What an analyst would write with DuckDB and SciPy: the yardstick for every speed ratio.

It fits the same model with the same floor, and shares no code with streammix.
"""

from dataclasses import dataclass
from pathlib import Path

import duckdb
import numpy as np
from scipy import sparse

_FLOOR = 1e-6

# One window and one aggregation. The logs that it is given have no repeats to merge.
_QUERY = """
    select session_id, state, next_state, count(*) as jumps, sum(dwell) as seconds,
           bool_or(rank = 1) as first
    from (
        select session_id, state, lead(state) over w as next_state,
               row_number() over w as rank, {dwell} as dwell
        from read_parquet(?, hive_partitioning = false)
        window w as (partition by session_id order by {order})
    )
    group by all
"""


def reduce_log(folder: Path, threads: int, timed: bool = True) -> duckdb.DuckDBPyConnection:
    """A connection that holds each session's jump counts and dwell totals, as the table `cells`."""
    connection = duckdb.connect(config={"threads": threads})
    dwell = "(epoch_us(lead(timestamp) over w) - epoch_us(timestamp)) / 1e6" if timed else "0"
    query = _QUERY.format(dwell=dwell, order="timestamp" if timed else "position")
    connection.execute(f"create table cells as {query}", [f"{folder}/**/*.parquet"])
    return connection


@dataclass(frozen=True)
class Statistics:
    matrix: sparse.csr_array
    """A row a session: the first state, the jump counts, and the time in each state."""
    states: int
    timed: bool

    @classmethod
    def of(cls, connection: duckdb.DuckDBPyConnection, timed: bool = True) -> "Statistics":
        connection.execute(
            "create type states as enum (select distinct state from cells order by 1)"
        )
        states = connection.execute("select len(enum_range(null::states))").fetchall()[0][0]
        cells = connection.execute("""
            with sessions as (
                select session_id, row_number() over () - 1 as row
                from (select distinct session_id from cells)
            )
            select row, enum_code(state::states)::int as source, jumps, first,
                   coalesce(enum_code(next_state::states)::int, -1) as target,
                   coalesce(seconds, 0) as seconds
            from cells join sessions using (session_id)
        """).fetchnumpy()
        row, source, first, moved = (
            cells["row"],
            cells["source"],
            cells["first"],
            cells["target"] >= 0,
        )
        pair = states + source * states + cells["target"]
        parts = [(row[first], source[first], np.ones(first.sum()))]
        parts.append((row[moved], pair[moved], cells["jumps"][moved]))
        if timed:
            parts.append((row[moved], states + states**2 + source[moved], cells["seconds"][moved]))
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        shape = (row.max() + 1, states + states**2 + states * timed)
        index = rows.astype(np.int32), columns.astype(np.int32)
        return cls(sparse.csr_array((values, index), shape=shape), states, timed)

    def weights(self, sums: np.ndarray) -> np.ndarray:
        """The M-step. Both are [columns, clusters]."""
        states = self.states
        first, jumps, time = np.split(sums, [states, states + states**2])
        jumps = jumps.reshape(states, states, -1)
        possible = 1 - np.eye(states)[:, :, None] * self.timed
        of_first = np.log(_normalised(first, 0) * _normalised(first.sum(axis=0), 0))
        of_jumps = np.log(_normalised(jumps, 1, possible))
        if not self.timed:
            return np.vstack([of_first, of_jumps.reshape(states**2, -1)])
        rate = (jumps.sum(axis=1) + 1e-12) / (time + 1e-12)
        return np.vstack(
            [of_first, (of_jumps + np.log(rate)[:, None]).reshape(states**2, -1), -rate]
        )

    def expect(self, weights: np.ndarray) -> tuple[float, np.ndarray]:
        """The E-step: two sparse products, and a softmax in place with sessions along the rows."""
        scores = np.ascontiguousarray((self.matrix @ weights).T)
        best = scores.max(axis=0)
        scores -= best
        np.exp(scores, out=scores)
        total = scores.sum(axis=0)
        scores /= total
        return float(best.sum() + np.log(total).sum()), self.matrix.T @ scores.T

    def emem(self, clusters: int, seed: int = 0) -> float:
        """50 starts of 5 iterations, and the best to Aitken's 0.001 or 200 iterations."""
        random, best = np.random.default_rng(seed), (-np.inf, np.zeros(0))
        for _ in range(50 if clusters > 1 else 1):
            sums = self.matrix.T @ random.dirichlet(np.ones(clusters), self.matrix.shape[0])
            for _ in range(5 if clusters > 1 else 1):
                reached, sums = self.expect(self.weights(sums))
            best = max(best, (reached, sums), key=lambda each: each[0])
        history, sums = [best[0]], best[1]
        while len(history) <= 200 and not _converged(history):
            reached, sums = self.expect(self.weights(sums))
            history.append(reached)
        return history[-1]


def _normalised(counts: np.ndarray, axis: int, possible: np.ndarray | float = 1) -> np.ndarray:
    shares = np.maximum(counts / (counts.sum(axis=axis, keepdims=True) + 1e-300), _FLOOR)
    return shares / (shares * possible).sum(axis=axis, keepdims=True)


def _converged(history: list[float]) -> bool:
    steps = np.diff(history[-3:])
    if steps.size and abs(steps[-1]) <= 1e-14 * abs(history[-1]):
        return True
    return (
        steps.size == 2 and steps[1] < steps[0] and 0 <= steps[1] / (1 - steps[1] / steps[0]) < 1e-3
    )
