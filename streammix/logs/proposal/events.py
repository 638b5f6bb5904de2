"""Settings for a log with a row an event."""

from dataclasses import dataclass, field

import polars as pl

from streammix.config import StateSettings
from streammix.errors import LogError
from streammix.logs import plausibility
from streammix.logs.cleaning.joined_columns import joined_state
from streammix.logs.cleaning.states import cut_to_depth
from streammix.logs.cleaning.times import EPOCH_UNITS, is_epoch
from streammix.logs.proposal import exports, roles
from streammix.logs.proposal.document import Proposal
from streammix.logs.proposal.roles import Column
from streammix.logs.values import as_numbers
from streammix.wording import counted, listed, quoted

READABLE_STATES = 30
_ENOUGH_STATES, _WELL_FILLED = 3, 0.9
_ASSETS = r"(?i)\.(css|js|mjs|map|png|jpe?g|gif|svg|ico|webp|avif|woff2?|ttf|eot)(\?|$)"


@dataclass
class _Roles:
    session: list[Column]
    is_user: bool = False
    time: list[Column] = field(default_factory=list)
    states: list[Column] = field(default_factory=list)
    """The best first."""


def propose_events(columns: list[Column], path: str, proposal: Proposal) -> None:
    def given(key: str) -> list[Column]:
        names = proposal.values.get(f"input.{key}")
        wanted = names if isinstance(names, list) else [names]
        return [each for name in wanted for each in columns if each.name == name]

    export = exports.recognise(columns)
    known = _by_export(export, columns, proposal) if export else _Roles([])
    free = [c for c in columns if c not in given("state") + given("time") + given("dwell")]
    session = given("session") or known.session or roles.choose_session(free)
    free = [each for each in columns if each not in session]
    time = given("time")
    if session and not (time or given("dwell")):
        time = known.time or roles.choose_time(free, session)
    dwell = None if time else next(iter(given("dwell")), roles.choose_dwell(free))
    order = None if time or not session else roles.choose_order(free, session)
    free = [each for each in free if each not in (*time, dwell, order)]
    ranked = roles.rank_states(free, session) if session else []
    if not ranked and not (session and given("state")):
        raise LogError(
            f"{path} needs a column for the session and one for the state, and has "
            f"{listed(each.name for each in columns)}. If they are not split right, add "
            "--set input.delimiter=X, or --set input.format=sequences."
        )
    is_user = known.is_user if session == known.session else session[-1].is_user
    source = f"as in {export.name}; " if export and session == known.session else ""
    _propose_session(session, source, proposal)
    if is_user and time:
        proposal.add("sessions.gap", "30min", "the id is a user's, so a pause ends a session")
    states = given("state") or known.states or ranked[:1]
    _propose_state(states, [each for each in ranked if each not in states], proposal)
    if time:
        _propose_time(time, proposal)
    elif dwell:
        proposal.add("input.dwell", dwell.name, "how long each event lasted, by its name")
        unit = dwell.named_unit
        proposal.add("input.time_unit", unit or "s", "by the name" if unit else "assumed; check it")
    elif unread := next((each for each in free if each.seems_a_time), None):
        proposal.questions.append(
            f"{quoted(unread.name)} seems to hold times, such as {unread.example}, in a form that "
            "is not known. To use them, set input.time and input.time_format."
        )
    if order:
        proposal.add("input.order", order.name, "numbers the events of each session")


def _by_export(export: exports.Export, columns: list[Column], proposal: Proposal) -> _Roles:
    def each_of(parts: tuple[str, ...]) -> list[Column]:
        found = [exports.among(choices, columns) for choices in parts]
        return [each[0] for each in found] if all(found) else []

    session, time = each_of(export.session), each_of(export.time)
    is_chosen = "input.session" not in proposal.values
    if session and is_chosen:
        outside = [each for each in export.no_session if (session[-1].text == each).any()]
        if outside:
            reason = f"{export.name} gives the placeholder {outside[0]} to events outside sessions"
            proposal.exclude(session[-1].name, outside, reason)
    if time and (order := each_of(export.order)):
        proposal.add("input.order", [each.name for each in order], f"as {export.name} breaks ties")
    is_used = pl.repeat(True, len(columns[0].text), eager=True)
    for column in exports.among(export.noise[0], columns)[:1]:
        if noise := [each for each in export.noise[1] if (column.text == each).any()]:
            proposal.exclude(column.name, noise, "these rows are nothing that a visitor did")
            is_used = ~column.text.is_in(noise).fill_null(False)
    states = _export_state(exports.among(export.state, columns), is_used)
    if states and export.name == "an access log" and states[0].text.str.contains(_ASSETS).any():
        rule = {"regex": _ASSETS, "state": None}
        proposal.add("states.rules", [rule], "images, styles and scripts are no pages")
        proposal.add("sessions.missing_state", "skip_event")
    return _Roles(session or exports.visitor_in(export, columns), not session, time, states)


