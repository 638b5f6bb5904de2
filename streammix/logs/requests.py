"""Which columns the settings ask of a log. A further column to read is one more name here."""

from streammix.config import InputSettings
from streammix.logs.attributes import carried_columns
from streammix.logs.formats.sources import LogSource
from streammix.logs.rows import Request, RowAccount

GA4_ORDER = ("batch_page_id", "batch_ordering_id", "batch_event_index")
"""What orders the events that GA4 received together. Exports before July 2024 lack them."""


def request_for(settings: InputSettings, source: LogSource, batch_rows: int) -> Request:
    needed, columns = needed_columns(settings), columns_read(settings)
    return Request(
        settings,
        columns,
        batch_rows,
        RowAccount(source.path),
        optional=frozenset(columns) - frozenset(needed),
        prunes=True,
        is_shard=True,
    )


def columns_read(settings: InputSettings) -> list[str]:
    label = None if settings.label_file else settings.label
    extras = [
        *settings.order_columns,
        label,
        settings.censored,
        *carried_columns(settings),
        *settings.include,
        *settings.exclude,
    ]
    return list(dict.fromkeys(filter(None, [*needed_columns(settings), *extras])))


def needed_columns(settings: InputSettings) -> list[str]:
    """A file may lack the others."""
    clock = settings.time_columns or (
        [settings.dwell] if settings.dwell else settings.order_columns
    )
    return [*settings.session, *settings.state_columns, *clock]
