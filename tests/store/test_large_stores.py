"""Many files, many distinct states, and arrays that are read in part."""

from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from streammix.storage import Folder, Memory, maps
from streammix.store import bundle, packs, scanning, sorted_arrays, state_tables, top_states
from support import command, run, shop_log, write_config


def test_parts_are_checked_and_only_they(monkeypatch):
    monkeypatch.setattr(bundle, "_PAGE", 256)
    monkeypatch.setattr(sorted_arrays, "_STRETCH", 32)
    random, folder = np.random.default_rng(0), Memory()
    values = np.sort(random.integers(0, 300, 1000).astype(np.uint64))
    stamp = bundle.write_bundle(folder, "segment", sorted_arrays.with_fences("x", values), True)
    for needle in range(302):
        for side in ("left", "right"):
            found = sorted_arrays.search(bundle.Bundle(folder, stamp), "x", needle, side)
            assert found == values.searchsorted(needle, side)
    content = bytearray(folder.read(stamp.name))
    content[-8 * 500] ^= 1  # Item 500, in the page of items 480 to 511.
    folder.put(stamp.name, bytes(content))
    for start, end in np.sort(random.integers(440, 560, (200, 2))):
        for read in (
            lambda own, s=start, e=end: own.part("x", s, e),
            lambda own, s=start, e=end: own.runs("x", np.array([[0, 1], [s, e]]))[1:],
        ):
            if start < 512 and end > 480:
                with pytest.raises(bundle.DamagedStoreError):
                    read(bundle.Bundle(folder, stamp))
            else:
                assert (read(bundle.Bundle(folder, stamp)) == values[start:end]).all()


@pytest.mark.parametrize(("most_maps", "most_bytes"), [(5, None), (512, 5 * 81_000)])
def test_mappings_are_bounded(tmp_path, monkeypatch, most_maps, most_bytes):
    monkeypatch.setattr(maps, "_MOST_MAPS", most_maps)
    monkeypatch.setattr(maps.MAPS, "most_bytes", most_bytes)
    folder = Folder(tmp_path)
    stamps = [bundle.write_bundle(folder, "shard", {"x": np.full(10_000, n)}) for n in range(30)]
    bundles = [bundle.Bundle(folder, stamp) for stamp in stamps]
    assert [each["x"][-1] for each in bundles * 2] == [*range(30)] * 2
    assert Path("/proc/self/maps").read_text().count(str(tmp_path)) == 5


def test_packs_change_no_result_and_only_one_is_made_again(tmp_path, monkeypatch):
    monkeypatch.setattr(packs, "_FEWEST_SMALL", 20)
    monkeypatch.setattr(packs, "_USUAL_MEMBERS", 16)
    monkeypatch.setattr(packs, "_FEWEST_MEMBERS", 1)
    monkeypatch.setattr(scanning, "_MANY_FILES", 20)
    log = shop_log(150, labelled=0.2).sort("timestamp").with_columns(cost=pl.row_index() % 7)
    log = log.with_columns(page=pl.col("state"), user=pl.col("session_id").str.head(1))
    source = {"label": "label", "user": "user", "attributes": {"page": "last", "cost": "sum"}}
    options = {"input": source, "model": {"clusters": "auto"}, "fit": {"starts": 2}}
    (tmp_path / "logs").mkdir()
    parts = dict(enumerate(log.iter_slices(15)))
    for number, part in parts.items():
        part.write_parquet(tmp_path / f"logs/{number}.parquet")
    store, before = tmp_path / "out/store", set()
    for removed in (None, 40):
        if removed:
            (tmp_path / f"logs/{removed}.parquet").unlink()
            del parts[removed]
        packed = run(tmp_path, "logs", **options)
        plain = run(tmp_path / f"plain{removed}", pl.concat(parts.values()), **options)
        assert_frame_equal(packed.assignments, plain.assignments, abs_tol=1e-6)
        now = set(store.glob("segment-*"))
        assert len(now) > len(parts) + 2
        assert not removed or len(now - before) <= 1 < len(before - now)
        before = now


@pytest.mark.parametrize("files", [1, 3, 40])
def test_the_top_states_are_those_of_the_window_in_any_layout(tmp_path, monkeypatch, files):
    monkeypatch.setattr(state_tables, "LONGEST_PLAIN_LIST", 60)
    monkeypatch.setattr(top_states, "_NAMES_AT_A_TIME", 100)
    random, times = np.random.default_rng(0), 1_700_006_400 + 200 * np.arange(4000)
    recent = times >= times[-1] - 100 * 3600
    names = np.char.add(np.where(recent, "new", "old"), (random.zipf(1.3, 4000) % 900).astype(str))
    log = pl.DataFrame({"session_id": np.arange(4000) // 8, "state": names, "timestamp": times})
    (tmp_path / "logs").mkdir()
    for number, part in enumerate(log.iter_slices(-(-4000 // files))):
        part.write_parquet(tmp_path / f"logs/{number}.parquet")
    found = run(tmp_path, "logs", input={"window": "100h"}, states={"top": 30})
    events = Counter(names[recent].tolist())
    top = sorted(events, key=lambda name: (-events[name], name))[:30]
    pooled = pl.when(pl.col("state").is_in(top)).then("state").otherwise(pl.lit("(other)"))
    naive = run(tmp_path / "naive", log.filter(recent).with_columns(state=pooled))
    assert found.summary["states"] == naive.summary["states"]
    assert found.log_likelihood == pytest.approx(naive.log_likelihood)


@pytest.mark.parametrize("lost", ["*", "manifest.json", "shard-*"])
def test_losing_the_store_changes_no_states(tmp_path, lost):
    (tmp_path / "logs").mkdir()
    options = {"input": {"time": None}, "model": {"kind": "discrete"}, "states": {"top": 1}}
    for name, states in (("1", "aab"), ("2", "bbbb")):
        events = pl.DataFrame({"session_id": name, "state": list(states)})
        events.write_parquet(tmp_path / f"logs/{name}.parquet")
        for path in (tmp_path / "out/store").glob(lost):
            path.unlink()
        assert run(tmp_path, "logs", **options).summary["states"] == ["(other)", "a"]


def test_a_night_reads_no_stored_list_of_urls(tmp_path, monkeypatch):
    log = shop_log(1500).with_columns(state=pl.format("/{}/{}", "state", pl.row_index() // 2))
    (tmp_path / "logs").mkdir()
    log.write_parquet(tmp_path / "logs/1.parquet")
    config = write_config(tmp_path, "logs", states={"top": 5})
    assert command("prepare", config).exit_code == 0
    log.tail(20).write_parquet(tmp_path / "logs/2.parquet")
    real, lengths = state_tables.names_in, []
    monkeypatch.setattr(
        state_tables, "names_in", lambda *x: lengths.append(len(y := real(*x))) or y
    )
    assert command("prepare", config).exit_code == 0
    assert 0 < sum(lengths) <= 5 < state_tables.LONGEST_PLAIN_LIST < log["state"].n_unique()
