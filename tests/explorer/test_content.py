"""The parts of the explorer that need no browser."""

import re
from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from helpers import integers, snapshot
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import to_rgba_array
from states import state

import cnblocks as cnb
from cnblocks._adata.reading.coding import Coding
from cnblocks._common.words import percent
from cnblocks._drawing.pictures import RESIDUAL_CAP
from cnblocks._explorer import page, palettes
from cnblocks._explorer.sample import stratified_sample

# Machado, Oliveira and Fernandes 2009, at full severity. They apply to linear RGB.
VISION = {
    "normal": np.eye(3),
    "protanopia": [[0.152286, 1.052583, -0.204868], [0.114503, 0.786281, 0.099216], [-0.003882, -0.048116, 1.051998]],
    "deuteranopia": [[0.367322, 0.860646, -0.227968], [0.280085, 0.672501, 0.047413], [-0.011820, 0.042940, 0.968881]],
    "tritanopia": [[1.255528, -0.076749, -0.178779], [-0.078411, 0.930809, 0.147602], [0.004733, 0.691367, 0.303900]],
}
RGB_TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])
CLEARLY_DIFFERENT = 10  # in CIELAB units, of which about 2 can just be noticed


def least_difference(colours, vision):
    rgb = to_rgba_array(colours)[:, :3]
    linear = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    seen = np.clip(linear @ np.transpose(VISION[vision]), 0, 1)
    xyz = seen @ RGB_TO_XYZ.T / RGB_TO_XYZ.sum(axis=1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116).T
    lab = np.column_stack([116 * y - 16, 500 * (x - y), 200 * (y - z)])
    return min(np.linalg.norm(one - other) for one, other in combinations(lab, 2))


@pytest.mark.parametrize("vision", VISION)
@pytest.mark.parametrize("name", ["SAFE_COPY_NUMBER", "RESIDUAL", "SAFE_IMBALANCE", "CATEGORIES"])
def test_colour_blind_readers_can_tell_the_colours_apart(name, vision):
    palette = palettes.of_states(Coding(RESIDUAL_CAP, signed=True)) if name == "RESIDUAL" else getattr(palettes, name)
    colours = palette.colours.values() if isinstance(palette, palettes.Palette) else palette
    assert least_difference([*colours, "white"], vision) > CLEARLY_DIFFERENT


def test_that_check_rejects_a_red_and_a_green():
    assert least_difference(["#d62728", "#2ca02c"], "deuteranopia") < CLEARLY_DIFFERENT


@given(st.lists(st.integers(1, 300), min_size=1, max_size=8), st.integers(8, 500))
def test_a_sample_has_every_stratum_and_fills_its_room(sizes, most):
    strata = np.random.default_rng(0).permutation(np.repeat(np.arange(len(sizes)), sizes))
    chosen = stratified_sample(strata, most)
    assert len(set(chosen)) == len(chosen) == min(most, len(strata))
    assert set(strata[chosen]) == set(strata)


def test_a_small_subclone_is_sampled_whole():
    strata = np.repeat([0, 1], [100_000, 30])
    assert np.bincount(strata[stratified_sample(strata, 1000)]).tolist() == [970, 30]


def test_the_modules_can_share_one_scope_and_all_are_in_the_page():
    included = set()
    script = page._bundle("main.js", included)
    assert included == {module.name for module in (page._ASSETS / "js").iterdir()}
    # Two constants of one name are a syntax error, but a second function would silently replace the first.
    functions = Counter(re.findall(r"^(?:async )?function (\w+)", script, re.MULTILINE))
    assert functions.most_common(1)[0][1] == 1
    assert "</script" not in script.lower()


def test_the_file_and_the_notebook_get_one_page_and_the_anndata_is_unchanged(analysed, tmp_path):
    before = snapshot(analysed)
    cnb.io.write_explorer(analysed, tmp_path / "explore.html")
    assert cnb.pl.explore(analysed).html == (tmp_path / "explore.html").read_text(encoding="utf-8")
    assert snapshot(analysed) == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"path": "explore.pdf"}, "must end in .html"),
        ({"obs_annotations": "absent"}, "absent"),
        ({"groupby": "absent"}, "absent"),
        ({"layer": "absent"}, "absent"),
        ({"layer": "cnsbm_residual"}, "Leave `layer` out"),
        ({"max_cells": 0}, "max_cells"),
        ({"max_cells": 2}, "`max_cells` must be at least"),
    ],
)
def test_bad_arguments_leave_an_earlier_page_as_it_was(analysed, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "explore.html").write_text("earlier")
    with pytest.raises((ValueError, KeyError), match=message):
        cnb.io.write_explorer(analysed, **{"path": "explore.html"} | arguments)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"explore.html": "earlier"}


