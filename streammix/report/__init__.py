"""Figures and the HTML page."""

import html
import json
from pathlib import Path

from streammix.models.model import Model
from streammix.results.summary import Summary
from streammix.store.dataset import Dataset


def write_report(path: Path, model: Model, summary: Summary, dataset: Dataset) -> None:
    text = html.escape(json.dumps(summary, indent=2, ensure_ascii=False))
    path.write_text(f'<!doctype html><meta charset="utf-8"><pre>{text}</pre>', encoding="utf-8")
