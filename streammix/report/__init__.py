"""Figures and the HTML page.

To add a figure, list its function in `charts.CHARTS`. To add a section, put a template in
`templates/sections` and list it in `page.SECTIONS`.
"""

from pathlib import Path

import polars as pl

from streammix.models.model import Model
from streammix.report.charts import draw_figures
from streammix.report.evidence import Evidence
from streammix.report.figure import Figure
from streammix.report.notebook import notebook_view
from streammix.report.page import read_figures, render_page
from streammix.results.export import replacing
from streammix.results.summary import Summary
from streammix.store.dataset import Dataset

__all__ = ["Figure", "make_figures", "notebook_view", "read_figures", "report_page", "write_report"]


def write_report(
    path: Path,
    model: Model,
    summary: Summary,
    dataset: Dataset,
    intervals: pl.DataFrame | None = None,
) -> None:
    page = report_page(model, summary, dataset, intervals)
    with replacing(path) as file:
        file.write(page)


def report_page(
    model: Model, summary: Summary, dataset: Dataset, intervals: pl.DataFrame | None
) -> bytes:
    page = render_page(Evidence.gather(model, summary, dataset), intervals)
    return page.encode(errors="backslashreplace")


def make_figures(model: Model, summary: Summary, dataset: Dataset) -> dict[str, Figure]:
    return draw_figures(Evidence.gather(model, summary, dataset))
