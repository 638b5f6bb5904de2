"""Each cluster's share of the sessions, from day to day or from week to week."""

import math
from collections.abc import Iterator
from datetime import date

import numpy as np

from streammix.report.charts.colours import ACCENT, MUTED
from streammix.report.charts.drawing import Axis, Drawing
from streammix.report.evidence import FEW, Evidence
from streammix.report.figure import Figure
from streammix.report.text import percent
from streammix.wording import counted

_FEWEST_PERIODS, _MOST_PERIODS = 3, 156  # Three years of weeks; the table has them all.
_ABREAST, _WIDTH, _HEIGHT = 3, 290, 110


def shares_by_period(evidence: Evidence) -> Iterator[Figure]:
    periods = evidence.summary.profiles and evidence.summary.profiles.periods
    if not periods or evidence.model.clusters == 1:
        return
    kept = np.flatnonzero(np.array(periods.sessions) >= FEW)[-_MOST_PERIODS:].tolist()
    if len(kept) < _FEWEST_PERIODS:
        return
    days = [date.fromisoformat(periods.starts[at]).toordinal() for at in kept]
    marked = np.linspace(0, len(kept) - 1, 3).round().astype(int).tolist()
    x = Axis(days[0], days[-1], ticks={float(days[at]): periods.starts[kept[at]] for at in marked})
    drawing = Drawing()
    for cluster, shares in enumerate(periods.clusters):
        top = min(math.ceil(max(shares[at] for at in kept) * 10 + 0.2) / 10, 1)
        y = Axis(0, top, ticks={each: f"{each:.0%}" for each in (0, top / 2, top)})
        row, column = divmod(cluster, _ABREAST)
        left, above = column * (_WIDTH + 75), row * (_HEIGHT + 65)
        title = {"x": left, "y": above - 14, "text": evidence.title(cluster, 44)}
        drawing.mark("text", [title], fontWeight="bold")
        plot = drawing.plot((left, above, _WIDTH, _HEIGHT), x, y)
        usual = float(np.average(shares, weights=periods.sessions))
        plot.mark("rule", [{"x": x.low, "x2": x.high, "y": usual}], stroke=MUTED, strokeDash=[3, 3])
        points = [{"x": day, "y": shares[at]} for day, at in zip(days, kept, strict=True)]
        plot.mark("line", points, stroke=ACCENT, strokeWidth=2)
        tips = (
            f"{'Week of ' * (periods.unit == 'week')}{periods.starts[at]}\n{percent(shares[at])} "
            f"of {counted(round(periods.sessions[at]), 'session')}"
            for at in kept
        )
        dots = [point | {"tooltip": tip} for point, tip in zip(points, tips, strict=True)]
        plot.mark("symbol", dots, fill=ACCENT, size=22)
    yield drawing.figure("periods", f"Share of the sessions by {periods.unit}")
