"""Commands, flags, settings, exit statuses and Python's names keep working."""

import hashlib

import pytest
from released_names import PINNED, promises

from support import command, shop_log, write_config

# For each release, how many of the file's lines it promised, and their SHA-256.
RELEASES = {"0.1.0": (551, "1974aa1fdc81ad8124af069146b915bff4b4d0a5b3c7442e3f377ce4049255d4")}


def test_every_promise_is_kept():
    kept = set(promises())
    assert [line for line in PINNED.read_text().splitlines() if line not in kept] == []


@pytest.mark.parametrize("release", RELEASES)
def test_the_promises_only_grow(release):
    count, digest = RELEASES[release]
    lines = PINNED.read_text().splitlines(keepends=True)[:count]
    assert hashlib.sha256("".join(lines).encode()).hexdigest() == digest


def test_exit_statuses(tmp_path):
    config = write_config(tmp_path, shop_log())
    assert command("run", config).exit_code == 0
    assert command("export", config, "--output", config / "under-a-file").exit_code == 1
    assert command("run", config, "--set", "model.clusters=0").exit_code == 2
    assert command("run", config, "--no-such-flag").exit_code == 2
    drifting = ("fit.start_from=latest", "drift.max_jumps_change=0", "sessions.min_visits=5")
    assert command("run", config, *(f"--set={each}" for each in drifting)).exit_code == 3
