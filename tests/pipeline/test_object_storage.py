"""Logs, stores and runs in buckets, against emulators on the loopback address."""

import json
import shutil

import botocore.session
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import streammix
from benchmarks.emulators import KEY, SECRET, azurite, emulator
from buckets import latest_in, night, put, run_names
from streammix.errors import ConflictError
from streammix.pipeline.stages import RunWriter
from streammix.storage import clouds
from streammix.storage.bucket import Bucket
from streammix.storage.cache import Cache
from streammix.store import bundle
from streammix.store.prepare import Preparer
from support import command, refusal, run, shop_log, succeed, write_config

TWO = {"model": {"clusters": 2}, "fit": {"starts": 2}}


@pytest.fixture(params=["s3", "gs", "abfs"])
def any_bucket(request):
    if request.param == "s3":
        yield request.getfixturevalue("bucket")
        return
    if request.param == "abfs" and not azurite():
        pytest.skip("no Azurite; .ci/run shows how to install it")
    with emulator(request.param) as cloud, cloud.in_use():
        yield Bucket(cloud.new_bucket())


def test_two_nights_in_each_cloud(tmp_path, any_bucket):
    bucket, log = any_bucket, shop_log()
    first = bucket.replace("pointer", b"1", None)
    assert bucket.read_versioned("pointer").content == b"1"
    bucket.replace("pointer", b"2", bucket.read_versioned("pointer").version)
    for stale in (None, first):
        with pytest.raises(ConflictError):
            bucket.replace("pointer", b"3", stale)

    put(bucket, "logs/day=1/a b%20+é.parquet", log.head(1000))
    bucket.put("logs/_SUCCESS", b"x")
    bucket.put("out/runs/theirs.txt", b"x")
    night(tmp_path, bucket, keep_runs=1, **TWO)
    put(bucket, "logs/day=2/b.parquet", log.tail(-1000))
    assert "1 file of 2" in night(tmp_path, bucket, keep_runs=1, **TWO).stderr
    assert "Nothing new" in night(tmp_path, bucket, keep_runs=1, **TWO).stderr
    found, local = latest_in(bucket, tmp_path), run(tmp_path / "local", log, **TWO)
    assert_frame_equal(found.assignments, local.assignments)
    assert run_names(bucket) == {found.folder.name, "theirs.txt"}
    for name in bucket.sizes():
        assert SECRET.encode() not in bucket.read(name)
    assert "No log files" in refusal(tmp_path, f"{bucket}/nowhere")


def test_every_command_finds_the_fit_from_another_machine(tmp_path, bucket):
    put(bucket, "logs/day=1/a.parquet", log := shop_log(60))
    put(bucket, "logs/day=2/b.parquet", log.tail(5))
    night(tmp_path, bucket, **TWO)
    night(tmp_path, bucket, "score", **TWO)
    night(tmp_path, bucket, "predict", "--output", f"{bucket}/next", **TWO)
    night(tmp_path, bucket, "export", "--output", tmp_path / "tables", **TWO)
    assert pl.read_csv(tmp_path / "tables/assignments.csv").height == 60
    config, output = write_config(tmp_path, f"{bucket}/logs/*=2/*.parquet"), tmp_path / "scores"
    scored = succeed("score", config, "--model", f"{bucket}/out", "--output", output, output=output)
    assert scored.summary["events"] == 5
    config = write_config(tmp_path / "python", f"{bucket}/logs", output=f"{bucket}/out", **TWO)
    assert streammix.run(config).assignments.collect().height == 60


def test_the_store_of_release_0_1_moves_into_the_bucket(tmp_path, bucket):
    first = run(tmp_path, shop_log(40))
    work = tmp_path / "streammix-work" / f"{bucket.location.removeprefix('s3://')}%2Fout"
    shutil.copytree(tmp_path / "out/store", work / "store")
    (tmp_path / "log.parquet").unlink()
    result = command("fit", write_config(tmp_path, "log.parquet", output=f"{bucket}/out"))
    assert result.exit_code == 0, result.stderr
    assert latest_in(bucket, tmp_path).model == first.model


def test_passing_faults_are_retried_and_then_exit_1(tmp_path, s3, bucket, monkeypatch):
    put(bucket, "logs/a.parquet", shop_log(40))
    s3.fail(".", 0.15)
    night(tmp_path, bucket)
    assert any(each["status"] == 503 for each in s3.requests())
    monkeypatch.setattr(clouds, "RETRIES", 1)
    monkeypatch.setenv("AWS_NEW_CLIENT", "1")
    put(bucket, "logs/b.parquet", shop_log(50, seed=1))
    before = latest_in(bucket, tmp_path).folder.name
    for pattern in ("GET .*b.parquet", "PUT .*shard", "PUT .*assignments", "PUT .*latest"):
        s3.fail(pattern)
        failed = night(tmp_path, bucket, status=1)
        assert "Run again later" in failed.stderr
        assert SECRET not in failed.stderr
        assert latest_in(bucket, tmp_path).folder.name == before
    s3.fail("GET .*b.parquet", status=403)
    assert "credentials" in night(tmp_path, bucket, "prepare", "--rebuild", status=2).stderr
    assert "s3://nowhere/logs" in refusal(tmp_path, "s3://nowhere/logs")


