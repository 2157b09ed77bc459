"""The explorer as a reader uses it, in headless Chromium. Every test fails on a console error or a request."""

import re

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import as_anndata, integers, profiles_as_cells
from matplotlib.colors import to_rgb

import cnblocks as cnb

pytestmark = pytest.mark.usefixtures("remembered")
HOSTILE = "</script><b>&x"
FORMULA = '=SUM(1,"2")'
FOCAL_BINS = (400, 403)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """A tumour with alleles, gaps, an amplification above the cap and awkward names, and the path of its page."""
    adata = cnb.datasets.simulate(120, 920, n_clones=3, alleles=True, missing=0.1, missing_alleles=0.1, rng=5)
    adata.obs_names = [HOSTILE, FORMULA, *adata.obs_names[2:]]
    adata.obs["<i>site"] = ["<u>liver", "lung"] * 60
    for matrix, value in ((adata.X, 25), (adata.layers["allele_a"], 24), (adata.layers["allele_b"], 1)):
        matrix[:, slice(*FOCAL_BINS)] = value
    del adata.layers["state"]
    cnb.tl.cnsbm(adata, n_cell_clusters=3, n_bin_clusters=16, refine="off")
    cnb.tl.decompose(adata)
    cnb.tl.clones(adata)
    cnb.tl.phylogeny(adata)
    path = tmp_path_factory.mktemp("explorer") / "explore.html"
    genes = pd.DataFrame({"chr": ["8"], "start": [128_747_680], "end": [128_753_674], "gene": ["MYC"]})
    cnb.io.write_explorer(adata, path, obs_annotations="<i>site", genes=genes, title="</title><b>t")
    return adata, path


@pytest.fixture
def tumour(written):
    return written[0]


@pytest.fixture
def reader(written, open_page):
    return open_page(written[1]).settled()


def place_of(var, first, last=None):
    """Bins as the page names them."""
    return f"chr{var['chr'].iloc[first]}:{var['start'].iloc[first]:,}-{var['end'].iloc[last or first]:,}"


def as_shown(value, form="{}"):
    return "missing" if np.isnan(value) else form.format(int(value)).replace("+0", "0")


def test_hovered_values_are_those_of_the_anndata(reader, tumour):
    rng = np.random.default_rng(0)
    bin_named = {place_of(tumour.var, place): place for place in range(tumour.n_vars)}
    seen = set()
    for layer, address in (("residual", "bins=0-920"), ("primary", "bins=398-405&rows=30-60")):
        reader.go_to(f"{address}&layer={layer}")
        for across, down in rng.uniform(0.01, 0.99, (30, 2)):
            facts = reader.hover(across, down)
            cell, place = tumour.obs_names.get_loc(facts["Cell"]), bin_named[facts["Position"]]
            a, b = (tumour.layers[name][cell, place] for name in ("allele_a", "allele_b"))
            assert facts["Copy number"] == as_shown(tumour.X[cell, place])
            assert facts["Alleles A|B"] == ("missing" if np.isnan(a) else f"{a:.0f}|{b:.0f}")
            assert facts["Clone"] == tumour.obs["clone"].iloc[cell]
            assert facts["<i>site"] == tumour.obs["<i>site"].iloc[cell]
            stored = float(tumour.layers[f"cnsbm_{layer}"][cell, place])
            form = "{:+d}" if layer == "residual" else "{} or more" if stored == 11 else "{}"
            assert facts[layer.capitalize()] == as_shown(stored, form)
            seen.add((facts["Copy number"], facts["Alleles A|B"]))
    assert {("missing", "missing"), ("2", "missing"), ("2", "1|1"), ("25", "24|1")} <= seen


@pytest.mark.parametrize(
    ("is_safe", "shades"),
    [(False, "#3182bd #9ecae1 #cccccc #fdcc8a #d4b9da"), (True, "#2f7fc1 #92c5f0 #d6d6d6 #fdd07a #111111")],
)
def test_what_is_drawn_is_what_hovering_tells(reader, is_safe, shades):
    colours = dict(zip(["0", "1", "2", "3", "25"], shades.split(), strict=True)) | {"missing": "#ffffff"}
    reader.go_to("bins=395-405&rows=10-16").page.set_checked("#safe-colours", is_safe)
    picture = reader.picture()
    seen = set()
    for down in (np.arange(6) + 0.5) / 6:
        for across in (np.arange(10) + 0.5) / 10:
            seen.add(value := reader.hover(across, down)["Copy number"])
            pixel = picture[int(down * picture.shape[0]), int(across * picture.shape[1])]
            assert pixel / 255 == pytest.approx(to_rgb(colours[value]))
    assert {"2", "25"} <= seen


