"""From a log's distinct values to its states."""

import re
from collections.abc import Iterable
from functools import cached_property

import polars as pl

from streammix.config import Config, StateSettings
from streammix.config.states import StateRule
from streammix.errors import ConfigError
from streammix.logs.values import only_where, tidy_names
from streammix.wording import listed, quoted

MISSING_STATE = "(missing)"
_HOST = r"^([a-zA-Z][a-zA-Z0-9+.-]*:)?//[^/?#]*"
_ROUTE = r"^[^#]*#!?/([^?#]*)"
_GROUP = re.compile(r"\\([1-9])")
_FEW_VALUES, _MOST_KNOWN = 1000, 50_000


class StateNames:
    """Each value is trimmed, looked up, tried against the rules, and otherwise cut to its depth."""

    def __init__(self, config: Config) -> None:
        self._settings = config.states
        self._keeps_missing = config.sessions.missing_state == "keep"
        self._known: dict[str | None, str | None] = {}

    def __call__(self, values: list[str]) -> list[str | None]:
        return self.of(pl.Series(values, dtype=pl.String)).to_list()

    def of(self, values: pl.Series) -> pl.Series:
        """Null where the state is missing and the settings do not keep it."""
        if len(values) > _FEW_VALUES or values.dtype != pl.String:
            return self._found(values)
        # Many small files bring the same few values, and each step below costs more than a look-up.
        listed_here, known = values.to_list(), self._known
        if not known.keys() >= set(listed_here):
            states = self._found(values)
            if len(known) < _MOST_KNOWN:
                known.update(zip(listed_here, states, strict=True))
            return states
        return pl.Series(values.name, [known[value] for value in listed_here], pl.String)

    def _found(self, values: pl.Series) -> pl.Series:
        settings, text = self._settings, self._plain(values)
        # A null here means that nothing has matched yet, so a missing state goes by its name.
        states = text.replace_strict(self._lookup, default=None, return_dtype=pl.String)
        for rule in settings.rules:
            states = states.fill_null(self._apply(rule, text))
        rest = {"other": settings.other, "missing": MISSING_STATE}.get(settings.unmatched)
        states = states.fill_null(rest or cut_to_depth(text, settings))
        states = only_where(states, text.is_not_null() & (states != "")).fill_null(MISSING_STATE)
        return states if self._keeps_missing else only_where(states, states != MISSING_STATE)

    def misses_lookup(self, values: pl.Series) -> bool:
        return bool(self._lookup) and self._lookup.keys().isdisjoint(self._plain(values))

    def _plain(self, values: Iterable[str]) -> pl.Series:
        text = tidy_names(pl.Series(values, dtype=pl.String))
        return text.str.to_lowercase() if self._settings.fold_case else text

    @cached_property
    def _lookup(self) -> dict[str, str]:
        pairs: dict[str, str] = {}
        given = self._settings.lookup or {}
        states = tidy_names(pl.Series(list(given.values()), dtype=pl.String))
        for value, state in zip(self._plain(list(given)), states, strict=True):
            if value and pairs.setdefault(value, state or MISSING_STATE) != (
                state or MISSING_STATE
            ):
                raise ConfigError(
                    f"states.lookup gives {quoted(value)} two states, under spellings that differ "
                    "only in spaces or letter case. Keep one."
                )
        return pairs

    def _apply(self, rule: StateRule, text: pl.Series) -> pl.Series:
        states = pl.repeat(rule.state or MISSING_STATE, len(text), eager=True)
        if rule.exact:
            matches = text.is_in(self._plain(rule.exact).implode())
        elif rule.prefix:
            starts = [each.lower() if self._settings.fold_case else each for each in rule.prefix]
            tests = (text.str.starts_with(each) for each in pl.Series(starts).str.normalize("NFC"))
            matches = pl.select(pl.any_horizontal(map(pl.lit, tests))).to_series()
        else:
            pattern = ("(?i)" if self._settings.fold_case else "") + (rule.regex or "")
            matches = text.str.contains(pattern)
            if _GROUP.search(rule.state or ""):
                states = _with_groups(rule, text.str.extract_groups(pattern))
        return only_where(states, matches.fill_null(False))


def cut_to_depth(text: pl.Series, settings: StateSettings) -> pl.Series:
    """Of a URL, only the path counts; and a single-page app's route, with its # as one part."""
    depth, separator = settings.depth, settings.separator
    if depth is None:
        return text
    rooted = pl.repeat(False, len(text), eager=True)
    if separator == "/":
        text = text.str.replace(_HOST, "/")
        page, route = text.str.replace(r"(?s)[?#].*", ""), text.str.extract(_ROUTE)
        text = (page + "/#/" + route).fill_null(page)
        rooted = text.str.starts_with("/").fill_null(False)
    parts = text.str.split(separator).list.filter(pl.element() != "")
    cut = parts.list.head(min(depth, 2**31)).list.join(separator)
    return (separator + cut).zip_with(rooted, cut)


def _with_groups(rule: StateRule, groups: pl.Series) -> pl.Series:
    found = groups.struct.unnest()
    pieces = _GROUP.split(rule.state or "")
    states = pl.repeat(pieces[0], len(groups), eager=True)
    for number, after in zip(map(int, pieces[1::2]), pieces[2::2], strict=True):
        if number > found.width:
            raise ConfigError(
                f"In states.rules, the state {quoted(rule.state)} uses group {number}, which "
                f"{quoted(rule.regex)} does not have. Put that part in parentheses."
            )
        states = states + found.to_series(number - 1).fill_null("") + after
    return states


def case_warning(states: Iterable[str]) -> str | None:
    """For the states of a whole log."""
    spellings: dict[str, list[str]] = {}
    for state in sorted(states):
        spellings.setdefault(state.lower(), []).append(state)
    if not (alike := [names for names in spellings.values() if len(names) > 1]):
        return None
    return (
        f"Some states differ only in letter case, such as {listed(alike[0], 3)}, and are kept "
        "apart. Set states.fold_case: true to make them one."
    )
