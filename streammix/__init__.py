"""Find the kinds of visitor in click logs, with mixtures of Markov chains."""

from importlib import import_module
from typing import TYPE_CHECKING

from streammix.errors import (
    ConfigError,
    ConflictError,
    DriftError,
    InputError,
    LogError,
    ModelError,
    OutputError,
    SchedulerError,
    StoreError,
    StreammixError,
    UnavailableError,
)
from streammix.version import __version__

__all__ = [
    "ConfigError",
    "ConflictError",
    "DriftError",
    "Figure",
    "InputError",
    "LogError",
    "MarkovClassifier",
    "MarkovMixture",
    "ModelError",
    "OutputError",
    "Run",
    "SchedulerError",
    "StoreError",
    "StreammixError",
    "StreammixWarning",
    "UnavailableError",
    "__version__",
    "run",
]

if TYPE_CHECKING:
    from streammix.api import Figure, MarkovClassifier, MarkovMixture, Run, StreammixWarning, run
else:

    def __getattr__(name: str) -> object:
        """The interface is loaded on first use, because every command imports this package."""
        if name in __all__:
            return getattr(import_module("streammix.api"), name)
        raise AttributeError(f"module 'streammix' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
