"""The parts of the explorer that need no browser."""

import re
from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from helpers import snapshot
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import to_rgba_array

import cnblocks as cnb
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
@pytest.mark.parametrize("name", ["COPY_NUMBER", "RESIDUAL", "IMBALANCE", "CATEGORIES"])
def test_colour_blind_readers_can_tell_the_colours_apart(name, vision):
    palette = getattr(palettes, name)
    assert least_difference([*getattr(palette, "colours", palette), "white"], vision) > CLEARLY_DIFFERENT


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


def test_any_column_can_order_the_rows(analysed):
    analysed.obs["site/day"] = ["a", "b"] * 100
    assert cnb.pl.explore(analysed, groupby="site/day").html != cnb.pl.explore(analysed).html
