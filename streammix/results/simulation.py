"""Click logs drawn from a model."""

import math
import secrets
import shutil
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import polars as pl

from streammix.disk import PARTIAL_SUFFIX
from streammix.errors import ConfigError
from streammix.models.groups import Array
from streammix.models.model import Model
from streammix.models.sampling import draw_sessions
from streammix.remote import require_local
from streammix.results.simulated_people import People

_FIRST_DAY = int(datetime(2025, 1, 1, tzinfo=UTC).timestamp())
_DAY = 86400
_VISITS_AT_A_TIME = 2_000_000
_USUAL_VISITS, _MOST_VISITS_WITH_EXITS = (4, 25), 10_000
_LONGEST_SESSION = 2e11  # Seconds; the year stays below 9999.


@dataclass(frozen=True)
class Simulation:
    model: Model
    sessions: int
    visits: tuple[int, int] | None = None
    """Lengths are uniform in this range. By default a model's exits decide, or else 4 to 25."""
    days: int = 1
    labelled: float = 0.0
    """The share of sessions whose cluster is given in the column `label`."""
    seed: int = 0
    people: People | None = None

    def __post_init__(self) -> None:
        if self.sessions < 1 or self.days < 1 or self.seed < 0 or not 0 <= self.labelled <= 1:
            raise ConfigError("Simulate at least one session and day, with a share from 0 to 1.")
        if self.visits and not 1 <= self.visits[0] <= self.visits[1]:
            raise ConfigError("Give the visits as a range such as 4-25, with 1 at the least.")

    def table(self) -> pl.DataFrame:
        """All events, session by session."""
        return self._draw(self.sessions, 0, self.days, np.random.default_rng(self.seed))

    def write(self, folder: Path) -> int:
        """Parquet in a folder for each date, in time order; returns the number of events."""
        require_local(folder)
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise ConfigError(f"{folder} is not empty. Give --output a new or empty folder.")
        draft = folder.absolute().with_name(
            f".{folder.name}-{secrets.token_hex(4)}{PARTIAL_SUFFIX}"
        )
        try:
            events = self._write_parts(draft)
            draft.replace(folder)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        return events

    def _write_parts(self, folder: Path) -> int:
        typical = sum(self.visits or _USUAL_VISITS) / 2
        parts = min(math.ceil(self.sessions * typical / _VISITS_AT_A_TIME), self.sessions)
        random, events = np.random.default_rng(self.seed), 0
        for part in range(parts):
            sessions = self.sessions * (part + 1) // parts - self.sessions * part // parts
            days = self.days * part / parts, self.days * (part + 1) / parts
            table = self._draw(sessions, *days, random).sort("timestamp", maintain_order=True)
            dated = table.with_columns(date=pl.col("timestamp").dt.date())
            for (date,), day in dated.partition_by("date", as_dict=True, include_key=False).items():
                (folder / f"date={date}").mkdir(parents=True, exist_ok=True)
                with (folder / f"date={date}" / f"part-{part:05}.parquet").open("wb") as file:
                    day.write_parquet(file)
            events += table.height
        return events

    def _draw(
        self, sessions: int, first_day: float, last_day: float, random: np.random.Generator
    ) -> pl.DataFrame:
        model = self.model
        low, high = self.visits or (
            (_MOST_VISITS_WITH_EXITS,) * 2 if model.exits else _USUAL_VISITS
        )
        draw = draw_sessions(model, random.integers(low, high + 1, sessions), random)
        session = np.repeat(np.arange(sessions), np.diff(draw.offsets))
        dwell = np.ones(session.size) if draw.dwell is None else draw.dwell
        starts = _FIRST_DAY + random.uniform(first_day, last_day, sessions) * _DAY
        micros = _elapsed_micros(dwell, draw.offsets, session) + (starts * 1e6).astype(int)[session]
        digits = np.frombuffer(random.bytes(16 * sessions).hex().encode(), "S32")
        names = [name or str(number) for number, name in enumerate(model.names, start=1)]
        table = pl.DataFrame(
            {
                "session_id": pl.Series(digits).cast(pl.String).gather(session),
                "state": pl.Series(model.states, dtype=pl.String).gather(draw.state),
                "timestamp": pl.Series(micros).cast(pl.Datetime("us", "UTC")),
                **({} if draw.dwell is None else {"dwell": draw.dwell}),
                "true_cluster": (draw.cluster[session] + 1).astype(np.int32),
            }
        )
        if self.people:  # With draws of their own, so that they change no session.
            table = table.with_columns(
                **self.people.columns(model, draw, self.sessions, random.spawn(1)[0])
            )
        if not self.labelled:
            return table
        known = random.permutation(sessions) < round(self.labelled * sessions)
        label = np.where(known, draw.cluster, len(names))[session]
        return table.with_columns(label=pl.Series([*names, None], dtype=pl.String).gather(label))


def _elapsed_micros(dwell: Array, offsets: Array, session: Array) -> Array:
    """Since the session's start. At least one for each visit, so that times give the order."""
    if np.add.reduceat(dwell, offsets[:-1]).max() > _LONGEST_SESSION:
        raise ConfigError(
            "The model's dwells are too long for timestamps. Check its unit: seconds."
        )
    steps = np.maximum(np.rint(dwell * 1e6), 1).astype(np.int64)
    before = np.cumsum(steps) - steps  # May wrap around; the differences below are still right.
    return np.asarray(before - before[offsets[:-1]][session])
