"""What the explorer says of a clone and of a value, held against the cells."""

import re

import numpy as np
import pandas as pd
import pytest

import cnblocks as cnb

ENTRY = re.compile(r"(.+), CN (.+) → (.+?\))\d+ bins?, in (\S+) of its cells and (\S+) of the others")


def differences_in(page, clone):
    """The region, the two copy numbers and the two shares of each entry."""
    page.search(f"clone {clone}")
    return [ENTRY.fullmatch(text).groups() for text in page.listed("Differences").all_text_contents()]


def test_the_largest_clone_is_compared_with_the_other_tumour_cells(page):
    # Of its 70 cells that passed QC, 12 lack the gain in 4 of 20 bins. The middle bin alone would give 83%.
    assert differences_in(page, "0") == [
        ("2:0.0-40.0Mb", "1 (1|0)", "2 (1|1)", "100%", "0%"),
        ("5:0.0-40.0Mb", "2 (2|0)", "2 (1|1)", "100%", "0%"),
        ("1:0.0-40.0Mb", "2 (1|1)", "3 (2|1)", "97%", "0%"),
    ]
    assert "Differences from the other tumour cells" in page.text("#panel")


def test_its_profile_is_drawn_over_that_of_the_others(page):
    """On chromosome 1 the consensus of all cells is the clone's own, and would hide the gain."""
    svg = page.go_to("chosen=group-0&bins=0-20").svg()
    own, others = (svg.findall(f".//{{*}}path[@stroke-width='{width}']")[-1] for width in (1.5, 5))
    height_of = {text.text: float(text.get("y")) for text in svg.findall(".//{*}text[@text-anchor='end']")}
    heights = [float(path.get("d").split()[1]) for path in (own, others)]
    assert np.diff(heights) == pytest.approx(height_of["2"] - height_of["3"], abs=0.02)
    assert "consensus of the other tumour cells" in "".join(svg.itertext())


def test_the_explorer_the_report_and_the_csv_give_the_same_events_and_shares(open_page, results, cohort):
    table = pd.read_csv(results / "clone_differences.csv", dtype={"group": str, "chrom": str})
    is_ok, clone = cohort.obs["clone_status"] == "ok", cohort.obs["clone"]
    in_csv = {name: [] for name in "012"}
    for row in table.itertuples():
        bins = (cohort.var["chr"] == row.chrom) & cohort.var["start"].between(row.start, row.end)
        has_it = row.state == cohort[:, bins].X
        if row.state == row.reference_state:
            has_it &= cohort[:, bins].layers["allele_b"] == row.allele_b
        sides = is_ok & (clone == row.group), is_ok & (clone != row.group) & (clone != "2")
        shares = [has_it[side.to_numpy()].mean() for side in sides]
        assert [row.frequency, row.reference_frequency] == pytest.approx(shares, abs=1e-5)
        copies = [
            "{}" if np.isnan(a) else f"{{}} ({a:.0f}|{b:.0f})"
            for a, b in ((row.reference_allele_a, row.reference_allele_b), (row.allele_a, row.allele_b))
        ]
        words = copies[0].format(row.reference_state), copies[1].format(row.state)
        in_csv[row.group].append((row.region, *words, *(f"{s:.1%}" if 0 < s < 0.1 else f"{s:.0%}" for s in shares)))
    assert [len(rows) for rows in in_csv.values()] == [3, 3, 4]

    explorer = open_page(results / "explore.html")
    assert {name: differences_in(explorer, name) for name in in_csv} == in_csv
    rows = open_page(results / "report.html").page.locator("#differences tbody tr").all()
    in_report = [tuple(np.array(row.locator("td").all_text_contents())[[1, 4, 3, 5, 6]]) for row in rows]
    assert in_report == in_csv["0"] + in_csv["1"]

    in_python = cnb.get.differences(cohort, reference="tumour", capped=False)
    assert list(in_python["reference_frequency"]) == pytest.approx(list(table["reference_frequency"]), abs=1e-5)
    assert table.groupby("group")["reference"].first().to_dict() == {"0": "tumour", "1": "tumour", "2": "rest"}


