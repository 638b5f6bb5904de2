"""How far each part of a cluster is pulled toward what all sessions do."""

from dataclasses import asdict, dataclass, fields


@dataclass(frozen=True)
class Shrinkage:
    """In observations, for each cluster and each state or context."""

    entry: float = 0.0
    route: float = 0.0
    exit: float = 0.0
    pace: float = 0.0
    memory: float = 0.0
    """From a cluster's context toward its own shorter one."""
    pooled_memory: float = 0.0
    """The same for the chain of all sessions, which `route` and `exit` pull toward."""

    @classmethod
    def uniform(cls, observations: float) -> "Shrinkage":
        return cls(*[observations] * len(fields(cls)))

    def saved(self) -> float | dict[str, float]:
        return self.entry if self == self.uniform(self.entry) else asdict(self)
