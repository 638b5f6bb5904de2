"""Strips coloured by state: each cluster's mix of visits, and single sessions."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streammix.models.groups import Array
from streammix.report.charts.colours import MUTED, OTHER, PALE, Swatch, state_swatches
from streammix.report.charts.drawing import LETTER, Drawing, Row
from streammix.report.evidence import Evidence, largest
from streammix.report.figure import Figure
from streammix.report.text import duration, percent, shown, width
from streammix.wording import counted

_MIX_WIDTH, _MIX_STEP = 990, 32
_LEAST_OWN_SEGMENT = 0.03
_MOST_BLOCKS = 20  # More than can ever fit.
_STRIP_WIDTH, _STRIP_STEP, _BLOCK_HEIGHT = 870, 38, 32


def visit_mix(evidence: Evidence) -> Iterator[Figure]:
    swatches, drawing = state_swatches(evidence), Drawing()
    bars = [(evidence.title(at, 22), evidence.visit_shares[at]) for at in evidence.clusters]
    if len(bars) > 1:
        bars.append(("All sessions", evidence.overall_visit_shares))
    blocks, labels, names, top = [], [], [], 0
    for row, (title, shares) in enumerate(bars):
        top, left = row * _MIX_STEP + 10 * (row == evidence.model.clusters), 0.0
        names.append({"y": top + 13, "text": title})
        for name, share, swatch in _segments(evidence, shares, swatches):
            size, tip = share * _MIX_WIDTH, f"{name}\n{percent(share)} of steps"
            blocks.append({"x": left, "y": top, "width": size, "fill": swatch.fill, "tooltip": tip})
            room = int((size - 10) / LETTER)
            if room >= min(width(name), 13):
                text = f"{name} {percent(share)}"
                text = text if width(text) <= room else evidence.label(name, room)
                labels.append({"x": left + 6, "y": top + 13, "text": text, "fill": swatch.text})
            left += size
    drawing.mark("rect", blocks, height=26, stroke="white")
    drawing.mark("text", labels)
    drawing.mark("text", names, x=-10, align="right", fontSize=12)
    key = [(evidence.state(state, 30), swatch.fill) for state, swatch in swatches.items()]
    if len(evidence.layout.states) > len(swatches):
        key.append(("other states", OTHER.fill))
    drawing.key(key, 0, top + 46, _MIX_WIDTH)
    yield drawing.figure("visits", "Share of steps by state")


def _segments(
    evidence: Evidence, shares: Array, swatches: dict[int, Swatch]
) -> Iterator[tuple[str, float, Swatch]]:
    large = [state for state in largest(shares, 12) if shares[state] >= _LEAST_OWN_SEGMENT]
    states = list(dict.fromkeys([*swatches, *large]))
    for state in states:
        yield evidence.state(state), shares[state], swatches.get(state, OTHER)
    if (rest := shares.sum() - shares[states].sum()) > 1e-6:
        yield "(the rest)", rest, Swatch(PALE, MUTED)


def typical_sessions(evidence: Evidence) -> Iterator[Figure]:
    sample, swatches = evidence.sample, state_swatches(evidence)
    timed = sample.examples.dwell[sample.examples.dwell > 0]
    usual = float(np.median(timed)) if timed.size else None
    for cluster in evidence.clusters:
        drawing, sessions = Drawing(), sample.typical(cluster)
        for row, session in enumerate(sessions):
            _draw_caption(drawing, evidence, cluster, session, row * _STRIP_STEP)
            blocks, visits = (
                list(_blocks(evidence, session, usual)),
                sample.examples.visits[session],
            )
            _draw_strip(drawing, evidence, swatches, blocks, int(visits), row * _STRIP_STEP)
        if sessions:
            title = f"{evidence.title(cluster)}: typical sessions"
            yield drawing.figure(f"sessions-{cluster + 1}", title)


def _draw_caption(
    drawing: Drawing, evidence: Evidence, cluster: int, session: int, top: int
) -> None:
    sample = evidence.sample
    name, part = sample.caption(session)
    facts = counted(int(sample.examples.visits[session]), "step")
    if math.isfinite(seconds := sample.durations[session]):
        facts += f", {duration(seconds)}"
    tip = f"{shown(name)}\n{percent(sample.posterior[cluster, session])} likely in this cluster"
    drawing.mark("text", [{"y": top + (4 if part else 9), "text": facts}], x=-150)
    lines = [shown(name, 23), *filter(None, [part])]
    caption = {"y": top + (16 if part else 24), "text": lines, "tooltip": tip}
    drawing.mark("text", [caption], x=-150, fill=MUTED, fontSize=10, lineHeight=11)


class _Block(NamedTuple):
    """A visit, with any repeats of it."""

    state: int
    visits: int
    detail: str
    least: float
    """The width that its name needs."""
    extra: float
    """More, by the log of its time or of its number of visits."""


def _blocks(evidence: Evidence, session: int, usual_dwell: float | None) -> Iterator[_Block]:
    states, dwells = evidence.sample.visits_of(session)
    bounds = [0, *(np.flatnonzero(np.diff(states)) + 1).tolist(), states.size]
    for first, last in pairwise(bounds[: _MOST_BLOCKS + 1]):
        state, visits, seconds = int(states[first]), last - first, dwells[first:last]
        details, extra = [f"×{visits}"] * (visits > 1), 28 * math.log2(visits)
        if usual_dwell and np.isfinite(seconds).any():
            details.append(duration(np.nansum(seconds)))
            extra = 13 * math.log2(1 + np.nansum(seconds) / usual_dwell)
        detail = " · ".join(details)
        letters = max(min(width(evidence.state(state)), 18), len(detail), 7)
        yield _Block(state, visits, detail, 14 + LETTER * letters, min(extra, 150))


def _draw_strip(
    drawing: Drawing,
    evidence: Evidence,
    swatches: dict[int, Swatch],
    blocks: list[_Block],
    visits: int,
    top: int,
) -> None:
    # The blocks give up some of their extra width if that lets all of them in.
    spare = _STRIP_WIDTH - 1 - sum(block.least for block in blocks)
    squeeze = spare / (sum(block.extra for block in blocks) or 1)
    squeeze = squeeze if 0.25 < squeeze < 1 else 1
    boxes: list[Row] = []
    labels: list[Row] = []
    left = 0.0
    for block in blocks:
        size = block.least + squeeze * block.extra
        if left + size > _STRIP_WIDTH:
            break
        name, swatch = evidence.state(block.state), swatches.get(block.state, OTHER)
        details = [block.detail] if block.detail else []
        tip = "\n".join([name, *details])
        boxes.append({"x": left, "width": size - 2, "fill": swatch.fill, "tooltip": tip})
        lines = [evidence.label(name, int((size - 13) / LETTER)), *details]
        y = top + (10 if details else _BLOCK_HEIGHT / 2)
        labels.append({"x": left + 6, "y": y, "text": lines, "fill": swatch.text})
        left, visits = left + size, visits - block.visits
    if visits:
        labels.append({"x": left + 4, "y": top + 16, "text": f"+{visits:,} more", "fill": MUTED})
    drawing.mark("rect", boxes, y=top, height=_BLOCK_HEIGHT, cornerRadius=3)
    drawing.mark("text", labels, fontSize=11, lineHeight=13)
