import base64
import io
import re
from html.parser import HTMLParser

import anndata as ad
import matplotlib
import numpy as np
import pandas as pd
import pytest
from helpers import as_anndata, round_trip, snapshot
from matplotlib import pyplot
from PIL import Image

import cnblocks as cnb

pytestmark = pytest.mark.usefixtures("remembered")
HOSTILE = "<b>&x"
LEAST_FIT = {"n_cell_clusters": 2, "n_bin_clusters": 3, "refine": "off"}


class Page(HTMLParser):
    """The text, the rows of the tables and the pictures of each section. The top is the section ''."""

    def __init__(self, path):
        super().__init__()
        self.section, self.tags, self.text, self.rows, self.pictures = "", set(), {"": ""}, {"": []}, {"": []}
        self.cell = None
        self.feed(path.read_text(encoding="utf-8"))
        self.text = {name: " ".join(text.split()) for name, text in self.text.items()}

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag == "section":
            self.section = dict(attributes)["id"]
            self.text[self.section], self.rows[self.section], self.pictures[self.section] = "", [], []
        elif tag == "tr":
            self.rows[self.section].append([])
        elif tag in ("td", "th"):
            self.cell = ""
        elif tag == "img":
            png = base64.b64decode(dict(attributes)["src"].removeprefix("data:image/png;base64,"))
            self.pictures[self.section].append(np.asarray(Image.open(io.BytesIO(png)).convert("RGB")))

    def handle_endtag(self, tag):
        if tag in ("td", "th"):
            self.rows[self.section][-1].append(" ".join(self.cell.split()))
            self.cell = None

    def handle_data(self, data):
        self.text[self.section] += data
        if self.cell is not None:
            self.cell += data


@pytest.fixture
def report(tmp_path):
    def write(adata, **options):
        cnb.io.write_report(adata, tmp_path / "report.html", **options)
        return Page(tmp_path / "report.html")

    return write


@pytest.fixture(scope="module")
def _tumour():
    """20 normal cells, 60 with +8q and -13 of which five are doubled, and 40 that also have -17p."""
    lengths = {"1": 249, "8": 146, "13": 115, "17": 81}
    bins = pd.DataFrame([(c, i * 10**6 + 1, (i + 1) * 10**6) for c, n in lengths.items() for i in range(n)])
    chromosome, start = bins[0].to_numpy(), bins[1].to_numpy()
    states = np.full((120, len(bins)), 2)
    states[20:] += (chromosome == "8") & (start > 45e6)
    states[20:] -= chromosome == "13"
    states[80:] -= (chromosome == "17") & (start < 23e6)
    states[20:25] *= 2
    table = pd.DataFrame(states.T, bins.astype(str).agg("_".join, axis=1), [HOSTILE, *map("c{}".format, range(1, 120))])
    adata = cnb.io.read(table.rename_axis("bin").reset_index(), genome="hg19")
    adata.obs["<i>site"] = np.where(np.arange(120) < 70, "<script>alert(1)</script>", "$x^$")
    cnb.tl.cnsbm(adata, n_cell_clusters=4, n_bin_clusters=4, refine="quick")
    cnb.tl.decompose(adata)
    cnb.tl.clones(adata)
    cnb.tl.phylogeny(adata)
    return adata


@pytest.fixture
def tumour(_tumour):
    return _tumour.copy()


def test_a_report_opens_with_the_answer(tumour, report):
    page = report(tumour)
    assert "3 clones in 120 cells" in page.text[""]
    assert [[row[0], row[1], row[-1]] for row in page.rows[""][1:4]] == [
        ["0", "60", "No event on its branch: it has the profile of the ancestor of 1"],
        ["1", "40", "On its branch: -17p"],
        ["2", "20", "Normal cells"],
    ]
    assert page.rows[""][4] == ["Common to all tumour clones (truncal): -13 +8q"]
    assert list(page.text)[1:] == [
        "heatmap",
        "phylogeny",
        "instability",
        "differences",
        "clusters",
        "variation",
        "quality",
        "input",
        "methods",
    ]
    # Against the normal cells, the trunk would stand here too.
    assert [row[3:] for row in page.rows["differences"][1:]] == [["2", "1", "92%", "0%"], ["1", "2", "100%", "0%"]]
    assert [row[:4] for row in page.rows["quality"][1:4]] == [
        ["0", "60", "0", "5"],
        ["1", "40", "0", "0"],
        ["2", "20", "20", "0"],
    ]
    assert "Its starts count from 1, as detected from the coordinates." in page.text["input"]
    assert all(words in page.text["methods"] for words in (f"cnblocks {cnb.__version__}", "2506.22963", "(at most 4)"))


