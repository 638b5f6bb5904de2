from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats

import naive
from streammix.engines.passes import Data, draws, expect, project, score
from streammix.engines.threads import Threads
from streammix.store.row_blocks import MemoryBlock
from streammix.store.rows import make_rows, take_rows
from streammix.store.shard_rows import encode_rows, read_rows
from streammix_kernels.rows import first_equal_row

seeds = st.integers(0, 2**32)


def block_of(matrix, weights=(), labels=(), column_type=np.uint16):
    """The first column is all ones, and is not stored."""
    packed = sparse.csr_array(matrix * (np.arange(matrix.shape[1]) > 0))
    rows = make_rows(
        packed.indptr.astype(np.int64),
        packed.indices.astype(column_type),
        packed.data.astype(np.float32),
        np.array(weights, np.float32),
        np.array(labels, np.int32),
    )
    return MemoryBlock(rows, np.arange(len(matrix), dtype=np.uint64))


def data_of(*blocks):
    return Data(blocks, Threads(1), 0, 0)


def random_matrix(random, rows, columns):
    values = random.exponential(3, (rows, columns)).astype(np.float32)
    values *= random.random((rows, columns)) < 0.4
    values[:, 0] = 1
    return values.astype(np.float64)


@settings(max_examples=150)
@given(
    seeds,
    st.integers(1, 200),
    st.lists(st.integers(1, 40), min_size=1, max_size=5) | st.lists(st.integers(1, 4), min_size=1),
    st.sampled_from([0.1, 3, 1e4]),
    st.sampled_from([0, 0.3, 1]),
)
def test_a_pass_equals_its_twin(seed, sessions, sizes, scale, labelled):
    random = np.random.default_rng(seed)
    matrix, bounds = random_matrix(random, sessions, 23), np.cumsum([0, *sizes])
    row_weights = random.integers(0, 4, sessions).astype(float)
    labels = np.where(
        random.random(sessions) < labelled, random.integers(0, min(sizes), sessions), -1
    )
    weights, cut = random.normal(0, scale, (bounds[-1], 23)), sessions // 2
    halves = [slice(cut), slice(cut, None)]
    blocks = [block_of(matrix[own], row_weights[own], labels[own]) for own in halves]
    found = expect(data_of(*blocks), weights, bounds)
    for index, own in enumerate(map(slice, bounds, bounds[1:])):
        total, certainty, sums, _ = naive.expect(matrix, weights[own], row_weights, labels)
        assert found.log_likelihood[index] == pytest.approx(total, rel=1e-11, abs=1e-9 * scale)
        assert found.log_certainty[index] == pytest.approx(certainty, abs=1e-7)
        np.testing.assert_allclose(found.sums[own], sums, rtol=1e-8, atol=1e-8)


@given(seeds, st.integers(1, 130), st.integers(1, 20))
def test_scores_and_projections_equal_their_twins(seed, sessions, clusters):
    random = np.random.default_rng(seed)
    matrix, weights = random_matrix(random, sessions, 9), random.normal(0, 5, (clusters, 9))
    total, _, _, posterior = naive.expect(matrix, weights, np.ones(sessions), [])
    found = score(block_of(matrix), weights)
    np.testing.assert_allclose(found.posterior.T, posterior, rtol=1e-10, atol=1e-250)
    assert found.log_density.sum() == pytest.approx(total, abs=1e-8)
    labelled = block_of(matrix, labels=np.full(sessions, clusters - 1))
    np.testing.assert_allclose(project(labelled, weights), weights @ matrix.T, atol=1e-10)


@given(seeds, st.integers(1, 200), st.integers(1, 20), st.sampled_from([0, 0.6, 1]))
def test_a_pass_over_split_rows_equals_its_twin(seed, sessions, clusters, share_of_ones):
    random = np.random.default_rng(seed)
    matrix, weights = random_matrix(random, sessions, 12), random.normal(0, 1, (clusters, 12))
    matrix[(matrix > 0) & (random.random(matrix.shape) < share_of_ones)] = 1
    block = block_of(matrix, column_type=np.uint8)
    order, arrays = encode_rows(block.rows())
    split = replace(block, content=read_rows(arrays))
    total, _, sums, posterior = naive.expect(matrix, weights, np.ones(sessions), [])
    found = expect(replace(data_of(block), blocks=[split]), weights, np.array([0, clusters]))
    assert found.log_likelihood[0] == pytest.approx(total, abs=1e-8)
    np.testing.assert_allclose(found.sums, sums, rtol=1e-8, atol=1e-8)
    np.testing.assert_allclose(score(split, weights).posterior.T, posterior[order], atol=1e-10)


def test_wide_column_numbers():
    random = np.random.default_rng(0)
    matrix, weights = random_matrix(random, 5, 70_000), random.normal(0, 0.001, (3, 70_000))
    found = expect(data_of(block_of(matrix, column_type=np.uint32)), weights, np.array([0, 3]))
    np.testing.assert_allclose(found.sums, naive.expect(matrix, weights, np.ones(5), [])[2])


def test_random_posteriors_are_a_flat_dirichlet():
    data, salts = data_of(block_of(np.eye(2000, 2001, 1))), np.array([5, 6, 7])
    posterior = expect(data, np.zeros((3, 2001)), np.array([0, 3]), salts).sums[:, 1:]
    np.testing.assert_allclose(posterior.sum(axis=0), 1)
    assert all(stats.kstest(shares, stats.beta(1, 2).cdf).pvalue > 0.01 for shares in posterior)


def test_draws_are_uniform_and_independent_between_salts():
    one, other = draws(np.arange(50_000, dtype=np.uint64), [0, -1])
    assert stats.kstest(one, "uniform").pvalue > 0.01
    assert abs(np.corrcoef(one, other)[0, 1]) < 0.02


@given(seeds)
def test_equal_rows_are_found_and_taken(seed):
    random = np.random.default_rng(seed)
    matrix, labels = random.integers(0, 3, (80, 4)).astype(float), random.integers(-1, 1, 80)
    matrix[:, 0] = 0
    rows, first = block_of(matrix, labels=labels).rows(), np.empty(80, np.intp)
    bits, table = rows.values.view(np.uint32), np.zeros(128, np.int32)
    first_equal_row(rows, bits, table, np.full(4, np.nan), first)
    listed = [(*row, label) for row, label in zip(matrix, labels, strict=True)]
    assert first.tolist() == [listed.index(row) for row in listed]
    taken = take_rows(rows, first)
    again = sparse.csr_array((taken.values, taken.columns, taken.offsets), shape=matrix.shape)
    np.testing.assert_array_equal(again.toarray(), matrix)
