"""`io.read_rna` and `--rna`, on RNA in the forms in which people have it."""

import gzip
import re

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from rna_data import N_CELLS, N_GENES, accuracy, annotation_of, import_mudata, match, rna_of, tumour
from scipy import sparse
from scipy.io import mmwrite

import cnblocks as cnb
from cnblocks._cli import main

pytestmark = [pytest.mark.usefixtures("remembered"), pytest.mark.filterwarnings("ignore:.*the sex is unclear")]


@pytest.fixture
def dna():
    return tumour()


@pytest.fixture
def rna(dna):
    return rna_of(dna, normal=0.2, regulated=0.02)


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
def test_the_reader_takes_cell_rangers_files_and_a_processed_h5ad(dna, rna, name, tmp_path):
    genes, matched = annotation_of(rna), match(rna, dna)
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


def write_folder(rna, path, *, prefix="", features=None, called="features"):
    """The three plain files, as STARsolo writes them."""
    path.mkdir(parents=True, exist_ok=True)
    mmwrite(path / f"{prefix}matrix.mtx", rna.X.T)
    if features is None:
        features = pd.DataFrame({"id": annotation_of(rna)["gene_id"], "name": rna.var_names, "type": "Gene Expression"})
    features.to_csv(path / f"{prefix}{called}.tsv", sep="\t", header=False, index=False)
    (path / f"{prefix}barcodes.tsv").write_text("\n".join(rna.obs_names) + "\n")
    return path


def assert_is_read(read, rna):
    """The counts are the RNA's, and each gene has its place."""
    assert (sparse.csr_matrix(read.X) != rna.X).nnz == 0
    assert list(read.obs_names) == list(rna.obs_names)
    assert list(read.var["start"]) == list(rna.var["start"])


@pytest.mark.parametrize("form", ["plain", "the matrix itself", "genes.tsv", "names only", "STARsolo's", "outs"])
def test_folders_are_read_in_their_usual_forms(dna, rna, form, tmp_path):
    if form == "genes.tsv":
        write_folder(rna, tmp_path, features=annotation_of(rna)[["gene_id", "gene_name"]], called="genes")
    elif form == "names only":
        write_folder(rna, tmp_path, features=annotation_of(rna)[["gene_name"]], prefix="GSM1_")
    elif form in ("STARsolo's", "outs"):
        parent, suffix = ("outs", "_feature_bc_matrix") if form == "outs" else ("Solo.out/Gene", "")
        write_folder(rna, tmp_path / parent / f"filtered{suffix}")
        write_folder(rna[:50], tmp_path / parent / f"raw{suffix}")
    else:
        write_folder(rna, tmp_path)
    path = tmp_path / "matrix.mtx" if form == "the matrix itself" else tmp_path
    assert_is_read(cnb.io.read_rna(path, dna, genes=annotation_of(rna)), rna)


def test_antibodies_are_left_out_of_a_folder(dna, rna, tmp_path):
    kinds = np.where(np.arange(N_GENES) < 10, "Antibody Capture", "Gene Expression")
    write_folder(rna, tmp_path, features=annotation_of(rna)[["gene_id", "gene_name"]].assign(type=kinds))
    assert_is_read(cnb.io.read_rna(tmp_path, dna, genes=annotation_of(rna)), rna[:, 10:])


@pytest.mark.parametrize("annotation_has_prefixes", [False, True])
def test_the_prefixes_of_two_species_find_only_the_dnas(dna, rna, annotation_has_prefixes, tmp_path):
    annotation = annotation_of(rna).astype({"chromosome": str})
    names = annotation[["gene_id", "gene_name"]]
    features = pd.concat([("mm10___" + names)[:500], "hg19_" + names])
    both = ad.AnnData(sparse.hstack([rna.X[:, :500] * 0, rna.X], format="csr"), obs=rna.obs[[]])
    if annotation_has_prefixes:
        mouse = annotation[:500].assign(chromosome="mm10___chr1", **("mm10___" + names)[:500])
        annotation = annotation.assign(chromosome="hg19_chr" + annotation["chromosome"], **("hg19_" + names))
        annotation = pd.concat([mouse, annotation], ignore_index=True)
    read = cnb.io.read_rna(write_folder(both, tmp_path, features=features), dna, genes=annotation)
    assert read.var["start"][:500].isna().all()
    assert_is_read(read[:, 500:], rna)


@pytest.mark.parametrize("place", ["raw", "raw with more genes", "its only layer"])
def test_counts_are_found_beside_a_normalised_matrix(dna, rna, place, tmp_path):
    saved = ad.AnnData(rna.X.astype(np.float32), obs=rna.obs[[]], var=rna.var[[]])
    if place == "its only layer":
        saved.layers["umis"] = saved.X.copy()
    else:
        saved.raw = saved.copy()
    sc.pp.log1p(saved)
    saved[:, : 300 if place == "raw with more genes" else None].copy().write_h5ad(tmp_path / "rna.h5ad")
    with pytest.warns(UserWarning, match="so those of its (`raw`|layer 'umis') are used"):
        read = cnb.io.read_rna(tmp_path / "rna.h5ad", dna, genes=annotation_of(rna))
    assert_is_read(read, rna)
    assert "log1p" not in read.uns