def test_prevalence_and_genes_have_their_values(tumour, report):
    genes = pd.DataFrame({"gene": ["TP53", "MYC"], "chrom": ["17", "8"], "start": [7_565_097, 128_747_680]})
    page = report(tumour, by="<i>site", genes=genes.assign(end=genes["start"] + 6000))
    assert page.rows["genes"][1:] == [["MYC", "8q24.21", "3", "3", "2"], ["TP53", "17p13.1", "2", "1", "2"]]
    assert page.rows[""][2][-1] == "On its branch: -17p (TP53)"
    assert page.rows["prevalence"][0][1] == "$x^$ (n=50)"
    assert [row[1].split()[0] for row in page.rows["prevalence"][1:]] == ["20%", "80%", "0%"]
    assert page.tags.isdisjoint({"b", "i", "script"})


def test_of_many_genes_the_changed_loci_are_listed(tumour, report):
    genes = tumour.var.assign(gene=[f"g{i}" for i in range(tumour.n_vars)])
    rows = report(tumour, genes=genes).rows["genes"]
    assert ["g510, g511, g512 and 20 more", "17p", "2", "1", "2"] in rows


def test_a_browser_shows_it_without_the_network_and_names_as_text(tumour, browser, tmp_path):
    cnb.tl.rename_clones(tumour, {"0": '"><img src=//x.invalid>'})
    cnb.io.write_report(tumour, path := tmp_path / "report.html", by="<i>site", title="</title><b>t")
    errors, requests = [], []
    page = browser.new_page(viewport={"width": 1280, "height": 800}, offline=True)
    page.on("console", lambda message: errors.append(message.text) if message.type == "error" else None)
    page.on("pageerror", errors.append)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 7
    assert page.get_by_text(HOSTILE, exact=True).is_visible()
    assert page.locator("b, i, script").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 1280
    assert 1 < len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) < 8
    assert errors == []
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]


@pytest.mark.slow
def test_it_shows_whatever_results_there_are(analysed, report, tmp_path):
    cnb.tl.phylogeny(analysed, cells=True, key_added="cells")
    analysed.obs["day"] = np.arange(200) % 3
    page = report(round_trip(analysed, tmp_path, "zarr"), by="day")
    counts = {name: len(pictures) for name, pictures in page.pictures.items() if pictures}
    assert counts == {
        "heatmap": 1,
        "phylogeny": 2,
        "prevalence": 2,
        "instability": 2,
        "clusters": 1,
        "variation": 3,
        "survival": 2,
        "quality": 1,
    }
    assert "A second fit" in page.text["methods"]


def test_fewer_results_give_a_shorter_report(report):
    adata = cnb.datasets.simulate(40, 230, n_clones=2)
    assert list(report(adata).text) == ["", "input"]
    assert "2 groups in 40 cells" in report(adata, groupby="true_clone").text[""]
    cnb.tl.cnsbm(adata, key_added="other", **LEAST_FIT)
    page = report(adata)
    assert "2 clusters in 40 cells" in page.text[""]
    assert "where the others have" in page.text[""]
    assert "tl.decompose" in page.text["variation"]
    cnb.tl.clones(adata, key_added="lineage")
    assert "2 clones in 40 cells" in report(adata).text[""]


def test_it_follows_subsets_and_regrouped_clones(tumour, report):
    part = tumour[20:100]
    page = report(part)
    assert [row[:2] for row in page.rows[""][1:3]] == [["0", "60"], ["1", "20"]]
    assert "That fit used 120 cells" in page.text["methods"]
    assert part.is_view
    tumour.obs["clone"] = tumour.obs["clone"].map({"0": "tumour", "1": "tumour", "2": "normal"}).astype("category")
    page = report(tumour)
    assert "2 clones in 120 cells" in page.text[""]
    assert "left out" in page.text["phylogeny"]
    assert "regrouped by hand afterwards" in page.text["methods"]


