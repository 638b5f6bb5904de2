"""Random nights, on a folder and on a bucket. After each, the output equals a rebuild."""

import itertools
import shutil

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from buckets import latest_in, put
from streammix.results.folder import OutputFolder
from streammix.storage import Folder
from streammix.storage.bucket import Bucket
from streammix.store import changes, packs
from support import Results, command, run, write_config

DAY, GAP = 86400, 5 * 3600
ACTIONS = ("add", "late", "rewrite", "delete", "window", "setting", "kill", "damage")
_WRITES = [
    *itertools.product([Folder, Bucket], ["write", "put", "replace", "delete"]),
    *((OutputFolder, "_point_to"), (OutputFolder, "_prune"), (shutil, "rmtree")),
]


class Killed(BaseException):
    pass


def dying(real, left):
    def call(*arguments, **options):
        if next(left, None) is None:
            raise Killed
        return real(*arguments, **options)

    return call


class Nights:
    def __init__(self, folder, place, seed):
        self.folder, self.place, self.random = folder, place, np.random.default_rng(seed)
        self.files, self.days, self.machines = {}, itertools.count(), itertools.count()
        self.settings = {"input": {}, "sessions": {}, "model": {}}
        for _ in range(8):
            self.add()
        rules = {"sessions": {"gap": f"{GAP}s"}, "model": {"clusters": 2}, "fit": {"starts": 2}}
        model = run(folder / "fit", pl.concat(self.files.values()), **rules).folder / "model.json"
        self.scoring = "--only-new", "--model", shutil.copy(model, folder), "--output"
        self.scored, self.collected, self.kills = {}, None, 0

    def write(self, name, day, events=120):
        """Ids recur on neighbouring days, and each day has a state of its own."""
        draw = self.random.integers
        self.files[name] = pl.DataFrame(
            {
                "session_id": draw(20 * day, 20 * day + 30, events),
                "timestamp": 1_700_006_400 + day * DAY + draw(0, DAY, events),
                "state": self.random.choice(["a", "b", "c", f"only{day}"], events),
            }
        )
        put(self.place, f"logs/{name}.parquet", self.files[name])

    def add(self):
        self.write(f"{(day := next(self.days))}", day)

    def late(self):
        day = int(self._any(self.files).partition("-")[0])
        self.write(f"{day}-late{self.random.integers(1000)}", day, events=6)

    def rewrite(self):
        name = self._any(self.files)
        kept = self.files[name].with_columns(
            state=pl.when(pl.row_index() == 0).then(pl.col("state") + "x").otherwise("state")
        )
        self.files[name] = kept
        put(self.place, f"logs/{name}.parquet", kept)

    def delete(self):
        del self.files[name := self._any(self.files)]
        self.place.delete([f"logs/{name}.parquet"])

    def window(self):
        self.settings["input"]["window"] = self._any(["3d", "6d", "100h"])

    def setting(self):
        section, key, values = self._any(
            [
                ("sessions", "gap", ["3h", "9h"]),
                ("sessions", "min_visits", [2, 3]),
                ("model", "exit", [True]),
                ("model", "dwell", ["lognormal", "gamma"]),
                ("input", "exclude", [{"state": "c"}, {"state": "b"}]),
            ]
        )
        self.settings[section][key] = self._any(values)

    def kill(self):
        """After so many writes, nothing more is written or cleared away."""
        self.add()
        for job in (self.run, self.score):
            left = iter(range(self.random.integers(16)))
            with pytest.MonkeyPatch.context() as patch:
                for owner, name in _WRITES:
                    patch.setattr(owner, name, dying(getattr(owner, name), left))
                try:
                    job()
                except Killed:
                    self.kills += 1
            latest = self.latest("out")
            assert latest.assignments.height == latest.summary["sessions"]
        self.collect()

    def damage(self):
        output = self.place.child("out")
        for _ in range(2):
            sizes = {name: size for name, size in output.sizes().items() if size}
            name = self._any(sorted(sizes, key=lambda name: (sizes[name], name[-8:])))
            content = bytearray(output.read(name))
            content[self.random.integers(len(content))] ^= 0x10
            output.delete([name])
            if how := self.random.integers(3):
                output.put(name, bytes(content[: len(content) // how]))

    def run(self):
        return self._command("run", self.settings)

    def score(self):
        return self._command("score", {}, *self.scoring, f"{self.place}/scores")

    def check(self):
        self.run()
        shutil.rmtree(self.folder / "fresh", ignore_errors=True)
        log = pl.concat(self.files.values())
        found, fresh = (
            self.latest("out"),
            run(self.folder / "fresh", log, **self._all(self.settings)),
        )
        assert_frame_equal(found.assignments, fresh.assignments, rel_tol=1e-6, abs_tol=1e-6)
        for key in ("events", "sessions", "visits", "states", "set_aside"):
            assert found.summary.get(key) == fresh.summary.get(key)
        assert (found.folder / "report.html").read_text().rstrip().endswith("</html>")
        self.score()
        self.collect()
        now = sessions_of(log)
        assert all(self.scored.get(session) == events for session, events in now.items())
        self.scored = now

    def collect(self):
        """A new run of scores must hold only sessions that have changed since they were scored."""
        if not self.place.exists("scores/latest.json"):
            return
        latest, now = self.latest("scores"), sessions_of(pl.concat(self.files.values()))
        if latest.folder.name != self.collected:
            self.collected = latest.folder.name
            table = latest.assignments.select("session_id", pl.col("session_start").dt.epoch("s"))
            for session in table.rows():
                assert self.scored.get(session) != now[session], "scored twice"
                self.scored[session] = now[session]

    def latest(self, output):
        if self.place.is_remote:
            return latest_in(self.place, self.folder, output)
        return Results((self.folder / output / "latest").resolve())

    def _command(self, verb, settings, *arguments):
        machine = self.folder / f"machine-{next(self.machines)}"
        config = write_config(
            machine, f"{self.place}/logs", output=f"{self.place}/out", **self._all(settings)
        )
        result = command(verb, config, *arguments)
        assert result.exit_code == 0, result.stderr

    def _all(self, settings):
        model = {"clusters": 2, **settings.get("model", {})}
        fit = {"search": "emem", "starts": 2, "max_iterations": 3}
        return settings | {"model": model, "fit": fit, "keep_runs": 2}

    def _any(self, choices):
        return list(choices)[self.random.integers(len(choices))]


def sessions_of(log):
    """Each session's events, by its id and its start."""
    found, last = {}, (None, 0)
    for id, time, state in sorted(log.rows()):
        if id != last[0] or time - last[1] > GAP:
            events = found[id, time] = []
        events.append((time, state))
        last = id, time
    return found


@pytest.mark.parametrize(("place", "seed"), [("folder", 0), ("folder", 1), ("bucket", 2)])
def test_each_night_equals_a_rebuild(tmp_path, request, monkeypatch, place, seed):
    monkeypatch.setattr(changes, "_SMALLEST_CHUNK", 400)
    if seed % 2:
        monkeypatch.setattr(packs, "_FEWEST_SMALL", 2)
        monkeypatch.setattr(packs, "_USUAL_MEMBERS", 8)
    storage = request.getfixturevalue("bucket") if place == "bucket" else Folder(tmp_path)
    nights = Nights(tmp_path, storage, seed)
    nights.check()
    for action in nights.random.permutation([*ACTIONS, "kill", "damage"]):
        getattr(nights, action)()
        nights.check()
    assert nights.kills
