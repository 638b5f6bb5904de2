"""Colours that stay apart under colour blindness. Hue stands for a state, never for a cluster."""

from typing import NamedTuple

from streammix.report.evidence import Evidence, largest

INK, MUTED, RULE, PALE = "#1c2430", "#5b6675", "#dde2e8", "#f4f6f9"
ACCENT, SOFT, CONTRAST = "#1f5fa8", "#a9c3e0", "#c8551b"
BLUES = ("#f1f5fb", "#c3d9ee", "#79aed6", "#2f74b5", "#0b3470")
AMBERS = ("#fff7e0", "#fddc93", "#f7a844", "#cf5f12", "#722b06")


class Swatch(NamedTuple):
    fill: str
    text: str


OTHER = Swatch("#d9dde3", INK)
UNCOLOURED = Swatch("#98a2b0", INK)  # For one state, where OTHER stands for many.
# Paul Tol's muted scheme.
_STATES = (
    Swatch("#332288", "white"),
    Swatch("#88ccee", INK),
    Swatch("#cc6677", "black"),
    Swatch("#ddcc77", INK),
    Swatch("#117733", "white"),
    Swatch("#aa4499", "white"),
    Swatch("#44aa99", "black"),
    Swatch("#882255", "white"),
    Swatch("#999933", "black"),
)


def state_swatches(evidence: Evidence) -> dict[int, Swatch]:
    """For the states that loom largest in the larger clusters. The rest take OTHER."""
    prominence = evidence.visit_shares * evidence.model.mixing.weight[:, None] ** 0.5
    return dict(zip(largest(prominence.max(axis=0), len(_STATES)), _STATES, strict=False))
