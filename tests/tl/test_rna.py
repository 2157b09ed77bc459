"""RNA matched to clones: `tl.match_rna`, its table, its plot and its part of the report."""

import re

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from helpers import page_text, round_trip, shared, snapshot
from rna_data import N_CELLS, N_GENES, accuracy, annotation_of, import_mudata, match, rna_of, tumour
from scipy import sparse

import cnblocks as cnb

pytestmark = [pytest.mark.usefixtures("remembered"), pytest.mark.filterwarnings("ignore:.*the sex is unclear")]


@pytest.fixture(scope="module")
def _data():
    dna = tumour()
    rna = rna_of(dna, normal=0.2, regulated=0.02)
    return dna, rna, match(rna, dna)


@pytest.fixture
def dna(_data):
    return _data[0].copy()


@pytest.fixture
def rna(_data):
    return _data[1].copy()


@pytest.fixture
def matched(_data):
    return _data[2].copy()


def test_cells_get_their_clones_and_stromal_cells_are_not_forced_into_one(matched):
    assert accuracy(matched) > 0.97
    assert np.mean((matched.obs["clone"] == "normal") == (matched.obs["true_clone"] == "normal")) > 0.99
    assert list(matched.uns["clone"]["clones"]) == ["clone0", "clone1", "clone2", "normal"]
    probabilities = matched.obsm["clone_probabilities"]
    np.testing.assert_allclose(probabilities.sum(axis=1), 1, atol=1e-5)
    np.testing.assert_allclose(matched.obs["clone_probability"], probabilities.max(axis=1), atol=1e-5)
    assert matched.uns["clone"]["concordance"] > 0.6


def test_normal_cells_get_the_dnas_own_diploid_clone(dna, rna):
    dna.X[:20] = 2
    dna.obs["true_clone"] = dna.obs["true_clone"].astype(object).mask(np.arange(120) < 20, "stroma")
    found = match(rna, dna).obs["clone"]
    assert np.mean((found == "stroma") == (rna.obs["true_clone"] == "normal")) > 0.99


def test_the_shares_may_differ_from_the_dnas(dna):
    other_piece = dna[(dna.obs["true_clone"] == "clone2") | (np.arange(120) < 6)].copy()
    assert accuracy(match(rna_of(other_piece), dna)) > 0.97


@pytest.mark.slow
def test_the_probabilities_are_calibrated_where_counts_are_few(dna):
    found = match(cnb.datasets.simulate_rna(dna, 1500, N_GENES, depth=500), dna)
    n_wrong, n_expected = (1 - accuracy(found)) * 1500, (1 - found.obs["clone_probability"]).sum()
    assert n_wrong > 50
    assert 2 / 3 < n_wrong / n_expected < 3 / 2


def test_names_and_colours_are_those_of_the_dna(dna, rna):
    cnb.tl.clones(dna)
    cnb.tl.rename_clones(dna, {"0": "B/1", "1": "A", "2": "C"})
    before = snapshot(dna)
    cnb.tl.match_rna(rna, dna)
    assert snapshot(dna) == before
    assert list(rna.obs["clone"].cat.categories) == ["B/1", "A", "C", "normal"]
    cnb.pl.heatmap(dna, show=False)
    assert list(rna.uns["clone_colors"][:3]) == list(dna.uns["clone_colors"])
    dna.uns["clone_colors"] = ["#ff0000", "#00ff00", "#0000ff"]
    cnb.tl.match_rna(rna, dna)
    assert list(rna.uns["clone_colors"][:3]) == dna.uns["clone_colors"]


