"""The model on allele-specific states, and what is made of it."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import textbook
from helpers import as_anndata, integers, round_trip, snapshot
from sklearn.metrics import adjusted_rand_score

import cnblocks as cnb
from cnblocks._cli import main

pytestmark = [pytest.mark.usefixtures("remembered"), pytest.mark.filterwarnings("ignore:The fit did not converge")]


def with_alleles(a, b, total=None, chromosomes=("1",)):
    adata = as_anndata(a + b if total is None else total, chromosomes)
    adata.layers["allele_a"], adata.layers["allele_b"] = a, b
    return adata


def noise(seed, ranked=False):
    """With gaps, and with entries that have only a total."""
    rng = np.random.default_rng(seed)
    a, b = np.sort(rng.integers(0, 3, (2, 12, 9)), axis=0)[::-1] if ranked else rng.integers(0, 3, (2, 12, 9))
    total, unknown = np.where(rng.random(a.shape) < 0.15, -1, a + b), rng.random(a.shape) < 0.3
    a, b = (np.where(unknown | (total < 0), -1, allele) for allele in (a, b))
    return with_alleles(*(np.repeat(each, np.arange(9) % 2 + 1, axis=1) for each in (a, b, total)))


@pytest.mark.parametrize("ranked", [False, True])
def test_updates_and_bound_equal_the_dense_formulas(ranked):
    adata, k, m = noise(0, ranked), 3, 2
    adata.obs["start"], adata.var["first"] = np.arange(adata.n_obs) % k, np.arange(adata.n_vars) // 7
    options = {"n_cell_clusters": k, "n_bin_clusters": m, "max_state": 4, "block_prior": 0.7, "cell_prior": 2.0}
    cnb.tl.cnsbm(adata, alleles=True, init=("start", "first"), refine="off", max_iter=3, tol=0, **options)
    fit, total, b = adata.uns["cnsbm"], adata.X, adata.layers["allele_b"]
    pairs = fit["allele_states"]
    assert set(map(tuple, pairs)) == set(zip((total - b)[b >= 0], b[b >= 0], strict=True))

    phi_g, phi_h, alphas = np.eye(k)[adata.obs["start"]], np.eye(m)[adata.var["first"]], (0.7, 1.0, 2.0, 1.0)
    totals, *shares = textbook.global_update(textbook.indicator(total, 5), phi_g, phi_h, (0.7, 2.0, 1.0))
    splits = np.stack([1 + phi_g.T @ ((total == x + y) & (b == y)) @ phi_h for x, y in pairs], axis=2)
    gammas, bounds = (totals, splits, *shares), []
    for _ in range(3):
        phi_g, phi_h, gammas, bound = textbook.allele_sweep(total, b, phi_h, gammas, alphas, pairs)
        bounds.append(bound)
    cells, bins = (np.argsort(-np.bincount(phi.argmax(axis=1)), kind="stable") for phi in (phi_g, phi_h))
    assert phi_g.max(axis=1).min() < 0.999
    np.testing.assert_allclose(fit["elbo"], bounds, atol=1e-8, rtol=0)
    np.testing.assert_allclose(adata.obsm["cnsbm"], phi_g[:, cells], atol=1e-8)
    np.testing.assert_allclose(fit["block_concentration"], gammas[0][np.ix_(cells, bins)], atol=1e-8)
    np.testing.assert_allclose(fit["allele_concentration"], gammas[1][np.ix_(cells, bins)], atol=1e-8)
    labels = (each.cat.codes.to_numpy() for each in (adata.obs["cnsbm"], adata.var["cnsbm_bins"]))
    assert fit["icl"] == pytest.approx(textbook.icl(total, *labels, 5))


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "missing"), [(1, "ignore"), (2, "frequency"), (3, "logistic")])
def test_the_bound_never_falls(seed, missing):
    adata = noise(seed)
    cnb.tl.cnsbm(adata, alleles=True, init="random", refine="off", max_iter=30, tol=0, missing=missing)
    assert np.diff(adata.uns["cnsbm"]["elbo"]).min() > -1e-8


def test_without_any_allele_it_is_the_model_of_totals(blocks):
    blocks.layers["allele_a"] = blocks.layers["allele_b"] = np.full(blocks.shape, np.nan)
    options = {"init": ("truth", "truth"), "refine": "off", "copy": True}
    plain, paired = (cnb.tl.cnsbm(blocks, alleles=alleles, **options) for alleles in (False, True))
    np.testing.assert_allclose(paired.uns["cnsbm"]["elbo"], plain.uns["cnsbm"]["elbo"])
    cnb.tl.cnsbm(blocks, alleles=True, refine="quick")
    assert cnb.get.profiles(blocks).query("state > 0")["allele_a"].isna().all()


@pytest.fixture(scope="module")
def twins():
    """Two clones with equal totals."""
    return cnb.datasets.simulate(120, 690, n_clones=2, alleles=True, n_allelic_clones=1, missing_alleles=0.3, rng=3)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"method": "svi", "n_bin_clusters": "auto"}])
def test_clones_with_equal_totals_are_told_apart_only_with_alleles(twins, options):
    np.testing.assert_array_equal(*twins.varm["true_profiles"].T)
    found = (cnb.tl.cnsbm(twins, alleles=on, n_cell_clusters=2, copy=True, **options) for on in (True, False))
    paired, plain = (adjusted_rand_score(twins.obs["true_clone"], each.obs["cnsbm"]) for each in found)
    assert (paired, plain < 0.1) == (1, True)


def test_small_clones_that_differ_in_allele_go_before_levels_of_noise():
    rng = np.random.default_rng(0)
    a, b = np.ones((2, 330, 100), dtype=int)
    a[:150] += rng.random((150, 100)) < 0.3
    a[300:, 50:] = 3
    a[300:315, :10], b[300:315, :10] = 2, 0
    adata = with_alleles(a, b)
    cnb.tl.cnsbm(adata, alleles=True, n_cell_clusters=3)
    assert adjusted_rand_score(np.repeat([0, 1, 2], [300, 15, 15]), adata.obs["cnsbm"]) == 1


@pytest.fixture(scope="module")
def known():
    """Bins 0 to 9 lose heterozygosity in the second clone, 20 to 29 are mirrored, and 40 to 44 are gained."""
    a, b = np.ones((2, 40, 60))
    a[25:, :10], b[25:, :10], a[:25, 20:30], b[25:, 20:30], b[25:, 40:45] = 2, 0, 2, 2, 2
    a[0, 50], b[0, 50], a[1, 50] = 0, 2, 40
    total = a + b
    a[:, 55], b[:, 55], b[2, 20] = np.nan, np.nan, np.nan
    adata = with_alleles(a, b, total)
    cnb.tl.two_stage(adata, alleles=True, n_cell_clusters=2)
    return adata


def test_each_allele_has_a_primary_and_a_residual_layer(known):
    layers = known.layers
    np.testing.assert_array_equal(layers["cnsbm_primary_a"] + layers["cnsbm_primary_b"], layers["cnsbm_primary"])
    np.testing.assert_array_equal(layers["cnsbm_primary_b"][-1], np.repeat([0, 1, 2, 1, 2, 1], [10, 10, 10, 10, 5, 15]))
    assert [layers[f"cnsbm_residual{suffix}"][0, 50] for suffix in ("", "_a", "_b")] == [0, -1, 1]
    assert (layers["cnsbm_residual"][1, 50], layers["cnsbm_residual_b"][2, 20]) == (9, 0)
    assert np.isnan(layers["cnsbm_residual_a"]).sum() == 41
    assert set(cnb.tl.cnsbm(known, refine="off", copy=True).layers) - {None} == {"allele_a", "allele_b"}


@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_tables_name_what_the_alleles_show(known, tmp_path, kind):
    adata = round_trip(known, tmp_path, kind)
    table = cnb.get.differences(adata, group="1", reference="0").sort_values("start")
    columns = ["start", "end", "allele_a", "allele_b", "reference_allele_a", "reference_allele_b", "allele_event"]
    assert table[[*columns, "frequency", "reference_frequency"]].to_numpy().tolist() == [
        [1, 10_000, 2, 0, 1, 1, "copy-neutral LOH", 1, 0],
        [20_001, 30_000, 1, 2, 2, 1, "mirrored imbalance", 1, 0],
        [40_001, 45_000, 1, 2, 1, 1, "", 1, 0],
    ]
    assert len(cnb.get.differences(adata, group="1", alleles=False)) == 1
    table = cnb.get.profiles(adata).set_index(["group", "bin"]).loc["1", ["allele_a", "allele_b", "allele_event"]]
    assert table.loc[["bin0", "bin20", "bin40"]].to_numpy().tolist() == [
        [2, 0, "copy-neutral LOH"],
        [1, 2, "mirrored imbalance"],
        [1, 2, "imbalance"],
    ]
    assert table.loc["bin55", "allele_a"] is pd.NA
    table = cnb.get.segments(adata).set_index("start")[["allele_a_0", "allele_a_1", "allele_event"]]
    assert table.loc[[1, 20_001]].to_numpy().tolist() == [[1, 2, "copy-neutral LOH"], [2, 1, "mirrored imbalance"]]


def test_new_cells_are_placed_by_their_alleles_or_else_by_their_totals(twins):
    reference, new = cnb.tl.cnsbm(twins[:80].copy(), alleles=True, n_cell_clusters=2, copy=True), twins[80:].copy()
    cnb.tl.ingest(new, reference)
    assert adjusted_rand_score(*(ad.concat([reference, new]).obs[name] for name in ("cnsbm", "true_clone"))) == 1
    assert cnb.tl.evaluate(reference)["icl"] == pytest.approx(reference.uns["cnsbm"]["icl"])
    del new.layers["allele_b"]
    with pytest.warns(UserWarning, match="only their total copy numbers"):
        cnb.tl.ingest(new, reference)
    cnb.tl.decompose(new)
    assert {"cnsbm_primary_a", "cnsbm_residual_a"} & set(new.layers) == {"cnsbm_primary_a"}


def test_the_command_and_data_on_disk(twins, tmp_path):
    twins.write_zarr(path := tmp_path / "twins.zarr")
    flags = ["--alleles", "--n-bin-clusters", "auto", "--n-cell-clusters", "2", "--lazy"]
    assert main(["fit", str(path), "-o", str(tmp_path / "out.h5ad"), *flags]) == 0
    expected = cnb.tl.cnsbm(twins, alleles=True, n_bin_clusters="auto", n_cell_clusters=2, copy=True)
    cnb.tl.decompose(expected)
    found = ad.read_h5ad(tmp_path / "out.h5ad")
    np.testing.assert_array_equal(found.layers["cnsbm_residual_b"], expected.layers["cnsbm_residual_b"])


@pytest.mark.parametrize(
    ("change", "alleles", "message"),
    [
        (1, True, "do not add up to the total"),
        (0.5, True, "whole copy numbers"),
        (0, ("allele_a", "minor"), "no layer 'minor'.*'allele_b'"),
        (0, "allele_a", "names of two layers"),
    ],
)
def test_wrong_alleles_are_named(twins, change, alleles, message):
    adata = twins.copy()
    adata.layers["allele_a"] += change
    before = snapshot(adata)
    with pytest.raises((ValueError, KeyError), match=message):
        cnb.tl.cnsbm(adata, alleles=alleles)
    assert snapshot(adata) == before


def test_simulated_alleles_add_up_and_leave_the_totals_alone():
    plain, paired = (cnb.datasets.simulate(30, 500, alleles=on, genome_doubling=True) for on in (False, True))
    np.testing.assert_array_equal(plain.X, paired.X)
    np.testing.assert_array_equal(paired.layers["allele_a"] + paired.layers["allele_b"], paired.X)
    np.testing.assert_array_equal(integers(paired.layers["allele_a"]) < 0, np.isnan(paired.X))
