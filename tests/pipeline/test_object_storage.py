import io
import json
import os

import boto3
import polars as pl
import pytest
from moto.server import ThreadedMotoServer
from polars.testing import assert_frame_equal

from streammix import remote
from support import command, refusal, run, shop_log, succeed, write_config

KEY, SECRET = "dummy-access-key-0001", "dummy-secret-key-0002"


@pytest.fixture
def s3(monkeypatch, tmp_path):
    """moto on loopback, with nothing in the environment that could lead anywhere else."""
    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    endpoint = "http://{}:{}".format(*server.get_host_and_port())
    for name in [
        name for name in os.environ if name.upper().startswith("AWS_") or "proxy" in name.lower()
    ]:
        monkeypatch.delenv(name)
    for name, value in {
        "EC2_METADATA_DISABLED": "true",
        "ENDPOINT_URL": endpoint,
        "REGION": "us-east-1",
        "ACCESS_KEY_ID": KEY,
        "SECRET_ACCESS_KEY": SECRET,
        "CONFIG_FILE": str(tmp_path / "none"),
        "SHARED_CREDENTIALS_FILE": str(tmp_path / "none"),
    }.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    client = boto3.Session().client("s3", endpoint_url=endpoint, region_name="us-east-1")
    yield client
    server.stop()


def put(s3, bucket, key, frame):
    content = io.BytesIO()
    frame.write_parquet(content)
    s3.put_object(Bucket=bucket, Key=key, Body=content.getvalue())


def objects(s3, bucket, prefix):
    listed = s3.list_objects_v2(Bucket=bucket, Prefix=prefix).get("Contents", [])
    return {
        each["Key"].removeprefix(prefix): s3.get_object(Bucket=bucket, Key=each["Key"])[
            "Body"
        ].read()
        for each in listed
        if each["Size"]
    }


def test_input_and_results_in_a_bucket(tmp_path, s3, monkeypatch):
    log, options = shop_log(), {"model": {"clusters": 2}, "keep_runs": 1}
    s3.create_bucket(Bucket="shop")
    put(s3, "shop", "logs/day=1/a.parquet", log.head(1000))
    s3.put_object(Bucket="shop", Key="logs/_SUCCESS", Body=b"x")
    s3.put_object(Bucket="shop", Key="results/runs/theirs.txt", Body=b"x")
    config = write_config(tmp_path, "s3://shop/logs/", output="s3://shop/results", **options)
    assert command("run", config).exit_code == 0
    yesterday, upload = objects(s3, "shop", "results/"), remote.upload
    put(s3, "shop", "logs/day=2/b.parquet", log.tail(-1000))

    def failing(path, url):
        if url.endswith("model.json"):
            raise OSError(f"refused for {SECRET}")
        upload(path, url)

    with monkeypatch.context() as patch:
        patch.setattr(remote, "upload", failing)
        cut = command("run", config)
    assert (cut.exit_code, "1 file of 2" in cut.stderr) == (1, True)
    assert yesterday.items() <= objects(s3, "shop", "results/").items()
    again, stored = command("run", config), objects(s3, "shop", "results/")
    latest = json.loads(stored["latest.json"])["path"]
    assert {key for key in stored if not key.startswith(latest)} == {
        "latest.json",
        "runs/theirs.txt",
    }
    table = pl.read_parquet(stored[f"{latest}/assignments/part-00000.parquet"]).sort("session_id")
    assert_frame_equal(table, run(tmp_path / "local", log, **options).assignments)
    for text in [*stored.values(), (cut.stderr + again.stderr + again.stdout).encode()]:
        assert SECRET.encode() not in text
        assert KEY.encode() not in text

    elsewhere = write_config(
        tmp_path / "b", "s3://shop/logs/", output="s3://shop/results", **options
    )
    assert command("score", elsewhere).exit_code == 0  # Another machine finds the fit.
    third = write_config(tmp_path / "d", "s3://shop/logs/", output="s3://shop/results")
    assert command("predict", third, "--output", tmp_path / "d/next").exit_code == 0
    globbed, output = (
        write_config(tmp_path / "c", "s3://shop/logs/*=2/*.parquet"),
        tmp_path / "c/out",
    )
    latest = json.loads(objects(s3, "shop", "results/")["latest.json"])["path"]
    model = f"s3://shop/results/{latest}/model.json"
    scored = succeed("score", globbed, "--model", model, "--output", output, output=output)
    assert scored.summary["events"] == log.height - 1000


def test_a_missing_bucket_is_named(tmp_path, s3):
    assert "s3://nowhere/logs" in refusal(tmp_path, "s3://nowhere/logs")
