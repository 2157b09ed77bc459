"""Draw the pictures of the manual into docs/images. This needs Chromium, and the public data of the benchmarks."""

from __future__ import annotations

import io
import runpy
import shutil
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from matplotlib import pyplot
from PIL import Image
from playwright.sync_api import sync_playwright

import cnblocks as cnb

if TYPE_CHECKING:
    from anndata import AnnData

ROOT = Path(__file__).resolve().parents[1]
DATA = runpy.run_path(str(ROOT / "benchmarks/folders.py"))["DATA"]
SUBCLONE = "0_3"  # of SA1035; its first difference is a loss on 8p


def save(name: str, png: bytes) -> None:
    """Save a picture with a palette of 256 colours, which makes the file several times smaller."""
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    picture.quantize(method=Image.Quantize.FASTOCTREE).save(ROOT / f"docs/images/{name}.png", optimize=True)


def save_figure(name: str) -> None:
    """Save and close the figure that was drawn last."""
    pyplot.savefig(png := io.BytesIO(), dpi=100, bbox_inches="tight")
    pyplot.close()
    save(name, png.getvalue())


def draw_pages(adata: AnnData) -> None:
    """Take screenshots of the report and of the explorer."""
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        report, explorer = Path(scratch, "report.html"), Path(scratch, "explore.html")
        cnb.io.write_explorer(adata, explorer, title="SA1035")
        cnb.io.write_report(adata, report, title="SA1035", explorer=explorer.name)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))

        page = browser.new_page(viewport={"width": 1150, "height": 800})
        page.goto(report.as_uri())
        bottom = page.evaluate("document.getElementById('heatmap').getBoundingClientRect().bottom")
        save("report", page.screenshot(full_page=True, clip={"x": 0, "y": 0, "width": 1150, "height": bottom + 10}))

        page = browser.new_page(viewport={"width": 1280, "height": 720})
        page.goto(explorer.as_uri())
        for link in (f"Clone {SUBCLONE.partition('_')[0]}", f"Subclone {SUBCLONE}"):
            page.get_by_role("button", name=link, exact=True).click()
        page.locator("#panel h3 + ul button").first.click()
        page.wait_for_selector("#figure[aria-busy=false]")
        save("explorer", page.screenshot())


def draw_xenograft() -> None:
    """Draw all the pictures of SA1035."""
    adata = cnb.datasets.sa1035(cache_dir=DATA / "dlp", passages=True)
    cnb.tl.run(adata)
    draw_pages(adata)
    cnb.pl.heatmap(adata, tree=True, subclones=True, show=False)
    save_figure("clones")
    cnb.pl.tree(adata, show=False)
    save_figure("tree")
    arms = adata.obs["treatment"] != "drug holiday"
    cnb.pl.prevalence(adata, by="passage", split="treatment", mask_obs=arms, show=False)
    save_figure("prevalence")
    cnb.pl.instability(adata, by="treatment", show=False)
    save_figure("instability")


def draw_study() -> None:
    """Take a screenshot of the index page of four tumours, down to the middle of its first figure."""
    with tempfile.TemporaryDirectory() as calls, tempfile.TemporaryDirectory() as output:
        shutil.copy(DATA / "cohorts/OV2295.h5ad", calls)
        for name in ("SA501", "SA530", "SA1035"):
            cnb.io.write(getattr(cnb.datasets, name.lower())(cache_dir=DATA / "dlp"), Path(calls, f"{name}.h5ad"))
        study = cnb.io.read(calls, genome="hg19")
        cnb.tl.run(study, batch_key="source", sex="female")
        cnb.io.write_results(study, output)
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport={"width": 1150, "height": 800})
            page.goto(Path(output, "index.html").as_uri())
            figure = page.locator("#recurrence img").first.bounding_box()
            clip = {"x": 0, "y": 0, "width": 1150, "height": figure["y"] + figure["height"] / 2}
            save("study", page.screenshot(full_page=True, clip=clip))


def draw_blocks() -> None:
    adata = cnb.datasets.sa501(cache_dir=DATA / "dlp")
    cnb.tl.run(adata)
    cnb.pl.blocks(adata, show=False)
    save_figure("blocks")


def draw_replicating_cells(path: Path) -> None:
    adata = cnb.io.read(path)
    cnb.tl.clones(adata)
    cnb.pl.heatmap(adata, flagged="apart", dendrogram=False, show=False)
    save_figure("quality")


def draw_alleles(path: Path) -> None:
    adata = cnb.io.read(path)
    cnb.tl.clones(adata, alleles=True)
    cnb.tl.phylogeny(adata, sex="female")
    cnb.pl.heatmap(adata, tree=True, alleles=True, allele_colours="phase", flagged="hidden", show=False)
    save_figure("alleles")


def draw_decomposition(path: Path) -> None:
    adata = cnb.io.read(path, genome="hg19")
    cnb.pp.filter_bins(adata)
    cnb.tl.cnsbm(adata, n_cell_clusters=10, n_bin_clusters="auto")
    cnb.tl.decompose(adata)
    cnb.pl.decomposition(adata, show=False)
    save_figure("decomposition")


def draw_expression() -> None:
    dna = cnb.datasets.simulate(400, n_clones=3, n_clone_events=5, rng=2)
    rna = cnb.datasets.simulate_rna(dna, 2000)
    cnb.tl.clones(dna)
    cnb.tl.match_rna(rna, dna)
    cnb.pl.expression(rna, show=False)
    save_figure("rna")


if __name__ == "__main__":
    draw_xenograft()
    draw_study()
    draw_blocks()
    draw_expression()
    for draw, name in (
        (draw_replicating_cells, "cohorts/HeLa.h5ad"),
        (draw_alleles, "cohorts/S0.h5ad"),
        (draw_decomposition, "tcga/LGG_segments.tsv.gz"),
    ):
        if (DATA / name).exists():
            draw(DATA / name)
        else:
            print(f"{draw.__name__} is skipped, as {DATA / name} is absent")
