"""Results on stdout."""

import sys
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from streammix.wording import counted, printable

if TYPE_CHECKING:
    from streammix.classifying.records import Classification
    from streammix.fitting.drift import Drift
    from streammix.results.summary import CandidateSummary, Summary

_WIDE = 240
_PROSE_WIDTH = 78
_NOTABLE_GAP = 0.02  # Between a weight and the share assigned, as where clusters overlap.
_NOTABLE_PART = 0.1  # Of a cluster's difference.


def show_line(text: str) -> None:
    _console().print(Text(_encodable(text)), soft_wrap=True)


def show_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], left: int | None = None
) -> None:
    """All columns are aligned right, except the one numbered `left`. Cells are never markup."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, title in enumerate(header):
        justify: Any = "left" if index == left else "right"
        table.add_column(Text(_encodable(title)), justify=justify, overflow="fold")
    for row in rows:
        table.add_row(*(Text(_encodable(cell).replace("\n", "\\n")) for cell in row))
    console = _console()
    console.print()
    if left is None:  # Only numbers, which must not be folded.
        console.width = _WIDE
    console.print(table, crop=False)


def show_log(summary: "Summary") -> None:
    counts = [counted(summary[f"{noun}s"], noun) for noun in ("event", "session", "visit")]
    show_line(", ".join([*counts, counted(len(summary.states), "state")]))
    if reasons := [f"{rows:,} {reason}" for reason, rows in summary.set_aside.items()]:
        show_line(f"Rows set aside: {', '.join(reasons)}")


def show_results(summary: "Summary", folder: object) -> None:
    show_log(summary)
    if summary.candidates:
        _show_candidates(summary)
    _show_clusters(summary)
    if blocks := [block for block in summary.blocks or () if len(block) > 1]:
        rows = [[str(number), ", ".join(block)] for number, block in enumerate(blocks, start=1)]
        show_table(["block", "states that share their jump probabilities"], rows, 1)
    if drift := summary.drift:
        _show_drift(drift)
    if summary.trust:
        show_line("\n" + textwrap.fill(summary.trust, _PROSE_WIDTH))
    if summary.classification:
        _show_classification(summary.classification)
    show_line(f"\nResults: {folder}")


def show_comparison(found: dict[str, Any]) -> None:
    rows = [
        [name, *(f"{count:,}" for count in counts)]
        for name, counts in zip(found["rows"], found["counts"], strict=True)
    ]
    show_table(["A \\ B", *found["columns"]], rows, 0)
    sessions = counted(sum(map(sum, found["counts"])), "session")
    show_line(f"\nAdjusted Rand index (ARI): {found['ari']:.4f}, over {sessions}")
    if found["only_first"] or found["only_second"]:
        show_line(
            f"Left out: {found['only_first']:,} only in A, {found['only_second']:,} only in B"
        )


def _show_clusters(summary: "Summary") -> None:
    clusters = summary.clusters
    columns = {
        "cluster": [str(each.cluster) for each in clusters],
        "name": [each.name or "" for each in clusters],
        "weight": [f"{each.weight:.1%}" for each in clusters],
    }
    if summary.log_likelihood is not None:
        columns["sessions"] = [f"{each.sessions:,}" for each in clusters]
        if any(abs((each.assigned_share or 0) - each.weight) > _NOTABLE_GAP for each in clusters):
            columns["share"] = [_number(each.assigned_share, ".1%") for each in clusters]
        columns["mean probability"] = [_number(each.mean_probability, ".3f") for each in clusters]
    if clusters[1:] and clusters[0].stability is not None:
        # Rounded down, so that none seems to reach a mark that it misses.
        columns["stability"] = [f"{int(100 * (each.stability or 0))}%" for each in clusters]
    if clusters[1:] and clusters[0].difference:
        columns["differs in"] = [_main_parts(each.difference or {}) for each in clusters]
    show_table(list(columns), zip(*columns.values(), strict=True), 1)


def _main_parts(difference: dict[str, float]) -> str:
    parts = sorted(difference.items(), key=lambda part: -part[1])
    return ", ".join(f"{name} {share:.0%}" for name, share in parts if share >= _NOTABLE_PART)


def _show_classification(found: "Classification") -> None:
    judged = {
        "classifier": found.classifier,
        "one chain a label": found.mixture,
        "constant guess": found.constant,
    }
    rows = [
        [name, f"{own.accuracy:.1%}", f"{own.auc:.3f}", f"{own.log_loss:.3f}"]
        for name, own in judged.items()
    ]
    show_table(["labels predicted by", "accuracy", "AUC", "log-loss"], rows, 0)
    sessions = counted(found.sessions, "labelled session")
    show_line(f"Cross-validated on {sessions}, split by {found.split_by}")


def _show_drift(drift: "Drift") -> None:
    rows = [
        [
            str(each.cluster),
            f"{each.share:+z.1%}",
            f"{each.jumps:.1%}",
            _number(each.dwell, ".3f"),
        ]
        for each in drift.clusters
    ]
    show_table(["drift of cluster", "share", "jumps", "dwells"], rows)
    if (change := drift.log_likelihood) is not None:
        show_line(f"Change in the earlier model's log-likelihood per session: {change:+z.4f}")


def _show_candidates(summary: "Summary") -> None:
    criterion, others = summary.criterion or "bic", summary.other_candidates
    by_held_out = criterion in ("heldout", "predictive") and summary.candidates[0].heldout
    criterion = "bic" if criterion in ("heldout", "predictive") else criterion
    title = "held-out" if by_held_out else criterion.upper()
    remembers = any(each.order > 1 for each in summary.candidates)
    is_judged = summary.criterion == "predictive" and bool(by_held_out)
    rows = []
    for each in summary.candidates + others:
        chosen = each.clusters == summary.chosen and each not in others
        held_out = by_held_out and each.heldout
        rows.append(
            [
                f"{'* ' * chosen}{each.clusters}",
                *[each.dwell or ""] * bool(others),
                *[str(each.order)] * remembers,
                f"{each.log_likelihood:,.2f}",
                f"{each.parameters:,}",
                f"{held_out.log_likelihood:.4f}" if held_out else f"{each[criterion]:,.2f}",
                _number(each.gain_per_session, ".4f"),
                *[_earned(each)] * is_judged,
                f"{each.starts_at_best}/{each.starts}" + "!" * (not each.converged),
            ]
        )
    header = ["log-likelihood", "params", title, "gain/session", *["earned"] * is_judged, "starts"]
    show_table(["clusters", *["dwell"] * bool(others), *["order"] * remembers, *header], rows)
    capped = "; ! did not converge" * any(row[-1].endswith("!") for row in rows)
    show_line(f"* chosen; starts: those that reached this fit, of those tried{capped}")
    if any(not each.starts_at_best for each in summary.candidates):
        show_line("0 starts: rearranging the best one gave a better fit than any")
    if is_judged and summary.candidates[1:]:
        show_line("earned: predicts materially better than the last count that did")


def _earned(fit: "CandidateSummary") -> str:
    if fit.clusters == 1 or not fit.validation:
        return ""
    return "yes" if fit.validation.earned else "no"


def _number(value: float | None, style: str) -> str:
    return "" if value is None else format(value, style)


def _encodable(text: str) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)


def _console() -> Console:
    return Console(highlight=False, width=None if sys.stdout.isatty() else _WIDE)
