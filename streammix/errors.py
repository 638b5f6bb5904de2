"""What can go wrong. Each message names the cause and the cure."""


class StreammixError(Exception):
    """The base of every error that streammix raises on purpose."""

    exit_status = 1


class InputError(StreammixError, ValueError):
    """Something that the user gave cannot be used."""

    exit_status = 2


class ConfigError(InputError):
    """A setting is unknown, out of range, or at odds with another or with the data."""


class LogError(InputError):
    """A log cannot be read, or holds nothing to fit."""


class ModelError(InputError):
    """A model is missing, malformed, or of a newer format."""


class StoreError(InputError):
    """A store is damaged, or of a newer format."""


class OutputError(StreammixError):
    """Results cannot be written: the folder is in use, read-only or full."""


class ConflictError(OutputError):
    """Another writer committed first."""

    def __str__(self) -> str:
        return (
            f"Another streammix changed {self.args[0]} while this one was running. Its work "
            "stands, and nothing is damaged. Run again."
        )


class UnavailableError(StreammixError):
    """Object storage or a log file failed in a way that a later try may not meet."""


class SchedulerError(StreammixError):
    """The Dask cluster cannot be reached, or cannot do the work."""


class DriftError(StreammixError):
    """The clusters have moved more than the settings allow. The results are still written."""

    exit_status = 3
