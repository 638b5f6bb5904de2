"""Where each cluster's sessions are at each of their first visits, as a flow diagram."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streammix.models.groups import Array
from streammix.report.charts.colours import INK, MUTED, OTHER, UNCOLOURED, state_swatches
from streammix.report.charts.drawing import Drawing, Row
from streammix.report.evidence import Evidence, largest
from streammix.report.examples import ScoredExamples
from streammix.report.figure import Figure
from streammix.report.labels import Labels
from streammix.report.text import percent

STEPS, _MOST_STATES = 5, 6
_NARROW_STEP, _WIDE_STEP = 104, 220
_NODE_WIDTH, _HEIGHT, _GAP = 10, 220, 9
_LEAST_DRAWN, _LEAST_LABELLED = 0.004, 0.02


class Flows(NamedTuple):
    states: list[int]
    """The first nodes. After them come one for all other states, and one for the end."""
    shares: Array
    """[steps - 1, nodes, nodes]: the share of the cluster's sessions that takes each link."""


def count_flows(sample: ScoredExamples, cluster: int) -> Flows:
    examples, weights = sample.examples, sample.posterior[cluster] * sample.facts.copies
    reached = np.arange(STEPS)[:, None] < np.diff(examples.offsets)
    at = np.where(reached, examples.offsets[:-1] + np.arange(STEPS)[:, None], 0)
    paths = examples.state[at]
    seen = np.bincount(paths.ravel(), (reached * weights).ravel())
    states = largest(seen, _MOST_STATES)
    node = np.full(seen.size, len(states))
    node[states] = np.arange(len(states))
    size = len(states) + 2
    nodes = np.where(reached, node[paths], size - 1)
    links = [
        np.bincount(nodes[step] * size + nodes[step + 1], weights * reached[step], size * size)
        for step in range(STEPS - 1)
    ]
    return Flows(states, np.reshape(links, (-1, size, size)) / weights.sum())


@dataclass(frozen=True)
class _Diagram:
    shares: Array
    names: list[str]
    colours: list[str]
    step_width: int

    @cached_property
    def sizes(self) -> Array:
        """[steps, nodes]"""
        return np.vstack([self.shares[0].sum(axis=1), self.shares.sum(axis=1)])

    @cached_property
    def tops(self) -> Array:
        heights = self.sizes * _HEIGHT + _GAP * (self.sizes >= _LEAST_DRAWN)
        return np.asarray(np.cumsum(heights, axis=1) - heights)

    def links(self) -> Iterator[Row]:
        shares, names, span = self.shares, self.names, self.step_width - _NODE_WIDTH
        leaves = self.tops[:-1, :, None] + (np.cumsum(shares, axis=2) - shares) * _HEIGHT
        arrives = self.tops[1:, None, :] + (np.cumsum(shares, axis=1) - shares) * _HEIGHT
        for step, source, target in np.argwhere(shares >= _LEAST_DRAWN).tolist():
            link, half = (step, source, target), span // 2
            drop, thickness = arrives[link] - leaves[link], shares[link] * _HEIGHT
            yield {
                "x": step * self.step_width + _NODE_WIDTH,
                "y": round(leaves[link], 1),
                "path": f"M0,0c{half},0 {half},{drop:.1f} {span},{drop:.1f}v{thickness:.1f}"
                f"c-{half},0 -{half},{-drop:.1f} -{span},{-drop:.1f}z",
                "fill": self.colours[source],
                "fillOpacity": 0.12 if target == len(names) - 1 else 0.3,
                "tooltip": f"{names[source]} → {names[target]}\n"
                f"{percent(shares[link])} of sessions",
            }

    def draw(self, label: Labels) -> Drawing:
        drawing, nodes, texts = Drawing(), [], []
        for step, node in np.argwhere(self.sizes >= _LEAST_DRAWN).tolist():
            x, y = step * self.step_width, round(self.tops[step, node], 1)
            name, share, fill = self.names[node], self.sizes[step, node], self.colours[node]
            tip = f"{name}\n{percent(share)} of sessions at step {step + 1}"
            height = round(max(share * _HEIGHT, 1), 1)
            nodes.append({"x": x, "y": y, "height": height, "fill": fill, "tooltip": tip})
            if share >= _LEAST_LABELLED:
                text = f"{label(name, (self.step_width - 32) // 6)} {share:.0%}"
                texts.append({"x": x + _NODE_WIDTH + 3, "y": y + height / 2, "text": text})
        drawing.mark("path", list(self.links()))
        drawing.mark("rect", nodes, width=_NODE_WIDTH)
        drawing.mark("text", texts, fontSize=10.5, stroke="white", strokeWidth=3, strokeOpacity=0.6)
        drawing.mark("text", texts, fontSize=10.5)
        steps = [{"x": step * self.step_width, "text": f"step {step + 1}"} for step in range(STEPS)]
        drawing.mark("text", steps, y=-12, fill=MUTED, fontSize=10.5)
        return drawing


def main_paths(evidence: Evidence) -> Iterator[Figure]:
    swatches = state_swatches(evidence)
    wide = evidence.long_names or evidence.model.clusters == 1
    for cluster in evidence.clusters:
        if evidence.sample.posterior[cluster] @ (evidence.sample.facts.copies > 0) < 0.5:
            continue
        states, shares = count_flows(evidence.sample, cluster)
        diagram = _Diagram(
            shares,
            [*(evidence.state(state) for state in states), "(the rest)", "(end)"],
            [*(swatches.get(state, UNCOLOURED).fill for state in states), OTHER.fill, INK],
            _WIDE_STEP if wide else _NARROW_STEP,
        )
        title = f"{evidence.title(cluster)}: the first {STEPS} steps"
        yield diagram.draw(evidence.label).figure(f"flow-{cluster + 1}", title)
