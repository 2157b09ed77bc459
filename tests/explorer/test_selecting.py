"""Which cells a reader selects and exports."""

import pytest


def names(cohort, is_wanted):
    return sorted(cohort.obs_names[is_wanted])


@pytest.mark.parametrize(("rows", "to"), [("10-20", 1.3), ("10-20", -0.1), ("9.999-20.001", 1.3)])
def test_a_drag_past_the_edge_selects_only_cells_on_the_screen(page, rows, to):
    on_screen = page.go_to(f"rows={rows}").cells_in_view()
    page.page.check("[name=tool][value=select]")
    page.drag(page.point(0.5, 0.55), page.point(0.5, to))
    assert page.selected_cells() == (on_screen[5:] if to > 1 else on_screen[:6])


def test_a_selection_replaces_the_earlier_one_unless_it_is_added_and_says_which(page, cohort):
    page.search("clone 1")
    assert page.click("Select its cells").text("#message") == "Selected 40 cells."
    page.search("clone 2")
    assert page.click("Select its cells").text("#message") == "Selected 30 cells, in place of the earlier 40."
    assert sorted(page.selected_cells()) == names(cohort, cohort.obs["clone"] == "2")
    page.search("clone 1")
    assert page.click("Add to the selection").text("#message") == "Added 40 cells to the 30 selected before."
    assert sorted(page.selected_cells()) == names(cohort, cohort.obs["clone"] != "0")


@pytest.mark.parametrize(
    ("query", "condition"),
    [
        ("replicating", "clone_status == 'replicating'"),
        ("Status: ok", "clone_status == 'ok'"),
        ("site=<b>liver", "site == '<b>liver'"),
        ("day >= 1", "day >= 1"),
        ("day 2", "day == 2"),
    ],
)
def test_a_search_selects_by_status_or_annotation(page, cohort, query, condition):
    page.search(query)
    assert sorted(page.selected_cells()) == names(cohort, cohort.obs.eval(condition))


def test_conditions_can_be_combined_and_a_selected_cell_can_be_visited(page, cohort):
    page.page.click("#finder summary")
    page.page.select_option("#annotation", label="Status")
    page.page.select_option("#category", label="replicating (50)")
    page.click("Select")
    page.page.select_option("#annotation", label="day")
    page.page.locator("#least").press_sequentially("2")
    assert page.page.is_checked("[name=layer][value=total]")  # the digit was not taken for a shortcut
    page.click("Keep only these")
    expected = names(cohort, cohort.obs.eval("clone_status == 'replicating' and day == 2"))
    assert sorted(page.selected_cells()) == expected
    assert page.click(expected[3]).text("#panel h2") == expected[3]
    assert expected[3] in page.cells_in_view()
    assert page.page.locator("b").count() == 0


def test_a_range_is_selected_from_the_keyboard(page):
    on_screen = page.go_to("rows=10-20").cells_in_view()
    page.press("Space", *["Shift+ArrowUp"] * 3, "Shift+Space")
    assert page.selected_cells() == on_screen[2:6]
