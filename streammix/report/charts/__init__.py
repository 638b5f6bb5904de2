"""The report's figures. Each function yields those that the evidence allows, perhaps none."""

from collections.abc import Callable, Iterator

from streammix.report.charts import (
    calibration,
    dwell_fit,
    fitting,
    flow,
    heat_maps,
    periods,
    strips,
)
from streammix.report.evidence import Evidence
from streammix.report.figure import Figure

CHARTS: tuple[Callable[[Evidence], Iterator[Figure]], ...] = (
    calibration.claimed_and_right,
    strips.visit_mix,
    strips.typical_sessions,
    periods.shares_by_period,
    heat_maps.jumps,
    heat_maps.dwells,
    flow.main_paths,
    fitting.criteria,
    fitting.gain,
    fitting.convergence,
    fitting.certainty,
    dwell_fit.observed_and_fitted,
)


def draw_figures(evidence: Evidence) -> dict[str, Figure]:
    return {figure.name: figure for chart in CHARTS for figure in chart(evidence)}
