"""RNA matched to clones: `tl.match_rna`, its table, its plot, its reader and its part of the report."""

import gzip
import re

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from helpers import page_text, round_trip, shared, snapshot
from scipy import sparse
from scipy.io import mmwrite

import cnblocks as cnb
from cnblocks._cli import main

pytestmark = [pytest.mark.usefixtures("remembered"), pytest.mark.filterwarnings("ignore:.*the sex is unclear")]
N_CELLS, N_GENES = 300, 2000  # the same in most tests, which then share their compiled fits


def tumour(seed=0, **options):
    return cnb.datasets.simulate(
        120, 600, **{"n_clones": 3, "n_clone_events": 6, "clone_shares": [3, 2, 1]} | options, rng=seed
    )


def rna_of(dna, **options):
    return cnb.datasets.simulate_rna(dna, N_CELLS, N_GENES, **options)


def match(rna, dna, **options):
    return cnb.tl.match_rna(rna, dna, **{"groupby": "true_clone", "copy": True} | options)


def accuracy(rna):
    return np.mean(rna.obs["clone"].astype(object) == rna.obs["true_clone"].astype(object))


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
    found = match(rna, dna)
    assert list(np.flatnonzero(found.obs["clone"].isna())) == [0]
    assert np.isfinite(found.layers["clone_residual"].data).all()


def annotation_of(rna):
    identifiers = [f"ENSG{number:011}.3" for number in range(rna.n_vars)]
    return (
        rna.var[["chromosome", "start", "end"]]
        .assign(gene_name=rna.var_names, gene_id=identifiers)
        .reset_index(drop=True)
    )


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
    assert list(rna.obs.columns) == ["true_clone", "clone_original", "clone", "clone_probability"]
    assert (rna.layers["clone_residual"] != matched.layers["clone_residual"]).nnz == 0


def import_mudata():
    try:
        import mudata
    except TypeError as error:  # mudata 0.4.1 raises this beside anndata 0.14
        pytest.skip(f"mudata cannot be imported with this anndata: {error}")
    return mudata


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


def write_10x(rna, path):
    genes = pd.DataFrame(
        {"id": annotation_of(rna)["gene_id"], "name": rna.var_names, "feature_type": "Gene Expression"}
    )
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            arrays = {"data": rna.X.data, "indices": rna.X.indices, "indptr": rna.X.indptr, "shape": rna.shape[::-1]}
            arrays |= {f"features/{name}": list(values) for name, values in genes.assign(genome="GRCh38").items()}
            for name, values in (arrays | {"barcodes": list(rna.obs_names)}).items():
                file[f"matrix/{name}"] = np.array(values, dtype="S" if isinstance(values, list) else None)
        return
    path.mkdir()
    with gzip.open(path / "matrix.mtx.gz", "wb") as file:
        mmwrite(file, rna.X.T)
    genes.to_csv(path / "features.tsv.gz", sep="\t", header=False, index=False)
    rna.obs_names.to_series().to_csv(path / "barcodes.tsv.gz", header=False, index=False)


@pytest.mark.parametrize("name", ["matrices", "matrices.h5", "logged.h5ad"])
@pytest.mark.filterwarnings("ignore:`X` of the RNA holds no raw counts")
def test_the_reader_takes_cell_rangers_files_and_a_processed_h5ad(dna, rna, matched, name, tmp_path):
    genes = annotation_of(rna)
    if name.endswith("h5ad"):
        rna.layers["counts"] = rna.X.copy()
        sc.pp.log1p(rna, copy=True).write_h5ad(tmp_path / name)
        genes = genes[:3]  # too few, so `var` decides
    else:
        write_10x(rna, tmp_path / name)
        with pytest.raises(ValueError, match="Pass an annotation as `genes`"):
            cnb.io.read_rna(tmp_path / name, dna)
    read = cnb.io.read_rna(tmp_path / name, dna, genes=genes)
    assert (read.X != rna.X).nnz == 0
    assert list(match(read, dna).obs["clone"]) == list(matched.obs["clone"])


@pytest.mark.parametrize(("name", "message"), [("counts.csv", "not an h5ad"), ("broken.h5", "scanpy cannot read")])
def test_the_reader_names_what_it_takes(dna, name, message, tmp_path):
    (tmp_path / name).write_text("gene,cell\nA,1\n")
    with pytest.raises(ValueError, match=message):
        cnb.io.read_rna(tmp_path / name, dna)


def test_the_command_adds_the_rna_to_its_files_and_its_report(dna, rna, tmp_path, capsys):
    dna.write_h5ad(tmp_path / "dna.h5ad")
    rna.write_h5ad(tmp_path / "rna.h5ad")
    arguments = ["run", str(tmp_path / "dna.h5ad"), "-o", str(tmp_path / "out"), "--refine", "off"]
    assert main([*arguments, "--rna", str(tmp_path / "rna.h5ad")]) == 0
    result, cells = ad.read_h5ad(tmp_path / "out/result_rna.h5ad"), pd.read_csv(tmp_path / "out/rna_cells.csv")
    assert list(cells["clone"]) == list(result.obs["clone"])
    assert len(pd.read_csv(tmp_path / "out/rna_dosage.csv")) == N_GENES
    text = re.sub(r"<[^>]*>", " ", (tmp_path / "out/report.html").read_text())
    n_cells = (cells["clone"] == "0").sum()
    assert re.search(rf"0\s+59\s+49%\s+{n_cells}\s+{n_cells / 3:.0f}%", text)

    assert main([*arguments, "--rna", str(tmp_path / "dna.h5ad")]) == 1
    assert "needs raw counts" in capsys.readouterr().err
    assert (tmp_path / "out/result_rna.h5ad").exists()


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