def test_an_event_of_a_subclone_shows_its_sound_cells_and_others_to_compare(page, cohort):
    page.search("subclone 0_1")
    page.listed("Differences from the rest of clone 0").first.get_by_role("button").click()
    shown = cohort.obs.loc[page.cells_in_view()]
    assert shown.value_counts(["clone_sub", "clone_status"]).loc[lambda n: n > 0].to_dict() == {
        ("0_0", "ok"): 30,
        ("0_1", "ok"): 10,
    }
    assert [page.hover(0.5, down)["Copy number"] for down in (0.1, 0.9)] == ["2", "1"]


def test_an_event_opens_in_the_values_that_show_it(page):
    page.search("clone 1")
    page.press("Escape", "4")
    layers = {}
    for link in page.listed("Differences").get_by_role("button").all():
        link.click()
        layers[link.inner_text()[0]] = page.page.locator("[name=layer]:checked").input_value()
    assert layers == {"1": "total", "2": "total", "5": "alleles"}
    page.listed("Events on its branch").filter(has_text="+5").get_by_role("button").click()
    assert page.page.is_checked("[name=layer][value=alleles]")
    assert len(np.unique(page.picture()[::10, page.picture().shape[1] // 2], axis=0)) > 1


def test_a_residual_at_the_cap_says_so(page):
    facts = page.go_to("bins=199-203&rows=40-44&layer=residual").hover(0.6, 0.5)
    assert [facts[name] for name in ("Copy number", "Primary", "Residual")] == ["19", "11 or more", "0"]
    assert facts["Capped"].startswith("The call of 19 counts as 11")
    assert "Capped" not in page.hover(0.1, 0.5)


def test_a_branch_of_a_sample_counts_all_its_cells(explore, cohort):
    page = explore(cohort, max_cells=40)
    page.search("clone 1")
    page.listed("Inherited from").first.get_by_role("button").click()
    assert page.facts("#panel")["Cells"].startswith("160, of which ")


@pytest.mark.parametrize("action", ["Clone 0", "Show all", "search", "pan"])
def test_the_title_and_the_mark_of_an_event_end_when_they_no_longer_apply(page, action):
    page.search("subclone 0_1")
    page.listed("Differences").first.get_by_role("button").click()
    page.click("Zoom in")
    assert page.text("#message").startswith("Subclone 0_1, 9:0.0-40.0Mb, CN 2 (1|1) → 1 (1|0), in 100% of its cells")
    assert page.svg().find(".//{*}path[@stroke-dasharray='4 4']") is not None
    if action == "search":
        page.search("chr9")
    elif action == "pan":
        page.drag(page.point(0.99, 0.5), page.point(0.01, 0.5))
    else:
        page.click(action.replace("Clone", "← Clone"))
    assert page.text("#message") == ""
    assert page.svg().find(".//{*}path[@stroke-dasharray='4 4']") is None


def test_a_message_ends_with_the_next_action(page):
    assert page.search("absent").startswith("Nothing matches")
    assert page.click("Zoom in").text("#message") == ""


def test_private_events_are_marked_and_listed_as_the_table_has_them(explore):
    adata = cnb.datasets.simulate(40, 920, n_clones=1, cell_events=0, missing=0, missegregations=0.5, noisy=0.05, rng=1)
    cnb.tl.clones(adata)
    table, page = cnb.get.private_events(adata), explore(adata)
    event = table.drop_duplicates("cell", keep=False).query("kind == 'chromosome' and change > 0").iloc[0]
    page.search(event["cell"])
    assert page.listed("Private events").all_text_contents() == [f"chr{event['chrom']}: +1 to {event['state']}"]
    page.listed("Private events").get_by_role("button").click()
    assert page.text("#message").endswith(f"chr{event['chrom']}:{event['start']:,}-{event['end']:,}")

    bins = np.flatnonzero(adata.var["chr"] == event["chrom"])
    page.go_to(f"layer=private&bins={bins[0]}-{bins[-1] + 1}")
    changes = table[table["chrom"] == event["chrom"]].set_index("cell")["change"]
    expected = changes.map({1: "chromosome gained", -1: "chromosome lost"}).reindex(adata.obs_names).fillna("none")
    expected[adata.obs["clone_status"] != "ok"] = "not examined"
    facts = [page.hover(0.5, (row + 0.5) / 40) for row in range(40)]
    assert {each["Cell"]: each["Private events"] for each in facts} == expected.to_dict()
    assert len(set(expected)) >= 3
    row, picture = [each["Cell"] for each in facts].index(event["cell"]), page.picture()
    assert tuple(picture[int((row + 0.5) / 40 * len(picture)), 100]) == (0x7F, 0, 0)
