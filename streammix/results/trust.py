"""How far a fit's clusters can be trusted, in plain words."""

from streammix.fitting.growth import LEAST_GAIN, STANDARD_ERRORS
from streammix.results.summary import CandidateSummary, Summary
from streammix.wording import counted

STABLE, PATTERN = 0.75, 0.6  # Hennig's (2007) marks for a valid cluster, and for one worth naming.
_HINT = 1.5  # Standard errors. Without kinds, a larger count nearly always predicts worse.


def judge(summary: Summary) -> None:
    """Give each cluster what the fit found of it, and the summary its verdict."""
    for fit in (each for each in summary.candidates if each.clusters == summary.chosen):
        for cluster, stability in zip(summary.clusters, fit.stability, strict=False):
            cluster.stability = stability
        for cluster, difference in zip(summary.clusters, fit.differences, strict=False):
            cluster.difference = difference
        summary.trust = _of_one(summary, fit) if fit.clusters == 1 else _of_several(summary, fit)


def is_sound(summary: Summary) -> bool:
    """Whether the count earned its place, and every cluster is stable."""
    return any(
        fit.validation and fit.validation.earned and min(fit.stability, default=1) >= STABLE
        for fit in summary.candidates
        if fit.clusters == summary.chosen
    )


def _of_one(summary: Summary, fit: CandidateSummary) -> str:
    if len(summary.candidates) == 1:
        return "Only one cluster was tried. With model.clusters: auto, more are looked for."
    if summary.criterion != "predictive":
        return (
            f"{_name(summary)} finds one kind of visitor, but it can miss kinds in a small log or "
            "on a site with few links. Set model.criterion: predictive to look again."
        )
    advice = _what_to_try(summary)
    if hint := _nearly_earned(summary):
        return (
            f"One kind of visitor may explain this log. {hint.clusters} clusters predicted "
            f"held-out sessions better, but chance could do that with so few. {advice}"
        )
    return (
        "One kind of visitor explains this log: no split into clusters predicted held-out sessions "
        f"materially better. {advice}"
    )


def _what_to_try(summary: Summary) -> str:
    means = ["give input.state a finer column"]
    if summary.dwells and 2 * summary.visits < min(summary.events, 4 * summary.sessions):
        means.append("set model.kind: discrete, so that staying in a state counts as a step")
    if not summary.settings.get("model", {}).get("exit"):
        means.append("set model.exit: true, so that the length of a session counts")
    means.append("use more sessions")
    if summary.chosen == 1:
        means.append("set model.clusters: 2 to see the best split anyway")
    return f"To look further, {'; '.join(means[:-1])}; or {means[-1]}."


def _nearly_earned(summary: Summary) -> CandidateSummary | None:
    for fit in summary.candidates[1:]:
        if found := fit.validation:
            gain, error = found.gain_over_one_kind, found.standard_error
            if max(_HINT * error, LEAST_GAIN / found.sessions) < gain <= STANDARD_ERRORS * error:
                return fit
    return None


def _of_several(summary: Summary, fit: CandidateSummary) -> str:
    if not (found := fit.validation):
        return (
            "These clusters have not been tested against one kind of visitor with memory and real "
            "dwells, nor refitted to see if they come back. Before you act on them, set "
            "model.criterion: predictive."
        )
    rival = "one kind of visitor" + " with memory" * (found.one_kind_order > 1)
    gain = (
        f"{found.gain_over_one_kind:.3g} ± {found.standard_error:.1g} in log-likelihood a session"
    )
    earned = [
        each.clusters for each in summary.candidates if each.validation and each.validation.earned
    ]
    if found.earned:
        evidence = (
            f"These {fit.clusters} clusters predict held-out sessions better than {rival} does, "
            f"by {gain}."
        )
    else:
        fewer = max((count for count in earned if count < fit.clusters), default=0)
        evidence = (
            f"These {fit.clusters} clusters do not predict held-out sessions materially better "
            f"than {counted(fewer, 'cluster') if fewer else 'fewer'} would, so some are not kinds "
            f"of visitor of their own. Against {rival}, they gain {gain}."
        )
    if min(fit.stability) >= STABLE:
        return (
            f"{evidence} All are stable: fits to two separate halves of the ids agree on at least "
            f"{int(100 * min(fit.stability))}% of each one's sessions."
        )
    # Most sessions fall in a large cluster in any fit, so it is stable if only by being the rest.
    weights = [each.weight for each in summary.clusters]
    distinct = [own for own, weight in zip(fit.stability, weights, strict=False) if weight <= 0.5]
    if max(distinct, default=min(fit.stability)) < PATTERN:
        return (
            f"No segment here is reliable, so do not act on them. {evidence} "
            f"{'But fits' if found.earned else 'Fits'} to two "
            "separate halves of the ids divide the sessions in different ways. "
            f"{_what_to_try(summary)}"
        )
    return f"{evidence} {_of_stability(fit.stability, found.earned)}"


def _of_stability(stability: list[float], earned: bool) -> str:
    numbered = list(enumerate(stability, start=1))
    groups = {
        "can be acted on" if earned else "came back in both": [
            n for n, each in numbered if each >= STABLE
        ],
        "can be described, but with blurred edges": [
            n for n, each in numbered if PATTERN <= each < STABLE
        ],
        "did not come back in both, so do not act on {them}": [
            n for n, each in numbered if each < PATTERN
        ],
    }
    verdicts = [
        f"{_clusters(numbers)} {verdict.format(them='them' if numbers[1:] else 'it')}"
        for verdict, numbers in groups.items()
        if numbers
    ]
    return f"Going by fits to two separate halves of the ids, {'; '.join(verdicts)}."


def _clusters(numbers: list[int]) -> str:
    *others, last = map(str, numbers)
    return f"clusters {', '.join(others)} and {last}" if others else f"cluster {last}"


def _name(summary: Summary) -> str:
    return (
        "The held-out criterion"
        if summary.criterion == "heldout"
        else str(summary.criterion).upper()
    )
