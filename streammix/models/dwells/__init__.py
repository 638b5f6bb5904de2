"""Families of dwell distributions. Each lies in the module of its name.

A new one is a subclass of `smooth.SmoothFamily` in such a module, and its name in the settings.
"""

import math
from importlib import import_module
from typing import cast

from streammix.config.model import DWELL_NAMES, ModelSettings
from streammix.models.document import Document, SavedDwell, require
from streammix.models.dwells.base import FAMILIES, DwellFamily, DwellParameters
from streammix.models.dwells.smooth import SmoothFamily
from streammix.models.dwells.truncation import Truncated

__all__ = ["DwellFamily", "DwellParameters", "families_for", "family_named", "saved_family"]

_TRIED_BY_AUTO = ("exponential", "lognormal", "gamma")


def family_named(name: str) -> type[DwellFamily]:
    if name not in FAMILIES:
        import_module(f"{__name__}.{name}")
    return FAMILIES[name]


def families_for(settings: ModelSettings, resolution: float = 1.0) -> list[DwellFamily]:
    """Those that the settings ask to try; none in discrete time."""
    if settings.kind == "discrete":
        return []
    bounds = float(settings.min_dwell), settings.max_dwell or math.inf
    if settings.dwell != "auto":
        return [family_named(settings.dwell)(resolution, *bounds)]
    plain, *others = (family_named(name)(resolution, *bounds) for name in _TRIED_BY_AUTO)
    if not settings.truncated:
        return [plain, *others]
    # All must be densities between the bounds, or their likelihoods could not be compared.
    return [family_named("truncated_exponential")(resolution, *bounds), *map(_truncated, others)]


def _truncated(family: DwellFamily) -> DwellFamily:
    require(isinstance(family, SmoothFamily), f"{family.name} dwells cannot be truncated")
    return Truncated.of(cast(SmoothFamily, family))


def saved_family(document: Document) -> DwellFamily:
    """A model written by hand may leave its parameters' names to tell the family."""
    given = set(document.clusters[0].dwell or ())
    fitting = (name for name in DWELL_NAMES if set(family_named(name).parameter_scales) == given)
    dwell = document.dwell or SavedDwell(family=next(fitting, "exponential"))
    require(dwell.family in DWELL_NAMES, f"dwell.family must be one of {', '.join(DWELL_NAMES)}")
    require(dwell.min < (dwell.max or math.inf), "dwell.max must be above dwell.min")
    family = family_named(dwell.family).load(dwell)
    return _truncated(family) if dwell.truncated else family
