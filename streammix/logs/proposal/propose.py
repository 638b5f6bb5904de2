"""A first config for a log: guessed from a sample, and then tried."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from streammix.config import InputSettings, parse_config
from streammix.config.model import RECOMMENDED
from streammix.errors import InputError
from streammix.logs.cleaning.joined_columns import joined_name
from streammix.logs.events import LogReader
from streammix.logs.files import LogFile
from streammix.logs.formats import sequences, wide
from streammix.logs.proposal.attributes import propose_attributes
from streammix.logs.proposal.document import Proposal
from streammix.logs.proposal.events import READABLE_STATES, propose_events
from streammix.logs.proposal.exports import recognise
from streammix.logs.proposal.roles import Column
from streammix.logs.proposal.sample import take_sample
from streammix.logs.proposal.trial import TryOut
from streammix.wording import quoted

_DATE_ORDERS = {"dmy": "day", "mdy": "month"}
_MOSTLY_SINGLE = 0.8  # Of sessions. Even on a site with many bounces, more than a fifth go on.
_REPEATS = 0.8  # With fewer distinct values a row, an id comes again by more than chance.
_PATH_WORDS = "path|paths|seq|sequence|journey|trace|route|pages|states|events|steps|clicks"
_VALUES_TO_TELL = 2000
_RECOMMENDED_FOR = {
    "dwell": "stays of any shape",
    "order": "remember up to three steps, where that predicts better",
    "shrinkage": "where a cluster has little data, lean on all sessions",
}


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
    elif not (
        _propose_wide(columns, settings, proposal) or _propose_paths(columns, settings, proposal)
    ):
        propose_events(columns, files[0].path, proposal)
    if not proposal.values.keys() & {"input.time", "input.dwell"}:
        proposal.add("model.kind", "discrete", "there are no times, so only the order counts")
    propose_attributes(columns, proposal)
    _recommend(proposal)
    config = proposal.config()
    try:
        reader = LogReader.survey(config, files, {})
        _add_findings(reader, proposal)
        _try_out(reader, files, proposal)
    except InputError as error:
        proposal.questions.append(str(error))
    return proposal


def _recommend(proposal: Proposal) -> None:
    """Whoever has chosen another criterion gets the paper's model with it."""
    if "input.censored" in proposal.values:
        proposal.add("model.dwell", "exponential", "the only family for censored dwells")
    proposal.add(
        "model.criterion", "predictive", "keep a cluster only if it predicts other sessions"
    )
    settings = proposal.config().model
    for key, reason in _RECOMMENDED_FOR.items():
        if getattr(settings, key) == RECOMMENDED[key]:
            proposal.add(f"model.{key}", RECOMMENDED[key], reason)
    counts = "as many as earn it" if settings.criterion == "predictive" else "1 to 5"
    proposal.add("model.clusters", "auto", f"{counts}; or give a number, or a range such as 2-8")


def _propose_wide(columns: list[Column], settings: InputSettings, proposal: Proposal) -> bool:
    periods = wide.find_periods(pl.DataFrame(each.values for each in columns))
    others = [each for each in columns if each.name not in periods]
    unique = [each for each in others if each.distinct == len(each.values) and not each.is_time]
    is_wide = len(periods) >= max(3, len(others) / 2) and (unique or not others or len(periods) > 9)
    # Counters, codes and flags share their values too, but their columns are not named alike.
    run = [each for each in columns if each.name in periods]
    is_shared = any(each.is_numeric or each.is_time or each.is_flag for each in run)
    if (is_shared and not wide.are_named_alike(periods)) or _are_events(others):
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


def _are_events(columns: list[Column]) -> bool:
    """Whether there is a time, and a session's or user's id that comes again."""
    repeats = any(each.is_id and each.distinct < _REPEATS * each.text.count() for each in columns)
    return repeats and any(each.is_time for each in columns)


def _propose_paths(columns: list[Column], settings: InputSettings, proposal: Proposal) -> bool:
    if (
        settings.time
        or settings.dwell
        or settings.order
        or (recognise(columns) and not settings.split)
    ):
        return False
    sessions = {
        c for c in columns if c.is_id and not c.is_user and c.distinct < _REPEATS * len(c.text)
    }
    for column in columns:
        if proposal.values.get("input.state", column.name) != column.name or column.is_time:
            continue
        if sessions - {column} and not settings.split:
            continue
        head = column.text.drop_nulls().head(_VALUES_TO_TELL)
        separator = sequences.find_separator(head)
        # Titles and slugs have spaces and dashes too, so there the column's name must agree.
        if separator in (" ", "-") and not column.says(_PATH_WORDS):
            separator = None
        if separator is None and not (
            settings.split and head.str.contains(settings.split, literal=True).any()
        ):
            continue
        proposal.add("input.state", column.name, f"a whole path in each cell: {column.example}")
        proposal.add("input.split", separator, f"the states are separated by {quoted(separator)}")
        unique = (c for c in columns if c.is_id and c.distinct == len(c.text) and c is not column)
        if session := next(unique, None):
            proposal.add("input.session", session.name, "differs in every row")
        return True
    return False


def _add_findings(reader: LogReader, proposal: Proposal) -> None:
    """What a run would decide from the whole log."""
    findings, time = reader.findings, joined_name(reader.config.input.time_columns)
    if order := findings.get("date_order", {}).get(time):
        reason = f"some dates can only have the {_DATE_ORDERS[order]} first"
        proposal.add("input.date_order", order, reason)
    if "leading_id" in findings:
        has_ids = findings["leading_id"]
        reason = "the first items are all different" if has_ids else "lines are numbered"
        proposal.add("input.leading_id", has_ids, reason)


def _times_are_optional(proposal: Proposal) -> bool:
    """Whether the model is in continuous time only because the log has times."""
    asked = ("model.kind", "model.min_dwell", "model.max_dwell", "input.dwell", "input.censored")
    return proposal.is_guess("model.dwell") and not proposal.values.keys() & asked


def _try_out(reader: LogReader, files: Sequence[LogFile], proposal: Proposal) -> None:
    """Mend the guesses that the trial shows to be wrong, and say what still looks so."""
    trial = TryOut.of(reader, files)
    if len(trial.states) > READABLE_STATES and not proposal.section("states"):
        proposal.add("states.top", READABLE_STATES, "rarer states are pooled")
    is_split = proposal.is_guess("sessions.gap") and trial.kept.height and not trial.is_skimmed
    if is_split and trial.single_share > _MOSTLY_SINGLE:
        del proposal.values["sessions.gap"], proposal.reasons["sessions.gap"]
        if proposal.is_guess("input.session"):
            proposal.reasons["input.session"] += "; long pauses are usual, so none ends a session"
    trial = replace(trial, config=proposal.config())
    if _times_are_optional(proposal) and trial.kept.height and trial.seldom_moves:
        del proposal.values["model.dwell"], proposal.reasons["model.dwell"]
        reason = "most sessions stay in one state, and so have no dwell; count their steps instead"
        proposal.add("model.kind", "discrete", reason)
    proposal.reading = trial.reading() if trial.kept.height else []
    proposal.questions += trial.doubts()
    settled = reader.findings.get("warnings", [])
    proposal.warnings = [each for each in trial.warnings if each not in settled]