def test_results_of_the_first_release_get_a_report(format_1, report):
    adata = ad.read_h5ad(format_1 / "result.h5ad")
    page = report(adata)
    assert f"{adata.obs['clone'].nunique()} clones in {adata.n_obs} cells" in page.text[""]
    assert cnb.__version__ not in page.text["methods"].partition("Please cite")[0]


def test_the_readers_doubts_outlast_saving(report, tmp_path):
    (tmp_path / "t.csv").write_text("chr,start,state\n1,0,2\n1,1000,3\n1,2000,3\n")
    with pytest.warns(UserWarning, match="no column for the end"):
        adata = cnb.io.read(tmp_path / "t.csv")
    page = report(round_trip(adata, tmp_path, "h5ad"), notes="Mine")
    assert "2 warnings" in page.text[""]
    assert all(words in page.text["input"] for words in ("no column for the end", "count from 0", "one sample", "Mine"))


@pytest.mark.slow
def test_ten_thousand_noisy_cells_stay_small_and_keep_their_colours(report, tmp_path):
    rng = np.random.default_rng(0)
    a, b = rng.integers(0, 6, (2, 10_000, 1200), dtype=np.int8)
    adata = as_anndata(a + b)
    adata.layers.update({"allele_a": a, "allele_b": b})
    adata.obs_names = [f"SA1035X4XB02879-A95646A-R{i}-C28" for i in range(10_000)]
    cnb.tl.cnsbm(adata, mask_obs=np.arange(10_000) % 10 == 0, alleles=True, max_iter=3, tol=1, **LEAST_FIT)
    adata.obs["all"] = "all"
    cnb.tl.decompose(adata)
    picture = report(adata, groupby="all").pictures["heatmap"][0].astype(int)
    assert (tmp_path / "report.html").stat().st_size < 5e6
    assert (np.abs(picture - [0xE3, 0x4A, 0x33]).max(axis=2) < 4).mean() > 0.05  # five copies, the commonest


def test_it_leaves_pyplot_alone_and_ignores_a_dark_style(tumour, report):
    with matplotlib.style.context("dark_background"):
        picture = report(tumour).pictures["phylogeny"][0]
        assert matplotlib.rcParams["figure.facecolor"] == "black"
    assert (picture == 255).mean() > 0.9
    assert pyplot.get_fignums() == []


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("report.pdf", {}, "must end in .html"),
        ("absent/report.html", {}, "no such folder"),
        ("report.html", {"by": "absent"}, "no column 'absent'"),
        ("report.html", {"by": "number"}, "1 to 100"),
        ("report.html", {"groupby": "number"}, "room for 100"),
        ("report.html", {"split": "clone"}, "needs another column"),
        ("report.html", {"key": "absent"}, "no result 'absent'"),
        ("report.html", {"by": "half", "groupby": "other half"}, "No cell has both"),
    ],
)
def test_a_mistake_changes_nothing(tumour, tmp_path, name, options, message):
    tumour.obs["number"] = np.arange(120)
    tumour.obs["half"], tumour.obs["other half"] = (pd.Categorical(pair * 60) for pair in (["a", None], [None, "b"]))
    (tmp_path / "report.html").write_text("earlier")
    before = snapshot(tumour)
    with pytest.raises((ValueError, KeyError, OSError), match=message):
        cnb.io.write_report(tumour, tmp_path / name, **options)
    assert snapshot(tumour) == before
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_many_outliers_are_part_of_the_answer(tumour, report):
    tumour.obs["clone_outlier"] = np.arange(120) < 60
    assert "50% of the cells fit none of these clones" in report(tumour).text[""]


def test_the_largest_group_and_the_shares_of_residuals_have_their_values(report):
    states = np.full((30, 60), 2)
    states[20:, :30] = 4
    states[np.arange(18), 30 + np.arange(18)] = 3  # 1% of the entries
    states[np.arange(20, 29), np.arange(9)] = 3  # 0.5%, below their block's state
    adata = as_anndata(states)
    cnb.tl.cnsbm(adata, n_cell_clusters=2, n_bin_clusters=2)
    cnb.tl.decompose(adata)
    page = report(adata)
    assert "The largest cluster is 0, with 67%." in page.text[""]
    assert "1.0% lie above their block's state and 0.5% below it" in page.text["variation"]
