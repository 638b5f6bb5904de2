"""summary.json, in parts: the log, the fit, and the scoring."""

import json
from pathlib import Path
from typing import Any

from streammix.disk import replace_file
from streammix.errors import ModelError
from streammix.fitting.candidates import Candidate
from streammix.fitting.selection import Selection
from streammix.models.layout import Statistic
from streammix.models.model import Model
from streammix.results.assignments import Tally
from streammix.store import accounts
from streammix.store.dataset import Dataset

Summary = dict[str, Any]


def describe_log(dataset: Dataset) -> Summary:
    manifest = dataset.manifest
    return {
        "files": len(manifest.files),
        "events": dataset.total("events"),
        "sessions": dataset.sessions,
        "visits": dataset.total("visits"),
        "states": list(dataset.layout.states),
        "labelled": dataset.labelled,
        "set_aside": accounts.set_aside(manifest),
        "set_aside_examples": accounts.examples(manifest.files),
    }


def describe_dwells(dataset: Dataset) -> Summary:
    def total(statistic: Statistic) -> int:
        return round(float(dataset.layout.read(dataset.pooled, statistic).sum()))

    if Statistic.ZERO not in dataset.layout.statistics:
        return {}
    zeros, outside = total(Statistic.ZERO), total(Statistic.OUTSIDE)
    return {"dwells": {"resolution": dataset.resolution, "zero": zeros, "outside_bounds": outside}}


def describe_fit(selection: Selection, criterion: str) -> Summary:
    """`candidates` are those of the chosen dwell family; any others are listed apart."""
    rows: list[Summary] = []
    others: list[Summary] = []
    for before, candidate in zip([None, *selection.candidates], selection.candidates, strict=False):
        row = _describe_candidate(candidate, before)
        if scores := selection.held_out.get(candidate):
            row["heldout"] = scores._asdict()
        same_family = candidate.family.dwell == selection.chosen.family.dwell
        (rows if same_family else others).append(row)
    fit = {"criterion": criterion, "chosen": selection.chosen.clusters, "candidates": rows}
    return fit | ({"other_candidates": others} if others else {})


def describe_scores(model: Model, dataset: Dataset, tally: Tally) -> Summary:
    layout, sessions = dataset.layout, tally.certainty.sum(axis=1).tolist()
    visits, numbers = layout.visits_by_state(dataset.pooled), model.state_numbers(layout.states)
    clusters = describe_clusters(model)
    for index, cluster in enumerate(clusters):
        cluster["sessions"] = sessions[index]
        mean = tally.probability[index] / sessions[index] if sessions[index] else None
        cluster |= {"mean_probability": mean, "certainty": tally.certainty[index].tolist()}
    return {
        "log_likelihood": tally.log_likelihood,
        "clusters": clusters,
        "new_states": {layout.states[at]: round(visits[at]) for at in (numbers < 0).nonzero()[0]},
        "sessions_with_new_states": tally.with_new_states,
    }


def describe_clusters(model: Model) -> list[Summary]:
    return [
        {"cluster": index + 1, "name": name, "weight": float(model.parameters.weight[index])}
        for index, name in enumerate(model.names)
    ]


def write_summary(folder: Path, summary: Summary) -> None:
    text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
    (folder / "summary.json").write_text(text + "\n", encoding="utf-8")


def write_inputs(folder: Path, dataset: Dataset) -> None:
    files = [
        file.model_dump(include={"path", "size", "version"}) for file in dataset.manifest.files
    ]
    replace_file(folder / "inputs.json", json.dumps(files, indent=1).encode() + b"\n")


def read_inputs(folder: Path) -> set[tuple[str, int, str]]:
    """The files that a run read; none, if it does not say."""
    try:
        files = json.loads((folder / "inputs.json").read_bytes())
        return {(file["path"], file["size"], file["version"]) for file in files}
    except (OSError, ValueError, TypeError, KeyError):
        return set()


def read_summary(folder: Path) -> Summary:
    try:
        return dict(json.loads((folder / "summary.json").read_bytes()))
    except (OSError, ValueError, TypeError):
        raise ModelError(f"Cannot read {folder / 'summary.json'}. Use `streammix run`.") from None


def _describe_candidate(candidate: Candidate, before: Candidate | None) -> Summary:
    run, dwell, gain = candidate.run, candidate.family.dwell, None
    if before and before.family.dwell == dwell:
        added = candidate.clusters - before.clusters
        gain = (run.log_likelihood - before.run.log_likelihood) / (added * candidate.sessions)
    return {
        "clusters": candidate.clusters,
        "dwell": dwell.name if dwell else None,
        "log_likelihood": run.log_likelihood,
        "parameters": candidate.parameters,
        **{name: candidate.criterion(name) for name in ("bic", "icl", "aic")},
        "gain_per_session": gain,
        "iterations": len(run.trace),
        "converged": run.converged,
        "starts": candidate.starts_tried,
        "starts_at_best": run.starts,
        **({"blocks": blocks} if (blocks := candidate.family.blocks) else {}),
        "trace": [round(value, 4) for value in run.trace],
    }
