"""The explorer in Firefox, driven by Selenium."""

import shutil
from xml.etree import ElementTree

import pandas as pd
import pytest
from PIL import Image
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.wait import WebDriverWait

pytestmark = pytest.mark.slow


@pytest.fixture
def firefox(tmp_path):
    """Headless Firefox, which saves its downloads in `tmp_path`."""
    program, driver = shutil.which("firefox-esr") or shutil.which("firefox"), shutil.which("geckodriver")
    if program is None or driver is None:
        pytest.skip("This needs Firefox and geckodriver; see docs/contributing.md")
    options = webdriver.FirefoxOptions()
    options.binary_location = program
    options.add_argument("-headless")
    options.set_preference("browser.download.folderList", 2)
    options.set_preference("browser.download.dir", str(tmp_path))
    with webdriver.Firefox(options, webdriver.FirefoxService(driver)) as browser:
        browser.set_window_size(1366, 850)
        yield browser


def test_it_opens_searches_selects_and_exports(firefox, results, cohort, tmp_path):
    def find(selector):
        return firefox.find_element("css selector", selector)

    def wait_until(condition):
        WebDriverWait(firefox, 30).until(lambda _: condition())

    def search(query):
        find("#search").clear()
        find("#search").send_keys(query, Keys.ENTER)
        return find("#message").text

    def saved(button, name):
        find(button).click()
        path = tmp_path / name
        wait_until(lambda: path.exists() and path.stat().st_size and not list(tmp_path.glob("*.part")))
        return path

    firefox.get((results / "annotated.html").as_uri())
    wait_until(lambda: find("#figure").get_attribute("aria-busy") == "false")
    assert search("chr8 10.5-20Mb") == "chr8 10.5-20Mb: chr8:10,000,001-20,000,000"
    assert search("Clone1") == "Found clone 1."
    firefox.back()
    wait_until(lambda: find("#view").text.endswith("rows 1 to 190"))
    assert find("#message").text.startswith("chr8 10.5-20Mb")

    find("[name=tool][value=select]").click()
    to_the_edge = find("#heatmap").size["height"] // 2
    ActionChains(firefox).move_to_element_with_offset(find("#heatmap"), 0, 1).click_and_hold().move_by_offset(
        0, to_the_edge + 20
    ).release().perform()
    assert find("#view").text.endswith("95 cells selected")
    search("replicating")
    cells = pd.read_csv(saved("#save-csv", "selected_cells.csv"))["cell"]
    assert sorted(cells) == sorted(cohort.obs_names[cohort.obs["clone_status"] == "replicating"])

    picture = Image.open(saved("#save-png", "heatmap.png"))
    assert (picture.width, round(picture.info["dpi"][0])) == (2126, 300)
    assert (0xFD, 0xCC, 0x8A) in [colour for n, colour in picture.convert("RGB").getcolors(1 << 24) if n > 100_000]
    texts = ElementTree.parse(saved("#save-svg", "heatmap.svg")).getroot().itertext()
    assert "chr8 10.5-20Mb: chr8:10,000,001-20,000,000" in texts
