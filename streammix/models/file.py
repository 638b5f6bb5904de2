"""model.json."""

import json
from dataclasses import fields
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from streammix import remote
from streammix.errors import ModelError
from streammix.latest import run_in
from streammix.models.classifier import Classifier
from streammix.models.document import Document, require
from streammix.models.model import Model
from streammix.models.shrinkage import Shrinkage
from streammix.models.terms.dwell import Dwell
from streammix.models.terms.entry import Entry
from streammix.models.terms.exits import Exits
from streammix.models.terms.jumps import Jumps
from streammix.models.terms.logit import LogitMixing
from streammix.models.terms.mixing import Mixing

FORMAT_VERSION = 2


def model_json(model: Model) -> bytes:
    return (_readable(_document(model)) + "\n").encode()


def _document(model: Model) -> dict[str, Any]:
    document: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "kind": model.kind,
        "states": model.states,
    }
    repeats = {"repeats": "keep" if model.jumps.repeats else "merge"}
    document["rules"] = model.rules | {"sessions": model.rules.get("sessions", {}) | repeats}
    document |= {"parameters": model.parameter_count, "shrinkage": model.shrinkage.saved()}
    if model.log_likelihood_per_session is not None:
        document["log_likelihood_per_session"] = model.log_likelihood_per_session
    clusters = [{"name": name} for name in model.names]
    for term in model.terms:
        document |= term.saved_header()
        for number, cluster in enumerate(clusters):
            cluster |= term.saved(number)
    if not any(term.needs_format > 1 for term in model.terms):
        document["format_version"] = 1  # So that earlier releases can read what they could use.
    document["clusters"] = clusters
    if model.classifier:
        document |= {
            "format_version": FORMAT_VERSION,
            "classifier": model.classifier.saved(_document),
        }
    return document


def model_path(location: Path | str) -> str:
    """An output folder or a run stands for its model."""
    if remote.is_remote(str(location)):
        return remote.model_address(str(location))
    if not Path(location).is_dir():
        return str(location)
    if run := run_in(Path(location)):
        return str(run / "model.json")
    raise ModelError(f"{location} holds no fit. Use `streammix fit` first, or name a model.json.")


def read_model(location: Path | str) -> Model:
    path = model_path(location)
    if remote.is_remote(path):
        return parse_model(remote.read_model_file(path), path)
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
            return _build(Document.model_validate(raw))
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


def _readable(value: Any, indent: str = "") -> str:
    """JSON with each vector, and each sparse row, on one line."""
    inner = indent + "  "
    if isinstance(value, dict) and value and not isinstance(value.get("to"), list):
        lines = [f"{_readable(key)}: {_readable(item, inner)}" for key, item in value.items()]
        return f"{{\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict | list):
        lines = [_readable(item, inner) for item in value]
        return f"[\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}]"
    return json.dumps(value, ensure_ascii=False, allow_nan=False)


def _build(document: Document) -> Model:
    require(len(set(document.states)) == len(document.states), "a state is listed twice")
    jumps = Jumps.load(document)
    saved = document.classifier if document.format_version > 1 else None  # Or else a user's note.
    mixing = Mixing.load(document, jumps.layout)
    return Model(
        mixing=LogitMixing.around(mixing, document) if document.covariates else mixing,
        entry=Entry.load(document, jumps.layout),
        jumps=jumps,
        exits=Exits.load(document, jumps),
        dwell=Dwell.load(document, jumps.layout),
        names=tuple(cluster.name for cluster in document.clusters),
        shrinkage=_shrinkage(document.shrinkage),
        rules=document.rules,
        log_likelihood_per_session=document.log_likelihood_per_session,
        classifier=None if saved is None else Classifier.load(saved, _build),
    )


def _shrinkage(saved: float | dict[str, float]) -> Shrinkage:
    if not isinstance(saved, dict):
        return Shrinkage.uniform(saved)
    parts = [each.name for each in fields(Shrinkage)]
    require(set(saved) <= set(parts), f"shrinkage has only {', '.join(parts)}")
    return Shrinkage(**saved)
