"""Slow, obvious twins of the product's arithmetic. They share no code with it."""

import math
from collections import defaultdict
from itertools import groupby, pairwise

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


def sessions_of(events, merge=True, gap=None, drop_last=False, min_visits=1, max_visits=None):
    """From (id, state, seconds) rows to {(id, part): ([(state, dwell or None)], ended)}."""
    by_id, sessions = defaultdict(list), {}
    for key, state, time in events:
        by_id[key].append((time, state))
    for key, rows in by_id.items():
        rows.sort(key=lambda row: row[0])
        parts = [[rows[0]]]
        for before, row in pairwise(rows):
            if gap is not None and row[0] - before[0] > gap:
                parts.append([])
            parts[-1].append(row)
        for number, part in enumerate(parts, start=1):
            if merge:
                part = [next(run) for _, run in groupby(part, key=lambda row: row[1])]
            visits = [(one[1], other[0] - one[0]) for one, other in pairwise(part)]
            visits += [] if drop_last else [(part[-1][1], None)]
            ended = not drop_last and len(visits) <= (max_visits or math.inf)
            if len(visits[:max_visits]) >= min_visits:
                sessions[key, number] = visits[:max_visits], ended
    return sessions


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


def cluster_scores(model, visits, ended=True):
    """log(weight × density) in each cluster of a model.json; unknown states are left out."""
    number = {state: index for index, state in enumerate(model["states"])}
    path = [(number.get(state), dwell) for state, dwell in visits]
    scores = []
    for cluster in model["clusters"]:
        total, exits = math.log(cluster["weight"]), cluster.get("exit")
        if path[0][0] is not None:
            total += math.log(cluster["initial"][path[0][0]])
        for (source, _), (target, _) in pairwise(path):
            if source is not None and target is not None:
                total += math.log(cluster["jumps"][source][target])
                total += math.log(1 - exits[source]) if exits else 0
        if exits and ended and path[-1][0] is not None:
            total += math.log(exits[path[-1][0]])
        for state, dwell in path if "dwell" in cluster else ():
            family = model["dwell"]
            if None not in (state, dwell) and family["min"] <= dwell <= (family["max"] or math.inf):
                dwell = dwell or family["resolution"] / 2
                if family["family"] == "exponential":  # scipy is too slow for long sessions.
                    rate = cluster["dwell"]["rate"][state]
                    total += math.log(rate) - rate * dwell
                else:
                    total += dwell_distribution(model, cluster, state).logpdf(dwell)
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
