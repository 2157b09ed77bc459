import csv
import io
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from helpers import profiles_as_cells
from PIL import Image

import cnblocks as cnb

LAPTOP = {"viewport": {"width": 1366, "height": 768}}
PHONE = {"viewport": {"width": 390, "height": 844}, "is_mobile": True, "has_touch": True}


class Reader:
    """One page, and what a reader can do and see on it."""

    def __init__(self, page):
        self.page = page

    def settled(self):
        self.page.wait_for_selector("#figure[aria-busy=false]")
        return self

    def text(self, selector):
        return self.settled().page.inner_text(selector)

    def point(self, across, down):
        """The point at these shares of the heatmap's width and height."""
        box = self.settled().page.locator("#heatmap").bounding_box()
        return box["x"] + across * box["width"], box["y"] + down * box["height"]

    def facts(self, selector="#tooltip"):
        texts = self.page.locator(f"{selector} dt, {selector} dd").all_text_contents()
        return dict(zip(texts[::2], texts[1::2], strict=True))

    def hover(self, across, down):
        self.page.mouse.move(*self.point(across, down))
        return self.facts()

    def drag(self, start, end):
        self.page.mouse.move(*start)
        self.page.mouse.down()
        self.page.mouse.move(*end, steps=2)
        self.page.mouse.up()

    def search(self, query):
        self.page.fill("#search", query)
        self.page.press("#search", "Enter")
        return self.text("#message")

    def go_to(self, address):
        """Changes the address as a reader who pastes one does, and waits until the page has followed."""
        self.page.evaluate(
            "hash => new Promise(done => { addEventListener('hashchange', () => done()); location.hash = hash; })",
            address,
        )
        return self.settled()

    def rows(self):
        first, last = re.search(r"rows (\d+) to (\d+)", self.text("#view")).groups()
        return int(first) - 1, int(last)

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)

    def click(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()
        return self.settled()

    def listed(self, heading):
        """The entries under a heading of the panel, with those that are folded away."""
        under = f"#panel h3:has-text('{heading}') + ul"
        return self.page.locator(f"{under} li, {under} + details li")

    def cells_in_view(self):
        first, stop = self.rows()
        return [self.hover(0.5, (row + 0.5) / (stop - first))["Cell"] for row in range(stop - first)]

    def svg(self):
        return ElementTree.fromstring(self.saved("#save-svg"))

    def saved(self, button):
        with self.page.expect_download() as download:
            self.page.click(button)
        return download.value.path().read_bytes()

    def selection(self):
        return list(csv.DictReader(io.StringIO(self.saved("#save-csv").decode())))

    def selected_cells(self):
        return [row["cell"] for row in self.selection()]

    def picture(self):
        """The heatmap's pixels, without those of its frame."""
        png = self.settled().page.locator("#heatmap").screenshot()
        return np.asarray(Image.open(io.BytesIO(png)).convert("RGB"), dtype=int)[2:-2, 2:-2]


@pytest.fixture
def open_page(browser):
    """Opens a file. The test fails on a console error, or on a request for anything else."""
    errors, requests, paths, contexts = [], [], [], []

    def open_page(path, address="", *, on_phone=False):
        contexts.append(browser.new_context(**(PHONE if on_phone else LAPTOP), offline=True))
        page = contexts[-1].new_page()
        page.on("console", lambda message: errors.append(message.text) if message.type == "error" else None)
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        paths.append(path.as_uri())
        page.goto(path.as_uri() + address)
        return Reader(page)

    yield open_page
    for context in contexts:
        context.close()
    assert errors == []
    assert [url.partition("#")[0] for url in requests if not url.startswith(("data:", "blob:"))] == paths


@pytest.fixture
def explore(open_page, tmp_path):
    def explore(adata, **arguments):
        cnb.io.write_explorer(adata, tmp_path / "explore.html", **arguments)
        return open_page(tmp_path / "explore.html").settled()

    return explore


@pytest.fixture(scope="session")
def _cohort(tmp_path_factory):
    """A tumour whose answers are known, and the folder of its results. A chromosome has 20 bins.

    Clone 0 has most cells and +1, and clone 1 has -2 and a copy-neutral LOH of 5. Clone 2 is normal.
    Subclone 0_1 has -9, and more flagged cells than others. All tumour cells have +8, -13, and 19 copies of three bins.
    """
    trunk = {"8": 3, "13": 1}
    adata = profiles_as_cells({"a": (120, trunk | {"1": 3}), "b": (40, trunk | {"2": 1}), "normal": (30, {})})
    chromosome, total = adata.var["chr"].to_numpy(), adata.X
    total[:160, 200:203] = 19
    total[:12, 8:12] = 2  # so the middle of +1 has another share than the whole
    allele_b = np.minimum(total // 2, 1)
    allele_b[120:160, chromosome == "5"] = 0
    adata.layers.update({"allele_a": total - allele_b, "allele_b": allele_b})
    adata.obs["day"], adata.obs["site"] = np.arange(190) % 3, ["<b>liver", "lung"] * 95
    adata.obs_names = [f"cell{number}" for number in range(190)]
    cnb.tl.run(adata, n_cell_clusters=3, n_bin_clusters=8, refine="off", alleles=True, n_clones=3)

    subclone = adata.obs["clone"].astype(str) + np.where(np.isin(np.arange(190), range(80, 120)), "_1", "_0")
    adata.obs["clone_sub"] = pd.Categorical(subclone)
    adata.obs.loc[adata.obs_names[[*range(60, 80), *range(90, 120)]], "clone_status"] = "replicating"
    for rows, name, pair in ((slice(80, 120), "9", (1, 0)), (slice(60, 80), "1", (3, 2))):
        for matrix, value in zip(
            (adata.X, *map(adata.layers.get, ("allele_a", "allele_b"))), (sum(pair), *pair), strict=True
        ):
            matrix[rows, chromosome == name] = value
    cnb.tl.decompose(adata)
    folder = tmp_path_factory.mktemp("cohort")
    cnb.io.write_results(adata, folder, by="day")
    cnb.io.write_explorer(adata, folder / "annotated.html", obs_annotations=["day", "site"], title="<b>t\x0b&")
    return adata, folder


@pytest.fixture
def cohort(_cohort):
    return _cohort[0].copy()


@pytest.fixture
def results(_cohort):
    return _cohort[1]


@pytest.fixture
def page(results, open_page):
    """The explorer of the cohort, with two annotations."""
    return open_page(results / "annotated.html").settled()
