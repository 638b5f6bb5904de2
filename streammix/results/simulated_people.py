"""Users and attributes for a simulated log, from the key `people` of a model's file."""

import json
from pathlib import Path
from typing import Annotated

import numpy as np
import polars as pl
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from streammix.errors import ModelError
from streammix.models.document import Probability
from streammix.models.groups import Array
from streammix.models.model import Model
from streammix.models.probabilities import choose, ladder
from streammix.models.sampling import SimulatedSessions

_OWN_COLUMNS = {"session_id", "state", "timestamp", "dwell", "true_cluster", "label", "date"}


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)


class Amount(_Strict):
    """On some of the events in one state, and log-normal. Lists are by cluster."""

    state: str
    chance: list[Probability]
    median: list[Annotated[float, Field(gt=0)]]
    spread: Annotated[float, Field(ge=0, le=10)] = 0.5


class People(_Strict):
    sessions_a_user: Annotated[float, Field(ge=1)] | None = None
    loyalty: Probability = 1
    """The chance that a session is in its user's own cluster, and not in a random one."""
    traits: dict[str, dict[str, list[Probability]]] = Field(default_factory=dict)
    """For each column and value, its share in each cluster."""
    amounts: dict[str, Amount] = Field(default_factory=dict)

    def columns(
        self, model: Model, draw: SimulatedSessions, total: int, random: np.random.Generator
    ) -> dict[str, pl.Series]:
        """For each event. total: the sessions of the whole log."""
        session, columns = np.repeat(np.arange(draw.cluster.size), np.diff(draw.offsets)), {}
        if self.sessions_a_user:
            users = self._users(model, draw.cluster, total / self.sessions_a_user, random)
            columns["user_id"] = pl.Series(users[session])
        for name, shares in self.traits.items():
            chosen = choose(ladder(np.array(list(shares.values())).T), draw.cluster, random)
            columns[name] = pl.Series(list(shares)).gather(chosen[session])
        for name, amount in self.amounts.items():
            cluster, size = draw.cluster[session], session.size
            values = np.array(amount.median)[cluster] * random.lognormal(0, amount.spread, size)
            has_one = draw.state == model.states.index(amount.state)
            has_one &= random.random(size) < np.array(amount.chance)[cluster]
            columns[name] = pl.Series(np.where(has_one, values.round(2), np.nan), nan_to_null=True)
        return columns

    def _users(
        self, model: Model, cluster: Array, users: float, random: np.random.Generator
    ) -> Array:
        is_loyal = random.random(cluster.size) < self.loyalty
        own = np.where(is_loyal, cluster, model.mixing.draw(cluster.size, random))
        sizes = np.ceil(model.mixing.weight * users).astype(np.int64).clip(1)
        return np.asarray(1 + (sizes.cumsum() - sizes)[own] + random.integers(sizes[own]))


def read_people(path: Path, model: Model) -> People | None:
    """Only a file that someone wrote has any."""
    if not path.is_file() or (given := json.loads(path.read_bytes()).get("people")) is None:
        return None
    try:
        people = People.model_validate(given)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, ("people", *first["loc"])))
        raise ModelError(f"{path} is not valid ({place}: {first['msg']}). Correct it.") from None
    lists = [own for shares in people.traits.values() for own in shares.values() or [[]]]
    lists += [own for each in people.amounts.values() for own in (each.chance, each.median)]
    if (
        any(len(own) != model.clusters for own in lists)
        or any(each.state not in model.states for each in people.amounts.values())
        or _OWN_COLUMNS & {*people.traits, *people.amounts}
    ):
        raise ModelError(
            f"{path} is not valid: under people, each list needs a value for each cluster, each "
            "state must be the model's, and each column needs a name of its own. Correct it."
        )
    return people