@pytest.mark.slow
@pytest.mark.parametrize("with_tree", [True, False])
def test_clones_that_differ_in_few_genes_are_not_told_apart(dna, with_tree):
    is_first = (dna.obs["true_clone"] == "clone0").to_numpy()
    is_twin = is_first & (np.arange(120) % 2 == 0)
    dna.X[is_twin, 100:102] += 1
    dna.obs["true_clone"] = dna.obs["true_clone"].astype(object).mask(is_twin, "twin")
    rna = rna_of(dna)
    if with_tree:
        cnb.tl.phylogeny(dna, groupby="true_clone")
    with pytest.warns(UserWarning, match="cannot tell some clones apart.*clone0 and twin"):
        found = match(rna, dna)
    of_twins = found.obs[rna.obs["true_clone"].isin(["clone0", "twin"])]
    assert not found.obs["clone"].isin(["clone0", "twin"]).any()
    assert accuracy(found[rna.obs["true_clone"].isin(["clone1", "clone2"])]) > 0.95
    if with_tree:
        ancestor = of_twins["clone"].mode()[0]
        assert ancestor in dna.uns["phylogeny"]["nodes"]
        assert (of_twins["clone"] == ancestor).mean() > 0.95
        assert of_twins["clone_probability"].median() > 0.99
        assert cnb.get.dosage(found)[f"expression_{ancestor}"].notna().all()
    else:
        assert of_twins[["clone", "clone_probability"]].isna().all(axis=1).mean() > 0.95


def test_a_nearly_diploid_clone_is_said_to_hide_normal_cells():
    dna = tumour(n_trunk_events=0)
    dna.X[:, 100:108] += 1
    with pytest.warns(UserWarning, match="so nearly diploid"):
        assert accuracy(match(rna_of(dna, depth=2000), dna)) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("source", ["another tumour", "another tumour with stroma", "one clone", "no dosage"])
def test_rna_that_does_not_show_the_clones_gets_a_warning(dna, source):
    rna = {
        "another tumour": lambda: rna_of(tumour(1)),
        "another tumour with stroma": lambda: rna_of(tumour(2), normal=0.3),
        "one clone": lambda: rna_of(dna[dna.obs["true_clone"] == "clone1"].copy()),
        "no dosage": lambda: rna_of(dna, compensated=1, regulated=0.05),
    }[source]()
    with pytest.warns(UserWarning, match="another tumour"):
        found = match(rna, dna)
    assert found.obs[["clone", "clone_probability"]].isna().all(axis=None)
    assert cnb.get.dosage(found)["dosage_effect"].isna().all()
    logged = sc.pp.log1p(sc.pp.normalize_total(rna, copy=True), copy=True).X
    np.testing.assert_allclose(found.layers["clone_residual"].toarray(), logged.toarray(), rtol=1e-4)
    with pytest.raises(ValueError, match="No RNA cell has a clone"):
        cnb.pl.expression(found)


def test_a_tumour_that_shares_only_some_events_gets_a_warning():
    dna = tumour(n_clones=1, clone_shares=None, n_trunk_events=0, missing=0)
    dna.X[:60, 60:160] += 1
    dna.obs["true_clone"] = ["a"] * 60 + ["b"] * 60
    other = dna.copy()
    other.X[:60, 200:] = np.tile(np.repeat([1, 3], 20), 10)
    with pytest.warns(UserWarning, match="explain only .* may be of another tumour"):
        match(rna_of(other), dna)


@pytest.mark.parametrize("paired", [True, "dna_cell"])
def test_paired_cells_get_their_dnas_label_only_on_demand(dna, rna, matched, paired):
    names = [*dna.obs_names[:3], *[None] * (N_CELLS - 3)]
    wanted = list(dna.obs["true_clone"][:3])
    assert list(matched.obs["clone"][:3]) != wanted
    rna.obs["dna_cell"] = names
    if paired is True:
        rna.obs_names = [*names[:3], *rna.obs_names[3:]]
        assert list(match(rna, dna).obs["clone"]) == list(matched.obs["clone"])
    found = match(rna, dna, paired=paired)
    assert found.obs[["clone", "clone_probability"]][:3].to_numpy().tolist() == [[name, 1] for name in wanted]
    assert accuracy(found[3:]) > 0.97


