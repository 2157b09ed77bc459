"""The design effect, the intervals and the adjusted evidence, against their transcriptions and against new cells."""

import numpy as np
import pytest
import textbook
from helpers import as_anndata, as_shards, encode, integers, planted
from states import state

import cnblocks as cnb
from cnblocks._model.alleles import Alphabet
from cnblocks._model.cnsbm.design_effect import Departures
from cnblocks._model.cnsbm.search.categories import Data
from cnblocks._model.cnsbm.search.merging import evidence_of
from cnblocks._model.prior import Prior


def segmented(seed, length=5):
    """Planted blocks with gaps, in which every entry is repeated along `length` bins."""
    states, cells, bins = planted(n_cells=40, n_bins=50, noise=0.2, gaps=0.05, seed=seed)
    return states.repeat(length, axis=1), cells, bins.repeat(length)


def labels_of(adata):
    return adata.obs["cnsbm"].cat.codes.to_numpy(int), adata.var["cnsbm_bins"].cat.codes.to_numpy(int)


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_design_effects_equal_the_textbooks(seed, pooled):
    states, cells, bins = segmented(seed)
    cells = np.where(np.arange(40) < 10, cells + 3, cells)  # clusters with the same states
    cells[0] = cells.max() + 1  # and a single cell
    cells = np.unique(cells, return_inverse=True)[1]
    states[:, bins == 3] = 4  # no cell departs here
    departures = Departures.of(as_shards(encode(states)), cells, bins, pooled=pooled)
    overall, by_bin_cluster = textbook.design_effects(states, cells, bins, pooled=pooled)
    assert departures.design_effect() == pytest.approx(overall)
    np.testing.assert_allclose(departures.bin_design_effects(), by_bin_cluster, rtol=1e-5)
    assert by_bin_cluster[3] == 50


def test_a_fit_stores_the_design_effects_of_its_weighted_entries():
    adata = as_anndata(segmented(0)[0])
    adata.layers["weight"] = np.random.default_rng(0).uniform(0.5, 2, adata.shape)
    cnb.tl.cnsbm(adata, n_cell_clusters=3, n_bin_clusters=4, weight_layer="weight")
    overall, by_bin_cluster = textbook.design_effects(adata.X, *labels_of(adata), adata.layers["weight"])
    assert adata.uns["cnsbm"]["design_effect"] == pytest.approx(overall, rel=1e-5)
    np.testing.assert_allclose(adata.uns["cnsbm"]["bin_design_effects"], by_bin_cluster, rtol=1e-4)


@pytest.mark.parametrize("length", [1, 4, 10])
def test_the_design_effect_is_the_length_of_independent_segments(length):
    states, cells, bins = planted(n_cells=400, noise=0.3)
    departures = Departures.of(as_shards(encode(states.repeat(length, axis=1))), cells, bins.repeat(length))
    assert departures.design_effect() == pytest.approx(length, rel=0.06)
    np.testing.assert_allclose(departures.bin_design_effects(), length, rtol=0.25)


def test_an_entry_without_alleles_contradicts_no_split_of_its_total():
    alphabet = Alphabet.of_pairs(np.array([[1, 1], [2, 0]]), n_totals=3)
    assert list(zip(alphabet.total, alphabet.allele_b, strict=True)) == [(0, -1), (1, -1), (2, -1), (2, 0), (2, 1)]
    assert alphabet.contradicts[3].tolist() == [True, True, False, False, True]
    assert alphabet.primary(np.array([[0, 6, 4, 1, 2], [0, 6, 7, 0, 0], [0, 8, 4, 1, 2]])).tolist() == [4, 2, 1]


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_the_intervals_equal_the_textbooks(level):
    adata = as_anndata(segmented(1)[0])
    cnb.tl.cnsbm(adata, n_cell_clusters=3, n_bin_clusters=4)
    expected = textbook.block_intervals(adata.X, *labels_of(adata), 12, level)
    found = cnb.get.blocks(adata, level=level)[["lower", "upper"]].to_numpy().T
    np.testing.assert_allclose(found, expected.reshape(2, -1), atol=1e-5)


def test_the_intervals_hold_the_true_probability_of_segmented_cells():
    is_held = []
    for seed in range(12):
        states = planted(n_cells=120, noise=0.3, seed=seed)[0]
        adata = as_anndata(states.repeat(10, axis=1))
        cnb.tl.cnsbm(adata, n_cell_clusters=3, n_bin_clusters=4, refine="quick")
        blocks, truth = cnb.get.blocks(adata, level=0.8).query("is_primary"), 0.7 + 0.3 / 7
        is_held += list((blocks["lower"] <= truth) & (truth <= blocks["upper"]))
    assert len(is_held) == 144
    assert np.mean(is_held) == pytest.approx(0.8, abs=0.1)  # three standard errors; the paper's intervals hold 0.3


@pytest.mark.parametrize("seed", range(3))
def test_the_adjusted_evidence_equals_the_textbooks(seed):
    states, cells, bins = segmented(seed)
    bins[:3] = 4  # narrower than the design effect
    finest, prior = np.where(np.arange(40) < 20, cells + 3, cells), Prior(np.ones(12), 1.0, 1.0)
    evidence = evidence_of(Data(as_shards(encode(states)), prior), prior, finest, bins)
    effect, _ = textbook.design_effects(states, finest, bins, pooled=True)
    assert evidence.design_effect == pytest.approx(effect)
    scores = []
    for labels in (0 * cells, np.minimum(cells, 1), cells, finest):
        scores.append(evidence.score(evidence.counts(labels), np.bincount(labels)))
        assert scores[-1] == pytest.approx(textbook.adjusted_evidence(states, labels, bins, 12, effect))
    assert np.argmax(scores) == 2


@pytest.mark.parametrize("release", ["release 0.1", "release 0.2", "release 0.3"])
def test_an_earlier_result_gets_its_design_effects_from_the_matrix(release):
    adata = state(release)
    layer, top = adata.uns["cnsbm"]["params"].get("layer"), adata.uns["cnsbm"]["states"][-1]
    states = np.minimum(integers(adata.X if layer is None else adata.layers[layer]), top)
    expected = textbook.block_intervals(states, *labels_of(adata), top + 1, 0.95)
    np.testing.assert_allclose(cnb.get.blocks(adata)["lower"], expected[0].ravel(), atol=0.01)
    assert "design_effect" not in adata.uns["cnsbm"]
    new = cnb.tl.ingest(adata[:5].copy(), adata, layer=layer, copy=True)
    assert cnb.get.blocks(new).equals(cnb.get.blocks(adata))


@pytest.mark.parametrize("matrix", [None, 0.37])
def test_an_earlier_result_without_its_matrix_warns_of_its_intervals(matrix):
    adata = state("release 0.1")
    with_matrix = cnb.get.blocks(adata)
    adata.layers.clear()
    adata.X = None if matrix is None else np.full(adata.shape, matrix)
    with pytest.warns(UserWarning, match="far too narrow"):
        without = cnb.get.blocks(adata)
    assert without["probability"].equals(with_matrix["probability"])
    assert without["upper"].between(without["probability"], with_matrix["upper"] + 1e-3).all()
