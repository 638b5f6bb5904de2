"""Attributes, users and covariates: how often intervals are right, and what they cost."""

import json
import shutil
import warnings
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from sklearn.metrics import adjusted_rand_score

from benchmarks import workloads
from benchmarks.designs import design
from benchmarks.measuring import command, print_table, side_by_side
from streammix import MarkovMixture, StreammixWarning
from streammix.fitting.em import Problem, sums_under
from streammix.fitting.selection import families
from streammix.models.file import model_json
from streammix.models.groups import Groups
from streammix.pipeline.workspace import open_workspace
from streammix.progress import Progress
from streammix.results.simulation import Simulation
from streammix.store.membership import rows_to_fit

_COLUMNS = {"session": "session_id", "state": "state", "time": "timestamp"}
_TRUTH = {  # By cluster. Given its cluster, each attribute is independent of all else.
    "bought": np.array([0.1, 0.3, 0.6]),
    "spend": np.array([20.0, 50.0, 30.0]),
    "member": np.array([0.3, 0.5, 0.6]),
    "age": np.array([30.0, 34.0, 27.0]),
}
_AGE_SPREAD = 8.0
_FIVE = {"device": "first", "country": "first", "age": "first", "revenue": "sum", "order": "last"}


def _with_attributes(log: pl.DataFrame, seed: int) -> pl.DataFrame:
    people, random = log.unique("session_id", maintain_order=True), np.random.default_rng(seed)
    own = {name: each[people["true_cluster"].to_numpy() - 1] for name, each in _TRUTH.items()}
    people = people.select(
        "session_id",
        bought=random.random(people.height) < own["bought"],
        spend=random.gamma(2, own["spend"] / 2),
        member=random.random(people.height) < own["member"],
        age=random.normal(own["age"], _AGE_SPREAD),
    )
    return log.join(people, "session_id")


def _hits(log: pl.DataFrame, start: Path) -> Iterator[tuple[str, pl.Series]]:
    """Fits start from the truth, so that their clusters keep its numbers."""
    options = {"settings": {"fit.start_from": start, "resources.threads": 1}, **_COLUMNS}
    rows = MarkovMixture(3, attributes=["bought", "spend"], **options).fit(log).table("profiles")
    truth = pl.Series(np.concatenate([_TRUTH["bought"], _TRUTH["spend"]]))
    yield "profiles", (rows["lower"] <= truth) & (truth <= rows["upper"])
    mixture = MarkovMixture(3, covariates=["member", "age"], **options).fit(log)
    sessions = MarkovMixture.load(start, attributes=["bought", "spend"], **_COLUMNS).assign(log)
    for name in ("bought", "spend"):  # With the true model's clusters, which flatters them.
        value = pl.col(name).cast(float)
        plain = sessions.group_by("cluster").agg(
            mean=value.mean(), error=value.std() / pl.len().sqrt()
        )
        plain = plain.sort("cluster")
        yield "plain", (plain["mean"] - pl.Series(_TRUTH[name])).abs() <= 1.96 * plain["error"]
    rows = mixture.table("profiles")
    truth = pl.Series(np.concatenate([_TRUTH["member"], _TRUTH["age"]]))
    yield "covariates", (rows["lower"] <= truth) & (truth <= rows["upper"])
    # Such attributes make the weights exactly a logit.
    odds = mixture.table("covariates").drop_nulls("covariate")
    slopes = np.column_stack(
        [np.log(_TRUTH["member"] / (1 - _TRUTH["member"])), _TRUTH["age"] / _AGE_SPREAD**2]
    )
    reference = odds["reference_cluster"][0] - 1
    truth = pl.Series(np.exp(np.delete(slopes - slopes[reference], reference, axis=0)).ravel())
    yield "coefficients", ((odds["lower"] <= truth) & (truth <= odds["upper"])).fill_null(False)


def coverage(root: Path, simulations: int = 300) -> None:
    warnings.simplefilter("ignore", StreammixWarning)
    root.mkdir(parents=True, exist_ok=True)
    (start := root / "2A.json").write_bytes(model_json(design("2A")))

    def row(sessions: int, visits: tuple[int, int]) -> list[str]:
        hits = defaultdict(list)
        for seed in range(simulations):
            log = Simulation(design("2A"), sessions, visits, seed=seed).table()
            for kind, own in _hits(_with_attributes(log, simulations + seed), start):
                hits[kind] += own.to_list()
        shares = (
            np.mean(hits[kind]) for kind in ("coefficients", "profiles", "covariates", "plain")
        )
        return [f"{sessions:,}", "{} to {}".format(*visits), *(f"{each:.1%}" for each in shares)]

    header = [
        "Sessions",
        "Visits",
        "Coefficients",
        "Profiles",
        "Profiles of covariates",
        "Plain averages",
    ]
    rows = (row(*each) for each in ((1500, (4, 25)), (4000, (2, 4))))
    print_table(f"95% intervals that hold the truth, in {simulations} logs", header, rows)