@pytest.mark.slow
def test_the_residual_keeps_regulation_and_loses_dosage(dna):
    rna = match(cnb.datasets.simulate_rna(dna, 1500, N_GENES, regulated=0.02), dna)
    assert sparse.issparse(rna.layers["clone_residual"])
    rna.layers["logged"] = sc.pp.log1p(sc.pp.normalize_total(rna, copy=True), copy=True).X
    is_regulated, n_found = rna.var["true_regulated_in"].notna(), {}
    for method in ("t-test", "wilcoxon"):
        for layer in ("logged", "clone_residual"):
            sc.tl.rank_genes_groups(rna, "clone", layer=layer, method=method)
            table = sc.get.rank_genes_groups_df(rna, None, pval_cutoff=0.01)
            n_found[layer] = np.bincount(is_regulated[table["names"].unique()], minlength=2)
        assert n_found["clone_residual"][0] < 0.05 * n_found["logged"][0], method
        assert n_found["clone_residual"][1] >= 0.85 * n_found["logged"][1] > 25, method

    table = cnb.get.dosage(rna).set_index("gene").join(rna.var[["true_dosage"]])
    effects = table[~is_regulated & (table["dosage_error"] < 0.15)].groupby("true_dosage")["dosage_effect"].mean()
    assert list(effects) == pytest.approx([0, 1], abs=0.15)
    assert table["explained_by_dosage"][~is_regulated].mean() > 0.85
    assert table["explained_by_dosage"][is_regulated].mean() < 0.15


def test_the_table_has_each_genes_copies_and_mean_expression(dna, matched):
    before = snapshot(matched)
    table = cnb.get.dosage(matched)
    assert snapshot(matched) == before
    assert list(table["gene"]) == list(matched.var_names)
    bins = dna.var.assign(bin=range(dna.n_vars)).astype({"chr": str}).sort_values("start")
    genes = table.astype({"chrom": str, "start": int}).sort_values("start")
    genes = pd.merge_asof(genes, bins, on="start", left_by="chrom", right_by="chr")
    assert np.mean(genes["copies_clone1"] == dna.varm["true_profiles"][genes["bin"], 1]) > 0.98
    normalised = sc.pp.normalize_total(matched, copy=True)[matched.obs["clone"] == "clone1"].X
    np.testing.assert_allclose(table["expression_clone1"], np.ravel(normalised.mean(axis=0)), rtol=1e-4)
    pd.testing.assert_series_equal(
        cnb.get.dosage(matched[:, 5:9])["copies_clone1"], table["copies_clone1"][5:9], check_index=False
    )


@pytest.mark.slow
@pytest.mark.parametrize("form", ["dense", "csc", "floats in a layer", "shuffled genes", "infercnvpy"])
def test_the_form_of_the_input_changes_nothing(dna, rna, matched, form):
    options = {}
    if form == "dense":
        rna.X = rna.X.toarray()
    elif form == "csc":
        rna.X = sparse.csc_array(rna.X)
    elif form == "floats in a layer":
        rna.layers["counts"], options["layer"] = rna.X.astype(np.float32), "counts"
        sc.pp.log1p(rna)
    elif form == "shuffled genes":
        rna, dna = rna[:, np.random.default_rng(0).permutation(N_GENES)], dna[:, ::-1]
    else:
        is_x = rna.var["chromosome"] == "X"
        rna.var["chromosome"] = "chr" + rna.var["chromosome"].astype(str)
        rna.var = rna.var[["chromosome", "start", "end"]].mask(is_x, axis=0)
    before = snapshot(rna)
    found = match(rna, dna, **options)
    assert snapshot(rna) == before
    assert list(found.obs["clone"]) == list(matched.obs["clone"])
    assert sparse.issparse(found.layers["clone_residual"]) == (form != "dense")


@pytest.mark.slow
def test_a_cell_without_counts_gets_no_clone(dna, rna):
    rna.X = sparse.diags_array((np.arange(N_CELLS) > 0).astype(float)) @ rna.X
    with pytest.warns(UserWarning, match="1 of the RNA's 300 barcodes"):
        found = match(rna, dna)
    assert list(np.flatnonzero(found.obs["clone"].isna())) == [0]
    assert np.isfinite(found.layers["clone_residual"].data).all()