def test_seuratdisks_names_in_raw_are_taken_and_can_be_saved(dna, rna, tmp_path):
    saved = ad.AnnData(rna.X.astype(np.float32), obs=rna.obs[[]])
    saved.var["names"] = rna.var_names
    saved.raw = saved.copy()
    sc.pp.log1p(saved, copy=True)[:, :300].copy().write_h5ad(tmp_path / "rna.h5ad")
    with h5py.File(tmp_path / "rna.h5ad", "r+") as file:
        table = file["raw/var"]
        table.move("_index", "positions")
        table.move("names", "_index")
        table.attrs.update({"_index": "positions", "column-order": ["_index"]})
    read = cnb.io.read_rna(tmp_path / "rna.h5ad", dna, genes=annotation_of(rna), layer="raw")
    assert list(read.var_names) == list(rna.var_names)
    read.write_h5ad(tmp_path / "again.h5ad")


@pytest.mark.parametrize(("layer", "finding"), [("raw", "`raw` of the RNA holds no raw counts"), ("umis", "no layer")])
def test_a_wrong_layer_is_refused_with_the_right_one(dna, rna, layer, finding, tmp_path):
    rna.raw = sc.pp.log1p(rna, copy=True)
    rna.write_h5ad(tmp_path / "rna.h5ad")
    with pytest.raises((ValueError, KeyError), match=f"{finding}.*`X` has counts, so leave out `layer`"):
        cnb.io.read_rna(tmp_path / "rna.h5ad", dna, layer=layer)


def test_names_are_found_in_any_column(dna, rna, tmp_path):
    ad.AnnData(rna.X, obs=rna.obs[[]], var={"HGNC": rna.var_names}).write_h5ad(tmp_path / "rna.h5ad")
    assert_is_read(cnb.io.read_rna(tmp_path / "rna.h5ad", dna, genes=annotation_of(rna)), rna)


def test_corrected_counts_are_rounded_and_normalised_ones_are_not(dna, rna, tmp_path):
    corrected = rna.copy()
    corrected.X = rna.X.astype(np.float32)
    corrected.X.data -= np.random.default_rng(0).uniform(0, 0.4, rna.X.nnz).astype(np.float32)
    corrected.write_h5ad(tmp_path / "soupx.h5ad")
    with pytest.warns(UserWarning, match="fractional, as after SoupX"):
        assert_is_read(cnb.io.read_rna(tmp_path / "soupx.h5ad", dna), rna)
    sc.pp.normalize_total(rna, target_sum=1e4, copy=True)[:, :1000].write_h5ad(tmp_path / "normalised.h5ad")
    with pytest.raises(ValueError, match=r"normalised\.h5ad: .* needs raw counts"):
        cnb.io.read_rna(tmp_path / "normalised.h5ad", dna)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:.*var_names are not unique")
def test_an_h5mu_gives_its_dna_and_its_rna(dna, rna, tmp_path):
    mudata = import_mudata()
    both = mudata.MuData({"dna": dna, "RNA": rna})
    both.obs["site"] = "ovary"
    both.write(tmp_path / "both.h5mu")
    np.testing.assert_array_equal(cnb.io.read(tmp_path / "both.h5mu").X, dna.X)
    read = cnb.io.read_rna(tmp_path / "both.h5mu", dna)
    assert_is_read(read, rna)
    assert set(read.obs["site"]) == {"ovary"}

    mudata.MuData({"first": dna, "second": rna}).write(tmp_path / "other.h5mu")
    with pytest.raises(ValueError, match="this MuData has 'first', 'second', and no modality 'dna'"):
        cnb.io.read(tmp_path / "other.h5mu")
    with pytest.raises(ValueError, match="Name the RNA as `modality`"):
        cnb.io.read_rna(tmp_path / "other.h5mu", dna)
    assert_is_read(cnb.io.read_rna(tmp_path / "other.h5mu", dna, modality="second"), rna)


@pytest.mark.parametrize("form", ["list", "names", "GEO"])
def test_several_samples_are_joined_with_their_names(dna, rna, form, tmp_path):
    parts = {"a": rna[:100].copy(), "b": rna[100:, ::-1].copy()}
    parts["b"].obs_names = rna.obs_names[:200]  # barcodes repeat between libraries
    for name, part in parts.items():
        features = pd.DataFrame({"name": part.var_names})
        write_folder(part, tmp_path if form == "GEO" else tmp_path / name, prefix=f"{name}_", features=features)
    paths = {"list": [tmp_path / "a", tmp_path / "b"], "names": {name: tmp_path / name for name in parts}}
    read = cnb.io.read_rna(paths.get(form, tmp_path), dna, genes=annotation_of(rna))
    assert list(read.obs["rna_sample"]) == ["a"] * 100 + ["b"] * 200
    assert read.obs_names[100] == f"b_{rna.obs_names[0]}"
    assert (read.X != rna.X).nnz == 0
    read.obs["true_clone"] = rna.obs["true_clone"].array
    found = match(read, dna)
    assert (accuracy(found) > 0.95, found.uns["clone"]["params"]["sample_key"]) == (True, "rna_sample")