def test_the_wheel_zooms_around_the_pointer_and_dragging_pans(reader):
    mouse = reader.page.mouse
    before = reader.hover(0.301, 0.404)
    mouse.wheel(0, -500)
    reader.page.locator("#view", has_not_text="Whole genome").wait_for()
    top, bottom = reader.rows()
    assert bottom - top in (30, 31)
    assert reader.hover(0.301, 0.404) == before

    reader.drag(reader.point(0.301, 0.404), reader.point(0.6, 0.7))
    assert reader.rows()[0] < top
    assert reader.facts()["Cell"] == before["Cell"]
    reader.page.click("#show-all")
    assert reader.text("#view") == "Whole genome, rows 1 to 120"


def test_a_dragged_box_becomes_the_view(reader, tumour):
    reader.page.check("[name=tool][value=zoom]")
    reader.drag(reader.point(10.5 / 920, 20.5 / 120), reader.point(50.5 / 920, 39.5 / 120))
    assert re.fullmatch(r"chr1:[\d,-]+, rows 21 to 40", reader.text("#view"))
    assert reader.hover(0.001, 0.5)["Position"] in [place_of(tumour.var, place) for place in (9, 10, 11)]


def test_a_search_finds_genes_bands_regions_and_cells(reader, tumour):
    def overlapping(chromosome, start, end):
        var = tumour.var
        bins = np.flatnonzero((var["chr"] == chromosome) & (var["start"] <= end) & (var["end"] >= start))
        return place_of(var, bins[0], bins[-1])

    myc = overlapping("8", 128_747_680, 128_753_674)
    assert reader.search("myc") == f"MYC: {myc}"
    assert reader.hover(0.5, 0.5)["Position"] == myc
    assert reader.search("17p13") == f"17p13: {overlapping('17', 1, 10_700_000)}"
    assert reader.search("chr3:20-30.5 Mb").endswith(overlapping("3", 20e6, 30.5e6))
    assert reader.search("X:1,000,000-9,000,000").endswith(overlapping("X", 1e6, 9e6))
    assert reader.search(tumour.obs_names[77]) == f"Found {tumour.obs_names[77]}."
    assert reader.facts("#panel")["Clone"] == tumour.obs["clone"].iloc[77]

    view = reader.text("#view")
    assert reader.search("chr3:30-20").endswith("ends before it starts.")
    assert reader.search("chr3:900-901Mb").startswith("No bin")
    assert reader.search("8q99") == "Chromosome 8 has no such band."
    assert reader.search("BRCA9").startswith("Nothing matches BRCA9.")
    assert reader.text("#view") == view


@pytest.mark.parametrize(
    ("same_as", "queries"),
    [
        ("chr8:120000000-130000000", ["chr8 120-130Mb", "8 120 Mb - 130 Mb", "chr8 120 130 Mb", "+8:120.0-130.0Mb"]),
        ("chr8:120000000-130000000", ["chr8\t119999999\t130000000\tMYC\t0\t+", "chr8:120,000,000..130,000,000"]),
        ("chr8:122500001-146364022", ["8q24.13-8q24.3", "8q24.13-q24.3", "chr8q24.13 to 24.3", "8q24.3-8q24.13"]),
        ("clone 1", ["Clone1", "clone_1", "CLONE-1"]),
    ],
)
def test_a_search_takes_the_ways_in_which_people_write(reader, same_as, queries):
    def found(query):
        reader.go_to(f"rows=0-120&query={len(seen)}").search(query)
        seen.append((reader.text("#view"), reader.text("#message").rpartition(": ")[2]))

    seen = []
    for query in (same_as, *queries):
        found(query)
    assert seen == [seen[0]] * len(seen)
    assert seen[0][0] != "Whole genome, rows 1 to 120"


def test_a_line_of_a_bed_file_counts_from_zero(reader, tumour):
    chromosome, start, end = tumour.var.iloc[300][["chr", "start", "end"]]
    assert reader.search(f"chr{chromosome}\t{start - 1}\t{end}\tmine") == f"mine: {place_of(tumour.var, 300)}"
    assert reader.search("8q24-9q21") == "Both ends of a range of bands must lie on one chromosome."


def test_a_page_without_genes_says_how_to_add_them(page):
    assert "This page has no genes" in page.search("MYC")
    assert all(way in page.search("CELL") for way in ("--genes", "genes="))  # also a part of many cells' names
    assert page.page.evaluate("document.getElementById('status').scrollWidth <= innerWidth")


