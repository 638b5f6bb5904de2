"""Each user's sessions and mix of clusters, and the moves from one session to the next."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from streammix.logs import ids
from streammix.logs.attributes import WEIGHT
from streammix.models.groups import Array
from streammix.models.model import Model
from streammix.progress import Progress
from streammix.results.assignments import write_part
from streammix.results.session_columns import as_times, beside
from streammix.results.summary import UserSummary
from streammix.storage import Storage
from streammix.store.dataset import Dataset
from streammix.store.posteriors import session_scores
from streammix.store.session_facts import NO_USER
from streammix.store.users import Members, UserGroup, user_groups
from streammix.wording import counted

_CELLS_A_GROUP = 4_000_000  # Sessions times clusters; a group then takes about 150 MB.
_FEWEST_CELLS_A_SESSION = 10  # Its key, times and order take as much as so many clusters.
_AT_ONCE = 2
# One id with a tenth of the sessions, among many ids, is seldom a person.
_ODD_SHARE, _MANY_USERS = 0.1, 100


class UserTally(NamedTuple):
    users: int
    returning: int
    """Those with several sessions."""
    loyal: int
    """Those with several sessions, all in one cluster."""
    sessions: int
    by_cluster: Array
    moves: Array
    """[from, to]"""
    largest: tuple[int, str]
    """The most sessions of any user, and that user's key."""


@dataclass(frozen=True, eq=False)
class UserScorer:
    """It travels to workers."""

    names: tuple[str | None, ...]
    weights: Array
    user_types: dict[str, str]
    calendar: bool

    @classmethod
    def of(cls, model: Model, dataset: Dataset) -> "UserScorer":
        weights = model.weights(dataset.layout)
        return cls(model.names, weights, dataset.attributes.user_types, dataset.calendar)

    def groups(self, dataset: Dataset) -> list[UserGroup]:
        size = _CELLS_A_GROUP // max(len(self.names), _FEWEST_CELLS_A_SESSION)
        return user_groups(dataset.blocks, dataset.sessions, size)

    def table(self, members: Members) -> tuple[pl.DataFrame, UserTally]:
        order, firsts = members.in_order()
        scores = [session_scores(block, rows, self.weights) for block, rows in members.pieces]
        posterior = np.concatenate([each.posterior for each in scores], axis=1)[:, order]
        del scores
        assigned, user, clusters = (
            posterior.argmax(axis=0),
            members.users.codes[order],
            len(posterior),
        )
        sessions = np.diff(firsts, append=order.size)
        shares = np.add.reduceat(posterior, firsts, axis=1) / sessions
        counts = np.bincount(assigned * firsts.size + user, minlength=clusters * firsts.size)
        counts, main = counts.reshape(clusters, -1), shares.argmax(axis=0).astype(np.int32)
        columns = [
            pl.Series("sessions", sessions),
            pl.Series("cluster", main + 1),
            pl.Series("cluster_name", self.names, pl.String).gather(main),
            *(pl.Series(f"share_{number}", each) for number, each in enumerate(shares, start=1)),
            *(pl.Series(f"sessions_{number}", each) for number, each in enumerate(counts, start=1)),
        ]
        shard, moves = members.pieces[0].block.shard, np.zeros(clusters**2)
        if "start" in shard:
            ends = np.maximum.reduceat(members.ends()[order], firsts)
            columns += [
                pl.Series("first_cluster", assigned[firsts] + 1, pl.Int32),
                pl.Series("last_cluster", assigned[firsts + sessions - 1] + 1, pl.Int32),
                as_times("first_seen", members.fact("start")[order[firsts]], self.calendar),
                as_times("last_seen", ends, self.calendar),
            ]
            later = np.flatnonzero(user[1:] == user[:-1]) + 1
            weights = members.fact(WEIGHT)[order[later]] if WEIGHT in shard else None
            pairs = assigned[later - 1] * clusters + assigned[later]
            moves = np.bincount(pairs, weights, clusters**2).astype(float)
        keys = members.users.keys.to_series()
        named = ~keys.str.starts_with(NO_USER)
        table = ids.decode(keys.filter(named), self.user_types)
        table = table.hstack(beside(table.columns, (each.filter(named) for each in columns)))
        sessions = sessions * named.to_numpy()
        return table, UserTally(
            users=table.height,
            returning=int((sessions > 1).sum()),
            loyal=int(((sessions > 1) & (counts.max(axis=0) == sessions)).sum()),
            sessions=int(sessions.sum()),
            by_cluster=np.bincount(main[sessions > 0], minlength=clusters),
            moves=moves.reshape(clusters, clusters),
            largest=(int(sessions.max()), keys[int(sessions.argmax())]),
        )


def write_users(model: Model, dataset: Dataset, folder: Storage, progress: Progress) -> UserSummary:
    dataset = dataset.under(model)
    scorer = UserScorer.of(model, dataset)
    groups, tallies = scorer.groups(dataset), []
    progress.begin("Following users", len(groups))
    write = partial(_write_part, scorer, folder)
    for tally in dataset.engine.map(write, enumerate(groups), at_once=_AT_ONCE):
        tallies += [tally] if tally else []
        progress.advance()
    summary = UserSummary(
        users=sum(each.users for each in tallies),
        returning=sum(each.returning for each in tallies),
        returning_in_one_cluster=sum(each.loyal for each in tallies),
        sessions_without_user=dataset.sessions - sum(each.sessions for each in tallies),
        by_cluster=np.sum([each.by_cluster for each in tallies], axis=0).tolist(),
        moves=np.sum([each.moves for each in tallies], axis=0).tolist(),
    )
    most, key = max(each.largest for each in tallies)
    if not summary.users:
        progress.warn("No session has a user. Check input.user.")
    elif summary.users >= _MANY_USERS and most > _ODD_SHARE * dataset.sessions:
        progress.warn(
            f"The user {ids.shown(key)} has {counted(most, 'session')}, of {dataset.sessions:,}. "
            "If that id stands for no one, leave it empty in the log."
        )
    return summary


def _write_part(
    scorer: UserScorer, folder: Storage, numbered: tuple[int, UserGroup]
) -> UserTally | None:
    number, group = numbered
    if not (members := group.members()):
        return None
    table, tally = scorer.table(members)
    write_part(table, scorer.user_types, folder, number)
    return tally