def test_a_gene_that_one_sample_lacks_is_not_taken_for_silent_there(dna, rna, tmp_path):
    rna[:100].write_h5ad(tmp_path / "a.h5ad")
    rna[100:, 50:].write_h5ad(tmp_path / "b.h5ad")
    with pytest.warns(UserWarning, match="Of the RNA's 2,000 genes, the 1,950 that all samples have are kept"):
        assert_is_read(cnb.io.read_rna(sorted(tmp_path.iterdir()), dna), rna[:, 50:])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("seurat.rds", "a file of R, such as a Seurat object.*write10xCounts"),
        ("seurat.h5Seurat", "an h5Seurat file"),
        ("cells.loom", "a loom file"),
        ("matrices.tar.gz", "an archive. Unpack it"),
        ("features.tsv.gz", "one of the lists of a matrix. Pass its folder"),
        ("counts.mtx", "Call the three files `matrix.mtx`"),
        ("reads.bam", "no file of RNA counts"),
    ],
)
def test_what_cannot_be_read_is_called_by_its_name(dna, name, message, tmp_path):
    (tmp_path / name).write_bytes(b"\x1f\x8b")
    with pytest.raises(ValueError, match=message):
        cnb.io.read_rna(tmp_path / name, dna)


@pytest.mark.parametrize(
    ("name", "message"),
    [("matrix.mtx", "not a whole Matrix Market file"), ("barcodes.tsv", "lists beside it have 2,000 genes and 1")],
)
def test_a_file_that_was_cut_short_is_refused(dna, rna, name, message, tmp_path):
    path = write_folder(rna, tmp_path) / name
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(ValueError, match=message):
        cnb.io.read_rna(tmp_path, dna, genes=annotation_of(rna))


def test_an_equals_sign_in_a_path_is_not_taken_for_a_name(dna, tmp_path, capsys):
    dna.write_h5ad(tmp_path / "dna.h5ad")
    (tmp_path / "res=0.5.rds").touch()
    for path, finding in ((tmp_path / "res=0.5.rds", "a file of R"), ("s3://bucket/day=1.h5ad", "only local files")):
        assert main(["run", str(tmp_path / "dna.h5ad"), "-o", str(tmp_path / "out"), "--rna", str(path)]) == 1
        assert finding in capsys.readouterr().err


def test_the_command_can_follow_the_advice_on_layers(dna, rna, tmp_path, capsys):
    dna.write_h5ad(tmp_path / "dna.h5ad")
    rna.layers["spliced"], rna.layers["unspliced"] = rna.X.copy(), rna.X.sign()
    sc.pp.log1p(rna, copy=True).write_h5ad(tmp_path / "rna.h5ad")
    arguments = ["run", str(tmp_path / "dna.h5ad"), "-o", str(tmp_path / "out"), "--refine", "off"]
    arguments += ["--rna", str(tmp_path / "rna.h5ad")]
    assert main(arguments) == 1
    assert "'spliced', 'unspliced'. Name one with `--rna-layer`" in capsys.readouterr().err
    assert main([*arguments, "--rna-layer", "spliced"]) == 0
    assert pd.read_csv(tmp_path / "out/rna_cells.csv")["clone"].notna().sum() == N_CELLS


@pytest.mark.slow
def test_the_command_matches_each_sample_within_its_patient(tmp_path, capsys):
    study = cnb.datasets.simulate(180, 600, n_clones=4, clone_shares=[0.25] * 4, n_clone_events=8, rng=0)
    rna = cnb.datasets.simulate_rna(study, 500, 2500)
    study.obs["patient"] = np.where(study.obs["true_clone"].isin(["clone0", "clone1"]), "A", "B")
    study.write_h5ad(tmp_path / "dna.h5ad")
    is_of_a = rna.obs["true_clone"].isin(["clone0", "clone1"]).to_numpy()
    for name, part in {"early": rna[is_of_a][::2], "late": rna[is_of_a][1::2], "only": rna[~is_of_a]}.items():
        part.write_h5ad(tmp_path / f"{name}.h5ad")
    arguments = ["run", str(tmp_path / "dna.h5ad"), "-o", str(tmp_path / "out"), "--patient", "patient"]
    assert main([*arguments, "--rna", str(tmp_path / "only.h5ad")]) == 1
    assert "--rna PATIENT=FILE" in capsys.readouterr().err

    patients = {"early": "A", "late": "A", "only": "B"}
    files = [f"--rna={patient}={tmp_path / name}.h5ad" for name, patient in patients.items()]
    assert main([*arguments, *files, "--refine", "off"]) == 0
    cells = ad.read_h5ad(tmp_path / "out/result_rna.h5ad").obs
    assert list(cells["rna_sample"].cat.categories) == ["A_early", "A_late", "B"]
    assert list(cells["clone"].str[0]) == list(cells["patient"])
    assert pd.crosstab(cells["clone"], cells["true_clone"]).max().sum() > 0.97 * len(cells)
