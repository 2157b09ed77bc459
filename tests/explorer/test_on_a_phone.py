"""Both pages at a width of 390 pixels, with fingers."""

import pytest


@pytest.fixture
def phone(open_page, results):
    return open_page(results / "annotated.html", on_phone=True).settled()


def touch(reader, *steps):
    """Puts fingers on the first list of points, moves them through the others, and lifts them."""
    session = reader.page.context.new_cdp_session(reader.page)
    kinds = ["touchStart", *["touchMove"] * (len(steps) - 1), "touchEnd"]
    for kind, points in zip(kinds, [*steps, []], strict=True):
        fingers = [{"x": x, "y": y, "id": number} for number, (x, y) in enumerate(points)]
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})


def test_the_heatmap_has_room_and_a_tap_tells_the_value(phone, cohort):
    assert phone.page.evaluate("document.documentElement.scrollWidth") == 390
    box = phone.page.locator("#heatmap").bounding_box()
    assert box["width"] > 240
    assert box["height"] > 330
    phone.page.touchscreen.tap(*phone.point(145.5 / 440, 0.5))
    assert phone.page.is_visible("#tooltip")
    facts = phone.facts()
    assert facts["Copy number"] == str(cohort[facts["Cell"]].X[0, 145]) == "3"
    assert phone.text("#panel h2") == facts["Cell"]


def test_a_pinch_zooms_and_a_finger_pans(phone):
    def fingers(across, down):
        return [phone.point(0.5 - across, 0.5 - down), phone.point(0.5 + across, 0.5 + down)]

    touch(phone, fingers(0.2, 0.2), fingers(0.3, 0.3), fingers(0.4, 0.4))
    assert phone.text("#view") == "chr6 to chr17, rows 48 to 143"
    touch(phone, fingers(0.2, 0), fingers(0.3, 0), fingers(0.4, 0))
    assert phone.text("#view") == "chr9 to chr14, rows 48 to 143"
    touch(phone, *([phone.point(0.5, down)] for down in (0.5, 0.6, 0.7)))
    assert phone.text("#view") == "chr9 to chr14, rows 29 to 124"
    assert phone.text("#panel h2") == "Clones"  # none of it was a tap


def test_an_event_in_the_panel_brings_the_figure_into_sight(phone):
    phone.click("Clone 0").listed("Differences").last.get_by_role("button").tap()
    box = phone.settled().page.locator("#heatmap").bounding_box()
    assert 0 <= box["y"] < box["y"] + box["height"] <= 844


def test_the_report_fits_and_its_figures_stay_readable(open_page, results):
    page = open_page(results / "report.html", on_phone=True).page
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    for box in (cell.bounding_box() for cell in page.locator(".answer td:not(.room), .event").all()):
        assert box["x"] + box["width"] <= 390
    assert page.locator("#heatmap img").first.bounding_box()["width"] >= 800
