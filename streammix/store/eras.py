"""When a store's events happened: the bulk of them, and any that a wrong clock put far away."""

from collections.abc import Sequence

import numpy as np

from streammix.logs import plausibility
from streammix.logs.plausibility import LONG_PAUSE, Era
from streammix.store import event_columns
from streammix.store.bundle import Bundle
from streammix.store.manifest import SegmentEntry

_PROBES = 4096  # Times enough to show that a segment of years has no long pause.
_FEW = 0.01  # Of the events: too few to be the log going on after years.


def find_eras(segments: Sequence[SegmentEntry], bundles: Sequence[Bundle]) -> list[Era]:
    """In order; none unless the times are a calendar's."""
    if not all(each.calendar and type(each.latest) is int for each in segments):
        return []
    eras = []
    for entry, bundle in zip(segments, bundles, strict=True):
        whole = Era(int(entry.earliest or 0), int(entry.latest or 0), entry.events)
        if whole.last - whole.first > LONG_PAUSE:
            probes = event_columns.some(bundle, "time", _PROBES)
            if len(plausibility.eras_in(np.append(probes, [whole.first, whole.last]))) > 1:
                eras += plausibility.eras_in(event_columns.whole(bundle, "time"))
                continue
        eras.append(whole)
    return plausibility.merged(eras)


def true_end(eras: Sequence[Era]) -> int | None:
    """The log's last time, if there are stray ones after it."""
    if len(eras) < 2:
        return None
    bulk, strays = plausibility.bulk_and_strays(eras)
    believed = [
        era
        for era in strays
        if era.events > _FEW * bulk.events and not plausibility.is_impossible(era)
    ]
    end = max(era.last for era in (bulk, *believed))
    return end if end < eras[-1].last else None