@pytest.fixture
def content(monkeypatch):
    """What a page would show, before it is packed."""
    monkeypatch.setattr("cnblocks.pl._explore.as_html", lambda content: content)
    return lambda adata, **arguments: cnb.pl.explore(adata, **arguments).html


def row_of(content, row):
    """The total copy numbers in a row of the page, with -1 for missing."""
    layer = content["layers"][0]
    runs = slice(*layer["offsets"][row : row + 2])
    values = [layer["values"][code].get("copies", [-1])[0] for code in layer["codes"][runs]]
    return np.repeat(values, np.diff(layer["starts"][runs], append=content["genome"]["nBins"])).tolist()


def test_any_column_can_order_the_rows(analysed, content):
    analysed.obs["site/day"] = ["b", "a"] * 100
    shown = content(analysed, groupby="site/day")
    assert list(analysed.obs.loc[shown["cells"], "site/day"]) == ["a"] * 100 + ["b"] * 100
    assert [(group["name"], group["nCells"]) for group in shown["groups"]] == [("a", 100), ("b", 100)]
    assert row_of(shown, 150) == integers(analysed[shown["cells"][150]].X)[0].tolist()


@pytest.mark.parametrize("mark", [("clone_status", "replicating"), ("clone_outlier", True), ("clone_scale", 2.0)])
@pytest.mark.parametrize("groupby", ["clone", "clone_sub"])
def test_only_typical_cells_shape_a_consensus_even_if_they_are_few(halves, content, groupby, mark):
    members = np.flatnonzero(halves.obs[groupby] == halves.obs[groupby].cat.categories[0])
    marked = halves.obs_names[members[3:]]
    halves.obs.loc[marked, mark[0]] = mark[1]
    halves.layers["state"][members[3:]] = 8
    shown = content(halves)
    row = halves.n_obs + 1 + (len(shown["groups"]) if groupby == "clone_sub" else 0)
    profiles = cnb.get.profiles(halves, groupby=groupby)
    assert row_of(shown, row) == list(profiles["state"][: halves.n_vars])
    assert np.median(row_of(shown, row)) == np.median(row_of(shown, halves.n_obs)) == 2


@pytest.fixture
def halves():
    """Clones, of which the first has two subclones that differ in bins 40 to 42."""
    adata = state("clones")
    is_moved = (adata.obs["clone"] == "0") & (np.arange(adata.n_obs) % 2 == 0)
    adata.obs["clone_sub"] = (adata.obs["clone"].astype(str) + np.where(is_moved, "_1", "_0")).astype("category")
    adata.layers["state"][is_moved, 40:43] += 3
    return adata


def test_the_differences_are_those_of_the_table(halves, content):
    shown, starts = content(halves), halves.var["start"].to_numpy()
    of_clone = cnb.get.differences(halves, group="1", capped=False)
    of_subclone = cnb.get.differences(halves, groupby="clone_sub", group="0_1", reference="0_0", capped=False)
    for item, table in ((shown["groups"][1], of_clone), (shown["subclones"][1], of_subclone)):
        found = sorted(
            (starts[each["bins"][0]], each["own"], each["usual"], each["share"], each["shareOfOthers"])
            for each in item["differences"]
        )
        table = table.astype({"state": str, "reference_state": str})
        table[["frequency", "reference_frequency"]] = table[["frequency", "reference_frequency"]].map(percent)
        columns = ["start", "state", "reference_state", "frequency", "reference_frequency"]
        assert found == sorted(table[columns].itertuples(index=False, name=None))
    assert shown["subclones"][1]["differences"][0]["bins"] == [40, 43]
    assert [subclone["parent"] for subclone in shown["subclones"]] == [0, 0, 1, 2]


def test_a_subclone_stays_with_the_clone_that_has_most_of_its_cells(halves, content):
    halves.obs.loc[halves.obs_names[halves.obs["clone_sub"] == "0_1"][0], "clone"] = "2"
    assert [subclone["parent"] for subclone in content(halves)["subclones"]] == [0, 0, 1, 2]


def test_a_sample_has_each_status_even_of_a_single_cell(content):
    adata = state("clones")
    rare = adata.obs_names[adata.obs["clone"] == "0"][:3]
    adata.obs.loc[rare, "clone_status"] = ["replicating", "doublet", "noisy"]
    assert set(rare) < set(content(adata, max_cells=6)["cells"])


def test_a_bar_of_numbers_has_each_rows_own_value(halves, content):
    halves.obs["reads"] = np.arange(halves.n_obs) * 10
    shown = content(halves, obs_annotations="reads")
    bar = shown["bars"][-1]
    assert [int(bar["values"][code]["text"]) for code in bar["codes"]] == list(halves.obs["reads"][shown["cells"]])
