"""The command that proposes a config."""

from collections.abc import Callable

COMMANDS: tuple[Callable[..., None], ...] = ()
