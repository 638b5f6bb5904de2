"""Nights against a bucket, each on a machine that starts empty."""

import io
import json
import shutil
import tempfile
from pathlib import Path

from support import Results, command, write_config


def put(bucket, name, frame):
    frame.write_parquet(content := io.BytesIO())
    bucket.put(name, content.getvalue())


def night(folder, bucket, verb="run", *arguments, status=0, **sections):
    machine = Path(tempfile.mkdtemp(dir=folder))
    config = write_config(machine, f"{bucket}/logs", **{"output": f"{bucket}/out", **sections})
    result = command(verb, config, *arguments)
    shutil.rmtree(machine)
    assert result.exit_code == status, result.stderr
    return result


def latest_in(bucket, folder, output="out"):
    """As another program would fetch it."""
    pointer = json.loads(bucket.read(f"{output}/latest.json"))
    run = bucket.child(f"{output}/{pointer['path']}")
    copy = Path(tempfile.mkdtemp(dir=folder), pointer["run"])
    for name in run.sizes():
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        (copy / name).write_bytes(run.read(name))
    return Results(copy)


def run_names(bucket):
    return {name.partition("/")[0] for name in bucket.child("out/runs").sizes()}