def _export_state(choices: list[Column], is_used: pl.Series) -> list[Column]:
    """The first that tells enough; or two that take turns, as Segment's tracks and pages do."""
    used = {each: each.text.filter(is_used) for each in choices}
    for column, text in used.items():
        is_filled = text.count() >= _WELL_FILLED * len(text)
        if is_filled and text.drop_nulls().n_unique() >= _ENOUGH_STATES:
            return [column]
        for other, rest in used.items():
            if not is_filled and (text.is_null() != rest.is_null()).all():
                return [column, other]
    return sorted(choices, key=lambda each: -each.distinct * each.filled)[:1]


def _propose_session(session: list[Column], source: str, proposal: Proposal) -> None:
    last, distinct = session[-1], len(set(zip(*(each.text for each in session), strict=True)))
    reason = f"{counted(distinct, 'value')} in a sample of {counted(len(last.text), 'row')}"
    if len(session) > 1:
        reason += "; neither column is enough alone"
    proposal.add("input.session", _names(session), source + reason)
    for column in session:
        if column.filled < 0.995:  # Up to half of input.max_set_aside needs no setting.
            reason = f"{1 - column.filled:.1%} of the sample belongs to no session"
            proposal.exclude(column.name, [None], reason)
        counts = column.text.drop_nulls().alias("id").value_counts(sort=True)
        suspects = counts.filter(pl.col("id").is_in(plausibility.PLACEHOLDERS))
        odd = plausibility.odd_ids(dict(suspects.rows()), counts["count"], len(column.text))
        if odd:
            proposal.exclude(column.name, odd, f"{listed(odd)} is a placeholder that many share")


def _propose_state(chosen: list[Column], others: list[Column], proposal: Proposal) -> None:
    state = Column(joined_state([each.text for each in chosen]), chosen[0].settings)
    reason = f"{counted(state.distinct, 'value')}, such as {state.example}"
    if runners_up := [c for c in others if 1 < c.distinct <= max(READABLE_STATES, len(c.text) / 2)][
        :3
    ]:
        offers = (f"{quoted(each.name)} ({each.distinct:,})" for each in runners_up)
        reason += f"; or try {', '.join(offers)}"
    proposal.add("input.state", _names(chosen), reason)
    if state.distinct > max(READABLE_STATES, 0.9 * state.text.count()):
        proposal.questions.append(
            f"Nearly every row has its own {listed(each.name for each in chosen)}, so that is "
            "hardly a state. Set input.state, or group its values with states.rules."
        )
    if state.distinct <= READABLE_STATES or proposal.section("states").keys() - {"rules"}:
        return
    if "states.rules" in proposal.values and not proposal.is_guess("states.rules"):
        return
    values = state.text.drop_nulls().unique()
    values = values.filter(~values.str.contains(_ASSETS)) if proposal.section("states") else values
    for separator in "/." if len(values) > READABLE_STATES else "":
        counts = {
            depth: cut_to_depth(values, StateSettings(depth=depth, separator=separator)).n_unique()
            for depth in (3, 2, 1)
        }
        depth = next(
            (each for each in counts if _ENOUGH_STATES <= counts[each] <= READABLE_STATES), 1
        )
        if _ENOUGH_STATES <= counts[depth] < len(values) / 2 and not state.is_numeric:
            reason = f"so many leading parts leave {counts[depth]} states"
            proposal.add("states.depth", depth, reason)
            proposal.add("states.separator", separator)
            break
    proposal.add("states.top", READABLE_STATES, "rarer states are pooled")


def _propose_time(columns: list[Column], proposal: Proposal) -> None:
    time, examples = columns[-1], " and ".join(each.example for each in columns)
    proposal.add("input.time", _names(columns), f"when each event happened, such as {examples}")
    if time.compact_format:
        proposal.add("input.time_format", time.compact_format, "the digits spell dates")
    elif time.is_numeric and time.reads_as_time:
        numbers = as_numbers(time.text, ".")
        unit = max(EPOCH_UNITS, key=lambda unit: is_epoch(numbers, unit).sum())
        proposal.add("input.time_unit", "auto", f"by their size, these are {unit} since 1970")
    elif time.is_numeric and time.named_unit:
        proposal.add("input.time_unit", time.named_unit, "small numbers; the unit is by the name")
    elif time.is_numeric and len(columns) == 1:
        proposal.add("input.time_unit", "auto", "set this: ns, us, ms, s, min, h or d")
    elif not time.text.str.contains(r"(:.*[+-]\d\d:?\d\d|Z|UTC|GMT)$").any():
        proposal.add("input.time_zone", "UTC", "the times name none; set it if they are local")


def _names(columns: list[Column]) -> str | list[str]:
    return [each.name for each in columns] if len(columns) > 1 else columns[0].name
