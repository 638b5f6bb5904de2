"""The date and the zone in a written time. A column has few distinct ones, so Python reads them."""

import calendar
import re
from collections.abc import Iterable
from datetime import date, datetime
from zoneinfo import ZoneInfo

from streammix.errors import LogError
from streammix.wording import quoted

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NAMED = {
    name[:length]: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for length in (3, 4, len(name))
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*")
_THREE_NUMBERS = re.compile(r"([0-9]{1,4}) ?[-/.] ?([0-9]{1,2}) ?[-/.] ?([0-9]{1,4})\.?")
_OFFSET = re.compile(r"(?:z|utc?|gmt)?\s*(?:([+-])([01]?\d)(?::?([0-5]\d))?)?(?:\s*(?:utc|gmt))?")
_CENTURY_TURNS = 69  # As POSIX has it.


def readings(text: str) -> dict[str, date]:
    """The date under each order that makes one of it; under "" if the order does not matter."""
    text = _WEEKDAY.sub("", text.strip(" ,").lower())
    if match := _THREE_NUMBERS.fullmatch(text):
        one, two, three = match.groups()
        if len(one) == 4:
            return _valid({"": (one, two, three)})
        orders = {"dmy": (three, two, one), "mdy": (three, one, two)}
        return _valid(orders | ({"ymd": (one, two, three)} if len(three) <= 2 else {}))
    if re.fullmatch("[0-9]{8}", text):
        return _valid({"": (text[:4], text[4:6], text[6:])})
    words = re.findall("[a-z]+|[0-9]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(of|at)\b", "", text))
    months = [str(_MONTH_NAMED[word]) for word in words if word in _MONTH_NAMED]
    numbers = [word for word in words if word.isdigit()]
    if (len(months), len(numbers), len(words)) != (1, 2, 3):
        return {}
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    return _valid({"": (year, months[0], day)})


def _valid(candidates: dict[str, tuple[str, str, str]]) -> dict[str, date]:
    found = {}
    for order, (year, month, day) in candidates.items():
        if len(year) not in (2, 4) or len(day) > 2 or not 1 <= int(month) <= 12:
            continue
        full = int(year) + (0 if len(year) == 4 else 2000 if int(year) < _CENTURY_TURNS else 1900)
        if full and 1 <= int(day) <= calendar.monthrange(full, int(month))[1]:
            found[order] = date(full, int(month), int(day))
    return found


def proofs(texts: Iterable[str]) -> dict[str, str]:
    """A date that can only be day first, under dmy; one only month first, under mdy.

    And one that could be either, under "?".
    """
    found: dict[str, str] = {}
    for text in texts:
        dates = {order: day for order, day in readings(text).items() if order in ("dmy", "mdy")}
        if dates:
            found.setdefault(next(iter(dates)) if len(dates) == 1 else "?", text)
    return found


def read_date(text: str, order: str | None, stated: bool, column: str) -> date | None:
    dates = readings(text)
    if "" in dates or not dates:
        return dates.get("")
    if order in dates or stated:
        return dates.get(order or "")
    dates.pop("ymd", None)
    if len(set(dates.values())) > 1:
        raise undecided(text, column)
    if order and dates:
        first = {"dmy": "day", "mdy": "month"}[order]
        raise LogError(
            f"{quoted(column)} has dates with the {first} first, but also {quoted(text)}. Export "
            "all of them alike, or set input.date_order, and the others are set aside."
        )
    return next(iter(dates.values()), None)


def undecided(text: str, column: str) -> LogError:
    return LogError(
        f"the date {quoted(text)} in {quoted(column)} may have the day or the month first, and no "
        "other date settles it. Set input.date_order to dmy or mdy."
    )


def read_offset(text: str, zone: str | None, column: str) -> int | None:
    """Seconds east of UTC; None if the text is no zone."""
    plain = re.sub(r"\s*[(\[].*[)\]]$", "", text).lower().replace("−", "-")
    if plain and (match := _OFFSET.fullmatch(plain)):
        seconds = 3600 * int(match[2] or 0) + 60 * int(match[3] or 0)
        return -seconds if match[1] == "-" else seconds
    if match := re.fullmatch(r"([+-]\d{4}) [a-z]{3,5}", plain):  # As Go writes it.
        return read_offset(match[1], zone, column)
    if not re.fullmatch("[A-Z]{2,4}T", text):
        return None
    for year in range(2030, 1969, -5) if zone else ():
        for month in (1, 7):
            sample = datetime(year, month, 15, tzinfo=ZoneInfo(zone or ""))
            if sample.tzname() == text and (offset := sample.utcoffset()) is not None:
                return int(offset.total_seconds())
    raise LogError(
        f"the times in {quoted(column)} end in {quoted(text)}, and such names are not unique. "
        "Set input.time_zone to the zone that uses it, such as America/Chicago."
    )
