"""A fit at a glance, as a notebook shows it. It needs no log."""

from pathlib import Path

from streammix.models.model import Model
from streammix.report.evidence import largest
from streammix.report.findings import findings
from streammix.report.labels import Labels
from streammix.report.text import shown
from streammix.results.summary import Summary

_LISTED = 3
_LEAST_CHANCE = 0.05


def notebook_view(model: Model, summary: Summary, folder: Path | None = None) -> str:
    """HTML with no scripts. folder: the run's, if there is one."""
    from streammix.report.environment import make_environment  # Jinja is slow to load.

    names = [shown(name) for name in model.states]
    label, rows = Labels(names), []
    for cluster in range(model.clusters):
        entry = model.entry.p[cluster]
        starts = largest(entry * (entry >= min(_LEAST_CHANCE, entry.max())), _LISTED)
        rows.append(
            {
                "scored": summary.clusters[cluster] if summary.clusters else None,
                "entries": [(label(names[state], 24), entry[state]) for state in starts],
                "route": [label(names[state], 24) for state in _likeliest_route(model, cluster)],
                "findings": findings(summary, cluster)[:_LISTED],
            }
        )
    template = make_environment(Path(__file__).parent / "templates").get_template("notebook.html")
    return template.render(model=model, summary=summary, rows=rows, folder=folder)


def _likeliest_route(model: Model, cluster: int) -> list[int]:
    """From the likeliest entry, by the likeliest jump to a state that it has not been in."""
    layout, route = model.layout, [int(model.entry.p[cluster].argmax())]
    while len(route) <= _LISTED:
        pairs = slice(*layout.by_context.bounds[route[-1] : route[-1] + 2])
        chances, targets = model.jumps.p[cluster, pairs], layout.targets[pairs].tolist()
        onward = [
            targets[at] for at in largest(chances * (chances >= _LEAST_CHANCE), len(route) + 1)
        ]
        if not (onward := [state for state in onward if state not in route]):
            break
        route.append(onward[0])
    return route
