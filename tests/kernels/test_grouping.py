import math

import numpy as np
import polars as pl
from hypothesis import given
from hypothesis import strategies as st

import naive
from streammix.store.grouping import Arrangement, order_of_hashes
from streammix.store.texts import Texts, intern, offsets_of
from streammix_kernels.accelerate import frozen
from streammix_kernels.events import is_sorted_within_keys, mark_first_copies, sort_within_keys
from streammix_kernels.packing import common_step

seeds = st.integers(0, 2**32)


@given(st.lists(st.text("abé\0", max_size=30), min_size=1), st.integers(0, 3))
def test_strings_are_numbered_hashed_and_packed(strings, skipped):
    strings = strings * 2
    texts = Texts.from_series(pl.Series(["skipped, and rather long"] * skipped + strings)[skipped:])
    found, distinct = texts.intern(), list(dict.fromkeys(strings))
    assert found.codes.tolist() == [distinct.index(each) for each in strings]
    assert found.hashes.tolist() == [naive.text_hash(each.encode()) for each in distinct]
    assert texts.take(found.firsts).to_series().to_list() == distinct


def test_many_strings_in_chunks_that_share_their_bytes():
    random = np.random.default_rng(0)
    names = pl.Series([f"visitor number {number}" for number in range(60_000)])
    # Few new ones at first, so that the table has to grow twice.
    picks = [random.integers(0, top, 150_000) for top in (4_000, 9_000, 60_000)]
    prefixes = names.head(50).str.slice(0, 15)
    strings = pl.concat([*(names.gather(each) for each in picks), prefixes], rechunk=False)
    numbers = {}
    expected = [numbers.setdefault(each, len(numbers)) for each in strings]
    assert Texts.from_series(strings).intern().codes.tolist() == expected
    found = intern(strings)
    assert found.codes.tolist() == expected
    assert (
        found.distinct.to_series().to_list() == strings.gather(found.firsts).to_list() == [*numbers]
    )


@given(st.lists(st.text("ab\0", max_size=14), min_size=1), seeds)
def test_strings_that_come_again_are_numbered_alike(names, seed):
    strings = pl.Series(names).gather(np.random.default_rng(seed).integers(0, len(names), 700))
    strings = pl.concat([strings[3:400], strings[:0], pl.Series(names), strings], rechunk=False)
    distinct = list(dict.fromkeys(strings))
    assert intern(strings).codes.tolist() == [distinct.index(each) for each in strings]


@given(st.lists(st.integers(0, 2**64 - 1) | st.integers(0, 9), min_size=1))
def test_hashes_are_put_in_order(hashes):
    hashes = np.array(hashes, np.uint64)
    np.testing.assert_array_equal(order_of_hashes(hashes), np.argsort(hashes, kind="stable"))


def test_the_hash_is_that_of_format_version_1():
    hashes = Texts.from_series(pl.Series(["7", "0123456789abcdef0"])).intern().hashes
    assert hashes.tolist() == [0x588ED44D4CC16806, 0xA55CCFA2344CDC26]


@given(seeds, st.booleans())
def test_pieces_are_grouped_stably(seed, single):
    random = np.random.default_rng(seed)
    names = pl.Series(random.integers(0, 6, 40)).cast(pl.String)
    sizes = np.ones(40, np.int64) if single else random.integers(1, 5, 40)
    arrangement = Arrangement.of(intern(names), sizes[:0] if single else sizes)
    parts = np.split(np.arange(sizes.sum()), [sizes[:7].sum(), sizes[:30].sum()])
    hashes = np.repeat(np.array([naive.text_hash(x.encode()) for x in names], np.uint64), sizes)
    for dtype in (np.dtype("u1"), np.dtype("f8")):
        assert (arrangement.arranged(parts, dtype) == np.argsort(hashes, kind="stable")).all()
    assert (arrangement.offsets == offsets_of(np.unique(hashes, return_counts=True)[1])).all()


@given(seeds, st.lists(st.integers(0, 300), min_size=1, max_size=6), st.integers(1, 50))
def test_events_are_sorted_and_copies_marked(seed, sizes, spread):
    random, total = np.random.default_rng(seed), sum(sizes)
    clock, order = random.integers(0, spread, total), random.integers(0, 3, total)
    key, offsets, source = (
        np.repeat(range(len(sizes)), sizes),
        offsets_of(np.array(sizes)),
        np.arange(total),
    )
    moved = sort_within_keys(offsets, clock, order, source)
    np.testing.assert_array_equal(source, np.lexsort((order, clock, key)))
    rises = (np.diff(clock) > 0) | (np.diff(key) > 0)
    assert is_sorted_within_keys(offsets, clock) == rises.all()
    assert is_sorted_within_keys(offsets, np.arange(total) - 1000 * key)
    assert moved == (source != np.arange(total)).any()
    state, keep = random.integers(-1, 2, total, np.int32), np.empty(total, bool)
    mark_first_copies(offsets, state, clock[source], order[source], np.full(3, -1), keep)
    rows = list(zip(key, clock[source], order[source], state, strict=True))
    first = {row: index for index, row in reversed(list(enumerate(rows)))}
    assert keep.tolist() == [first[row] == index for index, row in enumerate(rows)]


@given(st.lists(st.integers(-(10**9), 10**9), min_size=1), st.integers(1, 10**9))
def test_the_common_step(ticks, step):
    ticks = [tick * step + 17 for tick in ticks]
    assert common_step(frozen(np.array(ticks))) == math.gcd(*(tick - ticks[0] for tick in ticks))
