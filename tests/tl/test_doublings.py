"""Which groups decide a doubling, what the user can ask for, and what is said of the events around it."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import AUTOSOMES, page_text, profiles_as_cells, round_trip, snapshot

import cnblocks as cnb
from cnblocks._cli import main
from cnblocks._drawing.event_labels import branch_labels

pytestmark = pytest.mark.usefixtures("remembered")
# Chromosomes 1 and 2 were lost and 3 was gained before the doubling, and 4 to 6 were lost after it.
DOUBLED = dict.fromkeys(AUTOSOMES, 4) | {"1": 2, "2": 2, "3": 6, "4": 3, "5": 3, "6": 3}
TUMOUR = {"a": (50, DOUBLED | {"7": 3}), "b": (50, DOUBLED | {"8": 5})}
HALVED = {"1": 1, "2": 1, "3": 3, "4": 1, "9": 3}


def tree_of(groups, **options):
    adata = profiles_as_cells(groups)
    cnb.tl.phylogeny(adata, groupby="group", sex="female", **options)
    return adata


def doublings(adata):
    return dict(cnb.get.branches(adata).query("event == 'WGD'")[["groups", "support"]].to_numpy())


def test_a_few_cells_at_half_the_ploidy_do_not_move_the_doubling_off_the_trunk(tmp_path):
    with pytest.warns(UserWarning, match="Group c is small or weakly supported, and has 0.5 times"):
        adata = tree_of(TUMOUR | {"c": (2, HALVED)})
    assert doublings(adata) == {"a, b, c": doublings(tree_of(TUMOUR))["a, b"]}
    own = cnb.get.branches(adata).query("branch == 'c'")
    assert (own["chrom"].tolist(), own["change"].tolist()) == (["9", "9"], [1, 1])
    assert "The tree takes its ploidy as miscalled" in page_text(round_trip(adata, tmp_path, "h5ad"), tmp_path)


def test_many_cells_at_half_the_ploidy_are_the_ancestor_of_the_doubling():
    assert doublings(tree_of(TUMOUR | {"c": (20, HALVED)})) == {"a, b": pytest.approx(1, abs=0.02)}


def test_a_few_cells_that_are_nearly_normal_are_not_taken_for_a_miscall():
    adata = tree_of(TUMOUR | {"c": (2, {"12": 3})})
    assert list(doublings(adata)) == ["a, b"]
    assert adata.uns["phylogeny"]["miscalled_scale"].tolist() == [1, 1, 1]


@pytest.mark.parametrize(("n_cells", "support"), [(2, 0), (20, 1)])
def test_only_a_large_group_at_twice_the_ploidy_has_a_firm_doubling(tmp_path, n_cells, support):
    adata = tree_of({"a": (100, {"1": 1}), "b": (n_cells, dict.fromkeys(AUTOSOMES, 4) | {"1": 2, "2": 3})})
    assert doublings(adata) == {"b": support}
    assert ("may be a miscalled ploidy" in page_text(adata, tmp_path)) == (support == 0)


@pytest.mark.parametrize(("support", "expected"), [(0.5, 0), (0.95, 1)])
def test_a_large_clone_with_little_support_has_no_firm_doubling(support, expected):
    second = dict.fromkeys(AUTOSOMES, 4) | {"1": 2, "2": 3, "3": 5, "4": 3}
    adata = profiles_as_cells({"a": (60, {"1": 1}), "b": (40, second)})
    cnb.tl.clones(adata)
    adata.uns["clone"]["support"] = np.array([1, support])
    cnb.tl.phylogeny(adata, sex="female")
    assert doublings(adata) == {"1": expected}


@pytest.mark.parametrize(("n_cells", "n_doublings"), [(2, 1), (50, 2)])
def test_a_small_group_does_not_repeat_a_doubling(n_cells, n_doublings):
    first, second = (dict.fromkeys(AUTOSOMES, 4) | dict.fromkeys(half, 6) for half in (AUTOSOMES[:11], AUTOSOMES[11:]))
    assert len(doublings(tree_of({"a": (100, first), "b": (n_cells, second)}))) == n_doublings


def test_a_small_group_that_lost_many_chromosomes_after_the_doubling_is_not_taken_for_a_miscall():
    adata = tree_of(TUMOUR | {"c": (2, DOUBLED | dict.fromkeys(AUTOSOMES[10:], 3))})
    assert list(doublings(adata)) == ["a, b, c"]
    assert adata.uns["phylogeny"]["miscalled_scale"].tolist() == [1, 1, 1]


def test_doublings_can_be_forbidden(tmp_path):
    adata = tree_of(TUMOUR, doublings="none")
    assert doublings(adata) == {}
    assert cnb.get.branches(adata)["timing"].isna().all()
    text = page_text(adata, tmp_path)
    assert "Whole-genome doublings were not allowed" in text
    assert "losses and whole-genome doublings" not in text


def test_a_doubling_can_be_fixed_on_the_trunk_of_the_tumour(tmp_path):
    adata = tree_of({"a": (5, {"1": 3, "2": 3}), "b": (5, {"1": 3, "3": 3}), "n": (5, {})}, doublings="truncal")
    assert doublings(adata) == {"a, b": pytest.approx(np.nan, nan_ok=True)}
    text = page_text(adata, tmp_path)
    assert "It was not inferred" in text
    assert "One whole-genome doubling was fixed on the trunk" in text


def test_the_run_and_the_command_pass_the_choice_on(tmp_path):
    adata = profiles_as_cells(TUMOUR)
    adata.write_h5ad(tmp_path / "cells.h5ad")
    cnb.tl.run(adata, doublings="none")
    assert doublings(adata) == {}
    main(["run", str(tmp_path / "cells.h5ad"), "-o", str(tmp_path / "out"), "--doublings", "none"])
    assert doublings(cnb.io.read(tmp_path / "out/result.h5ad")) == {}


@pytest.mark.parametrize(
    ("tool", "options", "message"),
    [
        (cnb.tl.phylogeny, {"groupby": "group", "doublings": False}, "`doublings` must be one of"),
        (cnb.tl.phylogeny, {"cells": True, "doublings": "none"}, "A tree of cells has no doublings"),
        (cnb.tl.run, {"bulk": True, "doublings": "none"}, "is for the tree of the clones"),
    ],
)
def test_a_wrong_choice_changes_nothing(tool, options, message):
    adata = profiles_as_cells(TUMOUR)
    before = snapshot(adata)
    with pytest.raises(ValueError, match=message):
        tool(adata, **options)
    assert snapshot(adata) == before


def test_events_are_said_to_come_before_or_after_the_doubling(tmp_path):
    adata = tree_of(TUMOUR)
    events = cnb.get.branches(adata)
    timing = events.groupby("timing", observed=True)["chrom"].agg(lambda names: "".join(sorted(names))).to_dict()
    assert timing == {"before WGD": "123", "after WGD": "45678"}
    labels = [label.text for label in branch_labels(adata, events)["ancestor1"]]
    assert labels == ["WGD", "-chr1 pre-WGD", "-chr2 pre-WGD", "+chr3 pre-WGD", "-chr4", "-chr5", "-chr6"]
    text = page_text(adata, tmp_path)
    assert "Before the doubling of all groups, on its branch: -chr1 -chr2 +chr3 After" in text
    assert "After the doubling of all groups, on its branch: -chr4 -chr5 -chr6" in text


def test_an_event_of_an_ancestor_precedes_a_later_doubling_and_one_of_a_sister_has_no_timing():
    twice = dict.fromkeys(AUTOSOMES, 8) | {"1": 4, "2": 6, "3": 7}
    events = cnb.get.branches(tree_of({"a": (5, {"1": 1, "9": 3}), "b": (5, twice)})).dropna(subset="chrom")
    timing = dict(zip(events["chrom"], events["timing"].astype(object).fillna("none"), strict=True))
    assert timing == {"1": "before WGD", "2": "between WGDs", "3": "after WGD", "9": "none"}


def test_the_trunk_leaves_out_a_normal_group_that_shares_an_artefact(tmp_path):
    adata = profiles_as_cells({"a": (5, {"1": 1, "2": 3}), "b": (5, {"1": 1, "3": 1}), "n": (5, {})})
    adata.X[:, -1] = 0
    cnb.tl.phylogeny(adata, groupby="group", sex="female")
    events = cnb.get.branches(adata)
    assert set(events["groups"]) == {"a, b", "a", "b", "n"}
    assert set(events.loc[events["truncal"], "groups"]) == {"a, b"}
    text = page_text(adata, tmp_path)
    assert "Common to all tumour groups (truncal): -chr1" in text
    assert "Truncal LOH, as far as single copies show it: chr1 The" in text


def test_truncal_loh_is_the_loss_of_one_and_the_same_allele_in_all(tmp_path):
    adata = profiles_as_cells({"a": (20, {"1": 1, "4": 3, "5": 3}), "b": (20, {"1": 1, "2": 3, "6": 3})})
    chromosome, is_first = adata.var["chr"].to_numpy(), (adata.obs["group"] == "a").to_numpy()[:, None]
    b = np.where(np.isin(chromosome, ["1", "2"]), 0, np.where(chromosome == "3", 2 * is_first, 1))
    adata.layers.update(allele_a=adata.X - b, allele_b=b)
    cnb.tl.clones(adata, alleles=True)
    cnb.tl.phylogeny(adata, sex="female")
    assert re.search("Truncal LOH: (.*?) The", page_text(adata, tmp_path))[1] == "chr1 chr2"
    table = cnb.get.clones(adata)
    assert table["loh_share"].tolist() == pytest.approx([3 / 22] * 2)
    assert table["ploidy"].tolist() == pytest.approx([45 / 22] * 2)


def test_only_events_of_one_extent_share_a_label_and_a_gene_is_named_for_those_that_cover_it():
    starts = np.arange(0, 146_000_000, 500_000)
    var = pd.DataFrame({"chr": "8", "start": starts + 1, "end": starts + 500_000}).rename(index=str)
    adata = profiles_as_cells({"a": (1, {})}, var=var)
    adata.X[:, (starts >= 95e6) & (starts < 145e6)] += 2
    adata.X[:, (starts >= 100e6) & (starts < 125e6)] += 1
    adata.uns["genome"] = "hg19"
    cnb.tl.phylogeny(adata, groupby="group", sex="female", doublings="none")
    myc = pd.DataFrame({"gene": ["MYC"], "chrom": ["8"], "start": [128747680], "end": [128753674]})
    (labels,) = branch_labels(adata, cnb.get.branches(adata, genes=myc)).values()
    assert labels == [("+8q22.1-q24.3 \N{MULTIPLICATION SIGN}2 (MYC)", 2), ("+8q22.2-q24.13", 1)]
