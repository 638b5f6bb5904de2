"""Write the fixture of the present formats: python tests/formats/make_fixture.py NAME

Do this once, when a format's version rises. Earlier fixtures never change.
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import polars as pl

import streammix
from streammix.models.file import read_model
from streammix.results.simulation import Simulation
from streammix.storage import Folder
from streammix.store.catalog import Catalog

SHOP = Path(__file__).parents[2] / "configs" / "demo" / "shop.json"
_LOG = {"path": "logs", "session": "session_id", "state": "state", "time": "timestamp"}
SETTINGS = {
    "continuous": {
        "input": _LOG | {"label": "label"},
        "states": {"top": 6},
        "sessions": {"gap": "5min", "max_visits": 12},
        "model": {"clusters": 6, "dwell": "lognormal", "exit": True},
    },
    "remembering": {
        "input": _LOG,
        "sessions": {"min_visits": 2},
        "model": {"clusters": 2, "dwell": "histogram", "order": 3, "exit": True, "shrinkage": 3},
    },
    "people": {
        "input": _LOG | {"user": "user_id", "attributes": {"device": "first", "revenue": "sum"}},
        "model": {"clusters": 2, "covariates": ["device"]},
    },
    "classifier": {
        "input": _LOG | {"label": "label", "attributes": ["device"]},
        "model": {"classify": True},
    },
    "discrete": {
        "input": _LOG,
        "model": {"clusters": 2, "kind": "discrete", "blocks": "backward", "names": {1: "most"}},
    },
}


def move_log(store, folder):
    """Tell a store where its log's files are now, as a checkout changes paths and times."""
    manifest = (catalog := Catalog(Folder(store))).read()
    for file in manifest.files:
        path = folder / Path(file.path).name
        file.path = str(path)
        file.version = str(path.stat().st_mtime_ns) if path.exists() else "0"
    catalog.commit(manifest)


def make_fixture(target):
    log = Simulation(read_model(SHOP), 60, labelled=0.3).table().drop("dwell", "true_cluster")
    number = pl.col("session_id").rank("dense")
    log = log.with_columns(
        user_id=pl.format("u{}", number // 2),
        device=pl.when(number % 3 == 0).then(pl.lit("phone")).otherwise(pl.lit("desktop")),
        revenue=pl.when(pl.col("state") == "checkout").then(12.5),
    )
    (target / "logs").mkdir(parents=True)
    # The last file continues a session, so that the store has a mask.
    log.head(-2).write_csv(target / "logs" / "1.csv")
    for name, settings in SETTINGS.items():
        (target / name).mkdir()
        (target / name / "config.yaml").write_text(json.dumps(settings, indent=2) + "\n")
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(shutil.copytree(target, Path(scratch, "work")))
        for name, settings in SETTINGS.items():
            streammix.run(settings | {"output": f"{name}/out"})
        for folder in (Path(), target):
            log.tail(2).write_csv(folder / "logs" / "2.csv")
        for name, settings in SETTINGS.items():
            run = streammix.run(settings | {"output": f"{name}/out"})
            shutil.copy(run.folder / "model.json", target / name)
            run.assignments.sort(pl.nth(0, 1)).collect().write_parquet(
                target / name / "scores.parquet"
            )
            store = shutil.copytree(f"{name}/out/store", target / name / "store")
            move_log(store, Path("elsewhere"))


if __name__ == "__main__":
    make_fixture(Path(__file__).absolute().parent / sys.argv[1])
