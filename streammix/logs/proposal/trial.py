"""Trying a proposed config on whole sessions from all over the log."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import polars as pl

from streammix.config import Config
from streammix.logs import ids, plausibility
from streammix.logs.events import FAULTS, LogReader
from streammix.logs.files import LogFile
from streammix.logs.rows import spread
from streammix.wording import counted, end_of

_PLACES = 256  # Some 30 MB of text, or half a million rows of Parquet: a second or two.
_BATCH_ROWS, _MOST_EVENTS = 2**16, 200_000
_SESSIONS_SHOWN, _STATES_SHOWN, _ROOM = 3, 8, 30
_FEWEST_TO_JUDGE = 100


@dataclass
class TryOut:
    config: Config
    kept: pl.DataFrame = field(default_factory=pl.DataFrame)
    """All events read of some of the keys."""
    states: set[str] = field(default_factory=set)
    eras: list[plausibility.Era] = field(default_factory=list)
    events_read: int = 0
    largest: Counter[str] = field(default_factory=Counter)
    """The events of the keys that have most of some batch's."""
    set_aside: Counter[str] = field(default_factory=Counter)
    warnings: dict[str, None] = field(default_factory=dict)
    is_skimmed: bool = False

    @classmethod
    def of(cls, reader: LogReader, files: Sequence[LogFile]) -> "TryOut":
        chosen = spread(files, _PLACES)
        trial, one_in = cls(reader.config, is_skimmed=len(chosen) < len(files)), 1
        for file in chosen:
            for batch in reader.read(file, _BATCH_ROWS, _PLACES // len(chosen)):
                trial.set_aside.update(batch.set_aside)
                trial.warnings |= dict.fromkeys(batch.warnings)
                trial.is_skimmed |= batch.is_skimmed
                if not (events := batch.events).height:
                    continue
                values = events["state"].fill_null("")
                distinct = values.unique().to_list()
                names = batch.state_names(distinct)
                trial.states.update(filter(None, names))
                trial.events_read += events.height
                trial.largest.update(dict(events["key"].value_counts(sort=True).head(3).rows()))
                if batch.calendar:
                    trial.eras += plausibility.eras_in(events["time"].to_numpy())
                states = values.replace_strict(distinct, names, return_dtype=pl.String)
                both = [trial.kept, events.with_columns(states)]
                trial.kept = pl.concat(both, how="diagonal_relaxed")
                one_in *= 2 if trial.kept.height > _MOST_EVENTS else 1
                trial.kept = trial.kept.filter(pl.col("key").hash() % one_in == 0)
        return trial

    @cached_property
    def paths(self) -> pl.DataFrame:
        """Each session's key and states."""
        clocks = [name for name in self.kept.columns if name.startswith(("time", "order"))]
        events, part = self.kept.sort("key", *clocks, maintain_order=True), pl.lit(0)
        if gap := self.config.sessions.gap:
            pause = pl.col("time").diff() / (1 if events["time"].dtype.is_float() else 1e9)
            part = (pause > gap).fill_null(False).cum_sum()
        return events.group_by("key", part=part, maintain_order=True).agg("state")

    @property
    def single_share(self) -> float:
        return int((self.paths["state"].list.len() == 1).sum()) / self.paths.height

    @property
    def seldom_moves(self) -> bool:
        """Whether most sessions of several events stay in one state, and few steps leave one."""
        paths = self.paths["state"].filter(self.paths["state"].list.len() > 1)
        state = pl.element().fill_null("")
        jumps = paths.list.eval(state != state.shift()).list.sum()
        steps = int((paths.list.len() - 1).sum())
        return 2 * (jumps == 0).sum() > len(paths) >= _FEWEST_TO_JUDGE and 5 * jumps.sum() < steps

    def reading(self) -> list[str]:
        extent = "the whole log"
        if self.is_skimmed or self.kept.height < self.events_read:
            extent = "a sample" + ", in which sessions may be incomplete" * self.is_skimmed
        states = min(len(self.states), (self.config.states.top or len(self.states)) + 1)
        lines = [
            f"Tried on {extent}: {counted(self.kept.height, 'event')}, "
            f"{counted(self.paths.height, 'session')}, {counted(states, 'state')}. For example:"
        ]
        by_length = self.paths.sort(pl.col("state").list.len(), maintain_order=True)
        for at in spread(
            range(by_length.height // 4, by_length.height * 9 // 10 or 1), _SESSIONS_SHOWN
        ):
            key, path = by_length["key"][at], by_length["state"][at].fill_null("?")
            shown = " > ".join(end_of(state, _ROOM) for state in path.head(_STATES_SHOWN))
            lines.append(f"{ids.shown(key)}: {shown}{' > …' * (len(path) > _STATES_SHOWN)}")
        return lines

    def doubts(self) -> list[str]:
        """Why a run with this config would fail, or give nonsense."""
        faults = Counter({why: rows for why, rows in self.set_aside.items() if why in FAULTS})
        rows = self.events_read + faults.total()
        doubts = [
            f"{count / rows:.1%} of the rows tried are set aside as {reason}: {FAULTS[reason]}."
            for reason, count in faults.most_common(1)
            if faults.total() > self.config.input.max_set_aside * rows
        ]
        if not self.kept.height:
            return doubts or ["No row of the sample gives an event. Check the input settings."]
        doubts += plausibility.unasked_warnings(self.set_aside, self.events_read)
        # A part of a shuffled log has few events of any one session, but some ids come twice.
        sessions = self.paths.height
        is_judged = not self.is_skimmed or self.kept["key"].n_unique() == self.kept.height
        doubts += plausibility.shape_warnings(
            self.config, sessions * is_judged, self.kept.height, self.states
        )
        sizes, columns = self.kept["key"].value_counts()["count"], self.config.input.session
        for key in plausibility.odd_ids(self.largest, sizes, self.events_read):
            share = self.largest[key] / self.events_read
            doubts.append(plausibility.id_warning(", ".join(ids.parts(key)), columns, share))
        if self.eras and (found := plausibility.bulk_and_strays(self.eras))[1]:
            doubts.append(plausibility.strays_warning(*found))
        if "time" not in self.kept.columns:
            doubts += filter(None, [plausibility.padding_warning(self.kept)])
        elif self.config.sessions.duplicates == "keep":
            days = plausibility.copied_days(self.kept.drop("label", strict=False))
            doubts += [plausibility.copies_warning(days, bool(self.eras), [])] if days else []
        return doubts
