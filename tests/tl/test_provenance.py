"""Results that were edited, concatenated or cut down, and cells of another genome."""

import warnings

import anndata as ad
import numpy as np
import pytest
from helpers import round_trip
from states import state

import cnblocks as cnb
from cnblocks._adata.store.clones import StoredClones

pytestmark = pytest.mark.usefixtures("remembered")
QUICK = {"refine": "off", "n_cell_clusters": 3, "n_bin_clusters": 15}


def patient(seed):
    adata = cnb.datasets.simulate(60, 460, n_clones=3, rng=seed)
    adata.obs_names = f"p{seed}_" + adata.obs_names
    cnb.tl.run(adata, sex="female", **QUICK)
    return adata


@pytest.fixture(scope="module")
def patients():
    return patient(1), patient(2)


@pytest.fixture
def adata(patients):
    return patients[0].copy()


def rename(adata):
    adata.obs["clone"] = adata.obs["clone"].cat.rename_categories({"0": "A"})


def move_a_cell(adata):
    adata.obs.loc[adata.obs_names[adata.obs["clone"] == "0"][0], "clone"] = "1"


EDITS = {
    "renamed": rename,
    "moved": move_a_cell,
    "by the tool": lambda a: cnb.tl.rename_clones(a, {"0": "1", "1": "0"}),
}
RERUNS = {"run": lambda adata: cnb.tl.run(adata, sex="female", **QUICK), "clones": cnb.tl.clones}


def assert_outlives(adata, column, rerun):
    """Running the tool again must warn, and keep the column's labels under a spare name."""
    edited = list(adata.obs[column])
    with pytest.warns(UserWarning, match=f"{column}_original"):
        rerun(adata)
    assert list(adata.obs[f"{column}_original"]) == edited


@pytest.mark.parametrize("rerun", RERUNS)
@pytest.mark.parametrize("edit", EDITS)
def test_edited_labels_outlive_their_result(adata, edit, rerun):
    found = list(adata.obs["clone"])
    EDITS[edit](adata)
    assert_outlives(adata, "clone", RERUNS[rerun])
    assert list(adata.obs["clone"]) == found


def test_a_cell_that_was_moved_to_another_subclone_stays_there_in_a_copy(adata):
    adata.obs.loc[adata.obs_names[adata.obs["clone_sub"] == "0_0"][0], "clone_sub"] = "1_0"
    assert_outlives(adata, "clone_sub", cnb.tl.clones)


def test_an_absent_clone_gives_way_to_one_that_takes_its_name(adata):
    part = adata[adata.obs["clone"] != "0"].copy()
    part.obs["clone"] = part.obs["clone"].cat.rename_categories({"1": "0"})
    assert StoredClones(part, "clone").names == ["0 (absent)", "0", "2"]


def test_a_moved_cell_is_noticed_in_a_result_without_codes():
    adata = state("release 0.1")
    move_a_cell(adata)
    assert_outlives(adata, "clone", cnb.tl.clones)


def test_labels_that_were_only_subset_are_not_kept(adata):
    part = adata[adata.obs["clone"] != "0"].copy()
    RERUNS["run"](part)
    assert not [name for name in part.obs if name.endswith("_original")]


@pytest.mark.parametrize("merge", ["first", "same", "unique"])
def test_separate_results_do_not_pass_as_one(patients, merge, tmp_path):
    joined = ad.concat(patients, merge="same", uns_merge=merge)
    for use in (cnb.get.blocks, cnb.get.clones, cnb.get.branches):
        with pytest.raises(KeyError, match="concatenated"):
            use(joined)
    cnb.tl.run(joined, sex="female", **QUICK)
    assert cnb.get.clones(round_trip(joined, tmp_path, "h5ad"))["n_cells"].sum() == 120


def test_one_label_from_two_analyses_is_pointed_out(patients):
    joined = ad.concat(patients, merge="same")
    with pytest.warns(UserWarning, match="concatenated from separate analyses"):
        cnb.get.profiles(joined, groupby="clone")


def test_the_parts_of_one_result_and_ingested_cells_can_be_joined(adata):
    new = cnb.datasets.simulate(60, 460, n_clones=3, rng=1)
    cnb.tl.ingest(new, adata)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        joined = ad.concat([adata[30:], new, adata[:30]], merge="first", uns_merge="first")
        assert list(cnb.get.clones(joined)["n_cells"]) == list(2 * cnb.get.clones(adata)["n_cells"])


def test_joined_results_without_stamps_are_pointed_out(patients):
    joined = ad.concat(patients, merge="first", uns_merge="first")
    for key in ("cnsbm", "clone", "phylogeny"):
        del joined.uns[key]["stamp"], joined.obsm[f"{key}_stamp"]
    with pytest.warns(UserWarning, match="labels more cells than it was made from"):
        cnb.get.clones(joined)


def test_cells_of_another_build_are_not_ingested(adata):
    new = cnb.datasets.simulate(20, 460, n_clones=3, rng=1)
    adata.uns["genome"], new.uns["genome"] = "hg19", "GRCh38"
    with pytest.raises(ValueError, match="are of hg38 and the reference is of hg19"):
        cnb.tl.ingest(new, adata)
    assert "clone" not in new.obs


def test_chromosome_23_is_ingested_as_x(adata):
    named, numbered = (cnb.datasets.simulate(60, 460, n_clones=3, rng=1) for _ in range(2))
    numbered.var["chr"] = numbered.var["chr"].astype(str).replace({"X": "23", "chrX": "chr23"})
    assert not numbered.var["chr"].equals(named.var["chr"].astype(str))
    for new in (named, numbered):
        cnb.tl.ingest(new, adata, min_overlap=1)
    np.testing.assert_array_equal(numbered.var["cnsbm_bins"], named.var["cnsbm_bins"])
    np.testing.assert_array_equal(numbered.obs["cnsbm_fit"], named.obs["cnsbm_fit"])


def test_events_on_removed_chromosomes_are_left_out(adata):
    events = cnb.get.branches(adata)
    removed = events["chrom"].iloc[0]
    with pytest.warns(UserWarning, match="lie on bins that were removed"):
        left = cnb.get.branches(adata[:, adata.var["chr"] != removed].copy())
    kept = events[events["chrom"] != removed]
    assert 0 < len(kept) < len(events)
    assert (
        left[["chrom", "start", "change"]].to_numpy().tolist() == kept[["chrom", "start", "change"]].to_numpy().tolist()
    )
