"""A name to suggest for each cluster that has none: a manner, and a place."""

from collections import Counter
from collections.abc import Sequence

from streammix.report.cards import Card, Extent
from streammix.report.labels import Labels

_CLEAR_RATIO = 1.5  # A name claims more than a sentence does, which has figures beside it.
_SINGLE_STEP = 1.5  # A mean below this is mostly sessions of one step.
_ROOM = 18


def suggested_names(cards: Sequence[Card], overall: Extent, label: Labels) -> list[str | None]:
    """None for a cluster that has a name, or no sessions; and where there is only one."""
    names = [
        _name(card, overall, label) if card.sessions and not card.name and cards[1:] else None
        for card in cards
    ]
    times = Counter([*names, *(card.name for card in cards)])
    return [
        f"{name} ({card.number})" if name and times[name] > 1 else name
        for name, card in zip(names, cards, strict=True)
    ]


def _name(card: Card, overall: Extent, label: Labels) -> str:
    manner = _manner(card, overall)
    if favoured := [label(each.state, _ROOM) for each in card.favoured[:2]]:
        places = " and ".join(favoured[: 1 + (len("".join(favoured)) <= _ROOM)])
        return f"{manner}: {places}" if manner else f"Mainly {places}"
    if entries := [each for each in card.entries[:1] if each.ratio > 1 or manner == "Bounces"]:
        entry = label(entries[0].state, _ROOM)
        return f"{manner}, from {entry}" if manner else f"From {entry}"
    return manner or "Typical"


def _manner(card: Card, overall: Extent) -> str | None:
    steps, pace = card.extent.mean_visits or 1, card.relative_dwell or 1
    length = steps / (overall.mean_visits or steps)
    if steps < _SINGLE_STEP and length < 1:
        return "Bounces"
    ratios = {"Slow": pace, "Quick": 1 / pace, "Long": length, "Short": 1 / length}
    manner = max(ratios, key=ratios.__getitem__)
    return manner if ratios[manner] >= _CLEAR_RATIO else None
