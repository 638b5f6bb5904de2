"""Signs that clusters stand in for what the model cannot express, or that some are missed."""

from collections.abc import Iterator

import numpy as np

from streammix.config import Config
from streammix.engines.passes import score
from streammix.fitting.selection import Selection
from streammix.models.model import Model
from streammix.store.dataset import Dataset
from streammix.store.examples import ExampleSessions, read_examples

_MANY_TIES = 0.15  # Of the jumps. A clock in whole seconds gives a few percent on its own.
_POOR_GAP = 0.04  # Exponential clusters that mimic one log-normal leave about twice this.
_CHANCE_GAP = 1.95  # Over the root of the count: Kolmogorov's statistic at the 0.1% level.
_MOST_CHECKED = 10_000  # Dwells; chance is then half the gap that counts.


def misfits(selection: Selection, model: Model, dataset: Dataset, config: Config) -> Iterator[str]:
    yield from _on_the_price(selection, config)
    if not (config.input.time or model.dwell):
        return
    dataset = dataset.under(model)
    examples = read_examples(dataset)
    known = examples.dwell[np.isfinite(examples.dwell)]
    unordered = config.input.time and not config.input.order
    if unordered and known.size and (tied := np.mean(known == 0)) > _MANY_TIES:
        yield (
            f"{tied:.0%} of the jumps are between events with the same time, which are taken in "
            "the files' order. If that is not the true one, clusters will follow it. Set "
            "input.order; or make one event of them, with sessions.simultaneous: join."
        )
    if model.dwell and not model.dwell.family.bin_names:
        gap, count = dwell_gap(model, dataset, examples)
        if count and gap > max(_POOR_GAP, _CHANCE_GAP / count**0.5):
            yield (
                f"The dwells are not {model.dwell.family.name.replace('_', ' ')}: their "
                f"distribution is off by up to {gap:.0%}, so clusters may stand in for its shape. "
                "Set model.dwell: histogram, with model.criterion: predictive."
            )


def dwell_gap(model: Model, dataset: Dataset, examples: ExampleSessions) -> tuple[float, int]:
    """How far from uniform the dwells' ranks in their clusters are; and how many were checked."""
    dwell = model.aligned(dataset.layout).dwell
    assert dwell
    family, seconds = dwell.family, examples.dwell
    visits = np.flatnonzero((seconds >= family.shortest) & (seconds <= family.longest))[
        :_MOST_CHECKED
    ]
    if not visits.size:
        return 0.0, 0
    sessions = examples.offsets.searchsorted(visits, "right") - 1
    posterior = score(examples.block, model.weights(dataset.layout)).posterior[:, sessions]
    # Rounded times would tie ranks, so each is moved within its tick of the clock.
    jitter = np.random.default_rng(0).uniform(-0.5, 0.5, visits.size) * family.resolution
    own = dwell.at(slice(None), examples.state[visits])
    ranks = family.cdf(own, np.abs(seconds[visits] + jitter))
    shares, edges = np.histogram(ranks, 100, (0, 1), weights=posterior / visits.size)
    return float(np.abs(shares.cumsum() - edges[1:]).max()), visits.size


def _on_the_price(selection: Selection, config: Config) -> Iterator[str]:
    criterion, family = config.model.criterion, selection.chosen.family
    larger = any(each.clusters > selection.chosen.clusters for each in selection.candidates)
    if criterion not in ("bic", "icl", "aic") or not larger or family.ties:
        return
    layout, price = family.layout.first_order, family.parameter_count(2) - family.parameter_count(1)
    never = len(layout.states) * family.one_kind.jumps.possible_targets - layout.targets.size
    if 2 * never > price:
        yield (
            f"{criterion.upper()} charges each cluster for {price:,} parameters, and {never:,} "
            "jumps among them never occur. So it may refuse clusters that are real. Set "
            "model.criterion: predictive, which does not charge for those."
        )
