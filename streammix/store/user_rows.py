"""A row for each user: the sum of the rows of the user's sessions, as a shard of its own."""

from dataclasses import dataclass

import numpy as np

from streammix.errors import LogError
from streammix.logs import ids
from streammix.logs.attributes import WEIGHT
from streammix.models.covariates import Covariates
from streammix.models.layout import JUMP, Layout
from streammix.store.attribute_values import AttributeValues
from streammix.store.attributes import LABEL, MISSING
from streammix.store.bundle import json_array
from streammix.store.columns import ShardColumns
from streammix.store.covariate_rows import Entries, entries_of
from streammix.store.rows import by_length, in_columns, joined_rows, take_rows
from streammix.store.shard_rows import read_rows
from streammix.store.users import Members, Piece
from streammix.wording import quoted
from streammix_kernels.accelerate import Array
from streammix_kernels.rows import Rows


@dataclass(frozen=True, eq=False)
class UserRows:
    """It travels to workers."""

    states: tuple[str, ...]
    statistics: tuple[str, ...]
    labels: list[str]
    attributes: AttributeValues
    design: Covariates | None

    @classmethod
    def on(
        cls,
        layout: Layout,
        labels: list[str],
        attributes: AttributeValues,
        design: Covariates | None,
    ) -> "UserRows":
        return cls(layout.states, layout.statistics, labels, attributes, design)

    def shard(self, members: Members) -> tuple[dict[str, Array], Entries | None]:
        """Its arrays, and its rows' covariates."""
        order, firsts = members.in_order()
        rows, columns = self._summed(members.pieces, order, firsts)
        users, sessions = by_length(rows), np.diff(firsts, append=order.size)
        rows = take_rows(rows, users)
        facts = {"hash": members.users.hashes, "sessions": sessions}
        for name in ("visits", "events"):
            facts[name] = np.add.reduceat(members.fact(name)[order], firsts, dtype=np.int64)
        if self.attributes.weight:
            totals = np.add.reduceat(members.fact(WEIGHT)[order], firsts, dtype=np.float64)
            facts[WEIGHT] = (totals / sessions).astype(np.float32)
        if self.labels:
            facts[LABEL.name] = self._label(members, order, firsts)
        arrays = {name: values[users] for name, values in facts.items()} | columns.arrays()
        arrays |= {"offsets": rows.offsets, "columns": rows.columns, "values": rows.values}
        arrays["key_offsets"], arrays["key_bytes"] = members.users.keys.take(users).pack()
        arrays |= {"by_hash": np.argsort(arrays["hash"]), LABEL.names_key: json_array(self.labels)}
        entries = self._covariates(members, order, firsts)
        return arrays, entries and Entries._make(each[:, users] for each in entries)

    def _summed(
        self, pieces: list[Piece], order: Array, firsts: Array
    ) -> tuple[Rows, ShardColumns]:
        slots = len(self.statistics)
        width, parts, cells = slots + len(self.states), [], []
        for block, chosen in pieces:
            shard = block.shard
            rows = take_rows(read_rows(shard), chosen)
            context, statistic, target = ShardColumns.read(shard).cells(
                block.state_map, self.statistics
            )
            cell = context * width + np.where(statistic == JUMP, slots + target, statistic)
            is_used = np.bincount(rows.columns, minlength=cell.size) > 0
            parts.append((rows, cell))
            cells.append(cell[is_used])
        used = np.unique(np.concatenate(cells))
        joined = joined_rows(
            [in_columns(rows, used.searchsorted(cell), used.size, False) for rows, cell in parts]
        )
        del parts
        joined = take_rows(joined, order)
        joined = joined._replace(offsets=joined.offsets[np.append(firsts, order.size)])
        summed = in_columns(joined, np.arange(used.size), used.size, merging=True)
        return summed, ShardColumns(list(self.states), self.statistics, *np.divmod(used, width))

    def _label(self, members: Members, order: Array, firsts: Array) -> Array:
        """A label on any of a user's sessions labels the user."""
        parts = []
        for block, rows in members.pieces:
            labels = block.with_labels(self.labels).rows().labels
            parts.append(labels[rows] if labels.size else np.full(rows.size, MISSING, np.int32))
        codes = np.concatenate(parts)[order]
        highest = np.maximum.reduceat(codes, firsts)
        lowest = np.minimum.reduceat(np.where(codes == MISSING, len(self.labels), codes), firsts)
        for user in np.flatnonzero((highest != MISSING) & (lowest != highest))[:1]:
            key = members.users.keys.take(user[None]).to_series().item()
            one, other = self.labels[lowest[user]], self.labels[highest[user]]
            raise LogError(
                f"The user {ids.shown(key)} has two labels, {quoted(one)} and {quoted(other)}. "
                "With model.per: user, give each user one label, or none."
            )
        return np.asarray(highest)

    def _covariates(self, members: Members, order: Array, firsts: Array) -> Entries | None:
        """Each is that of the user's first session that has one."""
        if not self.design:
            return None
        parts = [
            entries_of(self.design, self.attributes, block.shard, rows)
            for block, rows in members.pieces
        ]
        entries = Entries._make(np.hstack(each)[:, order] for each in zip(*parts, strict=True))
        places = np.arange(order.size) + order.size * ~entries.is_known
        first = np.minimum.reduceat(places, firsts, axis=1) % order.size
        return Entries._make(np.take_along_axis(each, first, axis=1) for each in entries)