def test_a_commit_whose_answer_is_lost_still_counts(tmp_path, s3, bucket):
    put(bucket, "logs/a.parquet", shop_log(40))
    s3.fail("PUT .*(manifest|latest).json", after=True, times=3)
    night(tmp_path, bucket)
    assert sum(each["status"] == 412 for each in s3.requests()) >= 1
    assert latest_in(bucket, tmp_path).assignments.height == 40


def test_broken_runs_displace_no_good_ones(tmp_path, s3, bucket, monkeypatch):
    monkeypatch.setattr(clouds, "RETRIES", 0)
    monkeypatch.setenv("AWS_NEW_CLIENT", "2")
    put(bucket, "logs/a.parquet", shop_log(20))
    good = []
    for fault in ("", "", "PUT .*assignments|POST|DELETE", "PUT .*latest", ""):
        s3.fail(fault)
        night(tmp_path, bucket, "run", "--force", status=int(bool(fault)))
        good += [] if fault else [latest_in(bucket, tmp_path).folder.name]
    assert run_names(bucket) == set(good)
    bucket.delete([f"out/runs/{good[-1]}/assignments/part-00000.parquet"])
    assert "is damaged, so a new run" in night(tmp_path, bucket).stderr
    assert latest_in(bucket, tmp_path).assignments.height == 20
    assert run_names(bucket) >= set(good[:2])
    kept = {latest_in(bucket, tmp_path).folder.name, good[1]}
    bucket.put("out/latest.json", bucket.read("out/latest.json")[:-30])
    assert "Nothing new" not in night(tmp_path, bucket).stderr
    assert run_names(bucket) >= kept


@pytest.mark.parametrize(
    ("owner", "step"), [(Preparer, "_reduce"), (RunWriter, "score"), (RunWriter, "finish")]
)
def test_a_machine_that_is_overtaken_tears_nothing(tmp_path, bucket, monkeypatch, owner, step):
    put(bucket, "logs/a.parquet", shop_log(30))
    real = getattr(owner, step)

    def overtaken(*arguments):
        monkeypatch.setattr(owner, step, real)
        put(bucket, "logs/a.parquet", shop_log(50))
        streammix.run(
            write_config(tmp_path / "other", f"{bucket}/logs", output=f"{bucket}/out", keep_runs=1)
        )
        return real(*arguments)

    monkeypatch.setattr(owner, step, overtaken)
    assert "Another streammix changed" in night(tmp_path, bucket, status=1, keep_runs=1).stderr
    winner = latest_in(bucket, tmp_path)
    assert (winner.assignments.height, run_names(bucket)) == (50, {winner.folder.name})
    again = night(tmp_path, bucket, keep_runs=1).stderr
    assert ("Nothing new" in again, "made again" in again) == (True, False)


def test_filters_prune_partitions_before_any_download(tmp_path, s3, bucket):
    for day in range(4):
        put(bucket, f"logs/day={day}/a.parquet", shop_log(10 + day, seed=day))
    for choice in ({"include": {"day": 2}}, {"exclude": {"day": [0, 1, 3]}}):
        s3.requests()
        result = night(tmp_path, bucket, input=choice)
        fetched = {x["path"].split("/")[3] for x in s3.requests() if "/logs/day" in x["path"]}
        assert (fetched, latest_in(bucket, tmp_path).summary["sessions"]) == ({"day=2"}, 12)
        assert "matches no row" not in result.stderr


def test_odd_keys_other_outputs_and_tables(tmp_path, s3, bucket):
    log, name = shop_log(60), bucket.location.removeprefix("s3://")
    client = botocore.session.Session().create_client("s3", "us-east-1", endpoint_url=s3.endpoint)
    keys = ["a b/x+y.parquet", "c%20d/é%.parquet", "k=v%2F1/q?#.parquet", "[x]/p", "d//p.parquet"]
    for at, key in enumerate(keys):
        put(bucket, "part", log.gather_every(len(keys), at))
        client.put_object(Bucket=name, Key=f"logs/{key}", Body=bucket.read("part"))
    for marker in ("logs", "logs/", "logs/folder/"):
        client.put_object(Bucket=name, Key=marker, Body=b"")
    for output in ("logs/one", "logs/two", "logs", "logs"):
        night(tmp_path, bucket, output=f"{bucket}/{output}")
        assert latest_in(bucket, tmp_path, output).summary["events"] == log.height
    bucket.put("logs/a b/_delta_log/0.json", b"{}")
    assert "lake table" in night(tmp_path, bucket, status=2).stderr


def test_a_rewrite_within_a_second_is_seen(tmp_path, bucket):
    for states in ("ab", "xy"):
        lines = [f"1,{state},2024-03-01 10:0{at}" for at, state in enumerate(states)]
        bucket.put("logs/a.csv", "\n".join(["session_id,state,timestamp", *lines, ""]).encode())
        night(tmp_path, bucket, "prepare")
    night(tmp_path, bucket)
    assert latest_in(bucket, tmp_path).summary["states"] == ["x", "y"]