def by_user(_: Path) -> None:
    def row(seed: int) -> list[object]:
        log = Simulation(design("2A"), 18_000, (2, 4), seed=seed).table()
        place = pl.col("session_id").rank("dense").over("true_cluster") - 1
        log = log.with_columns(user=pl.format("{} {}", "true_cluster", place // 6))
        truth = log.unique("session_id").sort("session_id")["true_cluster"]
        fits = (MarkovMixture(3, user="user", per=per, **_COLUMNS) for per in ("session", "user"))
        return [seed, *(f"{adjusted_rand_score(truth, x.fit_predict(log)):.3f}" for x in fits)]

    title = "ARI for 3,000 users with six sessions of 2 to 4 visits"
    print_table(title, ["Seed", "`per: session`", "`per: user`"], map(row, range(3)))


def _with_people(root: Path, millions: int) -> workloads.Workload:
    """Copies of the standard log under other ids. `order` has a value for each session."""
    workload = workloads.Workload(f"{millions} M", root / f"people{millions}M")
    files = (
        [] if workload.logs.exists() else sorted(workloads.standard(root).logs.rglob("*.parquet"))
    )
    for number, path in enumerate(files):
        events = pl.read_parquet(path, columns=[*_COLUMNS.values()], hive_partitioning=False)
        for copy in range(millions):
            draw = pl.col("session_id").hash(copy)
            workload.logs.mkdir(parents=True, exist_ok=True)
            events.with_columns(
                session_id=pl.col("session_id").str.slice(2) + f"{copy:02}",
                user_id=draw % (400_000 * millions),
                device=pl.format("device {}", draw % 3),
                country=pl.format("country {}", draw % 11),
                age=(18 + draw % 61).cast(pl.Int32),
                revenue=pl.when(draw % 7 == 0).then(draw % 9973 / 100),
                order=pl.format("order {}", draw),
                score=draw % 1009 / 1009,
            ).write_parquet(workload.logs / f"{number}-{copy}.parquet", compression="lz4")
    return workload


def at_scale(root: Path, millions: int = 10) -> None:
    workload, rows = _with_people(root, millions), []
    source = {"attributes": _FIVE, "user": "user_id"}
    for model in ({}, {"covariates": ["device", "age"]}, {"per": "user"}):
        sections = {"input": source, "resources": {"memory": "1GB"}}
        _, peak = command("run", workload.config_file(model={"clusters": 3, **model}, **sections))
        seconds = json.loads((workload.folder / "out/latest/summary.json").read_text())["seconds"]
        stages = [f"{seconds[stage]:.1f}" for stage in ("prepare", "fit", "score")]
        rows.append([json.dumps(model), *stages, f"{peak:.0f}"])
    shutil.rmtree(workload.folder / "out")
    title = f"{millions} M sessions with users and five attributes, under 1GB"
    print_table(title, ["Model", "prepare", "fit", "score", "Peak MB"], rows)


def covariate_pass(root: Path) -> None:
    names = ["device", "country", "age", "revenue", "score"]
    config = _with_people(root, 1).config(model={"covariates": names})
    with open_workspace(config, Progress()) as workspace:
        plain = workspace.prepare()
        both = plain, rows_to_fit(plain, config, Progress())
        problems = [Problem(families(config, each)[0], each.data) for each in both]

        def row(clusters: int) -> list[object]:
            model, steps = design("2A").reordered(np.arange(clusters) % 3), []
            for problem, dataset in zip(problems, both, strict=True):
                sums = sums_under(model.weights(dataset.layout), dataset.layout, dataset.data)
                steps.append(partial(problem.step, sums, Groups.one(clusters)))
            seconds = side_by_side(*steps, rounds=15)
            return [
                clusters,
                *(f"{each * 1e3:.0f}" for each in seconds),
                f"{seconds[1] / seconds[0]:.2f}",
            ]

        header = ["Clusters", "Plain", "Five covariates", "Ratio"]
        print_table("An iteration of EM on the standard log, ms", header, map(row, (3, 8, 16)))
