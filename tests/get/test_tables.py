import bioframe
import numpy as np
import pandas as pd
import pytest
from helpers import as_anndata, snapshot
from scipy.stats import beta

import cnblocks as cnb

pytestmark = pytest.mark.usefixtures("remembered")


@pytest.fixture(scope="module")
def known():
    """Two clones on chromosomes 1, 2 and X of 40 bins each, with the bins shuffled."""
    states = np.full((60, 120), 2.0)
    states[40:, 10:25] = 3
    states[40:, 36:44] = 1
    states[0, 50:56], states[0, 52], states[0, 78:82] = 4, np.nan, 1
    states[40:, 15] = np.nan
    adata = as_anndata(states)[:, np.random.default_rng(0).permutation(120)].copy()
    cnb.tl.cnsbm(adata, n_cell_clusters=2, n_bin_clusters=3)
    cnb.tl.clones(adata)
    return adata


def test_differences_give_a_planted_events_coordinates(known):
    table = cnb.get.differences(known, group="1", reference="0")
    assert table[["chrom", "start", "end", "state", "reference_state"]].to_numpy().tolist() == [
        ["1", 10_001, 25_000, 3, 2],
        ["1", 36_001, 40_000, 1, 2],
        ["2", 1, 4_000, 1, 2],
    ]
    assert table[["frequency", "reference_frequency"]].to_numpy().tolist() == [[1, 0]] * 3
    assert list(cnb.get.differences(known)["group"]) == ["0"] * 3 + ["1"] * 3
    with pytest.raises(ValueError, match="one of '0', '1'"):
        cnb.get.differences(known, group="7")


def test_profiles_are_the_mode_and_its_share(known):
    table = cnb.get.profiles(known).set_index(["group", "chrom", "start"])[["state", "probability"]]
    assert len(table) == 240
    assert list(table.loc["1", "1", 10_001]) == [3, 1]
    assert list(table.loc["0", "2", 10_001]) == [2, 39 / 40]
    assert table.loc["1", "1", 15_001].isna().all()


def test_profiles_need_no_coordinates(known):
    bare = known.copy()
    bare.var = bare.var[["cnsbm_bins"]]
    assert cnb.get.profiles(bare).set_index(["group", "bin"]).loc[("1", "bin10"), "state"] == 3


def test_segments_stop_at_chromosome_ends(known):
    table = cnb.get.segments(known)
    lost = table.query("state_1 == 1")
    assert lost[["chrom", "start", "end", "length", "state_0"]].to_numpy().tolist() == [
        ["1", 36_001, 40_000, 4000, 2],
        ["2", 1, 4_000, 4000, 2],
    ]
    assert lost[["gain_frequency", "loss_frequency"]].to_numpy().tolist() == [[0, 1 / 3]] * 2
    assert table["length"].sum() == 120_000


def test_events_pass_over_gaps_and_stop_at_chromosome_ends(known):
    table = cnb.get.events(known)
    assert table.iloc[0].to_dict() == {"n_gains": 1, "n_losses": 2, "gain_length": 5000, "loss_length": 4000}
    assert not table.iloc[1:].any().any()
    assert list(cnb.get.events(known, min_bins=3).iloc[0]) == [1, 0, 5000, 0]
    assert list(cnb.get.events(known, min_bins=5).iloc[0]) == [1, 0, 5000, 0]
    assert list(cnb.get.events(known, min_bins=6).iloc[0]) == [0, 0, 0, 0]


def test_twenty_cells_that_agree_in_a_block_are_twenty_observations(known):
    row = cnb.get.blocks(known, level=0.9).query("cell_cluster == '1' and bin_cluster == '2' and is_primary").iloc[0]
    assert row["state"] == 1
    assert [row["lower"], row["upper"]] == pytest.approx(beta(20 + 1 / 12, 11 / 12).interval(0.9), rel=1e-3)
    assert row["probability"] == pytest.approx(161 / 172, rel=1e-3)


def test_residual_clusters_are_described():
    states = np.full((100, 120), 2)
    states[:20, :20], states[20:35, 40:55] = 3, 1
    states[35:45, 20:30], states[35:45, 60:70] = 3, 1
    adata = as_anndata(states)
    cnb.tl.two_stage(adata, n_cell_clusters=1, n_bin_clusters=1, n_residual_cell_clusters=4, n_residual_bin_clusters=6)
    assert cnb.get.residual_clusters(adata)[["n_cells", "kind", "regions"]].to_numpy().tolist() == [
        [55, "sparse", ""],
        [20, "gains", "gain 1:1-20000"],
        [15, "losses", "loss 2:1-15000"],
        [10, "mixed", "gain 1:20001-30000; loss 2:20001-30000"],
    ]


REQUIRED = {
    "genes": {"genes": pd.DataFrame({"gene": ["G"], "chrom": "1", "start": 1, "end": 9})},
    "prevalence": {"by": "died"},
    "fitness": {"by": "died", "times": {"False": 0, "True": 1}, "population_size": 100},
}


