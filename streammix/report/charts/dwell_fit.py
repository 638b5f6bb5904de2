"""Observed dwells against the fitted distributions, state by state."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streammix.models.groups import Array
from streammix.report.charts.colours import ACCENT, CONTRAST, MUTED
from streammix.report.charts.drawing import Axis, Drawing
from streammix.report.evidence import FEW, Evidence, largest
from streammix.report.figure import Figure
from streammix.report.text import duration, duration_ticks
from streammix.wording import counted

_MOST_PANELS, _COLUMNS, _POINTS = 8, 4, 48
_PANEL, _STEP = (215, 115), (266, 190)
_POOR_GAP = 0.08
_CHANCE_GAP = 1.63  # Over the root of the count: Kolmogorov's statistic at the 1% level.


class DwellFit(NamedTuple):
    state: int
    dwells: int
    seconds: Array
    observed: Array
    """The share of dwells up to each of the seconds."""
    fitted: Array
    is_binned: bool
    """A histogram fits by its making; a gap within one of its bins can earn no cluster."""

    @property
    def gap(self) -> float:
        return float(np.abs(self.observed - self.fitted).max())

    @property
    def poor(self) -> bool:
        return not self.is_binned and bool(
            self.gap > max(_POOR_GAP, _CHANCE_GAP / self.dwells**0.5)
        )


def compare_dwells(evidence: Evidence) -> list[DwellFit]:
    """For the states with the most dwells in the sample."""
    dwell, sample = evidence.fitted.dwell, evidence.sample
    if not dwell:
        return []
    family = dwell.family
    states, dwells, step = sample.examples.state, sample.examples.dwell, family.resolution
    usable = (dwells >= family.shortest) & (dwells <= family.longest) & evidence.modelled[states]
    counts, fits = np.bincount(states[usable]), []
    for state in largest(counts * (counts >= FEW), _MOST_PANELS):
        own = np.flatnonzero(usable & (states == state))
        ordered = np.sort(dwells[own])
        low, high = np.maximum(np.quantile(ordered, [0.005, 0.998]), step / 2)
        # Halfway between the clock's ticks, where its rounding does not bias the comparison.
        seconds = np.unique(np.floor(np.geomspace(low / 2, high * 2, _POINTS) / step) + 0.5) * step
        mix = sample.posterior @ np.bincount(sample.owner[own], minlength=sample.size) / own.size
        parameters = dwell.at(slice(None), [state])
        observed = ordered.searchsorted(seconds, "right") / own.size
        fits.append(
            DwellFit(
                state,
                own.size,
                seconds,
                observed,
                mix @ family.cdf(parameters, seconds),
                bool(family.bin_names),
            )
        )
    return fits


def observed_and_fitted(evidence: Evidence) -> Iterator[Figure]:
    fits, drawing = compare_dwells(evidence), Drawing()
    if not fits:
        return
    y = Axis(0, 1, ticks={0: "0%", 0.5: "50%", 1: "100%"})
    for number, fit in enumerate(fits):
        left, top = number % _COLUMNS * _STEP[0], number // _COLUMNS * _STEP[1]
        low, high = float(fit.seconds[0]), float(fit.seconds[-1])
        x = Axis(low, high, log=True, ticks=duration_ticks(low, high, 5))
        plot = drawing.plot((left, top, *_PANEL), x, y)
        curves = fit.seconds.tolist(), fit.observed.round(4).tolist(), fit.fitted.round(4).tolist()
        points = list(zip(*curves, strict=True))
        between = [{"x": at, "y": seen, "y2": fitted} for at, seen, fitted in points]
        plot.mark("area", between, fill=CONTRAST, fillOpacity=0.16)
        observed = [{"x": at, "y": seen} for at, seen, _ in points]
        plot.mark("line", observed, stroke=ACCENT, strokeWidth=2.2)
        expected = [{"x": at, "y": fitted} for at, _, fitted in points]
        plot.mark("line", expected, stroke=CONTRAST, strokeWidth=1.8, strokeDash=[5, 3])
        probes = [
            {"x": at, "y": seen, "tooltip": f"up to {duration(at)}\n{seen:.0%}, fitted {fit:.0%}"}
            for at, seen, fit in points[::2]
        ]
        plot.mark("symbol", probes, size=160, fill="transparent")
        name = {"text": evidence.state(fit.state, 32), "tooltip": evidence.state(fit.state)}
        drawing.mark("text", [name], x=left, y=top - 28, fontWeight="bold")
        note = f"{counted(fit.dwells, 'dwell')}, gap {fit.gap:.0%}" + ": poor fit" * fit.poor
        colour = CONTRAST if fit.poor else MUTED
        drawing.mark("text", [{"text": note}], x=left, y=top - 13, fill=colour, fontSize=11)
    drawing.key([("observed", ACCENT), ("fitted (dashed)", CONTRAST)], 0, -56, 400)
    yield drawing.figure("dwell-fit", "Share of dwells up to each length, observed and fitted")
