"""What a normal genome is, and the assemblies."""

import warnings

import anndata as ad
import bioframe
import numpy as np
import pandas as pd
import pytest

import cnblocks as cnb
from cnblocks._genome.assemblies import ASSEMBLIES, build_named, chromosome_lengths
from cnblocks._genome.normal import standard_names

pytestmark = pytest.mark.usefixtures("remembered")
HUMAN, MOUSE = dict(chromosome_lengths("hg38")), dict(chromosome_lengths("mm10"))
TUMOUR = {"8": 3, "17": 1}
MB = 1_000_000


def cohort(groups, lengths=HUMAN, genome=None, step=4 * MB):
    """A cell for each group, with two copies but for its changes: {chromosome or (chromosome, before base): copies}."""
    bins = [(name, start + 1, min(start + step, end)) for name, end in lengths.items() for start in range(0, end, step)]
    var = pd.DataFrame(bins, columns=["chr", "start", "end"]).rename(index=str)
    states = np.full((len(groups), len(var)), 2)
    for row, changes in zip(states, groups.values(), strict=True):
        for place, copies in changes.items():
            name, before = (place, np.inf) if isinstance(place, str) else place
            row[(var["chr"] == name) & (var["start"] < before)] = copies
    adata = ad.AnnData(states, pd.DataFrame({"group": list(groups)}, list(groups)), var)
    adata.uns.update({"genome": genome} if genome else {})
    return adata


