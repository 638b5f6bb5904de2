"""The HTML page: one file that holds its styles, its scripts and its figures' data."""

import io
import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl
from ruamel.yaml import YAML

from streammix.errors import ModelError
from streammix.report.cards import Card, Extent
from streammix.report.charts import draw_figures
from streammix.report.charts.dwell_fit import compare_dwells
from streammix.report.charts.heat_maps import three_abreast
from streammix.report.evidence import FEW, Evidence
from streammix.report.figure import Figure
from streammix.report.findings import Finding, headlines
from streammix.report.library import vega_script
from streammix.report.memories import strongest_memories
from streammix.report.names import suggested_names
from streammix.results.trust import PATTERN, STABLE, is_sound

SECTIONS = {
    "labels": "Labels",
    "clusters": "Clusters",
    "people": "Profiles",
    "trust": "Stability",
    "jumps": "Jumps",
    "memories": "Memories",
    "blocks": "Blocks",
    "dwells": "Dwells",
    "paths": "Paths",
    "choice": "Cluster count",
    "checks": "Checks",
    "intervals": "Intervals",
    "drift": "Drift",
    "log": "Log and settings",
}
"""Templates in reading order, with their names in the menu. One that renders empty is left out."""

_MOST_LEVELS = 8
_TEMPLATES = Path(__file__).parent / "templates"
_FIGURE_DATA = re.compile(r'<script id="figures" type="application/json">(.*?)</script>', re.DOTALL)


def render_page(evidence: Evidence, intervals: pl.DataFrame | None) -> str:
    """The summary's clusters get the names that the page suggests."""
    # Only the commands that write a page should wait for Jinja.
    from streammix.report.environment import make_environment

    environment = make_environment(_TEMPLATES)
    cards, overall = [Card.of(evidence, each) for each in evidence.clusters], Extent.of(evidence)
    evidence = replace(evidence, suggestions=suggested_names(cards, overall, evidence.label))
    for cluster, name in zip(evidence.summary.clusters, evidence.suggestions, strict=True):
        cluster.suggested_name = name
    figures = draw_figures(evidence)
    environment.globals |= {
        "evidence": evidence,
        "model": evidence.model,
        "summary": evidence.summary,
        "figures": figures,
        "cards": cards,
        "overall": overall,
        "dwell_fits": compare_dwells(evidence),
        "settings": [_as_yaml(dict([part])) for part in evidence.summary.settings.items()],
        "intervals": [] if intervals is None else intervals.to_dicts(),
        "few": FEW,
        "Finding": Finding,
        "headlines": headlines(evidence.summary),
        "most_levels": _MOST_LEVELS,
        "memories": strongest_memories(evidence),
        "stability_marks": (STABLE, PATTERN),
        "is_sound": is_sound(evidence.summary),
        "three_abreast": three_abreast(evidence),
    }
    sections = [
        (name, label, environment.get_template(f"sections/{name}.html").render().strip())
        for name, label in SECTIONS.items()
    ]
    return environment.get_template("page.html").render(
        sections=[section for section in sections if section[2]],
        style=(_TEMPLATES / "page.css").read_text(encoding="utf-8"),
        script=(_TEMPLATES / "page.js").read_text(encoding="utf-8"),
        vega=vega_script(),
        figure_data=_as_script_data({name: figure.spec for name, figure in figures.items()}),
    )


def read_figures(page: Path) -> dict[str, Figure]:
    """The figures of a page written earlier, which need neither the log nor the store."""
    try:
        found = _FIGURE_DATA.search(page.read_text(encoding="utf-8"))
        specs = json.loads(found[1] if found else "")
    except (OSError, ValueError):
        raise ModelError(f"There are no figures in {page}. Use `streammix report` first.") from None
    return {name: Figure(name, spec) for name, spec in specs.items()}


def _as_script_data(value: Any) -> str:
    data = json.dumps(value, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    return data.replace("<", "\\u003c")


def _as_yaml(settings: dict[str, Any]) -> str:
    yaml, stream = YAML(typ="safe", pure=True), io.StringIO()
    yaml.default_flow_style, yaml.width = False, 4096
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.dump(settings, stream)
    return stream.getvalue().replace("${", "$${")  # A config would take it for a variable.
