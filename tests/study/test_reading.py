"""Several files as one study."""

import numpy as np
import pandas as pd
import pytest
from helpers import integers

import cnblocks as cnb
from cnblocks._genome.assemblies import chromosome_lengths


def calls(states, width=1000, cells=("AAAC", "AAAG"), chromosome="1"):
    """A wide table with a row for each of the states."""
    start = np.arange(len(states)) * width + 1
    return pd.DataFrame({"chr": chromosome, "start": start, "end": start + width - 1} | dict.fromkeys(cells, states))


def saved(table, path):
    """The path, after the table is written there as text or as an AnnData."""
    path.parent.mkdir(exist_ok=True)
    if path.suffix == ".csv":
        table.melt(["chr", "start", "end"], var_name="cell_id", value_name="state").to_csv(path, index=False)
    elif path.suffix == ".tsv":
        table.to_csv(path, sep="\t", index=False)
    else:
        cnb.io.write(cnb.io.read(table, format="wide"), path)
    return path


KINDS = [("csv", "csv"), ("h5ad", "zarr"), ("csv", "h5ad")]


@pytest.mark.parametrize("kinds", KINDS)
def test_equal_barcodes_are_told_apart_by_their_source(tmp_path, kinds):
    saved(calls([2, 2, 3, 3]), tmp_path / f"P1.{kinds[0]}")
    saved(calls([1, 1, 2]), tmp_path / f"P2.{kinds[1]}")
    with pytest.warns(UserWarning, match="different cells under the same names"):
        study = cnb.io.read(tmp_path, obs=pd.DataFrame({"file": ["P1", "P2"], "age": [61, 47]}))
    assert list(study.obs_names) == ["P1_AAAC", "P1_AAAG", "P2_AAAC", "P2_AAAG"]
    assert (list(study.obs["source"]), list(study.obs["age"])) == (["P1", "P1", "P2", "P2"], [61, 61, 47, 47])
    assert integers(study.X)[1:3].tolist() == [[2, 2, 3, 3], [1, 1, 2, -1]]
    cnb.io.write(study, tmp_path / "study.h5ad")


def test_long_tables_on_different_grids_get_the_grid_of_segments_with_a_warning(tmp_path):
    saved(calls([2, 3, 3, 4], 250_000, "ab"), tmp_path / "fine.csv")
    saved(calls([5], 1_000_000, "cd"), tmp_path / "coarse.csv")
    with pytest.warns(UserWarning, match=r"250,000 to 1,000,000 bases.*one grid of 500,000"):
        assert integers(cnb.io.read(tmp_path)[["a", "c"]].X).tolist() == [[2, 3], [5, 5]]


@pytest.mark.parametrize("kinds", [("tsv", "tsv"), *KINDS[1:]])
def test_different_grids_go_on_the_coarsest_by_majority(tmp_path, kinds):
    fine = saved(calls([2, 3, 3, 4, 4, 1], 1000, "ab"), tmp_path / f"fine.{kinds[0]}")
    coarse = saved(calls([5, 6], 3000, "cd"), tmp_path / f"coarse.{kinds[1]}")
    with pytest.warns(UserWarning, match="1,000 to 3,000 bases. They are put on one grid of 3,000"):
        study = cnb.io.read([fine, coarse])
    assert integers(study[["a", "c"]].X).tolist() == [[3, 4], [5, 6]]
    assert "Each bin of 3,000 bases" in " ".join(study.uns["cnblocks"]["assumed"])
    assert integers(cnb.io.read([fine, coarse], bin_size=1000)["c"].X).tolist() == [[5, 5, 5, 6, 6, 6]]


def test_one_samples_files_by_chromosome_and_its_repeats_stay_one_set_of_cells(tmp_path):
    first, second = (saved(calls([2, 3], chromosome=name), tmp_path / f"chr{name}.csv") for name in "12")
    again = saved(calls([2, 3]), tmp_path / "copy.csv")
    for paths, n_bins in (([first, second], 4), ([first, again], 2)):
        adata = cnb.io.read(paths)
        assert (adata.shape, "source" in adata.obs) == ((2, n_bins), False)


def test_the_source_is_the_folder_where_files_have_one_name_or_one_cell(tmp_path):
    for name, cells in (("P1", "ab"), ("P2", "cd")):
        saved(calls([2, 3], cells=cells), tmp_path / name / "calls.csv")
    assert list(cnb.io.read(tmp_path).obs["source"]) == ["P1", "P1", "P2", "P2"]
    for name, cell in zip(["Q1", "Q1", "Q2"], "efg", strict=True):
        saved(calls([2, 3], cells=cell), tmp_path / name / f"{cell}.csv")
    assert list(cnb.io.read([tmp_path / "Q1", tmp_path / "Q2"]).obs["source"]) == ["Q1", "Q1", "Q2"]


@pytest.mark.parametrize("kinds", KINDS)
def test_different_builds_are_refused(tmp_path, kinds):
    for build, kind in zip(("hg19", "hg38"), kinds, strict=True):
        lengths = list(chromosome_lengths(build).items())[:22]
        tables = [calls([2] * (length // 500_000 + 1), 500_000, [build], name) for name, length in lengths]
        saved(pd.concat(tables), tmp_path / f"on_{build}.{kind}")
    with pytest.raises(ValueError, match=r"different genome builds: 'on_hg19' is of hg19 and 'on_hg38' is of .*hg38"):
        cnb.io.read(tmp_path)


def test_stored_files_keep_their_annotations_and_lose_their_results(tmp_path):
    tumours = [cnb.datasets.simulate(30, 200, n_clones=2, alleles=i == 0, rng=i) for i in range(2)]
    cnb.tl.clones(tumours[0])
    tumours[0].obs["reads"], tumours[1].obs["reads"] = np.arange(30), np.arange(30)
    for number, tumour in enumerate(tumours):
        tumour.write_h5ad(tmp_path / f"P{number}.h5ad")
    with pytest.warns(UserWarning, match=r"results in 'P0' are left out|same names"):
        study = cnb.io.read(tmp_path)
    assert ("clone" in study.obs, study.obs["reads"].dtype, study.uns["genome"]) == (
        False,
        np.int64,
        tumours[0].uns["genome"],
    )
    np.testing.assert_array_equal(study.X, np.vstack([tumour.X for tumour in tumours]))
    np.testing.assert_array_equal(study.layers["allele_a"][:30], tumours[0].layers["allele_a"])
    assert np.isnan(study.layers["allele_a"][30:]).all()

    tumours[1].uns["genome"] = "mm10"
    tumours[1].write_h5ad(tmp_path / "P1.h5ad")
    with pytest.raises(ValueError, match="'P1' is of mm10"):
        cnb.io.read(tmp_path)


def test_stored_files_are_joined_lazily(tmp_path):
    pytest.importorskip("dask")
    saved(calls([2, 2, 3], cells="ab"), tmp_path / "P1.h5ad")
    saved(calls([1, 4], cells="cd"), tmp_path / "P2.zarr")
    assert integers(cnb.io.read(tmp_path, lazy=True).X.compute())[1:3].tolist() == [[2, 2, 3], [1, 4, -1]]
    with pytest.raises(ValueError, match="another grid lazily"):
        cnb.io.read(tmp_path, lazy=True, bin_size=2000)