@pytest.mark.parametrize("names", ["symbols", "identifiers", "gene_ids"])
def test_genes_are_found_by_symbol_or_identifier(dna, rna, matched, names, tmp_path):
    annotation = annotation_of(rna)
    annotation[::-1].to_csv(tmp_path / "genes.tsv", sep="\t", index=False)
    rna.var = rna.var[[]]
    identifiers = list(annotation["gene_id"].str.removesuffix(".3"))
    if names == "identifiers":
        rna.var_names = identifiers
    elif names == "gene_ids":
        rna.var_names, rna.var["gene_ids"] = "old " + rna.var_names, identifiers
    assert list(match(rna, dna, genes=tmp_path / "genes.tsv").obs["clone"]) == list(matched.obs["clone"])


def spoil(rna, dna, how):
    """The arguments for which the two, once changed, are refused."""
    if how == "normalised":
        rna.layers["counts"] = rna.X.copy()
        sc.pp.normalize_total(rna)
    elif how == "log":
        rna.raw = rna.copy()
        sc.pp.log1p(rna)
    elif how == "negative":
        rna.X = rna.X.toarray() - 1
    elif how == "no positions":
        del rna.var["start"]
    elif how == "other names":
        return {"genes": annotation_of(rna).assign(gene_name=lambda table: "other " + table["gene_name"])}
    elif how == "stated build":
        rna.uns["genome"] = "GRCh38"
    elif how == "10x build":
        rna.var["genome"] = "GRCh38-2020-A"
    elif how == "beyond the ends":
        rna.var[["start", "end"]] += 20_000_000
    elif how == "empty droplets":
        rna.X = sparse.csr_matrix(rna.X.multiply(np.arange(N_GENES) < 50))
    elif how == "no counts":
        rna.X = sparse.csr_matrix(rna.shape)
    elif how == "no clones":
        return {"groupby": "clone"}
    elif how == "no pair":
        return {"paired": True}
    return {}


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ("normalised", "needs raw counts. Layers with counts: 'counts'. Pass one as `layer`"),
        ("log", r"needs raw counts.*raw\.to_adata"),
        ("negative", "such as -1"),
        ("no positions", "no columns `chromosome`.*`genes`"),
        ("other names", "Only 0 of the RNA's 2,000 genes.*'other gene0'"),
        ("stated build", "is of hg38, and the bins are of hg19.*`genes`"),
        ("10x build", "is of hg38, and the bins are of hg19"),
        ("beyond the ends", "of another build"),
        ("empty droplets", "Only 50 autosomal genes are detected"),
        ("no counts", "has 0 cells with counts"),
        ("no clones", r"Run `cnblocks\.tl\.clones`"),
        ("no pair", "No RNA cell is paired"),
    ],
)
def test_bad_input_is_named_and_changes_neither(dna, rna, how, message):
    options = spoil(rna, dna, how)
    before = snapshot(rna), snapshot(dna)
    with pytest.raises((ValueError, KeyError), match=message):
        match(rna, dna, copy=False, **options)
    assert (snapshot(rna), snapshot(dna)) == before


def test_a_missing_result_names_the_tool(rna):
    for function in (cnb.get.dosage, cnb.pl.expression):
        with pytest.raises(KeyError, match=r"Run `cnblocks\.tl\.match_rna`"):
            function(rna)


def test_a_column_of_the_users_is_kept_and_a_second_run_replaces_the_first(dna, rna, matched):
    rna.obs["clone"] = "mine"
    with pytest.warns(UserWarning, match="clone_original"):
        match(rna, dna, copy=False)
    match(rna, dna, copy=False)
    assert list(rna.obs.columns) == ["true_clone", "clone_original", "clone", "clone_probability", "clone_status"]
    assert (rna.layers["clone_residual"] != matched.layers["clone_residual"]).nnz == 0