def test_back_undoes_a_jump_and_keeps_the_selection(reader):
    def seen():
        return [reader.text(part).partition(" selected")[0] for part in ("#message", "#panel h2")], reader.rows()

    views = [seen()]
    for jump in (lambda: reader.search("8q24"), lambda: reader.click("Clone 1")):
        jump()
        views.append(seen())
    reader.listed("Differences").first.get_by_role("button").click()
    reader.click("Zoom in")  # is no jump
    last = seen()
    reader.click("Select its cells")
    selected = reader.selected_cells()
    reader.page.wait_for_url(lambda url: "selected=" in url)  # what is no jump reaches the history after a pause
    for view in reversed(views):
        reader.page.go_back()
        assert seen() == view
    assert reader.text("#view").startswith("Whole genome, rows 1 to 120")
    assert reader.selected_cells() == selected
    for _ in views:
        reader.page.go_forward()
    assert seen() == last


def test_names_stay_text(reader):
    assert reader.search(HOSTILE) == f"Found {HOSTILE}."
    assert reader.text("#panel h2") == HOSTILE
    assert reader.facts("#panel")["<i>site"] == "<u>liver"
    assert reader.page.title() == reader.text("h1") == "</title><b>t"
    assert reader.page.locator("b, i, u").count() == 0


def test_a_clone_lists_its_events_and_an_event_leads_to_its_place(reader, tumour):
    events = cnb.get.branches(tumour)
    clone = next(name for name in tumour.obs["clone"].cat.categories if name in set(events["branch"]))
    events = events[events["branch"] == clone].sort_values("length", ascending=False, kind="stable")
    reader.page.get_by_role("button", name=f"Clone {clone}", exact=True).click()
    assert reader.facts("#panel")["Cells"] == str((tumour.obs["clone"] == clone).sum())
    links = reader.page.locator("#panel h3:text('Events on its branch') + ul button")
    assert [text.split(",")[0] for text in links.all_text_contents()] == list(events["event"])

    links.first.click()
    longest = events.iloc[0]
    assert reader.text("#message").endswith(f"chr{longest['chrom']}:{longest['start']:,}-{longest['end']:,}")
    assert reader.hover(0.5, 0.5)["Position"].startswith(f"chr{longest['chrom']}:")


def test_a_group_without_a_tree_lists_its_differences_as_the_table_does(explore, tumour):
    reader = explore(tumour, groupby="true_clone", alleles=False)
    reader.page.get_by_role("button", name="Group clone1", exact=True).click()
    table = cnb.get.differences(tumour, groupby="true_clone", group="clone1", capped=False)
    first = table.iloc[0]
    entries = reader.page.locator("#panel h3:text('Differences from all other cells') + ul li")
    assert entries.count() == len(table)
    assert f"CN {first['reference_state']} → {first['state']}" in entries.first.inner_text()
    assert f"{first['n_bins']} bins, in {first['frequency']:.0%} of its cells" in entries.first.inner_text()


def test_clicks_choose_a_branch_and_a_cell(reader, tumour):
    figure = reader.page.locator("#figure").bounding_box()
    clone = reader.hover(0.5, 0.01)["Clone"]
    middle_of_clone = (tumour.obs["clone"] == clone).sum() / 2 / tumour.n_obs
    reader.page.mouse.click(figure["x"] + 94, reader.point(0, middle_of_clone)[1])
    assert reader.text("#panel h2") == f"Clone {clone}"

    x, y = reader.point(0, 1)
    below_heatmap = {"x": x, "y": y + 5, "width": 800, "height": 80}
    of_clone = reader.page.screenshot(clip=below_heatmap)
    cell = reader.hover(0.5, 0.02)["Cell"]
    reader.page.mouse.click(*reader.point(0.5, 0.02))
    assert reader.text("#panel h2") == cell
    assert reader.page.screenshot(clip=below_heatmap) != of_clone


def test_selected_cells_are_saved_as_csv(reader, tumour):
    assert reader.page.is_disabled("#save-csv")
    hovered = [reader.hover(0.5, (row + 0.5) / 120)["Cell"] for row in range(10, 15)]
    reader.page.check("[name=tool][value=select]")
    reader.drag(reader.point(0.2, 10.5 / 120), reader.point(0.4, 14.5 / 120))
    assert [row["cell"].removeprefix("'") for row in reader.selection()] == hovered

    reader.drag(reader.point(0.2, 0.001), reader.point(0.2, 0.999))
    saved = {row["cell"]: row["Clone"] for row in reader.selection()}
    assert saved == tumour.obs["clone"].rename({FORMULA: f"'{FORMULA}"}).to_dict()


