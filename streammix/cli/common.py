"""What all commands share: options, the way they end, and how settings are read."""

import os
import signal
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streammix.errors import StreammixError
from streammix.wording import redacted

if TYPE_CHECKING:
    from streammix.cli.display import Display
    from streammix.config import Config


class LogFormat(StrEnum):
    auto = "auto"
    plain = "plain"
    json = "json"


ConfigPath = Annotated[Path, typer.Argument(metavar="CONFIG", help="The YAML settings.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a setting; may be repeated."),
]
LogOption = Annotated[
    LogFormat,
    typer.Option(
        "--log-format",
        envvar="STREAMMIX_LOG_FORMAT",
        help="Progress on stderr: bars on a terminal (auto), plain lines, or JSON lines.",
    ),
]


class _Terminated(BaseException):
    pass


def _terminate(*_: object) -> None:
    raise _Terminated


@contextmanager
def reporting(log_format: LogFormat = LogFormat.auto) -> Iterator["Display"]:
    """Show progress, and turn an expected failure into a message and an exit status."""
    from streammix.cli.display import make_display

    display, in_main = (
        make_display(log_format),
        threading.current_thread() is threading.main_thread(),
    )
    handler = signal.signal(signal.SIGTERM, _terminate) if in_main else None
    try:
        yield display
    except StreammixError as error:
        display.fail(str(error), error.exit_status)
        raise typer.Exit(error.exit_status) from None
    except (OSError, MemoryError) as error:
        if isinstance(error, BrokenPipeError):  # As under `| head`; Click ends quietly.
            raise
        display.fail(_of_the_machine(error), 1)
        raise typer.Exit(1) from None
    except (KeyboardInterrupt, _Terminated) as stop:
        status = 128 + (signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT)
        display.fail("Stopped. Earlier results are untouched; run again to resume.", status)
        raise typer.Exit(status) from None
    except Exception:
        if log_format is not LogFormat.json:
            raise
        display.fail(redacted(traceback.format_exc()), 1)
        raise typer.Exit(1) from None
    finally:
        display.close()
        if handler is not None:
            signal.signal(signal.SIGTERM, handler)


def _of_the_machine(error: OSError | MemoryError) -> str:
    if isinstance(error, MemoryError):
        return "The machine has run out of memory. Lower resources.memory or resources.threads."
    place = f" ({error.filename})" if error.filename else ""
    reason = redacted(error.strerror or str(error))
    return f"A file cannot be read or written{place}: {reason}. Mend that, and run again."


def load(path: Path, overrides: list[str] | None) -> "Config":
    from streammix.config import load_config

    config = load_config(path, overrides or ())
    limit_threads(config.resources.threads)
    return config


def limit_threads(threads: object) -> None:
    """Polars and BLAS size their pools when first imported, so this must come before that."""
    from streammix.engines.cpus import usable_cpus

    count = threads if type(threads) is int and threads > 0 else usable_cpus()
    os.environ.setdefault("POLARS_MAX_THREADS", str(count))
    os.environ.setdefault("OPENBLAS_NUM_THREADS", str(count))
