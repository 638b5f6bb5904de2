"""Models and stores that earlier releases wrote still open, whole."""

import json
import shutil
from pathlib import Path

import polars as pl
import pytest
from make_fixture import move_log
from polars.testing import assert_frame_equal

from streammix.config import load_config
from streammix.models import file as model_file
from streammix.pipeline import new_logs
from streammix.progress import Progress
from streammix.store import manifest
from support import Results

HERE = Path(__file__).parent
FIXTURES = sorted(path.parent for path in HERE.glob("*/*/model.json"))


def version(path):
    return json.loads(path.read_bytes())["format_version"]


def test_every_version_has_a_fixture():
    for name, module in (("model.json", model_file), ("store/manifest.json", manifest)):
        assert {version(each / name) for each in FIXTURES} == {*range(1, module.FORMAT_VERSION + 1)}


@pytest.fixture(params=FIXTURES, ids=lambda path: str(path.relative_to(HERE)))
def fixture(request):
    return request.param


def test_an_old_store_and_model_score_as_they_did(fixture, tmp_path):
    logs = shutil.copytree(fixture.parent / "logs", tmp_path / "logs")
    config = load_config(Path(shutil.copy(fixture / "config.yaml", tmp_path)))
    store = shutil.copytree(fixture / "store", tmp_path / "out" / "store")
    model = model_file.read_model(fixture / "model.json")
    move_log(store, logs)

    def scores():
        return Results(new_logs.score(config, model, Progress()).folder).assignments

    bundles, expected = set(store.glob("*.bin")), pl.read_parquet(fixture / "scores.parquet")
    assert_frame_equal(scores().select(expected.columns), expected, abs_tol=1e-5)
    assert set(store.glob("*.bin")) == bundles, "the store was made again"

    # Its events are whole too: sessions that a removed file touched are made again from them.
    (logs / "2.csv").unlink()
    kept = scores()
    assert bundles & set(store.glob("segment-*"))
    shutil.rmtree(store)
    assert_frame_equal(kept, scores(), abs_tol=1e-5)


def test_an_old_model_loses_nothing_when_saved_again(fixture):
    old = json.loads((fixture / "model.json").read_bytes())
    new = json.loads(model_file.model_json(model_file.read_model(fixture / "model.json")))
    del old["format_version"]
    assert_within(old, new)


def assert_within(old, new):
    if isinstance(old, dict):
        for key, value in old.items():
            assert_within(value, new[key])
    elif isinstance(old, list):
        for pair in zip(old, new, strict=True):
            assert_within(*pair)
    else:
        assert new == (pytest.approx(old) if isinstance(old, float) else old)