OF_DNA = [name for name in cnb.get.__all__ if name not in ("dosage", "pseudobulk", "recurrence")]  # see their own tests


@pytest.mark.parametrize("name", OF_DNA)
def test_tables_change_nothing_and_suit_bioframe(analysed, name):
    before = snapshot(analysed)
    table = getattr(cnb.get, name)(analysed, **REQUIRED.get(name, {}))
    assert len(table) > 0
    assert snapshot(analysed) == before
    assert "start" not in table or bioframe.is_bedframe(table, raise_errors=True)


@pytest.mark.parametrize("name", [name for name in OF_DNA if name != "cell_metrics"])  # which needs no result
def test_a_missing_result_names_the_tool(blocks, name):
    with pytest.raises(KeyError, match=r"Run `cnblocks\.tl\.(clones|cnsbm|two_stage|phylogeny)`"):
        getattr(cnb.get, name)(blocks, **REQUIRED.get(name, {}))


@pytest.fixture
def amplified():
    """Bins 10 to 14 have about 40 copies in one clone and about 15 in the other. Bin 20 has exactly 11 in both."""
    states = np.full((30, 60), 2)
    states[:18, 10:15], states[18:, 10:15] = (38 + np.arange(18) % 5)[:, None], (14 + np.arange(12) % 3)[:, None]
    states[18:, 30:50], states[:, 20] = 3, 11
    adata = as_anndata(states, ("1",))
    cnb.tl.cnsbm(adata, n_cell_clusters=2)
    cnb.tl.clones(adata)
    return adata


def test_tables_say_where_they_are_capped_and_can_go_without(amplified):
    table = cnb.get.profiles(amplified)
    assert list(table.loc[table["capped"], "bin"]) == [f"bin{j}" for j in range(10, 15)] * 2
    table = cnb.get.profiles(amplified, capped=False).set_index(["bin", "group"])
    assert [list(table.loc[name, "state"]) for name in ("bin10", "bin20", "bin30")] == [[40, 15], [11, 11], [2, 3]]
    assert not table["capped"].any()
    with pytest.warns(UserWarning, match=r"In 5 bins, from 1:10001 on.*capped=False"):
        assert len(cnb.get.differences(amplified, group="0")) == 1
    row = cnb.get.differences(amplified, group="0", capped=False).set_index("start").loc[10_001]
    assert list(row[["end", "state", "reference_state", "frequency", "reference_frequency"]]) == [15_000, 40, 15, 1, 0]
    for capped, expected in ((True, [11, 11, True]), (False, [40, 15, False])):
        table = cnb.get.segments(amplified, capped=capped).set_index("start")[["state_0", "state_1", "capped"]]
        assert table.loc[[10_001, 20_001]].to_numpy().tolist() == [expected, [11, 11, False]]


def test_the_seg_says_where_it_is_capped_and_can_go_without(amplified, tmp_path):
    with pytest.warns(UserWarning, match="capped at 11 copies in '1:10001-15000'"):
        cnb.io.write_tables(amplified, tmp_path)
    cnb.io.write_tables(amplified, tmp_path, capped=False)
    assert "clone_0\t1\t10001\t15000\t5\t40\n" in (tmp_path / "clone.seg").read_text()


def test_private_events_are_counted_against_the_clones():
    adata = cnb.datasets.simulate(300, 3000, n_clones=3, cell_events=2.0, rng=5)
    cnb.tl.cnsbm(adata, n_cell_clusters=2, refine="off")
    counts = [
        cnb.get.events(adata, groupby=groupby)[["n_gains", "n_losses"]].sum(axis=1) for groupby in (None, "true_clone")
    ]
    assert counts[0].mean() > 10
    assert counts[1].mean() == pytest.approx(2, abs=0.25)


def test_a_misplaced_breakpoint_is_no_event_and_cuts_none():
    states = np.full((9, 60), 2)
    states[:, 20:40] = 3
    states[0, 18:20], states[1, 40:44], states[2, 10:30] = 3, 3, states[2, 10:30] + 1
    states[3, 17:20] = 1
    adata = as_anndata(states, ("1",))
    adata.obs["all"] = "all"
    table = cnb.get.events(adata, groupby="all")
    assert table[["n_gains", "n_losses"]].to_numpy().tolist()[:5] == [[0, 0], [1, 0], [1, 0], [0, 1], [0, 0]]
    assert cnb.get.events(adata, groupby="all", tolerance=0)["gain_length"].tolist()[:3] == [2000, 4000, 20_000]


def test_a_tab_in_a_name_does_not_break_the_seg_file(analysed, tmp_path):
    cnb.tl.rename_clones(analysed, {"0": "left\tovary"})
    cnb.io.write_tables(analysed, tmp_path)
    rows = [line.split("\t") for line in (tmp_path / "clone.seg").read_text().splitlines()]
    assert {len(row) for row in rows} == {6}
    assert rows[1][0] == "clone_left%09ovary"
