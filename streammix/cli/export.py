"""Commands that write a run's results in other forms."""

from collections.abc import Callable

COMMANDS: tuple[Callable[..., None], ...] = ()
