"""A name to suggest for each cluster that has none: a manner, and a place."""

from collections import Counter
from collections.abc import Sequence

from streammix.report.cards import Card, Extent, marked
from streammix.report.evidence import FEW
from streammix.report.labels import Labels

_CLEAR_RATIO = 1.5  # A name claims more than a sentence does, which has figures beside it.
_SINGLE_STEP = 1.5  # A mean below this is mostly sessions of one step.
_MOST = 0.5  # Of its steps.
_ROOM = 18


def suggested_names(cards: Sequence[Card], overall: Extent, label: Labels) -> list[str | None]:
    """None for a cluster that has a name, or too few sessions; and where there is only one."""
    names = [
        _name(card, overall, label)
        if card.sessions >= FEW and not card.name and cards[1:]
        else None
        for card in cards
    ]
    times = Counter([*names, *(card.name for card in cards)])
    return [
        f"{name} ({card.number})" if name and times[name] > 1 else name
        for name, card in zip(names, cards, strict=True)
    ]


def _name(card: Card, overall: Extent, label: Labels) -> str:
    manner = _manner(card, overall)
    favoured = [label(each.state, _ROOM) for each in card.favoured[:2]]
    if favoured := favoured[: 1 + (len("".join(favoured)) <= _ROOM)]:
        places = " and ".join(favoured)
        if sum(each.value for each in card.favoured[: len(favoured)]) >= _MOST:
            return f"{manner}: {places}" if manner else f"Mainly {places}"
        return f"{manner}, more {places}" if manner else f"More {places}"
    if entries := card.entries[:1] if manner == "Bounces" else marked(card.entries[:1]):
        entry = label(entries[0].state, _ROOM)
        return f"{manner}, from {entry}" if manner else f"Often from {entry}"
    return manner or "Typical"


def _manner(card: Card, overall: Extent) -> str | None:
    steps, pace = card.extent.mean_visits or 1, card.relative_dwell or 1
    length = steps / (overall.mean_visits or steps)
    if steps < _SINGLE_STEP and length < 1:
        return "Bounces"
    ratios = {"Slow": pace, "Quick": 1 / pace, "Long": length, "Short": 1 / length}
    manner = max(ratios, key=ratios.__getitem__)
    return manner if ratios[manner] >= _CLEAR_RATIO else None
