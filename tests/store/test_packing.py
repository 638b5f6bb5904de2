"""Whatever is packed comes back exactly, in any part."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.designs import design
from streammix.logs import ids
from streammix.results.simulation import Simulation
from streammix.storage import Memory
from streammix.store import bundle, event_columns
from streammix.store.packing import Packed, packed
from streammix.store.rows import make_rows, take_rows, unsplit
from streammix.store.shard_rows import encode_rows, first_columns, read_rows
from streammix.store.texts import offsets_of, spans
from support import run

seeds = st.integers(0, 2**32)


def stored(arrays):
    folder = Memory()
    return bundle.Bundle(folder, bundle.write_bundle(folder, "segment", arrays, paged=True))


def assert_comes_back(values, random):
    opened = stored({"x": packed(values)})
    assert opened.length("x") == values.size
    np.testing.assert_array_equal(opened["x"], values, strict=True)
    runs = np.sort(random.integers(0, values.size + 1, (5, 2)))
    np.testing.assert_array_equal(opened.runs("x", runs), values[spans(*runs.T)], strict=True)
    np.testing.assert_array_equal(opened.part("x", *runs[0]), values[slice(*runs[0])], strict=True)


@given(seeds, st.integers(0, 64), st.sampled_from([1, 3, 1000, 2**20, 10**9]))
def test_integers(seed, bits, step):
    random = np.random.default_rng(seed)
    codes = random.integers(0, 2**bits - 1, random.integers(1, 300), np.uint64, endpoint=True)
    wrapped = (codes * np.uint64(step) + random.integers(0, 2**64, dtype=np.uint64)).view(np.int64)
    for dtype in ("i8", "u8", "i4", "u4", "u2"):
        assert_comes_back(wrapped.astype(dtype), random)


@given(seeds, st.integers(1, 256), st.sampled_from(["u1", "i1"]))
def test_bytes(seed, letters, dtype):
    random = np.random.default_rng(seed)
    values = random.choice(random.permutation(256)[:letters], random.integers(1, 900))
    assert_comes_back(values.astype(dtype), random)
    assert_comes_back(values < 100, random)


def test_values_take_only_the_bits_that_they_need():
    seconds, digits = 1_700_000_000 + np.arange(1024), bytes(range(256)).hex().encode()
    assert packed(seconds * 10**9).packing.bits == 10
    assert packed(np.frombuffer(digits, np.uint8)).packing.bits == 4
    assert not isinstance(packed(seconds / 2), Packed)


def test_damage_to_packed_bits_is_noticed_in_the_part_that_has_it(monkeypatch):
    monkeypatch.setattr(bundle, "_PAGE", 64)
    opened = stored({"x": packed(np.arange(1024))})
    content = bytearray(opened.folder.read(opened.stamp.name))
    content[-64 * 11] ^= 1  # The first byte of the page with items 512 to 563.
    opened.folder.put(opened.stamp.name, bytes(content))
    assert opened.part("x", 0, 512).tolist() == [*range(512)]
    for read in (
        lambda: opened.part("x", 512, 513),
        lambda: opened.runs("x", np.array([[0, 1], [563, 564]])),
    ):
        with pytest.raises(bundle.DamagedStoreError):
            read()


@given(seeds, st.sampled_from([10, 10**12, 2**63]))
def test_times_as_steps_within_keys(seed, spread):
    random = np.random.default_rng(seed)
    offsets = offsets_of(random.integers(1, 6, 90))
    times = random.integers(-spread, spread, offsets[-1])
    segment = stored(event_columns.encode({"time": times}, offsets) | {"offsets": packed(offsets)})
    assert (event_columns.whole(segment, "time") == times).all()
    keys = np.flatnonzero(random.random(90) < 0.3)
    events = np.column_stack([offsets[keys], offsets[keys + 1]])
    choice = event_columns.Choice(np.column_stack([keys, keys + 1]), events, np.diff(offsets)[keys])
    assert (event_columns.read(segment, "time", choice) == times[spans(*events.T)]).all()


@given(seeds, st.sampled_from([0, 0.5, 1]))
def test_split_rows_are_the_same_rows(seed, share_of_ones):
    random = np.random.default_rng(seed)
    offsets = offsets_of(sizes := random.integers(1, 9, 30))
    columns = np.concatenate([random.permutation(256)[:size] for size in sizes]).astype(np.uint8)
    values = random.choice(np.float32([-1, 2, 0.5, 1.0000001, 300]), columns.size)
    values[random.random(values.size) < share_of_ones] = values[offsets[:-1]] = 1
    order, arrays = encode_rows(rows := make_rows(offsets, columns, values))

    def entries(own):
        pairs = list(zip(own.columns, own.values, strict=True))
        return [sorted(pairs[own.offsets[at] : own.offsets[at + 1]]) for at in range(30)]

    assert entries(unsplit(read_rows(stored(arrays)))) == entries(take_rows(rows, order))
    assert (first_columns(stored(arrays), np.arange(30)) == columns[offsets[order]]).all()


def test_whole_ids_whose_rows_lie_together_get_their_own_text():
    numbers = [None, None, *np.repeat(np.arange(-5, 900), 3).tolist(), None, 7]
    assert ids.encode([pl.Series(numbers)]).to_list() == [
        x if x is None else str(x) for x in numbers
    ]


def test_a_session_of_the_standard_log_takes_under_200_bytes(tmp_path):
    run(tmp_path, Simulation(design("2A"), 100_000).table(), model={"clusters": 1})
    size = sum(path.stat().st_size for path in (tmp_path / "out/store").iterdir())
    examples = 200_000 * 9  # A store keeps so many visits whole, whatever its size.
    assert (size - examples) / 100_000 < 200