def history(adata, **options):
    """The root's sex, the changes as (chromosome, sign), and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cnb.tl.phylogeny(adata, groupby="group", n_resamples=0, **options)
    events = cnb.get.branches(adata)
    said = " ".join(str(each.message) for each in caught if each.category is UserWarning)
    return adata.uns["phylogeny"]["params"]["sex"], set(zip(events["chrom"], events["change"], strict=True)), said


@pytest.mark.parametrize(
    ("sex_chromosomes", "has_normal", "sex", "is_sure"),
    [
        ([(2, 0), (2, 0), (2, 1)], True, "female", True),  # one stray Y
        ([(2, 0), (2, 0), (2, 1)], False, "female", False),
        ([(2, 2), (2, 2)], True, "female", False),  # the caller gives Y the copies of X
        ([(2, 2), (2, 2)], False, "female", False),
        ([(2, 0), (1, 1), (1, 1)], True, "female", False),  # cells of two patients
        ([(2, 0), (1, 0), (1, 0)], True, "female", True),
        ([(1, 1), (2, 0), (2, 0)], True, "male", True),
        ([(1, 1), (2, 1), (1, 0)], False, "male", True),
        ([(1, 0), (1, 0), (1, 1)], False, "male", False),
        ([(2, 0), (1, 0)], False, "female", True),
    ],
)
def test_the_sex_follows_the_normal_cells_and_any_doubt_is_told(sex_chromosomes, has_normal, sex, is_sure):
    groups = {f"g{i}": TUMOUR | {"X": x, "Y": y} for i, (x, y) in enumerate(sex_chromosomes)}
    groups["g0"] |= {"8": 2, "17": 2} if has_normal else {}
    found, _, said = history(cohort(groups))
    assert (found, "Pass `sex`" not in said) == (sex, is_sure)


def test_normal_cells_of_both_sexes_are_pointed_out():
    assert "one X and others have two" in history(cohort({"f": {"Y": 0}, "m": {"X": 1, "Y": 1}}))[2]


@pytest.mark.parametrize("genome", [None, "hg38"])
def test_what_a_normal_man_has_is_no_event(genome):
    extras = {"Un_KI270742v1": 9, "6_GL000250v2_alt": 0, "1_KI270706v1_random": 4, "M": 40, "EBV": 0}
    man = {"X": 1, ("X", 2 * MB): 2, "Y": 1, ("Y", 2 * MB): 0} | extras
    adata = cohort({"normal": man, "tumour": man | {"8": 3}}, HUMAN | dict.fromkeys(extras, 10**5), genome)
    assert history(adata) == ("male", {("8", 1)}, "")


def test_a_womans_whole_x_counts():
    adata = cohort({"normal": {"Y": 0}, "tumour": {"Y": 0, ("X", 2 * MB): 3}})
    assert history(adata) == ("female", {("X", 1)}, "")


@pytest.mark.parametrize(("genome", "x", "y"), [(None, "20", "21"), ("mm10", "20", "21"), ("mm10", "23", "24")])
def test_a_mouses_numbered_sex_chromosomes_are_no_lost_autosomes(genome, x, y):
    lengths = {{"X": x, "Y": y}.get(name, name): length for name, length in MOUSE.items()}
    adata = cohort({"normal": {x: 1, y: 1}, "tumour": {x: 1, y: 1, "15": 3}}, lengths, genome)
    assert history(adata) == ("male", {("15", 1)}, "")


def test_a_last_chromosome_that_could_be_x_is_pointed_out():
    adata = cohort({"normal": {"20": 1}}, dict.fromkeys(map(str, range(1, 21)), 40 * MB))
    assert "If it is a male's X" in history(adata, sex="male")[2]


@pytest.mark.parametrize("genome", ["danRer11", "sacCer3", None])
def test_numbers_and_numerals_of_other_species_are_autosomes(genome):
    lengths = dict(chromosome_lengths(genome)) if genome else dict.fromkeys(map(str, range(1, 39)), 40 * MB)
    lost = {"X": 1} if genome == "sacCer3" else {"23": 1, "24": 1}
    adata = cohort({"normal": {}, "tumour": lost}, lengths, genome)
    assert history(adata) == ("female", {(name, -1) for name in lost}, "")
    assert set(cnb.get.branches(adata)["event"].str.partition(":")[0]) == {f"-{name}" for name in lost}


@pytest.mark.parametrize(
    ("extents", "options", "expected"),
    [
        ({"chr1": 5, "chr23": 5}, {}, {"chr23": "X"}),
        ({"23": 5, "24": 5, "30": 5}, {}, {}),
        ({"23": 5, "X": 5}, {}, {}),
        ({"23": 5, "24": 5}, {"build": "danRer10"}, {}),
        ({str(n): 5 for n in range(1, 40)}, {"numbers_x": True}, {"39": "X"}),
        ({str(n): 5 for n in range(1, 23)}, {"numbers_x": True}, {}),
        ({"NC_000008.11": 5, "NC_000023.11": 5}, {"build": "hg38"}, {"NC_000008.11": "8", "NC_000023.11": "X"}),
    ],
)
def test_standard_names(extents, options, expected):
    found = standard_names(extents, **{"build": None} | options)
    assert found == {name: name.removeprefix("chr") for name in extents} | expected


def test_the_second_stage_leaves_out_a_numbered_x():
    adata = cohort({f"g{i}": {"1": 1 + i % 3} for i in range(9)}, {"1": 40 * MB, "23": 40 * MB})
    cnb.tl.two_stage(adata, refine="off")
    assert list(adata.var["cnsbm_residual_bins"].isna()) == list(adata.var["chr"] == "23")


@pytest.mark.parametrize("build", ASSEMBLIES)
def test_every_assembly_has_bioframes_lengths(build):
    theirs = {name.removeprefix("chr"): length for name, length in bioframe.assembly_info(build).chromsizes.items()}
    theirs.pop("M")
    if build == "danRer11":
        assert (chromosome_lengths(build)["1"], list(chromosome_lengths(build))) == (59_578_282, list(theirs))
    else:
        assert chromosome_lengths(build) == theirs


@pytest.mark.parametrize(
    ("name", "build"),
    [("GRCh38.p14", "hg38"), ("T2T", "hs1"), ("T2T-CHM13v2.0", "hs1"), ("grcm39", "mm39"), ("ucsc.mm9", "mm9")],
)
def test_a_build_is_known_by_its_aliases(name, build):
    segments = pd.DataFrame({"sample": "s", "chr": ["chr1", "chrM", "chr6_x_alt"], "start": 1, "end": 900, "cn": 2})
    adata = cnb.io.read(segments, genome=name, bin_size=50 * MB)
    assert adata.uns["genome"] == build
    assert list(adata.var.groupby("chr", observed=True)["end"].max()) == [chromosome_lengths(build)["1"], 900, 900]


def test_a_name_that_is_no_build_is_not_passed_over(tmp_path):
    assert build_named("hg19.chrom.sizes") is None
    cohort({"g": {}}).write_h5ad(tmp_path / "cells.h5ad")
    with pytest.warns(UserWarning, match="'mm11' is none of hg19"):
        assert "genome" not in cnb.io.read(tmp_path / "cells.h5ad", genome="mm11").uns


def test_bins_of_another_build_are_told_when_read_and_in_the_report(tmp_path):
    cohort({"g": {"1": 3}}, dict(chromosome_lengths("mm9")), step=MB).write_h5ad(tmp_path / "cells.h5ad")
    with pytest.warns(UserWarning, match="not of mm10: one begins at 1:197,000,001.*ends at 195,471,971"):
        adata = cnb.io.read(tmp_path / "cells.h5ad", genome="mm10")
    cnb.io.write_report(adata, tmp_path / "report.html")
    assert "given as mm10, but the bins do not fit it" in (tmp_path / "report.html").read_text()


def test_events_in_t2t_are_named_by_its_bands():
    adata = cohort({"g": {("8", 44 * MB): 1, "Y": 0}}, dict(chromosome_lengths("hs1")), "T2T")
    history(adata)
    assert cnb.get.branches(adata)[["event", "region"]].to_numpy().tolist() == [["-8p", "8p"]]


AUTOSOMES = dict.fromkeys(map(str, range(1, 23)), 40 * MB)
FOUR = dict.fromkeys(AUTOSOMES, 4)


@pytest.mark.parametrize(
    ("groups", "sentences"),
    [
        ({"a": FOUR, "b": FOUR | {"1": 3}}, ["has doubled in the ancestor of all groups (bootstrap support 100%)"]),
        (
            dict.fromkeys("ab", dict.fromkeys(list(AUTOSOMES)[:19], 3) | dict.fromkeys("1234567", 4)),
            ["may have doubled in the ancestor of all groups, but the bootstrap support is only", "WGD?"],
        ),
        (
            {"a": FOUR | dict.fromkeys(list(AUTOSOMES)[:11], 8), "b": FOUR | dict.fromkeys(list(AUTOSOMES)[11:], 8)},
            ["2 separate, well supported genome doublings", "doubled in group a", "doubled in group b"],
        ),
    ],
)
def test_the_report_is_as_sure_of_a_doubling_as_its_support(tmp_path, groups, sentences):
    adata = cohort(groups, AUTOSOMES)
    cnb.tl.phylogeny(adata, groupby="group", sex="female")
    cnb.io.write_report(adata, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert [sentence for sentence in sentences if sentence not in page] == []
