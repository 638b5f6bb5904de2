"""Exports that are known by their columns: analytics vendors', web servers' and XES."""

import re
from dataclasses import dataclass

from streammix.logs.proposal.roles import Column
from streammix.logs.requests import GA4_ORDER

Choices = str
"""Columns in the order of preference, between bars."""


@dataclass(frozen=True)
class Export:
    name: str
    marks: tuple[Choices, ...]
    """It has one of each of these."""
    session: tuple[Choices, ...]
    """Those that the log has identify a session together."""
    time: tuple[Choices, ...]
    state: Choices
    user: Choices = ""
    """Stands in where the log has no session ids."""
    order: tuple[str, ...] = ()
    no_session: tuple[str, ...] = ()
    """Session ids that the vendor gives to events outside any."""
    noise: tuple[Choices, tuple[str, ...]] = ("", ())
    """A column, and its values for rows that are nothing that a visitor did."""


_VISITOR = "ip|c-ip", "user_agent|cs(User-Agent)"
EXPORTS = (
    Export(
        "GA4",
        marks=("user_pseudo_id", "event_name", "event_timestamp"),
        session=("user_pseudo_id", "event_params.ga_session_id|ga_session_id"),
        user="user_pseudo_id",
        time=("event_timestamp",),
        state="event_name|event_params.page_location|page_location",
        order=GA4_ORDER,
    ),
    Export(
        "Snowplow",
        marks=("domain_userid|domain_sessionid", "collector_tstamp|derived_tstamp"),
        session=("domain_sessionid",),
        user="domain_userid",
        time=("derived_tstamp|dvce_created_tstamp|collector_tstamp",),
        state="page_urlpath|page_url|event_name|se_action|event",
        noise=("event_name|event", ("page_ping",)),
    ),
    Export(
        "Amplitude",
        marks=("amplitude_id|device_id", "event_type", "event_time|client_event_time"),
        session=("amplitude_id|device_id", "session_id"),
        user="amplitude_id|device_id",
        time=("event_time|client_event_time",),
        state="event_type",
        no_session=("-1",),
    ),
    Export(
        "PostHog",
        marks=("distinct_id", "event", "timestamp"),
        session=("properties.$session_id|$session_id",),
        user="distinct_id",
        time=("timestamp",),
        state="event|properties.$pathname|properties.$current_url",
        noise=("event", ("$pageleave", "$feature_flag_called", "$identify", "$set", "$web_vitals")),
    ),
    Export(
        "Mixpanel",
        marks=("properties.distinct_id|distinct_id", "event|event_name", "properties.time|time"),
        session=("properties.$session_id|properties.session_id|session_id",),
        user="properties.distinct_id|distinct_id",
        time=("properties.time|time",),
        state="event|event_name|properties.current_url_path|properties.$current_url",
    ),
    Export(
        "Segment",
        marks=("anonymousId|anonymous_id", "messageId|message_id|receivedAt|received_at|sent_at"),
        session=("anonymousId|anonymous_id", "context.sessionId|context_session_id|session_id"),
        user="anonymousId|anonymous_id",
        time=("timestamp|originalTimestamp|original_timestamp|receivedAt|received_at",),
        state="event|name|properties.path|path|context.page.path|context_page_path",
        noise=("type", ("identify", "group", "alias")),
    ),
    Export(
        "an access log",
        marks=("ip", "request", "protocol", "status"),
        session=(),
        user="ip",
        time=("time",),
        state="path",
    ),
    Export(
        "an access log",
        marks=("c-ip", "cs-uri-stem|cs-uri", "date", "time"),
        session=(),
        user="c-ip",
        time=("date", "time"),
        state="cs-uri-stem|cs-uri",
    ),
    Export(
        "a process log",
        marks=("case:concept:name", "concept:name"),
        session=("case:concept:name",),
        time=("time:timestamp",),
        state="concept:name",
    ),
)

_SNOWPLOW_WIDTH = 131
_SNOWPLOW_PLACES = {
    3: "collector_tstamp",
    4: "dvce_created_tstamp",
    5: "event",
    12: "user_id",
    15: "domain_userid",
    29: "page_url",
    35: "page_urlpath",
    123: "domain_sessionid",
    124: "derived_tstamp",
    126: "event_name",
}


def recognise(columns: list[Column]) -> Export | None:
    return next((x for x in EXPORTS if all(among(mark, columns) for mark in x.marks)), None)


def among(choices: Choices, columns: list[Column]) -> list[Column]:
    """Those that have values. Warehouses change names' case, and put _ for a dot or a $."""
    named = {_plain(each.name): each for each in reversed(columns)}
    found = (named.get(_plain(name)) for name in choices.split("|") if name)
    return list(dict.fromkeys(each for each in found if each and each.distinct))


def visitor_in(export: Export, columns: list[Column]) -> list[Column]:
    """A server knows a visitor only by address and browser."""
    parts = _VISITOR if export.user in _VISITOR[0].split("|") else (export.user,)
    visitor = [found[0] for choices in parts if (found := among(choices, columns))]
    if len(visitor) < 2:
        return visitor
    # A browser that seldom comes twice from an address that does is being rotated, and is no id.
    rows, pairs = len(visitor[0].text), len(set(zip(*(x.text for x in visitor), strict=True)))
    return visitor[:1] if 2 * visitor[0].distinct <= rows < 2 * pairs else visitor


def names_for(width: int) -> list[str]:
    """For a file with no header. Snowplow's enriched events are such files."""
    known = _SNOWPLOW_PLACES if width == _SNOWPLOW_WIDTH else {}
    return [known.get(at, f"column_{at + 1}") for at in range(width)]


def _plain(name: str) -> str:
    return re.sub(r"[._$]+", "_", name.casefold()).strip("_")
