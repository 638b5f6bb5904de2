"""Slow, obvious twins of the product's arithmetic. They share no code with it."""

import math
from collections import defaultdict
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from scipy import special, stats


def expect(matrix, weights, row_weights, labels):
    """One mixture's log-likelihood, log-certainty, sums and posterior, on a dense matrix."""
    scores = matrix @ weights.T
    for row, label in enumerate(labels):
        if label >= 0:
            scores[row, np.arange(len(weights)) != label] = -np.inf
    density = special.logsumexp(scores, axis=1)
    posterior = np.exp(scores - density[:, None])
    certainty = row_weights @ np.log(posterior.max(axis=1))
    return row_weights @ density, certainty, (posterior.T * row_weights) @ matrix, posterior


class Ending(NamedTuple):
    """What is known of where a session could have ended."""

    ended: bool = True
    hidden: frozenset = frozenset()
    """The visits, from 0, at which an end would not have shown."""
    cut_off: bool = False


def sessions_of(
    events,
    merge=True,
    gap=None,
    drop_last=False,
    min_visits=1,
    max_visits=None,
    simultaneous="keep",
):
    """From (id, state, seconds) rows to {(id, part): ([(state, dwell or None)], Ending)}."""
    by_id, sessions = defaultdict(list), {}
    for key, state, time in events:
        by_id[key].append((time, state))
    open_after = max(time for _, _, time in events) - gap if gap else math.inf
    for key, rows in by_id.items():
        rows.sort(key=lambda row: row[0])
        rows = rows if simultaneous == "keep" else list(one_at_a_time(rows, simultaneous))
        parts = [[rows[0]]]
        for before, row in pairwise(rows):
            if gap is not None and row[0] - before[0] > gap:
                parts.append([])
            parts[-1].append(row)
        for number, part in enumerate(parts, start=1):
            runs = [[row] for row in part]
            if merge:
                runs = [list(run) for _, run in groupby(part, key=lambda row: row[1])]
            visits = [(one[0][1], other[0][0] - one[0][0]) for one, other in pairwise(runs)]
            visits += [] if drop_last else [(part[-1][1], None)]
            cut_off = len(visits) > (max_visits or math.inf)
            late = {at for at, run in enumerate(runs) if run[-1][0] > open_after}
            hidden = frozenset(late | set(range(min_visits - 1)))
            if len(visits[:max_visits]) >= min_visits:
                ending = Ending(not (drop_last or cut_off), hidden, cut_off)
                sessions[key, number] = visits[:max_visits], ending
    return sessions


def one_at_a_time(rows, rule):
    for time, tied in groupby(rows, key=lambda row: row[0]):
        states = [state for _, state in tied]
        joined = " + ".join(sorted(set(states)))
        yield time, {"first": states[0], "last": states[-1], "join": joined}[rule]


def dwell_distribution(model, cluster, state):
    family, own = model["dwell"], {name: each[state] for name, each in cluster["dwell"].items()}
    if family["family"] == "lognormal":
        return stats.lognorm(own["sigma"], scale=math.exp(own["mu"]))
    if family["family"] == "gamma":
        return stats.gamma(own["shape"], scale=1 / own["rate"])
    if family["max"]:
        width = family["max"] - family["min"]
        return stats.truncexpon(width * own["rate"], loc=family["min"], scale=1 / own["rate"])
    return stats.expon(family["min"], scale=1 / own["rate"])


def dwell_log_density(model, cluster, state, dwell):
    family = model["dwell"]
    if family["family"] == "histogram":
        shares = dict(zip([None, *family["bins"]], cluster["dwell"]["share"][state], strict=True))
        return math.log(shares.get(round(3 * math.log10(dwell)) if dwell else None, 1e-6))
    dwell = dwell or family["resolution"] / 2
    if family["family"] == "exponential":  # scipy is too slow for long sessions.
        rate = cluster["dwell"]["rate"][state]
        return math.log(rate) - rate * dwell
    distribution, inside = dwell_distribution(model, cluster, state), 1
    if family.get("truncated"):
        inside = distribution.cdf(family["max"] or math.inf) - distribution.cdf(family["min"])
    return distribution.logpdf(dwell) - math.log(inside)


def next_states(model, cluster, history):
    """The probabilities of each next state, and that of an exit. None in a history is the start."""
    row = np.array(cluster["jumps"][history[-1]])
    ends = cluster["exit"][history[-1]] if "exit" in cluster else 0
    for length in (2, 3):
        for at, context in enumerate(model.get("contexts", ())):
            if len(context["after"]) == length and context["after"] == list(history[-length:]):
                listed, to = cluster["context_jumps"][at], context["to"]
                row = row * max(1 - sum(listed), 0) / max(1 - row[to].sum(), 1e-12)
                row[to] = listed
                ends = cluster["context_exit"][at] if "exit" in cluster else 0
    return row, ends


def cluster_scores(model, visits, ending=True):
    """log(weight × density) in each cluster of a model.json."""
    ending = ending if isinstance(ending, Ending) else Ending(ending)
    number = {state: index for index, state in enumerate(model["states"])}
    path, scores = [number.get(state, -1) for state, _ in visits], []
    for cluster in model["clusters"]:
        total = math.log(
            cluster["weight"] * (cluster["initial"][path[0]] if path[0] >= 0 else 1e-6)
        )
        for at, (state, target) in enumerate(zip(path, [*path[1:], None], strict=True)):
            if state < 0 or target == -1:  # The model has never seen one of the two.
                total += 0 if target is None else math.log(1e-6 if target < 0 else 1 / len(number))
            else:
                row, ends = next_states(model, cluster, [None, *path[max(at - 2, 0) : at + 1]])
                total += 0 if target is None else math.log(row[target])
                if "exit" in cluster and at not in ending.hidden:
                    goes_on = target is not None or ending.cut_off
                    total += math.log(1 - ends if goes_on else ends if ending.ended else 1)
            dwell, family = visits[at][1], model.get("dwell")
            known = "dwell" in cluster and state >= 0 and dwell is not None
            if known and family["min"] <= dwell <= (family["max"] or math.inf):
                total += dwell_log_density(model, cluster, state, dwell)
        scores.append(total)
    return np.array(scores)


def scored(model, sessions):
    """Each session's posterior and log-likelihood, in the order of the keys."""
    scores = np.array([cluster_scores(model, *sessions[key]) for key in sorted(sessions)])
    density = special.logsumexp(scores, axis=1)
    return np.exp(scores - density[:, None]), density


def events_of(log):
    """A log's (id, state, seconds) rows."""
    micros = log["timestamp"].dt.epoch("us")
    seconds = (micros - micros.min()) / 1e6
    return list(zip(log["session_id"], log["state"], seconds, strict=True))


def text_hash(content):
    """The store's hash of an id. Its values are part of the format."""
    mask, size = 2**64 - 1, len(content)

    def word(piece):
        return int.from_bytes(piece, "little")

    digest = size * 0x9E3779B97F4A7C15 & mask
    for at in range(0, size - 8, 8):
        digest = (digest ^ word(content[at : at + 8])) * 0xD6E8FEB86659FD93 & mask
        digest ^= digest >> 32
    if size >= 8:
        digest ^= word(content[-8:])
    elif size >= 4:
        digest ^= word(content[:4] + content[-4:])
    elif size:
        digest ^= word([content[0], content[size // 2], content[-1]])
    digest = (digest ^ digest >> 30) * 0xBF58476D1CE4E5B9 & mask
    digest = (digest ^ digest >> 27) * 0x94D049BB133111EB & mask
    return digest ^ digest >> 31
