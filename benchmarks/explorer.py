"""The explorer's size, how quickly Chromium opens and redraws it, and its share of the time of `cnblocks run`."""

from __future__ import annotations

import shutil
import tempfile
import time
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from common import S0, available, data, report, run_code
from playwright.sync_api import sync_playwright
from speed import WIDE_FILE

if TYPE_CHECKING:
    from playwright.sync_api import Browser

LAPTOP = {"width": 1366, "height": 768}
N_TURNS = 5
# The command, which prints how long it spent on the explorer.
RUN = """
import contextlib, io, time
from cnblocks._cli import main
from cnblocks.io import _outputs
seconds = []
def timed(step):
    def timed_step(*arguments):
        began = time.perf_counter()
        result = step(*arguments)
        seconds.append(time.perf_counter() - began)
        return result
    return timed_step
_outputs.content_of, _outputs.as_html = timed(_outputs.content_of), timed(_outputs.as_html)
with contextlib.redirect_stdout(io.StringIO()):
    assert main(["run", {path!r}, "-o", {folder!r}, "--genome", {build!r}]) == 0
assert len(seconds) == 2
print(sum(seconds))
"""
# Milliseconds from a key until the frame with the new picture has been drawn.
REDRAW = """
async (key) => {
  const began = performance.now();
  document.body.dispatchEvent(new KeyboardEvent("keydown", { key, bubbles: true }));
  await new Promise((drawn) => requestAnimationFrame(() => setTimeout(drawn)));
  return performance.now() - began;
}
"""
# Each layer of the whole genome, which is the most work, and then zooming and panning.
KEYS = [*"2341", "+", "ArrowDown", "ArrowRight", "+", "ArrowLeft", "-", "-"]


def in_browser(browser: Browser, path: Path, pixel_ratio: int) -> tuple[float, list[float]]:
    """The seconds until the first picture, and the milliseconds of each redrawing."""
    page = browser.new_page(viewport=LAPTOP, device_scale_factor=pixel_ratio)
    began = time.perf_counter()
    page.goto(path.as_uri())
    page.wait_for_selector("#figure[aria-busy=false]")
    seconds = time.perf_counter() - began
    n_layers = page.locator("[name=layer]").count()
    redrawings = [page.evaluate(REDRAW, key) for key in KEYS if not key.isdigit() or int(key) <= n_layers]
    page.close()
    return seconds, redrawings


def measure(browser: Browser, calls: Path, build: str, folder: Path) -> dict[str, float]:
    """The figures of one input, each the median of several turns."""
    usages = [run_code(RUN.format(path=str(calls), folder=str(folder), build=build)) for _ in range(3)]
    added = [float(usage.output) / (usage.seconds - float(usage.output)) for usage in usages]
    path = folder / "explore.html"
    figures = {"MB": path.stat().st_size / 1e6, "time added to the command, %": 100 * float(np.median(added))}
    for pixel_ratio in (1, 2):
        openings, redrawings = zip(*(in_browser(browser, path, pixel_ratio) for _ in range(N_TURNS)), strict=True)
        figures[f"opens at {pixel_ratio}x, s"] = float(np.median(openings))
        figures[f"median redrawing at {pixel_ratio}x, ms"] = float(np.median(redrawings))
        figures[f"slowest kind of redrawing at {pixel_ratio}x, ms"] = np.median(redrawings, axis=0).max()
    return figures


if __name__ == "__main__":
    inputs = {"SA1035": (data(WIDE_FILE), "hg19")}
    if available(["S0"]):
        inputs["S0"] = (S0, "hg38")
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        rows = {name: measure(chromium, calls, build, Path(scratch, name)) for name, (calls, build) in inputs.items()}
    report("The explorer", pd.DataFrame(rows), 2)