@pytest.mark.parametrize("kind", ["h5ad", "zarr", "h5mu"])
def test_results_survive_files(dna, rna, matched, kind, tmp_path):
    if kind == "h5mu":
        mudata = import_mudata()
        both = mudata.MuData({"gex": rna, "cn": dna})
        with pytest.raises(KeyError, match="Name two of 'gex', 'cn' as `modalities`"):
            cnb.tl.match_rna(both)
        cnb.tl.match_rna(both, groupby="true_clone", modalities=("gex", "cn"))
        both.write(tmp_path / "both.h5mu")
        stored = mudata.read_h5mu(tmp_path / "both.h5mu")["gex"]
    else:
        stored = round_trip(matched, tmp_path, kind)
    assert list(stored.obs["clone"]) == list(matched.obs["clone"])
    assert cnb.get.dosage(stored).to_csv() == cnb.get.dosage(matched).to_csv()
    assert list(cnb.pl.expression(stored, show=False)) == ["dna", "rna"]


def test_the_plot_shows_expression_like_the_copy_numbers_above_it(matched):
    panels = cnb.pl.expression(matched, window=40, show=False)
    copies, expression = (np.asarray(panels[name].images[0].get_array()) for name in ("dna", "rna"))
    assert copies.shape == expression.shape
    labels = next(child for child in panels["rna"].child_axes if child.get_label() == "labels").texts
    sizes = matched.obs["clone"].value_counts(sort=False)
    assert [label.get_text() for label in labels] == [f"{name} (n={n})" for name, n in sizes.items()]
    # Each row of the RNA is most like its own row of the DNA.
    assert list(np.corrcoef(expression, copies)[:4, 4:].argmax(axis=1)) == [0, 1, 2, 3]


def test_the_methods_say_whether_the_match_gave_any_cell_a_clone(dna, matched, tmp_path):
    n_labelled = matched.obs["clone"].notna().sum()
    assert f"and {n_labelled:,} were labelled" in page_text(dna, tmp_path, rna=matched, groupby="true_clone")
    unlike = matched.copy()
    unlike.uns["clone"]["shows_clones"] = False
    text = page_text(dna, tmp_path, rna=unlike, groupby="true_clone")
    assert ("was not used to assign any" in text, "were labelled" in text) == (True, False)


def test_a_report_refuses_rna_that_was_matched_to_other_groups(dna, matched, tmp_path):
    cnb.tl.clones(dna)
    with pytest.raises(ValueError, match="not matched to the groups in 'clone'"):
        cnb.io.write_report(dna, tmp_path / "report.html", rna=matched)
    assert not (tmp_path / "report.html").exists()


def with_barcodes(rna, counts, other_genes=()):
    """The RNA with further barcodes, which may have counts in further genes."""
    var = rna.var[["chromosome", "start", "end"]].reindex([*rna.var_names, *other_genes])
    own = sparse.hstack([rna.X, sparse.csr_matrix((rna.n_obs, len(other_genes)), dtype=int)])
    obs = rna.obs.reindex([*rna.obs_names, *(f"other{number}" for number in range(len(counts)))])
    return ad.AnnData(sparse.vstack([own, counts], format="csr"), obs=obs, var=var)


def ambient(rna, n_droplets, depth):
    pool = np.ravel(rna.X.sum(axis=0))
    return np.random.default_rng(0).multinomial(depth, pool / pool.sum(), n_droplets)


@pytest.mark.parametrize(("n_droplets", "depth"), [(3000, 30), (100, 60), (100, 1200)])
def test_empty_droplets_get_no_clone_and_leave_the_cells_theirs(dna, rna, matched, n_droplets, depth, tmp_path):
    with pytest.warns(UserWarning, match="get no clone, as they look like empty droplets") as warned:
        found = match(with_barcodes(rna, ambient(rna, n_droplets, depth)), dna)
    assert len(warned) == 1
    assert (found.obs["clone_status"][N_CELLS:] == "empty").mean() > 0.95
    is_empty = (found.obs["clone_status"] == "empty").to_numpy()
    assert found.obs.loc[is_empty, ["clone", "clone_probability"]].isna().all(axis=None)
    assert accuracy(found[:N_CELLS]) >= accuracy(matched) - 0.01
    if n_droplets == 3000:
        text = page_text(dna, tmp_path, rna=found, groupby="true_clone")
        assert "3,000 RNA barcodes were left out as empty droplets" in text
        assert "Of 300 RNA cells" in text


