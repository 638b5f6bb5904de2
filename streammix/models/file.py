"""model.json."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from streammix import remote
from streammix.errors import ModelError
from streammix.models.dwells import FAMILIES, DwellFamily
from streammix.models.layout import Array, Layout
from streammix.models.model import Model
from streammix.models.parameters import Parameters

FORMAT_VERSION = 1
_MOST_DENSE_STATES = 256
_SUM_TOLERANCE = 1e-4  # A model written by hand has rounded numbers.

Probability = Annotated[float, Field(ge=0, le=1)]


class _Part(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)


class _SparseRow(_Part):
    to: list[int]
    p: list[Probability]
    rest: Probability


class _Cluster(_Part):
    name: str | None = None
    weight: Probability
    initial: list[Probability]
    jumps: list[list[Probability]] | list[_SparseRow]
    exit: list[Probability] | None = None
    dwell: dict[str, list[float]] | None = None


class _Dwell(_Part):
    family: str
    resolution: Annotated[float, Field(gt=0)] = 1e-6
    min: Annotated[float, Field(ge=0)] = 0
    max: Annotated[float, Field(gt=0)] | None = None


class _Document(_Part):
    model_config = ConfigDict(extra="ignore")  # Room for the user's own notes.

    format_version: Literal[1]
    kind: Literal["continuous", "discrete"]
    states: Annotated[list[str], Field(min_length=1)]
    dwell: _Dwell | None = None
    rules: dict[str, dict[str, Any]] = {}
    blocks: tuple[tuple[str, ...], ...] | None = None
    log_likelihood_per_session: float | None = None
    clusters: Annotated[list[_Cluster], Field(min_length=1)]


def model_json(model: Model) -> bytes:
    document: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "kind": model.kind,
        "states": model.states,
    }
    if dwell := model.dwell:
        longest = None if math.isinf(dwell.longest) else dwell.longest
        document["dwell"] = {"family": dwell.name, "resolution": dwell.resolution}
        document["dwell"] |= {"min": dwell.shortest, "max": longest}
    repeats = {"repeats": "keep" if model.repeats else "merge"}
    document["rules"] = model.rules | {"sessions": model.rules.get("sessions", {}) | repeats}
    if model.blocks:
        document["blocks"] = [list(block) for block in model.blocks]
    if model.log_likelihood_per_session is not None:
        document["log_likelihood_per_session"] = model.log_likelihood_per_session
    document["clusters"] = [_cluster_json(model, cluster) for cluster in range(model.clusters)]
    return (_readable(document) + "\n").encode()


def model_path(location: Path | str) -> str:
    """An output folder or a run stands for its model."""
    path = str(location)
    for inside in ("latest", "model.json"):
        path = str(Path(path, inside)) if Path(path, inside).exists() else path
    if Path(path).is_dir():
        raise ModelError(f"{path} holds no fit. Use `streammix fit` first, or name a model.json.")
    return path


def read_model(location: Path | str) -> Model:
    path = model_path(location)
    if remote.is_remote(path):
        with remote.reaching(path, ModelError):
            return parse_model(remote.read_bytes(path), path)
    try:
        return parse_model(Path(path).read_bytes(), path)
    except OSError as error:
        raise ModelError(
            f"Cannot read the model {path}: {error.strerror}. "
            "Give the model.json of a finished run, such as out/latest/model.json."
        ) from None


def parse_model(content: bytes, where: str) -> Model:
    try:
        raw = json.loads(content)
        version = raw.get("format_version") if isinstance(raw, dict) else None
        if not (isinstance(version, int) and version > FORMAT_VERSION):
            return _build(_Document.model_validate(raw))
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(str(step) for step in first["loc"] if "[" not in str(step))
        problem = f"{place}: {first['msg']}" if place else first["msg"]
    except (ValueError, RecursionError) as error:
        problem = str(error)
    else:
        raise ModelError(
            f"{where} has format version {version}, and this streammix reads up to "
            f"{FORMAT_VERSION}. Upgrade streammix."
        )
    raise ModelError(f"{where} is not a valid model ({problem}). Correct it, or fit again.")


def _cluster_json(model: Model, cluster: int) -> dict[str, Any]:
    own, layout = model.parameters, model.layout
    if len(model.states) <= _MOST_DENSE_STATES:
        jumps = model.jump_matrix(cluster).tolist()
    else:
        cuts = layout.by_source.bounds[1:-1]
        rows = np.split(layout.targets, cuts), np.split(own.jumps[cluster], cuts)
        jumps = [
            {"to": to[p != rest].tolist(), "p": p[p != rest].tolist(), "rest": rest}
            for to, p, rest in zip(*rows, own.unlisted[cluster].tolist(), strict=True)
        ]
    entry = {
        "name": model.names[cluster],
        "weight": float(own.weight[cluster]),
        "initial": own.initial[cluster].tolist(),
        "jumps": jumps,
    }
    if own.exit is not None:
        entry["exit"] = own.exit[cluster].tolist()
    if model.dwell:
        entry["dwell"] = {name: values[cluster].tolist() for name, values in own.dwell.items()}
    return entry


def _readable(value: Any, indent: str = "") -> str:
    """JSON with each vector on one line."""
    inner = indent + "  "
    if isinstance(value, dict) and value and "rest" not in value:
        lines = [f"{_readable(key)}: {_readable(item, inner)}" for key, item in value.items()]
        return f"{{\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict | list):
        lines = [_readable(item, inner) for item in value]
        return f"[\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}]"
    return json.dumps(value, ensure_ascii=False, allow_nan=False)


def _build(document: _Document) -> Model:
    clusters, states = document.clusters, len(document.states)
    _require(len(set(document.states)) == states, "a state is listed twice")
    dwell = _dwell_family(document)
    layout, jumps, unlisted = _jumps(document)
    loops = layout.sources == layout.targets
    rule = document.rules.get("sessions", {}).get("repeats")
    repeats = not dwell and rule != "merge"
    _require(repeats or not loops.any(), "repeats are merged, yet a state jumps to itself")
    exits = [cluster.exit for cluster in clusters]
    parameters = Parameters(
        np.array([cluster.weight for cluster in clusters]),
        _by_state([cluster.initial for cluster in clusters], states, "initial"),
        jumps,
        unlisted,
        _by_state(exits, states, "exit") if any(exits) else None,
        {
            name: _by_state([(each.dwell or {}).get(name) for each in clusters], states, name)
            for name in (dwell.parameter_names if dwell else ())
        },
    )
    targets = states - (not repeats)
    row_totals = layout.by_source.total(jumps) + unlisted * (targets - layout.by_source.sizes)
    _require_ones(parameters.weight.sum(), "the weights")
    _require_ones(parameters.initial.sum(axis=1), "each cluster's initial")
    _require_ones(row_totals if targets else np.ones(1), "each row of jumps")
    for name, values in parameters.dwell.items():
        _require(name == "mu" or bool((values > 0).all()), f"each {name} must be above zero")
    names = tuple(cluster.name for cluster in clusters)
    blocked = sorted(state for block in document.blocks or () for state in block)
    _require(blocked in ([], sorted(document.states)), "blocks must hold each state once")
    record = document.rules, document.blocks, document.log_likelihood_per_session
    return Model(layout, parameters, repeats, dwell, names, *record)


def _dwell_family(document: _Document) -> DwellFamily | None:
    if document.kind == "discrete":
        return None
    given = set(document.clusters[0].dwell or ())
    fitting = (name for name, family in FAMILIES.items() if set(family.parameter_names) == given)
    dwell = document.dwell or _Dwell(family=next(fitting, "exponential"))
    _require(dwell.family in FAMILIES, f"dwell.family must be one of {', '.join(FAMILIES)}")
    _require(dwell.min < (dwell.max or math.inf), "dwell.max must be above dwell.min")
    return FAMILIES[dwell.family](dwell.resolution, dwell.min, dwell.max or math.inf)


def _jumps(document: _Document) -> tuple[Layout, Array, Array]:
    states = len(document.states)
    unlisted = np.zeros((len(document.clusters), states))
    listed = []
    for index, cluster in enumerate(document.clusters):
        _require(len(cluster.jumps) == states, "jumps needs one row for each state")
        cells, values = [], []
        rows: Sequence[list[float] | _SparseRow] = cluster.jumps
        for source, row in enumerate(rows):
            if isinstance(row, _SparseRow):
                to, p, unlisted[index, source] = np.array(row.to, np.int64), row.p, row.rest
                valid = len(to) == len(p) == len(set(row.to)) and all((to >= 0) & (to < states))
                _require(valid, "a row of jumps has a wrong `to`")
            else:
                _require(len(row) == states, "a row of jumps needs one value for each state")
                to, p = np.flatnonzero(row), [value for value in row if value]
            cells.append(source * states + to)
            values += p
        listed.append((np.concatenate(cells), values))
    pairs = np.unique(np.concatenate([cells for cells, _ in listed]))
    jumps = unlisted[:, pairs // states]
    for index, (own_cells, values) in enumerate(listed):
        jumps[index, np.searchsorted(pairs, own_cells)] = values
    return Layout(tuple(document.states), (), pairs // states, pairs % states), jumps, unlisted


def _by_state(vectors: list[Any], states: int, name: str) -> Array:
    complete = all(vector is not None and len(vector) == states for vector in vectors)
    _require(complete, f"every cluster's {name} needs one value for each state")
    return np.array(vectors, dtype=np.float64)


def _require_ones(totals: Array, what: str) -> None:
    _require(bool(np.all(np.abs(totals - 1) <= _SUM_TOLERANCE)), f"{what} must sum to 1")


def _require(condition: bool, problem: str) -> None:
    if not condition:
        raise ValueError(problem)
