"""The figures that both pages give for print, and their colours."""

import base64
import io
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from helpers import profiles_as_cells
from PIL import Image

import cnblocks as cnb


def texts_of(svg):
    return [text.text for text in svg.findall(".//{*}text")]


def pixels_of(png):
    return np.asarray(Image.open(io.BytesIO(png)).convert("RGB"))


def common_colours(pixels, least_share):
    colours, counts = np.unique(pixels.reshape(-1, 3), axis=0, return_counts=True)
    return set(map(tuple, colours[counts > least_share * counts.sum()].tolist()))


def test_the_png_is_for_print_whatever_the_window_and_the_cursor(page, open_page, results):
    png = page.go_to("bins=0-4&rows=30-60").saved("#save-png")
    picture = Image.open(io.BytesIO(png))
    assert picture.info["dpi"] == pytest.approx((300, 300), abs=0.1)
    assert picture.width / 300 * 25.4 == pytest.approx(180, abs=0.1)
    pixels = pixels_of(png)
    assert all((margin == 255).all() for margin in (pixels[:30], pixels[-30:], pixels[:, :30], pixels[:, -30:]))
    assert common_colours(pixels, 0.2) == {(255, 255, 255), (0xFD, 0xCC, 0x8A)}  # paper, and three copies

    on_screen = page.picture()
    page.page.focus("#heatmap")
    page.press("Space")
    assert (page.picture() != on_screen).any()
    assert page.saved("#save-png") == png
    on_phone = open_page(results / "annotated.html", "#bins=0-4&rows=30-60", on_phone=True).settled()
    assert pixels_of(on_phone.saved("#save-png")).shape == pixels.shape


def test_the_svg_has_real_text_with_the_event_and_the_warning_of_a_sample(explore, cohort):
    page = explore(cohort, max_cells=60, obs_annotations="site", title="<b>t\x0b&")
    page.search("clone 1")
    page.listed("Differences").first.get_by_role("button").click()
    svg = page.svg()
    words = " ".join(texts_of(svg))
    assert page.text("#message") in words
    assert "The rows are a sample of 60 cells out of 190" in words
    assert {"<b>t &", "<b>liver", "Clone:"} <= set(texts_of(svg))
    assert svg.get("width") == "180mm"
    assert {each.tag.partition("}")[2] for each in svg.iter()} == {
        "svg",
        "g",
        "clipPath",
        "rect",
        "path",
        "text",
        "image",
    }

    heatmap = svg.find(".//{*}image")
    pixels = pixels_of(base64.b64decode(heatmap.get("{http://www.w3.org/1999/xlink}href").partition(",")[2]))
    inches = float(heatmap.get("width")) / float(svg.get("viewBox").split()[2]) * 180 / 25.4
    assert pixels.shape[1] / inches == pytest.approx(300, abs=0.5)


@pytest.mark.parametrize(
    ("layer", "figure"), [("total", "heatmap_1"), ("alleles", "heatmap_2"), ("residual", "variation_2")]
)
def test_both_pages_have_the_same_colours(open_page, results, layer, figure):
    explorer = open_page(results / "explore.html", f"#layer={layer}&bins=0-180").settled()
    in_explorer = common_colours(explorer.picture(), 0.005)
    in_report = common_colours(
        pixels_of(open_page(results / "report.html").saved(f"[download='{figure}.png']")), 0.0005
    )
    assert len(in_explorer) >= 3
    assert in_explorer <= in_report


def test_every_figure_of_the_report_can_be_saved_for_print(open_page, results):
    report = open_page(results / "report.html")
    names = [link.get_attribute("download") for link in report.page.locator(".picture a").all()]
    assert len(names) == report.page.locator("img").count()
    assert " ".join(names) == (
        "heatmap_1.png heatmap_2.png phylogeny_1.svg prevalence_1.svg prevalence_2.svg clusters_1.svg "
        "variation_1.png variation_2.png quality_1.svg"
    )
    for name in names:
        saved = report.saved(f"[download='{name}']")
        if name.endswith(".svg"):
            assert len(texts_of(ElementTree.fromstring(saved))) > 5
        else:
            picture = Image.open(io.BytesIO(saved))
            assert picture.info["dpi"] == pytest.approx((300, 300), abs=0.1)
            assert picture.width / 300 * 25.4 >= 180


