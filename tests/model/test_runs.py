import numpy as np
import textbook
from helpers import encode
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from cnblocks._model.runs import counts
from cnblocks._model.runs import encoding as runs

matrices = arrays(np.int8, array_shapes(min_dims=2, max_dims=2, max_side=12), elements=st.integers(-1, 3))


def decode(encoded):
    return np.repeat(encoded.expand(encoded.state), encoded.width, axis=1)


@given(matrices)
def test_runs_hold_the_matrix(states):
    np.testing.assert_array_equal(decode(encode(states)), states)


@given(matrices, st.integers(0, 100))
def test_taking_cells_and_columns_equals_indexing(states, seed):
    rng, encoded = np.random.default_rng(seed), encode(states)
    cells = rng.integers(len(states), size=5)
    columns = np.unique(rng.integers(encoded.n_columns, size=3))
    taken = encoded.take_cells(cells).take_columns(columns)
    np.testing.assert_array_equal(taken.expand(taken.state), encoded.expand(encoded.state)[np.ix_(cells, columns)])


@given(matrices, st.integers(0, 100))
def test_splitting_columns_keeps_the_matrix_and_the_values(states, seed):
    per_bin = np.random.default_rng(seed).integers(2, size=states.shape[1])
    split, per_column = runs.split_columns(encode(states), per_bin)
    np.testing.assert_array_equal(decode(split), states)
    np.testing.assert_array_equal(np.repeat(per_column, split.width), per_bin)


@given(matrices, st.integers(0, 100))
def test_sums_over_runs_equal_dense_sums(states, seed):
    rng, encoded = np.random.default_rng(seed), encode(states, 4)
    labels, table = rng.integers(3, size=len(states)), rng.random((3, 4, encoded.n_columns))
    data = textbook.indicator(states, 4)
    sums = np.einsum("ijc,kcj->ik", data, np.repeat(table, encoded.width, axis=2))
    found = np.repeat(counts.column_counts(encoded, labels, 3), encoded.width, axis=2)
    np.testing.assert_allclose(found, np.einsum("ijc,ik->kcj", data, np.eye(3)[labels]))
    np.testing.assert_allclose(counts.every_cluster_sums(encoded, table), sums, atol=1e-12)
    np.testing.assert_allclose(
        counts.own_cluster_sums(encoded, labels, table), sums[range(len(sums)), labels], atol=1e-12
    )


def test_batches_change_no_sum(monkeypatch):
    states = np.random.default_rng(0).integers(-1, 4, (30, 20))
    monkeypatch.setattr(runs, "_RUNS_PER_BATCH", 50)
    assert len(list(encode(states).batches())) > 5
    np.testing.assert_array_equal(counts.observed_per_cell(encode(states)), (states >= 0).sum(axis=1))


def test_repeated_bins_share_columns():
    states = np.random.default_rng(0).integers(0, 4, (30, 20))
    np.testing.assert_array_equal(encode(np.repeat(states, 5, axis=1)).width, [5] * 20)
