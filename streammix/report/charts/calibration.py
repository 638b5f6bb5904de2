"""Whether a classifier is right as often as it claims."""

from collections.abc import Iterator

from streammix.report.charts.colours import ACCENT, CONTRAST, INK, RULE
from streammix.report.charts.drawing import Axis, Drawing
from streammix.report.evidence import Evidence
from streammix.report.figure import Figure
from streammix.wording import counted

_BOX = (0, 0, 330, 250)
_TICKS = {step / 5: f"{step / 5:.0%}" for step in range(6)}


def claimed_and_right(evidence: Evidence) -> Iterator[Figure]:
    if not (found := evidence.summary.classification):
        return
    drawing = Drawing()
    x, y = Axis(0, 1, "probability claimed", ticks=_TICKS), Axis(0, 1, "right", ticks=_TICKS)
    plot = drawing.plot(_BOX, x, y)
    plot.mark("line", [{"x": 0, "y": 0}, {"x": 1, "y": 1}], stroke=RULE, strokeWidth=2)
    lines = [
        ("classifier", ACCENT, found.classifier),
        ("one chain a label", CONTRAST, found.mixture),
        ("constant", INK, found.constant),
    ]
    for name, colour, quality in reversed(lines):
        points = [
            {
                "x": each.claimed,
                "y": each.right,
                "tooltip": f"{name}\n{counted(each.sessions, 'session')}\n"
                f"claimed {each.claimed:.0%}, right {each.right:.0%}",
            }
            for each in quality.calibration
        ]
        plot.mark("line", [{"x": p["x"], "y": p["y"]} for p in points], stroke=colour)
        plot.mark("symbol", points, fill=colour, size=48)
    drawing.key([(name, colour) for name, colour, _ in lines], 0, -16, _BOX[2] + 30)
    yield drawing.figure("calibration", "Calibration: the diagonal is ideal")