def test_the_address_takes_a_colleague_to_the_same_view(reader, written, open_page):
    reader.search("8q24")
    reader.search("clone 1")
    reader.page.get_by_role("button", name="Select its cells").click()
    reader.page.check("[name=layer][value=alleles]")
    reader.page.wait_for_url(re.compile("alleles"))
    colleague = open_page(written[1], reader.page.evaluate("location.hash"))
    for part in ("#view", "#panel"):
        assert colleague.text(part) == reader.text(part)
    np.testing.assert_array_equal(colleague.picture(), reader.picture())

    colleague.go_to("bins=5-1e9&rows=x&layer=<b>&chosen=cell-999&mark=1.5-2&selected=9-3_")
    assert colleague.text("#view") == "Whole genome, rows 1 to 120"


def test_it_works_by_keyboard_alone(reader, tumour):
    press = reader.press
    press("+", "+", "Shift+ArrowRight")
    assert reader.rows() in ((45, 75), (45, 76))
    first = reader.facts()
    assert first["Position"] == place_of(tumour.var, 461)
    press("Space", "Shift+ArrowDown")
    second = reader.facts()
    assert second["Cell"] in reader.page.text_content("#spoken")
    press("Space", "Enter", "4")
    assert reader.text("#panel h2") == second["Cell"]
    assert reader.page.is_checked("[name=layer][value=residual]")
    assert [row["cell"] for row in reader.selection()] == [first["Cell"], second["Cell"]]

    press("0", "/", "X", "Enter")
    assert reader.text("#view").startswith("chrX:")


def test_a_mixed_region_is_named_as_such(explore):
    adata = profiles_as_cells({"a": (40, {"1": 3}), "b": (35, {"1": 4}), "c": (25, {})})
    adata.X[40:75, 10:20] = 2
    cnb.tl.clones(adata, n_clones=1)
    reader = explore(adata)
    assert reader.hover(0.01, 0.5)["Consensus of its clone"] == "mixed"
    assert reader.hover(0.5, 0.5)["Consensus of its clone"] == "2"
    reader.search("clone 0")
    assert "Mixed regions, without a consensus" in reader.text("body")


def test_a_rare_event_shows_however_the_view_lies(explore):
    """A pixel covers 5 cells and 4 bins, and the event 3 cells and 2 bins."""
    states = np.full((2500, 4000), 2, dtype=np.int8)
    states[1201:1204, 2002:2004] = 0
    adata = as_anndata(states, ("1",))
    reader = explore(adata)
    blueness = []
    for shift in (0, 1, 2.5, 3, 4.2):
        picture = reader.go_to(f"bins={shift}-{3990 + shift}&rows={shift}-{2490 + shift}").picture()
        excess = picture[..., 2] - picture[..., 0]
        assert excess.max() > 30
        blueness.append(excess.sum())
    assert max(blueness) < 2 * min(blueness)


def test_a_sample_holds_every_clone_and_says_that_it_is_one(explore, tumour):
    reader = explore(tumour, max_cells=20)
    assert "a sample of 20 cells" in reader.text("#summary")
    saved = reader.go_to("selected=0-20").selection()
    assert {row["Clone"] for row in saved} == set(tumour.obs["clone"])
    assert "only a sample" in reader.search("absent")


def test_a_bare_matrix_of_bulk_samples_is_shown_in_its_order(explore, blocks):
    bare = ad.AnnData(blocks.X)
    reader = explore(bare, bulk=True)
    facts = reader.hover(7.5 / 120, 3.5 / 90)
    assert facts == {"Sample": "3", "Bin": "7", "Copy number": str(integers(blocks.X)[3, 7])}
    assert reader.page.locator("[name=layer]").count() == 1


def test_a_tree_of_cells_orders_the_rows(explore, tumour):
    tumour = tumour[2:].copy()
    cnb.tl.phylogeny(tumour, cells=True, key_added="cells")
    tips = re.findall(r"[(,]'?([^(),:']+)", tumour.uns["cells"]["newick"])
    in_newick = [name for name in tips if name in tumour.obs_names]
    assert len(in_newick) > 100
    saved = explore(tumour, tree="cells").go_to(f"selected=0-{len(in_newick)}").selection()
    assert [row["cell"] for row in saved] == in_newick


def test_it_runs_in_the_frame_that_a_notebook_shows(open_page, tumour, tmp_path):
    page = cnb.pl.explore(tumour, height=600)
    (tmp_path / "notebook.html").write_text(f'<meta charset="utf-8">{page._repr_html_()}', encoding="utf-8")
    frame = open_page(tmp_path / "notebook.html").page.frame_locator("iframe")
    frame.locator("#figure[aria-busy=false]").wait_for()
    frame.locator("#search").fill(HOSTILE)
    frame.locator("#search").press("Enter")
    assert frame.locator("#panel h2").inner_text() == HOSTILE
