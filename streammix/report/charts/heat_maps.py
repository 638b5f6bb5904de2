"""Heat maps of jump probabilities and of dwells."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from streammix.models.groups import Array
from streammix.report.charts.colours import AMBERS, BLUES, INK, MUTED, PALE
from streammix.report.charts.drawing import Drawing, Row
from streammix.report.evidence import FEW, Evidence
from streammix.report.figure import Figure
from streammix.report.text import duration, duration_ticks, percent, rounded
from streammix.wording import counted

_LEAST_DRAWN = 0.0005
_DARK = 0.68  # From this shade up, text is white.
_KEY_WIDTH = 170
_FEW_NOTE = f"under {FEW} observations"


def jump_table(evidence: Evidence) -> tuple[Array, Array, list[str]]:
    """Probabilities and counts, [clusters, main states, columns], and the added columns' names."""
    model, layout, states = evidence.model, evidence.layout, evidence.main_states
    own, size = model.state_numbers(layout.states)[states], states.size
    shares = model.jumps.probabilities(np.repeat(own, size), np.tile(own, size))
    shares = shares.reshape(-1, size, size) * (1 if model.jumps.repeats else 1 - np.eye(size))
    place = np.full(len(layout.states), -1)
    place[states] = np.arange(size)
    inside = (place[layout.sources] >= 0) & (place[layout.targets] >= 0)
    counts = np.zeros_like(shares)
    rows, columns = place[layout.sources[inside]], place[layout.targets[inside]]
    counts[:, rows, columns] = evidence.jumps[:, inside]
    added, going_on = [], evidence.going_on[:, states]
    if others := len(model.states) - size:
        jumps_out = (evidence.departures - evidence.ends)[:, states]
        shares = np.dstack([shares, np.maximum(1 - shares.sum(axis=2), 0)])
        counts = np.dstack([counts, np.maximum(jumps_out - counts.sum(axis=2), 0)])
        added.append(f"({counted(others, 'other')})")
    shares = shares * going_on[:, :, None]
    if model.exits:
        shares = np.dstack([shares, 1 - going_on])
        counts = np.dstack([counts, evidence.ends[:, states]])
        added.append("(end)")
    return shares, counts, added


def three_abreast(evidence: Evidence) -> bool:
    """Whether the jump maps are small and many enough to go three to a row, and not two."""
    small = evidence.main_states.size <= 9 and not evidence.long_names
    return small and evidence.model.clusters not in (1, 2, 4)