def test_profiles_and_each_bucket_s_region_are_honoured(tmp_path, s3, monkeypatch):
    bucket = Bucket(s3.new_bucket("ap-south-1"))
    bucket.put("a", b"x")
    (tmp_path / "config").write_text(f"[profile p]\nregion=eu-west-2\nendpoint_url={s3.endpoint}\n")
    (tmp_path / "keys").write_text("[p]\naws_access_key_id=of-p\naws_secret_access_key=dummy\n")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "keys"))
    monkeypatch.setenv("AWS_PROFILE", "p")
    for name in ("ENDPOINT_URL", "REGION", "ACCESS_KEY_ID", "SECRET_ACCESS_KEY"):
        monkeypatch.delenv(f"AWS_{name}")
    assert clouds.aws_client()[0].meta.endpoint_url == s3.endpoint  # Before any request is made.
    moved = {"status": 301, "headers": {"x-amz-bucket-region": "ap-south-1"}}
    for region in ("eu-west-2", "ap-south-1"):
        assert bucket.read("a") == b"x"
        signer = s3.requests()[-1]["signer"].split("/")
        assert (signer[0], signer[2], KEY in signer) == ("of-p", region, False)
        s3.fail(".*/eu-west-2/", **moved)


def test_azure_s_addresses_and_variables(tmp_path, s3, bucket, monkeypatch):
    def settings(authority):
        return clouds.azure_settings(authority)  # It makes no client.

    assert settings("box")[1]["endpoint"] == f"{s3.endpoint}/dummy"
    monkeypatch.setenv("AZURE_STORAGE_ACCOUNT", "shop")
    other = {"account_name": "other", "endpoint": "https://other.blob.example.invalid"}
    assert settings("box@other.dfs.example.invalid") == ("box", other)
    monkeypatch.delenv("AZURE_STORAGE_CONNECTION_STRING")
    monkeypatch.setenv("AZURE_STORAGE_KEY", "dummy")
    assert settings("box") == ("box", {"account_name": "shop", "account_key": "dummy"})
    config = write_config(tmp_path, "abfss://box@shop.dfs.example.invalid/logs")
    assert streammix.config.load_config(config).input.path[0].startswith("abfss://box@")
    for address in ("abfs://a:b@box/logs", "s3://key@box/logs"):
        with pytest.raises(streammix.ConfigError, match="credentials belong"):
            streammix.config.load_config(write_config(tmp_path, address))


def test_the_cache_keeps_its_size_and_mends_itself(tmp_path, s3, bucket):
    values = pl.int_range(100_000, eager=True).to_numpy()
    stamps = [bundle.write_bundle(bucket, "segment", {"x": values + n}, True) for n in range(4)]

    def read(number, start=0, end=values.size):
        s3.requests()
        part = bundle.Bundle(cached, stamps[number]).part("x", start, end)
        assert (part == values[start:end] + number).all()
        return sum(each["out"] for each in s3.requests())

    cached = Bucket(bucket.location, Cache(tmp_path, 2_000_000))
    assert 0 < read(0, 50_000, 50_010) < values.nbytes / 8
    assert [read(number) > 0 for number in (0, 1, 0, 2, 3, 2, 1)] == [1, 1, 0, 1, 1, 0, 1]
    assert sum(path.stat().st_blocks * 512 for path in tmp_path.iterdir()) <= 2_000_000
    with (tmp_path / stamps[1].name).open("r+b") as file:
        file.seek(400_000)
        file.write(b"damage")
    cached = Bucket(bucket.location, Cache(tmp_path, 2_000_000))  # As a later run finds it.
    assert 0 < read(1) < values.nbytes / 8


def test_night_two_reads_no_old_log_and_little_of_the_store(tmp_path, s3, bucket):
    log = shop_log(120_000, days=12).select("session_id", "state", "timestamp")
    days = log.group_by(pl.col("timestamp").dt.date(), maintain_order=True)
    *old, (_, new) = sorted(days, key=lambda day: day[0])[:12]
    for (day,), events in old:
        put(bucket, f"logs/{day}.parquet", events)
    model = run(tmp_path / "fit", log.head(3000), **TWO).folder / "model.json"
    (tmp_path / "model.json").write_bytes(model.read_bytes())
    scoring = "score", "--only-new", "--model", tmp_path / "model.json", "--output", f"{bucket}/out"
    night(tmp_path, bucket, *scoring)
    put(bucket, "logs/new.parquet", new)
    s3.requests()
    night(tmp_path, bucket, *scoring)
    requests = s3.requests()
    assert {x["path"].split("/")[-1] for x in requests if "/logs/" in x["path"]} == {"new.parquet"}
    stored = sum(bucket.child("out/store").sizes().values())
    assert sum(x["out"] for x in requests if "/store/" in x["path"]) < stored / 2
    scored = latest_in(bucket, tmp_path).assignments["session_id"]
    assert set(scored) == set(new["session_id"])
    assert json.loads(bucket.read("out/latest.json"))["path"].startswith("runs/")