@pytest.mark.parametrize(("name", "cause"), [("Mouse{}", "mouse cells"), ("MT-{}", "dying cells")])
def test_barcodes_with_their_counts_outside_the_bins_get_no_clone(dna, rna, matched, name, cause):
    counts = np.hstack([ambient(rna, 100, 60), np.random.default_rng(0).poisson(4, (100, 1000))])
    with pytest.warns(UserWarning, match=f"100 of the RNA's 400 barcodes get no clone.*{cause}"):
        found = match(with_barcodes(rna, counts, [name.format(number) for number in range(1000)]), dna)
    assert list(found.obs["clone_status"]) == ["ok"] * N_CELLS + ["foreign"] * 100
    assert list(found.obs["clone"][:N_CELLS]) == list(matched.obs["clone"])
    assert found.obs["clone"][N_CELLS:].isna().all()


def test_the_number_of_genes_that_a_cell_detects_does_not_decide_its_clone(dna):
    rng, rna = np.random.default_rng(0), rna_of(dna, depth=200_000, normal=0.2)
    shares = rna.X.toarray() / np.asarray(rna.X.sum(axis=1))
    is_rich = np.arange(N_CELLS) % 6 == 0
    molecules = rng.poisson(shares * np.where(is_rich, 30_000, 3000)[:, None])
    amplified = rng.gamma(molecules + 1e-9) * (molecules > 0)
    rna.X = sparse.csr_matrix(rng.poisson(500_000 * amplified / amplified.sum(axis=1, keepdims=True)))
    found = match(rna, dna)
    assert accuracy(found[is_rich]) > 0.97
    n_wrong = (1 - accuracy(found)) * N_CELLS
    assert n_wrong <= min(0.1 * N_CELLS, 2 * (1 - found.obs["clone_probability"]).sum() + 1)


def with_libraries(rna, is_second):
    """The RNA with these cells as a second library, in which each gene is captured at a rate of its own."""
    rng, counts = np.random.default_rng(0), rna.X.toarray()
    counts[is_second] = rng.binomial(counts[is_second], np.minimum(rng.lognormal(-0.5, 0.4, N_GENES), 1))
    obs = rna.obs.assign(library=np.where(is_second, "second", "first"))
    return ad.AnnData(sparse.csr_matrix(counts), obs=obs, var=rna.var)


def test_a_samples_baseline_is_not_taken_for_a_difference_between_clones(dna):
    rna = rna_of(dna, regulated=0)
    share_in_second = np.where(rna.obs["true_clone"] == "clone0", 0.2, 0.8)
    rna = with_libraries(rna, np.random.default_rng(1).random(N_CELLS) < share_in_second)
    found = match(rna, dna, sample_key="library")
    assert accuracy(found) > 0.95
    within, pooled = ((~cnb.get.dosage(each)["explained_by_dosage"]).sum() for each in (found, match(rna, dna)))
    assert within <= 10 < 50 < pooled
    with pytest.raises(KeyError, match=r"no column 'plate'.*'library'"):
        match(rna, dna, sample_key="plate")


def test_a_sample_of_only_one_clone_keeps_it(dna, rna):
    rna = with_libraries(rna, (rna.obs["true_clone"] == "clone1").to_numpy())
    assert accuracy(match(rna, dna, sample_key="library")) > 0.95


