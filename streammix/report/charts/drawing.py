"""Building Vega specifications.

Users' text goes in only as values. As a field's name or in an expression, Vega would read it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from streammix.report.charts.colours import INK, MUTED, RULE
from streammix.report.figure import Figure
from streammix.report.text import width

Row = dict[str, Any]

LETTER = 6.2  # The width of an average letter, in pixels.
_FONT = "Helvetica, Arial, Liberation Sans, sans-serif"
_CONFIG = {
    "aria": False,
    "text": {"font": _FONT, "fontSize": 11.5, "fill": INK, "baseline": "middle"},
    "title": {"font": _FONT, "fontSize": 14, "color": INK, "anchor": "start", "offset": 12},
    "axis": {
        "labelFont": _FONT,
        "labelFontSize": 11,
        "labelColor": MUTED,
        "labelPadding": 4,
        "titleFont": _FONT,
        "titleFontSize": 11,
        "titleColor": MUTED,
        "titlePadding": 8,
        "titleFontWeight": "normal",
        "domainColor": RULE,
        "tickColor": RULE,
        "gridColor": "#edf0f4",
    },
    "axisY": {"grid": True, "domain": False, "ticks": False},
}


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    title: str = ""
    log: bool = False
    ticks: Mapping[float, str] | None = None
    """Labels by value. Without them, Vega chooses ticks."""


@dataclass
class Drawing:
    """Marks placed in pixels; or, in a plot, by its axes."""

    parts: dict[str, list[Row]] = field(default_factory=dict)
    scaled: bool = False

    def add(self, part: str, definition: Row) -> None:
        self.parts.setdefault(part, []).append(definition)

    def mark(self, kind: str, rows: Sequence[Row], **shared: Any) -> None:
        """One mark for each row, whose keys are Vega's channels. `shared` is for all rows."""
        if rows:
            self.computed(kind, rows, **{key: self._field(key) for key in rows[0]}, **shared)

    def computed(self, kind: str, rows: Sequence[Row], **channels: Any) -> None:
        """As `mark`, but a row is only data, for channels that are given as Vega's rules."""
        name = f"rows{len(self.parts.get('data', ()))}"
        self.add("data", {"name": name, "values": [_compact(row) for row in rows]})
        encoding = {
            channel: rule if isinstance(rule, dict) else {"value": rule}
            for channel, rule in channels.items()
        }
        mark = {"type": kind, "from": {"data": name}, "interactive": "tooltip" in channels}
        self.add("marks", mark | {"encode": {"enter": encoding}})

    def plot(self, box: tuple[float, float, float, float], x: Axis, y: Axis) -> "Drawing":
        """A pair of axes in the box: left, top, width and height."""
        plot = Drawing({"data": [], "marks": []}, scaled=True)
        plot._axis("x", x, [0, box[2]], "bottom")
        plot._axis("y", y, [box[3], 0], "left")
        place = dict(zip(("x", "y", "width", "height"), box, strict=True))
        signals = [{"name": side, "value": place[side]} for side in ("width", "height")]
        encode = {"enter": {channel: {"value": value} for channel, value in place.items()}}
        self.add("marks", {"type": "group", "encode": encode, "signals": signals, **plot.parts})
        return plot

    def key(self, entries: Sequence[tuple[str, str]], left: float, top: float, room: float) -> None:
        """A legend of labels and colours, in as many lines as it needs."""
        x, y, squares, labels = left, top, [], []
        for label, colour in entries:
            needed = 32 + width(label) * LETTER
            if x > left and x + needed > left + room:
                x, y = left, y + 19
            squares.append({"x": x, "y": y - 6, "fill": colour})
            labels.append({"x": x + 16, "y": y, "text": label})
            x += needed
        self.mark("rect", squares, width=11, height=11, cornerRadius=2)
        self.mark("text", labels, fill=MUTED)

    def figure(self, name: str, title: str) -> Figure:
        frame = {"autosize": "pad", "padding": 6, "background": "white", "config": _CONFIG}
        schema = {"$schema": "https://vega.github.io/schema/vega/v6.json"}
        return Figure(name, {**schema, "title": {"text": title}, **frame, **self.parts})

    def _field(self, channel: str) -> Row:
        on_axis = self.scaled and channel in ("x", "x2", "xc", "y", "y2")
        return {"field": channel, "scale": channel[0]} if on_axis else {"field": channel}

    def _axis(self, name: str, axis: Axis, pixels: list[float], side: str) -> None:
        scale = {"name": name, "type": "log" if axis.log else "linear", "zero": False}
        self.add("scales", scale | {"domain": [axis.low, axis.high], "range": pixels})
        guide: Row = {"scale": name, "orient": side, "title": axis.title, "labelOverlap": True}
        if axis.ticks is None:
            guide |= {"format": ",f", "tickCount": 5}
        else:
            values, labels = list(axis.ticks), list(axis.ticks.values())
            lookup = {"name": f"{name}Label", "type": "ordinal", "domain": values, "range": labels}
            self.add("scales", lookup)
            text = {"text": {"scale": f"{name}Label", "field": "value"}}
            guide |= {"values": values, "encode": {"labels": {"update": text}}}
        self.add("axes", guide)


def _compact(row: Row) -> Row:
    """Plain floats, without the digits that no picture shows."""
    return {
        key: float(f"{value:.9g}") if isinstance(value, float) else value
        for key, value in row.items()
    }
