"""How the cluster count was chosen, how the fits converged, and how certain the result is."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from streammix.report.charts.colours import ACCENT, BLUES, CONTRAST, INK, MUTED, RULE, SOFT
from streammix.report.charts.drawing import Axis, Drawing
from streammix.report.evidence import Evidence
from streammix.report.figure import Figure
from streammix.report.text import percent
from streammix.results.summary import CandidateSummary
from streammix.wording import counted

_BOX = (0, 0, 270, 180)
_MOST_POINTS = 60
_SMALLEST_GAP = 1e-3
_BAR_WIDTH, _BAR_STEP = 850, 26
_BANDS = (
    ("95% or more", 0.95, 1.0, BLUES[4], "white"),
    ("80 to 95%", 0.8, 0.95, BLUES[3], "white"),
    ("50 to 80%", 0.5, 0.8, BLUES[1], INK),
    ("under 50%", 0.0, 0.5, "#f0b27a", INK),
)


def criteria(evidence: Evidence) -> Iterator[Figure]:
    summary, fits = evidence.summary, evidence.summary.candidates
    if len(fits) < 2:
        return
    if summary.criterion in ("heldout", "predictive") and fits[0].heldout:
        lines = {
            "held-out log-likelihood": [fit.heldout.log_likelihood for fit in fits if fit.heldout]
        }
    else:
        names = dict.fromkeys(
            [summary.criterion if summary.criterion in ("aic", "icl") else "bic", "bic", "icl"]
        )
        lines = {name.upper(): [fit[name] for fit in fits] for name in names}
    low, high = min(map(min, lines.values())), max(map(max, lines.values()))
    margin, drawing = (high - low) * 0.06 or 1, Drawing()
    y = Axis(low - margin, high + margin)
    plot = drawing.plot(_BOX, _counts_axis(fits), y)
    chosen = [{"x": summary.chosen, "y": y.low, "y2": y.high}]
    plot.mark("rule", chosen, stroke=RULE, strokeWidth=14, strokeOpacity=0.6)
    styles = list(zip(lines, (ACCENT, CONTRAST, MUTED), ([1, 0], [5, 3], [2, 2]), strict=False))
    for name, colour, dashes in reversed(styles):
        points = [{"x": fit.clusters, "y": y} for fit, y in zip(fits, lines[name], strict=True)]
        plot.mark("line", points, stroke=colour, strokeWidth=2, strokeDash=dashes)
        tips = [f"{counted(int(each['x']), 'cluster')}\n{name} {each['y']:,.2f}" for each in points]
        dots = [point | {"tooltip": tip} for point, tip in zip(points, tips, strict=True)]
        plot.mark("symbol", dots, fill=colour, size=44)
    key = [(name, colour) for name, colour, _ in styles]
    drawing.key([*key, ("chosen", RULE)], 0, -16, _BOX[2] + 30)
    yield drawing.figure("criteria", "Criteria: higher is better")


def gain(evidence: Evidence) -> Iterator[Figure]:
    summary = evidence.summary
    fits = [fit for fit in summary.candidates if fit.gain_per_session is not None]
    if not fits:
        return
    gains, drawing = [fit.gain_per_session or 0 for fit in fits], Drawing()
    y = Axis(min(*gains, 0), max(*gains, 1e-4) * 1.06, "log-likelihood a session")
    x = _counts_axis(fits)
    bars = [
        {
            "xc": fit.clusters,
            "y": value,
            "y2": 0,
            "fill": ACCENT if fit.clusters == summary.chosen else SOFT,
            "tooltip": f"{counted(fit.clusters, 'cluster')}\n{value:+.4f} a session",
        }
        for fit, value in zip(fits, gains, strict=True)
    ]
    drawing.plot(_BOX, x, y).mark("rect", bars, width=min(0.7 * _BOX[2] / (x.high - x.low), 40))
    drawing.key([("chosen", ACCENT), ("others", SOFT)], 0, -16, _BOX[2])
    yield drawing.figure("gain", "Gain from each added cluster")


def convergence(evidence: Evidence) -> Iterator[Figure]:
    summary = evidence.summary
    fits = [fit for fit in summary.candidates if fit.clusters > 1 and len(fit.trace) > 1]
    if not fits:
        return
    gaps = [np.maximum(np.abs(np.array(fit.trace) - fit.trace[-1]), _SMALLEST_GAP) for fit in fits]
    powers = range(-3, max(math.ceil(math.log10(max(each.max() for each in gaps))), 0) + 1)
    ticks = {10.0**power: f"{10.0**power:,.12g}" for power in powers[:: 1 + len(powers) // 7]}
    longest, drawing = max(each.size for each in gaps), Drawing()
    steps = {float(step): str(step) for step in range(1, longest + 1)} if longest < 8 else None
    y = Axis(_SMALLEST_GAP, 10.0 ** powers[-1], "change still to come", log=True, ticks=ticks)
    plot = drawing.plot(_BOX, Axis(1, longest, "iteration", ticks=steps), y)
    chosen_last = sorted(range(len(fits)), key=lambda at: fits[at].clusters == summary.chosen)
    for fit, gap in ((fits[at], gaps[at]) for at in chosen_last):
        kept = np.unique(np.linspace(0, gap.size - 1, _MOST_POINTS).round().astype(int)).tolist()
        colour = ACCENT if fit.clusters == summary.chosen else SOFT
        plot.mark(
            "line",
            [{"x": step + 1, "y": gap[step]} for step in kept],
            stroke=colour if fit.converged else CONTRAST,
            strokeWidth=2.5 if colour == ACCENT else 1.5,
            tooltip=f"{counted(fit.clusters, 'cluster')}\n{counted(gap.size, 'iteration')}",
        )
    stopped = [("not converged", CONTRAST)] * (not all(fit.converged for fit in fits))
    others = [("others", SOFT)] * (len(fits) > 1)
    drawing.key([("chosen", ACCENT), *others, *stopped], 0, -16, _BOX[2] + 30)
    yield drawing.figure("convergence", "Convergence of each final fit")


def certainty(evidence: Evidence) -> Iterator[Figure]:
    if evidence.model.clusters == 1:
        return
    drawing, blocks, labels, names, totals = Drawing(), [], [], [], []
    for cluster, scored in enumerate(evidence.summary.clusters):
        top, left, bins = cluster * _BAR_STEP, 0.0, scored.certainty
        names.append({"y": top + 11, "text": evidence.title(cluster, 22)})
        totals.append({"y": top + 11, "text": counted(sum(bins), "session")})
        for name, low, high, fill, ink in _BANDS:
            if sessions := sum(bins[round(low * len(bins)) : round(high * len(bins))]):
                share = sessions / sum(bins)
                size, tip = share * _BAR_WIDTH, f"{counted(sessions, 'session')}\n{name} likely"
                blocks.append({"x": left, "y": top, "width": size, "fill": fill, "tooltip": tip})
                if size > 40:
                    labels.append({"x": left + 6, "y": top + 11, "text": percent(share)})
                    labels[-1]["fill"] = ink
                left += size
    drawing.mark("rect", blocks, height=21, stroke="white")
    drawing.mark("text", labels, fontSize=11)
    drawing.mark("text", names, x=-10, align="right", fontSize=12)
    drawing.mark("text", totals, x=_BAR_WIDTH + 10, fill=MUTED)
    key = [(name, fill) for name, _, _, fill, _ in _BANDS]
    drawing.key(key, 0, len(names) * _BAR_STEP + 14, _BAR_WIDTH)
    yield drawing.figure("certainty", "Sessions by the probability of their cluster")


def _counts_axis(fits: Sequence[CandidateSummary]) -> Axis:
    counts = [fit.clusters for fit in fits]
    ticks = {float(count): str(count) for count in counts}
    return Axis(min(counts) - 0.6, max(counts) + 0.6, "clusters", ticks=ticks)