def test_rare_genes_with_a_stray_count_are_not_called_different(dna):
    rng = np.random.default_rng(0)
    rna = rna_of(dna[(dna.obs["true_clone"] != "clone2") | (rng.random(120) < 0.25)].copy(), regulated=0)
    depth, totals = np.ravel(rna.X.sum(axis=1)), np.exp(rng.uniform(0, np.log(30), 5000))
    rare = ad.AnnData(sparse.csr_matrix(rng.poisson(np.outer(depth / depth.sum(), totals))), obs=rna.obs[[]])
    rare.var = rna.var.sample(5000, replace=True, random_state=0).set_axis("rare" + rare.var_names)
    table = cnb.get.dosage(match(ad.concat([rna, rare], axis=1), dna))
    is_called = table["p_adjusted"] <= 0.05
    assert is_called[:N_GENES].sum() > 30
    assert is_called[N_GENES:].sum() <= 0.05 * is_called.sum()


def test_adjusted_p_values_stay_in_a_subset_of_the_genes(matched):
    whole = cnb.get.dosage(matched)
    top = whole["p_adjusted"].nsmallest(200).index.to_numpy()
    pd.testing.assert_frame_equal(cnb.get.dosage(matched[:, top]), whole.loc[top].reset_index(drop=True))


def test_a_match_of_release_0_3_opens_with_a_warning_of_its_p_values(dna, matched, tmp_path):
    expected = cnb.get.dosage(matched)
    del matched.uns["clone"]["status_sizes"], matched.obsm["clone_code"]
    matched.varm["clone_statistics"] = matched.varm["clone_statistics"][:, :3]
    matched.obs["clone_status"] = "the user's own"
    with pytest.warns(UserWarning, match="too small for rarely detected genes"):
        pd.testing.assert_frame_equal(cnb.get.dosage(matched), expected)
    with pytest.warns(UserWarning, match="clone_status_original"):
        match(matched, dna, copy=False)
    assert set(matched.obs["clone_status_original"]) == {"the user's own"}


@pytest.mark.parametrize("change", ["swapped", "found again"])
def test_pages_and_tables_refuse_a_match_whose_clones_have_changed(dna, rna, change, tmp_path):
    cnb.tl.clones(dna)
    cnb.tl.match_rna(rna, dna)
    if change == "swapped":
        cnb.tl.rename_clones(dna, {"0": "2", "2": "0"})
    else:
        dna = dna[(dna.obs["clone"] != "0") | (np.arange(120) % 6 == 0)].copy()  # so the largest becomes the smallest
        cnb.tl.clones(dna)
    assert set(dna.obs["clone"].dropna()) == {"0", "1", "2"}
    for write, name in ((cnb.io.write_report, "report.html"), (cnb.io.write_results, "out")):
        with pytest.raises(ValueError, match="not matched to the groups in 'clone' as they are now: '0'"):
            write(dna, tmp_path / name, rna=rna)
    assert not list(tmp_path.iterdir())


def test_pages_and_tables_follow_clones_that_are_renamed_in_both(dna, rna, tmp_path):
    cnb.tl.clones(dna)
    cnb.tl.match_rna(rna, dna)
    before = cnb.get.dosage(rna)
    cnb.tl.rename_clones(dna, {"0": "2", "2": "0"})
    rna.obs["clone"] = rna.obs["clone"].cat.rename_categories({"0": "2", "2": "0"})
    np.testing.assert_array_equal(cnb.get.dosage(rna)["expression_2"], before["expression_0"])
    n_dna, n_rna = ((adata.obs["clone"] == "2").sum() for adata in (dna, rna))
    assert re.search(rf" 2\s+{n_dna}\s+\d+%\s+{n_rna}\s", page_text(dna, tmp_path, rna=rna))


@pytest.mark.slow
@pytest.mark.parametrize(("depth", "least"), [(None, 0.95), (10_000, 0.9)])
def test_cells_that_were_measured_both_ways(depth, least):
    dna, rna = (ad.read_h5ad(shared(f"data/rna/CRC04_{name}.h5ad")) for name in ("dna", "rna"))
    rna.obs_names = [f"renamed{i}" for i in range(rna.n_obs)]
    if depth is not None:
        sc.pp.downsample_counts(rna, depth)
    found = match(rna, dna)
    assert accuracy(found[rna.obs["true_clone"].notna()]) >= least
    sc.tl.rank_genes_groups(found, "clone", layer="clone_residual")
