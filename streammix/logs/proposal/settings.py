"""Proposed settings, each with its reason, and their YAML."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from streammix.config import InputSettings, StateSettings, parse_config
from streammix.config.values import PaddedNumber
from streammix.errors import LogError
from streammix.logs.cleaning.states import cut_to_depth
from streammix.logs.cleaning.times import EPOCH_UNITS, is_epoch
from streammix.logs.files import LogFile
from streammix.logs.formats import wide
from streammix.logs.proposal import roles
from streammix.logs.proposal.roles import Column
from streammix.logs.proposal.sample import take_sample
from streammix.logs.survey import survey
from streammix.logs.values import as_numbers
from streammix.wording import counted, listed, printable, quoted

_READABLE_STATES = 30
_SECTIONS = ("input", "states", "sessions", "model")
_DATE_ORDERS = {"dmy": "day", "mdy": "month"}
_PLAIN = re.compile(r"(?!(?i:null|true|false)$)[A-Za-z_/][\w./:-]*(?<!:)")


@dataclass
class Proposal:
    values: dict[str, Any] = field(default_factory=dict)
    """By dotted key."""
    reasons: dict[str, str] = field(default_factory=dict)
    questions: list[str] = field(default_factory=list)
    """What the user must settle before a run."""

    def add(self, key: str, value: Any, reason: str = "") -> None:
        """What is set already stays."""
        if key not in self.values:
            self.values[key], self.reasons[key] = value, reason

    def section(self, name: str) -> dict[str, Any]:
        pairs = ((key.partition("."), value) for key, value in self.values.items())
        return {key: value for (section, _, key), value in pairs if section == name}

    def yaml(self) -> str:
        lines = [
            "# Proposed by `streammix init`. Check the guesses, then `streammix run` this file."
        ]
        lines += [f"# To settle: {_one_line(question)}" for question in self.questions]
        for name in (each for each in _SECTIONS if self.section(each)):
            lines.append(f"{name}:")
            for key, value in self.section(name).items():
                line, reason = f"  {key}: {_scalar(value)}", self.reasons[f"{name}.{key}"]
                lines.append(f"{line:<34}  # {_one_line(reason)}" if reason else line)
        return "\n".join([*lines, f"output: {_scalar(self.values['output'])}", ""])


def propose(files: Sequence[LogFile], path: str, given: Mapping[str, Any]) -> Proposal:
    """`given` are settings that the user has chosen already, by dotted key."""
    proposal = Proposal()
    for key, value in {"input.path": path, **given}.items():
        proposal.add(key, value)
    # Until the columns are known, any names will do to check the other settings.
    unknown = {"session": "?", "state": "?"}
    draft = {"input": unknown | proposal.section("input"), "model": {"kind": "discrete"}}
    settings = parse_config(draft).input
    sample = take_sample(files, settings)
    columns = [Column(values, settings) for values in sample.table]
    if sample.made_up_names:
        proposal.add("input.columns", sample.made_up_names, "the first line is data, not a header")
    if sample.is_sequences:
        proposal.add("input.format", "sequences", "each line is a session: a list of its states")
    elif not _propose_wide(columns, settings, proposal):
        _propose_events(columns, files[0].path, proposal)
    if not proposal.values.keys() & {"input.time", "input.dwell"}:
        proposal.add("model.kind", "discrete", "there are no times, so only the order counts")
    proposal.add("model.clusters", "auto", "1 to 5; or give a number, or a range such as 2-8")
    _add_findings(files, proposal)
    return proposal


def _propose_wide(columns: list[Column], settings: InputSettings, proposal: Proposal) -> bool:
    periods = wide.find_periods(pl.DataFrame(each.values for each in columns))
    others = [each for each in columns if each.name not in periods]
    unique = [each for each in others if each.distinct == len(each.values) and not each.is_time]
    is_wide = len(periods) >= max(3, len(others) / 2) and (unique or not others or len(periods) > 9)
    # Counters and codes share small numbers too, but their columns are not named alike.
    run = [each for each in columns if each.name in periods]
    if any(each.is_numeric or each.is_time for each in run) and not wide.are_named_alike(periods):
        is_wide = False
    if not (settings.format == "wide" or (is_wide and settings.format == "auto")) or not periods:
        return False
    proposal.add("input.format", "wide", f"{len(periods)} columns side by side share their states")
    if unique:
        session = next((each for each in unique if each.says("id")), unique[0])
        proposal.add("input.session", session.name, "differs in every row")
    proposal.add("input.first_period", periods[0])
    proposal.add("input.last_period", periods[-1])
    return True


def _propose_events(columns: list[Column], path: str, proposal: Proposal) -> None:
    def given(key: str) -> list[Column]:
        names = proposal.values.get(f"input.{key}")
        return [c for c in columns if c.name in (names if isinstance(names, list) else [names])]

    free = [c for c in columns if c not in given("state") + given("time") + given("dwell")]
    session = given("session") or roles.choose_session(free)
    free = [each for each in columns if each not in session]
    time = roles.choose_time(free, session) if session and not given("dwell") else None
    time = next(iter(given("time")), time)
    dwell = None if time else next(iter(given("dwell")), roles.choose_dwell(free))
    order = None if time or not session else roles.choose_order(free, session)
    free = [each for each in free if each not in (time, dwell, order)]
    states = session and (given("state") or roles.rank_states(free, session))
    if not states:
        raise LogError(
            f"{path} needs a column for the session and one for the state, and has "
            f"{listed(each.name for each in columns)}. If they are not split right, add "
            "--set input.delimiter=X, or --set input.format=sequences."
        )
    _propose_session(session, time, proposal)
    _propose_state(states, proposal)
    if time:
        _propose_time(time, proposal)
    elif dwell:
        proposal.add("input.dwell", dwell.name, "how long each event lasted, by its name")
        unit = dwell.named_unit
        proposal.add("input.time_unit", unit or "s", "by the name" if unit else "assumed; check it")
    if order:
        proposal.add("input.order", order.name, "numbers the events of each session")


def _propose_session(session: list[Column], time: Column | None, proposal: Proposal) -> None:
    last, names = session[-1], [each.name for each in session]
    reason = f"{counted(last.distinct, 'value')} in a sample of {counted(len(last.text), 'row')}"
    if len(names) > 1:
        reason += "; two users may share one"
    proposal.add("input.session", names if len(names) > 1 else names[0], reason)
    if last.filled < 0.995:
        reason = f"{1 - last.filled:.1%} of the sample belongs to no session"
        proposal.add("input.exclude", {last.name: None}, reason)
    if last.is_user and time:
        proposal.add("sessions.gap", "30min", "the id is a user's, so a pause ends a session")


def _propose_state(ranked: list[Column], proposal: Proposal) -> None:
    state = ranked[0]
    common = state.text.drop_nulls().alias("value").value_counts().sort("count", "value")["value"]
    reason = f"{counted(state.distinct, 'value')}, such as {quoted(common[-1], 30)}"
    if others := [each.name for each in ranked[1:3] if each.distinct > 1]:
        reason += f"; or try {listed(others)}"
    proposal.add("input.state", state.name, reason)
    if state.distinct <= _READABLE_STATES or proposal.section("states"):
        return
    for separator in "/.":
        counts = {
            depth: cut_to_depth(common, StateSettings(depth=depth, separator=separator)).n_unique()
            for depth in (3, 2, 1)
        }
        depth = next((each for each in counts if counts[each] <= _READABLE_STATES), 1)
        if 3 <= counts[depth] < state.distinct / 2 and not state.is_numeric:
            proposal.add(
                "states.depth", depth, f"so many leading parts leave {counts[depth]} states"
            )
            proposal.add("states.separator", separator)
            break
    proposal.add("states.top", _READABLE_STATES, "rarer states are pooled")


def _propose_time(time: Column, proposal: Proposal) -> None:
    example = f"such as {quoted(time.text.drop_nulls().first(), 40)}"
    proposal.add("input.time", time.name, f"when each event happened, {example}")
    if time.compact_format:
        proposal.add("input.time_format", time.compact_format, "the digits spell dates")
    elif time.is_numeric and time.reads_as_time:
        numbers = as_numbers(time.text, ".")
        unit = max(EPOCH_UNITS, key=lambda unit: is_epoch(numbers, unit).sum())
        proposal.add("input.time_unit", "auto", f"by their size, these are {unit} since 1970")
    elif time.is_numeric and time.named_unit:
        proposal.add("input.time_unit", time.named_unit, "small numbers; the unit is by the name")
    elif time.is_numeric:
        proposal.add("input.time_unit", "auto", "set this: ns, us, ms, s, min, h or d")
    elif not time.text.str.contains(r"(:.*[+-]\d\d:?\d\d|Z|UTC|GMT)$").any():
        proposal.add("input.time_zone", "UTC", "the times name none; set it if they are local")


def _add_findings(files: Sequence[LogFile], proposal: Proposal) -> None:
    """What a run would decide from the whole log, or would have to ask."""
    config = parse_config({name: proposal.section(name) for name in _SECTIONS})
    try:
        findings = survey(config.input, files, {})
    except LogError as error:
        proposal.questions.append(str(error))
        return
    if order := findings.get("date_order", {}).get(config.input.time):
        reason = f"some dates can only have the {_DATE_ORDERS[order]} first"
        proposal.add("input.date_order", order, reason)
    if "leading_id" in findings:
        reason = (
            "the first items are all different" if findings["leading_id"] else "lines are numbered"
        )
        proposal.add("input.leading_id", findings["leading_id"], reason)


def _scalar(value: Any) -> str:
    if isinstance(value, PaddedNumber):
        return value.spelling
    if isinstance(value, list):
        return f"[{', '.join(map(_scalar, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_scalar(k)}: {_scalar(item)}" for k, item in value.items()) + "}"
    if isinstance(value, str) and _PLAIN.fullmatch(value):
        return value
    readable = str(value).isprintable()
    return json.dumps(value, ensure_ascii=not readable, default=str).replace("${", "$${")


def _one_line(text: str) -> str:
    return printable(" ".join(text.split()))