def jumps(evidence: Evidence) -> Iterator[Figure]:
    states = evidence.main_states.tolist()
    if not states:
        return
    shares, counts, added = jump_table(evidence)
    names = [evidence.state(state) for state in states] + added
    short = [evidence.state(state, 24) for state in states]
    cell = min(max((250 if three_abreast(evidence) else 410) // len(names), 16), 56)
    for cluster in evidence.clusters:
        drawing, departures = Drawing(), evidence.departures[cluster, states]
        drawing.add("signals", {"name": "names", "value": names})
        drawing.add("signals", {"name": "departures", "value": departures.round().tolist()})
        _draw_frame(drawing, short, short + added, (cell, cell), BLUES)
        corner = {"x": -7, "y": -10, "text": "from ↓ to →"}
        drawing.mark("text", [corner], align="right", fill=MUTED, fontSize=10)
        rows, columns = np.nonzero((shares[cluster] >= _LEAST_DRAWN) & (departures >= 0.5)[:, None])
        values = shares[cluster, rows, columns].round(4), counts[cluster, rows, columns].round()
        cells = zip(rows.tolist(), columns.tolist(), *(v.tolist() for v in values), strict=True)
        _draw_jumps(drawing, [{"i": i, "j": j, "p": p, "n": int(n)} for i, j, p, n in cells], cell)
        thin = [(row, 0, len(names)) for row in np.flatnonzero(departures < FEW).tolist()]
        _hatch(drawing, thin, (cell, cell))
        ticks = {math.sqrt(share): percent(share) for share in (0, 0.1, 0.5, 1)}
        _draw_key(drawing, BLUES, ticks, len(states) * cell + 14, bool(thin))
        title = f"{evidence.title(cluster)}: jump probabilities from row to column, %"
        yield drawing.figure(f"jumps-{cluster + 1}", title)


def _draw_jumps(drawing: Drawing, cells: list[Row], cell: int) -> None:
    """There can be thousands of cells, so their texts are put together only when drawn."""
    tooltip = (
        "names[datum.i] + ' → ' + names[datum.j] + '\\n' + format(datum.p, '.1%') + ': ' + "
        "format(datum.n, ',') + ' of ' + format(departures[datum.i], ',') + ' departures'"
    )
    drawing.computed(
        "rect",
        cells,
        x={"field": "j", "mult": cell},
        y={"field": "i", "mult": cell},
        width=cell - 1,
        height=cell - 1,
        fill={"signal": "scale('shade', sqrt(datum.p))"},
        opacity={"signal": f"departures[datum.i] < {FEW} ? 0.4 : 1"},
        tooltip={"signal": tooltip},
    )
    dark = f"sqrt(datum.p) > {_DARK} && departures[datum.i] >= {FEW}"
    drawing.computed(
        "text",
        [each for each in cells if each["p"] >= (0.01 if cell >= 24 else 0.05)],
        x={"field": "j", "mult": cell, "offset": cell / 2 - 0.5},
        y={"field": "i", "mult": cell, "offset": cell / 2},
        text={"signal": "format(100 * datum.p, '.0f')"},
        fill={"signal": f"{dark} ? 'white' : '{INK}'"},
        align="center",
        fontSize=11 if cell >= 24 else 9,
    )


def dwells(evidence: Evidence) -> Iterator[Figure]:
    states = evidence.main_states.tolist()
    if evidence.usual_dwell is None or not (evidence.dwells[:, states] >= 0.5).any():
        return
    usual, counts = evidence.usual_dwell[:, states], evidence.dwells[:, states]
    titles = [evidence.title(cluster, 22) for cluster in evidence.clusters]
    if len(titles) > 1:
        usual = np.vstack([usual, evidence.overall_dwell[states]])
        counts, titles = np.vstack([counts, counts.sum(axis=0)]), [*titles, "All sessions"]
    # A wild value from a few dwells must not flatten the colours of the rest.
    sound = usual[counts >= (FEW if (counts >= FEW).any() else 0.5)]
    low, high = float(sound.min()) / 1.1, float(sound.max()) * 1.1

    def shade(seconds: float) -> float:
        return min(max(math.log(seconds / low) / math.log(high / low), 0), 1)

    drawing, size = Drawing(), (min(990 // len(states), 110), 30)
    names = [evidence.state(state, 24) for state in states]
    _draw_frame(drawing, titles, names, size, AMBERS)
    cells, labels = [], []
    for row, column in np.argwhere(counts >= 0.5).tolist():
        seconds, count = usual[row, column], counts[row, column]
        x, y, sure = column * size[0], row * size[1], count >= FEW
        tip = (
            f"{titles[row]}, {evidence.state(states[column])}\n{evidence.dwell_measure} "
            f"{duration(seconds)}, from {counted(round(count), 'dwell')}"
            + _describe_dwell(evidence, row, states[column], seconds)
        )
        cells.append({"x": x, "y": y, "opacity": 1 if sure else 0.4, "tooltip": tip})
        cells[-1]["shade"] = round(shade(seconds), 3)
        colour = "white" if sure and shade(seconds) > _DARK else INK
        place = {"x": x + size[0] / 2, "y": y + size[1] / 2}
        labels.append({**place, "text": duration(seconds), "fill": colour})
    fields = {key: {"field": key} for key in ("x", "y", "opacity", "tooltip")}
    fill = {"scale": "shade", "field": "shade"}
    drawing.computed("rect", cells, **fields, fill=fill, width=size[0] - 1, height=size[1] - 1)
    thin = [(row, column, 1) for row, column in np.argwhere(counts < FEW).tolist()]
    _hatch(drawing, thin, size)
    drawing.mark("text", labels, align="center", fontSize=11 if size[0] > 48 else 9.5)
    ticks = {shade(seconds): text for seconds, text in duration_ticks(low, high, 4).items()}
    _draw_key(drawing, AMBERS, ticks, len(titles) * size[1] + 14, bool(thin))
    yield drawing.figure("dwell", f"{evidence.dwell_measure.title()} dwell by cluster and state")


def _describe_dwell(evidence: Evidence, row: int, state: int, seconds: float) -> str:
    """More lines for a tooltip. The row after the clusters is that of all sessions."""
    dwell = evidence.fitted.dwell
    if dwell and dwell.family.name == "exponential":
        return f"\nrate {1 / seconds:.3g} a second, {rounded(60 / seconds)} a minute"
    if not dwell or row == evidence.model.clusters:
        return ""
    own = dwell.at(row, state)
    mean = float(dwell.family.mean(own))
    listed = ", ".join(f"{name} {value:.3g}" for name, value in dwell.family.columns(own).items())
    return f"\n{listed}\nfitted mean {duration(mean)}: leaves {1 / mean:.3g} times a second"


def _draw_frame(
    drawing: Drawing,
    rows: Sequence[str],
    columns: Sequence[str],
    cell: tuple[int, int],
    colours: Sequence[str],
) -> None:
    steps = np.linspace(0, 1, len(colours)).tolist()
    drawing.add("scales", {"name": "shade", "domain": steps, "range": list(colours)})
    bands = [{"y": row * cell[1]} for row in range(len(rows))]
    drawing.mark(
        "rect", bands, x=0, width=len(columns) * cell[0] - 1, height=cell[1] - 1, fill=PALE
    )
    left = [{"y": (row + 0.5) * cell[1], "text": name} for row, name in enumerate(rows)]
    drawing.mark("text", left, x=-7, align="right", fontSize=11)
    above = [{"x": (at + 0.5) * cell[0], "text": name} for at, name in enumerate(columns)]
    if max(len(name.encode()) for name in columns) * 6 < cell[0]:
        drawing.mark("text", above, y=-11, align="center", fontSize=11)
    else:
        drawing.mark("text", above, y=-7, angle=-45 if cell[0] > 24 else -60, fontSize=11)


def _hatch(drawing: Drawing, runs: Sequence[tuple[int, int, int]], cell: tuple[int, int]) -> None:
    """Strike through runs of cells, each given as its row, first column and length."""
    across, down = cell[0] - 1, cell[1] - 1
    stroke = f"m0,{down}l{across},-{down}m1,0"
    paths = [
        {"x": column * cell[0], "y": row * cell[1], "path": "M0,0" + stroke * length}
        for row, column, length in runs
    ]
    drawing.mark("path", paths, stroke=MUTED, strokeWidth=0.7, strokeOpacity=0.5)


def _draw_key(
    drawing: Drawing, colours: Sequence[str], ticks: Mapping[float, str], top: int, hatched: bool
) -> None:
    last = len(colours) - 1
    stops = [{"offset": at / last, "color": colour} for at, colour in enumerate(colours)]
    fill = {"value": {"gradient": "linear", "stops": stops}}
    drawing.mark("rect", [{"x": 0, "y": top}], width=_KEY_WIDTH, height=8, fill=fill)
    labels = [{"x": shade * _KEY_WIDTH, "text": text} for shade, text in ticks.items()]
    drawing.mark("text", labels, y=top + 18, align="center", fill=MUTED, fontSize=10)
    if hatched:
        box = {"x": _KEY_WIDTH + 22, "y": top - 2, "path": "M0,12V0H12V12H0L12,0"}
        drawing.mark("path", [box], stroke=MUTED, strokeWidth=0.7)
        note = {"x": _KEY_WIDTH + 39, "y": top + 4, "text": _FEW_NOTE}
        drawing.mark("text", [note], fill=MUTED, fontSize=10)