def saved_figure(adata, open_page, folder, name, **options):
    cnb.io.write_report(adata, folder / "report.html", groupby="group", **options)
    return ElementTree.fromstring(open_page(folder / "report.html").saved(f"[download='{name}.svg']"))


def test_a_short_branch_keeps_its_longest_events_and_counts_the_others(open_page, tmp_path):
    """The events of the short branches get shorter along the genome, and the longest have the longest names."""
    adata = profiles_as_cells({"a": (5, {}), "b": (5, {}), "far": (5, {})})
    for number in range(7):
        adata.X[:10, 20 * (15 - number) + 2 : 20 * (15 - number) + 18 - 2 * number] = 3  # on 16, 15 and so on
        adata.X[:5, 20 * (7 - number) + 2 : 20 * (7 - number) + 18 - 2 * number] = 1  # on 8, 7 and so on
    adata.X[10:, 321::2] = 3
    cnb.tl.phylogeny(adata, groupby="group", sex="female", doublings="none")
    texts = texts_of(saved_figure(adata, open_page, tmp_path, "phylogeny_1"))
    for sign, longest in (("+", 16), ("-", 8)):
        first = next(place for place, text in enumerate(texts) if text.startswith(f"{sign}{longest}:"))
        written = re.findall(r"^[+-](\d+):", "\n".join(texts[first:]).partition(" more")[0], re.MULTILINE)
        assert written == [str(longest - number) for number in range(len(written))]
        assert f"+{7 - len(written)} more" in texts[first + len(written) :]


def test_no_clone_looks_like_the_ancestors_in_the_muller_plot(open_page, tmp_path):
    adata = profiles_as_cells(
        {name: (4, {"1": 3, "2": 3 - number // 4, str(number + 3): 1}) for number, name in enumerate("abcdefgh")}
    )
    adata.obs["group"], adata.obs["day"] = pd.Categorical(adata.obs["group"]), np.arange(32) % 2
    cnb.tl.phylogeny(adata, groupby="group", sex="female")
    svg = saved_figure(adata, open_page, tmp_path, "prevalence_2", by="day")
    assert "#7f7f7f" in adata.uns["group_colors"]
    bands = [group for group in svg.findall(".//{*}g") if "PolyCollection" in group.get("id", "")]
    fills = [re.search(r"fill: (url|#\w+)", ElementTree.tostring(band, encoding="unicode"))[1] for band in bands]
    assert set(fills) == {"url", *adata.uns["group_colors"]}  # an ancestor's fill is a pattern


def test_the_rna_section_tells_a_doubtful_match_from_a_sure_one(open_page, tmp_path):
    dna = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    rna = cnb.datasets.simulate_rna(dna, 200)
    cnb.tl.match_rna(rna, dna, groupby="true_clone")
    rna.obs["clone_probability"] = np.where(rna.obs["clone"] == "clone0", 0.6, 0.999)
    n_doubtful, n_labelled = (rna.obs["clone"] == "clone0").sum(), rna.obs["clone"].notna().sum()
    cnb.io.write_report(dna, tmp_path / "report.html", groupby="true_clone", rna=rna)
    section = open_page(tmp_path / "report.html").page.locator("#rna")
    rows = [row.locator("td").all_text_contents() for row in section.locator("tbody tr").all()]
    assert [row[-2:] for row in rows[:3]] == [["0.60", "100%"], ["0.99", "0%"], ["0.99", "0%"]]
    assert f"that of {n_doubtful} cells" in section.inner_text()
    wrong = re.search(r"about ([\d.]+)% of the labels are wrong", section.inner_text())[1]
    assert float(wrong) == pytest.approx(39.9 * n_doubtful / n_labelled + 0.1, abs=0.06)
